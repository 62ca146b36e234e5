"""Traces within a band, as few samples as that needs; and what another speed and loss do to them.

In one solid another speed is a stretch of time, and a constant Q is a complex frequency. Both are
linear in the lossless trace, so they are a matrix, and its transpose gives the adjoint source.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voidwave.traces.conditioning import SKIRT, passband, ramp

MOST_PERIODS = 1000
"""Of a record. The matrices grow with its square, to some gigabytes at this length."""
EARLY, LATE = 2.0, 5.0
"""Periods by which the true pulse may lead or trail the nominal one."""


@dataclass(frozen=True)
class Band:
    edges: tuple[float, float]
    """In Hz."""
    period: float
    """At the centre frequency, in seconds."""
    dt: float
    steps: int

    @property
    def interval(self) -> float:
        return 1 / (2.1 * SKIRT * self.edges[1])

    @cached_property
    def times(self) -> np.ndarray:
        return np.arange(math.floor((self.steps - 1) * self.dt / self.interval) + 1) * self.interval

    @cached_property
    def lags(self) -> np.ndarray:
        """Of the pulse's filter, in samples."""
        early, late = (math.ceil(each * self.period / self.interval) for each in (EARLY, LATE))
        return np.arange(-early, late + 1)

    @cached_property
    def wider_times(self) -> np.ndarray:
        """Those that the filter reaches from `times`."""
        return np.arange(-self.lags[-1], len(self.times) - self.lags[0]) * self.interval

    @cached_property
    def omega(self) -> np.ndarray:
        # The spectrum repeats the signal after this long, by when the filter has rung out.
        length = 1.15 * np.ptp(self.wider_times) + 2 / self.edges[0]
        return 2 * np.pi / length * np.arange(1, math.ceil(SKIRT * self.edges[1] * length))

    def synthesis(self, times: np.ndarray) -> np.ndarray:
        """Return the matrix from a spectrum to its band at `times`; its real part counts."""
        passed = passband(self.omega / (2 * np.pi), self.edges)
        return np.exp(1j * np.outer(times, self.omega)) * (passed * self.omega[0] * self.dt / np.pi)

    def analysis(self, omega: np.ndarray) -> np.ndarray:
        """Return the matrix from steps to a spectrum at `omega`, which may be complex.

        A free body drifts for ever, so a trace is continued along the line that it ends on.
        Cutting it off would put that drift into the band.
        """
        turn = np.exp(-1j * omega * self.dt)[:, None]
        kept, basis, line = self._ending
        matrix = np.empty((len(omega), self.steps), complex)
        matrix[:, :1], matrix[:, 1:] = 1, turn
        np.cumprod(matrix, axis=1, out=matrix)
        beyond = matrix[:, -1:] * turn * np.hstack([1 / (1 - turn), turn / (1 - turn) ** 2])
        end = matrix[:, -len(kept) :]
        end[...] = end * kept + ((end * (1 - kept)) @ basis + beyond) @ line
        return matrix

    @cached_property
    def _ending(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the last steps: how much of each is kept, a line's basis, and what fits that."""
        span = min(6.0, self.steps * self.dt / self.period)
        count = min(self.steps, math.ceil(6.0 * self.period / self.dt))
        before = (count - np.arange(count)) * self.dt / self.period
        basis = np.column_stack([np.ones(count), np.arange(count) - count])
        weights = np.sin(np.pi * np.clip(before / span, 0, 1))
        return ramp(2 * before), basis, np.linalg.pinv(basis * weights[:, None]) * weights

    @cached_property
    def sampling(self) -> np.ndarray:
        """The matrix from steps to `times`."""
        return np.ascontiguousarray((self.synthesis(self.times) @ self.analysis(self.omega)).real)
