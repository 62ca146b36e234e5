"""Linear maps of ``(time, sensor)`` traces, each with its transpose.

Their own numbers are kept on the host. They work where the traces are, and in their precision.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from voidwave.solver.arrays import Array, moved, namespace
from voidwave.solver.filters import Filter


class Linear(Protocol):
    def applied(self, traces: Array) -> Array: ...

    def transposed(self, traces: Array) -> Array: ...


def beside(values: np.ndarray, traces: Array) -> Array:
    """Return `values` on the device of `traces`, and in their precision."""
    return moved(values.astype(traces.dtype, copy=False), namespace(traces))


@dataclass(frozen=True)
class Factors:
    """A factor for each sample, each sensor, or both."""

    values: np.ndarray

    def applied(self, traces: Array) -> Array:
        return beside(self.values, traces) * traces

    transposed = applied


@dataclass(frozen=True)
class Matrix:
    """Any map along time, the same for all sensors."""

    values: np.ndarray

    def applied(self, traces: Array) -> Array:
        return beside(self.values, traces) @ traces

    def transposed(self, traces: Array) -> Array:
        return beside(self.values, traces).T @ traces


@dataclass(frozen=True)
class Filtered:
    """A short filter, which makes `samples` out of `steps`."""

    filter: Filter
    steps: int
    samples: int

    def applied(self, traces: Array) -> Array:
        return self.filter.applied(traces, self.samples)

    def transposed(self, traces: Array) -> Array:
        return self.filter.transposed(traces, self.steps)


@dataclass(frozen=True)
class Chain:
    """Maps one after another. With none, traces stay as they are."""

    links: Sequence[Linear] = ()

    def applied(self, traces: Array) -> Array:
        for link in self.links:
            traces = link.applied(traces)
        return traces

    def transposed(self, traces: Array) -> Array:
        for link in reversed(self.links):
            traces = link.transposed(traces)
        return traces
