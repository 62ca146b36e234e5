"""Signals from elsewhere as a file gives them, whatever its format."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from voidwave.config.signals import Transducers


@dataclass(frozen=True)
class Recording:
    path: Path
    sources: np.ndarray
    sensors: np.ndarray
    """``(count, 3)`` in metres, as (z, y, x)."""
    dt: float
    samples: int
    shots: Callable[[], Iterator[np.ndarray]]
    """Yields ``(sensor, sample)`` for each source; a pair that is missing is NaN."""
    t0: float = 0.0
    """The time of the first sample, counted from the firing."""
    wavelet: np.ndarray | None = None
    """Sample n is at n dt."""
    source_sizes: np.ndarray | None = None
    sensor_sizes: np.ndarray | None = None
    frequency: float | None = None
    speed: float | None = None
    """As the file states them."""
    is_array: bool = False
    simulated: bool = False
    source_directions: np.ndarray | None = None
    sensor_directions: np.ndarray | None = None
    tables: Mapping[str, Transducers] = field(default_factory=dict)
    """By kind, `source` or `sensor`: the table and the size of those that the file does not
    place."""

    def label(self, kind: str) -> str:
        """Name where the positions of a kind come from."""
        return f"{self.tables[kind].path if kind in self.tables else self.path}: {kind}"

    @property
    def end(self) -> float:
        return self.t0 + (self.samples - 1) * self.dt
