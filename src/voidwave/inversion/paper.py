"""The paper's recipe, exactly."""

from functools import cached_property

import numpy as np

from voidwave.inversion.misfit import Misfit
from voidwave.inversion.recipe import Recipe
from voidwave.optimize.adam import Adam
from voidwave.optimize.loop import Progress, Trial
from voidwave.solver.arrays import slabs


class PaperRecipe(Recipe):
    """Adam at a rate of 0.2 from solid, on one gradient over all sources at a time."""

    @cached_property
    def _misfit(self) -> Misfit:
        return Misfit(self.problem, self.data)

    def evaluate(self, progress: Progress) -> Trial:
        misfit = self._misfit
        return self._differentiated(progress, np.eye(self.sources), misfit.shot, misfit.energy)

    def update(self, progress: Progress, trial: Trial) -> None:
        first, second = progress.arrays["first"], progress.arrays["second"]
        for slab in slabs(self.problem.shape):
            step = Adam().direction(
                trial.gradient[slab], first[slab], second[slab], progress.updates
            )
            self._move(progress, slab, 0.2 * step)

    def finished(self, progress: Progress) -> bool:
        return progress.updates >= self.budget

    def budget_tag(self, progress: Progress) -> str:
        return "" if progress.updates <= self.budget else "past the budget"
