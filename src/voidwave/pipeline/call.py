"""One job as its command line gives it: a stage, its files, and the settings that it may read."""

import argparse
import gc
import json
import math
import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from voidwave.config.model import Settings
from voidwave.job import Job
from voidwave.pipeline.stages import STAGES, TUNING, Stage, loaded

if TYPE_CHECKING:
    from voidwave.solver.team import Team

GRANTED = ("threads", "minutes", "memory", "gpus")
SPARE_SECONDS = 30
"""Of a cluster job's time, for the processes around it to start and end."""


@dataclass(frozen=True)
class Call:
    stage: Stage
    values: dict[str, Any]
    """Settings by dotted key."""
    files: dict[str, list[Path]]
    part: str
    receipt: Path
    log: Path | None = None
    threads: int = 0
    """For each rank; 0 shares out all that there are."""
    minutes: int = 0
    """The time limit, if there is one."""
    memory: int = 0
    """The megabytes that a cluster has granted each rank."""
    gpus: int = 0
    """Those that it was granted."""

    @classmethod
    def parsed(cls, words: Sequence[str]) -> "Call":
        stage = STAGES[words[0]]
        roles = (*stage.reads, *stage.writes, *stage.keeps)
        parser = argparse.ArgumentParser(f"voidwave {stage.name}", allow_abbrev=False)
        for role in roles:
            needed = role not in stage.optional
            parser.add_argument(_option(role), type=Path, nargs="*", required=needed, default=[])
        parser.add_argument("--settings", type=json.loads, action="append", required=True)
        parser.add_argument("--receipt", type=Path, required=True)
        parser.add_argument("--part", default="")
        parser.add_argument("--log", type=Path)
        for name in GRANTED:
            parser.add_argument(_option(name), type=int, default=0)
        given = vars(parser.parse_args(words[1:]))
        files = {role: given.pop(role) for role in roles}
        values = {key: value for each in given.pop("settings") for key, value in each.items()}
        return cls(stage, values, files, given.pop("part").replace("-", "/"), **given)

    def words(self) -> list[str]:
        """Return what `parsed` reads."""
        options: dict[str, list[Any]] = {**self.files, "settings": [json.dumps(self.values)]}
        scalars = ("part", "receipt", "log", *GRANTED)
        options |= {name: [value] for name in scalars if (value := getattr(self, name))}
        pairs = ([_option(name), *map(str, values)] for name, values in options.items())
        return [self.stage.name, *(word for pair in pairs for word in pair)]

    @property
    def label(self) -> str:
        return self.receipt.stem.replace(self.part.replace("/", "-"), self.part, 1)

    @property
    def provenance(self) -> dict[str, Any]:
        ignored = TUNING if self.stage.solves else ()
        return {key: value for key, value in self.values.items() if key not in ignored}

    @property
    def solves(self) -> bool:
        return self.stage.solves_with(self.values)

    def execute(self, team: "Team | None" = None) -> None:
        """Run the stage's function in this process."""
        settings, workers = Settings.of(self.values), None
        with ExitStack() as stack:
            if self.solves:
                from voidwave.machine.workers import open_workers
                from voidwave.pipeline.room import settled

                seconds = 60 * self.minutes - SPARE_SECONDS if self.minutes else math.inf
                # A node shows its GPUs to every job, and names those that it has granted.
                is_slurms = self.memory and "SLURM_JOB_ID" in os.environ
                has_none = is_slurms and not os.environ.get("CUDA_VISIBLE_DEVICES")
                gpu = True if self.gpus else False if has_none else None
                opened = open_workers(settings.solver, team, time.monotonic() + seconds, gpu)
                workers = settled(self, settings, stack.enter_context(opened))
            # A sweep that is empty leaves no key among the values.
            readable = [*self.values, *{"sweep"}.intersection(self.stage.settings)]
            job = Job(settings.only(readable), self.provenance, self.files, self.part, workers)
            function = loaded(self.stage.function)
            if self.solves:  # `main` made collections rare, and fields are too large to lie about
                gc.freeze()
                gc.set_threshold(700)
            function(job)


def _option(name: str) -> str:
    return f"--{name.replace('_', '-')}"
