"""A mesh or a CAD model, as a scan whose voxels are drawn when they are first read."""

import logging
import math
from functools import lru_cache
from pathlib import Path

import numpy as np

from voidwave.config.specimen import Scan
from voidwave.config.text import located
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.scan.meshes.reading import format_of, read_triangles
from voidwave.scan.meshes.shells import Shells, shells_of
from voidwave.scan.volume import MOST_PER_AXIS, Volume, loaded_once, plausible

log = logging.getLogger(__name__)

BLOCK = 4
"""The part's box is whole blocks of so many voxels, and has one of air around it. So its flat ends
stay where they are in an outline that is kept in blocks."""
MOST_VOXELS = 1_000_000_000
USUAL_VOXELS = 50_000_000
"""Voxels are half as large as the finest cells where they stay under this many."""
GLIMPSE = 128
"""Voxels along the longest side, as long as no grid asks for a size."""
_FOR_SCANS = ("threshold", "smooth", "voids", "raw", "crop", "pattern", "dataset", "openings")


def is_mesh(scan: Scan) -> bool:
    return bool(scan.path and not scan.raw and format_of(located(scan.path)))


def open_mesh(path: Path, scan: Scan) -> Volume:
    for key in (key for key in _FOR_SCANS if getattr(scan, key) != getattr(Scan(), key)):
        raise InputError(f"{path}: is a mesh, on which scan.{key} has no effect. Remove that.")
    shells = _shells(path, scan.unit, path.stat().st_size, path.stat().st_mtime_ns)
    if scan.unit and format_of(path) == "step":
        log.warning("%s: STEP states its own unit, which is used. Remove scan.unit.", path)
    for text in shells.warnings:
        log.warning("%s: %s", path, text)
    faces = np.vstack(shells.faces)
    corners = shells.points[np.bincount(faces.ravel(), minlength=len(shells.points)) > 0, ::-1]
    low, size = corners.min(axis=0), np.ptp(corners, axis=0)
    wanted = np.array(scan.voxel_size.zyx if scan.voxel_size else [size.max() / GLIMPSE] * 3)
    counts = BLOCK * np.ceil(size / wanted / BLOCK - 1e-6)
    if (counts + 2 * BLOCK).prod() > MOST_VOXELS or counts.max() > MOST_PER_AXIS - 2 * BLOCK:
        raise InputError(
            f"{path}: measures {' x '.join(show(each, 'm') for each in size[::-1])}, which takes "
            f"{counts.prod():.2g} voxels of {show(wanted.min(), 'm')}, and the limit is "
            f"{MOST_VOXELS:.0e}. Check scan.unit; or lower acquisition.frequency, or cut the model."
        )
    voxel, shape = size / counts, tuple(int(count) + 2 * BLOCK for count in counts)
    origin = low - BLOCK * voxel

    def drawn() -> np.ndarray:
        from voidwave.scan.meshes.filling import filled

        return filled(path, shells, origin, voxel, shape)

    read, sizes = loaded_once(drawn), plausible(voxel.tolist())
    return Volume(path, shape, np.dtype(bool), read, sizes, origin=(*origin,), triangles=len(faces))


@lru_cache(maxsize=1)
def _shells(path: Path, unit: float | None, *_version: int) -> Shells:
    return shells_of(path, *read_triangles(path, unit))


def voxel_for(size: np.ndarray, finest_cell: float) -> float:
    """Return the voxel for a part of a `size`. It is never larger than the finest cell."""
    return float(np.clip(np.cbrt(math.prod(size) / USUAL_VOXELS), finest_cell / 2, finest_cell))
