"""A method for the workflow to compare with voidwave's own: voidwave run examples/compare.yaml"""

import numpy as np
from scipy.optimize import Bounds, minimize

import voidwave as vw


def reconstruct(case):
    """L-BFGS on the cells that lie wholly within the part. It returns gamma."""
    solver = vw.Solver(case.grid, case.survey, case.material, inside=case.outline > 0)
    gamma, free = np.maximum(case.outline, 1e-5), case.outline == 1

    def cost(values):
        gamma[free] = values
        misfit, gradient = solver.gradient(gamma, case.observed)
        return misfit / solver.unit**2, gradient[free].astype(float) / solver.unit**2

    options = {"method": "L-BFGS-B", "bounds": Bounds(0.01, 1), "options": {"maxiter": 100}}
    gamma[free] = minimize(cost, gamma[free], jac=True, **options).x
    return gamma
