"""How the void cells of a section join into the voids that its picture shows."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from voidwave.evaluate.voids import Voids
from voidwave.scan.regions import Components, Mask
from voidwave.store.specimen import Frame

FAINT = 1 / 3
"""Of the cells of an indication's largest layer. A smaller layer is taken for its ripple."""
ABOVE_TOP = 1 / 8
"""So few of its cells may lie above an indication's top."""

Box = tuple[slice, slice]


class Layers(Components):
    """The voids of a section, with the layers that one flaw comes back as counted together.

    A layer joins a larger one that lies above or below it within a wavelength. A faint one joins
    whatever lies that near, but never ties two indications together, and is never their top.
    """

    def __init__(self, voids: Mask, wavelength: float) -> None:
        """`wavelength` is in cells."""
        whole = voids[slice(None)]
        closed = ndimage.maximum_filter(whole, (1, round(wavelength / 6) | 1))
        layers = ndimage.label(closed, np.ones((3, 3)))[0] * whole
        sizes, boxes = np.bincount(layers.ravel())[1:], ndimage.find_objects(layers)
        leaders, placed = np.arange(len(sizes)), list[int]()
        for layer in np.argsort(-sizes, kind="stable").tolist():
            near = []
            for other in placed:
                down, across = _gaps(boxes[layer], boxes[other])
                faint = sizes[layer] < FAINT * sizes[leaders[other]]
                stacked = across < 0 and leaders[other] == other
                if max(down, across) <= wavelength and (faint or stacked):
                    near.append((max(across, 0), down, leaders[other]))
            leaders[layer] = min(near)[2] if near else layer
            placed.append(layer)
        totals = np.bincount(leaders, sizes, len(sizes)).astype(int)
        order = np.argsort(-totals, kind="stable")
        self._labels = np.r_[0, np.argsort(order)[leaders] + 1][layers]
        self.cells = totals[order][: np.count_nonzero(totals)]
        self._firm = self._labels * np.r_[False, sizes >= FAINT * sizes[leaders]][layers]

    def __getitem__(self, slab: slice) -> np.ndarray:
        return np.asarray(self._labels[slab])

    def measured(self, frame: Frame) -> Voids:
        voids, rows = Voids.measured(self, frame, surface=0.0), []
        for row in voids.rows:
            planes = np.nonzero(self._firm == row["id"])[0]
            top = 1e3 * frame.grid.spacing * int(planes[int(ABOVE_TOP * len(planes))])
            rows.append(row | {"z_min_mm": top, "size_z_mm": row["z_max_mm"] - top})
        return replace(voids, rows=rows)


def _gaps(one: Box, other: Box) -> tuple[int, int]:
    """Return the cells between two boxes along each axis; negative where they overlap."""
    down, across = (
        max(a.start - b.stop, b.start - a.stop) for a, b in zip(one, other, strict=True)
    )
    return down, across
