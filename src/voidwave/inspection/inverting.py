"""An inversion as an inspection wants it. The invert stage and `voidwave.invert` both run this."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from voidwave.config.model import Inversion
from voidwave.inspection import inspection_on
from voidwave.inversion.climb import Climb, Runner
from voidwave.inversion.correction import Corrector
from voidwave.inversion.firing import Neighbours, Shuffled
from voidwave.inversion.levels import level_of
from voidwave.inversion.pairs import without_own_echoes
from voidwave.inversion.pictures import solid_of
from voidwave.inversion.plan import Outset
from voidwave.inversion.priors import OwnPrior
from voidwave.inversion.recipes import ALL_FOUR, recipe_for, warn_of_settings
from voidwave.inversion.reconstruct import Reconstruction, reconstruct
from voidwave.machine.workers import Workers
from voidwave.signals.material import Solid, slowest_speed
from voidwave.signals.samples import samples_in, samples_needed
from voidwave.solver.grid import Grid
from voidwave.solver.materials import Elastic
from voidwave.solver.survey import centre_frequency
from voidwave.store.measurements import Measurements
from voidwave.store.specimen import Domain
from voidwave.traces.own import OwnMisfit
from voidwave.traces.spectrum import WIDEST, Spectrum


@dataclass(frozen=True)
class Own:
    """What a user brings to an inversion. Pictures are as `Result.gamma` is."""

    start: np.ndarray | None = None
    misfit: OwnMisfit | None = None
    prior: OwnPrior | None = None
    is_finished: bool = False
    """Whether `start` is only to be assessed."""


def inverted(
    settings: Inversion,
    domain: Domain,
    data: Measurements,
    material: Solid,
    workers: Workers,
    runner: Runner,
    own: Own = Own(),
) -> Reconstruction | None:
    """Every rank takes part, and the first gets the result."""
    inspection, grid = inspection_on(domain.frame), domain.frame.grid
    default = inspection.recipe("elastic" if isinstance(material, Elastic) else "scalar")
    if settings.recipe == "default":
        data = without_own_echoes(data, grid.spacing)
    outset = outset_of(grid, material, data, workers.domain.size)
    warn_of_settings(settings, default, outset.sources)
    if data.baseline is not None:
        # The slightest drift outweighs the voids' echoes. And the surface is the baseline's own.
        settings = settings.model_copy(update={"fit": ALL_FOUR})
        default = replace(default, shifting=None)
    if isinstance(default.firing, Neighbours) and data.recorded.sum(axis=0).max() == 1:
        default = replace(default, firing=Shuffled())  # no sensor has heard two sources
    recipe = recipe_for(settings, default, outset.sources, outset.periods)
    if recipe.steps.amplitude == "stated" and not data.calibrated:  # they have a unit of their own
        recipe = replace(recipe, steps=replace(recipe.steps, amplitude="best"))
    recipe = replace(recipe, misfit=own.misfit)
    if prior := own.prior:
        recipe = recipe.with_paces(lambda pace: replace(pace, priors=(*pace.priors, prior)))
    searched = inspection.searched(grid, material, data)
    level_for = partial(level_of, domain, data, material, workers, searched, recipe)
    corrector = Corrector(domain, data.survey, runner.kept)
    budget = 0 if own.is_finished else settings.iterations[0]
    climb = Climb(recipe, outset, budget, level_for, corrector, runner)
    if own.start is not None:
        solid = solid_of(own.start, domain, cut_cells=recipe.cut_cells)
        climb = replace(climb, start=solid, cells=int(domain.inside[...].sum()))
    told: dict[str, Any] = {"recipe": settings.recipe, "budget": budget}
    if inspection.weighs_voids:
        samples = samples_in(data)
        needed = samples_needed(math.prod(grid.extent), outset.speed / outset.frequency, grid.ndim)
        samples.warn_if_fewer_than(needed, recorded=not data.calibrated)
        told |= {"independent_samples": samples.independent, "samples_needed": needed}
    shown = inspection.shown_source(outset.sources)
    result = reconstruct(climb, shown, weighs_voids=inspection.weighs_voids)
    if result is None:
        return None
    if own.is_finished:
        result = replace(result, given=own.start)
        told |= {"recipe": "own", "constants": None, "work": None, "updates": 0}
    return result.told(**told, **inspection.facts(domain.frame, material, data))


def outset_of(grid: Grid, material: Solid, data: Measurements, ranks: int = 1) -> Outset:
    survey, frequency = data.survey, centre_frequency(data.survey)
    lowest = data.band[0] if data.band else WIDEST[0] * frequency
    return Outset(
        grid,
        slowest_speed(material),
        frequency,
        survey.dt,
        survey.steps,
        survey.shots,
        len(survey.sensors),
        Spectrum.of_traces(data.traces, survey.dt, lowest),
        gate_opens=data.gate[0],
        ranks=ranks,
    )
