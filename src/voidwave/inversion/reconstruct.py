"""A whole inversion: each recipe on its grid, and then the picture and how well it fits."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from voidwave.inversion.assessment import assess
from voidwave.inversion.correction import WHY_NOT, Choice, Corrector
from voidwave.inversion.descent import Descent
from voidwave.inversion.levels import Level, refined
from voidwave.inversion.recipe import Recipe, described
from voidwave.inversion.recipes import corrected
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

    def kept(self, name: str, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """Return a shot of the grid's correction: as an earlier run has left it, or computed."""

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
    recipes: Sequence[Recipe],
    level_for: Callable[[Recipe], Level],
    corrector: Corrector,
    runner: Runner,
    shown: int = 0,
) -> Reconstruction | None:
    """Every rank takes part, and the first gets the result. It has the traces of source `shown`."""
    whole, used, corrections = Progress({}), [], []
    start: Callable[[Descent], Progress] = Descent.start
    for recipe in recipes:
        if len(recipes) > 1:
            coarser = f"starting on a grid {recipe.coarser} times coarser"
            log.info("%s", coarser if recipe.coarser > 1 else "refining on the full grid")
        descent, progress, correction = _settled(
            recipe, level_for(recipe), corrector, runner, start
        )
        runner.run(descent, progress)
        cheaper = recipe.coarser ** (progress.arrays["solid"].ndim + 1)
        whole.work += [whole.spent + work / cheaper for work in progress.work]
        whole.costs += progress.costs
        whole.seconds += progress.seconds
        used.append(described(descent.recipe))
        corrections.append(correction)
        start = partial(_refined, progress, descent.level.problem)

    last, level = descent.recipe, descent.level
    workers, instrument = level.workers, descent.instrument(progress)
    simulated = level.simulated(level.gamma(progress), float(instrument.pressure))
    sound = corrector.sound_traces(level)
    shift = level.surface.summary(progress.small["surface"]) if level.surface else None
    if workers.shots.rank:
        return None
    solid = progress.arrays["solid"]
    pieces = workers.domain.funnel(to_host(solid[slab]) for slab in slabs(solid.shape))
    if workers.domain.rank:
        list(pieces)
        return None
    assessment = assess(descent, simulated, sound, instrument, shown)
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
        "constants": used,
        "grid_correction": level.correction is not None,
        "corrections": corrections,
        "surface_shift": shift,
    }
    costs, work = np.array(whole.costs), np.array(whole.work)
    history = History(costs, work, assessment.first_shot, facts, assessment.curves)
    return Reconstruction(last, pieces, history)


def _settled(
    recipe: Recipe,
    level: Level,
    corrector: Corrector,
    runner: Runner,
    start: Callable[[Descent], Progress],
) -> tuple[Descent, Progress, dict[str, Any]]:
    """Return a descent that is ready to go on, its state, and what came of the correction."""
    started, descent = time.monotonic(), Descent(recipe, level)
    progress, finer = runner.resumed(descent), None
    if progress:  # what was decided then stands, whatever this machine's memory
        number, error = progress.small.get("correction", (Choice.OLDER_RUN, math.nan))
        choice = Choice(int(number))
    else:
        choice, error = corrector.choose(recipe, level)
    if choice not in WHY_NOT:
        level, finer = corrector.corrected(recipe, level, choice)
        descent = Descent(corrected(recipe, finer), level)
    elif choice is Choice.OLDER_RUN:  # it ends as it would have, with the surface in its place
        descent = Descent(replace(recipe, shifting=None), replace(level, surface=None))
    if recipe.correction and not finer:
        log.info("the grid's error is not corrected: %s", WHY_NOT[choice])
    progress = progress or start(descent)
    progress.small["correction"] = np.array([choice, error])
    descent.settle(progress)
    progress.seconds += (time.monotonic() - started) * (not progress.updates)
    told = {"choice": choice.name.lower(), "why_not": WHY_NOT.get(choice), "finer": finer}
    return descent, progress, told | {"grid_error": None if math.isnan(error) else float(error)}


def _refined(earlier: Progress, coarse: Problem, descent: Descent) -> Progress:
    progress = descent.start()
    progress.arrays["solid"] = refined(earlier.arrays["solid"], coarse, descent.level)
    progress.small = earlier.small
    earlier.arrays.clear()
    return progress
