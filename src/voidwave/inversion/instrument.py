"""What lies between the solver's traces and the measured ones: speed, loss, pulse and gains."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from voidwave.inversion.band import Band
from voidwave.solver.materials import FASTEST_SHEAR
from voidwave.solver.problem import Problem

FASTEST, SLOWEST = 0.92, 1.08
"""The limits of the stretch."""
MOST_LOSS = 0.25


@dataclass(frozen=True)
class Instrument:
    medium: np.ndarray
    """The nominal speed over the true one, which stretches time; and 1/Q."""
    taps: np.ndarray
    """The filter that turns the nominal pulse into the true one, at the band's lags."""
    source_gains: np.ndarray
    sensor_gains: np.ndarray
    pressure: np.ndarray = field(default_factory=lambda: np.array(1.0))
    """A factor on the solver's pressure speed alone, in an elastic solid."""

    @classmethod
    def ideal(cls, band: Band, sources: int, sensors: int) -> "Instrument":
        return cls(np.array([1.0, 0.0]), 1.0 * (band.lags == 0), np.ones(sources), np.ones(sensors))

    @classmethod
    def of(cls, state: dict[str, np.ndarray]) -> "Instrument":
        return cls(**{each.name: state[each.name] for each in fields(cls) if each.name in state})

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
class Model:
    """An instrument's matrices, for the traces of one problem."""

    band: Band
    problem: Problem

    def through(self, instrument: Instrument) -> np.ndarray:
        """Return the matrix from the solver's steps to the band's times: all but the gains."""
        return np.asarray(self.filter(instrument.taps) @ self.matrix(instrument.medium))

    def matrix(self, medium: np.ndarray) -> np.ndarray:
        """Return the matrix from the solver's steps to the band's wider times, in this medium."""
        spectrum = self.spectrum(medium)
        return np.asarray(self._synthesis @ np.vstack([spectrum.real, spectrum.imag]))

    def spectrum(self, medium: np.ndarray) -> np.ndarray:
        """Return the matrix from the solver's steps to the spectrum in this medium."""
        (stretch, loss), band = medium, self.band
        relative = band.omega * band.period / (2 * np.pi)
        omega = band.omega * stretch * (1 - loss * (np.log(relative) / np.pi + 0.5j))
        # On the grid short waves lag, which would pass for a higher speed in the part.
        omega = omega * (1 - self.lag * (stretch * relative) ** 2)
        # The pulse itself is not stretched, so time counts from its middle.
        shift = np.exp(1j * (omega - band.omega) * self.middle)[:, None]
        return np.asarray(shift * band.analysis(omega))

    def response(self, taps: np.ndarray) -> np.ndarray:
        band = self.band
        return np.asarray(np.exp(-1j * np.outer(band.omega, band.lags * band.interval)) @ taps)

    def filter(self, taps: np.ndarray) -> np.ndarray:
        """Return the matrix from the wider times to the band's times."""
        matrix = np.zeros((len(self.band.times), len(self.band.wider_times)))
        rows = np.arange(len(matrix))[:, None]
        matrix[rows, rows + self.band.lags[-1] - self.band.lags] = taps
        return matrix

    def whitening(self, taps: np.ndarray, most: float) -> np.ndarray:
        """Return a symmetric filter that gives a long pulse the nominal one's breadth again."""
        count = len(self.band.times)
        gain = np.abs(np.fft.rfft(taps, 2 * max(count, len(taps))))
        frequencies = np.linspace(0, 0.5 / self.band.interval, len(gain)) * self.band.period
        middle = np.sqrt(np.mean(np.square(gain[np.abs(frequencies - 1) < 0.25])))
        if not most or not middle:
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
        own, nominal = (np.abs(self.pulse(each, times)) for each in (taps, 1.0 * (lags == 0)))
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
        survey = self.problem.survey
        power = np.square(survey.wavelet / self.problem.amplitude)
        return float(np.average(np.arange(survey.steps) * survey.dt, weights=power))

    @cached_property
    def _synthesis(self) -> np.ndarray:
        synthesis = self.band.synthesis(self.band.wider_times)
        return np.hstack([synthesis.real, -synthesis.imag])

    @cached_property
    def lag(self) -> float:
        """The share of its speed that a wave of the centre frequency loses, over all directions."""
        equation = self.problem.equation
        # The mean fourth power of a path's cosines. Under an array most paths are near vertical,
        # and of pressure waves; elsewhere most of the signal is in the slowest wave.
        slant, cells_per_step = (
            (0.92, equation.fastest) if equation.dimensions == 2 else (0.6, equation.slowest)
        )
        phase_per_cell = 2 * np.pi * self.band.dt / self.band.period / cells_per_step
        return (slant - cells_per_step**2) * phase_per_cell**2 / 24
