"""What each update of an inversion does, knowing only the data and the outer shape."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from voidwave.config.model import Inversion
from voidwave.inversion.levels import Level
from voidwave.inversion.misfit import Comparison
from voidwave.inversion.workers import Workers
from voidwave.optimize.adam import Adam
from voidwave.optimize.loop import Progress, Scheme, Trial
from voidwave.optimize.variation import variation_gradient, with_neighbours
from voidwave.solver.arrays import Array, moved, namespace, slabs
from voidwave.solver.gradient import differentiate
from voidwave.solver.materials import VOID
from voidwave.solver.wave import field_bytes
from voidwave.store.specimen import LEVELS

ARRAYS = ("solid", "first", "second")
"""The solid's share of what the outline leaves of each cell, and Adam's two moments."""


@dataclass(frozen=True)
class Gamma:
    """The solid's share of whole cells, computed a slab at a time."""

    solid: Array
    outline: Array
    """In LEVELS parts."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.solid.shape)

    def __getitem__(self, slab: slice) -> Array:
        solid = self.solid[slab]
        xp = namespace(solid)
        return xp.maximum(
            solid * (moved(self.outline[slab], xp).astype(solid.dtype) / LEVELS), VOID
        )


class Recipe(Scheme):
    def __init__(self, settings: Inversion, workers: Workers, level: Level, budget: int) -> None:
        self.settings, self.workers, self.budget = settings, workers, budget
        self.problem, self.misfit = level.problem, level.misfit
        self.outline, self.free = level.outline, level.free

    def gamma(self, progress: Progress) -> Gamma:
        return Gamma(progress.arrays["solid"], self.outline)

    def start(self) -> Progress:
        shape, dtype = self.problem.shape, self.problem.dtype
        return Progress({name: np.full(shape, float(name == "solid"), dtype) for name in ARRAYS})

    def settle(self, progress: Progress) -> None:
        """Move to the device as many of the arrays as fit beside the solver's fields."""
        problem = self.problem
        spare = problem.backend.free_bytes()
        if spare is None:
            return
        spare -= field_bytes(problem.layout, problem.dtype, summing=True)
        spare -= 16 * progress.arrays["solid"][next(slabs(problem.shape))].nbytes
        spare -= 4 * problem.survey.steps * len(problem.survey.sensors) * problem.dtype.itemsize
        for name in ARRAYS:
            spare -= progress.arrays[name].nbytes
            if spare >= 0:
                progress.arrays[name] = moved(progress.arrays[name], problem.backend.xp)

    @abstractmethod
    def _shots(self, progress: Progress) -> tuple[np.ndarray, Comparison]:
        """Return the sources' strengths in each shot of the next update, and how to judge them."""

    def evaluate(self, progress: Progress) -> Trial:
        """Return the misfit as a share of the data's energy, and its gradient times the cells.

        That makes the gradient of order 1 whatever the amplitude, the units and the grid.
        """
        strengths, comparison = self._shots(progress)
        team, method, sources = (
            self.workers.shots,
            self.workers.settings.gradient,
            self.misfit.sources,
        )
        shots = (self.misfit.shot(each, comparison) for each in strengths[team.rank :: team.size])
        cells = math.prod(self.problem.grid.shape)
        scale = cells * sources / (strengths**2).sum() / self.misfit.energy
        result = differentiate(self.problem, self.gamma(progress), shots, method, scale=scale)
        gradient = team.sum(result.gradient)
        total = sum(float(gradient[slab].sum()) for slab in slabs(gradient.shape))
        if not math.isfinite(self.workers.domain.total(total)):
            raise FloatingPointError("the gradient holds NaN or infinity")
        work = team.total(result.passes) / (3 if method == "exact" else 2) / sources
        return Trial(team.total(result.cost) / cells, gradient, work)

    def _move(self, progress: Progress, slab: slice, step: Array) -> None:
        solid, xp = progress.arrays["solid"], namespace(step)
        stepped = moved(solid[slab], xp) - step * moved(self.free[slab], xp)
        solid[slab] = moved(xp.clip(stepped, VOID, 1), namespace(solid))


class PaperRecipe(Recipe):
    """Adam at a rate of 0.2 from solid, on one gradient over all sources at a time."""

    def _shots(self, progress: Progress) -> tuple[np.ndarray, Comparison]:
        return np.eye(self.misfit.sources), Comparison()

    def update(self, progress: Progress, trial: Trial) -> None:
        first, second = progress.arrays["first"], progress.arrays["second"]
        for slab in slabs(self.problem.shape):
            step = Adam().direction(
                trial.gradient[slab], first[slab], second[slab], progress.updates
            )
            self._move(progress, slab, 0.2 * step)

    def finished(self, progress: Progress) -> bool:
        return progress.updates >= self.budget

    def course(self, progress: Progress) -> str:
        return "" if progress.updates <= self.budget else "past the budget"


class DefaultRecipe(Recipe):
    """Adam on encoded shots, with priors that voids are rare, compact and empty.

    The priors are added to Adam's step, not to the gradient. The step is near 1 where the shots
    agree and near 0 where they do not, so a prior's weight is the agreement that it takes to
    overcome it, whatever the depth, the amplitude or the noise.
    """

    ADAM = Adam(beta2=0.99)
    PACE = 1.0
    SOFTNESS = 0.1
    """Differences in gamma below this are smoothed by total variation, rather than flattened."""
    SHARPENING = 0.2
    """The final push toward 0 or 1."""
    BALANCE = 1.5
    """Beside a source the signals are far the strongest, and the grid is least accurate."""
    FADING = 1.5
    """Late echoes have gathered most of the grid's dispersion."""
    BLUR, BLURRED_UPDATES = 0.17, 40
    """The first updates fit the low frequencies, whose echoes are hardest to pair wrongly."""

    @property
    def _batch(self) -> int:
        return self.settings.batch or self.workers.shots.size

    def _late(self, progress: Progress) -> float:
        """Return 0 in the first half of the budget, rising to 1 at its end."""
        return max(0.0, 2 * progress.spent / self.budget - 1)

    def _shots(self, progress: Progress) -> tuple[np.ndarray, Comparison]:
        sources = self.misfit.sources
        done = round(progress.spent * sources)
        count = min(self._batch, self.budget * sources - done)
        strengths = np.array([self._encoding(shot) for shot in range(done, done + count)])
        blur = self.BLUR * max(0.0, 1 - progress.updates / self.BLURRED_UPDATES)
        return strengths, Comparison(True, self.BALANCE, self.FADING, blur)

    def _encoding(self, shot: int) -> np.ndarray:
        """Return rows of a random orthogonal matrix in turn: cross-talk cancels in a round."""
        sources = self.misfit.sources
        rng = np.random.default_rng([self.settings.seed, shot // sources])
        row = np.eye(1, sources, rng.permutation(sources)[shot % sources])[0]
        if not self.misfit.encodable:
            return row
        mixed = dct(row, type=2, norm="ortho") * math.sqrt(sources)
        return np.asarray(rng.permutation(mixed) * rng.choice([-1, 1], sources))

    def update(self, progress: Progress, trial: Trial) -> None:
        arrays, settings, late = progress.arrays, self.settings, self._late(progress)
        for slab, block in with_neighbours(arrays["solid"], self.workers.domain, trial.gradient):
            moments = (arrays["first"][slab], arrays["second"][slab])
            step = self.ADAM.direction(trial.gradient[slab], *moments, progress.updates)
            step += settings.total_variation * variation_gradient(block, self.SOFTNESS)[1:-1]
            step += late * self.SHARPENING * (1 - 2 * block[1:-1]) - settings.pull
            self._move(progress, slab, self.PACE * settings.rate * (1 - late) * step)

    def finished(self, progress: Progress) -> bool:
        # A shot with no residual takes half the work; the count of updates ends such a run.
        shots = self.budget * self.misfit.sources
        return round(progress.spent * self.misfit.sources) >= shots or progress.updates >= shots

    def course(self, progress: Progress) -> str:
        return f"ending at {self.budget}" if self._late(progress) > 1e-9 else ""

    def forks_at(self, progress: Progress) -> bool:
        following = progress.spent + self._batch / self.misfit.sources
        return not self.course(progress) and following > self.budget / 2 + 1e-9


class Refinement(DefaultRecipe):
    """Carries on from the result on a coarser grid, which has the voids but not their walls."""

    PACE = 0.6
    BLUR = 0.0

    def course(self, progress: Progress) -> str:
        return f"ending at {self.budget} of {self.settings.iterations}"

    def forks_at(self, progress: Progress) -> bool:
        return False


def budgets_with_coarse_start(iterations: int) -> tuple[int, int]:
    """Return the gradients to spend on the coarser grid, and then on the user's.

    A grid twice as coarse costs a sixteenth. The sum is well within the budget, because more work
    on the fine grid adds little.
    """
    return 2 * iterations, max(1, iterations // 4)
