"""Everything about a simulation that does not depend on gamma."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from voidwave.solver.arrays import Array
from voidwave.solver.backends.base import Backend
from voidwave.solver.elastic import ElasticEquation
from voidwave.solver.equation import WALL, Equation
from voidwave.solver.grid import Grid
from voidwave.solver.layout import Layout
from voidwave.solver.materials import Elastic, Material
from voidwave.solver.scalar import ScalarEquation
from voidwave.solver.survey import Survey, centre_frequency
from voidwave.solver.team import Slab, Team
from voidwave.solver.transducers import Footprints, footprints_of

PRECISIONS: dict[str, np.dtype] = {"single": np.dtype(np.float32), "double": np.dtype(np.float64)}

EQUATIONS = {each.name: each for each in (ScalarEquation, ElasticEquation)}

HALO = 8
"""Planes copied from a neighbouring slab: enough steps between exchanges to block in time."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A grid, a survey and a material, on a backend.

    With a `team` of several, `inside`, gamma and the gradient are this member's planes alone.
    """

    grid: Grid
    survey: Survey
    material: Material
    backend: Backend
    precision: str = "single"
    inside: Array | None = None
    shortcuts: bool = True
    team: Team = field(default_factory=Team)

    def __post_init__(self) -> None:
        if self.precision not in PRECISIONS:
            raise ValueError(f"precision must be single or double, not {self.precision!r}")
        if self.inside is not None and tuple(self.inside.shape) != self.shape:
            raise ValueError(f"inside has shape {self.inside.shape}, and the grid {self.shape}")
        _ = self.equation, self.under, self.footprints, self.kept  # they refuse a bad set-up

    @cached_property
    def kept(self) -> dict[Any, Any]:
        """What was worked out for one gamma, and holds for the next too; by who did so."""
        return {}

    def with_material(self, material: Material) -> "Problem":
        """Return this problem in another solid of its kind, with the transducers as placed."""
        changed = copy.copy(self)
        vars(changed)["material"] = material
        del vars(changed)["equation"]
        return changed

    @property
    def dtype(self) -> np.dtype:
        return PRECISIONS[self.precision]

    @cached_property
    def equation(self) -> Equation:
        if isinstance(self.material, Elastic):
            return ElasticEquation.scaled(
                self.material, self.grid, self.survey.dt, WALL[self.dtype]
            )
        return ScalarEquation.scaled(self.material, self.grid, self.survey.dt)

    @property
    def cells_per_wavelength(self) -> float:
        """Of the slowest wave."""
        return self.equation.slowest / centre_frequency(self.survey) / self.survey.dt

    @cached_property
    def under(self) -> list[Footprints]:
        """The cells under the sources, and under the sensors."""
        return footprints_of(self.grid, self.survey)

    @cached_property
    def footprints(self) -> list[list[Footprints]]:
        """Of the sources and of the sensors, on each component of the field."""
        return [self.equation.footprints(self.grid, group) for group in self.survey._groups]

    @cached_property
    def slab(self) -> Slab:
        return Slab.of(self.team, self.grid.shape[0], HALO)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the planes that this member owns."""
        return (self.slab.owned.stop - self.slab.owned.start, *self.grid.shape[1:])

    @property
    def held_shape(self) -> tuple[int, ...]:
        """Of those planes and the halo."""
        return (self.slab.held.stop - self.slab.held.start, *self.grid.shape[1:])

    @cached_property
    def layout(self) -> Layout:
        return self.equation.layout_of(self.held_shape)

    def field_bytes(self, *, summing: bool, compact: bool = False) -> int:
        return self.equation.field_bytes(
            self.held_shape, self.dtype, summing=summing, compact=compact
        )

    def owned(self, flat: Array) -> Array:
        """Return a view of this member's cells of a padded array."""
        return self.layout.interior(flat)[(self.slab.core, *map(slice, self.grid.shape[1:]))]

    def positions(self, cells: np.ndarray) -> np.ndarray:
        """Return where flat indices of this member's cells lie in a padded array."""
        places = zip(np.unravel_index(cells, self.shape), self.layout.strides, strict=True)
        first = self.layout.origin + self.slab.core.start * self.layout.strides[0]
        return np.asarray(sum((place * stride for place, stride in places), first))

    def in_cells(self, field: Array) -> Iterator[Array]:
        """Yield each component of a field at the centres of this member's cells."""
        if not self.equation.staggered:
            yield self.owned(field)
            return
        for axis, faces in enumerate(field.reshape(-1, self.layout.size)):
            upper = self.layout.interior(faces, self.layout.strides[axis])
            yield (self.owned(faces) + upper[(self.slab.core, *map(slice, self.shape[1:]))]) / 2

    def with_end(self, planes: slice) -> slice:
        """Return planes of the field, with the grid's last face if that is this member's."""
        last = self.equation.staggered and self.team.rank == self.team.size - 1
        return slice(planes.start, planes.stop + last)

    def exchange(self, flat: Array) -> None:
        """Fill the halo of a padded array, or of each component of a field."""
        for start in range(0, len(flat), self.layout.size) if self.team.size > 1 else ():
            planes = self.layout.planes(flat[start : start + self.layout.size])
            self.slab.exchange(planes[: self.held_shape[0]])

    @cached_property
    def amplitude(self) -> float:
        """The wavelet's peak. The solver works with a peak of 1."""
        return float(np.abs(self.survey.wavelet).max()) or 1.0

    @property
    def field_unit(self) -> float:
        """The field in SI units per scaled field."""
        return self.equation.field_unit * self.amplitude

    def reach(self, firing: np.ndarray, count: int, *, to_sensors: bool = False) -> np.ndarray:
        """Return for each of `count` steps the box that the `firing` sources' wave is within.

        The gradient needs the adjoint field only where the forward field is, and that depends on
        the adjoint field only within the later, larger boxes. So one table serves both passes.
        `to_sensors` also leaves out the cells from which no wave reaches a sensor in time.
        """
        steps = np.arange(count)[:, None]
        # Ahead of the front the discrete wave falls off like an Airy function, whose width grows
        # with the cube root of time. These margins leave less than rounding outside.
        margin = (3.5 if self.precision == "single" else 6.5) * np.cbrt(steps) + 4
        radius = np.minimum(steps + 2, self.equation.fastest * steps + margin)
        radius += self.equation.staggered + max(self.grid.shape) * (not self.shortcuts)
        whole = np.ceil(radius).astype(np.int64)
        sources, sensors = self._corners[0][:, firing], self._corners[1]
        low, high = sources[0].min(axis=0) - whole, sources[1].max(axis=0) + 1 + whole
        if to_sensors:
            low = np.maximum(low, sensors[0] - whole[::-1])
            high = np.minimum(high, sensors[1] + 1 + whole[::-1])
        first = self.slab.held.start * np.eye(1, self.grid.ndim, dtype=np.int64)
        return self.layout.line_boxes(low - first, high - first)

    @cached_property
    def _corners(self) -> list[np.ndarray]:
        """The lowest and the highest cell: under each source, and under all the sensors."""
        sources, sensors = self.under[0].cells, self.under[1].cells.reshape(-1, self.grid.ndim)
        return [np.stack([each.min(axis=-2), each.max(axis=-2)]) for each in (sources, sensors)]

    def swept(self, firing: np.ndarray) -> np.ndarray:
        """Return the cells that each step of a recording sweeps: few at first, and at the end."""
        boxes = self.reach(firing, self.survey.steps, to_sensors=True)
        return np.asarray(np.maximum(boxes[:, 1::2] - boxes[:, ::2], 1).prod(axis=1, dtype=float))
