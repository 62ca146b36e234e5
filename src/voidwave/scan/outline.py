"""The specimen's outline: the largest body in the scan, with its closed pores filled."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from voidwave.scan.threshold import field_of_view
from voidwave.store.scan import PLANES, StoredScan

MOST_CELLS = 20_000_000
FLAT_ENOUGH = 0.9
"""An end face must have this share of the cross-sections near it."""


def reduction_for(shape: tuple[int, ...]) -> int:
    """Return the edge of the blocks of voxels in which the outline is found."""
    factor = 1
    while math.prod(shape) / factor**3 > MOST_CELLS and factor < PLANES:
        factor *= 2
    return factor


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


def find_outline(solid: np.ndarray) -> np.ndarray:
    """Return the outline in a segmented scan whose slices are across the scanner's axis."""
    view = field_of_view(solid.shape)
    rim = view & ~field_of_view(solid.shape, 0.9)
    if (~view).any() and solid[:, ~view].mean() > 0.9 and solid[:, rim].mean() < 0.5:
        solid = solid & field_of_view(solid.shape, 1 - 3 / min(solid.shape[1:]))  # bright corners
    body = _filled(_largest(solid))
    # Noise in the air sticks to the surface as whiskers.
    core = _largest(ndimage.binary_erosion(body, border_value=1))
    return body & ndimage.maximum_filter(core, 3) if core.any() else body


def _largest(mask: np.ndarray) -> np.ndarray:
    """Return the body with most volume in the field of view, where padding has none."""
    labels, count = ndimage.label(mask)
    view = field_of_view(mask.shape, 0.9)
    sizes = sum(np.bincount(plane.ravel(), view.ravel() + 1e-3, count + 1) for plane in labels)
    return labels == 1 + np.argmax(sizes[1:]) if count else mask  # type: ignore[index]


def _cuts_through(face: np.ndarray) -> bool:
    """Whether this face of the scan cuts through the specimen, rather than touching it."""
    return bool(face.mean() > 0.5)


def _filled(body: np.ndarray) -> np.ndarray:
    """Fill the pores, also those that only the edge of the scan has opened."""
    padded = np.pad(body, 1)
    for axis in range(3):
        for end in (0, -1):
            face = np.moveaxis(body, axis, 0)[end]
            lid = np.moveaxis(padded, axis, 0)[end, 1:-1, 1:-1]
            lid[...] = True if _cuts_through(face) else ndimage.binary_fill_holes(face)
    labels, _ = ndimage.label(~padded)
    outside, labels = labels[0, 0, 0], labels[1:-1, 1:-1, 1:-1]
    # A wide channel from end to end that meets no side is a tube's bore, not a pore.
    sides = np.r_[labels[:, [0, -1]].ravel(), labels[:, :, [0, -1]].ravel(), 0]
    through = np.setdiff1d(np.intersect1d(labels[0], labels[-1]), sides)
    bores = [label for label in through if (labels[0] == label).sum() > 0.03 * body[0].sum()]
    return ~np.isin(labels, [outside, *bores])


class Outline:
    """The outline of a stored scan, at the scan's own resolution."""

    def __init__(self, scan: StoredScan) -> None:
        self._coarse, self._factor = scan.outline, int(scan.facts.reduction)
        self._shape = scan.solid.shape

    @cached_property
    def _zones(self) -> np.ndarray:
        """2 well inside, 1 where the surface may be, 0 well outside."""
        inner = ndimage.minimum_filter(self._coarse, 3)
        # Where a specimen only touches a side of the scan, its surface runs through those blocks.
        for side in (np.s_[:, 0], np.s_[:, -1], np.s_[:, :, 0], np.s_[:, :, -1]):
            inner[side] &= _cuts_through(self._coarse[side])
        return inner.astype(np.uint8) + ndimage.maximum_filter(self._coarse, 3)

    def planes(self, planes: slice, solid: np.ndarray) -> np.ndarray:
        """Return the outline in `planes`, given the solid voxels there."""
        if self._factor == 1:
            return self._coarse[planes]
        zones = self._zones[np.arange(planes.start, planes.stop) // self._factor]
        for axis in (2, 1):
            zones = zones.repeat(self._factor, axis)
        return np.asarray(zones[:, : solid.shape[1], : solid.shape[2]] + solid >= 2)

    def bounds(self, *, trimmed: bool) -> np.ndarray:
        """Return ``(3, 2)`` voxel ranges; `trimmed` cuts uneven ends back to whole faces."""
        areas = self._coarse.sum(axis=(1, 2))
        low, high = _extent(areas > 0)
        if trimmed:
            reach = max(2, min(round(0.2 * math.sqrt(areas.max())), (high - low) // 2))
            nearby = ndimage.maximum_filter1d(areas, 2 * reach + 1)
            low, high = _extent((areas >= FLAT_ENOUGH * nearby) & (areas >= 0.2 * areas.max()))
        kept = self._coarse[low:high]
        across = np.array([_extent(kept.any(axis=other)) for other in ((0, 2), (0, 1))])
        if self._factor > 1:  # the surface may lie in the next block
            across += (-1, 1)
        ranges = np.vstack([(low, high), across]) * self._factor
        return np.asarray(np.clip(ranges, 0, np.array(self._shape)[:, None]))


def _extent(mask: ArrayLike) -> tuple[int, int]:
    where = np.flatnonzero(mask)
    return int(where[0]), int(where[-1]) + 1
