"""What a recipe may do to traces before it compares them. Each step gives a linear map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from voidwave.solver.filters import Filter
from voidwave.solver.problem import Problem
from voidwave.store.measurements import Measurements
from voidwave.traces.instrument import Instrument
from voidwave.traces.linear import Chain, Factors, Filtered, Linear, Matrix
from voidwave.traces.misfit import Misfit
from voidwave.traces.observed import Observed
from voidwave.traces.sampling import InBand, Sample


@dataclass(frozen=True)
class Situation:
    """All that a step may depend on."""

    observed: Observed
    strengths: np.ndarray
    """Of each source in the shot."""
    instrument: Instrument
    early: float = 0.0
    """1 in a run's first update, falling to 0."""


class Step(Protocol):
    def linear(self, at: Situation) -> Linear: ...


@dataclass(frozen=True)
class Record:
    """Simulated traces pass through the instrument: its speed, loss and pulse."""

    def linear(self, at: Situation) -> Linear:
        return at.observed.axis.of_simulated(at.instrument)


@dataclass(frozen=True)
class Gate:
    """Leaves out the times beyond the gate, and what is muted, clipped or missing."""

    def linear(self, at: Situation) -> Linear:
        return Factors(at.observed.usable(np.flatnonzero(at.strengths), at.instrument.medium[0]))


@dataclass(frozen=True)
class Balance:
    """The grid is least accurate beside a source, and in late echoes. Both count less."""

    power: float
    """Residuals are divided by this power of the signals' local strength."""
    fading: float
    """Residuals at the end of the record count ``exp(-fading)`` as much as at its start."""

    def linear(self, at: Situation) -> Linear:
        return Factors(at.observed.window(self.power, self.fading))


@dataclass(frozen=True)
class Whiten:
    """A long pulse is a narrow band, and blurs small voids. This lifts what it lacks."""

    most: float
    """The largest factor on a frequency."""
    most_noise: float
    """The noise is lifted too, and may reach this share of the signals."""

    def linear(self, at: Situation) -> Linear:
        safe = math.sqrt(self.most_noise / (at.observed.noise_share or 1e-300))
        most = min(self.most, max(1.0, safe))
        return Matrix(at.observed.model.whitening(at.instrument.taps, most))


@dataclass(frozen=True)
class Blur:
    """The first updates see only low frequencies, whose echoes are hardest to pair wrongly."""

    periods: float
    """A Gaussian's sigma, in the first update."""

    def linear(self, at: Situation) -> Linear:
        if not at.early:
            return Chain()
        axis = at.observed.axis
        half = math.ceil(1.5 * axis.period / axis.interval)
        frequencies = np.fft.rfftfreq(8 * half, axis.interval) * axis.period
        gain = np.exp(-2 * (np.pi * frequencies * self.periods * at.early) ** 2)
        taps = np.roll(np.fft.irfft(gain), half)[: 2 * half + 1]
        return Filtered(Filter(taps), len(axis.times), len(axis.times))


@dataclass(frozen=True)
class Steps:
    """How a recipe compares traces."""

    sampling: InBand | Sample
    weighting: tuple[Step, ...]
    """Factors on the residual."""
    shaping: tuple[Step, ...] = ()
    """Filters on the weighted residual. They do not depend on which sources fire."""
    amplitude: Literal["instrument's", "best", "stated"] = "instrument's"
    """Of the simulated traces: part of the fitted pulse, each shot's best, or the wavelet's own."""
    edge: float = 1.0
    """The periods over which the gate opens and closes."""

    def observed(self, problem: Problem, data: Measurements) -> Observed:
        return Observed(data, self.sampling.axis(problem, data), problem.dtype, self.edge)

    def weights(self, at: Situation) -> np.ndarray:
        """Return the weighting's factors, by time and sensor."""
        return np.asarray(chain(self.weighting, at).applied(np.ones(at.observed.traces.shape[1:])))

    def misfit(self, at: Situation, shaping: Linear, field_unit: float) -> Misfit:
        """`field_unit` is the solver's unit in the data's, if the wavelet's amplitude is true."""
        amplitudes = {"instrument's": 1.0, "best": None, "stated": field_unit / at.observed.unit}
        return Misfit(
            Record().linear(at),
            Factors(at.instrument.sensor_gains),
            at.observed.mixed(at.strengths),
            chain(self.weighting, at),
            shaping,
            amplitudes[self.amplitude],
        )


def chain(steps: Sequence[Step], at: Situation) -> Linear:
    return Chain([step.linear(at) for step in steps])
