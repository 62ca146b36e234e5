"""Measuring voids."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from voidwave.scan.regions import Components
from voidwave.solver.arrays import slabs
from voidwave.store.specimen import Frame

Row = dict[str, Any]
_SHARED = ("id", "x_mm", "y_mm", "z_mm", "depth_mm", "cells", "volume_mm3", "diameter_mm")
_SIZES = ("size_x_mm", "size_y_mm", "size_z_mm")
_EXTENT = ("z_min_mm", "z_max_mm")
FOUND_COLUMNS = (*_SHARED, *_SIZES, "verdict", "true_id", *_EXTENT)
WEIGHED_COLUMNS = (*FOUND_COLUMNS, "evidence")
TRUE_COLUMNS = (*_SHARED, *_SIZES, "verdict", "share_found", "found_id")
TRUE_COLUMNS += ("position_error_mm", "volume_error_mm3", *_EXTENT, "flaw")  # type: ignore[assignment]


@dataclass(frozen=True)
class Voids:
    regions: Components
    rows: list[Row]

    @classmethod
    def measured(cls, regions: Components, frame: Frame, surface: float) -> "Voids":
        """Give each void its centroid, volume, bounding box and the diameter of an equal ball.

        Depths count from the height `surface` on the grid.
        """
        grid, count = frame.grid, len(regions)
        sums, high = np.zeros((2, count, grid.ndim))
        low = np.full((count, grid.ndim), np.inf)
        for slab in slabs(grid.shape):
            labels, shift = regions[slab], slab.start * np.eye(grid.ndim)[0]
            cells = np.argwhere(labels)
            np.add.at(sums, labels[tuple(cells.T)] - 1, cells + shift + 0.5)
            for index, box in enumerate(ndimage.find_objects(labels)):
                if box:
                    low[index] = np.minimum(low[index], shift + [span.start for span in box])
                    high[index] = np.maximum(high[index], shift + [span.stop for span in box])
        centres = sums / regions.cells[:, None] * grid.spacing
        volumes = regions.cells * (grid.spacing * 1e3) ** grid.ndim
        low, high = (frame.to_scan(corner * grid.spacing) * 1e3 for corner in (low, high))
        # On two axes a volume is that of one millimetre along the third, and a ball is a disc.
        root = {2: np.sqrt, 3: np.cbrt}[grid.ndim]
        columns = (
            np.arange(1, count + 1),
            *frame.to_scan(centres).T * 1e3,
            np.abs(surface - centres[:, 0]) * 1e3,
            regions.cells,
            volumes,
            root(2 * grid.ndim / np.pi * volumes),
            *(high - low).T,
            low[:, 2],
            high[:, 2],
        )
        values = zip(*(column.tolist() for column in columns), strict=True)
        return cls(
            regions, [dict(zip(_SHARED + _SIZES + _EXTENT, row, strict=True)) for row in values]
        )
