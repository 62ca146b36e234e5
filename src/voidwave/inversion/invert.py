"""The invert stage: gamma from domain.h5 and measurements.h5, and nothing else."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from voidwave.inversion.default import DefaultRecipe, Refinement
from voidwave.inversion.levels import (
    Level,
    budgets_with_coarse_start,
    coarsening,
    level_of,
    refined,
)
from voidwave.inversion.paper import PaperRecipe
from voidwave.inversion.plate import PlateRecipe
from voidwave.inversion.recipe import Recipe
from voidwave.inversion.result import write_result
from voidwave.job import Job
from voidwave.machine.workers import Workers
from voidwave.optimize.loop import Clock, Progress, optimise
from voidwave.optimize.progress import progress_lines
from voidwave.signals.material import material_of
from voidwave.solver.problem import Problem
from voidwave.store.checkpoint import Checkpoints
from voidwave.store.hdf5 import digest
from voidwave.store.measurements import read_measurements
from voidwave.store.specimen import read_domain

log = logging.getLogger(__name__)

NOT_IN_THE_KEY = ("inversion.iterations", "solver.backend")
"""A checkpoint stays good when these change."""


def run(job: Job) -> None:
    settings, paths, provenance, workers = job.settings, job.paths, job.provenance, job.workers
    inversion, (budget,) = settings.inversion, settings.inversion.iterations
    contents = digest([paths["domain"], paths["measurements"]], {})
    deciding = {key: value for key, value in provenance.items() if key not in NOT_IN_THE_KEY}
    if not settings.elastic:  # as in the releases that had no other physics
        del deciding["physics"], deciding["material.shear_speed"]
    alike = [deciding]
    if inversion.fit is None:
        earlier_way = {key: value for key, value in deciding.items() if key != "inversion.fit"}
        usual = inversion.batch == (workers.shots.size if inversion.recipe == "default" else 1)
        alike += [earlier_way, *[earlier_way | {"inversion.batch": None}] * usual]  # release 0.1
    keys = [contents + digest([], each) for each in alike]
    agree = workers.team.gather if workers.team.size > 1 else None
    runner = _Runner(
        keys, provenance, workers, Clock(inversion.checkpoint_every, workers.deadline, agree)
    )
    if workers.shots.size > 1 and inversion.recipe == "default":
        log.info("%d encoded shot(s) in each update; inversion.batch sets that", inversion.batch)
    material = material_of(settings)

    def level(**options: Any) -> Level:
        with read_domain(paths["domain"]) as domain:
            data = read_measurements(paths["measurements"])
            return level_of(domain, data, material, workers, **options)

    own, earlier = level(cut_cells=inversion.recipe != "paper"), Progress({})
    grid = own.problem.grid
    wavelength = own.problem.cells_per_wavelength
    factor = min(coarsening(grid.shape, wavelength), grid.shape[0] // workers.domain.size)
    if inversion.recipe != "default" or factor == 1 or budget < 2 or grid.ndim == 2:
        ours = PlateRecipe if grid.ndim == 2 else DefaultRecipe
        kind = ours if inversion.recipe == "default" else PaperRecipe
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
    progress.costs = earlier.costs + progress.costs
    progress.work = earlier.work + [earlier.spent + work for work in progress.work]
    progress.seconds += earlier.seconds
    write_result(recipe, progress, job, contents)


def _refined_start(recipe: Recipe, earlier: Progress, coarse: Problem, level: Level) -> Progress:
    progress = recipe.start()
    progress.arrays["solid"] = refined(earlier.arrays["solid"], coarse, level)
    progress.small = earlier.small
    earlier.arrays.clear()
    return progress


@dataclass(frozen=True)
class _Runner:
    """Runs recipes from their checkpoints."""

    keys: list[str]
    provenance: dict[str, Any]
    workers: Workers
    clock: Clock

    def run(self, recipe: Recipe, folder: Path, start: Callable[[], Progress]) -> Progress:
        workers, kind = self.workers, f" {recipe.problem.grid.shape} "
        checkpoints = Checkpoints(
            folder,
            lambda state: [key + kind + recipe.budget_tag(state) for key in self.keys],
            self.provenance,
            workers.domain,
        )
        progress = checkpoints.load() or start()
        if progress.updates:
            log.info("carrying on from the checkpoint after update %d", progress.updates)
        started, fresh = time.monotonic(), not progress.updates
        recipe.settle(progress)
        progress.seconds += (time.monotonic() - started) * fresh

        def keep(progress: Progress, *, fork: bool) -> None:
            if workers.shots.rank == 0:
                checkpoints.save(progress, fork=fork)
            workers.team.gather(0)

        optimise(recipe, progress, keep, self.clock, progress_lines(recipe.ends_at, "misfit"))
        return progress
