"""Signals from elsewhere as a file gives them, whatever its format."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from voidwave.config.signals import Transducers
from voidwave.echoes.laws import Laws


@dataclass(frozen=True)
class Recording:
    path: Path
    sources: np.ndarray
    sensors: np.ndarray
    """``(count, 3)`` in metres, as (z, y, x)."""
    dt: float
    samples: int
    shots: Callable[[], Iterator[np.ndarray]]
    """Yields ``(sensor, sample)`` for each source or firing; a pair that is missing is NaN."""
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
    firings: Laws | None = None
    """Of the sources, if they do not each fire alone."""
    listenings: Laws | None = None
    """Of the sensors, if a shot's traces are sums of theirs."""
    heard: int = 0
    """How many traces an array's shots have in all."""
    coupling: Mapping[str, float] = field(default_factory=dict)
    """As far as the file states them: its `speed`, its `height`, and its `angle` in radians."""
    shear_speed: float | None = None
    thickness: float | None = None
    doubts: tuple[str, ...] = ()
    """What the file says of the part that is not modelled."""
    frames: Mapping[int, complex] = field(default_factory=dict)
    """If it is one frame of a scan, the places of all by number: x along the array + i y."""

    @property
    def shot_count(self) -> int:
        return len(self.firings or self.sources)

    def label(self, kind: str) -> str:
        """Name where the positions of a kind come from."""
        return f"{self.tables[kind].path if kind in self.tables else self.path}: {kind}"

    @property
    def end(self) -> float:
        return self.t0 + (self.samples - 1) * self.dt
