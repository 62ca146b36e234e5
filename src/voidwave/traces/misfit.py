"""The misfit of one shot: half the squared difference of its traces, after a list of steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from voidwave.solver.arrays import Array, inner, to_host
from voidwave.traces.linear import Linear, beside

Probe = Callable[[np.ndarray], np.ndarray]
"""Given the shaped residual, it returns what is sent back in its place."""
Measure = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Given shaped traces, simulated and observed, it returns the derivative of a cost by the first.
That of least squares is the residual."""


@dataclass(frozen=True)
class Evaluation:
    cost: float
    derivative: Array
    """Of the cost, by the simulated traces."""
    unshaped_cost: float
    """Without the shaping, which changes from update to update. A run's history shows this one."""
    recorded: Array
    """The simulated traces after the `recording`."""


@dataclass(frozen=True)
class Misfit:
    """``|shaping(weighting(amplitude * gains(recording(simulated)) - observed))|^2 / 2``"""

    recording: Linear
    """From the solver's steps to what the instrument would record, if all gains were 1."""
    gains: Linear
    observed: np.ndarray
    weighting: Linear
    shaping: Linear
    amplitude: float | None
    """None takes the one that fits best."""

    def of(
        self, simulated: Array, probe: Probe | None = None, measure: Measure | None = None
    ) -> Evaluation:
        recorded = self.recording.applied(simulated)
        own = self.weighting.applied(self.gains.applied(recorded))
        wanted = self.weighting.applied(beside(self.observed, simulated))
        amplitude = self._best_amplitude(own, wanted) if self.amplitude is None else self.amplitude
        residual = amplitude * own - wanted
        shaped = self.shaping.applied(residual)
        if measure:
            goal = to_host(self.shaping.applied(wanted))
            shaped = beside(measure(goal + to_host(shaped), goal), residual)
        if probe:
            shaped = beside(probe(to_host(shaped)), residual)
        # The cost is stationary at the best amplitude, which so adds no term to the derivative.
        back = self.weighting.transposed(self.shaping.transposed(amplitude * shaped))
        return Evaluation(
            inner(shaped, shaped) / 2,
            self.recording.transposed(self.gains.transposed(back)),
            inner(residual, residual) / 2,
            recorded,
        )

    def cost_and_derivative(self, simulated: Array) -> tuple[float, Array]:
        evaluation = self.of(simulated)
        return evaluation.cost, evaluation.derivative

    def _best_amplitude(self, own: Array, wanted: Array) -> float:
        own, wanted = self.shaping.applied(own), self.shaping.applied(wanted)
        return inner(own, wanted) / (inner(own, own) or 1)
