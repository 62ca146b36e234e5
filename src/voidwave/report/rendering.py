"""Rendering views in a process of their own: without OpenGL, VTK crashes and cannot be caught."""

import logging
import pickle
import subprocess
import sys
from collections.abc import Sequence

import numpy as np

from voidwave.report.views import View, window_around

log = logging.getLogger(__name__)

NO_RENDERER = (
    "The 3D figures are plain drawings, since OpenGL does not work here. For rendered ones, "
    "install Mesa's OSMesa (on Debian, apt install libosmesa6), and run voidwave report."
)
PATIENCE = 120
"""Seconds for each view. A broken display may hang, and the report must still come."""


def rendered(views: Sequence[View]) -> list[np.ndarray] | None:
    """Return an RGB image of each view's window, or None if nothing can render."""
    command = [sys.executable, "-P", "-m", "voidwave.report.renderer"]
    try:
        done = subprocess.run(
            command, input=pickle.dumps(views), capture_output=True, timeout=PATIENCE * len(views)
        )
    except subprocess.TimeoutExpired:
        return None
    log.debug("the renderer said: %s", done.stderr.decode(errors="replace"))
    return None if done.returncode else list(pickle.loads(done.stdout))


def can_render() -> bool:
    triangle = (np.eye(3), np.array([[0, 1, 2]]))
    return bool(rendered([View(triangle, {}, window_around(np.array([[0, 1]] * 3), 0))]))
