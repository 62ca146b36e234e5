"""The standard error of a void's volume, foretold from the outline, the layout and the noise.

It is found as `sensitivity.py` finds it after an inversion, with the same weights on the traces.
But what is left unexplained is made up: the noise, and the error that a corrected grid keeps. A few
shots of sources that fire together serve, since the errors of different pairs add up in power.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from voidwave.findings import unheard
from voidwave.inversion.correction import Corrector
from voidwave.inversion.descent import Descent
from voidwave.inversion.levels import Level, level_of
from voidwave.inversion.pairs import without_own_echoes
from voidwave.inversion.plan import A_LITTLE_FINER, Phase
from voidwave.inversion.recipe import Recipe
from voidwave.inversion.recipes import BY_PHYSICS, with_one_amplitude
from voidwave.inversion.sensitivity import filled_in, standard_errors, white_noise
from voidwave.inversion.spread import block_edge, finest_detail, spread_of
from voidwave.machine.workers import Workers
from voidwave.optimize.loop import Progress
from voidwave.scan.embedding import FINER
from voidwave.signals.laboratory import with_loss
from voidwave.signals.material import Solid
from voidwave.signals.samples import samples_in, samples_needed
from voidwave.solver.arrays import slabs, to_host
from voidwave.solver.materials import Elastic
from voidwave.solver.survey import centre_frequency
from voidwave.solver.wave import Wave
from voidwave.store.measurements import Measurements
from voidwave.store.specimen import Domain
from voidwave.traces.instrument import Instrument
from voidwave.traces.misfit import Probe
from voidwave.traces.steps import Situation

LEFT_BY_CORRECTION = FINER**-2 / (1 - A_LITTLE_FINER**-2)
"""Of what a slightly finer grid changes. A grid's error goes with the square of its spacing."""
LEFT_BY_FIT = 2 / 3
"""Of that. The fitted instrument and the surface's shift take up about half of its power."""
ALL_ROUND = 2 / 3
"""Of the wavenumber's square: the detail along any direction where waves come from all sides. Where
they come from one side only, a void is smeared across them, and its evidence is shared out."""
LEAST_NOISE = 1e-3
"""Of the traces' RMS. With none at all, a place that no wave reaches would have no error."""
MOST_PERIODS = 200
"""Of a record, from where its gate opens. The grid has put any later echo out of phase."""
TOGETHER, USUAL_SHOTS = 4, 4
"""The sources in a shot, unless that takes more shots than the second. Those that fire together
interfere, which makes the map vary by chance."""
MOST_HEARD = 2 / 3
"""Of the recorded pairs: the fewest that the shots must stand for."""


@dataclass(frozen=True)
class Conditions:
    noise: float
    """As a share of the traces' RMS. That of a baseline is in it."""
    quality: float | None


@dataclass(frozen=True)
class Foretold:
    """Lengths are in cells."""

    standard_error: np.ndarray
    """Of a void's volume, in each block of cells."""
    edge: int
    """Of a block."""
    wavelength: float
    fewest_cells: int
    """Of a void that is listed."""
    free: np.ndarray
    """The cells in which voids are looked for. Only the first rank has them."""
    shortage: float = 1.0
    """How many times too few independent samples the signals hold, if they hold too few."""


@dataclass(frozen=True)
class _InGroups:
    groups: int

    def strengths(
        self, shot: int, seed: int, places: np.ndarray, recorded: np.ndarray
    ) -> np.ndarray:
        firing, strengths = np.arange(shot, len(places), self.groups), np.zeros(len(places))
        # A free body's drift is the same from every source. It too must add up in power.
        alike = round((len(firing) + math.sqrt(len(firing))) / 2)
        strengths[firing] = np.where(
            np.random.default_rng(shot).permutation(len(firing)) < alike, 1, -1
        )
        return strengths

    def heard(self, recorded: np.ndarray) -> list[np.ndarray]:
        """Return for each shot the pairs whose sensor heard all the sources that fire."""
        own = (recorded[shot :: self.groups] for shot in range(self.groups))
        return [each[:, each.all(axis=0)] for each in own]


class _InLossySolid(Descent):
    quality: float | None = None

    def instrument(self, progress: Progress) -> Instrument:
        medium = np.array([1.0, 1 / (self.quality or math.inf)])
        return replace(super().instrument(progress), medium=medium)


def conditions_of(
    domain: Domain, data: Measurements, material: Solid, workers: Workers
) -> Conditions:
    """Return a recording's noise, and the loss that suits the sound part."""
    recipe = replace(_recipe(material), shifting=None)
    descent = Descent(recipe, _level(domain, data, material, workers, recipe))
    assert descent.calibrator, "the default recipe can fit the instrument"
    observed, loss = descent.observed, descent.calibrator.of_sound_part().medium[1]
    in_band = np.median(np.square(observed.model.band.sampling).sum(axis=1))
    traces = descent.level.data.traces
    power = sum(
        float(np.square(shot / observed.unit, dtype=float).mean(axis=1).sum()) for shot in traces
    )
    noise, loss = (workers.team.gather(float(each))[0] for each in (observed.noise.sum(), loss))
    return Conditions(math.sqrt(noise / in_band / power), 1 / loss if loss > 1e-4 else None)


def rehearsed(
    domain: Domain, data: Measurements, material: Solid, workers: Workers, conditions: Conditions
) -> Foretold:
    """Of the `data`, the traces are not read. Every rank takes part."""
    recipe = with_one_amplitude(_recipe(material))
    level = _level(domain, data, material, workers, recipe)
    firing = _firing(level.data.recorded)
    recipe = replace(
        recipe, firing=firing, steps=replace(recipe.steps, shaping=(), amplitude="stated")
    )
    survey, numbers = level.data.survey, range(firing.groups)
    strengths = np.array([firing.strengths(n, 0, survey.sources, data.recorded) for n in numbers])
    sound, errors = _shots(domain, level, strengths, conditions)
    if np.array_equal(data.recorded, level.data.recorded) or not data.calibrated:
        counted = np.array([data.recorded[each != 0].all(axis=0) for each in strengths])
    else:  # a simulation's noise goes by all its traces, also those that are left out
        counted = np.ones(sound.shape[:2], bool)
    deviation = math.hypot(conditions.noise, LEAST_NOISE) * np.sqrt(
        np.square(sound[counted]).mean()
    )
    # The weights go by the signals. From so few shots they would follow their noise, and hide it.
    noise, other = deviation * np.random.default_rng(1).standard_normal((2, *sound.shape))

    # Shared out among the sources like this, the traces give those shots again.
    traces = np.tensordot(np.linalg.pinv(strengths), sound + other, 1).astype(np.float32)
    traces[~level.data.recorded] = 0
    descent = _InLossySolid(
        recipe, replace(level, data=replace(level.data, traces=traces, baseline=None))
    )
    descent.quality, progress = conditions.quality, Progress({"solid": level.sound.solid})
    observed, free = descent.observed, to_host(level.free)

    def left(shot: int) -> Probe:
        at = Situation(observed, strengths[shot], descent.instrument(progress))
        in_band = observed.axis.of_measured.applied((errors + noise)[shot].T / observed.unit)
        return lambda _: recipe.steps.weights(at) * in_band

    of_left = spread_of(to_host(descent.gradient(progress, numbers, left).gradient), free, level)
    speckle = to_host(descent.gradient(progress, numbers, white_noise).gradient) * free
    of_noise, wavelength = spread_of(speckle, free, level), level.problem.cells_per_wavelength
    sharpness = finest_detail(speckle, level) / (ALL_ROUND * (2 * np.pi / wavelength) ** 2)
    energy = descent.energy_of(list(strengths))
    # Sources that fire one by one are each heard with noise of their own.
    share = (
        sum(each.shape[1] for each in firing.heard(level.data.recorded)) / level.data.recorded.sum()
    )
    error = standard_errors(of_left, of_noise, energy, level)
    error = filled_in(error / np.clip(sharpness, 1e-3, 1), free, level)
    pieces = workers.domain.funnel(free[slab] for slab in slabs(free.shape))
    needed = samples_needed(math.prod(domain.frame.grid.shape), wavelength)
    return Foretold(
        error * math.sqrt(share),
        block_edge(level),
        wavelength,
        math.ceil((recipe.finest * wavelength) ** 3),
        np.concatenate([free[:0], *pieces]),
        max(1, needed / max(1, samples_in(level.data).independent)),
    )


def _recipe(material: Solid) -> Recipe:
    return BY_PHYSICS["elastic" if isinstance(material, Elastic) else "scalar"]


def _level(
    domain: Domain, data: Measurements, material: Solid, workers: Workers, recipe: Recipe
) -> Level:
    survey = data.survey
    seconds = data.gate[0] + MOST_PERIODS / centre_frequency(survey)
    phase = Phase(1, None, min(survey.steps, math.ceil(seconds / survey.dt)), "voids", 1)
    with unheard():  # the inversion says it
        data = without_own_echoes(data, domain.frame.grid.spacing)
    return level_of(domain, data, material, workers, None, recipe, phase)


def _firing(recorded: np.ndarray) -> _InGroups:
    """Return as few shots as serve. A sensor can be used only if it heard all the sources of
    one."""
    groups = min(math.ceil(len(recorded) / TOGETHER), USUAL_SHOTS)
    while (
        sum(each.size for each in _InGroups(groups).heard(recorded)) < MOST_HEARD * recorded.sum()
    ):
        groups = min(2 * groups, len(recorded))
    return _InGroups(groups)


def _shots(
    domain: Domain, level: Level, strengths: np.ndarray, conditions: Conditions
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``(shot, sensor, step)`` of the sound part, and the error that is left in them."""
    survey, wave = level.data.survey, Wave(level.problem, level.sound)
    unit = np.float64(level.problem.field_unit)
    sound = np.stack([level.shot(wave, each).T * unit for each in strengths])
    del wave  # the finer grid needs its memory
    finer = Corrector(domain, survey, lambda _, compute: compute()).a_little_finer(level)
    others = np.stack([finer.shot(each) for each in strengths]) if finer else sound
    shots = np.stack([sound, LEFT_BY_FIT * LEFT_BY_CORRECTION * (others - sound)])
    if conditions.quality:
        flat = shots.reshape(-1, survey.steps)
        flat[...] = with_loss(flat, survey.dt, centre_frequency(survey), conditions.quality)
    return shots[0], shots[1]
