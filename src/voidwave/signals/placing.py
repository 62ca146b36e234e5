"""A user's own positions: brought onto the specimen's cells."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from voidwave.config.positions import Table, read_transducers
from voidwave.config.signals import Transducers
from voidwave.config.text import located
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.scan.surface import FACES, seats
from voidwave.solver.arrays import slabs
from voidwave.solver.grid import Grid
from voidwave.solver.transducers import Footprints
from voidwave.store.specimen import FULL_CELL, Domain, Frame, Planes

NEAR = 2
"""A given position may lie this many cells off the specimen, whose surface the grid roughens."""
SHALLOW = 0.35
"""Cells under the surface. The middle of the first cell that is nearly full lies deeper."""
FIRM = 0.25
"""A transducer needs this share of solid under it on the grid that it is simulated on."""


def table_of(group: Transducers, kind: str) -> Table:
    assert group.path
    return read_transducers(located(group.path), kind)


def off_the_specimen(label: str, index: int, position: np.ndarray, frame: Frame) -> InputError:
    corners = frame.to_scan(np.outer((0, 1), frame.grid.extent)).T
    spans = ", ".join(
        f"{name} {show(low, 'm')} to {show(high, 'm')}"
        for name, (low, high) in zip("xyz", corners, strict=True)
    )
    return InputError(
        f"{_named(label, index, position)} is not on the specimen, which lies within {spans}. "
        "Check the unit, the order of the axes, and the substructures."
    )


def in_a_void(label: str, index: int, position: np.ndarray) -> InputError:
    return InputError(
        f"{_named(label, index, position)} lies in a void of the specimen. Move it, or look at "
        "segmentation.png and check scan.threshold and specimen.shape."
    )


def _named(label: str, index: int, position: np.ndarray) -> str:
    at = ", ".join(f"{n} {show(v, 'm')}" for n, v in zip("xyz", position[::-1], strict=True))
    return f"{label} {index + 1} at {at}"


def onto_solid(given: np.ndarray, domain: Domain, label: str, *, sized: bool) -> np.ndarray:
    """Return positions, given in the scan's (z, y, x), on the grid and on the specimen."""
    frame = domain.frame
    grid, wanted = frame.grid, frame.from_scan(given)
    positions = np.clip(wanted, 0, grid.extent)
    off = np.linalg.norm(positions - wanted, axis=1) > NEAR * grid.spacing
    if sized:
        positions = np.array([_under_the_surface(each, domain) for each in positions])
    footprints = Footprints.on(grid, positions, label)
    touching = np.zeros(len(positions), dtype=bool)
    for slab in slabs(grid.shape):
        owners, cells, weights = footprints.entries(slab)
        if len(owners):
            solid = domain.inside[slab][(cells[:, 0] - slab.start, *cells[:, 1:].T)]
            touching[owners[solid & (weights > 0.1)]] = True
    for index in np.flatnonzero(off | ~touching).tolist():
        low = np.maximum((positions[index] / grid.spacing).astype(int) - NEAR, 0)
        near = np.argwhere(domain.inside[tuple(slice(at, at + 2 * NEAR + 1) for at in low)])
        if off[index] or not len(near):
            raise off_the_specimen(label, index, given[index], frame)
        centres = (low + near + 0.5) * grid.spacing
        positions[index] = centres[np.linalg.norm(centres - wanted[index], axis=1).argmin()]
    return positions


def _under_the_surface(position: np.ndarray, domain: Domain) -> np.ndarray:
    """Put a face that lies in a cut cell half a cell deep, as one on a wall of the grid is.

    On the surface itself, some finer grid has only a sliver of a cell under it. That gives way far
    more than the solid would, and the transducer's own signal is then many times too strong.
    """
    grid = domain.frame.grid
    at, shape = position / grid.spacing, np.array(grid.shape)
    cell = np.minimum(at.astype(int), shape - 1)
    low, high = np.maximum(cell - NEAR, 0), np.minimum(cell + NEAR + 1, shape)
    block = domain.share[tuple(map(slice, low, high))] / FULL_CELL
    block, found = np.pad(block, np.c_[low - cell + NEAR, cell + NEAR + 1 - high]), []
    for axis, inward in itertools.product(range(grid.ndim), (1, -1)):
        line = np.moveaxis(block, axis, -1)[(NEAR,) * (grid.ndim - 1)][::inward]
        if line[0] == 0 and line.max() > 0.9:
            air = (1 - line[: np.argmax(line > 0.9) + 1]).sum()
            surface = cell[axis] + 0.5 + inward * (air - NEAR - 0.5)
            found.append((abs(at[axis] - surface), axis, inward, surface))
    if not found:
        return position
    _, axis, inward, surface = min(found)
    if 0 < round(surface, 3) < shape[axis] and inward * (at[axis] - surface) < SHALLOW:
        at[axis] = np.clip(surface + inward / 2, 0, shape[axis])
        return np.asarray(at * grid.spacing)
    return position


def flat_on_faces(positions: np.ndarray, domain: Domain, faces: Sequence[str]) -> np.ndarray:
    """Return the axes that each transducer extends along: it lies on the nearest of its faces."""
    grid, gaps = domain.frame.grid, []
    cells = np.minimum(positions / grid.spacing, np.array(grid.shape) - 0.5)
    for face in faces:
        normal, end = FACES[face]
        depth = grid.shape[normal] - cells[:, normal] if end else cells[:, normal]
        seat = seats(domain, face)[tuple(np.delete(cells, normal, axis=1).astype(int).T)]
        gaps.append(np.where(seat < 0, np.inf, np.abs(depth - seat) + 1e-3 * depth))
    normals = np.array([FACES[face][0] for face in faces])[np.argmin(gaps, axis=0)]
    return np.asarray(np.arange(3) != normals[:, None])


def onto_finer_solid(
    positions: np.ndarray,
    grid: Grid,
    gamma: Planes,
    reach: float,
    allowed: Callable[[np.ndarray], bool] = lambda cell: True,
) -> tuple[np.ndarray, np.ndarray]:
    """Move what has too little solid under it to the nearest `allowed` cell within `reach` cells.

    Returns the positions, and which of them are now on solid.
    """
    footprints, under = Footprints.on(grid, positions, "transducer"), np.zeros(len(positions))
    for plane in np.unique(footprints.cells[..., 0]).tolist():
        owners, cells, weights = footprints.entries(slice(plane, plane + 1))
        np.add.at(under, owners, weights * gamma[plane : plane + 1][0][tuple(cells[:, 1:].T)])
    positions, firm = positions.copy(), under >= FIRM
    for index in np.flatnonzero(~firm):
        at = positions[index] / grid.spacing
        low = np.clip(np.floor(at - reach).astype(int), 0, np.array(grid.shape) - 1)
        z, *across = map(slice, low, np.minimum(np.ceil(at + reach).astype(int), grid.shape))
        near = low + np.argwhere(gamma[z][:, *across] >= 0.5)
        for cell in filter(allowed, near[np.argsort(np.square(near + 0.5 - at).sum(axis=1))]):
            positions[index], firm[index] = (cell + 0.5) * grid.spacing, True
            break
    return positions, firm
