"""Flaws that break the surface. They are part of the outline, so the inversion is told of them."""

import numpy as np
from scipy import ndimage

from voidwave.evaluate.voids import Row
from voidwave.scan.masks import regions_of
from voidwave.store.scan import StoredScan
from voidwave.store.specimen import Frame

WIDEST = 0.2
"""Of the part's size. A wider recess is its shape."""
MOST_LISTED = 100


def open_flaws(scan: StoredScan, frame: Frame) -> list[Row]:
    """Return the notches, pits, cracks and narrow holes within a frame, largest first.

    A recess counts if it is at least a cell deep. A hole drilled on purpose looks the same.
    """
    outline, block = scan.outline, scan.facts.voxel_size * scan.facts.reduction
    size = np.cbrt(outline.sum() * block.prod())
    half = np.maximum(1, np.rint(WIDEST * size / 2 / block)).astype(int)
    padded, width = np.pad(outline, np.column_stack([half, half])), 2 * half + 1
    closed = ndimage.minimum_filter(ndimage.maximum_filter(padded, width), width)
    closed = closed[tuple(slice(each, -each) for each in half)]
    labels, _ = regions_of(closed & ~outline)
    deep = 2 * np.maximum(1, np.rint(frame.grid.spacing / block - 1)).astype(int) + 1
    buried = ndimage.minimum_filter(closed, deep, mode="constant")
    low, high = np.array(frame.origin), np.add(frame.origin, frame.grid.extent)
    rows, boxes = [], ndimage.find_objects(labels)
    for label in np.unique(labels[buried & ~outline]).tolist():
        box = boxes[label - 1]
        cells = np.argwhere(labels[box] == label) + [span.start for span in box]
        places = scan.facts.origin + (cells + 0.5) * block
        places = places[((places >= low) & (places <= high)).all(axis=1)]
        volume = len(places) * block.prod() * 1e9
        if volume >= (frame.grid.spacing * 1e3) ** 3:
            centre = frame.to_scan(places.mean(axis=0, keepdims=True) - low)[0] * 1e3
            row = dict(zip(("x_mm", "y_mm", "z_mm"), centre.tolist(), strict=True))
            rows.append(row | {"diameter_mm": float(np.cbrt(6 / np.pi * volume))})
    return sorted(rows, key=lambda row: -row["diameter_mm"])
