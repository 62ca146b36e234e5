"""The first step on all traces: from the solver's steps to the times at which they are compared."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from voidwave.solver.filters import Filter
from voidwave.solver.problem import Problem
from voidwave.solver.survey import centre_frequency
from voidwave.store.measurements import Measurements
from voidwave.traces.band import Band
from voidwave.traces.instrument import Dispersion, Instrument, Model
from voidwave.traces.linear import Chain, Filtered, Linear, Matrix
from voidwave.traces.spectrum import band_of


@dataclass(frozen=True)
class Axis:
    """The times at which traces are compared, in seconds, and how traces get there."""

    times: np.ndarray
    interval: float
    period: float
    of_measured: Linear
    of_simulated: Callable[[Instrument], Linear]
    """By way of an instrument's speed, loss and pulse."""
    model: Model | None = None
    """Of the instrument, where one can act."""


@dataclass(frozen=True)
class InBand:
    """Keeps the signals' band, in as few samples as that needs."""

    dispersion: Dispersion | None = None
    """What of the grid's own lag is undone."""

    def axis(self, problem: Problem, data: Measurements) -> Axis:
        dt, centre = problem.survey.dt, centre_frequency(problem.survey)
        edges = data.band or band_of(data.traces, dt, centre)
        band = Band(edges, 1 / centre, dt, data.traces.shape[2])
        model = Model(band, problem, self.dispersion)

        def of_simulated(instrument: Instrument) -> Linear:
            return Matrix(model.through(instrument))

        return Axis(
            band.times, band.interval, band.period, Matrix(band.sampling), of_simulated, model
        )


@dataclass(frozen=True)
class Sample:
    """Keeps all the frequencies that so many samples hold. It suits records of any length."""

    per_period: float | None = None
    """None keeps every step."""

    def axis(self, problem: Problem, data: Measurements) -> Axis:
        dt, period = problem.survey.dt, 1 / centre_frequency(problem.survey)
        every = max(1, int(period / dt / (self.per_period or math.inf)))
        steps = data.traces.shape[2]
        times = np.arange(0, steps, every) * dt
        sampling: Linear = Chain()
        if every > 1:
            lags = np.arange(-4 * every, 4 * every + 1)
            taps = np.sinc(lags / every) * np.kaiser(len(lags), 4)
            sampling = Filtered(Filter(taps / taps.sum(), every), steps, len(times))
        return Axis(times, every * dt, period, sampling, lambda _: sampling)
