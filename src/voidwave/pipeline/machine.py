"""What this machine has to offer, and whether a job fits it."""

import importlib.util
import math
import os
import resource
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.pipeline.estimates import Estimate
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


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_PROBE = """
from voidwave.solver.backends import BackendUnavailableError, open_backend
try:
    open_backend("cuda")
except BackendUnavailableError as error:
    raise SystemExit(str(error))
"""


def gpus_for(settings: Settings) -> list[int]:
    """Return the memory of each GPU that jobs on this machine will use; none for the CPU."""
    if settings.solver.backend not in ("auto", "cuda"):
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
        if settings.solver.backend == "cuda":
            raise InputError(f"solver.backend is cuda, but {error}") from None
        return []
    return memories


def require_room(
    job: str, settings: Settings, need: Estimate, gpus: list[int], ranks: int, allowance: float = 1
) -> None:
    """Refuse a job whose `ranks` here need over `allowance` times the memory there is."""
    on_host = ranks * (need.memory - (need.fields if gpus else 0))
    if gpus and need.fields > allowance * min(gpus):
        raise _too_large(job, settings, need.fields, min(gpus), "the GPU")
    if on_host > allowance * host_memory():
        raise _too_large(job, settings, on_host, host_memory(), "this machine")


def _too_large(
    job: str, settings: Settings, needed: float, available: float, where: str
) -> InputError:
    # Memory goes with the cube of the resolution, or its fourth power if every step is kept.
    stored = settings.solver.gradient == "stored" and job.startswith("invert")
    coarser = (needed / available / 0.9) ** (1 / 4 if stored else 1 / 3)
    advice = (
        f"Make the grid {math.ceil(coarser * 10) / 10:g} times coarser, by grid.spacing or "
        "acquisition.frequency; or use a smaller substructure, or solver.ranks on a cluster. Check "
        "the unit of scan.voxel_size too."
    )
    return InputError(
        f"{job} needs {show(needed, 'byte')} of memory, and {where} has {show(available, 'byte')}. "
        + ("Use solver.gradient: superposition, which keeps no time steps." if stored else advice)
    )


def mpi_launcher(ranks: int) -> list[str]:
    """Return the command that starts `ranks` processes: srun under Slurm, else mpiexec."""
    if importlib.util.find_spec("mpi4py") is None:
        raise InputError(
            f"solver.ranks is {ranks}, which needs MPI. Install voidwave's [mpi] extra, as in "
            "pip install '.[mpi]', or set solver.ranks to 1."
        )
    if "SLURM_JOB_ID" in os.environ and shutil.which("srun"):
        plugin = [] if "SLURM_MPI_TYPE" in os.environ else ["--mpi=pmi2"]
        threads = os.environ.get("OMP_NUM_THREADS", "1")
        return [
            "srun",
            *plugin,
            "--kill-on-bad-exit",
            f"--ntasks={ranks}",
            f"--cpus-per-task={threads}",
        ]
    beside_python = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    mpiexec = shutil.which("mpiexec", path=beside_python)
    if mpiexec is None:
        raise InputError(
            f"solver.ranks is {ranks}, but there is no mpiexec. Load "
            "your MPI, or pip install mpich."
        )
    return [mpiexec, "-n", str(ranks)]
