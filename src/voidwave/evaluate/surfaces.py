"""Voids as surfaces."""

from collections.abc import Callable

import numpy as np
from skimage.measure import marching_cubes

from voidwave.solver.arrays import slabs


def surface(
    shape: tuple[int, ...], planes: Callable[[slice], np.ndarray], level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the closed surface around values below `level`: points in cells, and triangles."""
    points, triangles, count = [np.zeros((0, 3))], [np.zeros((0, 3), int)], 0
    for slab in slabs(shape):
        first = max(0, slab.start - 1)
        before, after = int(slab.start == 0), int(slab.stop == shape[0])
        padding = ((before, after), (1, 1), (1, 1))
        values = np.pad(planes(slice(first, slab.stop)), padding, constant_values=1)
        if values.min() < level:
            corners, faces, _, _ = marching_cubes(values, level, allow_degenerate=False)
            points.append(corners + np.array([first - before + 0.5, -0.5, -0.5]))
            triangles.append(faces + count)
            count += len(corners)
    merged, index = np.unique(np.concatenate(points).round(4), axis=0, return_inverse=True)
    return merged, index[np.concatenate(triangles)]
