"""What the Snakefile asks for: file patterns, each job's description, and its resources."""

import json
import math
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from voidwave.config.design import check_design
from voidwave.config.load import blamed_on, load_settings
from voidwave.config.model import Settings
from voidwave.errors import InputError
from voidwave.pipeline.estimates import Estimate, Speed, design_needs
from voidwave.pipeline.job import Job, jobs_of, tuning_of
from voidwave.pipeline.machine import gpus_for, host_memory
from voidwave.pipeline.preflight import Case, check_machine, prepare
from voidwave.pipeline.stages import TARGET_STAGES, files_of
from voidwave.store.folders import Folders

OWN_JOB_FROM = 300.0
"""Seconds of one shot, from which a cluster job of its own is worth the wait in the queue."""

CELLS_PER_THREAD = 250_000


def wire(workflow: Any, example: Path) -> "Wiring":
    """Read the config that Snakemake was given, or end with one message before any job starts."""
    try:
        given = [Path(path) for path in workflow.overwrite_configfiles or []]
        # Snakemake has merged the files already, but by YAML's own typing, and blind to repeats.
        settings = load_settings(given or [example], dict(workflow.config_settings.config))
        return Wiring(workflow, settings, given or [example])
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(1) from None


class Wiring:
    def __init__(self, workflow: Any, settings: Settings, configs: list[Path]) -> None:
        self.settings, self._workflow = settings, workflow
        self.root = str(Folders(settings.name).root)
        with blamed_on(configs):
            check_design(settings.design)
        self.cases = prepare(settings, configs) if settings.inverts else []
        limits = workflow.resource_settings
        self.on_cluster = bool(workflow.remote_exec or (limits.nodes or 1) > 1)
        self.uses_gpu = "gpu" in limits.resources
        if not self.on_cluster:
            gpus = gpus_for(settings)
            if self.cases:
                check_machine(self.cases, gpus)
            self.uses_gpu = bool(gpus)
            for name, value in (("gpu", len(gpus)), ("mem_mb", int(host_memory() / 1e6))):
                if name not in limits.resources:
                    workflow.register_resource(name, value)
        for case in [] if workflow.remote_exec else self.cases:
            for job in jobs_of(case.settings, case.folders):
                job.set_marker()

    # Files

    def pattern(self, name: str) -> str:
        """Return the path of one of a substructure's files, with wildcards."""
        return f"{self.root}/{{home}}{{part}}/{name}"

    def log(self, name: str) -> str:
        return f"{self.root}/{{home}}logs/{name}.log"

    def page(self, name: str) -> str:
        """Return the path of a file of the report. In a sweep each variant has its own."""
        return f"{self.root}/{'{home,sweep/[^/]+/}' if self.settings.sweep else ''}{name}"

    def labels(self, wildcards: Any) -> dict[str, str]:
        """Name a result in Snakemake's own report."""
        variant = {"variant": wildcards.home.split("/")[1]} if wildcards.home else {}
        return {**variant, "part": wildcards.part.replace("-", "/")}

    @property
    def default_targets(self) -> list[str]:
        given = [name for name in ("design", "studies") if name in self.settings.model_fields_set]
        names = [self.settings.name] if self.cases else given
        return [str(Folders(name).root / "report.html") for name in names]

    def outputs(self, **names: str) -> dict[str, str]:
        """Return patterns by role, less those that a run without a truth does not make."""
        roles = files_of(Folders(""), self.settings, "1/1")
        return {role: self.pattern(name) for role, name in names.items() if role in roles}

    def inputs(self, stage: str, *roles: str) -> Callable[[Any], list[str]]:
        def paths(wildcards: Any) -> list[str]:
            case, part = self._find(stage, wildcards)
            parts = [part] if part else case.settings.parts
            tables = [files_of(case.folders, case.settings, each) for each in parts]
            return sorted({str(files[role]) for files in tables for role in roles if role in files})

        return paths

    def redo(self, stage: str) -> Callable[[Any], str]:
        """Return an input that is new if the job's files were made with other settings."""
        return lambda wildcards: str(Job.decoded(self.job(stage)(wildcards)).marker)

    def shot_files(self, wildcards: Any) -> list[str]:
        """Return the shots that get jobs of their own. `measure` simulates any others."""
        case, part = self._find("measure", wildcards)
        assert part
        solver, sources = case.settings.solver, case.sizes[part].sources
        seconds = self._estimate("measure", wildcards).seconds / sources
        shared = solver.ranks > 1 and solver.split == "shots"
        if not self.on_cluster or case.settings.recorded or shared or seconds < OWN_JOB_FROM:
            return []
        return [str(case.folders.file(part, "shots") / f"{index}.done") for index in range(sources)]

    @property
    def variant_reports(self) -> list[str]:
        return [str(files_of(case.folders, case.settings)["report"]) for case in self.cases]

    # Jobs

    def job(self, stage: str) -> Callable[[Any], str]:
        def encoded(wildcards: Any) -> str:
            if stage == "preview":
                return Job.of(stage, self.cases[0].settings, Folders(self.settings.name)).encoded()
            if stage == "compare" or stage in TARGET_STAGES:
                folders = Folders(self.settings.name)
                return Job.of(stage, self.settings, folders, wildcards.get("item")).encoded()
            case, part = self._find(stage, wildcards)
            more = {"source": int(wildcards.source)} if stage == "shots" else {}
            return Job.of(stage, case.settings, case.folders, part, **more).encoded()

        return encoded

    # Snakemake does not track parameters that are derived from resources, as the next two are.

    def command(self, wildcards: Any, resources: Any) -> str:
        """Return voidwave in Snakemake's own interpreter, so that no environment need be active."""
        return f"{shlex.quote(sys.executable)} -P -m voidwave"

    def tuning(self, wildcards: Any, resources: Any) -> str:
        minutes = resources.runtime if self.on_cluster else None
        return json.dumps({"settings": tuning_of(self.settings), "minutes": minutes})

    def _find(self, stage: str, wildcards: Any) -> tuple[Case, str | None]:
        stage = "evaluate" if stage == "report" else stage
        home = wildcards.get("home")
        case = next(c for c in self.cases if home is None or c.folders.homes[stage] == home)
        part = wildcards.get("part")
        return case, part and part.replace("-", "/")

    # Resources

    def threads(self, stage: str) -> Callable[[Any], int]:
        def count(wildcards: Any) -> int:
            if self.uses_gpu:
                return 1
            if not self.on_cluster:
                return int(self._workflow.cores)
            case, part = self._find(stage, wildcards)
            cells = case.estimate(_costed(stage), str(part), Speed.cautious(1)).cells
            wanted = cells // CELLS_PER_THREAD // self.settings.solver.ranks
            return max(1, min(wanted, self.settings.cluster.threads))

        return count

    def resources(self, stage: str) -> dict[str, Any]:
        """Return the rule's resources. Memory and time grow with each retry."""
        solver, cluster = self.settings.solver, self.settings.cluster
        solves = _costed(stage) == "invert" or (
            _costed(stage) == "measure" and not self.settings.recorded
        )
        ranks = solver.ranks if solves else 1

        def memory(wildcards: Any, attempt: int) -> int:
            need = self._estimate(stage, wildcards)
            on_host = need.memory - (need.fields if self.uses_gpu else 0)
            if not self.on_cluster:
                return math.ceil(min(ranks * on_host, host_memory() - 1e6) / 1e6)
            # A job on a cluster also holds two Snakemake processes, and perhaps CUDA's libraries.
            beside = 400e6 + 1.5e9 * (solves and self.uses_gpu)
            return math.ceil((1.2 * on_host + beside) * (1 + 0.25 * (attempt - 1)) / 1e6)

        def runtime(wildcards: Any, attempt: int) -> int:
            seconds = (1.5 * self._estimate(stage, wildcards).seconds + 300) * 2 ** (attempt - 1)
            return math.ceil(min(seconds, cluster.longest) / 60)

        resources: dict[str, Any] = {"mem_mb": memory, "runtime": runtime}
        if solves and self.uses_gpu:
            resources["gpu"] = ranks
        if self.on_cluster and ranks > 1:
            threads = self.threads(stage)
            resources |= {"mpi": "srun", "tasks": ranks, "tasks_per_gpu": 1}
            resources["mem_mb_per_cpu"] = lambda wildcards, attempt: math.ceil(
                memory(wildcards, attempt) / threads(wildcards)
            )
        return resources | self._placement

    def target_resources(self, stage: str) -> dict[str, Any]:
        """Return the resources of a job of the design or the studies."""
        memory, seconds = (3e9, 1800.0)
        if stage == "shape":
            memory, seconds = design_needs(self.settings, Speed.cautious(self.target_threads))
        longest, solves = self.settings.cluster.longest, stage in ("shape", "study")
        return {
            "mem_mb": math.ceil(memory / 1e6) + 2000 * self.on_cluster,
            "runtime": lambda _, attempt: math.ceil(
                min((seconds + 300) * 2**attempt, longest) / 60
            ),
            **({"gpu": 1} if solves and self.uses_gpu else {}),
            **self._placement,
        }

    @property
    def target_threads(self) -> int:
        return self.settings.cluster.threads if self.on_cluster else int(self._workflow.cores)

    @property
    def _placement(self) -> dict[str, str]:
        cluster = self.settings.cluster
        named = {"slurm_account": cluster.account, "slurm_partition": cluster.partition}
        return {key: value for key, value in named.items() if value}

    def _estimate(self, stage: str, wildcards: Any) -> Estimate:
        case, part = self._find(stage, wildcards)
        threads = self.threads(stage)(wildcards) if _costed(stage) in ("measure", "invert") else 1
        # A GPU is given as long as 16 cores would need.
        speed = Speed.cautious(16 if self.uses_gpu else threads)
        needs = [case.estimate(_costed(stage), p, speed) for p in ([part] if part else case.sizes)]
        return max(needs, key=lambda need: need.memory)


def _costed(stage: str) -> str:
    return "measure" if stage == "shots" else stage
