"""The centre frequency and the band of signals, from their spectrum."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from voidwave.traces.conditioning import ramp
from voidwave.traces.lowpass import power_kept

WIDEST = (0.2, 1.9)
"""Of the centre frequency: what a short burst holds, and the usual grid carries."""
MOST_TRACES = 2000


def _spectrum(traces: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Return frequencies, the power at each, and that of the noise. All traces count alike."""
    traces = traces.reshape(-1, traces.shape[-1])
    traces = traces[:: len(traces) // MOST_TRACES + 1].astype(np.float64)
    traces = traces - traces.mean(axis=1, keepdims=True)
    traces /= np.maximum(np.linalg.norm(traces, axis=1, keepdims=True), 1e-300)
    share = np.linspace(0, 1, traces.shape[1])
    faded = traces * ramp(share / 0.05) * ramp((1 - share) / 0.3)
    power = np.square(np.abs(np.fft.rfft(faded))).mean(axis=0)
    return np.fft.rfftfreq(traces.shape[1], dt), power, float(np.median(power[len(power) // 2 :]))


def centre_of(traces: np.ndarray, dt: float) -> float:
    frequencies, power, noise = _spectrum(traces, dt)
    # By velocity, or a free body's slow swaying would count for more than its waves.
    power = np.maximum(power - 3 * noise, 0) * frequencies**2
    if not power.any():
        return 0.0
    peak = int(ndimage.gaussian_filter1d(power, 2).argmax())
    power = ndimage.gaussian_filter1d(power, max(1, peak / 10))
    lowest = 0.15 * frequencies[max(1, peak)]  # or a broad spectrum's first lines outweigh the rest
    strong = np.where(power > 0.2 * power.max(), power / np.maximum(frequencies, lowest) ** 2, 0)
    return float(np.average(frequencies[1:], weights=strong[1:] + 1e-300))


def band_of(
    traces: np.ndarray, dt: float, centre: float, widest: tuple[float, float] = WIDEST
) -> tuple[float, float]:
    """Return the frequencies around `centre` that are above the noise, and within 30 dB."""
    frequencies, power, noise = _spectrum(traces, dt)
    power = ndimage.gaussian_filter1d(power, max(1, 0.1 * centre / frequencies[1]))
    within = (frequencies >= widest[0] * centre) & (frequencies <= widest[1] * centre)
    floor = max(2 * noise, 1e-3 * power[within].max(initial=0))
    heard = np.r_[frequencies[within & (power > floor)], 0.8 * centre, 1.2 * centre]
    low, high = np.clip((heard.min() - frequencies[1], heard.max()), *np.multiply(widest, centre))
    return float(low), float(high)


@dataclass(frozen=True)
class Spectrum:
    """The power at each frequency of a pulse, or of the signals that it gave."""

    frequencies: np.ndarray
    power: np.ndarray
    noise: float = 0.0
    """Its part of each power."""

    @classmethod
    def of_pulse(cls, wavelet: np.ndarray, dt: float) -> "Spectrum":
        length = 4 * len(wavelet)
        return cls(np.fft.rfftfreq(length, dt), np.square(np.abs(np.fft.rfft(wavelet, length))))

    @classmethod
    def of_traces(cls, traces: np.ndarray, dt: float, lowest: float) -> "Spectrum":
        """Frequencies under `lowest` are left out."""
        frequencies, power, noise = _spectrum(traces, dt)
        return cls(frequencies[frequencies >= lowest], power[frequencies >= lowest], noise)

    @property
    def bandwidth(self) -> float:
        """The width of a flat spectrum that would give as many independent samples."""
        power = self.power / self.power.max()
        return float(power.sum() ** 2 / np.square(power).sum() * np.diff(self.frequencies[:2])[0])

    def below(self, cutoff: float) -> tuple[float, float]:
        """Return the centre frequency of what a low-pass filter keeps, and the noise's share."""
        kept = power_kept(self.frequencies, cutoff)
        total = float(kept @ self.power) or 1.0
        return float(kept * self.frequencies @ self.power) / total, self.noise * kept.sum() / total
