"""How rarely in time the gradient's integrand may be sampled.

The integrand is a product of the forward and the adjoint field, and its mean is all that counts.
Sampling it every n-th step is right unless two of their frequencies add up to 1/n a step. The
forward field keeps to the wavelet's band. The adjoint field may fill the grid's, up to 0.38 a step
at the usual Courant number, since noise and the abrupt end of the recording drive it. That allows
n = 2. For more, the adjoint source is low-pass filtered first, which takes nothing from the
gradient: what is removed meets no forward field of its frequency. The filter spreads the source
past the end of the recording, so both passes run that much longer.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from voidwave.solver.arrays import Array
from voidwave.solver.filters import Filter

LONGEST_INTERVAL = 8
IN_BAND = 0.9999
"""The share of the wavelet's power, in velocity, that defines its band."""


@dataclass(frozen=True)
class Sampling:
    interval: int = 1
    taps: np.ndarray = field(default_factory=lambda: np.ones(1))
    """Of the adjoint source's filter."""

    @classmethod
    def suited_to(cls, wavelet: np.ndarray, *, filtered: bool = True) -> "Sampling":
        velocity = np.diff(wavelet / (np.abs(wavelet).max() or 1), prepend=0.0, append=0.0)
        length = max(4 * len(velocity), 4096)
        power = np.cumsum(np.abs(np.fft.rfft(velocity, length)) ** 2)
        band = max(1, int(np.searchsorted(power, IN_BAND * power[-1]))) / length
        for interval in range(min(int(1 / (2.7 * band)), LONGEST_INTERVAL) * filtered, 2, -1):
            # Kaiser's design for 50 dB, passing the band and stopping what would alias onto it.
            half = math.ceil(1.5 / (1 / interval - 2 * band))
            if half < 0.07 * len(wavelet):
                taps = np.sinc(np.arange(-half, half + 1) / interval) * np.kaiser(2 * half + 1, 4.6)
                return cls(interval, taps / taps.sum())
        return cls(2 if band < 0.12 else 1)

    @property
    def overrun(self) -> int:
        """The steps that both passes take beyond the recording."""
        return len(self.taps) // 2

    def band_limited(self, source: Array) -> Array:
        """Filter ``(steps, sensors)``, which makes it `overrun` steps longer."""
        return Filter(self.taps).applied(source, len(source) + self.overrun)
