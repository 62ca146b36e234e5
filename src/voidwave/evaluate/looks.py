"""How a picture looks: its small voids, and its haze. Errors of the model make both."""

from typing import Any

import numpy as np
from scipy import ndimage

from voidwave.evaluate.voids import Row
from voidwave.scan.regions import Mask
from voidwave.solver.arrays import slabs

UNDER = {"specks": 1 / 8, "small_voids": 1 / 5}
"""Diameters, in wavelengths. Real voids as small as the first are hardly ever found."""
GREY = 0.85
"""A cell with less solid than this is not plainly solid."""


def looks(gamma: Any, inside: Mask, voids: list[Row], wavelength: float) -> dict[str, float]:
    """Count small voids; and give the haze, the grey share of the cells that touch no void."""
    if not wavelength:  # an older release's file
        return {}
    grey = cells = 0
    for slab in slabs(inside.shape):
        wider = slice(max(0, slab.start - 1), min(inside.shape[0], slab.stop + 1))
        values, within = np.asarray(gamma[wider]), inside[wider]
        apart = within & ~ndimage.maximum_filter(within & (values < 0.5), 3)
        own = slice(slab.start - wider.start, slab.stop - wider.start)
        grey += int((values[own][apart[own]] < GREY).sum())
        cells += int(apart[own].sum())
    diameters = np.array([row["diameter_mm"] for row in voids]) / 1e3 / wavelength
    counts = {name: int((diameters < limit).sum()) for name, limit in UNDER.items()}
    return {**counts, "haze": grey / (cells or 1)}
