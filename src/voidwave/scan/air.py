"""Telling the air around and through a part from the pores within it.

A scan may show the whole part or a crop of its inside, so reaching the scan's edge does not make a
gap air. Air is what lets one see right through the scan, over a length like the part's own.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from voidwave.scan.masks import border_of, counted, extent, regions_of

PART_SIZED = 0.2
"""Of the part's length. A smaller gap is a pore, wherever it lies."""
NARROW = 0.03
"""Of the part's size. A pore stays one if it reaches the air only through a narrower opening."""


@dataclass(frozen=True)
class Air:
    mask: np.ndarray
    holes: int
    """Channels through the part that meet no other air in the scan."""
    open_pores: int
    """The voxels of pores that reach the air or the scan's edge."""


def find_air(body: np.ndarray, *, every_opening: bool) -> Air:
    """With `every_opening`, only closed pores are pores."""
    labels, sizes = regions_of(~body)
    on_border = counted(labels, border_of(body.shape), len(sizes))
    reaching = on_border > 0
    if every_opening:
        return Air(reaching[labels], 0, 0)
    length = max(high - low for low, high in (extent(body, axis) for axis in range(3)))
    in_sight = np.zeros_like(body)
    for axis in range(3):
        in_sight |= ~body.any(axis, keepdims=True)
    seen = counted(labels, in_sight, len(sizes))
    # Where the scan shows air on all sides, a sliver of it is enough.
    at_edges = counted(labels, _edges_of(body.shape), len(sizes))
    is_air, holes = np.zeros(len(sizes), dtype=bool), 0
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        if not reaching[label] or _length(box) < PART_SIZED * length:
            continue
        own = labels[box] == label
        around = at_edges[label] >= 0.9 * min(body.shape) and seen[label] > 0.25 * sizes[label]
        mostly_air = sizes[label] > 0.5 * body.size
        through = seen[label] > 0.25 * sizes[label] or _is_bore(own, box, body.shape, length)
        is_air[label] = around or mostly_air or (through and _is_wide(own))
        holes += bool(is_air[label] and not around and not mostly_air)
    if is_air.any():  # a face that lies in the scan's last plane is rough, and not porous
        is_air |= reaching & (on_border == sizes)
    air = is_air[labels]
    del labels
    recesses = _recesses(air, in_sight, body, length) if air.any() else air
    return Air(air & ~recesses, holes, int(sizes[reaching & ~is_air].sum() + recesses.sum()))


def _recesses(air: np.ndarray, in_sight: np.ndarray, body: np.ndarray, length: int) -> np.ndarray:
    """Return the pores that a narrow opening joins to the air."""
    size = np.cbrt(body.sum())
    width = 2 * max(1, round(NARROW / 2 * size)) + 1
    labels, sizes = regions_of(ndimage.minimum_filter(air, width))
    # A chamber or a passage as large as the part is its shape, however narrow the way in.
    is_open = counted(labels, in_sight, len(sizes)) > 0
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        is_open[label] |= _length(box) > PART_SIZED * length
    reached = air & (ndimage.maximum_filter(is_open[labels], width) | in_sight)
    labels, sizes = regions_of(air & ~reached)
    mouth, wall = (ndimage.binary_dilation(each) for each in (reached, body))
    mouths, walls = (counted(labels, each, len(sizes)) for each in (mouth, wall))
    is_pore = (mouths < 0.2 * walls) & (sizes >= width**2)  # not a dent, a groove or a corner
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        if is_pore[label] and _length(box) > 2 * PART_SIZED * size:
            is_pore[label] = not _is_hole_or_slot(labels[box] == label, slender=4)
    return np.asarray(is_pore[labels])


def _length(box: tuple[slice, ...]) -> int:
    return int(max(span.stop - span.start for span in box))


def _edges_of(shape: tuple[int, ...]) -> np.ndarray:
    """Return the voxels on the twelve edges."""
    z, y, x = (np.isin(index, (0, index.size - 1)) for index in np.indices(shape, sparse=True))
    return np.asarray((z & y) | (z & x) | (y & x))


def _is_wide(gap: np.ndarray) -> bool:
    """Whether a gap is more than a crack of one or two voxels."""
    return bool(ndimage.binary_erosion(gap).any())


def _is_bore(gap: np.ndarray, box: tuple[slice, ...], shape: tuple[int, ...], length: int) -> bool:
    """Whether a gap runs straight from one face of the scan to another, at any slant."""
    faces = [
        (span.start == 0) + (span.stop == count) for span, count in zip(box, shape, strict=True)
    ]
    long = 2 in faces or (sum(faces) > 1 and _length(box) > 2 * PART_SIZED * length)
    return long and _is_hole_or_slot(gap, slender=1.5)


def _is_hole_or_slot(gap: np.ndarray, slender: float) -> bool:
    """Whether a gap is `slender` times as long as thick, and straight.

    A straight one fills its own ellipsoid of inertia, which a network of pores does not.
    """
    points = np.argwhere(gap)
    spread = np.cov(points[:: len(points) // 100_000 + 1].T) + np.eye(3) / 12
    axes = np.sqrt(5 * np.linalg.eigvalsh(spread))
    return bool(axes[-1] > slender * axes[0] and len(points) > 0.5 * 4 / 3 * np.pi * axes.prod())
