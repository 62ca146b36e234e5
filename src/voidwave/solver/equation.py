"""The wave equation in scaled units: one cell, one step, and the stiffest material are each 1."""

import math
from dataclasses import dataclass

import numpy as np

from voidwave.solver.arrays import Array
from voidwave.solver.grid import Grid
from voidwave.solver.materials import Affine, Material, top_speed

WALL = {np.dtype(np.float32): 2.0**40, np.dtype(np.float64): 2.0**200}
"""The resistance of a ghost cell: as high as leaves a product of three finite."""


@dataclass(frozen=True)
class Equation:
    """The coefficients that the kernels need; see kernels/cell.h."""

    stiffness: Affine
    mass: Affine
    courant: float
    """``2 (c dt / dx)^2``, with c the speed in the stiffest material."""
    cells_per_step: float
    """How far the fastest wave moves in a step."""
    field_unit: float
    """The field in SI units per scaled field, for a force of 1."""

    @classmethod
    def scaled(cls, material: Material, grid: Grid, dt: float) -> "Equation":
        cells_per_step = top_speed(material) * dt / grid.spacing
        if cells_per_step > (1 + 1e-9) / math.sqrt(grid.ndim):
            limit = dt / cells_per_step / math.sqrt(grid.ndim)
            raise ValueError(
                f"dt = {dt:.4g} s is unstable at a spacing of {grid.spacing:.4g} m and a wave "
                f"speed of {top_speed(material):.4g} m/s. Use dt = {0.999 * limit:.4g} s or less."
            )
        stiffest = max((0.0, 1.0), key=material._stiffness.at)
        s, m = material._stiffness.at(stiffest), material._mass.at(stiffest)
        return cls(
            stiffness=Affine(material._stiffness.offset / s, material._stiffness.slope / s),
            mass=Affine(material._mass.offset / m, material._mass.slope / m),
            courant=2 * s / m * (dt / grid.spacing) ** 2,
            cells_per_step=cells_per_step,
            field_unit=dt**2 / (m * grid.spacing**grid.ndim),
        )

    @property
    def affine(self) -> bool:
        """Whether the mass differs from the stiffness."""
        return self.mass != self.stiffness

    @property
    def mass_by_stiffness(self) -> Affine:
        slope = self.mass.slope / self.stiffness.slope
        return Affine(self.mass.offset - slope * self.stiffness.offset, slope)

    @property
    def terms(self) -> tuple[float, ...]:
        """The members of the kernels' Equation, in order."""
        strain, kinetic = self.courant * self.stiffness.slope, self.mass.slope / 2
        return (self.courant, *self.mass_by_stiffness, strain, kinetic)

    def inverse_mass(self, resistance: Array) -> Array:
        offset, slope = self.mass_by_stiffness
        return resistance / (offset * resistance + slope)
