"""The default recipe's misfit where there is no instrument to fit: weighted, and in few samples.

It works on the backend's own arrays, so that under `cuda` no trace leaves the device.
"""

from functools import cache, partial

import numpy as np

from voidwave.inversion.comparison import Comparison, blurring, reported, weights_for
from voidwave.solver.arrays import Array, inner, moved
from voidwave.solver.filters import Filter
from voidwave.solver.problem import Problem
from voidwave.solver.shots import TraceShot
from voidwave.solver.survey import centre_frequency
from voidwave.store.measurements import Measurements

SAMPLES_PER_PERIOD = 5


class WeightedMisfit:
    """Half the sum of squared, weighted residuals at the best amplitude, in the solver's units."""

    def __init__(self, problem: Problem, data: Measurements) -> None:
        self._xp, self._dtype, self._recorded = problem.backend.xp, problem.dtype, data.recorded
        period = 1 / (centre_frequency(problem.survey) * problem.survey.dt)
        every = max(1, int(period / SAMPLES_PER_PERIOD))
        lags = np.arange(-4 * every, 4 * every + 1) if every > 1 else np.zeros(1)
        taps = np.sinc(lags / every) * np.kaiser(len(lags), 4)
        self._sampling, self._period = Filter(taps / taps.sum(), every), period / every
        self._samples = -(-problem.survey.steps // every)
        shots = ((shot.T / np.float64(problem.field_unit)) for shot in data.traces)
        self._shots = [self._sampling.applied(s.astype(self._dtype), self._samples) for s in shots]
        self.energy = sum(inner(shot, shot) for shot in self._shots) / 2 or 1.0
        self._observed = [moved(shot, self._xp) for shot in self._shots]
        self._window = cache(self._new_window)

    def shot(self, strengths: np.ndarray, how: Comparison) -> TraceShot:
        return TraceShot(strengths, partial(self._cost_of, strengths, how))

    def _cost_of(
        self, strengths: np.ndarray, how: Comparison, traces: Array
    ) -> tuple[float, Array]:
        firing, samples = np.flatnonzero(strengths), self._samples
        heard = self._xp.asarray(self._recorded[firing].all(axis=0))
        window, blur = (
            self._window(how.balance, how.fading) * heard,
            Filter(blurring(how, self._period)),
        )
        own = window * self._sampling.applied(traces, samples)
        theirs = window * sum(float(strengths[each]) * self._observed[each] for each in firing)
        shaped, wanted = (blur.applied(each, samples) for each in (own, theirs))
        # The best amplitude makes the misfit stationary, so it adds no term to the derivative.
        scale = inner(shaped, wanted) / (inner(shaped, shaped) or 1)
        left = scale * shaped - wanted
        back = scale * window * blur.transposed(left, samples)
        residual = reported(scale * own - theirs, left)
        return inner(residual, residual) / 2, self._sampling.transposed(back, len(traces))

    def _new_window(self, balance: float, fading: float) -> Array:
        window = weights_for(self._shots, self._period, balance, fading)
        return moved(window.astype(self._dtype), self._xp)
