"""Shots: a firing of the sources, the cost that it leads to, and the adjoint source of that."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from voidwave.solver.arrays import Array, inner, moved
from voidwave.solver.survey import fired_by, forces_of
from voidwave.solver.wave import Summing, Watch, Wave

TraceCost = Callable[[Array], tuple[float, Array]]
"""Takes scaled traces ``(steps, sensors)``; returns the cost and its derivative by them."""


class Shot(ABC):
    """All of a survey's sources or laws at once, each with its own strength. In scaled units."""

    def __init__(self, strengths: np.ndarray) -> None:
        self.strengths = strengths

    filters = False
    """Whether the adjoint source can be band-limited."""
    least_k = 0.0
    """In units of the precision's epsilon."""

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

    filters = True

    def __init__(self, strengths: np.ndarray, cost_of: TraceCost, coherent: float = 1) -> None:
        """`coherent` sensors lie so close that their adjoint sources push in step."""
        super().__init__(strengths)
        self._cost_of, self._coherent = cost_of, coherent
        self._derivative: Array = None

    def forward(self, wave: Wave, summing: Summing, watch: Watch | None = None) -> float:
        traces = record(wave, self.strengths, summing, watch)
        cost, self._derivative = self._cost_of(traces[: wave.problem.survey.steps])
        if summing.sampling.overrun:
            self._derivative = summing.sampling.band_limited(self._derivative)
        return cost

    def balance(self, wave: Wave) -> float:
        adjoint = inner(self._derivative, self._derivative) * self._coherent
        signals = source_signals(wave, self.strengths)
        return math.sqrt(inner(signals, signals) / adjoint) if adjoint else math.inf

    def backward(
        self, wave: Wave, source: float, k: float, summing: Summing, watch: Watch | None = None
    ) -> None:
        steps, sensors = self._derivative.shape
        sources = len(wave.problem.survey.sources)
        signals = wave.xp.empty((steps, sources + sensors), dtype=wave.problem.dtype)
        signals[:, :sources] = moved(
            source * source_signals(wave, self.strengths, summing.sampling.overrun)[::-1], wave.xp
        )
        signals[:, sources:] = -k * self._derivative[::-1]
        wave.run(
            wave.by_both,
            signals,
            fired_by(wave.problem.survey, self.strengths),
            backwards=True,
            to_sensors=True,
            summing=summing,
            watch=watch,
        )


class TargetShot(Shot):
    """A shot whose cost is `sign` times the squared field, summed over some cells and all steps.

    The adjoint source is the field in those cells, and is never stored: the backward pass uses the
    superposed field in its place. That error is of order k, like the term that is dropped anyway.
    So this serves the superposition method only.
    """

    least_k = 4.0  # or the push, 2 k u, is rounded away when it is added to u

    def __init__(self, strengths: np.ndarray, cells: np.ndarray, sign: float) -> None:
        super().__init__(strengths)
        self._cells, self._sign = cells, sign
        self._energy: Array = None

    @property
    def energy(self) -> float:
        """The sum so far, during or after `forward`."""
        return float(self._energy.sum())

    def forward(self, wave: Wave, summing: Summing, watch: Watch | None = None) -> float:
        target = wave.target(self._cells)
        self._energy = target.energy
        wave.rest()
        signals = wave.xp.asarray(source_signals(wave, self.strengths))
        wave.run(
            wave.by_sources,
            signals,
            fired_by(wave.problem.survey, self.strengths),
            summing=summing,
            target=target,
            watch=watch,
        )
        return self._sign * self.energy

    def balance(self, wave: Wave) -> float:
        # Cells along a wave front push in step, so they add up in amplitude, not in energy.
        adjoint = 4 * self.energy * math.sqrt(len(self._cells))
        signals = source_signals(wave, self.strengths)
        return math.sqrt(inner(signals, signals) / adjoint) if adjoint else math.inf

    def backward(
        self, wave: Wave, source: float, k: float, summing: Summing, watch: Watch | None = None
    ) -> None:
        assert source == 1, "the adjoint source is read from the forward field"
        signals = wave.xp.asarray(source_signals(wave, self.strengths)[::-1].copy())
        target = wave.target(self._cells, feedback=-2 * self._sign * k)
        wave.run(
            wave.by_sources,
            signals,
            fired_by(wave.problem.survey, self.strengths),
            backwards=True,
            summing=summing,
            target=target,
            watch=watch,
        )


def record(
    wave: Wave,
    strengths: np.ndarray,
    summing: Summing = Summing(),
    watch: Watch | None = None,
) -> Array:
    """Fire the sources from rest, and return scaled traces ``(steps, sensors)``."""
    wave.rest()
    signals = wave.xp.asarray(source_signals(wave, strengths, summing.sampling.overrun))
    firing = fired_by(wave.problem.survey, strengths)
    return wave.run(
        wave.by_sources, signals, firing, record=True, to_sensors=True, summing=summing, watch=watch
    )


def source_signals(wave: Wave, strengths: np.ndarray, overrun: int = 0) -> np.ndarray:
    problem = wave.problem
    wavelet = np.pad(problem.survey.wavelet / problem.amplitude, (0, overrun))
    return forces_of(problem.survey, strengths, wavelet).astype(problem.dtype, "C")
