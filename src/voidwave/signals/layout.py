"""The survey that the settings describe, laid out on the specimen's solid."""

import logging
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy import ndimage

from voidwave.config.model import Settings
from voidwave.config.signals import Transducers
from voidwave.errors import InputError
from voidwave.findings import unheard
from voidwave.scan.flaws import Flaw
from voidwave.scan.surface import FACES, seats
from voidwave.signals.placing import (
    flat_on_faces,
    in_a_void,
    onto_finer_solid,
    onto_solid,
    table_of,
)
from voidwave.signals.samples import Samples, distinct_pairs, samples_needed
from voidwave.solver.grid import Grid
from voidwave.solver.normals import with_directions
from voidwave.solver.survey import Survey, sine_burst
from voidwave.store.specimen import Domain, Truth

log = logging.getLogger(__name__)

KINDS = ("source", "sensor")
USUAL_SIZE = 0.25
"""Of an elastic transducer, in shear wavelengths: beside a point force no grid is right."""
TO_SPARE = 2
"""The default duration gives so many times the samples that a part needs."""
LONGEST = 60
"""Periods that it grows to. The grid puts later echoes out of phase."""
LASTS = 0.5
"""Periods for each unit of Q, by when a wave has a fifth of its amplitude left."""


def step_count(settings: Settings, grid: Grid, quality: float | None = None) -> int:
    """Return the steps of a recording, for settings narrowed to one substructure.

    By default it lasts until the signals can tell enough, or a solid's `quality` has damped them.
    """
    shortest = fewest_steps(settings, grid)
    if settings.acquisition.duration:
        return shortest
    needed = samples_needed(math.prod(grid.extent), settings.wavelength)
    wanted = samples_of(settings, shortest).seconds_for(TO_SPARE * needed)
    longest = min(LONGEST, LASTS * (quality or math.inf)) / settings.frequency
    return max(shortest, math.ceil(min(wanted, longest) / settings.time_step))


def fewest_steps(settings: Settings, grid: Grid) -> int:
    """Return those of the given duration, or else of the time that echoes need to come back."""
    height, *widths = grid.extent
    crossings = max(4 * height, 1.4 * max(widths)) / settings.slowest_speed
    burst = settings.acquisition.cycles / settings.frequency
    (duration,) = settings.acquisition.duration or (max(crossings, 2 * burst),)
    return math.ceil(duration / settings.time_step - 1e-6)


def samples_of(
    settings: Settings, steps: int, recording: tuple[np.ndarray, np.ndarray] | None = None
) -> Samples:
    """Return what so many steps hold, of the settings' sources and sensors or a `recording`'s."""
    acquisition, dt = settings.acquisition, settings.time_step
    pairs = distinct_pairs(*(recording or nominal_places(settings)))
    length = math.ceil(4 * acquisition.cycles / settings.frequency / dt)
    wavelet = sine_burst(settings.frequency, acquisition.cycles, dt, length)
    return Samples.of_pulse(pairs, steps * dt, wavelet, dt)


def nominal_places(settings: Settings) -> list[np.ndarray]:
    """Return three numbers for each source and each sensor, equal where two are in one place."""
    if count := settings.layout.transducers:
        return [np.arange(3 * count).reshape(count, 3)] * 2
    places = []
    for kind in KINDS:
        group = getattr(settings.acquisition, f"{kind}s")
        rows = (np.linspace(-group.span, group.span, n) * (n > 1) for n in group.grid)
        faces = [list(FACES).index(face) for face in group.faces]
        grid = np.stack(np.meshgrid(faces, *rows), axis=-1).reshape(-1, 3).round(9)
        with unheard():
            places.append(table_of(group, kind).positions if group.path else grid)
    return places


def seated(settings: Settings, paths: Mapping[str, Path]) -> Settings:
    """Return the settings with the table of the seats that were chosen, if any were."""
    if not settings.chooses_seats:
        return settings
    return settings.changed(
        {f"acquisition.{kind}s.path": str(paths["transducers"]) for kind in KINDS}
    )


def lay_out(
    settings: Settings, domain: Domain, truth: Truth | None = None
) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the sources, the sensors, and a sentence on how they came out.

    With a `truth`, each is on its solid too.
    """
    sources, of_sources = _positions(settings, domain, truth, "source")
    sensors, of_sensors = _positions(settings, domain, truth, "sensor")
    return sources, sensors, f"{of_sources}; {of_sensors}"


def survey_of(
    settings: Settings, domain: Domain, sources: np.ndarray, sensors: np.ndarray, steps: int
) -> Survey:
    """Give the transducers their sizes and directions, and the nominal pulse."""
    grid, acquisition, options = domain.frame.grid, settings.acquisition, {}
    for kind, positions in (("source", sources), ("sensor", sensors)):
        group = getattr(acquisition, f"{kind}s")
        faces = tuple(FACES) if group.path or settings.chooses_seats else group.faces
        if size := _size(settings, group):
            options[f"{kind}_sizes"] = size * flat_on_faces(positions, domain, faces)
        if group.direction:
            directions = np.tile(group.direction.zyx, (len(positions), 1))
            options[f"{kind}_directions"] = domain.frame.along_axes(directions)
    dt = settings.time_step
    wavelet = sine_burst(settings.frequency, acquisition.cycles, dt, steps)
    survey = Survey(sources, sensors, wavelet, dt, **options)
    return with_directions(survey, grid, domain.share) if settings.elastic else survey


def _size(settings: Settings, group: Transducers) -> float:
    return group.size or USUAL_SIZE * settings.wavelength * settings.elastic


def _positions(
    settings: Settings, domain: Domain, truth: Truth | None, kind: str
) -> tuple[np.ndarray, str]:
    group = getattr(settings.acquisition, f"{kind}s")
    if group.path:
        given, label = table_of(group, kind).positions, f"{group.path}: {kind}"
        positions = onto_solid(given, domain, label, sized=bool(_size(settings, group)))
        positions, firm = _on_simulated_solid(positions, domain, truth)
        for index in np.flatnonzero(~firm)[:1]:
            raise in_a_void(label, index, given[index])
        return positions, f"{len(positions)} {kind}(s) from {group.path}"
    places, moves = zip(*(_on_face(group, face, domain) for face in group.faces), strict=True)
    positions, kept = _on_simulated_solid(np.concatenate(places), domain, truth)
    # Through a thin wall, or around an edge, two faces may choose the same cell.
    kept &= np.isin(np.arange(len(kept)), np.unique(positions, axis=0, return_index=True)[1])
    wanted = len(group.faces) * math.prod(group.grid)
    moved = int(np.concatenate(moves)[kept].sum())
    if not kept.any():
        raise InputError(
            f"the specimen has no solid to carry a {kind} on its {' or '.join(group.faces)} face. "
            "Look at segmentation.png, and choose other faces or a scan.crop."
        )
    if kept.sum() < wanted:
        log.warning(
            "%d of %d %ss are left; the others would coincide or miss the solid. "
            "acquisition.%ss.faces, .grid and .span change the layout.",
            *(kept.sum(), wanted, kind, kind),
        )
    told = f"{kept.sum()}{f' of {wanted}' * bool(kept.sum() < wanted)} {kind}(s)"
    return positions[kept], told + f", {moved} moved to where there is room" * bool(moved)


def _on_face(group: Transducers, face: str, domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions that find room on a face, and which of them had to move."""
    grid, (normal, end) = domain.frame.grid, FACES[face]
    depths = seats(domain, face)
    rows = [
        cells * (0.5 + (np.linspace(-group.span, group.span, n) if n > 1 else np.zeros(1)))
        for cells, n in zip(depths.shape, group.grid[::-1], strict=True)
    ]
    spots = np.stack(np.meshgrid(*rows, indexing="ij"), axis=-1).reshape(-1, 2)
    lines = np.minimum(spots.astype(int), np.array(depths.shape) - 1)
    usable = ndimage.minimum_filter(depths >= 0, 3, mode="nearest")
    if usable.sum() < min(len(spots), (depths >= 0).sum() / 4):  # a thin rim
        usable = depths >= 0
    # On a wall of the grid any point will do. Elsewhere only a cell's centre is sure to be solid.
    flat = ndimage.minimum_filter(depths == 0, 3, mode="nearest")[tuple(lines.T)]
    first = np.zeros(len(spots), dtype=bool)
    first[np.unique(lines, axis=0, return_index=True)[1]] = True
    stays = flat | (usable[tuple(lines.T)] & first)
    pitch = min((row[1] - row[0] for row in rows if len(row) > 1), default=1.0)
    gap = 0.75 * min(pitch, math.sqrt(usable.sum() / len(spots)))
    lines, found = _spread(spots, lines, stays, usable, gap)

    inward = np.where(flat, 0.0, depths[tuple(lines.T)] + 0.5)
    along = grid.shape[normal] - inward if end else inward
    cells = np.insert(np.where(flat[:, None], spots, lines + 0.5), normal, along, axis=1)
    return cells[found] * grid.spacing, ~stays[found]


def _spread(
    spots: np.ndarray, lines: np.ndarray, stays: np.ndarray, usable: np.ndarray, gap: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give each spot that cannot stay the nearest usable line that is `gap` cells from all others.

    Returns the lines, and which spots have one.
    """
    lines, found = lines.copy(), stays.copy()
    if stays.all() or not usable.any():
        return lines, found
    taken = np.zeros_like(usable)
    taken[tuple(lines[stays].T)] = True
    clear = ndimage.distance_transform_edt(~taken) >= max(gap, 1) if taken.any() else True
    free = np.argwhere(usable & clear)
    away = ndimage.distance_transform_edt(~usable)[tuple(lines.T)]
    for index in np.flatnonzero(~stays)[np.argsort(away[~stays], kind="stable")]:
        if not len(free):
            break
        lines[index] = free[np.square(free + 0.5 - spots[index]).sum(axis=1).argmin()]
        found[index] = True
        free = free[np.square(free - lines[index]).sum(axis=1) >= max(gap, 1) ** 2]
    return lines, found


def _on_simulated_solid(
    positions: np.ndarray, domain: Domain, truth: Truth | None
) -> tuple[np.ndarray, np.ndarray]:
    """Move what is on solid in the inversion's grid only: by a cell, or off a random flaw.

    Returns the positions, and which of them are now on solid in both.
    """
    if truth is None:
        return positions, np.ones(len(positions), bool)
    grid = truth.grid(domain.frame.grid)
    gamma, scale = truth.simulated(slice(0, grid.shape[0]))[0], truth.refinement

    def is_inside(cell: np.ndarray) -> bool:
        within = np.clip((cell - truth.margin) // scale, 0, np.array(domain.inside.shape) - 1)
        return bool(domain.inside[tuple(within)])

    shift = truth.margin * grid.spacing
    moved, firm = onto_finer_solid(positions + shift, grid, gamma, scale, is_inside)
    # A random flaw may lie right under a transducer, and must not end a campaign.
    for flaw in (Flaw.of(each) for each in truth.flaws if each["name"].startswith("random")):
        over = ~firm & (flaw.distance(positions + domain.frame.origin) < scale * grid.spacing)
        if over.any():
            reach = scale + flaw.radius / grid.spacing
            moved[over], firm[over] = onto_finer_solid(moved[over], grid, gamma, reach, is_inside)
    return np.clip(moved - shift, 0, domain.frame.grid.extent) if shift else moved, firm
