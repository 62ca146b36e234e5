"""Starting and stopping the MPI ranks of one job."""

import importlib.util
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from voidwave.errors import InputError
from voidwave.optimize.loop import Stopped

RANK_VARIABLE = "VOIDWAVE_IS_RANK"


def mpi_launcher(ranks: int, threads: int = 1, plugin: str | None = None) -> list[str]:
    """Return the command that starts `ranks` processes: srun under Slurm, else mpiexec."""
    if importlib.util.find_spec("mpi4py") is None:
        raise InputError(
            f"solver.ranks is {ranks}, which needs MPI. Install voidwave's [mpi] extra, as in "
            "pip install '.[mpi]', or set solver.ranks to 1."
        )
    if "SLURM_JOB_ID" in os.environ and shutil.which("srun"):
        sizes = [f"--ntasks={ranks}", f"--cpus-per-task={threads}"]
        return ["srun", *[f"--mpi={plugin}"] * bool(plugin), "--kill-on-bad-exit", *sizes]
    beside_python = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    if mpiexec := shutil.which("mpiexec", path=beside_python):
        return [mpiexec, "-n", str(ranks)]
    raise InputError(
        f"solver.ranks is {ranks}, but there is no mpiexec. Load your MPI, or pip install mpich."
    )


def launch(words: list[str], ranks: int, threads: int, plugin: str | None) -> None:
    """Run a command of ours on each rank, and exit as they do if they fail."""
    command = [
        *mpi_launcher(ranks, threads, plugin),
        sys.executable,
        "-P",
        "-m",
        "voidwave",
        *words,
    ]
    environment = {**os.environ, RANK_VARIABLE: "1", "OMP_NUM_THREADS": str(threads)}
    with subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL) as launcher:
        try:
            code = launcher.wait()
        except Stopped:
            # A launcher that is told to stop kills the ranks before they can save. Those of srun
            # are not our children, but it passes this signal on.
            if command[0] == "srun":
                launcher.send_signal(signal.SIGUSR1)
            else:
                _terminate_leaves(launcher.pid)
            launcher.wait()
            raise
    if code:
        sys.exit(max(code, 1))


def _terminate_leaves(launcher: int) -> None:
    for process in psutil.Process(launcher).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if not process.children():
                process.terminate()
