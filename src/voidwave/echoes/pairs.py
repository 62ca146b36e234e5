"""An array's traces at their own samples, with each pair of elements once, as either may send."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from voidwave.echoes.waves import turned
from voidwave.traces.conditioning import passband, ramp

RATE = 16
"""Samples in a period of the analytic signals. That is so many that the nearest will do."""
PASSED = (0.5, 1.5)
"""Their band, as shares of the centre frequency."""


@dataclass(frozen=True, eq=False)
class Pairs:
    x: np.ndarray
    """Of the elements."""
    ends: np.ndarray
    """``(2, pair)``: their indices."""
    traces: np.ndarray
    clipped: np.ndarray
    """``(pair, sample)``."""
    times: np.ndarray
    width: float
    """Of an element."""
    frequency: float

    @property
    def period(self) -> float:
        return 1 / self.frequency

    @property
    def middle(self) -> float:
        return float(self.x.min() + self.x.max()) / 2

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.asarray(np.abs(self.x[self.ends[0]] - self.x[self.ends[1]]))

    def some(self, most: int) -> "Pairs":
        """Return at most so many, which are spread over all elements and offsets."""
        return self.only(np.sort(np.random.default_rng(0).permutation(len(self.traces))[:most]))

    def only(self, kept: np.ndarray) -> "Pairs":
        return self._of(kept, self.traces[kept])

    def _of(self, kept: np.ndarray, traces: np.ndarray) -> "Pairs":
        ends, clipped = self.ends[:, kept], self.clipped[kept]
        return Pairs(self.x, ends, traces, clipped, self.times, self.width, self.frequency)

    def faded(self, factors: np.ndarray) -> "Pairs":
        return self._of(np.arange(len(factors)), self.traces * factors.astype(np.float32)[:, None])

    def by_offset(self) -> "Pairs":
        """Return the mean of the pairs that lie equally far apart."""
        _, first, groups = np.unique(self.offsets.round(7), return_index=True, return_inverse=True)
        sums = np.zeros((len(first), len(self.times)), np.float32)
        for group, trace in zip(groups, self.traces, strict=True):
            sums[group] += trace
        return self._of(first, sums / np.bincount(groups).astype(np.float32)[:, None])

    @cached_property
    def analytic(self) -> tuple[np.ndarray, float]:
        """The analytic signals, with a zero before and after the record; and their time step."""
        step, count = self.times[1] - self.times[0], len(self.times)
        padded = fft.next_fast_len(count + math.ceil(12 * self.period / step), real=True)
        fine = fft.next_fast_len(math.ceil(padded * step * self.frequency * RATE))
        passed = np.trim_zeros(passband(fft.rfftfreq(padded, step) * self.period, PASSED), "b")
        spectra = fft.rfft(self.traces, padded)[:, : len(passed)] * np.float32(2 / padded * passed)
        signals = fft.ifft(spectra, fine, norm="forward")[:, : fine * (count - 1) // padded + 1]
        return np.pad(signals, [(0, 0), (1, 1)]), float(padded * step / fine)

    def at(self, times: np.ndarray, which: Any = slice(None)) -> np.ndarray:
        """Return ``(pair, ...)``: the analytic signals of some pairs, each at its own times."""
        signals, step = self.analytic
        samples, count = (times - float(self.times[0])) / step + 1.5, signals.shape[1]
        starts = count * np.arange(len(signals))[which].reshape(-1, *[1] * (times.ndim - 1))
        return np.asarray(signals.take(samples.clip(0, count - 1).astype(np.intp) + starts))

    def window(self, start: np.ndarray, end: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return ``(pair, sample)``, which fades in and out within a period of those times."""
        start, end = np.maximum(start, self.times[0]), np.minimum(end, self.times[-1])
        margin = np.minimum(times - start[:, None], end[:, None] - times)
        return ramp((margin * self.frequency).astype(np.float32))

    def analysis(self, times: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """Return the matrix from samples to a spectrum."""
        step = self.times[1] - self.times[0]
        return np.asarray(step * self.frequency * np.exp(-1j * np.outer(times, omega)), "c8")

    def spectra(
        self, due: np.ndarray, start: np.ndarray, end: np.ndarray, omega: np.ndarray
    ) -> np.ndarray:
        """Return ``(pair, frequency)`` of each trace between two times, with `due` at time 0."""
        step, count = self.times[1] - self.times[0], len(self.times)
        length = int(np.clip((end - start).max() / step + 2, 1, count))
        first = np.clip((start - self.times[0]) / step, 0, count - length).astype(int)
        samples = first[:, None] + np.arange(length)
        cut = np.take_along_axis(self.traces, samples, 1) * self.window(
            start, end, self.times[samples]
        )
        spectra = cut @ self.analysis(step * np.arange(length), omega)
        return np.asarray(spectra * turned(np.outer(due - self.times[first], omega)))
