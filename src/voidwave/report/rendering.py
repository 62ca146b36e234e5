"""Rendering views in a process of their own: without OpenGL, VTK crashes and cannot be caught."""

import os
import pickle
import select
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import IO

import numpy as np

from voidwave.report.views import View, window_around

NO_RENDERER = (
    "The 3D figures are plain drawings, since OpenGL does not work here. For rendered ones, "
    "install Mesa's OSMesa (on Debian, apt install libosmesa6), and run voidwave report."
)
PATIENCE = 120
"""Seconds for each view. A broken display may hang, and the report must still come."""


@dataclass(frozen=True)
class Rendering:
    """It goes on beside this process. Any fork of this process may wait for it too."""

    process: int
    running: int
    """A pipe that ends with the process."""
    deadline: float
    output: IO[bytes]

    @cached_property
    def images(self) -> list[np.ndarray] | None:
        """An RGB image of each view's window, or None if nothing can render."""
        if not select.select([self.running], [], [], max(0, self.deadline - time.monotonic()))[0]:
            with suppress(ProcessLookupError):
                os.kill(self.process, signal.SIGKILL)
            return None
        file = self.output.fileno()
        try:
            return list(pickle.loads(os.pread(file, os.fstat(file).st_size, 0)))
        except (EOFError, pickle.UnpicklingError):
            return None


@contextmanager
def rendering(views: Sequence[View]) -> Iterator[Rendering]:
    command = [sys.executable, "-P", "-m", "voidwave.report.renderer"]
    running, held = os.pipe()
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as output:
        pickle.dump(views, given)
        given.seek(0)
        with subprocess.Popen(
            command, stdin=given, stdout=output, stderr=subprocess.DEVNULL, pass_fds=[held]
        ) as process:
            os.close(held)
            try:
                yield Rendering(
                    process.pid, running, time.monotonic() + PATIENCE * len(views), output
                )
            finally:
                process.kill()
                os.close(running)


def can_render() -> bool:
    triangle = (np.eye(3), np.array([[0, 1, 2]]))
    with rendering([View(triangle, {}, window_around(np.array([[0, 1]] * 3), 0))]) as trial:
        return bool(trial.images)
