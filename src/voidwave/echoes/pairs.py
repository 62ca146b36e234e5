"""An array's traces at their own samples, with each pair of ends once, as either may send."""

import math
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from voidwave.echoes.laws import NO_LAWS, Laws
from voidwave.echoes.waves import turned
from voidwave.traces.conditioning import passband, ramp

RATE = 16
"""Samples in a period of the analytic signals. That is so many that the nearest will do."""
PASSED = (0.5, 1.5)
"""Their band, as shares of the centre frequency."""


@dataclass(frozen=True, eq=False)
class Pairs:
    x: np.ndarray
    """Of the elements, along the array."""
    ends: np.ndarray
    """``(2, pair)``: the indices of elements, or beyond those of laws."""
    traces: np.ndarray
    clipped: np.ndarray
    """``(pair, sample)``."""
    times: np.ndarray
    width: float
    """Of an element."""
    frequency: float
    laws: Laws = field(default=NO_LAWS, kw_only=True)

    @property
    def period(self) -> float:
        return 1 / self.frequency

    @property
    def middle(self) -> float:
        return float(self.x.min() + self.x.max()) / 2

    @property
    def end_count(self) -> int:
        return len(self.x) + len(self.laws)

    @property
    def is_line(self) -> bool:
        """Whether each end hears only itself, as a probe does that is moved along."""
        return bool((self.ends[0] == self.ends[1]).all())

    @cached_property
    def nearest(self) -> np.ndarray:
        """``(2, pair)``: the element of each end that is nearest to the other end's middle."""
        if not self.laws:
            return self.ends
        active = np.vstack([np.eye(len(self.x)), self.laws.weights != 0])
        gaps = abs(self.x - (active @ self.x / active.sum(axis=1))[:, None])
        closest = np.array([np.where(own, gaps, np.inf).argmin(axis=1) for own in active])
        return np.asarray(closest[self.ends, self.ends[::-1]])

    def _at_nearest(self, of_laws: np.ndarray) -> np.ndarray:
        """Return ``(2, pair)`` of ``(law, element)``; NaN for an end that is no law."""
        own = np.vstack([np.full(len(self.x), np.nan), of_laws.reshape(-1, len(self.x))])
        return np.asarray(own[np.maximum(self.ends - len(self.x) + 1, 0), self.nearest])

    @cached_property
    def leads(self) -> np.ndarray:
        """The delays that the laws give those elements, for each pair together."""
        return np.asarray(np.nansum(self._at_nearest(self.laws.delays), axis=0))

    @cached_property
    def steering(self) -> np.ndarray:
        """``(2, pair)``: how fast a law's delay grows along the array there."""
        rates = np.full(self.laws.delays.shape, np.nan)
        for own, weights, delays in zip(rates, self.laws.weights, self.laws.delays, strict=True):
            if len(active := np.flatnonzero(weights)) > 1:
                own[active] = np.gradient(delays[active], self.x[active])
        return self._at_nearest(rates)

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.asarray(np.abs(self.x[self.nearest[0]] - self.x[self.nearest[1]]))

    def off_course(self, steering: float) -> np.ndarray:
        """Return by how much each pair's laws steer otherwise, where its two ends meet."""
        off = np.nan_to_num(abs(self.steering - steering)).max(axis=0)
        is_beside = (self.offsets > 0) & (np.isnan(self.steering).sum(axis=0) == 1)
        return np.where(is_beside, np.inf, off)

    def upright(self, steering: float, slack: float) -> "Pairs":
        """Return as pairs of elements those whose laws steer most nearly so, within the `slack`.

        A flat face that such a wave meets squarely echoes as it does to single elements.
        """
        if not self.laws:
            return self
        off = self.off_course(steering)
        kept = off <= min(slack, off.min() + slack / 5)
        own = self.only(kept).sooner(self.leads[kept])
        return own._with(ends=own.nearest, times=self.times, laws=NO_LAWS)

    def sooner(self, by: np.ndarray) -> "Pairs":
        """Return them with each trace so much earlier. The record's times move with the least."""
        step, count, least = self.times[1] - self.times[0], len(self.times), min(by, default=0.0)
        padded = fft.next_fast_len(count + math.ceil((max(by, default=0) - least) / step) + 9)
        turns = turned(np.outer(by - least, 2 * np.pi * fft.rfftfreq(padded, step)))
        traces = fft.irfft(fft.rfft(self.traces, padded) * turns, padded)[:, :count]
        samples = np.arange(count) + np.rint((by - least) / step).astype(int)[:, None]
        clipped = np.take_along_axis(self.clipped, np.minimum(samples, count - 1), 1)
        return self._with(traces=traces, clipped=clipped, times=self.times - least)

    def nearest_ones(self, most: int) -> "Pairs":
        """Return about so many, whose ends lie closest together."""
        return self.only(self.offsets <= 1.001 * np.sort(self.offsets)[:most].max()).some(most)

    def until(self, time: float) -> "Pairs":
        kept = self.times <= time
        traces, clipped = self.traces[:, kept], self.clipped[:, kept]
        return self._with(traces=traces, clipped=clipped, times=self.times[kept])

    def some(self, most: int) -> "Pairs":
        """Return at most so many, which are spread over all elements and offsets."""
        return self.only(np.sort(np.random.default_rng(0).permutation(len(self.traces))[:most]))

    def only(self, kept: np.ndarray) -> "Pairs":
        return self._of(kept, self.traces[kept])

    def _of(self, kept: np.ndarray, traces: np.ndarray) -> "Pairs":
        return self._with(ends=self.ends[:, kept], traces=traces, clipped=self.clipped[kept])

    def _with(self, **changes: Any) -> "Pairs":
        """Unlike `replace`, this leaves out what a subclass knows of each pair."""
        return Pairs(**fields_of(self) | changes)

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


def fields_of(pairs: Pairs) -> dict[str, Any]:
    return {each.name: getattr(pairs, each.name) for each in fields(Pairs)}
