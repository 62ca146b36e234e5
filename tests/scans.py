"""A scan as a scanner would give it."""

import numpy as np
from scipy import ndimage


def untidy_cylinder(seed=0, corners=250, noise=8.0):
    """A tilted, chipped cylinder off the centre of noisy air, with uneven ends and 0.3% porosity.

    Returns the grey values, the specimen and its voids.
    """
    rng = np.random.default_rng(seed)
    z, y, x = np.ogrid[:112, :120, :120]
    body = np.hypot(y - 55 - 0.03 * (z - 56), x - 65 + 0.02 * (z - 56)) <= 40
    body = (
        body
        & (z > 8 + 0.03 * (x - 65) + np.sin(y / 7))
        & (z < 103 + 0.03 * (y - 55) + np.cos(x / 5))
    )
    body &= (z - 70) ** 2 + (y - 55) ** 2 + (x - 109) ** 2 > 10**2
    voids = np.zeros_like(body)
    while voids.sum() < 0.003 * body.sum():
        cz, cy, cx = rng.uniform((25, 35, 45), (88, 75, 85))
        voids |= (z - cz) ** 2 + (y - cy) ** 2 + (x - cx) ** 2 <= rng.uniform(3, 5) ** 2
    grey = ndimage.gaussian_filter(np.where(body & ~voids, 170.0, 60.0), 0.7)
    grey += rng.normal(0, noise, grey.shape)
    if corners is not None:
        grey = np.where(np.hypot(y - 59.5, x - 59.5) > 60, corners, grey)
    return grey.clip(0, 255).astype(np.uint8), body, voids
