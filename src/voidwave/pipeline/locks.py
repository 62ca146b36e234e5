"""Locks that the operating system lets go of when their holder dies, however it dies."""

import fcntl
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from voidwave.errors import InputError

RUN_VARIABLE = "VOIDWAVE_RUN"
PATIENCE = 60.0
"""Seconds to wait for the jobs of a killed run to save their state and go."""


def try_lock(path: Path) -> IO[bytes] | None:
    """Return an open file that holds the lock until it is closed, or None if another does."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab")
    except OSError as error:
        raise InputError(
            f"{path.parent}: cannot be written ({error.strerror}). Run in a folder that can be."
        ) from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        return None
    except OSError:  # some cluster file systems have no locks; we do without
        pass
    return file


@contextmanager
def holding(root: Path, name: str, patience: float = 0.0) -> Iterator[IO[bytes]]:
    """Hold one of a results folder's locks."""
    give_up = time.monotonic() + patience
    while (file := try_lock(root / ".locks" / name)) is None:
        if time.monotonic() >= give_up:
            raise InputError(
                f"{root} is in use by another run. Wait for it, stop it, or use another name."
            )
        time.sleep(0.1)
    with file:
        yield file


def await_leftovers(root: Path, *own: str) -> None:
    """Wait until what an earlier, killed run left running has gone."""
    for path in sorted((root / ".locks").iterdir()):
        if path.name not in own:
            with holding(root, path.name, PATIENCE):
                pass


def run_identity() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


def follow_run() -> None:
    """Send this job SIGTERM once the `voidwave run` that started it on this machine has died."""
    import psutil

    host, _, pid = os.environ.get(RUN_VARIABLE, "").rpartition(":")
    if host != socket.gethostname() or "SLURM_JOB_ID" in os.environ:
        return

    def watch() -> None:
        try:
            run = psutil.Process(int(pid))
            while run.is_running() and run.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.3)
        except psutil.NoSuchProcess:
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
