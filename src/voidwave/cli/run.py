"""`voidwave run`: Snakemake, with its chatter in a log and the jobs' own words on the screen."""

import json
import logging
import multiprocessing
import os
import re
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import psutil

from voidwave.bundle import ROOT
from voidwave.cli.console import ERROR, reported, speak_as
from voidwave.cli.scores import show_layouts, show_scores
from voidwave.config.design import check_design
from voidwave.config.load import blamed_on, chosen_config, load_settings, usual_config
from voidwave.errors import InputError
from voidwave.machine.hardware import gpus_for, usable_cores
from voidwave.machine.locks import PATIENCE, holding, lead_run
from voidwave.machine.ranks import mpi_launcher
from voidwave.pipeline import seals
from voidwave.pipeline.frames import with_frames
from voidwave.pipeline.preflight import check_machine, prepare
from voidwave.store.atomic import write_text

TARGETS = ("studies", "design")


def run_workflow(
    words: list[str],
    cores: int | None,
    profile: str | None,
    *,
    dry_run: bool,
    only_layout: bool = False,
) -> None:
    # The parser drops the "--", so count what came after it.
    cut = len(words) - (len(sys.argv) - 1 - sys.argv.index("--") if "--" in sys.argv else 0)
    targets = [word for word in words[:cut] if word in TARGETS]
    configs = [Path(word) for word in words[:cut] if word not in TARGETS]
    if not configs and (not targets or usual_config()):
        configs = [chosen_config(None)]
    settings = load_settings(configs)
    if only_layout and (targets or not (settings.inverts and settings.maps_coverage)):
        raise InputError(
            f"{configs[0] if configs else targets[0]}: has no 3D part to place transducers on. "
            "Give scan.path."
        )
    if not settings.inverts and not targets:
        targets = [target for target in TARGETS if target in settings.model_fields_set]
    document = settings.model_dump(mode="json", exclude_unset=True)
    if targets:  # these need no scan, so a missing one must not stand in their way
        kept = (*TARGETS, "solver", "cluster")
        document = {"studies": {}} | {key: document[key] for key in kept if key in document}

    # The Snakefile checks the same, but knows the config only by the name of our copy.
    with blamed_on(configs):
        check_design(settings.design)
    settings = settings if targets else with_frames(settings)
    cases = [] if targets else prepare(settings, configs)
    if settings.solver.ranks > 1:
        mpi_launcher(settings.solver.ranks)
    if profile is None:
        check_machine(cases, gpus_for(settings.solver.backend))

    roots = [Path("results", name) for name in targets or [settings.name]]
    resolved = roots[0] / "logs" / "config.json"
    sheets = list(dict.fromkeys(str(case.path("sheet")) for case in cases if only_layout))
    options = [*targets, *sheets, "--snakefile", str(ROOT / "workflow" / "Snakefile")]
    # The jobs' receipts tell what has changed, also across releases.
    options += ["--rerun-triggers", "mtime", "--rerun-incomplete", "--nolock"]
    options += ["--profile", _profile(profile)] if profile else ["--scheduler", "greedy"]
    options += ["--cores", str(cores or usable_cores())] if cores or not profile else []
    options += ["--configfile", str(resolved), "--nocolor", *words[cut:]]
    with ExitStack() as locks:
        for root in roots:
            locks.enter_context(holding(root, "run", patience=0))
        write_text(resolved, json.dumps(document, indent=2))
        if dry_run:
            _snakemake([*options, "--dry-run", "--quiet", "rules"], roots, None)
        if profile:  # a node may not be able to write to the home folder, though this machine can
            os.environ.setdefault("XDG_CACHE_HOME", str(Path(".snakemake/cache").absolute()))
            print(f"Submitting jobs. Their progress is in {roots[0] / 'logs'}.", flush=True)
        _supervise(options, roots)
    if only_layout:
        show_layouts(cases)
        return
    for root in roots:
        if (root / "report.html").exists():  # Snakemake may have been asked for less
            if not targets:
                show_scores(root, cases, is_scan=settings.joins_frames)
            print(f"Report: {root / 'report.html'}")


def _profile(name: str) -> str:
    shipped = ROOT / "workflow" / "profiles" / name
    if Path(name).is_dir() or not shipped.is_dir():
        return name
    if find_spec("snakemake_executor_plugin_slurm") is None:
        raise InputError(
            f"--profile {name} needs voidwave's [slurm] extra. Install it, as in "
            "pip install '.[slurm]'."
        )
    return str(shipped)


def _snakemake(options: list[str], roots: Sequence[Path], log: Path | None) -> None:
    """Run Snakemake, and exit. It has locks of its own, since it may outlive a killed run."""
    speak_as("", only_errors=True)  # the checks have spoken once
    seals.log.addHandler(logging.StreamHandler(sys.stdout))  # but for these, which Snakemake makes
    seals.log.handlers[0].setFormatter(logging.Formatter("warning: %(message)s"))
    with reported(), ExitStack() as locks:
        for root in roots:
            locks.enter_context(holding(root, "snakemake"))
        if log:
            os.dup2(locks.enter_context(log.open("w")).fileno(), sys.stderr.fileno())
        from snakemake.cli import main

        main(options)


def _supervise(options: list[str], roots: Sequence[Path]) -> None:
    log, started = roots[0] / "logs" / "snakemake.log", time.time()
    signals: list[int] = []
    jobs: list[psutil.Process] = []
    lead_run()
    # A fork need not import again what the checks did.
    child = multiprocessing.get_context("fork").Process(
        target=_snakemake, args=(options, roots, log)
    )
    child.start()

    def stop(number: int, _: Any) -> None:
        signals.append(number)
        with suppress(psutil.Error):
            snakemake = psutil.Process(child.pid)
            for process in snakemake.children(recursive=True):
                with suppress(psutil.Error):
                    if "voidwave" in process.cmdline()[1:4] and "--receipt" in process.cmdline():
                        jobs.append(process)
                        process.terminate()
            snakemake.send_signal(signal.SIGINT)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    child.join()
    if signals:
        psutil.wait_procs(jobs, PATIENCE)
        print("Stopped. The same command carries on from here.", file=sys.stderr)
        sys.exit(128 + signals[0])
    if child.exitcode:
        raise InputError(_cause(log, roots, started))


def _cause(log: Path, roots: Sequence[Path], since: float) -> str:
    """Return the first failed job's own message, or else the end of what Snakemake said."""
    logs = [path for root in roots for path in root.glob("**/logs/**/*.log") if path != log]
    for path in sorted([*logs, log], key=lambda path: (path == log, path.stat().st_mtime)):
        text = path.read_text(errors="replace") if path.stat().st_mtime >= since - 1 else ""
        if found := re.search(rf"(?m)^{ERROR}(.*(\n  .*)*)", text):  # indented lines go on with it
            return found[1]
    lines = [line[:200] for line in log.read_text(errors="replace").splitlines() if line.strip()]
    start = next(
        (i for i, line in enumerate(lines) if re.search("Error|Exception|Traceback", line)), -20
    )
    return "\n".join([f"the workflow failed. From {log}:", *lines[start:][:30]])
