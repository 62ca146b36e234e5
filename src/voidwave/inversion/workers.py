"""The hardware that one job runs on."""

from dataclasses import dataclass, field

from voidwave.config.model import Solver
from voidwave.solver.arrays import Array
from voidwave.solver.backends.base import Backend
from voidwave.solver.grid import Grid
from voidwave.solver.materials import Material
from voidwave.solver.problem import HALO, Problem
from voidwave.solver.survey import Survey
from voidwave.solver.team import Slab, Team


@dataclass(frozen=True)
class Workers:
    """A backend on each rank, and how the ranks divide the work."""

    settings: Solver
    backend: Backend
    shots: Team = field(default_factory=Team)
    """Those that take different shots."""
    domain: Team = field(default_factory=Team)
    """Those that take different slabs of the grid."""

    @property
    def team(self) -> Team:
        """All the ranks."""
        return self.shots if self.shots.size > 1 else self.domain

    def planes(self, grid: Grid) -> slice:
        return Slab.of(self.domain, grid.shape[0], HALO).owned

    def problem(self, grid: Grid, survey: Survey, material: Material, inside: Array) -> Problem:
        precision, shortcuts = self.settings.precision, self.settings.shortcuts
        return Problem(
            grid, survey, material, self.backend, precision, inside, shortcuts, self.domain
        )
