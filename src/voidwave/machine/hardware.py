"""What this machine has to offer."""

import math
import os
import resource
import subprocess
import sys
from contextlib import suppress
from functools import cache
from itertools import product
from pathlib import Path

import psutil

from voidwave.errors import InputError
from voidwave.solver.backends.base import BackendUnavailableError
from voidwave.solver.backends.cuda import gpu_memories

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def host_memory() -> float:
    """Return the bytes that may be used here: the machine's, or what was granted of them."""
    return min(float(psutil.virtual_memory().total), _granted(), _addresses())


def room_here(ranks: int = 1) -> float:
    """Return what each rank may fill if it could do with less: a grant, or half of the machine."""
    total = psutil.virtual_memory().total
    room = granted if (granted := _granted()) <= total else total / 2
    return min(room / ranks, _addresses() / 2)  # libraries take many addresses that they never fill


def _addresses() -> float:
    soft, _ = resource.getrlimit(resource.RLIMIT_AS)
    return math.inf if soft == resource.RLIM_INFINITY else soft


def _granted() -> float:
    """Return the least of the limits that Slurm and the control groups around us set."""
    limits, folders = [math.inf], [CGROUPS, CGROUPS / "memory"]
    with suppress(OSError):
        for _, kinds, own in (line.split(":", 2) for line in OWN_CGROUPS.read_text().splitlines()):
            if not kinds or "memory" in kinds.split(","):
                path = Path("memory" if kinds else "", own.lstrip("/"))
                folders += [CGROUPS / each for each in (path, *path.parents)]
    for folder, name in product(folders, ("memory.max", "memory.limit_in_bytes")):
        with suppress(OSError, ValueError):
            limits.append(float((folder / name).read_text()))
    for names in (["SLURM_MEM_PER_NODE"], ["SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"]):
        with suppress(KeyError, ValueError):
            limits.append(math.prod(int(os.environ[name]) for name in names) * 2**20)
    return min(each for each in limits if each > 0)  # 0 stands for no limit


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
