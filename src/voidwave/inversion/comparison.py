"""How much each time, sensor and frequency of the traces counts in the default recipe's misfit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from voidwave.solver.arrays import Array, inner

QUIET = 0.1
"""Balancing stops lifting signals below this share of the mean power, where noise may rule."""


@dataclass(frozen=True)
class Comparison:
    """The default is the plain sum of squares."""

    balance: float = 0.0
    """Residuals are divided by this power of the signals' local strength."""
    fading: float = 0.0
    """Residuals at the end of the recording count ``exp(-fading)`` as much as at its start."""
    blur: float = 0.0
    """Residuals are smoothed over this many periods (a Gaussian's sigma)."""
    whitening: float = 0.0
    """Frequencies that the true pulse lacks beside the nominal one are lifted this many times."""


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


def blurring(how: Comparison, period: float) -> np.ndarray:
    """Return the symmetric taps that blur, for samples of which `period` make a period."""
    half = math.ceil(1.5 * period)
    frequencies = np.fft.rfftfreq(8 * half) * period
    gain = np.exp(-2 * (np.pi * frequencies * how.blur) ** 2)
    return np.roll(np.fft.irfft(gain), half)[: 2 * half + 1]


def reported(plain: Array, blurred: Array) -> Array:
    """The misfit that is reported leaves out the blur, so that all updates can be compared."""
    return plain
