"""An outline that is given as shares of one grid's cells, brought onto another grid."""

import math

import numpy as np
from scipy import ndimage

from voidwave.scan.resampling import overlaps
from voidwave.solver.arrays import slabs
from voidwave.solver.grid import Grid
from voidwave.store.specimen import FULL_CELL, FinerOutline, quantised


def regridded(outline: FinerOutline, grid: Grid, sharp: bool = True) -> FinerOutline:
    """Both grids have one corner. Plain averages would blur the surface by a cell of each.

    So with `sharp`, each cell that the surface cuts is first filled up to a plane.
    """
    pieces = math.ceil(2 * outline.grid.spacing / grid.spacing - 0.1) if sharp else 1
    piece, counts = outline.grid.spacing / pieces, [n * pieces for n in outline.grid.shape]
    along, *across = (
        overlaps(np.arange(cells + 1) * grid.spacing, grid.spacing, piece, count)
        for cells, count in zip(grid.shape, counts, strict=True)
    )
    share = np.zeros(grid.shape, np.uint8)
    for slab in slabs((grid.shape[0], math.prod(counts) // grid.shape[0]), 1 << 24):
        used = along[slab].indices // pieces
        first, stop = max(0, used.min() - 1), min(outline.grid.shape[0], used.max() + 2)
        values = _divided(outline.share[first:stop] / np.float32(FULL_CELL), pieces)
        for matrix in (along[slab][:, first * pieces : stop * pieces], *across):
            flat = matrix @ values.reshape(len(values), -1)
            values = np.moveaxis(flat.reshape(-1, *values.shape[1:]), 0, -1)
        share[slab] = quantised(values)
    return FinerOutline(grid, share)


def _divided(share: np.ndarray, pieces: int) -> np.ndarray:
    """Cut each cell into `pieces` along every axis, with its solid on its fuller side."""
    if pieces == 1:
        return share
    ndim, cut = share.ndim, (share > 0) & (share < 1)
    normals = np.stack([ndimage.sobel(share, a, mode="nearest")[cut] for a in range(ndim)], axis=1)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-6)
    heights = normals @ np.indices((pieces,) * ndim, np.float32).reshape(ndim, -1)
    level = np.zeros((len(heights), 1), np.float32)
    for step in 2 * pieces / 2.0 ** np.arange(1, 15):  # find the plane by bisection
        too_full = np.clip(heights - level, 0, 1).mean(axis=1) > share[cut]
        level += np.where(too_full, step, -step)[:, None]
    divided = np.repeat(share[..., None], pieces**ndim, axis=-1)
    divided[cut] = np.clip(heights - level, 0, 1)
    interleaved = [axis + side for axis in range(ndim) for side in (0, ndim)]
    divided = divided.reshape(*share.shape, *(pieces,) * ndim).transpose(interleaved)
    return divided.reshape([count * pieces for count in share.shape])
