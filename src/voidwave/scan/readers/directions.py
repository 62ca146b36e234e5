"""What a header says about how its axes lie. Results keep the file's axes, whatever it says."""

import logging
from pathlib import Path

import numpy as np

log = logging.getLogger(__name__)

_NOTICEABLE = np.sin(np.radians(0.5))


def check_directions(path: Path, steps: np.ndarray) -> None:
    """Warn if the part will look other than in a viewer; rows are the steps along x, y and z."""
    if steps.shape != (3, 3) or not np.isfinite(steps).all() or not steps.any(axis=1).all():
        return
    units = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    shear = np.abs(units @ units.T - np.eye(3)).max()
    if shear > _NOTICEABLE:
        log.warning(
            "%s: its axes are sheared by %.1f degrees, and are taken as square, which distorts the "
            "part. Resample the scan onto square axes.",
            *(path, np.degrees(np.arcsin(min(shear, 1)))),
        )
    mirrored = np.linalg.det(units) < 0
    if mirrored or units[2, 2] < -0.9:
        log.warning(
            "%s: its header flips the direction of an axis. The voxels are taken in their stored "
            "order, so results and positions are %s compared with a viewer's picture.",
            *(path, "mirrored" if mirrored else "upside down"),
        )
