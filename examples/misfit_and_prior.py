"""A misfit that ignores interference, and a prior of one's own: python misfit_and_prior.py"""

import numpy as np
from block import draw, grid, observed, steel, survey

import voidwave as vw

# One trace in four has a burst of interference, five times as strong as the signals.
rng, spoilt = np.random.default_rng(1), observed.copy()
burst = 5 * observed.std() * survey.wavelet
for source, sensor in np.argwhere(rng.random(observed.shape[:2]) < 0.25):
    spoilt[source, sensor] += np.roll(burst, rng.integers(0, 320))


def robust(simulated, observed):
    """Quadratic in a small residual and logarithmic in a large one (Cauchy's loss)."""
    width = 0.2 * observed.std()
    residual = (simulated - observed) / width
    return np.log1p(residual**2).sum() / 2, residual / (1 + residual**2) / width


y = (np.arange(grid.shape[0])[:, None] + 0.5) * grid.spacing
skin = (y < 4e-3) | (y > 26e-3)


def sound_skin(gamma):
    """We know that the outer 4 mm hold no voids."""
    return ((1 - gamma) * skin).sum(), -np.ones_like(gamma) * skin


plain = vw.invert(grid, survey, steel, spoilt)
own = vw.invert(grid, survey, steel, spoilt, misfit=robust, prior=sound_skin)
gamma = own.gamma
draw("misfit_and_prior.png", {"least squares": plain.gamma, "robust, with a prior": gamma})
