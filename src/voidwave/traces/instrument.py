"""What lies between the solver's traces and the measured ones: speed, loss, pulse and gains."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Literal

import numpy as np

from voidwave.solver.equation import Equation
from voidwave.solver.materials import FASTEST_SHEAR
from voidwave.solver.problem import Problem
from voidwave.solver.survey import middle_of
from voidwave.traces.band import Band

FASTEST, SLOWEST = 0.92, 1.08
"""The limits of the stretch."""
MOST_LOSS = 0.25
NUDGE = 1e-5
"""Of the stretch and the loss, for their derivatives."""
NEAR_BY = 0.03
"""Periods. Two media are near each other if they shift the record's end by less than this."""


@dataclass(frozen=True)
class Instrument:
    medium: np.ndarray
    """The nominal speed over the true one, which stretches time; and 1/Q."""
    taps: np.ndarray
    """The filter that turns the nominal pulse into the true one: at the band's lags, or one tap."""
    source_gains: np.ndarray
    sensor_gains: np.ndarray
    pressure: np.ndarray = field(default_factory=lambda: np.array(1.0))
    """A factor on the solver's pressure speed alone, in an elastic solid."""

    @classmethod
    def ideal(cls, sources: int, sensors: int) -> "Instrument":
        return cls(np.array([1.0, 0.0]), np.ones(1), np.ones(sources), np.ones(sensors))

    @classmethod
    def of(cls, state: dict[str, np.ndarray]) -> "Instrument":
        return cls(**{each.name: state[each.name] for each in fields(cls) if each.name in state})

    def gains(self, source: int) -> np.ndarray:
        """Return the gain of each of a source's pairs."""
        return np.asarray(self.source_gains[source] * self.sensor_gains)

    def normalised(self) -> "Instrument":
        """Return the same instrument with typical gains of 1, and the medium within its limits."""
        sources, sensors = (
            np.median(np.abs(gains[gains != 0]) if gains.any() else 1)
            * (np.sign(np.sign(gains).sum()) or 1)
            for gains in (self.source_gains, self.sensor_gains)
        )
        return replace(
            self,
            medium=np.clip(self.medium, (FASTEST, 0), (SLOWEST, MOST_LOSS)),
            taps=self.taps * sources * sensors,
            source_gains=self.source_gains / sources,
            sensor_gains=self.sensor_gains / sensors,
        )


@dataclass(frozen=True)
class Dispersion:
    """The paths whose lag on the grid is undone."""

    wave: Literal["slowest", "fastest"] = "slowest"
    """The one that carries most of the signal."""
    slant: float | None = None
    """The mean sum of the fourth powers of a path's cosines. None takes all directions alike."""
    share: float = 1.0
    """Of that lag. A negative share adds to it."""

    @classmethod
    def beyond(cls, finer: float) -> "Dispersion":
        """Return what a grid lags more than one that is so many times `finer`."""
        return cls(share=1 - finer**-2)

    def lag(self, equation: Equation, periods_per_step: float) -> float:
        """Return the share of its speed that a wave of the centre frequency loses."""
        cells_per_step = getattr(equation, self.wave)
        slant = self.slant or 3 / (equation.dimensions + 2)
        phase_per_cell = 2 * np.pi * periods_per_step / cells_per_step
        return float(self.share * (slant - cells_per_step**2) * phase_per_cell**2 / 24)


@dataclass(frozen=True)
class Model:
    """An instrument's matrices, for the traces of one problem."""

    band: Band
    problem: Problem
    dispersion: Dispersion | None
    _latest: dict[str, tuple[bytes, np.ndarray]] = field(default_factory=dict)
    """The last matrix of each kind, with what it was made for."""

    def through(self, instrument: Instrument) -> np.ndarray:
        """Return the matrix from the solver's steps to the band's times: all but the gains."""
        taps, medium, dtype = instrument.taps, instrument.medium, self.problem.dtype

        def make() -> np.ndarray:
            synthesis = (self.filter(taps) @ self._synthesis).astype(dtype)
            return np.asarray(synthesis @ self._parts(medium).astype(dtype))

        return self._kept("through", np.r_[taps, medium], make)

    def applied(self, medium: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """Return some of the solver's traces as in this medium, at the band's wider times."""
        return np.asarray(self._synthesis @ (self._parts(medium) @ traces))

    def rises(self, medium: np.ndarray) -> np.ndarray:
        """Return the matrices of the derivatives of `applied` by the stretch and by the loss.

        They only steer a fit, so those of a medium near by serve, and are seldom made anew.
        """
        pitch = NEAR_BY * self.band.period / self.band.times[-1]
        near = pitch * np.rint(medium / pitch)

        def make() -> np.ndarray:
            here, *nudged = (self.spectrum(near + NUDGE * each) for each in np.eye(3, 2, -1))
            return np.array([self._synthesis @ _stacked(each - here) / NUDGE for each in nudged])

        return self._kept("rises", near, make)

    def _kept(self, kind: str, values: np.ndarray, make: Callable[[], np.ndarray]) -> np.ndarray:
        if kind not in self._latest or self._latest[kind][0] != values.tobytes():
            self._latest[kind] = values.tobytes(), make()
        return self._latest[kind][1]

    def _parts(self, medium: np.ndarray) -> np.ndarray:
        return self._kept("parts", medium, lambda: _stacked(self.spectrum(medium)))

    def spectrum(self, medium: np.ndarray) -> np.ndarray:
        """Return the matrix from the solver's steps to the spectrum in this medium."""
        (stretch, loss), band = medium, self.band
        relative = band.omega * band.period / (2 * np.pi)
        omega = band.omega * stretch * (1 - loss * (np.log(relative) / np.pi + 0.5j))
        omega = omega * (1 - self.lag * (stretch * relative) ** 2)
        # The pulse itself is not stretched, so time counts from its middle.
        shift = np.exp(1j * (omega - band.omega) * self.middle)[:, None]
        matrix = band.analysis(omega)
        matrix *= shift
        return matrix

    def in_steps(self, traces: np.ndarray) -> np.ndarray:
        """Return ``(..., step, sensor)`` with only the lag undone, at the solver's own steps."""
        band = self.band
        change = self.spectrum(np.array([1.0, 0.0])) - band.analysis(band.omega)
        matrix = (band.synthesis(np.arange(band.steps) * band.dt) @ change).real
        return np.asarray(traces + matrix.astype(traces.dtype) @ traces)

    def response(self, taps: np.ndarray) -> np.ndarray:
        delays = np.outer(self.band.omega, self._lags(taps) * self.band.interval)
        return np.asarray(np.exp(-1j * delays) @ taps)

    def _lags(self, taps: np.ndarray) -> np.ndarray:
        return self.band.lags if len(taps) > 1 else np.zeros(1, int)

    def filter(self, taps: np.ndarray) -> np.ndarray:
        """Return the matrix from the wider times to the band's times."""
        matrix = np.zeros((len(self.band.times), len(self.band.wider_times)))
        rows = np.arange(len(matrix))[:, None]
        matrix[rows, rows + self.band.lags[-1] - self._lags(taps)] = taps
        return matrix

    def whitening(self, taps: np.ndarray, most: float) -> np.ndarray:
        """Return a symmetric filter that gives a long pulse the nominal one's breadth again."""
        count = len(self.band.times)
        gain = np.abs(np.fft.rfft(taps, 2 * max(count, len(taps))))
        frequencies = np.linspace(0, 0.5 / self.band.interval, len(gain)) * self.band.period
        middle = np.sqrt(np.mean(np.square(gain[np.abs(frequencies - 1) < 0.25])))
        if not middle:
            return np.eye(count)
        kernel = np.fft.irfft(1 / np.hypot(gain / middle, 1 / most))
        return np.asarray(kernel[np.abs(np.subtract.outer(*[np.arange(count)] * 2))])

    def lagged(self, wide: np.ndarray) -> np.ndarray:
        """Return ``(time, sensor, lag)``: what each tap makes of traces at the wider times."""
        windows = np.lib.stride_tricks.sliding_window_view(wide, len(self.band.lags), axis=0)
        return windows[..., ::-1]

    def pulse(self, taps: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the analytic signal of the filtered wavelet, within the band."""
        band, survey = self.band, self.problem.survey
        spectrum = band.analysis(band.omega) @ (survey.wavelet / self.problem.amplitude)
        return np.asarray(band.synthesis(times) @ (self.response(taps) * spectrum))

    def delay(self, taps: np.ndarray) -> float:
        """Return how much later the pulse's envelope peaks than the nominal one's."""
        lags = self.band.lags * self.band.interval
        times = self.middle + np.linspace(lags[0], lags[-1], 400)
        own, nominal = (np.abs(self.pulse(each, times)) for each in (taps, np.ones(1)))
        return float(times[own.argmax()] - times[nominal.argmax()])

    @cached_property
    def pressures(self) -> tuple[float, float]:
        """The limits of the factor on the pressure speed: a Poisson's ratio of 0, and stability."""
        equation = self.problem.equation
        lowest = 1.001 * equation.slowest / FASTEST_SHEAR / equation.fastest
        highest = 0.999 / np.sqrt(equation.dimensions) / equation.fastest
        return min(1.0, max(0.89, lowest)), max(1.0, min(1.11, highest))

    @cached_property
    def middle(self) -> float:
        return middle_of(self.problem.survey)

    @cached_property
    def _synthesis(self) -> np.ndarray:
        synthesis = self.band.synthesis(self.band.wider_times)
        return np.hstack([synthesis.real, -synthesis.imag])

    @cached_property
    def lag(self) -> float:
        paths, step = self.dispersion, self.band.dt / self.band.period
        return paths.lag(self.problem.equation, step) if paths else 0.0


def _stacked(spectrum: np.ndarray) -> np.ndarray:
    return np.vstack([spectrum.real, spectrum.imag])
