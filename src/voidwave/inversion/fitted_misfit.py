"""The misfit of traces that have passed through an instrument, within a band and a gate."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import ndimage

from voidwave.inversion.band import Band
from voidwave.inversion.comparison import Comparison, blurring, reported, weights_for
from voidwave.inversion.instrument import Instrument, Model
from voidwave.signals.conditioning import SKIRT, ramp, spread
from voidwave.signals.spectrum import WIDEST
from voidwave.solver.arrays import Array, inner, to_host
from voidwave.solver.problem import Problem
from voidwave.solver.shots import TraceShot
from voidwave.solver.survey import centre_frequency
from voidwave.store.measurements import Measurements

FILLED_IN = 4
EVEN = Comparison(balance=2.0)
"""Faint signals count as much as the strong ones beside a source, which any model explains."""
MOST_NOISE = 0.015
"""Whitening lifts the noise too, and stops where that would pass this share of the signals."""


@dataclass(frozen=True)
class Heard:
    """One shot, for the instrument to learn from. The arrays are ``(time, sensor)``."""

    strengths: np.ndarray
    simulated: np.ndarray
    """At the solver's steps."""
    weights: np.ndarray
    observed: np.ndarray


class FittedMisfit:
    """Half the sum of squared, weighted residuals, in the data's units."""

    def __init__(self, problem: Problem, data: Measurements) -> None:
        survey, self.recorded, self._data = problem.survey, data.recorded, data
        centre = centre_frequency(survey)
        edges = data.band or (WIDEST[0] * centre, WIDEST[1] * centre)
        self.band = band = Band(edges, 1 / centre, survey.dt, data.traces.shape[2])
        self.model, self.sources = Model(band, problem), len(data.traces)
        self.unit = float(np.abs(data.traces).max()) or 1.0
        self.observed = np.stack([band.sampling @ shot.T / self.unit for shot in data.traces])
        self._masked, self._own = None, np.ones((self.sources, 1, 1))
        if data.masked is not None:
            self._masked = spread(data.masked, survey.dt, band.times, band.interval / 2)
        self.energy = (
            sum(float(np.square(self._gated(s)).sum()) for s in range(self.sources)) / 2 or 1.0
        )
        self._window = cache(self._new_window)

    def usable(self, firing: np.ndarray, stretch: float) -> np.ndarray:
        """Return weights that are 1 where all the `firing` sources were heard, and else 0."""
        band, (start, end) = self.band, self._data.gate
        # In a faster solid the simulation runs out before the record does.
        end = min(end, band.times[-1] * min(1, stretch) - band.period / 4)
        weights = ramp((end - band.times) / band.period)
        if start > 0:
            weights = weights * ramp((band.times - start) / band.period)
        usable = weights[:, None] * self.recorded[firing].all(axis=0)
        # What was filled in says that there is no flaw, so it may be only a small part of a shot.
        usable = usable * self._own[firing].mean(axis=0) ** FILLED_IN
        return usable if self._masked is None else usable * ~self._masked[firing].any(axis=0).T

    def weights(self, firing: np.ndarray, how: Comparison, stretch: float) -> np.ndarray:
        return np.asarray(self._window(how.balance, how.fading) * self.usable(firing, stretch))

    def shot(
        self,
        strengths: np.ndarray,
        how: Comparison,
        instrument: Instrument,
        heard: list[Heard] | None = None,
    ) -> TraceShot:
        """Adds to `heard` when the shot has been fired."""
        firing, xp = np.flatnonzero(strengths), self.model.problem.backend.xp
        weights = self.weights(firing, how, instrument.medium[0])
        observed = np.tensordot(strengths[firing], self.observed[firing], 1)
        matrix = self.model.through(instrument)
        most = how.whitening and min(how.whitening, self.safe_whitening)
        blur = ndimage.convolve1d(
            self.model.whitening(instrument.taps, most),
            blurring(how, self.band.period / self.band.interval),
            axis=0,
            mode="constant",
        )
        through, shaping, wanted, scale = (
            xp.asarray(each)
            for each in (matrix, blur, weights * observed, weights * instrument.sensor_gains)
        )

        def cost_of(traces: Array) -> tuple[float, Array]:
            simulated = traces.astype(np.float64)
            if heard is not None and (not heard or heard[-1].strengths is not strengths):
                # A shot may be fired again. The instrument learns on the host.
                heard.append(Heard(strengths, to_host(simulated), weights, observed))
            residual = scale * (through @ simulated) - wanted
            smooth = shaping @ residual
            derivative = through.T @ (scale * (shaping.T @ smooth))
            residual = reported(residual, smooth)
            return inner(residual, residual) / 2, derivative.astype(traces.dtype)

        return TraceShot(strengths * instrument.source_gains, cost_of)

    def fill_in(self, intact: np.ndarray, instrument: Instrument) -> None:
        """Replace what cannot be used of each pair by the intact part's traces; then use all."""
        matrix = self.model.through(instrument)
        self._own = np.empty_like(self.observed)
        for source, observed in enumerate(self.observed):
            own = np.broadcast_to(self.recorded[source], observed.shape).astype(float)
            if self._masked is not None:
                width = round(self.band.period / self.band.interval) | 1
                own = own * ~ndimage.maximum_filter1d(self._masked[source].T, width, axis=0)
                own = ndimage.uniform_filter1d(own, width, axis=0)
            gains = instrument.source_gains[source] * instrument.sensor_gains
            self._own[source] = own
            observed += (1 - own) * (matrix @ intact[source] * gains - observed)
        self.recorded, self._masked = np.ones_like(self.recorded), None

    @cached_property
    def noise(self) -> np.ndarray:
        """Its variance by source and sensor."""
        variances = [self._noise_in(shot) for shot in self._data.traces]
        return np.asarray(variances * self._data.recorded)

    @cached_property
    def safe_whitening(self) -> float:
        noise = energy = 0.0
        for source, observed in enumerate(self.observed):
            weights = np.square(self.weights(np.array([source]), EVEN, 1.0))
            noise += float((weights * self.noise[source]).sum())
            energy += float((weights * np.square(observed)).sum())
        return max(1.0, math.sqrt(MOST_NOISE * energy / noise)) if noise else math.inf

    def _noise_in(self, shot: np.ndarray) -> np.ndarray:
        """Return each sensor's variance of white noise in the band, from what lies just above it.

        Noise that a filter has kept to the band is missed, and then counts against the fit.
        """
        band, window = self.band, np.hanning(shot.shape[1])
        highest = max(SKIRT * band.edges[1], 2.4 / band.period)
        frequencies = np.fft.rfftfreq(shot.shape[1], band.dt) / highest
        above = (frequencies > 1.1) & (frequencies < 2)
        if not above.any():
            return np.zeros(len(shot))
        power = np.square(np.abs(np.fft.rfft(shot / self.unit * window)[:, above]))
        variance = np.median(power, axis=1) / np.log(2) / np.square(window).sum()
        return np.asarray(variance * np.median(np.square(band.sampling).sum(axis=1)))

    def _gated(self, source: int) -> np.ndarray:
        return np.asarray(self.observed[source] * self.usable(np.array([source]), 1.0))

    def _new_window(self, balance: float, fading: float) -> np.ndarray:
        shots = [self._gated(source) for source in range(self.sources)]
        return weights_for(shots, self.band.period / self.band.interval, balance, fading)
