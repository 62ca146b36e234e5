"""The paper's misfit: how far simulated traces are from the measured ones, step by step."""

from functools import partial

import numpy as np

from voidwave.solver.arrays import Array, inner, moved, namespace, to_host
from voidwave.solver.problem import Problem
from voidwave.solver.shots import TraceShot
from voidwave.store.measurements import Measurements


class Misfit:
    """Half the sum of squared residuals, in the solver's scaled units."""

    def __init__(self, problem: Problem, data: Measurements) -> None:
        self._calibrated, self.recorded = data.calibrated, data.recorded
        self._observed = np.empty(data.traces.transpose(0, 2, 1).shape, problem.dtype)
        for shot, traces in zip(self._observed, data.traces, strict=True):
            shot[...] = traces.T / np.float64(problem.field_unit if data.calibrated else 1)
        times = np.arange(problem.survey.steps) * problem.survey.dt
        self._gate = ((times >= data.gate[0]) & (times <= data.gate[1]))[:, None]
        self._observed *= self._gate
        self._masked = data.masked
        self.sources = len(self._observed)
        self.energy = sum(inner(shot, shot) for shot in self._observed) / 2 or 1.0
        if not data.calibrated:
            self._gram = np.array([[inner(a, b) for a in self._observed] for b in self._observed])

    def shot(self, strengths: np.ndarray) -> TraceShot:
        return TraceShot(strengths, partial(self._cost_of, strengths))

    def _cost_of(self, strengths: np.ndarray, traces: Array) -> tuple[float, Array]:
        firing = np.flatnonzero(strengths)
        usable = self._gate & self.recorded[firing].all(axis=0)
        if self._masked is not None:
            usable &= ~self._masked[firing].any(axis=0).T
        simulated = to_host(traces) * usable
        observed = usable * self._combined(
            strengths if self._calibrated else self._fitted(firing, simulated)
        )
        # The best amplitude makes the misfit stationary, so it adds no term to the derivative.
        scale = 1.0
        if not self._calibrated:
            scale = inner(simulated, observed) / (inner(simulated, simulated) or 1)
        residual = scale * simulated - observed
        return inner(residual, residual) / 2, moved(scale * residual, namespace(traces))

    def _combined(self, factors: np.ndarray) -> np.ndarray:
        total = np.zeros_like(self._observed[0])
        for source in np.flatnonzero(factors):
            total += float(factors[source]) * self._observed[source]
        return total

    def _fitted(self, firing: np.ndarray, simulated: np.ndarray) -> np.ndarray:
        """Return the mix of measured shots nearest the simulated one, at the data's own size.

        This undoes an unknown strength and polarity of each source, with no further simulation.
        """
        gram = self._gram[np.ix_(firing, firing)]
        products = [inner(self._observed[source], simulated) for source in firing]
        mix = np.linalg.lstsq(gram, products, rcond=1e-10)[0]
        factors = np.zeros(self.sources)
        factors[firing] = mix * np.sqrt(np.trace(gram) / (mix @ gram @ mix)) if mix.any() else 1
        return factors
