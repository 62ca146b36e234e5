"""What the Snakefile asks for: each rule's files, settings and resources."""

import json
import math
import os
import shlex
import sys
import traceback
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from snakemake.common.configfile import load_configfile
from snakemake.utils import update_config

from voidwave.bundle import ROOT
from voidwave.config.design import check_design
from voidwave.config.load import blamed_on, load_settings
from voidwave.config.model import Settings
from voidwave.errors import InputError
from voidwave.machine import forkserver
from voidwave.machine.hardware import gpus_for, host_memory, usable_cores
from voidwave.pipeline import receipts
from voidwave.pipeline.call import Call
from voidwave.pipeline.case import Case
from voidwave.pipeline.estimates import AROUND_A_JOB, MARGIN, Estimate, room_on_cluster
from voidwave.pipeline.frames import with_frames
from voidwave.pipeline.preflight import check_machine, prepare
from voidwave.pipeline.stages import MAKERS, STAGES
from voidwave.pipeline.walls import WALL
from voidwave.solver.calibration import Speed

SITE_VARIABLE = "VOIDWAVE_SITE"
OWN_JOB_FROM = 300.0
"""Seconds of one shot, from which a cluster job of its own is worth the wait in the queue."""
CELLS_PER_THREAD = {"cluster": 250_000, "local": 20_000, "alone": 4_000_000}
"""The fewest for a thread on a cluster, and locally; and those that keep it busy all the time."""
PAPER_RUNS = {
    "example": ROOT / "config" / "config.yaml",
    "recipes": ROOT / "config" / "paper" / "example.yaml",
    "design": "design",
    "studies": "studies",
    "whole": ROOT / "config" / "paper" / "whole.yaml",
}
"""What `voidwave run` is given, for each of the runs that make the paper's figures."""


@dataclass(frozen=True)
class Site:
    """Where the jobs run. A node reads the Snakefile again, without the options that tell this, so
    it is handed on in the environment: a job's `srun` must ask for what its `sbatch` got."""

    cluster: bool
    gpu: bool
    cores: int
    mpi: str | None


def wire(workflow: Any, config: dict[str, Any], example: Path) -> "Wiring":
    """Read the config that Snakemake was given, or end with one message before any job starts."""
    try:
        if workflow.modifier.path_modifier.prefix:
            raise InputError("a module's `prefix:` is not supported. Set `name` in its config.")
        files, overrides = _origin_of(config, workflow, example)
        return Wiring(workflow, load_settings(files, overrides), files)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(1) from None


def _origin_of(
    config: dict[str, Any], workflow: Any, example: Path
) -> tuple[list[Path], dict[str, Any]]:
    """Return the files that a config came from, and what overrides them.

    Snakemake has merged them already, but by YAML's own typing, and blind to repeated keys. So they
    are read again, unless a Snakefile has changed the result or handed on only a part of it.
    """
    first, overrides = len(workflow.overwrite_configfiles), dict(workflow.config_settings.config)
    files = [Path(each) for each in workflow.configfiles[first:] + workflow.configfiles[:first]]
    files = [each if each.exists() else workflow.workdir_init / each for each in files]
    merged: dict[str, Any] = {}
    for layer in (*map(load_configfile, files), overrides):
        update_config(merged, layer)
    if merged and merged.keys() <= config.keys():  # a Snakefile may add keys for its own rules
        config = {key: v for key, v in config.items() if key in merged | Settings.model_fields}
    if config and config != merged:
        return [], config
    if files and (config or first):
        return files, overrides
    ours = Path(str(workflow.current_basedir)).resolve()
    if Path(workflow.main_snakefile).resolve().parent not in (ours, ours.parent):
        if config:
            return [], config
        raise InputError(
            f"{workflow.main_snakefile}: hands voidwave no config. Put `configfile:` before the "
            "`include:`, or give the module `config: config`."
        )
    if not workflow.remote_exec:
        print(f"No --configfile is given, so this is the example: {example}", file=sys.stderr)
    return [example], overrides


def _executor() -> Any:
    """A workflow learns its executor only after the Snakefile is read. Its caller knows it."""
    plugins = (frame.f_locals.get("executor_plugin") for frame, _ in traceback.walk_stack(None))
    return next(filter(None, (getattr(each, "common_settings", None) for each in plugins)), None)


class Wiring:
    def __init__(self, workflow: Any, settings: Settings, configs: list[Path]) -> None:
        self._on_node = bool(workflow.remote_exec)
        with blamed_on(configs):
            check_design(settings.design)
        self.settings = settings = with_frames(settings)
        self.cases = prepare(settings, configs) if settings.inverts else []
        self._whole, self.call = Case(settings), cache(self._call)
        self._seconds_of_all = cache(self._sum_seconds)
        self.voidwave = f"{shlex.quote(sys.executable)} -P -m voidwave"  # needs no environment
        if not self._on_node:
            os.environ[SITE_VARIABLE] = json.dumps(asdict(self._find_site(workflow)))
        handed = os.environ.get(SITE_VARIABLE)
        self._site = Site(**json.loads(handed)) if handed else self._find_site(workflow)
        if self._site.cluster:
            self.cases = [case.on_cluster() for case in self.cases]

    def _find_site(self, workflow: Any) -> Site:
        limits = workflow.resource_settings
        mpi = self.settings.cluster.mpi or os.environ.get("SLURM_MPI_TYPE")
        executor = _executor()
        if self._on_node or (not executor.local_exec if executor else (limits.nodes or 1) > 1):
            os.environ.pop(forkserver.ADDRESS_VARIABLE, None)  # a job stays in its allocation
            # Snakemake gives no job more threads than --cores, and srun must not ask for more.
            threads = min(self.settings.cluster.threads, limits.cores or sys.maxsize)
            threads = min(threads, limits.max_threads or sys.maxsize)
            gpu = "gpu" in limits.resources and self.settings.solver.backend in ("auto", "cuda")
            return Site(True, gpu, threads, mpi)
        runs_jobs = executor and not (executor.dryrun_exec or executor.touch_exec)
        if runs_jobs and forkserver.ADDRESS_VARIABLE not in os.environ:
            forkserver.start()
        gpus = gpus_for(self.settings.solver.backend)
        check_machine(self.cases, gpus)
        for name, value in (("gpu", len(gpus)), ("mem_mb", int(host_memory() / 1e6))):
            if name not in limits.resources:
                workflow.register_resource(name, value)
        # Commands that run no job, such as --dag, need no --cores.
        return Site(False, bool(gpus), int(limits.cores or usable_cores()), mpi)

    # Files

    @property
    def targets(self) -> list[str]:
        given = [name for name in ("design", "studies") if name in self.settings.model_fields_set]
        names = [self.settings.name] * bool(self.cases) or given
        sheets = [str(case.path("sheet")) for case in self.cases if case.settings.chooses_seats]
        return [f"results/{name}/report.html" for name in names] + sheets

    def output(self, role: str) -> str | list[str]:
        """Return a file's path with wildcards, or nothing if this run has no such file."""
        return (
            self._pattern(MAKERS[role].name, MAKERS[role].writes[role])
            if self._whole.has(role)
            and all(case.has(role) or role == "campaign" for case in self.cases[:1])
            else []
        )

    def log(self, name: str) -> str:
        writes = "".join(STAGES[name].writes.values())
        wildcards = "".join(f"-{each}" for each in ("{part}", "{source}") if each in writes)
        return self._pattern(name, f"logs/{name}{wildcards}.log")

    def _pattern(self, name: str, file: str) -> str:
        stage, variant = STAGES[name], ""
        if self.settings.varies and not stage.target and stage.in_sweep != "once":
            variant = "{variant,sweep/[^/]+/}" if stage.in_sweep == "each" else "{variant}"
        return f"{self._whole.root(stage)}/{variant}{file}"

    def inputs(self, name: str) -> dict[str, Callable[[Any], list[str]]]:
        """Return the rule's input files by role, and its receipt."""

        def receipt(wildcards: Any) -> list[str]:
            if not self._on_node:
                receipts.redate(self.call(name, *self._job(wildcards)))
            return [str(self.call(name, *self._job(wildcards)).receipt)]

        roles = [role for role in STAGES[name].reads if role in MAKERS[role].writes]
        return {role: self.files(name, role) for role in roles} | {"receipt": receipt}

    def files(self, name: str, role: str) -> Callable[[Any], list[str]]:
        return lambda wildcards: list(map(str, self.call(name, *self._job(wildcards)).files[role]))

    def shot_jobs(self, wildcards: Any) -> list[str]:
        """Return the shots that get jobs of their own. `measure` simulates any others."""
        variant, part, _ = self._job(wildcards)
        case, solver = self._case("measure", variant), self.settings.solver
        sources = case.sizes[part].sources
        brief = self._estimate("measure", wildcards).seconds / sources < OWN_JOB_FROM
        shared = solver.ranks > 1 and solver.split == "shots"
        if not self._site.cluster or case.settings.recorded or shared or brief:
            return []
        return [str(case.path("shot", part, str(source))) for source in range(sources)]

    def labels(self, wildcards: Any) -> dict[str, str]:
        """Name a result in Snakemake's own report."""
        variant, part, _ = self._job(wildcards)
        return ({"variant": variant.split("/")[1]} if variant else {}) | {"part": part}

    # Jobs

    def params(self, name: str) -> dict[str, Any]:
        def settings(wildcards: Any) -> str:
            return json.dumps(self.call(name, *self._job(wildcards)).provenance)

        # Snakemake does not track parameters that are derived from resources, as these two are.
        def command(wildcards: Any, resources: Any) -> str:
            return f"{self.voidwave} {name}"

        def tuning(wildcards: Any, resources: Any) -> str:
            call, threads = self.call(name, *self._job(wildcards)), self.threads(name)(wildcards)
            values = {key: v for key, v in call.values.items() if key not in call.provenance}
            words = ["--settings", json.dumps(values | {"cluster.mpi": self._site.mpi})]
            if self._site.cluster:
                words += ["--threads", str(threads), "--minutes", str(resources.runtime)]
                room = min(1e6 * resources.mem_mb - AROUND_A_JOB, room_on_cluster(self.settings))
                words += ["--memory", str(max(1, int(room / 1e6)))]
            if self._site.gpu and self._solves(name):
                words += ["--gpus", str(self._ranks(name))]
            return shlex.join(words)

        return {"command": command, "settings": settings} | (
            {"tuning": tuning} if STAGES[name].solves else {}
        )

    paper_runs = tuple(PAPER_RUNS)

    def paper_command(self, wildcards: Any) -> str:
        if self._site.cluster:
            raise SystemExit(
                "error: the target paper runs on this machine alone. On a cluster, give --profile "
                "to each command in the table of docs/paper.md."
            )
        return f"{self.voidwave} run {shlex.quote(str(PAPER_RUNS[wildcards.part]))}"

    @staticmethod
    def _job(wildcards: Any) -> tuple[str, str, str]:
        variant, part, source = (wildcards.get(key) or "" for key in ("variant", "part", "source"))
        return variant, part.replace("-", "/"), source

    def _case(self, name: str, variant: str) -> Case:
        if STAGES[name].target or name == "compare":
            return self._whole
        if name == "join":
            return replace(self._whole, sizes=self.cases[0].sizes)
        return next(case for case in self.cases if case.folders[name] == variant)

    def _call(self, name: str, variant: str, part: str, source: str) -> Call:
        call = self._case(name, variant).call(name, part, source)
        # Release 0.3 had no such file. Where it changes no setting, the inversion is not repeated.
        if (
            name in ("voxelize", "measure")
            and call.files["capture"]
            and receipts.did_without(call, "capture")
        ):
            call.files["capture"] = []
        if name == "join":
            for role in STAGES[name].reads:
                call.files[role] = [case.path(role, "1/1") for case in self.cases]
        if name == "compare":
            if not self.settings.sweep:  # its page says what `layout` has chosen
                call.values["acquisition.frequency"] = self.cases[0].settings.frequency
            call.values[WALL] = self.cases[0].settings.flaws.random.wall
            call.files["summary"] = [case.path("summary") for case in self.cases]
            for role in STAGES[name].reads[1:]:
                wanted = role == "true_voids" or self._whole.has("campaign")
                call.files[role] = [
                    case.path(role, part)
                    for case in self.cases
                    for part in case.settings.parts
                    if wanted and case.has(role)
                ]
        return call

    # Resources

    @property
    def cores(self) -> int:
        return self._site.cores

    def threads(self, name: str) -> Callable[[Any], int]:
        """On a cluster these are for each rank; locally the ranks share them."""
        stage, site, ranks = STAGES[name], self._site, self._ranks(name)

        def count(wildcards: Any) -> int:
            if (site.gpu and stage.solves) or (name == "layout" and not self._solves(name)):
                return 1
            if stage.target or not stage.solves:
                return site.cores if stage.solves or not site.cluster else 1
            variant, part, _ = self._job(wildcards)
            need = self._case(name, variant).estimate(name, part, Speed.cautious(1))
            if site.cluster:
                return max(1, min(need.cells // CELLS_PER_THREAD["cluster"] // ranks, site.cores))
            # Much of a small job runs on one thread, so small jobs are quicker side by side.
            share = round(site.cores * need.seconds / self._seconds_of_all(name))
            wanted = max(share, need.cells // CELLS_PER_THREAD["alone"])
            return min(max(ranks, min(wanted, need.cells // CELLS_PER_THREAD["local"])), site.cores)

        return count

    def _sum_seconds(self, name: str) -> float:
        """Return the time that all of a stage's jobs take together, on one thread."""
        cases = {case.folders.get(name): case for case in self.cases}.values()
        needs = (
            case.estimate(name, part, Speed.cautious(1)) for case in cases for part in case.sizes
        )
        return sum(need.seconds for need in needs)

    def resources(self, name: str) -> dict[str, Any]:
        """Memory and time grow with each retry."""
        cluster, site, ranks = self.settings.cluster, self._site, self._ranks(name)
        on_gpu = site.gpu and self._solves(name)

        def memory(wildcards: Any, attempt: int) -> int:
            need = self._estimate(name, wildcards)
            on_host = need.memory - need.fields * on_gpu
            if not site.cluster:
                return math.ceil(min(ranks * on_host, host_memory() - 1e6) / 1e6)
            wanted = MARGIN * on_host + AROUND_A_JOB + 1.5e9 * on_gpu  # for CUDA's libraries
            more = wanted * (0.75 + attempt / 4)
            # No node would take a job that asks for more than it has.
            return math.ceil(
                (min(more, cluster.memory) if on_host < cluster.memory else more) / 1e6
            )

        def runtime(wildcards: Any, attempt: int) -> int:
            seconds = (1.5 * self._estimate(name, wildcards).seconds + 300) * 2 ** (attempt - 1)
            return max(1, min(math.ceil(seconds / 60), math.floor(cluster.longest / 60)))

        resources = {"mem_mb": memory, "runtime": runtime, "gpu": ranks * on_gpu}
        resources |= {"slurm_account": cluster.account, "slurm_partition": cluster.partition}
        if site.cluster and ranks > 1:
            resources |= {"mpi": "srun", "tasks": ranks, "tasks_per_gpu": 1}
            resources["mem_mb_per_cpu"] = lambda wildcards, attempt: math.ceil(
                memory(wildcards, attempt) / self.threads(name)(wildcards)
            )
        return {key: value for key, value in resources.items() if value}

    def _ranks(self, name: str) -> int:
        return self.settings.solver.ranks if self._solves(name) and not STAGES[name].target else 1

    def _solves(self, name: str) -> bool:
        return any(case.solves(STAGES[name]) for case in self.cases or [self._whole])

    def _estimate(self, name: str, wildcards: Any) -> Estimate:
        variant, part, _ = self._job(wildcards)
        # A GPU is given as long as 16 cores would need.
        case = self._case(name, variant)
        threads = 16 if self._site.gpu else self.threads(name)(wildcards)
        return case.estimate(name, part, Speed.cautious(threads, case.settings.physics))
