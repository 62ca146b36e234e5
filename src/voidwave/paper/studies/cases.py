"""The paper's two small cases. Its grid sizes include ghost cells, and ours do not."""

from dataclasses import dataclass, replace

import numpy as np

from voidwave.config.design import Design, Domain
from voidwave.solver.backends.base import Backend
from voidwave.solver.grid import Grid
from voidwave.solver.materials import VOID, DensityScaling
from voidwave.solver.problem import Problem
from voidwave.solver.solver import Solver
from voidwave.solver.survey import Survey, sine_burst
from voidwave.store.measurements import Measurements

SIDE = 0.02
MATERIAL = DensityScaling(density=2700, wave_speed=6000)

# The paper gives no numbers for these; they are our choice. Positions are (y, x), in sides.
VOID_CENTRE, VOID_RADIUS = (0.4, 0.6), 0.075
SOURCES = [(1.0, x) for x in (0.2, 0.4, 0.6, 0.8)]
SENSORS = [(y, x) for y in (0.0, 1.0) for x in np.linspace(0.04, 0.96, 24).tolist()]


def fwi_truth(cells: int) -> np.ndarray:
    y, x = ((np.arange(cells) + 0.5) / cells - centre for centre in VOID_CENTRE)
    return np.where(np.hypot(y[:, None], x) <= VOID_RADIUS, VOID, 1.0)


@dataclass(frozen=True)
class FwiCase:
    grid: Grid
    data: Measurements

    @classmethod
    def measured(cls, coarsening: int, backend: Backend) -> "FwiCase":
        """Simulate the data on a grid twice as fine, as the paper does."""
        cells, steps, dt = 249 // coarsening, 3200 // coarsening, 7.5e-9 * coarsening
        wavelet = 1e12 * sine_burst(1e6, 2, dt / 2, 2 * steps)
        fine = Survey(SIDE * np.array(SOURCES), SIDE * np.array(SENSORS), wavelet, dt / 2)
        solver = Solver(
            Grid((2 * cells,) * 2, SIDE / cells / 2), fine, MATERIAL, backend.name, "double"
        )
        traces = solver.simulate(fwi_truth(2 * cells))[..., ::2]
        survey = replace(fine, wavelet=wavelet[::2], dt=dt)
        data = Measurements(survey, traces, np.ones(traces.shape[:2], bool), calibrated=True)
        return cls(Grid((cells, cells), SIDE / cells), data)

    def problem(self, backend: Backend, precision: str) -> Problem:
        return Problem(self.grid, self.data.survey, MATERIAL, backend, precision, shortcuts=False)


def tato_case(coarsening: int, steps: int = 1800) -> Design:
    domain = Domain(cells=361 // coarsening, time_step=3.4e-5 * coarsening, duration=steps * 3.4e-5)
    return Design(domain=domain)
