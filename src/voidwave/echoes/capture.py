"""An array's traces with the times of their echoes: the wall's, and when each pair is quiet."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from voidwave.echoes.pairs import Pairs
from voidwave.echoes.paths import Paths, Wall
from voidwave.echoes.sounding import MOST_PAIRS, Sounding
from voidwave.traces.conditioning import ramp

BEFORE, AFTER = 3.5, 16.0
"""The periods around its peak that belong to the wall's echo. A probe may echo within itself."""
LOUD = 1 / 6
"""Of the wall's echo, and about a small flaw's: a pair is muted while its ringing is louder."""
FIRST_PAIRS = 0.1
"""Echoes are listened to once this share of the pairs is quiet."""
LEVEL = 1 / 30
"""Of a wavelength. A wall that is no further off level under the array counts as level."""
BESIDE = 0.2
"""Of the thickness: how far beside the array flaws are searched for."""


@dataclass(frozen=True, eq=False)
class Capture(Pairs):
    sounding: Sounding
    passed: np.ndarray
    """For each pair, when the waves along the surface have passed."""
    quiet: np.ndarray
    """And when the probe has rung down too."""
    gate: tuple[float, float]

    @property
    def speed(self) -> float:
        return self.sounding.speed

    @property
    def wavelength(self) -> float:
        return self.speed / self.frequency

    @property
    def wall(self) -> Wall:
        return self.sounding.wall

    @property
    def is_level(self) -> bool:
        return bool(abs(self.wall.slope) * np.ptp(self.x) / 2 < LEVEL * self.wavelength)

    @cached_property
    def paths(self) -> Paths:
        return Paths(self.x, self.speed, self.wall)

    @cached_property
    def wall_due(self) -> np.ndarray:
        """When the wall's echo peaks in each pair."""
        return np.asarray(self.paths.by_wall(self.ends) + self.sounding.delay)

    @property
    def clear_of_surface(self) -> np.ndarray:
        """The pairs that the waves along the surface have left, before the wall's echo starts."""
        return np.asarray(self.passed <= self.wall_due - BEFORE * self.period)

    def due(self, places: Any) -> np.ndarray:
        """Return ``(pair, ...)``: when the echo from each place peaks."""
        times = (self.paths.times(places) + self.sounding.delay / 2).astype(np.float32)
        return np.asarray(times[self.ends[0]] + times[self.ends[1]])

    @property
    def dead_zone(self) -> float:
        """The depth from which an echo starts within the gate."""
        return self.speed * max(0, self.gate[0] - max(0, self.sounding.delay - self.period)) / 2

    @property
    def sides(self) -> tuple[float, float]:
        """The range of x that is searched."""
        beside = BESIDE * self.wall.depth
        return float(self.x.min() - beside), float(self.x.max() + beside)

    def muted(self) -> "Capture":
        since = (self.times - np.maximum(self.quiet, self.gate[0])[:, None]) * self.frequency
        return replace(self, traces=self.traces * ramp((since + 2).astype(np.float32)))


def rung_down(pairs: Pairs, due: float, passed: np.ndarray) -> np.ndarray:
    """Return when each pair is quiet, once the surface wave has `passed`. The wall's echo is `due`.

    Ringing is alike in all pairs that lie equally far apart, and a flaw's echo is not.
    """
    some, step = pairs.some(MOST_PAIRS), pairs.period / 4
    times = np.arange(pairs.times[0], min(pairs.times[-1], 1.3 * due + 8 * pairs.period), step)
    envelopes = ndimage.uniform_filter1d(abs(some.at(times[None])), 4)
    near = np.median(envelopes[some.offsets <= np.percentile(some.offsets, 30)], axis=0)
    later = near[(times > 0.4 * due) & (times < 0.9 * due)]
    quiet = max(3 * np.median(later) if later.size else 0, LOUD * near[times > 0.9 * due].max())
    offsets, ends = pairs.offsets.round(7), passed.copy()
    for offset in np.unique(offsets):
        gaps, these = np.abs(some.offsets - offset), offsets == offset
        alike = gaps <= np.sort(gaps)[:8].max() + 1e-7
        # An echo that follows a quiet spell is a flaw's.
        loud = (np.median(envelopes[alike], axis=0) > quiet) & (times < 0.4 * due)
        start, after = passed[these].max(), times >= passed[these].max()
        if after.any() and loud[after][0]:
            ends[these] = min(times[after & ~loud], default=start)
    return ends
