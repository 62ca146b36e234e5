"""Our recipe, which needs no tuning."""

import math

import numpy as np
from scipy.fft import dct

from voidwave.inversion.misfit import Comparison
from voidwave.inversion.recipe import Recipe
from voidwave.optimize.adam import Adam
from voidwave.optimize.loop import Progress, Trial
from voidwave.optimize.variation import variation_gradient, with_neighbours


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
        return self.settings.batch or 1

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

    def budget_tag(self, progress: Progress) -> str:
        return f"ending at {self.budget}" if self._late(progress) > 1e-9 else ""

    def forks_at(self, progress: Progress) -> bool:
        following = progress.spent + self._batch / self.misfit.sources
        return not self.budget_tag(progress) and following > self.budget / 2 + 1e-9


class Refinement(DefaultRecipe):
    """Carries on from the result on a coarser grid, which has the voids but not their walls."""

    PACE = 0.6
    BLUR = 0.0

    def budget_tag(self, progress: Progress) -> str:
        return f"ending at {self.budget} of {self.settings.iterations}"

    def forks_at(self, progress: Progress) -> bool:
        return False
