"""Writing inversion.h5 from the state that a recipe ends in."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from voidwave.cleaning.clean import Cleaned
from voidwave.cleaning.regions import Mask
from voidwave.inversion.assessment import assess, in_data_units
from voidwave.inversion.band import MOST_PERIODS
from voidwave.inversion.default import DefaultRecipe
from voidwave.inversion.fitted_misfit import FittedMisfit
from voidwave.inversion.plate import searched
from voidwave.inversion.recipe import Recipe
from voidwave.job import Job
from voidwave.optimize.loop import Progress
from voidwave.solver.arrays import slabs, to_host
from voidwave.solver.materials import VOID
from voidwave.solver.survey import centre_frequency
from voidwave.store.inversion import History, write_inversion
from voidwave.store.specimen import FULL_CELL, read_domain

FINEST = 1 / 12
"""Of a wavelength. The default recipe reports no void smaller than a cube with this edge."""


def write_result(recipe: Recipe, progress: Progress, job: Job, inputs: str) -> None:
    """Every rank takes part, and the first writes."""
    problem, workers, paths, provenance = recipe.problem, recipe.workers, job.paths, job.provenance
    simulated = recipe.simulated(recipe.gamma(progress), recipe.problem_at(progress))
    if workers.shots.rank:
        return
    solid = progress.arrays["solid"]
    pieces = workers.domain.funnel(to_host(solid[slab]) for slab in slabs(solid.shape))
    if workers.domain.rank:
        list(pieces)
        return
    ours = recipe.settings.recipe != "paper"
    last_round = recipe.sources if isinstance(recipe, DefaultRecipe) else 1
    fewest_cells = ours * (FINEST * problem.cells_per_wavelength) ** problem.grid.ndim
    facts: dict[str, Any] = {
        "physics": problem.equation.name,
        "recipe": recipe.settings.recipe,
        "budget": recipe.settings.iterations[0],
        "work": round(progress.spent, 6),
        "updates": progress.updates,
        "misfit": float(np.mean(progress.costs[-last_round:])),
        "seconds": round(progress.seconds, 2),
        "backend": workers.backend.describe(),
        "ranks": workers.team.size,
        "inputs": inputs,
        "fewest_cells": fewest_cells,
    }
    speed, data = job.settings.material.wave_speed, recipe.data
    instrument, fitted = recipe.instrument(progress), simulated[0] * problem.field_unit
    if instrument is None and data.calibrated:  # the start of a very long record is enough to judge
        steps = round(MOST_PERIODS / 2 / centre_frequency(data.survey) / data.survey.dt)
        data, simulated = replace(data, traces=data.traces[..., :steps]), simulated[:, :steps]
    misfit = FittedMisfit(problem, data)
    assessment = assess(misfit, data, simulated, instrument, recipe.fit, problem.material)
    facts |= {"troubled": data.troubled, **assessment.facts}
    if isinstance(recipe, DefaultRecipe) and recipe.intact is not None:
        sound = assess(
            misfit, data, recipe.intact, recipe.calibrated(recipe.intact), (), problem.material
        )
        facts["unexplained_intact"] = sound.facts["unexplained"]
    if problem.grid.ndim == 2:
        cell, taps = problem.grid.spacing, instrument.taps if instrument else None
        facts["searched"] = [
            [span.start * cell, span.stop * cell] for span in searched(problem, data)
        ]
        facts["pulse_peak"] = misfit.model.middle + (
            0 if taps is None else misfit.model.delay(taps)
        )
        facts |= {"wave_speed": speed, "wavelength": problem.longest_wavelength * cell}
    if instrument or not data.calibrated:
        fitted = in_data_units(misfit, simulated, instrument)
    costs, work = np.array(progress.costs), np.array(progress.work)
    history = History(costs, work, fitted.T, facts, assessment.curves)
    with (
        read_domain(paths["domain"]) as domain,
        write_inversion(paths["inversion"], provenance, problem.grid.shape, history) as (
            raw,
            stored,
        ),
    ):
        for slab, piece in _placed(pieces):
            if ours:  # gamma is 1 less the voids' share of the whole cell, also where it is cut
                piece = 1 - (1 - piece) * (domain.share[slab] / np.float32(FULL_CELL))
            raw[slab] = np.where(domain.inside[slab], np.maximum(piece, VOID), VOID)
        inside = Mask(problem.grid.shape, domain.inside.__getitem__)
        cleaned = Cleaned(raw, inside, 0.5, fewest_cells) if ours else raw
        for slab in slabs(raw.shape):
            stored[slab] = cleaned[slab]


def _placed(pieces: Iterator[np.ndarray]) -> Iterator[tuple[slice, np.ndarray]]:
    start = 0
    for piece in pieces:
        yield slice(start, start + len(piece)), piece
        start += len(piece)
