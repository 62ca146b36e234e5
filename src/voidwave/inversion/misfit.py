"""How far simulated traces are from the measured ones, step by step and with no instrument."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import ndimage

from voidwave.solver.arrays import Array, inner, moved, namespace, to_host
from voidwave.solver.problem import Problem
from voidwave.solver.shots import TraceShot
from voidwave.solver.survey import centre_frequency
from voidwave.store.measurements import Measurements

QUIET = 0.1
"""Balancing stops lifting signals below this share of the mean power, where noise may rule."""


@dataclass(frozen=True)
class Comparison:
    """How the traces are compared. The default is the plain sum of squares."""

    fit_amplitude: bool = False
    balance: float = 0.0
    """Residuals are divided by this power of the signals' local strength."""
    fading: float = 0.0
    """Residuals at the end of the recording count ``exp(-fading)`` as much as at its start."""
    blur: float = 0.0
    """Residuals are smoothed over this many periods (a Gaussian's sigma)."""
    whitening: float = 0.0
    """Frequencies that the true pulse lacks beside the nominal one are lifted this many times."""


class Misfit:
    """Half the sum of squared residuals, in the solver's scaled units."""

    def __init__(self, problem: Problem, data: Measurements) -> None:
        self._calibrated, self.recorded = data.calibrated, data.recorded
        self._observed = np.empty(data.traces.transpose(0, 2, 1).shape, problem.dtype)
        for shot, traces in zip(self._observed, data.traces, strict=True):
            shot[...] = traces.T / np.float64(problem.field_unit if data.calibrated else 1)
        times = np.arange(problem.survey.steps) * problem.survey.dt
        self._gate = ((times >= data.gate[0]) & (times <= data.gate[1]))[:, None]
        self._observed *= self._gate
        self._masked = data.masked
        self.sources = len(self._observed)
        self.energy = sum(inner(shot, shot) for shot in self._observed) / 2 or 1.0
        self._period = 1 / (centre_frequency(problem.survey) * problem.survey.dt)
        self._window = cache(self._new_window)
        if not data.calibrated:
            self._gram = np.array([[inner(a, b) for a in self._observed] for b in self._observed])

    def shot(self, strengths: np.ndarray, comparison: Comparison) -> TraceShot:
        return TraceShot(strengths, partial(self._cost_of, strengths, comparison))

    def _cost_of(
        self, strengths: np.ndarray, how: Comparison, traces: Array
    ) -> tuple[float, Array]:
        # Traces are small beside the fields, so this is done on the host on every backend.
        firing = np.flatnonzero(strengths)
        usable = self._gate & self.recorded[firing].all(axis=0)
        if self._masked is not None:
            usable &= ~self._masked[firing].any(axis=0).T
        simulated = to_host(traces) * usable
        observed = self._combined(
            strengths if self._calibrated else self._fitted(firing, simulated)
        )
        window, sigma = self._window(how.balance, how.fading) * usable, how.blur * self._period
        own, theirs = (blurred(window * each, sigma) for each in (simulated, observed))
        # The best amplitude makes the misfit stationary, so it adds no term to the derivative.
        scale = 1.0
        if how.fit_amplitude or not self._calibrated:
            scale = inner(own, theirs) / (inner(own, own) or 1)
        smooth = scale * own - theirs
        derivative = moved(scale * window * blurred(smooth, sigma), namespace(traces))
        residual = reported(window * (scale * simulated - observed), smooth)
        return inner(residual, residual) / 2, derivative

    def _new_window(self, balance: float, fading: float) -> np.ndarray:
        window = weights_for(self._observed, self._period, balance, fading)
        return window.astype(self._observed.dtype)

    def _combined(self, factors: np.ndarray) -> np.ndarray:
        total = np.zeros_like(self._observed[0])
        for source in np.flatnonzero(factors):
            total += float(factors[source]) * self._observed[source]
        return total

    def _fitted(self, firing: np.ndarray, simulated: np.ndarray) -> np.ndarray:
        """Return the mix of measured shots nearest the simulated one, at the data's own size.

        This undoes an unknown strength and polarity of each source, with no further simulation.
        """
        gram = self._gram[np.ix_(firing, firing)]
        products = [inner(self._observed[source], simulated) for source in firing]
        mix = np.linalg.lstsq(gram, products, rcond=1e-10)[0]
        factors = np.zeros(self.sources)
        factors[firing] = mix * np.sqrt(np.trace(gram) / (mix @ gram @ mix)) if mix.any() else 1
        return factors


def weights_for(
    shots: Sequence[np.ndarray] | np.ndarray, period: float, balance: float, fading: float
) -> np.ndarray:
    """Return weights by sample and sensor, the same for every source to allow encoding."""
    window = np.exp(-fading * np.linspace(0, 1, len(shots[0])))[:, None]
    if balance:
        power = sum(np.square(shot) for shot in shots)
        power = ndimage.uniform_filter1d(power, max(1, round(2 * period)), axis=0)
        window = window * (np.abs(power) / (power.mean() or 1) + QUIET) ** (-balance / 2)
    # The weighted data keep the energy of the plain.
    plain, weighted = (sum(inner(w * shot, w * shot) for shot in shots) / 2 for w in (1, window))
    return np.asarray(window * np.sqrt((plain or 1.0) / (weighted or 1)))


def reported(plain: np.ndarray, blurred: np.ndarray) -> np.ndarray:
    """The misfit that is reported leaves out the blur, so that all updates can be compared."""
    return plain


def blurred(traces: np.ndarray, sigma: float) -> np.ndarray:
    """A symmetric filter, so it is its own transpose."""
    return ndimage.gaussian_filter1d(traces, sigma, axis=0, mode="constant") if sigma else traces
