"""Moving a surface along its normal, to simulate a part that differs from its outline."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage, special

from voidwave.solver.arrays import slabs
from voidwave.store.specimen import FULL_CELL


def gained(share: np.ndarray, cells: float) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield planes, and the share that each cell gains if the surface moves `cells` outwards.

    Beyond the array is air. A blurred flat surface is a normal distribution's integral, which gives
    each cell's distance from it.
    """
    sigma = max(0.8, abs(cells))
    reach, width = math.ceil(4 * sigma), math.sqrt(sigma**2 + 1 / 12)
    for slab in slabs(share.shape, 1 << 24):
        first = max(0, slab.start - reach)
        block = share[first : slab.stop + reach] / np.float32(FULL_CELL)
        blurred = ndimage.gaussian_filter(block, sigma, mode="constant")
        own = np.s_[slab.start - first : slab.stop - first]
        depth = width * special.ndtri(np.clip(blurred[own], 1e-6, 1 - 1e-6))
        # A cut cell's own share tells its depth, and keeps a rough surface's detail.
        cut = block[own]
        depth = np.where(cut == 0, np.minimum(depth, -0.5), np.maximum(depth, 0.5))
        depth = np.where((cut > 0) & (cut < 1), cut - 0.5, depth)
        yield slab, np.clip(depth + cells + 0.5, 0, 1) - cut
