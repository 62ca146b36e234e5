"""One job of the workflow: a stage, on one substructure, with only the settings that it needs."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from voidwave.config.model import Settings
from voidwave.pipeline.stages import (
    DEPENDENCIES,
    TARGET_STAGES,
    TUNING,
    files_of,
    fingerprint,
    picked,
    settings_for,
)
from voidwave.store.atomic import write_text
from voidwave.store.folders import Folders, folder_name

LONG_AGO = 10**9


@dataclass(frozen=True)
class Job:
    stage: str
    name: str
    values: dict[str, Any]
    """Settings by dotted key. They are recorded in the files that the job writes."""
    homes: dict[str, str] = field(default_factory=dict)
    part: str | None = None
    source: int | None = None
    inputs: str = ""
    """A fingerprint of the user's own files."""

    @classmethod
    def of(
        cls, stage: str, settings: Settings, folders: Folders, part: str | None = None, **more: Any
    ) -> "Job":
        if stage in TARGET_STAGES:
            target, keys = TARGET_STAGES[stage]
            return cls(stage, target, picked(settings, keys), part=part)
        homes = {earlier: home for earlier, home in folders.homes.items() if home}
        if stage not in DEPENDENCIES:
            everything = settings.model_dump(mode="json", exclude={"cluster", "design", "studies"})
            return cls(stage, folders.name, everything, homes)
        own = settings.narrowed((part,)) if part else settings
        stages = list(DEPENDENCIES)[: list(DEPENDENCIES).index(stage) + 1]
        homes = {earlier: home for earlier, home in homes.items() if earlier in stages}
        values, inputs = settings_for(stage, own), fingerprint(stage, own)
        return cls(stage, folders.name, values, homes, part, inputs=inputs, **more)

    @classmethod
    def decoded(cls, text: str) -> "Job":
        return cls(**json.loads(text))

    def encoded(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    @property
    def folders(self) -> Folders:
        return Folders(self.name, self.homes)

    @property
    def home(self) -> str:
        return self.homes.get("evaluate" if self.stage == "report" else self.stage, "")

    @property
    def label(self) -> str:
        shot = None if self.source is None else f"#{self.source + 1}"
        variant = self.home.removeprefix("sweep/").rstrip("/")
        return " ".join(filter(None, [self.stage, self.part, shot, variant]))

    @property
    def lock(self) -> str:
        return folder_name(self.label)

    @property
    def receipt(self) -> Path:
        """Holds the job that last made this one's files, whether Snakemake ran it or a user did."""
        return self.folders.root / ".jobs" / f"{self.lock}.json"

    @property
    def marker(self) -> Path:
        return self.receipt.with_suffix(".redo")

    def set_marker(self) -> None:
        """Make the marker new if the files were made with other settings, and else very old.

        Snakemake notices changed settings only in files that it made, and `voidwave ingest`, for
        one, makes a file without it.
        """
        if self.receipt.exists() and self.receipt.read_text(encoding="utf-8") != self.encoded():
            write_text(self.marker, f"{self.receipt.stat().st_mtime_ns}\n")
            return
        if not self.marker.exists():
            write_text(self.marker, "")
        os.utime(self.marker, (LONG_AGO, LONG_AGO))

    def settings(self, tuning: dict[str, Any]) -> Settings:
        return Settings().changed({**self.values, **tuning})

    def files(self, settings: Settings) -> dict[str, Path]:
        return files_of(self.folders, settings, self.part)


def jobs_of(settings: Settings, folders: Folders) -> list[Job]:
    """Return the jobs from a scan to its report."""
    stages = ("voxelize", "measure", "invert", "evaluate")
    by_part = [
        Job.of(stage, settings, folders, part) for part in settings.parts for stage in stages
    ]
    return [Job.of("ingest", settings, folders), *by_part, Job.of("report", settings, folders)]


def tuning_of(settings: Settings) -> dict[str, Any]:
    return picked(settings, TUNING)
