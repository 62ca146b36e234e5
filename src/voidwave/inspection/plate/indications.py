"""How the void cells of a section join into indications."""

import numpy as np
from scipy import ndimage

from voidwave.cleaning.regions import Components, Mask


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
