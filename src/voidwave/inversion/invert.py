"""The invert stage: gamma from domain.h5 and measurements.h5, and nothing else."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.config.model import Settings
from voidwave.config.units import show_duration
from voidwave.evaluate.components import Mask, with_islands
from voidwave.inversion.misfit import Misfit
from voidwave.inversion.recipes import RECIPES, Recipe
from voidwave.inversion.workers import Workers
from voidwave.optimize.loop import Clock, Progress, optimise
from voidwave.solver.arrays import slabs, to_host
from voidwave.solver.materials import VOID, DensityScaling
from voidwave.solver.shots import record
from voidwave.solver.transducers import Footprints
from voidwave.solver.wave import Wave, field_bytes
from voidwave.store.checkpoint import Checkpoints
from voidwave.store.hdf5 import digest
from voidwave.store.inversion import Record, write_inversion
from voidwave.store.measurements import read_measurements
from voidwave.store.specimen import LEVELS, read_domain

log = logging.getLogger(__name__)

NOT_IN_THE_KEY = ("inversion.iterations", "solver.backend")
"""A checkpoint stays good when these change."""


def invert(
    settings: Settings,
    paths: dict[str, Path],
    notes: dict[str, Any],
    workers: Workers,
    deadline: float = math.inf,
) -> None:
    recipe, inputs = _recipe(settings, paths, workers), [paths["domain"], paths["measurements"]]
    contents = digest(inputs, {})
    key = contents + digest([], {k: v for k, v in notes.items() if k not in NOT_IN_THE_KEY})
    checkpoints = Checkpoints(
        paths["checkpoints"], lambda state: key + recipe.course(state), notes, workers.domain
    )
    progress = checkpoints.load() or recipe.start()
    if progress.updates:
        log.info("carrying on from the checkpoint after update %d", progress.updates)
    recipe.settle(progress)

    def keep(progress: Progress, *, fork: bool) -> None:
        if workers.shots.rank == 0:
            checkpoints.save(progress, fork=fork)
        workers.team.gather(0)

    agree = workers.team.gather if workers.team.size > 1 else None
    clock = Clock(settings.inversion.checkpoint_every, deadline, agree)
    optimise(recipe, progress, keep, clock, _progress_lines(recipe.budget))
    if workers.shots.rank == 0:
        _write(recipe, progress, paths, notes, contents)


def _recipe(settings: Settings, paths: dict[str, Path], workers: Workers) -> Recipe:
    data, name = read_measurements(paths["measurements"]), settings.inversion.recipe
    with read_domain(paths["domain"]) as domain:
        grid = domain.frame.grid
        planes = workers.planes(grid)
        inside = domain.inside[planes]
        free = inside & ~domain.held[planes]
        # The paper's cells are inside or outside. Ours may be cut by the outline, as the real are.
        outline = inside * np.uint8(LEVELS) if name == "paper" else domain.share[planes]
    for positions in (data.survey.sources, data.survey.sensors):
        _, cells, _ = Footprints.on(grid, positions, "transducer").entries(planes)
        free[tuple((cells - (planes.start, 0, 0)).T)] = False

    material = DensityScaling(settings.material.density, settings.material.wave_speed)
    problem = workers.problem(grid, data.survey, material, outline)
    spare = workers.backend.free_bytes()
    needed = field_bytes(problem.layout, problem.dtype, summing=True) + 4 * outline.size
    if spare is not None and spare > 1.1 * needed:
        outline, free = (workers.backend.xp.asarray(mask) for mask in (outline, free))
        problem = workers.problem(grid, data.survey, material, outline)
    return RECIPES[name](settings.inversion, workers, problem, Misfit(problem, data), outline, free)


def _progress_lines(budget: int) -> Callable[[Progress], None]:
    """Report each tenth of the way, but neither more than every 2 s nor less than every minute."""
    shown_at, shown_tenth = time.monotonic(), -1

    def show(progress: Progress) -> None:
        nonlocal shown_at, shown_tenth
        share, waited = min(1.0, progress.spent / budget + 1e-9), time.monotonic() - shown_at
        if share == 1 or waited > 60 or (waited > 2 and int(10 * share) > shown_tenth):
            shown_at, shown_tenth = time.monotonic(), int(10 * share)
            left = f"{show_duration(progress.seconds * (1 - share) / share)} left"
            when = left if share < 1 else f"done in {show_duration(progress.seconds)}"
            log.info("%3.0f%%  misfit %.2e  %s", 100 * share, progress.costs[-1], when)

    return show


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
    last_round = max(1, round(progress.updates / max(progress.spent, 1)))
    facts = {
        "recipe": recipe.settings.recipe,
        "budget": recipe.budget,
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
            stored[slab] = np.where(domain.inside[slab], piece, VOID)
        if recipe.settings.recipe == "default":
            _empty_islands(stored, Mask(problem.grid.shape, domain.inside.__getitem__))


def _placed(pieces: Iterator[np.ndarray]) -> Iterator[tuple[slice, np.ndarray]]:
    start = 0
    for piece in pieces:
        yield slice(start, start + len(piece)), piece
        start += len(piece)


def _empty_islands(gamma: Any, inside: Mask) -> None:
    """Waves do not enter a large void, so it may come back as a shell around untouched cells."""
    voids = with_islands(inside, lambda slab: gamma[slab] < 0.5)
    for slab in slabs(inside.shape):
        values = gamma[slab]
        if (islands := voids[slab] & (values >= 0.5)).any():
            gamma[slab] = np.where(islands, VOID, values)
