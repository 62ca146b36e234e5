"""Shots: a firing of the sources, the cost that it leads to, and the adjoint source of that."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from voidwave.solver.arrays import Array, inner, moved
from voidwave.solver.wave import Summing, Watch, Wave

Judge = Callable[[Array], tuple[float, Array]]
"""Takes scaled traces ``(steps, sensors)``; returns the cost and its derivative by them."""


class Shot(ABC):
    """All sources firing the wavelet at once, each with its own strength. In scaled units."""

    def __init__(self, strengths: np.ndarray) -> None:
        self.strengths = strengths
        self.firing = np.flatnonzero(strengths)

    @abstractmethod
    def forward(self, wave: Wave, summing: Summing, watch: Watch | None = None) -> float:
        """Run from rest, and return the cost."""

    @abstractmethod
    def balance(self, wave: Wave) -> float:
        """After `forward`: the k that makes k u-dagger about as large as u; infinite if it is 0."""

    @abstractmethod
    def backward(
        self, wave: Wave, source: float, k: float, summing: Summing, watch: Watch | None = None
    ) -> None:
        """Run back in time, driven by `source` times the sources plus `k` times the adjoint's."""


class TraceShot(Shot):
    """A shot whose cost depends on what the sensors record."""

    def __init__(self, strengths: np.ndarray, judge: Judge) -> None:
        super().__init__(strengths)
        self._judge = judge
        self._derivative: Array = None

    def forward(self, wave: Wave, summing: Summing, watch: Watch | None = None) -> float:
        cost, self._derivative = self._judge(record(wave, self.strengths, summing, watch))
        return cost

    def balance(self, wave: Wave) -> float:
        adjoint = inner(self._derivative, self._derivative)
        signals = source_signals(wave, self.strengths)
        return math.sqrt(inner(signals, signals) / adjoint) if adjoint else math.inf

    def backward(
        self, wave: Wave, source: float, k: float, summing: Summing, watch: Watch | None = None
    ) -> None:
        steps, sensors = self._derivative.shape
        sources = len(self.strengths)
        signals = wave.xp.empty((steps, sources + sensors), dtype=wave.problem.dtype)
        signals[:, :sources] = moved(source * source_signals(wave, self.strengths)[::-1], wave.xp)
        signals[:, sources:] = -k * self._derivative[::-1]
        wave.run(wave.by_both, signals, self.firing, backwards=True, summing=summing, watch=watch)


def record(
    wave: Wave,
    strengths: np.ndarray,
    summing: Summing = Summing(),
    watch: Watch | None = None,
) -> Array:
    """Fire the sources from rest, and return scaled traces ``(steps, sensors)``."""
    wave.rest()
    signals = wave.xp.asarray(source_signals(wave, strengths))
    firing = np.flatnonzero(strengths)
    return wave.run(wave.by_sources, signals, firing, record=True, summing=summing, watch=watch)


def source_signals(wave: Wave, strengths: np.ndarray) -> np.ndarray:
    problem = wave.problem
    return np.outer(problem.survey.wavelet / problem.amplitude, strengths).astype(problem.dtype)
