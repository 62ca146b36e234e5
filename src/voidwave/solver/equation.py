"""What the solver asks of a wave equation.

Equations are in scaled units: one cell, one step, and the stiffest material are each 1.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from voidwave.solver.arrays import Array
from voidwave.solver.grid import Grid
from voidwave.solver.layout import Layout
from voidwave.solver.materials import Affine
from voidwave.solver.survey import Transducers
from voidwave.solver.transducers import Footprints

WALL = {np.dtype(np.float32): 2.0**40, np.dtype(np.float64): 2.0**200}
"""The resistance of a ghost cell: as high as leaves a product of three finite."""


@dataclass(frozen=True)
class Equation(ABC):
    """A field is one flat array, in which the padded components follow one another."""

    name: ClassVar[str]
    """Of its kernels: kernels/<name>.h, kernels/cpu/<name>.cpp and kernels/cuda/<name>.cu."""
    staggered: ClassVar[bool]
    """Whether the field lives on the cells' lower faces. The arrays then have one more layer along
    each axis, and K(u, u) is summed before a step, from the two levels that are there."""
    rounding: ClassVar[float] = 1.0
    """Its rounding errors against the scalar equation's, which superposition's k must outweigh."""

    dimensions: int
    fastest: float
    slowest: float
    """The cells that these two waves cross in a step."""
    field_unit: float
    """The field in SI units per scaled field, for a force of 1."""
    stiffness: Affine
    """By gamma. The medium is stored as its inverse, the resistance."""

    @classmethod
    def components_in(cls, dimensions: int) -> int:
        return dimensions if cls.staggered else 1

    @classmethod
    def layout_of(cls, cells: tuple[int, ...]) -> Layout:
        return Layout(tuple(count + cls.staggered for count in cells))

    @classmethod
    def field_bytes(
        cls, cells: tuple[int, ...], dtype: np.dtype, *, summing: bool, compact: bool = False
    ) -> int:
        """Return the memory of a wave: two levels, the medium and, for a gradient, the sum."""
        arrays = 2 * cls.components_in(len(cells)) + summing
        medium = 2 if compact and not cls.staggered else dtype.itemsize
        return cls.layout_of(cells).size * (arrays * dtype.itemsize + medium)

    @property
    def components(self) -> int:
        return self.components_in(self.dimensions)

    @property
    def affine(self) -> bool:
        """Whether the mass differs from the stiffness."""
        return False

    @property
    @abstractmethod
    def terms(self) -> tuple[float, ...]:
        """The members of the kernels' Equation, in order."""

    @abstractmethod
    def footprints(self, grid: Grid, group: Transducers) -> list[Footprints]:
        """Return where the transducers meet each component."""

    @abstractmethod
    def inverse_mass(
        self, layout: Layout, resistance_at: Callable[[np.ndarray], np.ndarray], offsets: np.ndarray
    ) -> np.ndarray:
        """Return 1/m at some positions in a field."""

    @abstractmethod
    def advance(self, layout: Layout, resistance: Array, u: Array, other: Array) -> None:
        """Overwrite the previous level with the next: slowly and obviously, as the reference."""

    @abstractmethod
    def strain_product(self, layout: Layout, resistance: Array, u: Array, v: Array) -> Array:
        """Return the derivative of ``u . (stiffness v)`` by each cell's gamma."""

    @abstractmethod
    def kinetic_product(self, layout: Layout, u: Array, v: Array) -> Array:
        """Return the derivative of ``u . (mass v)`` by each cell's gamma."""


def stable_cells_per_step(speed: float, grid: Grid, dt: float) -> float:
    """Return how far the fastest wave moves in a step. Both equations have the same limit."""
    cells = speed * dt / grid.spacing
    if cells > (1 + 1e-9) / math.sqrt(grid.ndim):
        limit = dt / cells / math.sqrt(grid.ndim)
        raise ValueError(
            f"dt = {dt:.4g} s is unstable at a spacing of {grid.spacing:.4g} m and a wave "
            f"speed of {speed:.4g} m/s. Use dt = {0.999 * limit:.4g} s or less."
        )
    return cells
