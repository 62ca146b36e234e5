"""The survey that the settings describe, laid out on the specimen's solid."""

import logging
import math

import numpy as np
from scipy import ndimage

from voidwave.config.model import Settings, Transducers
from voidwave.config.positions import read_positions
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.scan.embedding import FACES
from voidwave.scan.readers import located
from voidwave.solver.arrays import slabs
from voidwave.solver.grid import Grid
from voidwave.solver.survey import Survey, sine_burst
from voidwave.solver.transducers import Footprints
from voidwave.store.specimen import Domain

log = logging.getLogger(__name__)

NEAR = 2
"""A given position may lie this many cells off the specimen, whose surface the grid roughens."""


def step_count(settings: Settings, grid: Grid) -> int:
    """Return the steps of a recording, for settings narrowed to one substructure."""
    height, *widths = grid.extent
    crossings = max(4 * height, 1.4 * max(widths)) / settings.material.wave_speed
    burst = settings.acquisition.cycles / settings.frequency
    (duration,) = settings.acquisition.duration or (max(crossings, 2 * burst),)
    return math.ceil(duration / settings.time_step - 1e-6)


def transducer_count(group: Transducers) -> int:
    if group.path:
        return len(read_positions(located(group.path)))
    return len(group.faces) * group.grid[0] * group.grid[1]


def lay_out(settings: Settings, domain: Domain) -> Survey:
    acquisition = settings.acquisition
    sources = _positions(acquisition.sources, domain, "source")
    sensors = _positions(acquisition.sensors, domain, "sensor")
    steps = step_count(settings, domain.frame.grid)
    wavelet = sine_burst(settings.frequency, acquisition.cycles, settings.time_step, steps)
    return Survey(sources, sensors, wavelet, settings.time_step)


def _positions(group: Transducers, domain: Domain, kind: str) -> np.ndarray:
    if group.path:
        return onto_solid(read_positions(located(group.path)), domain, f"{group.path}: {kind}")
    positions = np.concatenate([_on_face(group, face, domain, kind) for face in group.faces])
    if kind == "sensor":  # several may have been moved to one place
        positions = positions[np.sort(np.unique(positions, axis=0, return_index=True)[1])]
    return positions


def _on_face(group: Transducers, face: str, domain: Domain, kind: str) -> np.ndarray:
    grid, (normal, end) = domain.frame.grid, FACES[face]
    across = [axis for axis in range(3) if axis != normal]
    depth = _surface(domain, normal, end)
    usable = ndimage.minimum_filter(depth >= 0, 3, mode="nearest")
    usable = usable if usable.any() else depth >= 0
    if not usable.any():
        raise InputError(
            f"the {face} face of the specimen has no solid to carry a {kind}. Look at "
            "segmentation.png, and choose other faces or a scan.crop."
        )
    rows = [
        grid.shape[axis]
        * (0.5 + (np.linspace(-group.span, group.span, n) if n > 1 else np.zeros(1)))
        for axis, n in zip(across, group.grid[::-1], strict=True)
    ]
    spots = np.stack(np.meshgrid(*rows, indexing="ij"), axis=-1).reshape(-1, 2)
    cells = np.minimum(spots.astype(int), np.array(depth.shape) - 1)
    nearest = ndimage.distance_transform_edt(~usable, return_distances=False, return_indices=True)
    chosen = nearest[:, cells[:, 0], cells[:, 1]].T
    moved = (chosen != cells).any(axis=1)
    if moved.any():
        log.info("%d %s(s) on the %s face were moved onto solid", moved.sum(), kind, face)
    below = depth[chosen[:, 0], chosen[:, 1]]
    # On a curved wall only the first cell is sure to be solid.
    spots = np.where((moved | (below > 0))[:, None], chosen + 0.5, spots)
    inward = np.where(below > 0, below + 0.5, 0.0)
    along = grid.shape[normal] - inward if end else inward
    return np.asarray(np.insert(spots, normal, along, axis=1) * grid.spacing)


def _surface(domain: Domain, normal: int, end: int) -> np.ndarray:
    """Return the cells between a side of the grid and the specimen; -1 where it is not met."""
    if normal == 0:
        return np.where(domain.inside[end], 0, -1)
    pieces = []
    for slab in slabs(domain.inside.shape):
        inside = np.flip(domain.inside[slab], normal) if end else domain.inside[slab]
        pieces.append(np.where(inside.any(axis=normal), inside.argmax(axis=normal), -1))
    return np.concatenate(pieces)


def onto_solid(given: np.ndarray, domain: Domain, label: str) -> np.ndarray:
    """Return positions, given in the scan's (z, y, x), on the grid and on the specimen."""
    frame = domain.frame
    grid, wanted = frame.grid, frame.from_scan(given)
    positions = np.clip(wanted, 0, grid.extent)
    footprints = Footprints.on(grid, positions, label)
    touching = np.zeros(len(positions), dtype=bool)
    for slab in slabs(grid.shape):
        owners, cells, weights = footprints.entries(slab)
        if len(owners):
            solid = domain.inside[slab][tuple((cells - (slab.start, 0, 0)).T)]
            touching[owners[solid & (weights > 0.1)]] = True
    off = np.linalg.norm(positions - wanted, axis=1) > NEAR * grid.spacing
    for index in np.flatnonzero(off | ~touching):
        low = np.maximum((positions[index] / grid.spacing).astype(int) - NEAR, 0)
        near = np.argwhere(domain.inside[tuple(slice(at, at + 2 * NEAR + 1) for at in low)])
        if off[index] or not len(near):
            corners = frame.to_scan(np.array([(0, 0, 0), grid.extent])).T
            spans = ", ".join(
                f"{name} {show(a, 'm')} to {show(b, 'm')}"
                for name, (a, b) in zip("xyz", corners, strict=True)
            )
            at = ", ".join(
                f"{n} {show(v, 'm')}" for n, v in zip("xyz", given[index][::-1], strict=True)
            )
            raise InputError(
                f"{label} {index + 1} at {at} is not on the specimen, which spans {spans}. Check "
                "the unit, the order of the axes, and the substructures."
            )
        centres = (low + near + 0.5) * grid.spacing
        positions[index] = centres[np.linalg.norm(centres - wanted[index], axis=1).argmin()]
    return positions
