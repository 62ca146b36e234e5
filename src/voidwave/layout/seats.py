"""The seats that a transducer could have: where its face fits, and can be reached."""

import math
from collections.abc import Sequence

import numpy as np

from voidwave.config.layout import Layout, Zone
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.layout.skin import Skin, footprints, outward
from voidwave.scan.surface import FACES
from voidwave.store.specimen import FULL_CELL, Domain

MOST_GAP = 1 / 30
"""Of its size: the most that the couplant under a face has to fill."""
MOST_TILT = 25
"""Degrees from the side that it is placed from. The solver lays a face along the grid's axes, so a
steeper seat is offered only where there are too few others."""
MOST_TRIED = 8000
"""Places, over all sides."""


def clearance(size: float, cell: float) -> float:
    """Return the distance at which two square faces cannot meet, however they are turned."""
    return max(math.sqrt(2) * size, 2 * cell)


def seats_on(layout: Layout, size: float, skin: Skin, domain: Domain, wanted: int) -> np.ndarray:
    """Return up to `wanted` places that are clear of each other, each far from those before it."""
    faces: Sequence[str] = layout.faces or list(map(str, FACES))
    apart = clearance(size, domain.frame.grid.spacing)
    area = sum(math.prod(np.delete(skin.frame.grid.extent, FACES[face][0])) for face in faces)
    pitch = _round(max(size / 4, math.sqrt(area / MOST_TRIED)))
    found = (_from_side(face, size, pitch, skin) for face in faces)
    places, normals, cosines = map(np.concatenate, zip(*found, strict=True))
    usable = _on_grid(places, normals, domain)
    usable &= ~_reach_into(layout.avoid, footprints(places, normals, size, 2), skin.frame.axes)
    assert layout.transducers
    seats = _spread(places[usable & (cosines >= math.cos(math.radians(MOST_TILT)))], apart, wanted)
    if len(seats) < min(wanted, 3 * layout.transducers):
        seats = max(seats, _spread(places[usable], apart, wanted), key=len)
    if len(seats) < layout.transducers:
        limits = " and ".join(f"layout.{key}" for key in ("faces", "avoid") if getattr(layout, key))
        raise InputError(
            f"layout.transducers is {layout.transducers}, and the part has flat seats for only "
            f"{len(seats)} with a face of {show(size, 'm')}. Use fewer, or a smaller layout.size."
            + f" Or allow more of the surface in {limits}."
            * bool(limits)
        )
    return seats


def _round(length: float) -> float:
    """Return the next of 1, 2 and 5 times a power of ten, so that places are easy to mark out."""
    power = 10.0 ** math.floor(math.log10(length))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= 0.999 * length)


def _from_side(face: str, size: float, pitch: float, skin: Skin) -> tuple[np.ndarray, ...]:
    """Return the places that can be seen from a side and bear a face, their normals, and how
    squarely they face that side."""
    (axis, end), frame, out = FACES[face], skin.frame, outward(face)
    low, others = np.array(frame.origin), np.delete(range(3), axis)
    rows = (
        np.arange(math.ceil(low[a] / pitch), (low[a] + frame.grid.extent[a]) / pitch)
        for a in others
    )
    spots = pitch * np.stack(np.meshgrid(*rows), axis=-1).reshape(-1, 2)
    lines = np.moveaxis(skin.share, axis, -1)
    cells = ((spots - low[others]) / skin.cell).astype(int).clip(0, np.array(lines.shape[:2]) - 1)
    is_solid = lines[tuple(cells.T)][:, :: -1 if end else 1] >= FULL_CELL / 2
    depths = skin.cell * is_solid.argmax(axis=1)
    heights = low[axis] + (frame.grid.extent[axis] - depths if end else depths)
    places = np.insert(spots, axis, heights, axis=1)[is_solid.any(axis=1)]
    way = skin.way_out(places, out, 2 * skin.cell)
    places = places[np.isfinite(way)] + np.outer(way[np.isfinite(way)], out)
    normals = skin.normals(places)
    fits = normals @ out >= np.abs(normals).max(axis=1) - 1e-9  # or another side sees it better
    places, normals = places[fits], normals[fits]
    fits = skin.supports(places, normals, size, MOST_GAP * size)
    for height in size * np.array([0.5, 1]):  # its housing needs room too
        above = footprints(places + (skin.cell + height) * normals, normals, size, 3)
        fits &= (skin.solid(above) < 0.5).all(axis=1)
    return places[fits], normals[fits], normals[fits] @ out


def _on_grid(places: np.ndarray, normals: np.ndarray, domain: Domain) -> np.ndarray:
    """Return which have one of the inversion's cells under them, which a thin fin may not."""
    grid = domain.frame.grid
    cells = np.floor((places - domain.frame.origin) / grid.spacing - normals).astype(int)
    within = ((cells >= 0) & (cells < grid.shape)).all(axis=1)
    within[within] = domain.inside[...][tuple(cells[within].T)]
    return np.asarray(within)


def _reach_into(zones: Sequence[Zone], corners: np.ndarray, axes: str) -> np.ndarray:
    reaches = np.zeros(len(corners), bool)
    for zone in zones:
        low, high = np.transpose([getattr(zone, name) or (-math.inf, math.inf) for name in axes])
        # A zone that ends in the surface must count, however that was rounded.
        slack = np.ptp(corners, axis=1).max(axis=1, keepdims=True) / 20
        meets = (corners.max(axis=1) + slack >= low) & (corners.min(axis=1) - slack <= high)
        reaches |= meets.all(axis=1)
    return reaches


def _spread(places: np.ndarray, apart: float, most: int) -> np.ndarray:
    if not len(places):
        return places
    taken: list[int] = []
    gaps = np.linalg.norm(places - places.mean(axis=0), axis=1) + apart
    while len(taken) < most and gaps.max() >= apart:
        taken.append(int(gaps.argmax()))
        own = np.linalg.norm(places - places[taken[-1]], axis=1)
        gaps = np.minimum(gaps, own) if len(taken) > 1 else own
    return places[taken]
