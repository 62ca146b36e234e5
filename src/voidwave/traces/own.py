"""A user's misfit, which sees traces in the form in which `Solver.gradient` hands them over."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from voidwave.traces.conditioning import resampled
from voidwave.traces.misfit import Measure
from voidwave.traces.observed import Observed


@dataclass(frozen=True)
class OwnMisfit:
    derivative: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """Of the cost by the simulated traces, given those and the observed, as ``(sensor, step)``."""
    dt: float
    steps: int
    """Of the user's survey. Every phase's traces are brought onto these."""

    def measure(self, observed: Observed) -> Measure:
        axis, times, scale = observed.axis, np.arange(self.steps) * self.dt, 0.0
        in_steps = resampled(np.eye(len(axis.times)), axis.interval, times, self.dt)
        in_steps *= times < axis.times[-1] + axis.interval / 2

        def measure(simulated: np.ndarray, wanted: np.ndarray) -> np.ndarray:
            nonlocal scale
            own, theirs = (each.T @ in_steps * observed.unit for each in (simulated, wanted))
            slope = in_steps @ self.derivative(own, theirs).T
            # A cost may be in any unit, so its first derivative gets the size of the residual.
            if not scale and (size := np.abs(slope).max()):
                scale = np.abs(simulated - wanted).max() / size
            return np.asarray(scale * slope)

        return measure
