"""`voidwave run`: Snakemake, with its chatter in a log and the jobs' own words on the screen."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from voidwave.bundle import ROOT
from voidwave.cli.configs import chosen_config, usual_config
from voidwave.cli.console import ERROR
from voidwave.cli.scores import show_scores
from voidwave.config.design import check_design
from voidwave.config.load import blamed_on, load_settings
from voidwave.config.model import Settings
from voidwave.errors import InputError
from voidwave.pipeline.locks import RUN_VARIABLE, await_leftovers, holding, run_identity
from voidwave.pipeline.machine import gpus_for, mpi_launcher, usable_cores
from voidwave.pipeline.preflight import check_machine, prepare
from voidwave.store.atomic import write_text
from voidwave.store.folders import Folders

TARGETS = ("studies", "design")


def run_workflow(
    words: list[str], cores: int | None, profile: str | None, *, dry_run: bool
) -> None:
    # The parser drops the "--", so count what came after it.
    cut = len(words) - (len(sys.argv) - 1 - sys.argv.index("--") if "--" in sys.argv else 0)
    targets = [word for word in words[:cut] if word in TARGETS]
    configs = [Path(word) for word in words[:cut] if word not in TARGETS]
    if not configs and (not targets or usual_config()):
        configs = [chosen_config(None)]
    settings = load_settings(configs)
    if not settings.inverts and not targets:
        targets = [target for target in TARGETS if target in settings.model_fields_set]
    document = settings.model_dump(mode="json", exclude_unset=True)
    if targets:  # these need no scan, so a missing one must not stand in their way
        kept = (*TARGETS, "solver", "cluster")
        document = {"studies": {}} | {key: document[key] for key in kept if key in document}
    _check(settings, configs, targets, local=profile is None)

    roots = [Folders(name).root for name in targets or [settings.name]]
    command = [sys.executable, "-P", "-m", "snakemake", *targets]
    command += [
        "--snakefile",
        str(ROOT / "workflow" / "Snakefile"),
        "--nolock",
        "--rerun-incomplete",
    ]
    command += ["--profile", _profile(profile)] if profile else []
    command += ["--cores", str(cores or usable_cores())] if cores or not profile else []
    with _reserved(roots) as locks:
        resolved = roots[0] / "logs" / "config.json"
        write_text(resolved, json.dumps(document, indent=2, ensure_ascii=False))
        command += ["--configfile", str(resolved), "--nocolor", *words[cut:]]
        if dry_run:
            sys.exit(
                subprocess.run([*command, "--dry-run", "--quiet", "rules"], check=False).returncode
            )
        if profile:
            print(f"Submitting jobs. Their progress is in {roots[0] / 'logs'}.", flush=True)
        _supervise(command, roots, locks)
    for root in roots:
        if (root / "report.html").exists():  # Snakemake may have been asked for less
            if not targets:
                show_scores(root)
            print(f"Report: {root / 'report.html'}")


def _check(settings: Settings, configs: list[Path], targets: list[str], *, local: bool) -> None:
    """The Snakefile checks the same, but knows the config only by the name of our copy."""
    with blamed_on(configs):
        check_design(settings.design)
    cases = [] if targets else prepare(settings, configs)
    if settings.solver.ranks > 1:
        mpi_launcher(settings.solver.ranks)
    if local:
        gpus = gpus_for(settings)
        if cases:
            check_machine(cases, gpus)


def _profile(name: str) -> str:
    shipped = ROOT / "workflow" / "profiles" / name
    if not Path(name).is_dir() and shipped.is_dir():
        from importlib.util import find_spec

        if find_spec("snakemake_executor_plugin_slurm") is None:
            raise InputError(
                f"--profile {name} needs voidwave's [slurm] extra. Install it, as in "
                "pip install '.[slurm]'."
            )
        return str(shipped)
    return name


@contextmanager
def _reserved(roots: Sequence[Path]) -> Iterator[list[int]]:
    """Keep other runs out. Yields locks for Snakemake to hold, in case it outlives us."""
    with ExitStack() as stack:
        for root in roots:
            stack.enter_context(holding(root, "run"))
            await_leftovers(root, "run")
        yield [stack.enter_context(holding(root, "snakemake")).fileno() for root in roots]


def _supervise(command: list[str], roots: Sequence[Path], locks: list[int]) -> None:
    log, started, stopped = roots[0] / "logs" / "snakemake.log", time.time(), []
    environment = {**os.environ, RUN_VARIABLE: run_identity()}
    with (
        log.open("w") as chatter,
        subprocess.Popen(command, stderr=chatter, env=environment, pass_fds=locks) as snakemake,
    ):

        def stop(number: int, _: Any) -> None:
            stopped.append(number)
            with suppress(psutil.Error):
                for process in psutil.Process(snakemake.pid).children(recursive=True):
                    if "voidwave" in process.cmdline()[1:4] and "--job" in process.cmdline():
                        process.terminate()
            snakemake.send_signal(signal.SIGINT)

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, stop)
        code = snakemake.wait()
    if stopped:
        await_leftovers(roots[0], "run", "snakemake")
        print("Stopped. The same command carries on from here.", file=sys.stderr)
        sys.exit(128 + stopped[0])
    if code:
        raise InputError(_cause(log, roots, started))


def _cause(log: Path, roots: Sequence[Path], since: float) -> str:
    """Return the first failed job's own message, or else the end of what Snakemake said."""
    logs = [path for root in roots for path in root.glob("**/logs/**/*.log") if path != log]
    for path in sorted([*logs, log], key=lambda path: (path == log, path.stat().st_mtime)):
        if path.stat().st_mtime >= since - 1:
            for line in path.read_text(errors="replace").splitlines():
                if line.startswith(ERROR):
                    return line.removeprefix(ERROR)
    lines = [line[:200] for line in log.read_text(errors="replace").splitlines() if line.strip()]
    start = next(
        (i for i, line in enumerate(lines) if re.search("Error|Exception|Traceback", line)), -20
    )
    return "\n".join([f"the workflow failed. From {log}:", *lines[start:][:30]])
