"""The voxels within a mesh's closed surfaces."""

import logging
from pathlib import Path

import numpy as np
import pyvista as pv
from scipy import ndimage

from voidwave.scan.meshes.shells import Shell

log = logging.getLogger(__name__)

NUDGE = np.array([1.3e-4, 0.7e-4, 2.1e-4])
"""Of a voxel, so that no centre lies exactly on a face or an edge."""


def filled(
    path: Path, shells: list[Shell], origin: np.ndarray, voxel: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Return the solid, as (z, y, x). The shells come largest first.

    Each is drawn by itself, or bodies that overlap would lose what they share. One that lies wholly
    within the solid is a cavity whichever way its normals point, since programs turn those freely.
    """
    solid, turned = np.zeros(shape, bool), 0
    for shell in shells:
        corners = (shell.points[:, ::-1] - origin) / voxel
        low = np.maximum(np.floor(corners.min(axis=0)).astype(int) - 1, 0)
        high = np.minimum(np.ceil(corners.max(axis=0)).astype(int) + 1, shape)
        box = solid[tuple(map(slice, low, high))]
        within = _within(corners - low - 0.5 + NUDGE, shell.faces, box.shape)
        inward = shell.volume * shells[0].volume < 0
        # A body may end flush with another, and a cavity may have a very thin wall.
        needed = within if inward or shell is shells[0] else ndimage.binary_dilation(within)
        is_cavity = within.any() and box[needed].all()
        box[within] = not is_cavity
        turned += bool(is_cavity and not inward)
    if turned:
        log.warning(
            "%s: %d closed surface(s) lie wholly within the solid, and are taken as cavities, "
            "though their normals are those of bodies. If they are bodies, unite them with the "
            "part.",
            *(path, turned),
        )
    return solid


def _within(corners: np.ndarray, faces: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`corners` are (z, y, x), in voxels from the first one's centre."""
    surface = pv.PolyData.from_regular_faces(np.ascontiguousarray(corners[:, ::-1]), faces)
    mask = surface.voxelize_binary_mask(reference_volume=pv.ImageData(dimensions=shape[::-1]))
    return np.asarray(mask.point_data["mask"]).reshape(shape).astype(bool)
