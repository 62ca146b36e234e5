"""Everything about a simulation that does not depend on gamma."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from voidwave.solver.arrays import Array
from voidwave.solver.backends.base import Backend
from voidwave.solver.equation import Equation
from voidwave.solver.grid import Grid
from voidwave.solver.layout import Layout
from voidwave.solver.materials import Material
from voidwave.solver.survey import Survey, centre_frequency
from voidwave.solver.team import Slab, Team
from voidwave.solver.transducers import Footprints

PRECISIONS: dict[str, np.dtype] = {"single": np.dtype(np.float32), "double": np.dtype(np.float64)}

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
        _ = self.equation, self.sources, self.sensors  # each refuses a bad set-up

    @property
    def dtype(self) -> np.dtype:
        return PRECISIONS[self.precision]

    @cached_property
    def equation(self) -> Equation:
        return Equation.scaled(self.material, self.grid, self.survey.dt)

    @property
    def cells_per_wavelength(self) -> float:
        return self.equation.cells_per_step / centre_frequency(self.survey) / self.survey.dt

    @cached_property
    def sources(self) -> Footprints:
        return Footprints.on(self.grid, self.survey.sources, "source", self.survey.source_sizes)

    @cached_property
    def sensors(self) -> Footprints:
        return Footprints.on(self.grid, self.survey.sensors, "sensor", self.survey.sensor_sizes)

    @cached_property
    def slab(self) -> Slab:
        return Slab.of(self.team, self.grid.shape[0], HALO)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the planes that this member owns."""
        return (self.slab.owned.stop - self.slab.owned.start, *self.grid.shape[1:])

    @cached_property
    def layout(self) -> Layout:
        return Layout((self.slab.held.stop - self.slab.held.start, *self.grid.shape[1:]))

    @cached_property
    def amplitude(self) -> float:
        """The wavelet's peak. The solver works with a peak of 1."""
        return float(np.abs(self.survey.wavelet).max()) or 1.0

    @property
    def field_unit(self) -> float:
        """The field in SI units per scaled field."""
        return self.equation.field_unit * self.amplitude

    def reach(self, firing: np.ndarray, count: int) -> np.ndarray:
        """Return for each of `count` steps the box that the `firing` sources' wave is within.

        The gradient needs the adjoint field only where the forward field is, and that depends on
        the adjoint field only within the later, larger boxes. So one table serves both passes.
        """
        steps = np.arange(count)[:, None]
        # Ahead of the front the discrete wave falls off like an Airy function, whose width grows
        # with the cube root of time. These margins leave less than rounding outside.
        margin = (3.5 if self.precision == "single" else 6.5) * np.cbrt(steps) + 4
        radius = np.minimum(steps + 2, self.equation.cells_per_step * steps + margin)
        if not self.shortcuts:
            radius += max(self.grid.shape)
        cells = self.sources.cells[firing].reshape(-1, self.grid.ndim).copy()
        cells[:, 0] -= self.slab.held.start
        whole = np.ceil(radius).astype(np.int64)
        return self.layout.line_boxes(cells.min(axis=0) - whole, cells.max(axis=0) + 1 + whole)
