"""The measured traces at the times at which they are compared, and which of them can be used."""

import copy
import math
from functools import cached_property

import numpy as np
from scipy import ndimage

from voidwave.solver.arrays import inner
from voidwave.store.measurements import Measurements
from voidwave.traces.conditioning import SKIRT, ramp, spread
from voidwave.traces.instrument import Instrument, Model
from voidwave.traces.sampling import Axis

QUIET = 0.1
"""Balancing stops lifting signals below this share of the mean power, where noise may rule."""
EVEN = 2.0
"""The balance at which faint signals count as much as the strong ones beside a source."""
FILLED_IN = 4
"""What was filled in says that there is no flaw, so a shot's own share counts by this power."""


class Observed:
    """`traces` is ``(source, time, sensor)``, in units of the data's largest value."""

    def __init__(self, data: Measurements, axis: Axis, dtype: np.dtype, edge: float = 1.0) -> None:
        """The gate opens and closes over `edge` periods."""
        self.axis, self.recorded, self._data, self._edge = axis, data.recorded, data, edge
        self.sources, self.unit = len(data.traces), float(np.abs(data.traces).max()) or 1.0
        self.traces = np.empty((self.sources, len(axis.times), data.traces.shape[1]), dtype)
        for own, shot in zip(self.traces, data.traces, strict=True):
            own[...] = axis.of_measured.applied(shot.T / np.float64(self.unit))
        self._masked, self._own = None, np.ones((self.sources, 1, 1))
        if data.masked is not None:
            self._masked = spread(data.masked, data.survey.dt, axis.times, axis.interval / 2)
        self.energy = sum(inner(s, s) for s in map(self._gated, range(self.sources))) / 2 or 1.0
        self._windows: dict[tuple[float, float], np.ndarray] = {}

    @property
    def model(self) -> Model:
        assert self.axis.model, "an instrument acts within a band"
        return self.axis.model

    def mixed(self, strengths: np.ndarray) -> np.ndarray:
        """Return what the sensors would have measured of sources that fire together."""
        firing = np.flatnonzero(strengths)
        return np.tensordot(strengths[firing].astype(self.traces.dtype), self.traces[firing], 1)

    def usable(self, firing: np.ndarray, stretch: float = 1.0) -> np.ndarray:
        """Return weights that are 1 within the gate where all the `firing` sources were heard."""
        times, (start, end), edge = self.axis.times, self._data.gate, self._edge * self.axis.period
        # In a faster solid the simulation runs out before the record does.
        end = min(end, times[-1] * min(1, stretch) - edge / 4)
        inwards = np.array([end - times, times - start if start > 0 else times + math.inf])
        weights = (ramp(inwards / edge) if edge else inwards >= 0).prod(axis=0)
        usable = weights[:, None] * self.recorded[firing].all(axis=0)
        usable = usable * self._own[firing].mean(axis=0) ** FILLED_IN
        return usable if self._masked is None else usable * ~self._masked[firing].any(axis=0).T

    def window(self, balance: float, fading: float = 0.0) -> np.ndarray:
        """Return weights by time and sensor, the same for every source to allow encoding."""
        if (balance, fading) not in self._windows:
            power = np.asarray(sum(np.square(self._gated(s)) for s in range(self.sources)))
            width = max(1, round(2 * self.axis.period / self.axis.interval))
            local = np.abs(ndimage.uniform_filter1d(power, width, axis=0))
            window = np.exp(-fading * np.linspace(0, 1, len(power)))[:, None]
            window = window * (local / (local.mean() or 1) + QUIET) ** (-balance / 2)
            # The weighted data keep the energy of the plain.
            kept = (np.square(window) * power).sum() / (power.sum() or 1)
            self._windows[balance, fading] = window / math.sqrt(kept or 1)
        return self._windows[balance, fading]

    def filled_in(self, simulated: np.ndarray, instrument: Instrument) -> "Observed":
        """Return these traces with what cannot be used of each pair taken from `simulated`."""
        filled, recording = copy.copy(self), self.axis.of_simulated(instrument)
        filled.traces, filled._own = self.traces.copy(), np.empty_like(self.traces)
        for source, observed in enumerate(filled.traces):
            own = np.broadcast_to(self.recorded[source], observed.shape).astype(float)
            if self._masked is not None:
                width = round(self.axis.period / self.axis.interval) | 1
                own = own * ~ndimage.maximum_filter1d(self._masked[source].T, width, axis=0)
                own = ndimage.uniform_filter1d(own, width, axis=0)
            filled._own[source] = own
            modelled = recording.applied(simulated[source]) * instrument.gains(source)
            observed += (1 - own) * (modelled - observed)
        filled.recorded, filled._masked, filled._windows = np.ones_like(self.recorded), None, {}
        return filled

    @cached_property
    def noise(self) -> np.ndarray:
        """Its variance by source and sensor. A baseline brings its own."""
        records = (each for each in (self._data.traces, self._data.baseline) if each is not None)
        variances = sum(np.array([self._noise_in(shot) for shot in each]) for each in records)
        return np.asarray(variances * self._data.recorded)

    @cached_property
    def noise_share(self) -> float:
        """Of the signals' energy, with faint ones counted in full."""
        noise = energy = 0.0
        for source, observed in enumerate(self.traces):
            weights = np.square(self.window(EVEN) * self.usable(np.array([source])))
            noise += float((weights * self.noise[source]).sum())
            energy += float((weights * np.square(observed)).sum())
        return noise / (energy or 1)

    def _noise_in(self, shot: np.ndarray) -> np.ndarray:
        """Return each sensor's variance of white noise in the band, from what lies just above it.

        Noise that a filter has kept to the band is missed, and then counts against the fit.
        """
        band, window = self.model.band, np.hanning(shot.shape[1])
        highest = max(SKIRT * band.edges[1], 2.4 / band.period)
        frequencies = np.fft.rfftfreq(shot.shape[1], band.dt) / highest
        above = (frequencies > 1.1) & (frequencies < 2)
        if not above.any():
            return np.zeros(len(shot))
        power = np.square(np.abs(np.fft.rfft(shot / self.unit * window)[:, above]))
        variance = np.median(power, axis=1) / np.log(2) / np.square(window).sum()
        return np.asarray(variance * np.median(np.square(band.sampling).sum(axis=1)))

    def _gated(self, source: int) -> np.ndarray:
        return np.asarray(self.traces[source] * self.usable(np.array([source])))
