"""SciPy's L-BFGS on the bare solver: python lbfgs.py"""

import numpy as np
from block import draw, grid, observed, steel, survey
from scipy.optimize import Bounds, minimize

import voidwave as vw

solver = vw.Solver(grid, survey, steel)


def cost(values):
    misfit, gradient = solver.gradient(values.reshape(grid.shape), observed)
    # In SI units both are so small that L-BFGS would stop at once.
    return misfit / solver.unit**2, gradient.astype(float).ravel() / solver.unit**2


start = np.ones(grid.shape).ravel()
result = minimize(
    cost, start, jac=True, method="L-BFGS-B", bounds=Bounds(0.01, 1), options={"maxiter": 100}
)
gamma = result.x.reshape(grid.shape)
draw("lbfgs.png", {"L-BFGS": gamma})
