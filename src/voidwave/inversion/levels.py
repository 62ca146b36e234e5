"""The grids that an inversion works on: the user's, and before it perhaps a coarser one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_fill_holes, maximum_filter, minimum_filter

from voidwave.inversion.recipe import Recipe
from voidwave.inversion.surface import Surface
from voidwave.machine.workers import Workers
from voidwave.optimize.loop import Progress
from voidwave.scan.masks import block_mean
from voidwave.signals.material import Solid, slowest_speed
from voidwave.solver.arrays import Array, moved, namespace, slabs, to_host
from voidwave.solver.grid import Grid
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

COARSE_CELLS_PER_WAVELENGTH = 12
COARSE_CELLS = 8
"""The least that a coarser grid keeps of each."""
RIPPLE = 0.6
"""Away from the wide voids, what has this much solid starts on the finer grid as exactly solid."""
SUSPECT = 0.75
"""What a thin void starts with: solid, but free to become void again."""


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

    def gamma(self, progress: Progress) -> Gamma:
        if self.surface is None:
            return Gamma(progress.arrays["solid"], self.outline)
        gains = (self.surface.cells, self.surface.added(progress.small["surface"]))
        return Gamma(progress.arrays["solid"], self.outline, gains)

    @cached_property
    def sound_traces(self) -> np.ndarray:
        return self.simulated(self.sound)

    def in_own_terms(self, shots: np.ndarray, dt: float) -> np.ndarray:
        """Turn ``(..., sensor, step)`` in SI units into the solver's traces on this grid."""
        survey = self.problem.survey
        if survey.dt != dt:
            shots = resampled(shots, dt, np.arange(survey.steps) * survey.dt, survey.dt)
        return (shots.swapaxes(-1, -2) / self.problem.field_unit).astype(self.problem.dtype, "C")

    def corrected_to(self, finer: np.ndarray) -> "Level":
        """Return this level, with the sound part's traces made to be those of a `finer` grid."""
        level = replace(self, correction=finer - self.sound_traces)
        vars(level)["sound_traces"] = finer
        return level

    def corrected(self, strengths: np.ndarray, traces: Array) -> Array:
        """Return a shot's traces with the grid's correction, which is linear in the sources."""
        if self.correction is None:
            return traces
        mix = np.tensordot(strengths.astype(self.correction.dtype), self.correction, 1)
        return traces + beside(mix, traces)

    @property
    def sound(self) -> Gamma:
        """The specimen with no voids."""
        return Gamma(np.broadcast_to(self.problem.dtype.type(1), self.problem.shape), self.outline)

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
        wave, sources = Wave(self.faster(pressure), gamma), len(survey.sources)
        traces = np.zeros((sources, survey.steps, len(survey.sensors)), self.problem.dtype)
        for source in range(team.rank, sources, team.size):
            strengths = np.eye(1, sources, source)[0]
            traces[source] = self.corrected(strengths, to_host(record(wave, strengths)))
        return np.asarray(team.sum(traces))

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


def coarsening(shape: tuple[int, ...], cells_per_wavelength: float) -> int:
    """Return how many times coarser a grid would still carry the wave well."""
    factor = int(cells_per_wavelength / COARSE_CELLS_PER_WAVELENGTH)
    return max(1, min(factor, min(shape) // COARSE_CELLS))


def budgets_with_coarse_start(iterations: int) -> tuple[int, int]:
    """Return the gradients to spend on the coarser grid, and then on the user's.

    A grid twice as coarse costs a sixteenth. The sum is well within the budget, because more work
    on the fine grid adds little.
    """
    return 2 * iterations, max(1, iterations // 4)


def level_of(
    domain: Domain,
    data: Measurements,
    material: Solid,
    workers: Workers,
    searched: tuple[slice, ...] | None,
    recipe: Recipe,
) -> Level:
    """Return the problem on the recipe's grid. Only the box of cells `searched` is free in it."""
    fine, factor, cut_cells = domain.frame.grid, recipe.coarser, recipe.cut_cells
    grid = Grid(tuple(-(-count // factor) for count in fine.shape), fine.spacing * factor)
    if isinstance(material, Elastic):
        data = replace(data, survey=with_directions(data.survey, fine, domain.share))
    wavelength = slowest_speed(material) / centre_frequency(data.survey)
    data = _decimated(data, factor) if factor > 1 else data
    survey = data.survey
    planes = workers.planes(grid)
    shape = (planes.stop - planes.start, *grid.shape[1:])
    outline, free = np.empty(shape, np.uint8), np.empty(shape, bool)
    for slab in slabs(shape):
        source = slice((planes.start + slab.start) * factor, (planes.start + slab.stop) * factor)
        inside, held = (_coarser(mask[source], factor) for mask in (domain.inside, domain.held))
        free[slab] = (inside >= 0.5) & (held == 0)
        outline[slab] = (
            _coarser(domain.share[source], factor).round() if cut_cells else inside * FULL_CELL
        )
    for footprints in footprints_of(grid, survey):
        _, cells, _ = footprints.entries(planes)
        free[(cells[:, 0] - planes.start, *cells[:, 1:].T)] = False
    if searched:
        within = np.zeros(fine.shape, bool)
        within[searched] = True
        free &= _coarser(within, factor)[planes] > 0

    problem = workers.problem(grid, survey, material, outline)
    spare = workers.backend.free_bytes()
    needed = problem.field_bytes(summing=True) + 4 * outline.size
    if spare is not None and spare > 1.1 * needed:
        outline, free = (moved(mask, workers.backend.xp) for mask in (outline, free))
        problem = workers.problem(grid, survey, material, outline)
    rule = recipe.shifting
    surface = Surface(rule, problem, outline, fine, wavelength) if rule else None
    return Level(problem, data, workers, outline, free, surface)


def _decimated(data: Measurements, factor: int) -> Measurements:
    """Noise above what the longer steps can hold would fold into the band, so it is filtered."""
    dt = data.survey.dt
    times = np.arange(0, data.survey.steps, factor) * dt
    traces = [resampled(shot, dt, times, factor * dt).astype(shot.dtype) for shot in data.traces]
    wavelet = resampled(data.survey.wavelet, dt, times, factor * dt)
    return replace(
        data,
        survey=replace(data.survey, wavelet=wavelet, dt=factor * dt),
        traces=np.stack(traces),
        masked=None if data.masked is None else data.masked[..., ::factor],
    )


def _coarser(values: np.ndarray, factor: int) -> np.ndarray:
    return block_mean(np.pad(values, [(0, -count % factor) for count in values.shape]), factor)


def refined(solid: Array, coarse: Problem, level: Level) -> np.ndarray:
    """Return the result of the `coarse` problem on the level's finer grid.

    A void's wall is put where the coarse cells' shares say, and made one fine cell thick.
    A coarse grid's errors come back as thin voids, most of all along its rough side walls. So the
    finer grid must find a void again unless it is three coarse cells wide, clear of those walls.
    """
    problem, own = level.problem, to_host(solid)
    factor = round(coarse.grid.spacing / problem.grid.spacing)
    # The two grids' slabs may part up to one coarse plane apart.
    below, above = own[:1].copy(), own[-1:].copy()
    problem.team.shift(own[-1:], below, +1)
    problem.team.shift(own[:1], above, -1)
    wider, result = np.concatenate([below, own, above]), np.empty(problem.shape, problem.dtype)
    places = [(np.arange(count) + 0.5) / factor - 0.5 for count in problem.grid.shape]
    z = places[0][problem.slab.owned] - coarse.slab.owned.start + 1
    sideways = tuple(range(1, problem.grid.ndim))
    for slab in slabs(problem.shape):
        whole = to_host(level.outline[slab]) == FULL_CELL
        values, window = _between(wider, [z[slab], *places[1:]]), 4 * factor + 1
        inner = minimum_filter(whole, window, mode="constant", axes=sideways)
        filled = np.array([binary_fill_holes(plane) for plane in values < 0.5])  # of a shell
        cores = inner & minimum_filter(filled, 2 * factor + 1, axes=sideways)
        kept = maximum_filter(cores, window, axes=sideways)
        steep = np.clip(0.5 + factor * (values - 0.5), VOID, 1)
        start = np.where(kept, steep, np.where(values < RIPPLE, SUSPECT, 1))
        result[slab] = np.where(to_host(level.free[slab]), start, 1)
    return result


def _between(values: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
    """Interpolate linearly, at fractional indices along each axis."""
    for axis, place in enumerate(places):
        low = np.floor(place).astype(int)
        share = (place - low).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1 - axis))
        below, above = (values.take(at, axis, mode="clip") for at in (low, low + 1))
        values = below + share * (above - below)
    return values
