"""A scan as a scanner would give it."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation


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


SHAPE = (40, 56, 60)
Z, Y, X = np.indices(SHAPE) + 0.5 - np.array(SHAPE)[:, None, None, None] / 2
"""Voxels from the middle."""
R = np.hypot(Y, X)


def ball(z, y, x, radius):
    return (Z - z) ** 2 + (Y - y) ** 2 + (X - x) ** 2 < radius**2


def block(z, y, x):
    return (abs(Z) < z) & (abs(Y) < y) & (abs(X) < x)


def scanned(values, noise=2.0, seed=0):
    """Blurred and noisy, in 16 bits; air is about 100 and the part 200."""
    blurred = ndimage.gaussian_filter(np.asarray(values, float), 0.7)
    return (50 * (blurred + np.random.default_rng(seed).normal(0, noise, blurred.shape))).astype(
        "u2"
    )


def random_part(seed):
    """Boxes and cylinders joined, tilted, drilled and roughened. Returns the body and its pores."""
    rng = np.random.default_rng(seed)
    tilt = Rotation.from_rotvec(rng.normal(0, 0.25, 3) * rng.integers(2)).as_matrix()
    points = np.stack([Z, Y, X], axis=-1) @ tilt
    roughness = ndimage.gaussian_filter(rng.normal(size=SHAPE), 1.2)
    roughness *= rng.uniform(0, 0.7) / roughness.std()

    def depth(centre, half, round_about=None):
        offsets = np.abs(points - centre)
        if round_about is None:
            return (half - offsets).min(axis=-1)
        radial = np.linalg.norm(np.delete(offsets, round_about, -1), axis=-1)
        return np.minimum(
            half[round_about] - offsets[..., round_about], half[round_about - 1] - radial
        )

    pieces = [
        depth(
            rng.uniform(-5, 5, 3), rng.uniform((5, 7, 7), (15, 18, 20)), rng.choice([None, 0, 1, 2])
        )
        for _ in range(rng.integers(1, 4))
    ]
    within = np.max(pieces, axis=0)
    for _ in range(rng.integers(3)):
        axis, half = rng.integers(3), np.full(3, rng.uniform(2, 4.5))
        half[axis] = 99
        within = np.minimum(within, -depth(rng.uniform(-8, 8, 3), half, axis))
    pores = np.zeros(SHAPE, dtype=bool)
    for z, y, x in rng.permutation(np.argwhere(within > 4.5))[:3]:
        pores |= ball(Z[z, 0, 0], Y[0, y, 0], X[0, 0, x], 2.2)
    return within + roughness > 0, pores


def rough_cylinder(seed, roughness=0.6):
    """A sawn core of 60 by 48 voxels in air, with 0.3% porosity."""
    rng = np.random.default_rng(seed)
    z, y, x = np.indices((58, 70, 70)) + 0.5
    ends = [ndimage.gaussian_filter(rng.normal(size=(70, 70)), 1.5) for _ in range(2)]
    low, high = (roughness * end / end.std() for end in ends)
    body = (np.hypot(y - 35, x - 35) < 30) & (z > 5 + low) & (z < 53 + high)
    voids = np.zeros_like(body)
    while voids.sum() < 0.003 * body.sum():
        cz, cy, cx = rng.uniform((12, 16, 16), (46, 54, 54))
        voids |= (z - cz) ** 2 + (y - cy) ** 2 + (x - cx) ** 2 <= rng.uniform(1.5, 3) ** 2
    return scanned(np.where(body & ~voids, 200, 100), seed=seed)
