"""Running one job: alone, or as one of several MPI ranks."""

import json
import math
import os
import signal
import subprocess
import sys
import time
import traceback
from pathlib import Path
from typing import Any

from voidwave.cli.configs import chosen_config
from voidwave.cli.console import STOPPED, log, reported, speak_as
from voidwave.config.load import blamed_on, check_inputs, load_settings
from voidwave.config.model import Settings
from voidwave.errors import InputError
from voidwave.optimize.loop import Stopped
from voidwave.pipeline.execute import SOLVER_STAGES, execute
from voidwave.pipeline.job import Job, tuning_of
from voidwave.pipeline.locks import follow_run, holding
from voidwave.solver.team import Team
from voidwave.store.atomic import write_text
from voidwave.store.folders import Folders

RANK_VARIABLE = "VOIDWAVE_IS_RANK"
SPARE_SECONDS = 30
"""Of a cluster job's time, for the processes around it to start and end."""


def run_stage(stage: str, config: Path | None, part: str | None) -> None:
    """Run a stage by hand, on the files that the stages before it have left."""
    configs = [chosen_config(config)]
    settings = load_settings(configs)
    if stage == "ingest":
        if not settings.scanned:
            raise InputError(f"{configs[0]}: scan.path is missing. Name a CT scan.")
        jobs = [Job.of(each, settings, Folders(settings.name)) for each in (stage, "preview")]
    else:
        jobs = _jobs_of(stage, settings, configs, part)
    for job in jobs:
        run_job(job.encoded(), json.dumps({"settings": tuning_of(settings)}), None)


def _jobs_of(stage: str, settings: Settings, configs: list[Path], part: str | None) -> list[Job]:
    if stage in ("invert", "evaluate") and not settings.sweep:  # these need no scan
        folders = Folders(settings.name)
        with blamed_on(configs):
            if settings.scanned or settings.recorded:
                check_inputs(settings)
        made = tuple(p for p in settings.parts if folders.file(p, "domain.h5").exists())
        runs = [(settings.narrowed(settings.substructures or made or settings.parts), folders)]
    else:
        from voidwave.pipeline.preflight import prepare

        runs = [(case.settings, case.folders) for case in prepare(settings, configs)]
    if stage == "report":
        return [Job.of(stage, own, folders) for own, folders in runs]
    wanted = part and part.replace("-", "/")
    jobs = [Job.of(stage, own, f, p) for own, f in runs for p in own.parts if wanted in (None, p)]
    if not jobs:
        raise InputError(
            f"--part {part} is not among the substructures: {', '.join(runs[0][0].parts)}."
        )
    return jobs


def run_job(encoded: str, tuning: str, log_file: Path | None) -> None:
    job, options = Job.decoded(encoded), json.loads(tuning)
    settings, minutes = job.settings(options.get("settings", {})), options.get("minutes")
    deadline = time.monotonic() + 60 * minutes - SPARE_SECONDS if minutes else math.inf
    speak_as(job.label, log_file)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    solves = job.stage == "invert" or (job.stage in SOLVER_STAGES and not settings.recorded)
    try:
        if RANK_VARIABLE in os.environ:
            _run_rank(job, settings, log_file, deadline)
            return
        follow_run()
        with holding(job.folders.root, job.lock):
            if solves and settings.solver.ranks > 1:
                arguments = [job.stage, "--job", encoded, "--tuning", tuning]
                _launch(settings, arguments + (["--log", str(log_file)] if log_file else []))
            else:
                execute(job, settings, Team(), deadline)
            write_text(job.receipt, encoded)
    except Stopped:
        log.info("stopped; the same command carries on from here")
        sys.exit(STOPPED)


def _stop(number: int, _: Any) -> None:
    signal.signal(number, signal.SIG_IGN)  # a second signal must not cut the tidying short
    raise Stopped


def _launch(settings: Settings, arguments: list[str]) -> None:
    from voidwave.pipeline.machine import mpi_launcher, usable_cores

    ranks, environment = settings.solver.ranks, {**os.environ, RANK_VARIABLE: "1"}
    launcher = mpi_launcher(ranks)
    if launcher[0] != "srun":  # the ranks share this job's cores
        cores = int(os.environ.get("OMP_NUM_THREADS") or usable_cores())
        environment["OMP_NUM_THREADS"] = str(max(1, cores // ranks))
    command = [*launcher, sys.executable, "-P", "-m", "voidwave", *arguments]
    with subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL) as process:
        try:
            code = process.wait()
        except Stopped:
            _stop_ranks(process.pid)
            process.wait()
            raise
    if code:
        sys.exit(code if code > 0 else 1)


def _stop_ranks(launcher: int) -> None:
    """Signal the ranks themselves: a launcher that is signalled may kill them before they save."""
    import psutil

    for process in psutil.Process(launcher).children(recursive=True):
        try:
            if not process.children():
                process.terminate()
        except psutil.NoSuchProcess:
            continue


def _run_rank(job: Job, settings: Settings, log_file: Path | None, deadline: float) -> None:
    from voidwave.solver.mpi import MpiTeam

    team = MpiTeam()
    speak_as(job.label, log_file, only_errors=team.rank > 0)
    if team.size != settings.solver.ranks:
        raise InputError(
            f"{settings.solver.ranks} ranks were started, but MPI sees {team.size}: mpi4py and the "
            "launcher belong to different MPI libraries. Under Slurm, set SLURM_MPI_TYPE to suit."
        )
    code = 1
    try:
        with reported():
            execute(job, settings, team, deadline)
        return
    except Stopped:
        log.info("stopped; the same command carries on from here")
        code = STOPPED
    except SystemExit:
        pass
    except BaseException as error:
        traceback.print_exc()
        log.error("rank %d failed: %r", team.rank, error)
    team.abort(code)  # the others may be waiting for this rank
