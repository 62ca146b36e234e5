"""The inverse problem of one phase: its grid, its free cells, and its part of the signals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from voidwave.inversion.plan import Phase
from voidwave.inversion.recipe import Recipe
from voidwave.inversion.surface import Surface, even_layer
from voidwave.machine.workers import Workers
from voidwave.optimize.loop import Progress
from voidwave.scan.masks import block_mean
from voidwave.signals.material import Solid, slowest_speed
from voidwave.solver.arrays import Array, moved, namespace, slabs, to_host
from voidwave.solver.materials import VOID, Elastic
from voidwave.solver.normals import with_directions
from voidwave.solver.problem import Problem
from voidwave.solver.shots import record
from voidwave.solver.survey import centre_frequency
from voidwave.solver.transducers import footprints_of
from voidwave.solver.wave import Wave
from voidwave.store.measurements import Measurements
from voidwave.store.specimen import FULL_CELL, Domain
from voidwave.traces.conditioning import resampled
from voidwave.traces.linear import beside
from voidwave.traces.lowpass import RINGS_FOR, low_passed
from voidwave.traces.spectrum import WIDEST


@dataclass(frozen=True)
class Gamma:
    """The solid's share of whole cells, computed a slab at a time."""

    solid: Array
    outline: Array
    gains: tuple[np.ndarray, np.ndarray] | None = None
    """The flat indices of some cells, ascending, and the share that each gains on the outline's."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.solid.shape)

    def __getitem__(self, slab: slice) -> Array:
        solid = self.solid[slab]
        xp = namespace(solid)
        share = moved(self.outline[slab], xp).astype(solid.dtype) / FULL_CELL
        if self.gains:
            cells, gains = self.gains
            first = slab.start * math.prod(self.shape[1:])
            own = slice(*np.searchsorted(cells, (first, first + share.size)))
            share.reshape(-1)[moved(cells[own] - first, xp)] += beside(gains[own], share)
        return xp.maximum(solid * share, VOID)


@dataclass(frozen=True)
class Level:
    """The inverse problem on one grid. Its arrays are this rank's planes."""

    phase: Phase
    problem: Problem
    data: Measurements
    workers: Workers
    outline: Array
    """How much of each cell is within the specimen, where FULL_CELL is all."""
    free: Array
    """The cells that may become void."""
    surface: Surface | None = None
    """If it may move."""
    correction: np.ndarray | None = None
    """``(source, step, sensor)``: what is added to each source's simulated traces."""
    known_sound: np.ndarray | None = None
    """The sound part's traces with that correction, if they are at hand."""
    layer: float = 0.0
    """Cells by which a surface that may not move lies outside the outline."""

    def gamma(self, progress: Progress) -> Gamma:
        if self.surface is None:
            return replace(self.sound, solid=progress.arrays["solid"])
        gains = (self.surface.cells, self.surface.added(progress.small["surface"]))
        return Gamma(progress.arrays["solid"], self.outline, gains)

    @cached_property
    def sound_traces(self) -> np.ndarray:
        return self.simulated(self.sound) if self.known_sound is None else self.known_sound

    def in_own_terms(self, shots: np.ndarray, dt: float) -> np.ndarray:
        """Turn ``(..., sensor, step)`` in SI units into the solver's traces on this grid."""
        shots = _in_phase(shots, dt, self.phase).swapaxes(-1, -2)
        return (shots / self.problem.field_unit).astype(self.problem.dtype, "C")

    def corrected_to(self, finer: np.ndarray) -> "Level":
        """Return this level, with the sound part's traces made to be those of a `finer` grid."""
        return replace(self, correction=finer - self.sound_traces, known_sound=finer)

    def corrected(self, strengths: np.ndarray, traces: Array) -> Array:
        """Return a shot's traces with the grid's correction, which is linear in the sources."""
        if self.correction is None:
            return traces
        mix = np.tensordot(strengths.astype(self.correction.dtype), self.correction, 1)
        return traces + beside(mix, traces)

    @cached_property
    def sound(self) -> Gamma:
        """The specimen with no voids."""
        solid = np.broadcast_to(self.problem.dtype.type(1), self.problem.shape)
        gains = even_layer(self.problem, self.outline, self.layer) if self.layer else None
        return Gamma(solid, self.outline, gains)

    def faster(self, pressure: float) -> Problem:
        """Return the problem with a factor on an elastic solid's pressure speed."""
        material = self.problem.material
        if pressure == 1 or not isinstance(material, Elastic):
            return self.problem
        faster = replace(material, wave_speed=pressure * material.wave_speed)
        return self.problem.with_material(faster)

    def simulated(self, gamma: Gamma, pressure: float = 1.0) -> np.ndarray:
        """Fire each source alone, and return ``(source, step, sensor)`` in the solver's units."""
        team, survey = self.workers.shots, self.problem.survey
        wave, sources = Wave(self.faster(pressure), gamma), survey.shots
        traces = np.zeros((sources, survey.steps, len(survey.sensors)), self.problem.dtype)
        for source in range(team.rank, sources, team.size):
            traces[source] = self.shot(wave, np.eye(1, sources, source)[0])
        return np.asarray(team.sum(traces))

    def shot(self, wave: Wave, strengths: np.ndarray) -> np.ndarray:
        """Fire sources together, and return ``(step, sensor)`` with the correction."""
        return np.asarray(self.corrected(strengths, to_host(record(wave, strengths))))

    def move_to_device(self, arrays: dict[str, Array], names: Sequence[str]) -> None:
        """Move to the device as many of the named arrays as fit beside the solver's fields."""
        problem = self.problem
        spare = problem.backend.free_bytes()
        if spare is None:
            return
        spare -= problem.field_bytes(summing=True)
        spare -= 16 * arrays[names[0]][next(slabs(problem.shape))].nbytes
        spare -= 4 * problem.survey.steps * len(problem.survey.sensors) * problem.dtype.itemsize
        for name in names:
            spare -= arrays[name].nbytes
            if spare >= 0:
                arrays[name] = moved(arrays[name], problem.backend.xp)


def level_of(
    domain: Domain,
    data: Measurements,
    material: Solid,
    workers: Workers,
    searched: tuple[slice, ...] | None,
    recipe: Recipe,
    phase: Phase,
) -> Level:
    """Return the problem on the phase's grid. Only the box of cells `searched` is free in it."""
    fine, factor, cut_cells = domain.frame.grid, phase.coarser, recipe.cut_cells
    grid = phase.grid(fine)
    if isinstance(material, Elastic):
        data = replace(data, survey=with_directions(data.survey, fine, domain.share))
    wavelength = slowest_speed(material) / centre_frequency(data.survey)
    data = narrowed(data, phase)
    survey = data.survey
    planes = workers.planes(grid)
    shape = (planes.stop - planes.start, *grid.shape[1:])
    outline, free = np.empty(shape, np.uint8), np.empty(shape, bool)
    for slab in slabs(shape):
        source = slice((planes.start + slab.start) * factor, (planes.start + slab.stop) * factor)
        inside, held = (coarsened(mask[source], factor) for mask in (domain.inside, domain.held))
        free[slab] = (inside >= 0.5) & (held == 0)
        outline[slab] = (
            coarsened(domain.share[source], factor).round() if cut_cells else inside * FULL_CELL
        )
    for footprints in footprints_of(grid, survey):
        _, cells, _ = footprints.entries(planes)
        free[(cells[:, 0] - planes.start, *cells[:, 1:].T)] = False
    if searched:
        within = np.zeros(fine.shape, bool)
        within[searched] = True
        free &= coarsened(within, factor)[planes] > 0

    problem = workers.problem(grid, survey, material, outline)
    spare = workers.backend.free_bytes()
    needed = problem.field_bytes(summing=True) + 4 * outline.size
    if spare is not None and spare > 1.1 * needed:
        outline, free = (moved(mask, workers.backend.xp) for mask in (outline, free))
        problem = workers.problem(grid, survey, material, outline)
    rule = recipe.shifting
    surface = Surface(rule, problem, outline, fine, wavelength) if rule else None
    return Level(phase, problem, data, workers, outline, free, surface)


def narrowed(data: Measurements, phase: Phase) -> Measurements:
    """Return the signals in a phase's band, and at its steps."""
    dt, wavelet, masked = data.survey.dt, data.survey.wavelet, data.masked
    if (phase.coarser, phase.cutoff, phase.steps) == (1, None, len(wavelet)):
        return data
    survey = replace(data.survey, wavelet=_in_phase(wavelet, dt, phase), dt=phase.coarser * dt)
    band, (start, end) = data.band, data.gate
    if phase.cutoff:  # the filter carries each sample that is not to be used on for a while
        rings = RINGS_FOR / phase.cutoff
        start += rings * (start > 0)
        if masked is not None:
            half = math.ceil(rings / dt / 2)
            masked = maximum_filter1d(masked, 2 * half + 1, mode="constant", origin=half)
        band = band and (band[0], min(band[1], WIDEST[1] * centre_frequency(survey)))

    def within(shots: np.ndarray) -> np.ndarray:
        return np.stack([_in_phase(shot, dt, phase).astype(shot.dtype) for shot in shots])

    return replace(
        data,
        survey=survey,
        traces=within(data.traces),
        baseline=None if data.baseline is None else within(data.baseline),
        masked=None if masked is None else masked[..., : phase.steps : phase.coarser],
        band=band,
        gate=(start, end),
    )


def _in_phase(signals: np.ndarray, dt: float, phase: Phase) -> np.ndarray:
    if phase.cutoff:
        signals = low_passed(signals, dt, phase.cutoff)
    if phase.coarser == 1:
        return signals[..., : phase.steps]
    # Noise above what the longer steps can hold would fold into the band, so this filters too.
    return resampled(signals, dt, np.arange(0, phase.steps, phase.coarser) * dt, phase.coarser * dt)


def coarsened(values: np.ndarray, factor: int) -> np.ndarray:
    return block_mean(np.pad(values, [(0, -count % factor) for count in values.shape]), factor)
