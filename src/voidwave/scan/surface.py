"""The specimen's surface as seen from a face of the grid: where a transducer can sit."""

import numpy as np

from voidwave.solver.arrays import slabs
from voidwave.store.specimen import Domain

FACES = {
    "bottom": (0, 0),
    "top": (0, -1),
    "front": (1, 0),
    "back": (1, -1),
    "left": (2, 0),
    "right": (2, -1),
}
"""The axis that each face is normal to, and at which end of it."""

REACH = 3
"""A seat is among this many first cells of the specimen."""
FULL = 0.9


def seats(domain: Domain, face: str) -> np.ndarray:
    """Return for each line of cells how deep its first full cell lies; -1 where it has none.

    A cell that the surface cuts is partly air, and differently so on a finer grid. In a full cell a
    transducer gives the same signal on both.
    """
    (normal, end), shape = FACES[face], domain.frame.grid.shape

    def shares(planes: slice) -> np.ndarray:
        return np.asarray(domain.share[planes] * domain.inside[planes])

    if normal:
        lines = (np.moveaxis(shares(slab), normal, 0) for slab in slabs(shape))
        return np.concatenate([_first_full(each[::-1] if end else each) for each in lines])
    found = np.full(shape[1:], -1)
    for slab in slabs(shape):
        first, stop = slab.start, min(slab.stop + REACH - 1, shape[0])
        block = shares(slice(shape[0] - stop, shape[0] - first) if end else slice(first, stop))
        block = block[::-1] if end else block
        new = (found < 0) & block[: slab.stop - first].any(axis=0)
        found[new] = first + _first_full(block)[new]
    return found


def _first_full(shares: np.ndarray) -> np.ndarray:
    first = (shares > 0).argmax(axis=0)
    depths = np.minimum(first + np.arange(REACH)[:, None, None], len(shares) - 1)
    near = np.take_along_axis(shares, depths, axis=0)
    near = near * np.logical_and.accumulate(near > 0)  # not across a gap
    deeper = (near >= FULL * near.max(axis=0)).argmax(axis=0)
    return np.where(near[0] > 0, first + deeper, -1)


def down_to_seats(
    by_face: dict[str, np.ndarray], shape: tuple[int, ...], z: np.ndarray
) -> np.ndarray:
    """Return, in the planes `z`, the cells from each face down to its seats."""
    indices = np.ix_(z, *map(np.arange, shape[1:]))
    covered = np.zeros((len(z), *shape[1:]), dtype=bool)
    for face, depths in by_face.items():
        normal, end = FACES[face]
        depth = shape[normal] - 1 - indices[normal] if end else indices[normal]
        covered |= depth <= np.expand_dims(depths[z] if normal else depths, normal)
    return covered
