"""The invert stage: gamma from domain.h5 and measurements.h5, and nothing else."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.config.model import Settings
from voidwave.evaluate.components import Components, Mask, with_islands
from voidwave.inversion.levels import Level, coarsening, level_of, refined
from voidwave.inversion.recipes import (
    DefaultRecipe,
    PaperRecipe,
    Recipe,
    Refinement,
    budgets_with_coarse_start,
)
from voidwave.inversion.workers import Workers
from voidwave.optimize.loop import Clock, Progress, optimise
from voidwave.optimize.progress import progress_lines
from voidwave.solver.arrays import slabs, to_host
from voidwave.solver.materials import VOID, DensityScaling
from voidwave.solver.problem import Problem
from voidwave.solver.shots import record
from voidwave.solver.survey import centre_frequency
from voidwave.solver.wave import Wave
from voidwave.store.checkpoint import Checkpoints
from voidwave.store.hdf5 import digest
from voidwave.store.inversion import Record, write_inversion
from voidwave.store.measurements import read_measurements
from voidwave.store.specimen import LEVELS, read_domain

log = logging.getLogger(__name__)

FINEST = 1 / 12
"""Of a wavelength. The default recipe reports no void smaller than a cube with this edge."""

NOT_IN_THE_KEY = ("inversion.iterations", "solver.backend")
"""A checkpoint stays good when these change."""


def invert(
    settings: Settings,
    paths: dict[str, Path],
    notes: dict[str, Any],
    workers: Workers,
    deadline: float = math.inf,
) -> None:
    inversion, (budget,) = settings.inversion, settings.inversion.iterations
    contents = digest([paths["domain"], paths["measurements"]], {})
    key = contents + digest([], {k: v for k, v in notes.items() if k not in NOT_IN_THE_KEY})
    agree = workers.team.gather if workers.team.size > 1 else None
    runner = _Runner(key, notes, workers, Clock(inversion.checkpoint_every, deadline, agree))
    material = DensityScaling(settings.material.density, settings.material.wave_speed)

    def level(**options: Any) -> Level:
        with read_domain(paths["domain"]) as domain:
            data = read_measurements(paths["measurements"])
            return level_of(domain, data, material, workers, **options)

    own, earlier = level(cut_cells=inversion.recipe != "paper"), Progress({})
    grid = own.problem.grid
    wavelength = _cells_per_wavelength(own.problem)
    factor = min(coarsening(grid.shape, wavelength), grid.shape[0] // workers.domain.size)
    if inversion.recipe == "paper" or factor == 1 or budget < 2:
        kind = PaperRecipe if inversion.recipe == "paper" else DefaultRecipe
        recipe: Recipe = kind(inversion, workers, own, budget)
        progress = runner.run(recipe, paths["checkpoints"], recipe.start)
    else:
        first, second = budgets_with_coarse_start(budget)
        log.info("starting on a grid %d times coarser", factor)
        coarse = DefaultRecipe(inversion, workers, level(factor=factor), first)
        earlier = runner.run(coarse, paths["checkpoints"] / "coarse", coarse.start)
        earlier.work = [work / factor**4 for work in earlier.work]
        log.info("refining on the full grid")
        recipe = Refinement(inversion, workers, own, second)
        start = partial(_refined_start, recipe, earlier, coarse.problem, own)
        del coarse
        progress = runner.run(recipe, paths["checkpoints"], start)
    if workers.shots.rank == 0:
        progress.costs = earlier.costs + progress.costs
        progress.work = earlier.work + [earlier.spent + work for work in progress.work]
        progress.seconds += earlier.seconds
        _write(recipe, progress, paths, notes, contents)


def _cells_per_wavelength(problem: Problem) -> float:
    survey = problem.survey
    return problem.equation.cells_per_step / centre_frequency(survey) / survey.dt


def _refined_start(recipe: Recipe, earlier: Progress, coarse: Problem, level: Level) -> Progress:
    progress = recipe.start()
    progress.arrays["solid"] = refined(earlier.arrays["solid"], coarse, level)
    earlier.arrays.clear()
    return progress


@dataclass(frozen=True)
class _Runner:
    """Runs recipes from their checkpoints."""

    key: str
    notes: dict[str, Any]
    workers: Workers
    clock: Clock

    def run(self, recipe: Recipe, folder: Path, start: Callable[[], Progress]) -> Progress:
        workers, kind = self.workers, f"{self.key} {recipe.problem.grid.shape} "
        checkpoints = Checkpoints(
            folder, lambda state: kind + recipe.course(state), self.notes, workers.domain
        )
        progress = checkpoints.load() or start()
        if progress.updates:
            log.info("carrying on from the checkpoint after update %d", progress.updates)
        recipe.settle(progress)

        def keep(progress: Progress, *, fork: bool) -> None:
            if workers.shots.rank == 0:
                checkpoints.save(progress, fork=fork)
            workers.team.gather(0)

        optimise(recipe, progress, keep, self.clock, progress_lines(recipe.budget, "misfit"))
        return progress


def _write(
    recipe: Recipe, progress: Progress, paths: dict[str, Path], notes: dict[str, Any], inputs: str
) -> None:
    problem, workers, gamma = recipe.problem, recipe.workers, recipe.gamma(progress)
    first = np.eye(1, recipe.misfit.sources)[0]
    fitted = to_host(record(Wave(problem, gamma), first))
    fitted = recipe.misfit.in_data_units(0, fitted, problem.field_unit)
    solid = progress.arrays["solid"]
    pieces = workers.domain.funnel(to_host(solid[slab]) for slab in slabs(solid.shape))
    if workers.domain.rank:
        list(pieces)
        return
    ours = recipe.settings.recipe == "default"
    last_round = recipe.misfit.sources if ours else 1
    facts = {
        "recipe": recipe.settings.recipe,
        "budget": recipe.settings.iterations[0],
        "work": round(progress.spent, 6),
        "updates": progress.updates,
        "misfit": float(np.mean(progress.costs[-last_round:])),
        "seconds": round(progress.seconds, 2),
        "backend": workers.backend.describe(),
        "ranks": workers.team.size,
        "inputs": inputs,
    }
    history = Record(np.array(progress.costs), np.array(progress.work), fitted.T, facts)
    with (
        read_domain(paths["domain"]) as domain,
        write_inversion(paths["inversion"], notes, problem.grid.shape, history) as stored,
    ):
        for slab, piece in _placed(pieces):
            if ours:  # gamma is 1 less the voids' share of the whole cell, also where it is cut
                piece = 1 - (1 - piece) * (domain.share[slab] / np.float32(LEVELS))
            stored[slab] = np.where(domain.inside[slab], np.maximum(piece, VOID), VOID)
        if ours:
            inside = Mask(problem.grid.shape, domain.inside.__getitem__)
            _tidy(stored, inside, (FINEST * _cells_per_wavelength(problem)) ** 3)


def _placed(pieces: Iterator[np.ndarray]) -> Iterator[tuple[slice, np.ndarray]]:
    start = 0
    for piece in pieces:
        yield slice(start, start + len(piece)), piece
        start += len(piece)


def _tidy(gamma: Any, inside: Mask, fewest_cells: float) -> None:
    """Empty the solid that voids enclose, and leave undecided the specks that no wave resolves.

    Waves do not enter a large void, so it may come back as a shell around untouched cells.
    """
    voids = Components(with_islands(inside, lambda slab: gamma[slab] < 0.5), diagonal=True)
    resolved = np.count_nonzero(voids.cells >= fewest_cells)
    for slab in slabs(inside.shape):
        values, labels = gamma[slab], voids[slab]
        values[(labels > 0) & (values >= 0.5)] = VOID
        values[labels > resolved] = 0.5
        gamma[slab] = values
