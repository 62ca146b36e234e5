"""A user's own positions: brought onto the specimen's cells."""

import numpy as np

from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.solver.arrays import slabs
from voidwave.solver.transducers import Footprints
from voidwave.store.specimen import Domain, Frame

NEAR = 2
"""A given position may lie this many cells off the specimen, whose surface the grid roughens."""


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
            solid = domain.inside[slab][(cells[:, 0] - slab.start, *cells[:, 1:].T)]
            touching[owners[solid & (weights > 0.1)]] = True
    off = np.linalg.norm(positions - wanted, axis=1) > NEAR * grid.spacing
    for index in np.flatnonzero(off | ~touching).tolist():
        low = np.maximum((positions[index] / grid.spacing).astype(int) - NEAR, 0)
        near = np.argwhere(domain.inside[tuple(slice(at, at + 2 * NEAR + 1) for at in low)])
        if off[index] or not len(near):
            raise off_the_specimen(label, index, given[index], frame)
        centres = (low + near + 0.5) * grid.spacing
        positions[index] = centres[np.linalg.norm(centres - wanted[index], axis=1).argmin()]
    return positions
