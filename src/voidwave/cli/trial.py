"""The tiny inversion with which `voidwave doctor` tries a backend."""

import numpy as np

from voidwave.api.inverting import invert
from voidwave.findings import unheard
from voidwave.solver.grid import Grid
from voidwave.solver.materials import VOID, DensityScaling
from voidwave.solver.solver import Solver
from voidwave.solver.survey import Survey, sine_burst

SHAPE, CELL, STEPS = (12, 14, 16), 1e-3, 110


def inverts(backend: str) -> tuple[bool, str]:
    """It fits the instrument, and so uses all that a real recording would ask of the backend."""
    grid, solid, gamma = Grid(SHAPE, CELL), DensityScaling(2700, 6000), np.ones(SHAPE)
    gamma[4:8, 5:9, 6:10] = VOID
    spots = np.indices((2, 4, 4)).reshape(3, -1).T * (12, 3, 3.5) + (0, 2.5, 2.75)
    sources = [(0, 4e-3, 5e-3), (0, 10e-3, 11e-3)]
    survey = Survey(np.array(sources), spots * CELL, sine_burst(5e5, 2, 9e-8, STEPS), 9e-8)
    observed = 3 * Solver(grid, survey, solid, "numpy").simulate(gamma)
    fit = ("speed", "loss", "pulse", "gains")
    with unheard():
        result = invert(
            grid,
            survey,
            solid,
            observed,
            iterations=16,
            fit=fit,
            backend=backend,
            grid_correction=False,
        )
    found = float((result.gamma[gamma < 1] < 0.5).mean())
    return found > 0.5, f"a tiny inversion with a fitted instrument finds {found:.0%} of its void"
