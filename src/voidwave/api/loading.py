"""A run's folder as scripts see it: its cases, and the scores of any picture of them."""

import json
import logging
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.api.arguments import settings_of
from voidwave.config.model import Settings, leaves
from voidwave.errors import InputError
from voidwave.findings import unheard
from voidwave.inversion.pictures import picture_of
from voidwave.job import Job
from voidwave.machine.workers import Workers
from voidwave.pipeline.receipts import read_receipt
from voidwave.pipeline.stages import MAKERS, STAGES, TUNING, loaded
from voidwave.signals.material import material_of
from voidwave.solver.arrays import Array
from voidwave.solver.backends import open_backend
from voidwave.stages.case import LoadedCase, case_of
from voidwave.stages.invert import assess
from voidwave.store.hdf5 import digest, read_provenance, reading
from voidwave.store.inversion import read_inversion
from voidwave.store.measurements import read_measurements
from voidwave.store.results import read_metrics
from voidwave.store.specimen import read_domain

log = logging.getLogger(__name__)

INPUTS = ("scan", "capture", "domain", "truth", "measurements", "inversion", "fits")


def load(folder: str | os.PathLike[str]) -> LoadedCase:
    """Open the folder of a substructure, such as ``results/cement/1-4``.

    It needs its signals, but no inversion. The case has `grid`, `survey`, `material`,
    `observed` and `outline`, which `invert` takes, and `gamma` if it was inverted. It has no truth.
    """
    folder = Path(folder).expanduser().resolve()
    with _as_value_errors():
        files, gamma = _files_of(folder), None
        if "inversion" in files:
            with reading(files["inversion"]) as file:
                gamma = file["gamma"][...]
        material = material_of(Settings.of(_values_of(folder, files)))
        case = case_of(files["domain"], read_measurements(files["measurements"]), material, gamma)
    return replace(case, _folder=folder)


def score(case: LoadedCase, gamma: Array, *, threshold: float | None = None) -> dict[str, Any]:
    """Assess any picture of a case, and return what ``metrics.json`` would hold for it.

    This alone reads the truth, if there is one. It simulates the picture, to learn which of its
    voids the signals bear out: that takes about as long as seven gradients. The first call may
    also have to work out the grid's correction, which is kept for the next.

    Parameters
    ----------
    case
        From `load`. The one that ``inversion.method`` is handed is refused.
    gamma
        Of the grid's shape: 1 is solid, and 0 is void. It may have the outline in it or not.
    threshold
        A cell is void below this gamma. By default, that of the case's ``metrics.json``, or 0.5.
    """
    if not isinstance(case, LoadedCase):
        raise TypeError(f"case must be what voidwave.load returns, not {type(case).__name__}")
    if case._folder is None:
        raise ValueError(
            "a method cannot score the case that it is handed, since that would tell it of the "
            "truth. Return the picture, and the workflow scores it."
        )
    folder, gamma = case._folder, getattr(gamma, "gamma", gamma)  # of a Result
    with _as_value_errors(), tempfile.TemporaryDirectory() as scratch:
        files = _files_of(folder)
        values = _values_of(folder, files) | {"inversion.recipe": "default"}
        values |= {} if threshold is None else {"evaluation.threshold": threshold}
        if values.get("solver.backend") == "cuda":  # this may be another machine
            values["solver.backend"] = "auto"
        settings = settings_of(values)
        if settings.plate and "capture" not in files:
            raise FileNotFoundError(f"{folder}: has no capture.h5. `voidwave run` makes it.")
        with read_domain(files["domain"]) as domain:
            picture = picture_of(gamma, domain, "gamma")
        job_of = partial(_job, settings, folder, files, Path(scratch))
        with unheard():  # the run has spoken of its inputs, and the verdict is in the result
            if not _was_assessed(gamma, files):
                workers = Workers(settings.solver, open_backend(settings.solver.backend))
                assess(replace(job_of("invert"), hardware=workers), picture)
            for name in ("size", "evaluate") if settings.plate else ("evaluate",):
                loaded(STAGES[name].function)(job_of(name))
        return dict(json.loads(files["metrics"].read_text()))


def _job(settings: Settings, folder: Path, files: dict[str, Path], scratch: Path, name: str) -> Job:
    """Return a job that writes into `scratch`, and put its outputs among the `files`."""
    stage = STAGES[name]
    made = [role for role in (*stage.writes, *stage.keeps) if role != "image"]
    files |= {role: scratch / folder.name / role for role in made}
    if os.access(shared := _root_of(folder) / folder.name, os.W_OK):
        files["correction"] = shared / "correction"
    values = {key: v for key, v in settings.by_key(stage.settings).items() if key not in TUNING}
    own = {role: [files[role]] for role in (*stage.reads, *made) if role in files}
    return Job(settings, values, own, _part_of(folder))


def _was_assessed(gamma: Array, files: dict[str, Path]) -> bool:
    """Whether it is the run's own picture, whose file has its assessment."""
    if "inversion" not in files or not isinstance(gamma, np.ndarray):
        return False
    with reading(files["inversion"]) as file:
        return any(np.array_equal(gamma, file[n]) for n in ("gamma", "raw_gamma") if n in file)


@contextmanager
def _as_value_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise ValueError(str(error)) from None


def _is_variant(folder: Path) -> bool:
    return len(folder.parts) > 3 and folder.parts[-3] == "sweep"


def _root_of(folder: Path) -> Path:
    return folder.parents[2] if _is_variant(folder) else folder.parent


def _part_of(folder: Path) -> str:
    if re.fullmatch(r"\d+-\d+", folder.name):
        return folder.name.replace("-", "/")
    metrics = folder / "metrics.json"
    return read_metrics(metrics).part if metrics.exists() else "1/1"


def _receipt(stage: str, folder: Path) -> dict[str, Any]:
    words = [stage, folder.name, *[folder.parent.name] * _is_variant(folder)]
    return read_receipt(_root_of(folder) / ".jobs" / f"{' '.join(words)}.json")


def _files_of(folder: Path) -> dict[str, Path]:
    """Return those that exist, by role. A variant's receipts name what it shares with others."""
    root, files = _root_of(folder), {}
    for role in INPUTS:
        name = MAKERS[role].writes[role]
        files[role] = folder / name.removeprefix("{part}/") if "{part}" in name else root / name
    # Its own jobs name the inversion, whose job names the signals, whose job names the outline.
    makers = {"size": None, "evaluate": None, "invert": "inversion", "measure": "measurements"}
    for stage, made in makers.items() if _is_variant(folder) else ():
        receipt = _receipt(stage, files[made].parent if made else folder)
        for role, paths in receipt.get("files", {}).items():
            if paths and role in INPUTS:  # they are results/<name>/…
                files[role] = root.joinpath(*Path(paths[0]).parts[2:])
    files = {role: path for role, path in files.items() if path.is_file()}
    for role in (role for role in ("domain", "measurements") if role not in files):
        raise FileNotFoundError(f"{folder}: {_why_lacking(folder, role)}")
    if "inversion" in files:
        with read_inversion(files["inversion"]) as (_, history):
            inputs = history.facts.inputs
        if inputs != digest([files["domain"], files["measurements"]], {}):
            log.warning("%s is of other signals than today's, and is left out.", files["inversion"])
            del files["inversion"]
    return files


def _why_lacking(folder: Path, role: str) -> str:
    patterns = ("*-*/*.h5", "sweep/*/*-*/*.*", f"../sweep/*/{folder.name}/*.*")
    others = sorted({p.parent.resolve() for each in patterns for p in folder.glob(each)})
    if others:
        return f"is no substructure's folder. Name one, such as {others[0]}."
    if not folder.is_dir():
        return "there is no such folder. Name a substructure's, such as results/cement/1-4."
    if _is_variant(folder) and not (_root_of(folder) / ".jobs").is_dir():
        return f"shares its {role}.h5 with another variant. Copy the whole run, with its .jobs."
    if (folder / "capture.h5").exists():
        return "this capture was not inverted, so it has no grid."
    return f"has no {role}.h5. `voidwave run` makes it."


def _values_of(folder: Path, files: dict[str, Path]) -> dict[str, Any]:
    """Return the settings that the case's files were made with."""
    values: dict[str, Any] = {}
    for role in (role for role in ("domain", "measurements", "inversion") if role in files):
        values |= leaves(read_provenance(files[role]))
    values |= _receipt("size", folder).get("values", {})
    if (folder / "metrics.json").exists():
        metrics = read_metrics(folder / "metrics.json")
        values |= {"evaluation.threshold": metrics.threshold, "evaluation.truth": metrics.truth}
    return values | {"inversion.method": None, "inversion.start": None}
