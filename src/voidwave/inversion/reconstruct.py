"""A whole inversion: each recipe on its grid, and then the picture and how well it fits."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from voidwave.inversion.assessment import assess
from voidwave.inversion.descent import Descent
from voidwave.inversion.levels import Level, refined
from voidwave.inversion.recipe import Recipe, described
from voidwave.optimize.loop import Progress
from voidwave.solver.arrays import slabs, to_host
from voidwave.solver.materials import VOID
from voidwave.solver.problem import Problem
from voidwave.store.inversion import History
from voidwave.store.specimen import FULL_CELL, Domain

log = logging.getLogger(__name__)


class Runner(Protocol):
    """What differs between a job and a script: the states that are kept, and what is shown."""

    def resumed(self, descent: Descent) -> Progress | None:
        """Return the state that an earlier run of this descent has left, if there is one."""

    def run(self, descent: Descent, progress: Progress) -> None:
        """Update until the descent has finished."""


@dataclass(frozen=True)
class Reconstruction:
    recipe: Recipe
    solid: Iterator[np.ndarray]
    """A few planes at a time, as the ranks hand them in."""
    history: History

    def fill(self, gamma: Any, domain: Domain) -> None:
        """Write the picture into an array or a dataset. This can be done once."""
        start = 0
        for piece in self.solid:
            slab, start = slice(start, start + len(piece)), start + len(piece)
            if self.recipe.cut_cells:  # gamma is 1 less the voids' share of the whole cell
                piece = 1 - (1 - piece) * (domain.share[slab] / np.float32(FULL_CELL))
            gamma[slab] = np.where(domain.inside[slab], np.maximum(piece, VOID), VOID)


def reconstruct(
    recipes: Sequence[Recipe], level_for: Callable[[Recipe], Level], runner: Runner, shown: int = 0
) -> Reconstruction | None:
    """Every rank takes part, and the first gets the result. It has the traces of source `shown`."""
    *coarse, last = recipes
    whole, start = Progress({}), None
    for recipe in coarse:
        log.info("starting on a grid %d times coarser", recipe.coarser)
        descent = Descent(recipe, level_for(recipe))
        progress = _descend(descent, runner, start, whole)
        start = partial(_refined, progress, descent.level.problem)
        del descent
        log.info("refining on the full grid")
    level = level_for(last)
    descent = Descent(last, level)
    progress = _descend(descent, runner, start, whole)

    workers, instrument = level.workers, descent.instrument(progress)
    simulated = level.simulated(level.gamma(progress), float(instrument.pressure))
    if workers.shots.rank:
        return None
    solid = progress.arrays["solid"]
    pieces = workers.domain.funnel(to_host(solid[slab]) for slab in slabs(solid.shape))
    if workers.domain.rank:
        list(pieces)
        return None
    assessment = assess(descent, simulated, instrument, shown)
    last_round = -(-descent.observed.sources // last.batch)
    facts = {
        "physics": level.problem.equation.name,
        "work": round(whole.spent, 6),
        "updates": whole.updates,
        "misfit": float(np.mean(whole.costs[-last_round:])),
        "seconds": round(whole.seconds, 2),
        "backend": workers.backend.describe(),
        "ranks": workers.team.size,
        "fewest_cells": (last.finest * level.problem.cells_per_wavelength) ** solid.ndim,
        **assessment.facts,
        "constants": [described(recipe) for recipe in recipes],
    }
    costs, work = np.array(whole.costs), np.array(whole.work)
    history = History(costs, work, assessment.first_shot, facts, assessment.curves)
    return Reconstruction(last, pieces, history)


def _descend(
    descent: Descent, runner: Runner, start: Callable[[Descent], Progress] | None, whole: Progress
) -> Progress:
    """Run a descent, and add its history to the `whole` run's."""
    progress = runner.resumed(descent) or (start(descent) if start else descent.start())
    started, fresh = time.monotonic(), not progress.updates
    descent.settle(progress)
    progress.seconds += (time.monotonic() - started) * fresh
    runner.run(descent, progress)
    cheaper = descent.recipe.coarser ** (descent.level.problem.grid.ndim + 1)
    whole.work += [whole.spent + work / cheaper for work in progress.work]
    whole.costs += progress.costs
    whole.seconds += progress.seconds
    return progress


def _refined(earlier: Progress, coarse: Problem, descent: Descent) -> Progress:
    progress = descent.start()
    progress.arrays["solid"] = refined(earlier.arrays["solid"], coarse, descent.level)
    progress.small = earlier.small
    earlier.arrays.clear()
    return progress
