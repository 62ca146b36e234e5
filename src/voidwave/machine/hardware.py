"""What this machine has to offer."""

import os
import resource
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from voidwave.errors import InputError
from voidwave.solver.backends.base import BackendUnavailableError
from voidwave.solver.backends.cuda import gpu_memories


def host_memory() -> float:
    """Return the bytes that a job may use: the machine's, or less under a container or ulimit."""
    limits = [float(psutil.virtual_memory().total)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(float(Path("/sys/fs/cgroup", name).read_text()))
    soft, _ = resource.getrlimit(resource.RLIMIT_AS)
    return min(limits + [soft] * (soft != resource.RLIM_INFINITY))


def fits_on_host(optional: float) -> bool:
    """Whether there is room for so many bytes of work that could also be left out."""
    return optional < host_memory() / 2


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_PROBE = """
from voidwave.solver.backends import BackendUnavailableError, open_backend
try:
    open_backend("cuda")
except BackendUnavailableError as error:
    raise SystemExit(str(error))
"""


def job_threads() -> int:
    """Return the cores that Snakemake gave this job; for one that is run by hand, all."""
    given = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    return int(given) if given.isdigit() and int(given) else usable_cores()


@cache
def gpus_for(backend: str) -> list[int]:
    """Return the memory of each GPU that jobs on this machine will use; none for the CPU."""
    if backend not in ("auto", "cuda"):
        return []
    try:
        memories = gpu_memories()
        # In a process of its own, so that this one does not sit on the device for the whole run.
        probe = subprocess.run([sys.executable, "-P", "-c", _PROBE], capture_output=True, text=True)
        if probe.returncode:
            raise BackendUnavailableError(
                probe.stderr.strip().rpartition("\n")[2] or "CUDA crashed."
            )
    except BackendUnavailableError as error:
        if backend == "cuda":
            raise InputError(f"solver.backend is cuda, but {error}") from None
        return []
    return memories
