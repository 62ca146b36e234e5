"""The command line: a user's commands, and those of the workflow's rules."""

import atexit
import gc
import os
import sys

from voidwave.cli.console import allow_any_letter, reported
from voidwave.machine import forkserver
from voidwave.machine.environment import settle_in
from voidwave.pipeline.stages import STAGES

LOADED_LATE = (
    "voidwave.inspection.volume",
    "voidwave.solver.backends.cpu",
    "voidwave.report.volume.page",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "fontTools.subset",
    "contourpy",
    "vtkmodules.vtkIOXML",
)
"""What the stages import only once they need it. CuPy and MPI may not be loaded before a fork."""


def _modules_of_jobs() -> list[str]:
    stages = (each.function.partition(":")[0] for each in STAGES.values() if not each.target)
    return [*(f"voidwave.{name}" for name in ("cli.job", "pipeline.room", *stages)), *LOADED_LATE]


def main() -> None:
    allow_any_letter()
    settle_in()
    # Libraries make a great many objects as they load, and searching those for cycles is slow.
    gc.set_threshold(1_000_000)
    # Snakemake gives it all of a job's cores, where its idle threads slow ours and change rounding.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    atexit.register(gc.freeze)
    if is_copy := sys.argv[1:2] == [forkserver.COMMAND]:
        forkserver.serve(int(sys.argv[2]), _modules_of_jobs())
    with reported():
        if "--receipt" in sys.argv and sys.argv[1] in STAGES:  # the command of a rule
            forkserver.hand_over()
            from voidwave.cli.job import run_call
            from voidwave.pipeline.call import Call

            run_call(call := Call.parsed(sys.argv[1:]))
            # Unloading the libraries takes longer than many jobs. A user's code may rely on it.
            if is_copy and not call.values.get("inversion.method"):
                os._exit(0)
        else:
            from voidwave.cli.commands import app

            app(prog_name="voidwave")
