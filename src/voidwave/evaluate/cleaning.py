"""What counts as a void beyond its own cells, and what is too small to count."""

from collections.abc import Callable
from typing import Any

import numpy as np

from voidwave.scan.regions import Components, Mask
from voidwave.solver.arrays import slabs
from voidwave.solver.materials import VOID


def with_islands(inside: Mask, void: Callable[[slice], np.ndarray]) -> Mask:
    """Return the voids, and any solid that they cut off from the body: no wave gets there."""
    solids = Components(Mask(inside.shape, lambda s: inside[s] & ~void(s)), diagonal=False)
    # A substructure may be in several pieces, such as the prongs of a fork; each has its body.
    pieces, piece_of = Components(inside, diagonal=False), np.zeros(len(solids) + 1, np.int32)
    for slab in slabs(inside.shape) if len(pieces) > 1 else ():
        piece_of[solids[slab]] = pieces[slab]
    is_body = np.zeros(len(solids) + 1, dtype=bool)
    is_body[1 + np.unique(piece_of[1:], return_index=True)[1]] = True
    return Mask(inside.shape, lambda slab: inside[slab] & ~is_body[solids[slab]])


class Cleaned:
    """A gamma without the solid that voids enclose, and without specks that no wave resolves.

    Waves do not enter a large void, so it may come back as a shell around untouched cells.
    """

    def __init__(self, gamma: Any, inside: Mask, threshold: float, fewest_cells: float) -> None:
        self.shape, self._gamma, self._threshold = inside.shape, gamma, np.float32(threshold)
        self._inside = inside
        self._all = self.voids = with_islands(inside, lambda slab: gamma[slab] < self._threshold)
        if fewest_cells > 1:
            regions = Components(self._all, diagonal=True)
            resolved = np.count_nonzero(regions.cells >= fewest_cells)
            self.voids = Mask(self.shape, lambda s: self._all[s] & (regions[s] <= resolved))

    def __getitem__(self, slab: slice) -> np.ndarray:
        """Within the part, the voids lie below the threshold and all else lies above it."""
        values, void = np.array(self._gamma[slab]), self.voids[slab]
        values[void & (values >= self._threshold)] = VOID
        above = np.nextafter(self._threshold, np.float32(2))
        return np.maximum(values, above, out=values, where=self._inside[slab] & ~void)

    def enclosed(self, slab: slice) -> np.ndarray:
        """Return it with solid around the part, so that only the voids have a surface."""
        return np.where(self._inside[slab], self[slab], np.float32(1))

    def stored(self, slab: slice) -> np.ndarray:
        """Return it as results hold it, where a speck is undecided: at the threshold."""
        return np.where(self._all[slab] & ~self.voids[slab], self._threshold, self[slab])
