"""What each update of an inversion does, knowing only the data and the outer shape."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from voidwave.config.model import Inversion
from voidwave.inversion.instrument import Instrument
from voidwave.inversion.levels import Level
from voidwave.machine.workers import Workers
from voidwave.optimize.loop import Progress, Scheme, Trial
from voidwave.solver.arrays import Array, moved, namespace, slabs, to_host
from voidwave.solver.gradient import differentiate
from voidwave.solver.materials import VOID, Elastic
from voidwave.solver.problem import Problem
from voidwave.solver.shots import Shot, record
from voidwave.solver.wave import Wave
from voidwave.store.specimen import FULL_CELL

ARRAYS = ("solid", "first", "second")
"""The solid's share of what the outline leaves of each cell, and Adam's two moments."""


@dataclass(frozen=True)
class Gamma:
    """The solid's share of whole cells, computed a slab at a time."""

    solid: Array
    outline: Array
    """The share of each cell, where FULL_CELL is all."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.solid.shape)

    def __getitem__(self, slab: slice) -> Array:
        solid = self.solid[slab]
        xp = namespace(solid)
        return xp.maximum(
            solid * (moved(self.outline[slab], xp).astype(solid.dtype) / FULL_CELL), VOID
        )


class Recipe(Scheme):
    def __init__(self, settings: Inversion, workers: Workers, level: Level, budget: int) -> None:
        self.settings, self.workers, self.budget = settings, workers, budget
        self.problem, self.data = level.problem, level.data
        self.sources = len(level.data.traces)
        self.outline, self.free = level.outline, level.free

    def gamma(self, progress: Progress) -> Gamma:
        return Gamma(progress.arrays["solid"], self.outline)

    def start(self) -> Progress:
        shape, dtype = self.problem.shape, self.problem.dtype
        return Progress({name: np.full(shape, float(name == "solid"), dtype) for name in ARRAYS})

    @property
    def sound(self) -> Gamma:
        """The specimen with no voids."""
        return Gamma(np.broadcast_to(self.problem.dtype.type(1), self.problem.shape), self.outline)

    @property
    def recorded(self) -> np.ndarray:
        return self.data.recorded

    def settle(self, progress: Progress) -> None:
        """Make ready to go on from a state, be it the start or a checkpoint."""
        self.move_to_device(progress)

    def move_to_device(self, progress: Progress) -> None:
        """Move to the device as many of the arrays as fit beside the solver's fields."""
        problem = self.problem
        spare = problem.backend.free_bytes()
        if spare is None:
            return
        spare -= problem.field_bytes(summing=True)
        spare -= 16 * progress.arrays["solid"][next(slabs(problem.shape))].nbytes
        spare -= 4 * problem.survey.steps * len(problem.survey.sensors) * problem.dtype.itemsize
        for name in ARRAYS:
            spare -= progress.arrays[name].nbytes
            if spare >= 0:
                progress.arrays[name] = moved(progress.arrays[name], problem.backend.xp)

    def ends_at(self, progress: Progress) -> float:
        """Return the work by which the recipe will have finished."""
        return self.budget

    @property
    def fit(self) -> tuple[str, ...]:
        """What is fitted beside the voids."""
        return ()

    def instrument(self, progress: Progress) -> Instrument | None:
        return None

    def problem_at(self, progress: Progress) -> Problem:
        """Return the problem with the pressure speed that has been fitted so far."""
        return self.faster(float(progress.small.get("pressure", 1)))

    def faster(self, factor: float) -> Problem:
        material = self.problem.material
        if factor == 1 or not isinstance(material, Elastic):
            return self.problem
        return self.problem.with_material(
            replace(material, wave_speed=factor * material.wave_speed)
        )

    def simulated(self, gamma: Gamma, problem: Problem | None = None) -> np.ndarray:
        """Fire each source alone, and return ``(source, step, sensor)`` in the solver's units."""
        team, survey = self.workers.shots, self.problem.survey
        wave = Wave(problem or self.problem, gamma)
        traces = np.zeros((self.sources, survey.steps, len(survey.sensors)), self.problem.dtype)
        for source in range(team.rank, self.sources, team.size):
            traces[source] = to_host(record(wave, np.eye(1, self.sources, source)[0]))
        return np.asarray(team.sum(traces))

    def _differentiated(
        self,
        progress: Progress,
        strengths: np.ndarray,
        shot: Callable[[np.ndarray], Shot],
        energy: float,
    ) -> Trial:
        """Return the misfit as a share of the data's energy, and its gradient times the cells.

        That makes the gradient of order 1 whatever the amplitude, the units and the grid.
        """
        team, method = self.workers.shots, self.workers.settings.gradient
        shots = map(shot, strengths[team.rank :: team.size])
        cells, recorded = math.prod(self.problem.grid.shape), self.recorded
        # A shot of some sources and some sensors has that share of the energy.
        heard = np.array([recorded[each != 0].all(axis=0).sum() for each in strengths])
        weight = (strengths**2 * (heard / recorded.sum(axis=1).mean())[:, None]).sum()
        scale = cells * self.sources / weight / energy
        result = differentiate(
            self.problem_at(progress), self.gamma(progress), shots, method, scale=scale
        )
        gradient = team.sum(result.gradient)
        total = float(sum(gradient[slab].sum() for slab in slabs(gradient.shape)))
        if not math.isfinite(self.workers.domain.total(total)):
            raise FloatingPointError("the gradient holds NaN or infinity")
        work = team.total(result.passes) / (3 if method == "exact" else 2) / self.sources
        return Trial(team.total(result.cost) / cells, gradient, work)

    def _move(self, progress: Progress, slab: slice, step: Array) -> None:
        solid, xp = progress.arrays["solid"], namespace(step)
        stepped = moved(solid[slab], xp) - step * moved(self.free[slab], xp)
        solid[slab] = moved(xp.clip(stepped, VOID, 1), namespace(solid))
