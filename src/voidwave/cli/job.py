"""Running one job: for Snakemake or by hand, alone or as one of several MPI ranks."""

import os
import signal
import sys
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from voidwave.cli.console import STOPPED, log, reported, speak_as
from voidwave.errors import InputError
from voidwave.machine.locks import follow_run, holding
from voidwave.machine.ranks import RANK_VARIABLE, launch
from voidwave.optimize.loop import STOP_SIGNALS, Stopped
from voidwave.pipeline import receipts, seals
from voidwave.pipeline.call import Call
from voidwave.pipeline.stages import STAGES

if TYPE_CHECKING:
    from voidwave.pipeline.case import Case

KEEP_SETTINGS = ("ingest", "voxelize", "measure", "invert")
"""The stages whose files say what they were made with."""


def run_stage(name: str, config: Path | None, part: str | None) -> None:
    """Run a stage by hand, on the files that the stages before it have left."""
    from voidwave.config.load import blamed_on, check_inputs, chosen_config, load_settings
    from voidwave.inspection import inspection_for
    from voidwave.pipeline.case import Case
    from voidwave.pipeline.preflight import prepare
    from voidwave.scan.meshes import is_mesh

    configs = [chosen_config(config)]
    settings = load_settings(configs)
    if name == "ingest":
        if not settings.scanned:
            raise InputError(f"{configs[0]}: scan.path is missing. Name a CT scan or a CAD model.")
        # A mesh's voxels follow from the grid.
        needs_grid = is_mesh(settings.scan) and (
            settings.acquisition.frequency or settings.recorded
        )
        cases = prepare(settings, configs) if needs_grid else [Case(settings)]
        run_call(cases[0].call(name))
        try:  # the picture shows as much as the config allows so far
            cases = prepare(settings, configs) if settings.acquisition.frequency else cases
        except InputError as error:
            log.warning("%s", error)
        run_call(cases[0].call("preview"))
        return
    self_contained = not (settings.varies or inspection_for(settings).reads_settings_from_signals)
    if name in ("invert", "evaluate") and self_contained:  # no scan needed
        with blamed_on(configs):
            if settings.scanned or settings.recorded:
                check_inputs(settings)
        made = tuple(p for p in settings.parts if Case(settings).path("domain", p).exists())
        cases = [Case(settings.narrowed(settings.substructures or made or settings.parts))]
    else:
        cases = prepare(settings, configs)
    if name in ("calibrate", "size") and not settings.sizes_indications:
        what = "indications are sized" if name == "size" else "capture is calibrated"
        raise InputError(f"{configs[0]}: only a plate's {what}, and this is no plate.")
    if name in ("voxelize", "measure", "invert") and not cases[0].settings.has_picture:
        log.info("this capture is not inverted, so it is only calibrated; `voidwave size` is next")
        name = "calibrate"
    parts = cases[0].settings.parts
    if part and part.replace("-", "/") not in parts:
        raise InputError(f"--part {part} is not among the substructures: {', '.join(parts)}.")
    done = set()
    for case in cases:
        wanted = [part.replace("-", "/")] if part else case.settings.parts
        if not _warn_of_other_settings(case, name, wanted):
            _make_layout(case, name, wanted)
        for stage in _with_stages_of_plate(case, name):
            for each in wanted if STAGES[stage].by_part else [""]:
                if (call := case.call(stage, each)).receipt not in done:  # variants may share it
                    done.add(call.receipt)
                    run_call(call)


def _with_stages_of_plate(case: "Case", name: str) -> Iterator[str]:
    """Yield a stage, and around it those that a plate needs, in whichever order they are given."""
    from voidwave.store.hdf5 import read_findings

    def lacks(stage: str) -> bool:
        is_read = stage != name and any(stage == each for each, _ in case.jobs(up_to=name))
        return is_read and not receipts.is_current(case.call(stage, "1/1"))

    if name != "invert" and lacks("calibrate"):
        yield "calibrate"
    elif name == "measure" and case.has("capture"):  # which is where a capture is spoken of
        speak_as("measure 1/1", None)
        for text in read_findings(case.path("capture", "1/1")).warnings:
            log.warning("%s", text)
    if name == "size" or lacks("size"):
        yield from ("size", "evaluate")  # voids.csv has the same numbers
    yield name  # `run_stage` runs no job twice


def _make_layout(case: "Case", name: str, parts: Sequence[str]) -> None:
    """Run the stages of the layout that this one reads from, where their files are out of date."""
    for stage in (STAGES[each] for each in ("layout", "coverage")):
        is_read = set(stage.writes) & set(case.reads(STAGES[name]))
        # The table is as much a part of the signals as measurements.h5 is.
        for part in (
            parts if is_read or (stage.name == "layout" and name in ("measure", "coverage")) else ()
        ):
            if not receipts.is_current(call := case.call(stage.name, part)):
                run_call(call)


def _warn_of_other_settings(case: "Case", name: str, parts: Sequence[str]) -> bool:
    """Return whether the stages before had any. A config with no scan and no signals cannot say."""
    if not (case.settings.scanned or case.settings.recorded):
        return False
    for stage, part in case.jobs(up_to=name)[:-1]:
        if stage in KEEP_SETTINGS and stage != name and part in ("", *parts):
            call = case.call(stage, part)
            for key, (then, now) in list(receipts.changed_since(call).items())[:1]:
                log.warning(
                    "%s was made with other settings: %s was %s, and is now %s. It is used as it "
                    "is. `voidwave run` makes anew whatever is out of date.",
                    *(call.files[next(iter(call.stage.writes))][0], key, then, now),
                )
                return True
    return False


def run_call(call: Call) -> None:
    speak_as(call.label, call.log)
    for number in STOP_SIGNALS:
        signal.signal(number, _stop)
    ranks = call.values["solver.ranks"] if call.solves and not call.stage.target else 1
    try:
        if RANK_VARIABLE in os.environ:
            _run_rank(call, ranks)
            return
        follow_run()
        with holding(call.receipt.parents[1], call.receipt.stem):
            receipt = receipts.wanted(call)
            seals.warn_of_inputs(call)
            seals.lift(call)
            if ranks > 1:
                from voidwave.machine.hardware import job_threads

                threads = call.threads or max(1, job_threads() // ranks)
                launch(call.words(), ranks, threads, call.values["cluster.mpi"])
            else:
                call.execute()
            seals.apply(call)
            receipts.leave(call, receipt)
    except Stopped:
        log.info("stopped; the same command carries on from here")
        sys.exit(STOPPED)


def _stop(*_: Any) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)  # a second signal must not cut the tidying short
    raise Stopped


def _run_rank(call: Call, ranks: int) -> None:
    from voidwave.solver.mpi import MpiTeam

    team = MpiTeam(cuda_aware=call.values.get("solver.halos") == "device")
    speak_as(call.label, call.log, only_errors=team.rank > 0)
    if team.size != ranks:
        raise InputError(
            f"{ranks} ranks were started, but MPI sees {team.size}: mpi4py and the launcher belong "
            "to different MPI libraries. Under Slurm, set cluster.mpi to one of `srun --mpi=list`."
        )
    code = 1
    try:
        with reported():
            call.execute(team)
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
