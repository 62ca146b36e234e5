"""Small operations on volumes of voxels, whose slices are across the scanner's axis."""

import numpy as np
from scipy import ndimage


def field_of_view(shape: tuple[int, ...], radius: float = 1.0) -> np.ndarray:
    """Return the ellipse inscribed in a slice, or one `radius` times as large."""
    y, x = ((np.arange(count) + 0.5) / count * 2 - 1 for count in shape[-2:])
    return np.asarray(np.hypot(y[:, None], x) <= radius)


def enlarged(values: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return a copy in which each value fills a block with an edge of `factor`, cut to `shape`."""
    return values[np.ix_(*(np.arange(count) // factor for count in shape))]


def block_mean(values: np.ndarray, factor: int) -> np.ndarray:
    """Average over blocks with an edge of `factor`; those at the far ends may be smaller."""
    if factor == 1:
        return values.astype(np.float32)
    for axis, count in enumerate(values.shape):
        total = np.zeros(
            (*values.shape[:axis], -(-count // factor), *values.shape[axis + 1 :]), "f4"
        )
        sums, moved = np.moveaxis(total, axis, 0), np.moveaxis(values, axis, 0)
        for offset in range(min(factor, count)):
            part = moved[offset::factor]
            sums[: len(part)] += part
        sums[:-1] /= factor
        sums[-1] /= count - factor * (len(sums) - 1)
        values = total
    return values


def regions_of(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels of the connected regions, and the voxels of each; label 0 has none."""
    labels, count = ndimage.label(mask)
    return labels, counted(labels, mask, count + 1)


def counted(labels: np.ndarray, where: np.ndarray, length: int) -> np.ndarray:
    """Return how many voxels of each label lie in `where`."""
    counts = np.zeros(length, np.int64)
    for start in range(0, len(labels), 16):  # bincount copies its input, at 8 bytes a voxel
        planes = slice(start, start + 16)
        counts += np.bincount(labels[planes][where[planes]], minlength=length)
    counts[0] = 0
    return counts


def border_of(shape: tuple[int, ...]) -> np.ndarray:
    """Return the voxels on the six faces."""
    border = np.ones(shape, dtype=bool)
    border[1:-1, 1:-1, 1:-1] = False
    return border


def between(mask: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Return the voxels that have some of `mask` on both sides, along any of `axes`."""
    found = np.zeros_like(mask)
    for axis in axes:
        after = np.flip(np.logical_or.accumulate(np.flip(mask, axis), axis), axis)
        found |= np.logical_or.accumulate(mask, axis) & after
    return found


def extent(mask: np.ndarray, axis: int = 0) -> tuple[int, int]:
    """Return the first index along `axis` at which `mask` holds anything, and one past the last."""
    where = np.flatnonzero(mask.any(tuple(other for other in range(mask.ndim) if other != axis)))
    return int(where[0]), int(where[-1]) + 1
