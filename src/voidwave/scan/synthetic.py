"""Generated scans: the paper's cylinder, with made-up voids."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from voidwave.config.specimen import Synthetic
from voidwave.scan.volume import Volume
from voidwave.store.atomic import replacing

DIAMETER, HEIGHT = 50e-3, 97.3e-3
SOLID, AIR = 200, 20
WALL = 2.5e-3
"""The least solid around a void."""


@dataclass(frozen=True)
class Void:
    """An ellipsoid whose radius is rippled by a few waves."""

    centre: np.ndarray
    semi_axes: np.ndarray
    rotation: np.ndarray
    ripples: np.ndarray
    """``(count, 5)``: amplitude, phase and wave vector."""

    @cached_property
    def reach(self) -> float:
        return float(self.semi_axes.max() * (1 + np.abs(self.ripples[:, 0]).sum()))

    def holds(self, points: np.ndarray) -> np.ndarray:
        local = (points - self.centre) @ self.rotation / self.semi_axes
        waves = np.cos(local @ self.ripples[:, 2:].T + self.ripples[:, 1])
        return np.asarray(np.linalg.norm(local, axis=-1) <= 1 + waves @ self.ripples[:, 0])


def voids_of(kind: str, seed: int) -> list[Void]:
    from scipy.spatial.transform import Rotation

    rng = np.random.default_rng(seed)
    # How many, the range of their semi-axes in metres, and their roughness.
    count, least, most, rough = {
        "irregular": (60, 0.6e-3, 2.4e-3, 0.09),
        "ellipsoids": (14, 1.2e-3, 3e-3, 0.0),
        "large": (3, 4e-3, 7e-3, 0.04),
        "crack": (1, 8e-3, 12e-3, 0.05),
        "none": (0, 0.0, 0.0, 0.0),
    }[kind]
    voids: list[Void] = []
    while len(voids) < count:
        semi_axes = rng.uniform(least, most, 3)
        rotation = Rotation.from_quat(rng.normal(size=4))
        if kind == "crack":
            semi_axes[0] = 0.5e-3
            rotation = Rotation.from_rotvec([0, *rng.uniform(-0.4, 0.4, 2)])
        amplitudes, phases = rng.uniform(0, rough, 6), rng.uniform(0, 2 * np.pi, 6)
        ripples = np.column_stack([amplitudes, phases, rng.normal(0, 2, (6, 3))])
        # One void to each stretch of the height, so that every substructure has its share.
        stretch = (len(voids) + rng.uniform(-0.5, 1.5)) / count
        centre = np.array([stretch * HEIGHT, *rng.uniform(0, DIAMETER, 2)])
        void = Void(centre, semi_axes, rotation.as_matrix(), ripples)
        if _fits(void, voids):
            voids.append(void)
    return voids


def _fits(void: Void, others: list[Void]) -> bool:
    off_axis = np.linalg.norm(void.centre[1:] - DIAMETER / 2)
    return bool(
        off_axis + void.reach < DIAMETER / 2 - WALL
        and abs(void.centre[0] - HEIGHT / 2) + void.reach < HEIGHT / 2 - WALL / 2
        and all(
            math.dist(void.centre, other.centre) > void.reach + other.reach + WALL / 2
            for other in others
        )
    )


def generated(specimen: Synthetic) -> Volume:
    """Return the specimen as a scan whose planes are drawn when they are read."""
    voxel = DIAMETER / specimen.voxels
    shape = (round(HEIGHT / voxel), specimen.voxels, specimen.voxels)
    voids = voids_of(specimen.kind, specimen.seed)
    across = (np.arange(specimen.voxels) + 0.5) * voxel - DIAMETER / 2
    section = np.where(np.hypot(*np.meshgrid(across, across)) <= DIAMETER / 2, SOLID, AIR)

    def read(start: int, stop: int) -> np.ndarray:
        planes = np.repeat(section[None].astype(np.uint8), stop - start, axis=0)
        for void in voids:
            low = np.maximum((void.centre - void.reach) // voxel, (start, 0, 0)).astype(int)
            high = np.minimum((void.centre + void.reach) // voxel + 1, (stop, *shape[1:])).astype(
                int
            )
            if (low < high).all():
                cells = np.moveaxis(np.mgrid[tuple(map(slice, low, high))], 0, -1)
                box = planes[tuple(map(slice, low - (start, 0, 0), high - (start, 0, 0)))]
                box[void.holds((cells + 0.5) * voxel)] = AIR
        return planes

    label = Path(f"generated specimen ({specimen.kind}, seed {specimen.seed})")
    return Volume(label, shape, np.dtype(np.uint8), read, (voxel, voxel, voxel))


def write_generated(specimen: Synthetic, path: Path) -> None:
    """Save the specimen as an OME-TIFF stack that states its voxel size."""
    import tifffile

    volume = generated(specimen)
    planes = (volume.read(z, z + 1)[0] for z in range(volume.shape[0]))
    sizes = {f"PhysicalSize{axis}": DIAMETER / specimen.voxels * 1e6 for axis in "XYZ"}
    metadata = {"axes": "ZYX", "Name": str(volume.path), "UUID": "urn:uuid:0", **sizes}
    with replacing(path) as temporary:
        tifffile.imwrite(
            temporary,
            planes,
            shape=volume.shape,
            dtype=volume.dtype,
            ome=True,
            compression="zlib",
            metadata=metadata,
        )
