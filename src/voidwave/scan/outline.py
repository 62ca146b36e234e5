"""The specimen's outline: the part's pieces, with their pores filled."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import ndimage

from voidwave.scan.air import Air, find_air
from voidwave.scan.masks import block_mean, counted, extent, field_of_view, regions_of
from voidwave.store.scan import PLANES, StoredScan

MOST_CELLS = 20_000_000
SMALLEST_PIECE = 0.02
"""Of the largest. Smaller bodies are debris or noise."""
FLAT_ENOUGH = 0.9
"""An end face must have this share of the cross-sections near it."""
UNEVEN_CELLS, UNEVEN_SHARE = 3, 0.0125
"""The most that is cut from an end to make it flat: in cells, and of the part's volume."""


def reduction_for(shape: tuple[int, ...]) -> int:
    """Return the edge of the blocks of voxels in which the outline is found."""
    factor = 1
    while math.prod(shape) / factor**3 > MOST_CELLS and factor < PLANES:
        factor *= 2
    return factor


@dataclass(frozen=True)
class Part:
    outline: np.ndarray
    air: Air
    pieces: int
    padding: np.ndarray
    """What is bright in a slice without being solid: its corners, or a ring at its edge."""


def find_part(
    solid: np.ndarray, *, largest_only: bool, every_opening: bool, padded: bool = True
) -> Part:
    """Find the part in a segmented scan whose slices are across the scanner's axis.

    If it may be `padded`, what is bright around the field of view is left out.
    """
    padding = _bright_padding(solid) if padded else np.zeros(solid.shape[1:], dtype=bool)
    labels, sizes = regions_of(solid & ~padding)
    kept = (sizes >= sizes.max() * (1 if largest_only else SMALLEST_PIECE)) & (sizes > 0)
    air = find_air(kept[labels], every_opening=every_opening)
    # What lies loose in a pore, or against the part at a corner, is no piece of its own.
    outline = ~air.mask
    labels, sizes = regions_of(outline)
    pieces = counted(labels, solid, len(sizes)) >= SMALLEST_PIECE * sizes.max() / 2
    return Part(outline, air, int(pieces.sum()), padding)


def _bright_padding(solid: np.ndarray) -> np.ndarray:
    """Find a bright ring or bright corners around the field of view, with air within."""
    lasting, shape = solid.mean(axis=0) > 0.9, solid.shape
    radii = np.arange(1.0, 0.8, -2 / min(shape[1:]) if min(shape[1:]) > 20 else -1)
    views = [np.ones(shape[1:], dtype=bool), *(field_of_view(shape, each) for each in radii)]
    shares = [lasting[a & ~b].mean() if (a & ~b).any() else 0.0 for a, b in pairwise(views)]
    bright = np.flatnonzero(np.array(shares) > 0.9)
    if bright.size and min(shares[bright[-1] :]) < 0.5:
        within = views[min(bright[-1] + 2, len(views) - 1)]
        inner = (solid & within).sum()
        # A tube that fills the field of view is the part, not a ring around one.
        if inner > 0.002 * solid.size and (solid & views[-1]).sum() > 0.5 * inner:
            return np.asarray(~within)
    return np.zeros(shape[1:], dtype=bool)


class Outline:
    """The outline of a stored scan, at the scan's own resolution."""

    def __init__(self, scan: StoredScan) -> None:
        self._coarse, self._factor = scan.outline, int(scan.facts.reduction)
        self._shape, self._block = scan.solid.shape, scan.facts.voxel_size * self._factor

    @cached_property
    def _zones(self) -> np.ndarray:
        """2 well inside, 1 where the surface may be, 0 well outside."""
        inner = ndimage.minimum_filter(self._coarse, 3)
        # Where a specimen only touches a side of the scan, its surface runs through those blocks.
        for side in (np.s_[:, 0], np.s_[:, -1], np.s_[:, :, 0], np.s_[:, :, -1]):
            inner[side] &= self._coarse[side].mean() > 0.5
        return inner.astype(np.uint8) + ndimage.maximum_filter(self._coarse, 3)

    def planes(self, planes: slice, solid: np.ndarray) -> np.ndarray:
        """Return the outline in `planes`, given the solid voxels there."""
        if self._factor == 1:
            return self._coarse[planes]
        zones = self._zones[np.arange(planes.start, planes.stop) // self._factor]
        for axis in (2, 1):
            zones = zones.repeat(self._factor, axis)
        return np.asarray(zones[:, : solid.shape[1], : solid.shape[2]] + solid >= 2)

    def meets(self, box: tuple[slice, ...]) -> bool:
        """Whether the outline reaches into a box of voxels, as far as its blocks can tell."""
        factor, margin = self._factor, int(self._factor > 1)
        blocks = (
            slice(max(0, s.start // factor - margin), -(-s.stop // factor) + margin) for s in box
        )
        return bool(self._coarse[tuple(blocks)].any())

    def volume(self, shares: list[np.ndarray] | None = None) -> float:
        """Return cubic metres: in all, or with shares of each plane and of each voxel in one."""
        if shares is None:
            return float(self._coarse.sum() * self._block.prod())
        along = block_mean(shares[0], self._factor)
        across = block_mean(shares[1], self._factor)
        areas = [float(across[plane].sum()) for plane in self._coarse]
        return float(along @ areas * self._block.prod())

    def bounds(self, cell: float | None = None) -> np.ndarray:
        """Return ``(3, 2)`` voxel ranges; given a grid's `cell`, with uneven ends cut flat."""
        areas = self._coarse.sum(axis=(1, 2))
        low, high = extent(areas > 0)
        if cell:
            reach = math.ceil(UNEVEN_CELLS * cell / self._block[0])
            wisp = 2 * cell**2 / self._block[1:].prod()
            ends = areas[low:high], areas[low:high][::-1]
            below, above = (_uneven(each, reach, wisp) for each in ends)
            low, high = low + below, high - above
        across = np.array([extent(self._coarse[low:high], axis) for axis in (1, 2)])
        if self._factor > 1:  # the surface may lie in the next block
            across += (-1, 1)
        ranges = np.vstack([(low, high), across]) * self._factor
        return np.asarray(np.clip(ranges, 0, np.array(self._shape)[:, None]))


def _uneven(areas: np.ndarray, reach: int, wisp: float) -> int:
    """Return how many planes to cut from the start of `areas`.

    Those of a nearly flat end go, and those too small for the grid to see; a rounded or stepped
    end stays.
    """
    affordable = int(np.searchsorted(np.cumsum(areas), UNEVEN_SHARE * areas.sum(), "right"))
    start = int(np.argmax(areas >= min(wisp, areas.max())))
    flat = int(np.argmax(areas >= FLAT_ENOUGH * areas[: start + 2 * reach].max()))
    return min(flat if flat <= start + reach else start, affordable)
