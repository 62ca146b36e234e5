"""Keeping two runs, or two jobs, off the same files; and ending the jobs of a run that has died."""

import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from voidwave.errors import InputError

RUN_VARIABLE = "VOIDWAVE_RUN"
PATIENCE = 60.0
"""Seconds to wait for what a killed run left running to save its state and go."""


def try_lock(path: Path, held: ExitStack, patience: float = 0.0) -> bool:
    """Hold a lock until `held` closes, or until this process dies. False if another has it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # A marker file in place of the lock would outlive a killed job, and block its retry.
        held.enter_context(FileLock(path, timeout=patience, fallback_to_soft=False))
    except Timeout:
        return False
    except OSError as error:  # some cluster file systems have no locks; we do without
        if not os.access(path.parent, os.W_OK):
            raise InputError(
                f"{path.parent}: cannot be written ({error.strerror}). Run in a folder that can be."
            ) from None
    return True


@contextmanager
def holding(root: Path, name: str, patience: float = PATIENCE) -> Iterator[None]:
    """Hold one of a results folder's locks."""
    with ExitStack() as held:
        if not try_lock(root / ".locks" / name, held, patience):
            raise InputError(
                f"{root} is in use by another run. Wait for it, stop it, or use another name."
            )
        yield


def lead_run() -> None:
    os.environ[RUN_VARIABLE] = f"{socket.gethostname()}:{os.getpid()}"


def follow_run() -> None:
    """Send this job SIGTERM once the `voidwave run` that started it on this machine has died."""
    host, _, pid = os.environ.get(RUN_VARIABLE, "").rpartition(":")
    if host != socket.gethostname() or "SLURM_JOB_ID" in os.environ:
        return
    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            run = psutil.Process(int(pid))
            while run.is_running() and run.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.3)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
