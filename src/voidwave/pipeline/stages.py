"""Each stage's settings and files, so that a change reruns no more than it must."""

import hashlib
from pathlib import Path
from typing import Any

from voidwave.config.model import Settings
from voidwave.scan.readers import files_of_scan, located, sidecars
from voidwave.store.folders import Folders

_MATERIAL = ["material.density", "material.wave_speed"]
_SOLVER = ["solver.backend", "solver.precision", "solver.shortcuts"]
_SHOTS = ["acquisition", "grid.time_step", "measurements.path", "measurements.wave_speed"]
_SHOTS += _MATERIAL + _SOLVER
_RECIPE = [
    f"inversion.{key}" for key in Settings().inversion.model_dump() if key != "checkpoint_every"
]
_GROUPS = [f"acquisition.{g}.{key}" for g in ("sources", "sensors") for key in ("faces", "path")]

DEPENDENCIES = {
    "ingest": ["scan"],
    "voxelize": [
        "specimen",
        "grid.spacing",
        "measurements.refinement",
        "measurements.path",
        *_GROUPS,
    ],
    "shots": _SHOTS,
    "measure": [*_SHOTS, "measurements.noise", "measurements.seed"],
    "invert": [*_RECIPE, *_MATERIAL, *_SOLVER, "solver.gradient"],
    "evaluate": ["evaluation", "measurements.path"],
}

_DESIGN = [f"design.{key}" for key in Settings().design.model_dump() if key != "goal"]
TARGET_STAGES = {
    "shape": ("design", [*_DESIGN, *_SOLVER, "solver.gradient"]),
    "design-report": ("design", ["design"]),
    "study": ("studies", ["studies", "solver.backend"]),
    "studies-report": ("studies", ["studies"]),
}
"""The jobs of the other targets: the folder of each, and its settings."""

TUNING = ["solver.ranks", "solver.split", "inversion.checkpoint_every"]
"""Settings that say how a job runs. Changing them reruns nothing."""

_FILES = {
    "domain": "domain.h5",
    "truth": "truth.h5",
    "shots": "shots",
    "measurements": "measurements.h5",
    "inversion": "inversion.h5",
    "checkpoints": "checkpoints",
    "metrics": "metrics.json",
    "voids": "voids.csv",
    "true_voids": "true_voids.csv",
    "surface": "voids.vtp",
    "image": "gamma.vti",
}


def picked(settings: Settings, keys: list[str]) -> dict[str, Any]:
    """Return some settings by dotted key, as plain values."""
    document, values = settings.model_dump(mode="json"), {}
    for key in keys:
        values[key] = document
        for name in key.split("."):
            values[key] = values[key][name]
    return values


def settings_for(stage: str, settings: Settings) -> dict[str, Any]:
    """Return the settings that the result of `stage` depends on, beyond its input files."""
    values = picked(settings, DEPENDENCIES[stage])
    if stage == "voxelize":
        values["grid.spacing"] = settings.spacing
    if "grid.time_step" in values:
        values["grid.time_step"] = settings.time_step
    return values


def fingerprint(stage: str, settings: Settings) -> str:
    """Return what changes when a file of the user's that the stage reads does."""
    paths: list[Path] = []
    if stage == "ingest" and settings.scan.path:
        scan = located(settings.scan.path)
        paths = files_of_scan(scan)
        if not settings.scan.voxel_size:
            paths += [p for p in sidecars.sidecars_of(scan) if sidecars.read_sidecar(p)]
    if stage in ("shots", "measure"):
        groups = (settings.measurements, settings.acquisition.sources, settings.acquisition.sensors)
        paths = [located(group.path) for group in groups if group.path]
    marks = [(p.name, p.stat().st_size, p.stat().st_mtime_ns) for p in paths if p.is_file()]
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:16]


def files_of(folders: Folders, settings: Settings, part: str | None = None) -> dict[str, Path]:
    """Return the files of a run, or of one of its substructures, by role."""
    home = folders.home("evaluate")
    files = {"report": home / "report.html", "summary": home / "summary.csv"}
    files["figures"] = home / "figures"
    if not settings.specimen.size:
        files |= {"scan": folders.scan, "segmentation": folders.segmentation}
    if part:
        absent = ("truth", "true_voids") if settings.recorded else ()
        files |= {
            role: folders.file(part, name) for role, name in _FILES.items() if role not in absent
        }
    return files
