"""What counts as a void beyond its own cells, and what is too small to count."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from voidwave.cleaning.regions import Components, Mask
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
        self._all = self.voids = with_islands(inside, lambda slab: gamma[slab] < self._threshold)
        if fewest_cells > 1:
            regions = Components(self._all, diagonal=True)
            resolved = np.count_nonzero(regions.cells >= fewest_cells)
            self.voids = Mask(self.shape, lambda s: self._all[s] & (regions[s] <= resolved))

    def __getitem__(self, slab: slice) -> np.ndarray:
        """Specks are left undecided: at the threshold, and so not below it."""
        values, marked = np.array(self._gamma[slab]), self._all[slab]
        values[marked & (values >= self._threshold)] = VOID
        values[marked & ~self.voids[slab]] = self._threshold
        return values


class Indications(Components):
    """The voids of a section, with the layers that one flaw comes back as counted together."""

    def __init__(self, voids: Mask, wavelength: float) -> None:
        """`wavelength` is in cells."""
        whole = voids[slice(None)]
        joined = ndimage.maximum_filter(whole, (round(wavelength) | 1, round(wavelength / 6) | 1))
        labels = ndimage.label(joined, np.ones((3, 3)))[0] * whole
        cells = np.bincount(labels.ravel())[1:]
        order = np.argsort(-cells, kind="stable")
        self._labels, self.cells = np.r_[0, np.argsort(order) + 1][labels], cells[order]

    def __getitem__(self, slab: slice) -> np.ndarray:
        return np.asarray(self._labels[slab])
