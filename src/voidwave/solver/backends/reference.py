"""The numpy backend: slow and obvious, the reference for the others."""

import numpy as np
from scipy.sparse import csr_array

from voidwave.solver.backends.base import Backend, Coupling, State, Task, expanded


class NumpyBackend(Backend):
    name = "numpy"

    def sweep(self, state: State, task: Task) -> None:
        layout, equation, target = state.layout, state.equation, task.target
        cells = layout.interior
        shifts = [sign * stride for stride in layout.strides for sign in (-1, 1)]
        resistance = expanded(state.resistance)
        s = 1 / resistance
        shares = [cells(s, shift) / (cells(s) + cells(s, shift)) for shift in shifts]
        s_over_m = cells(s) * equation.inverse_mass(cells(resistance))
        drive = _matrix(task.drive, task.signals.shape[1])
        reading = _matrix(task.reading, len(task.reading.cells))

        u, other = state.current, state.previous
        for step, weight in enumerate(task.weights):
            task.traces[step] = reading @ u[task.reading.cells]
            target.energy[:] += u[target.cells].astype(np.float64) ** 2

            a = [w * (cells(u, by) - cells(u)) for w, by in zip(shares, shifts, strict=True)]
            before = cells(u) - cells(other)
            cells(other)[...] = cells(u) + (before + equation.courant * s_over_m * sum(a))
            other[task.drive.cells] += drive @ task.signals[step]
            other[target.cells] += target.feedback * u[target.cells]

            if weight:
                after = cells(other) - cells(u)
                strain = equation.courant * equation.stiffness.slope * sum(a_j**2 for a_j in a)
                kinetic = equation.mass.slope / 2 * (before**2 + after**2)
                cells(state.sum)[...] += weight * (strain - kinetic)
            u, other = other, u


def _matrix(coupling: Coupling, columns: int) -> csr_array:
    rows = len(coupling.starts) - 1
    return csr_array((coupling.values, coupling.columns, coupling.starts), shape=(rows, columns))
