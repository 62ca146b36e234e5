"""How a field lies in memory: one flat array, with ghost cells around the grid."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voidwave.solver.arrays import Array

VECTOR = 16
"""Cells in the widest SIMD vector. Rows start on a multiple of this."""

GROUP = 8
"""Cells of a row for which a gradient is summed, or is not."""

PIECE = 256
"""Cells in a line of a 1D or 2D grid, whose rows are cut up so that threads can share them."""


@dataclass(frozen=True)
class Layout:
    """The padded array of a grid.

    There is a ghost row and a ghost plane on either side. Along x, the padding at the end of a
    row also serves as the ghost before the next one.
    """

    shape: tuple[int, ...]

    @property
    def dimensions(self) -> int:
        return len(self.shape)

    @cached_property
    def padded(self) -> tuple[int, ...]:
        # In 2D the next row may belong to another thread, so no vector may touch its ghost.
        spare = 1 if self.dimensions == 3 else VECTOR
        pitch = -(-(self.shape[-1] + spare) // VECTOR) * VECTOR
        if pitch % 256 == 0:  # such rows compete for the same cache sets
            pitch += VECTOR
        return (*(count + 2 for count in self.shape[:-1]), pitch)

    @cached_property
    def strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.padded[axis + 1 :]) for axis in range(self.dimensions))

    @cached_property
    def origin(self) -> int:
        """The position of the grid's first cell."""
        return VECTOR + sum(self.strides[:-1])

    @cached_property
    def size(self) -> int:
        return math.prod(self.padded) + 2 * VECTOR

    def offsets(self, indices: np.ndarray) -> np.ndarray:
        """Return the positions of cells given as ``(..., axes)`` indices."""
        return self.origin + indices @ np.array(self.strides, dtype=np.int64)

    def interior(self, flat: Array, shift: int = 0) -> Array:
        """Return a view of the grid's cells, or of those `shift` positions further on."""
        # Moving by whole planes would leave the array, so the shift goes into the slices.
        steps = [0] * self.dimensions
        if abs(shift) > 1:
            steps[self.strides.index(abs(shift))], shift = (1 if shift > 0 else -1), 0
        box = flat[VECTOR + shift : self.size - VECTOR + shift].reshape(self.padded)
        rows = (slice(1 + steps[i], 1 + steps[i] + n) for i, n in enumerate(self.shape[:-1]))
        return box[(*rows, slice(0, self.shape[-1]))]

    def planes(self, flat: Array) -> Array:
        """Return a contiguous view of the grid's planes along the first axis, padding included."""
        start = VECTOR + (self.strides[0] if self.dimensions > 1 else 0)
        return flat[start : start + self.shape[0] * self.strides[0]].reshape(self.shape[0], -1)

    @property
    def line_length(self) -> int:
        return self.shape[-1] if self.dimensions == 3 else min(PIECE, self.shape[-1])

    @cached_property
    def line_counts(self) -> tuple[int, int]:
        """The lines along a and b; see kernels/cpu/lines.h."""
        if self.dimensions == 3:
            return self.shape[0], self.shape[1]
        return math.prod(self.shape[:-1]), -(-self.shape[-1] // PIECE)

    @cached_property
    def line_strides(self) -> tuple[int, int, int, int]:
        """The strides along a, b, y and z."""
        pitch = self.padded[-1]
        if self.dimensions == 3:
            return self.strides[0], pitch, pitch, self.strides[0]
        return pitch, 0, pitch, 0

    def full_spans(self) -> np.ndarray:
        """Return the range of x on each line, of shape ``(a, b, 2)``."""
        spans = np.zeros((*self.line_counts, 2), dtype=np.int64)
        if self.dimensions < 3:
            spans[..., 0] = PIECE * np.arange(self.line_counts[1])
        spans[..., 1] = np.minimum(spans[..., 0] + self.line_length, self.shape[-1])
        return spans

    def line_boxes(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Turn boxes of cells, ``(boxes, axes)`` each corner, into ranges of a, b and x."""
        low = np.clip(low, 0, self.shape)
        high = np.clip(high, 0, self.shape)
        boxes = np.zeros((len(low), 6), dtype=np.int64)
        boxes[:, 1], boxes[:, 3] = self.line_counts
        for axis in range(self.dimensions - 1):
            boxes[:, 2 * axis], boxes[:, 2 * axis + 1] = low[:, axis], high[:, axis]
        boxes[:, 4] = low[:, -1] // VECTOR * VECTOR
        boxes[:, 5] = -(-high[:, -1] // VECTOR) * VECTOR
        return boxes
