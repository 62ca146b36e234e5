"""A capture, and what its wall's echo and its surface wave tell of the probe and the solid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from voidwave.sizing.waves import Tones, shear_speed_of, wall_echo
from voidwave.traces.conditioning import ramp

BAND = np.linspace(0.1, 2.2, 106)
"""Of the centre frequency: where the pulse is looked at."""
WIDEST = (0.3, 1.5)
"""And the most of that which is used."""
BEFORE, AFTER = 3.5, 16.0
"""The periods around the wall's echo that give the pulse. A probe may echo within itself."""
FAINTEST = 0.15
"""Of the pulse's strongest frequency: where its band ends."""
ROUNDS, WHEN_CLIPPED = 12, 80
SURFACE_SPEEDS = np.linspace(0.38, 0.59, 421)
"""Of the pressure wave's: those of Poisson's ratios from 0.39 to 0.12."""
ALIKE = 0.5
"""A surface wave stands out if its pairs add up to this share of their sizes."""


@dataclass(frozen=True, eq=False)
class Capture:
    """Each pair of elements once, since either may send."""

    x: np.ndarray
    """Of the elements."""
    pairs: np.ndarray
    """``(2, pair)``: their indices."""
    traces: np.ndarray
    clipped: np.ndarray
    """``(pair, sample)``."""
    times: np.ndarray
    quiet_from: np.ndarray
    """For each pair, when the waves along the surface have passed."""
    width: float
    frequency: float
    thickness: float
    speed: float
    delay: float
    """By which an echo peaks after it is due."""

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.asarray(np.abs(self.x[self.pairs[0]] - self.x[self.pairs[1]]))

    @cached_property
    def wall(self) -> np.ndarray:
        """When the wall's echo peaks."""
        return np.asarray(np.hypot(2 * self.thickness, self.offsets) / self.speed + self.delay)

    def window(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return ``(pair, sample)``, which fades in and out within a period of those times."""
        start, end = np.maximum(start, self.times[0]), np.minimum(end, self.times[-1])
        margin = np.minimum(self.times - start[:, None], end[:, None] - self.times)
        return ramp(margin * self.frequency).astype(np.float32)

    def analysis(self, omega: np.ndarray) -> np.ndarray:
        """Return the matrix from samples to a spectrum."""
        step = self.times[1] - self.times[0]
        return np.asarray(step * self.frequency * np.exp(-1j * np.outer(self.times, omega)), "c8")


@dataclass(frozen=True, eq=False)
class Probe:
    omega: np.ndarray
    pulse: np.ndarray
    """Its spectrum, with the peak at time 0, as far as it rings down."""
    late: np.ndarray
    """That of what rises again behind the wall's echo: an echo in the probe, or in the part."""
    rise: float
    """From the pulse's start to its peak."""
    band: tuple[float, float]
    """In radians a second."""
    gains: np.ndarray

    def at(self, omega: np.ndarray, late: bool = False) -> np.ndarray:
        return np.asarray(CubicSpline(self.omega, self.late if late else self.pulse)(omega))


def probe_of(capture: Capture, shear_speed: float) -> Probe:
    """Fit one pulse, and a gain for each element, to the wall's echo in all pairs.

    Where that echo is clipped, the fit's own values take the samples' place.
    """
    omega, period = 2 * np.pi * capture.frequency * BAND, 1 / capture.frequency
    tones, (first, second) = Tones(omega, capture.speed, shear_speed), capture.pairs
    window = capture.window(capture.wall - BEFORE * period, capture.wall + AFTER * period)
    used = window.any(axis=0)
    window, traces, clipped = window[:, used], capture.traces[:, used], capture.clipped[:, used]
    ceilings = abs(traces)
    ideal = wall_echo(capture.offsets, capture.thickness, capture.width, tones)
    ideal *= np.exp(-1j * np.outer(capture.wall, omega))
    ideal[capture.quiet_from > capture.wall - BEFORE * period] = 0
    analysis, gains = capture.analysis(omega)[used], np.ones(len(capture.x))
    synthesis = 2 * (BAND[1] - BAND[0]) * np.exp(1j * np.outer(omega, capture.times[used]))
    for _ in range(WHEN_CLIPPED if (clipped * window).any() else ROUNDS):
        spectra, own = (traces * window) @ analysis, ideal * (gains[first] * gains[second])[:, None]
        pulse = (own.conj() * spectra).sum(axis=0) / (abs(own) ** 2).sum(axis=0)
        fitted = ideal * pulse
        # A flaw's shadow shifts the echo as well, which says nothing of an element.
        overlap, power = (fitted.conj() * spectra).sum(axis=1), (abs(fitted) ** 2).sum(axis=1)
        ends, others = capture.pairs.ravel(), gains[capture.pairs[::-1]]
        sums = [
            np.bincount(ends, each.ravel(), len(gains))
            for each in (others * abs(overlap), others**2 * power)
        ]
        gains = np.sqrt(gains * sums[0] / np.maximum(sums[1], 1e-300))
        if (clipped * window).any():
            expected = (fitted * (overlap / (power + 1e-300))[:, None] @ synthesis).real
            traces = np.where(clipped & (abs(expected) > ceilings), expected, traces)
    typical = np.median(gains[gains > 0])
    return _described(omega, pulse * typical**2, gains / typical, period)


def _described(omega: np.ndarray, pulse: np.ndarray, gains: np.ndarray, period: float) -> Probe:
    rate, step = 8, omega[1] - omega[0]
    times = np.arange(-2 * BEFORE * rate, (AFTER + BEFORE) * rate) * period / rate
    turns, edges = np.exp(1j * np.outer(times, omega)), np.minimum(BAND - BAND[0], BAND[-1] - BAND)
    wave = turns @ (pulse * ramp(edges / 0.3))
    loud = ndimage.grey_closing(abs(wave), 2 * rate + 1)  # a ringing probe has brief nulls
    peak = int(loud.argmax())
    falling = np.r_[loud[:peak], np.minimum.accumulate(loud[peak:])]
    late = wave * (1 - falling / loud) @ turns.conj() * step * period / rate / (2 * np.pi)
    used = (WIDEST[0] <= BAND) & (WIDEST[1] >= BAND)
    strength = abs(pulse - late) * used
    low, *_, high = omega[strength > FAINTEST * strength.max()]
    rise = -times[np.argmax(loud > 0.03 * loud[peak])]
    return Probe(omega, pulse - late, late, float(rise), (float(low), float(high)), gains)


def shear_speed_in(capture: Capture) -> float | None:
    """Return the shear speed that the surface wave gives, if one stands out."""
    omega, period = 2 * np.pi * capture.frequency * np.linspace(0.5, 1.2, 36), 1 / capture.frequency
    due = capture.offsets / capture.speed
    start = due / SURFACE_SPEEDS[-1] + capture.delay - 2 * period
    end = np.minimum(due / SURFACE_SPEEDS[0] + capture.delay + 2 * period, capture.wall - period)
    far = np.flatnonzero((due > 2 * period) & (start > capture.times[0] - 2 * period))
    spectra = (capture.traces * capture.window(start, end))[far] @ capture.analysis(omega)
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-30
    # Pairs that lie equally far apart are summed first.
    dues, groups = np.unique(np.round(due[far] / period, 3), return_inverse=True)
    if len(dues) < 4:
        return None
    sums = np.zeros((len(dues), len(omega)), complex)
    np.add.at(sums, groups, spectra)
    turns = np.exp(1j * period * dues[:, None] / SURFACE_SPEEDS * omega[:, None, None])
    alike = np.linalg.norm(np.einsum("fdv,df->fv", turns, sums), axis=0) / len(far)
    best = int(alike.argmax())
    if not 0 < best < len(alike) - 1 or alike[best] < ALIKE:
        return None
    return shear_speed_of(SURFACE_SPEEDS[best] * capture.speed, capture.speed)
