"""Generated parts with curved or slanted outlines, as scans with seeded voids."""

import numpy as np
import tifffile
from scipy import ndimage
from scipy.spatial.transform import Rotation

VOXEL, WAVELENGTH = 0.25, 12.0
"""In millimetres. The wavelength is the scalar wave's at 500 kHz."""
SHAPES = ("egg", "slanted block", "bored cone", "barrel")


def outline(shape, rng, size=1.0):
    """Return a part about 30 mm across, whose proportions differ from seed to seed."""
    half = size * rng.uniform((11, 13, 13), (14, 17, 17))
    counts = (2 * (half + 4) / VOXEL).astype(int)
    points = np.moveaxis(np.indices(counts, np.float32), 0, -1) * VOXEL - half - 4
    if shape == "slanted block":
        points = points @ Rotation.from_rotvec(rng.uniform(0.08, 0.16, 3)).as_matrix()
    z, y, x = np.moveaxis(points / half, -1, 0)
    radius = np.hypot(y, x)
    return {
        "egg": z**2 + (radius / (1.15 - 0.1 * z)) ** 2 < 1.3,
        "slanted block": np.maximum(np.maximum(abs(y), abs(x)), abs(z)) < 0.95,
        "bored cone": (abs(z) < 1) & (radius < 1 - 0.2 * z) & (np.hypot(y - 0.1, x) > 0.18),
        "barrel": (abs(z) < 1) & (radius < 1.15 - 0.2 * z**2),
    }[shape]


def with_voids(solid, rng, count, diameters):
    """Cut balls out, which keep 1.5 mm from the surface and from each other."""
    solid, places = solid.copy(), np.moveaxis(np.indices(solid.shape, np.float32), 0, -1)
    clear = ndimage.distance_transform_edt(solid) * VOXEL
    for radius in sorted(np.exp(rng.uniform(*np.log(diameters), count)) / 2, reverse=True):
        centre = rng.choice(np.argwhere(clear > radius + 1.5))
        gap = np.linalg.norm(places - centre.astype("f4"), axis=-1) * VOXEL - radius
        solid &= gap > 0
        clear = np.minimum(clear, gap)
    return solid


def write_scan(path, solid):
    tifffile.imwrite(path, np.where(solid, 180, 20).astype("u1"), compression="zlib")
