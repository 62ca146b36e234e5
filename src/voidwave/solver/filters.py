"""Short filters along the time of ``(steps, sensors)`` traces, on the host or on a device."""

from collections.abc import Iterator

import numpy as np

from voidwave.solver.arrays import Array, namespace

ROWS = 32
"""Samples of the result that one matrix product makes."""


class Filter:
    """Taps that are centred on every `every`-th step. Beyond their ends, traces are zero.

    >>> Filter(np.array([1.0, 2.0, 1.0]), 2).applied(np.ones((5, 1)), 3).ravel().tolist()
    [3.0, 4.0, 3.0]
    """

    def __init__(self, taps: np.ndarray, every: int = 1) -> None:
        self._every, self._half = every, len(taps) // 2
        self._block = np.zeros((ROWS, (ROWS - 1) * every + len(taps)))
        for index, row in enumerate(self._block):
            row[index * every :][: len(taps)] = taps

    def applied(self, traces: Array, samples: int) -> Array:
        result = namespace(traces).empty((samples, traces.shape[1]), dtype=traces.dtype)
        for rows, steps, block in self._blocks(samples, len(traces), traces):
            result[rows] = block @ traces[steps]
        return result

    def transposed(self, samples: Array, steps: int) -> Array:
        result = namespace(samples).zeros((steps, samples.shape[1]), dtype=samples.dtype)
        for rows, span, block in self._blocks(len(samples), steps, samples):
            result[span] += block.T @ samples[rows]
        return result

    def _blocks(
        self, samples: int, steps: int, like: Array
    ) -> Iterator[tuple[slice, slice, Array]]:
        block = namespace(like).asarray(self._block.astype(like.dtype))
        for row in range(0, samples, ROWS):
            rows, first = min(ROWS, samples - row), row * self._every - self._half
            start = max(first, 0)
            stop = max(start, min(first + block.shape[1], steps))
            yield (
                slice(row, row + rows),
                slice(start, stop),
                block[:rows, start - first : stop - first],
            )
