"""The numpy backend: slow and obvious, the reference for the others."""

import numpy as np
from scipy.sparse import csr_array

from voidwave.solver.arrays import Array
from voidwave.solver.backends.base import Backend, Coupling, State, Task, expanded


class NumpyBackend(Backend):
    name = "numpy"

    def sweep(self, state: State, task: Task) -> None:
        layout, equation, target = state.layout, state.equation, task.target
        resistance = expanded(state.resistance)
        drive = _matrix(task.drive, task.signals.shape[1])
        reading = _matrix(task.reading, len(task.reading.cells))

        u, other = state.current, state.previous
        for step, weight in enumerate(task.weights):
            task.traces[step] = reading @ u[task.reading.cells]
            target.energy[:] += u[target.cells].astype(np.float64) ** 2

            before = u - other
            if weight and equation.staggered:
                later = other if task.backwards else u
                _add(state, weight, later, equation.kinetic_product(layout, before, before))
            equation.advance(layout, resistance, u, other)
            other[task.drive.cells] += drive @ task.signals[step]
            other[target.cells] += target.feedback * u[target.cells]
            if weight and not equation.staggered:
                both = (equation.kinetic_product(layout, v, v) for v in (before, other - u))
                _add(state, weight, u, sum(both) / 2)
            u, other = other, u


def _add(state: State, weight: float, u: Array, kinetic: Array) -> None:
    strain = state.equation.strain_product(state.layout, state.resistance, u, u)
    state.layout.interior(state.sum)[...] += weight * (strain - kinetic)


def _matrix(coupling: Coupling, columns: int) -> csr_array:
    rows = len(coupling.starts) - 1
    return csr_array((coupling.values, coupling.columns, coupling.starts), shape=(rows, columns))
