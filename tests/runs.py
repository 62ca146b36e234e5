"""Small runs of the pipeline, in the working directory."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import tifffile
import yaml

from voidwave.config.load import load_settings
from voidwave.pipeline.case import Case
from voidwave.pipeline.preflight import prepare
from voidwave.pipeline.stages import STAGES as TABLE

STAGES = ("voxelize", "measure", "invert", "evaluate")
COMMAND = [sys.executable, "-m", "voidwave"]
TINY = {
    "name": "tiny",
    "scan.path": "scan.tif",
    "scan.voxel_size": "0.5 mm",
    "specimen.shape": "box",
    "substructures": ["1/1"],
    "grid.spacing": "1 mm",
    "acquisition.frequency": "500 kHz",
    "acquisition.sources.grid": [2, 1],
    "acquisition.sensors.grid": [5, 5],
    "inversion.iterations": 3,
    "solver.backend": "cpu",
}
VOID_MM = {"x": 12.0, "y": 6.0, "z": 7.0}


def lopsided():
    """A block of 18 x 16 x 12 mm in voxels of 0.5 mm, with a cube of 4 mm missing at VOID_MM."""
    grey = np.full((24, 32, 36), 200, np.uint8)
    grey[10:18, 8:16, 20:28] = 10
    return grey


def write_config(changes=None, path="my.yaml"):
    """Write a config, and the scan if there is none. A change to None removes the key."""
    document = {}
    for key, value in (TINY | (changes or {})).items():
        *sections, last = key.split(".")
        section = document
        for name in sections if value is not None else ():
            section = section.setdefault(name, {})
        if value is not None:
            section[last] = value
    Path(path).write_text(yaml.safe_dump(document, allow_unicode=True), encoding="utf-8")
    if not Path("scan.tif").exists():
        tifffile.imwrite("scan.tif", lopsided())
    return path


def run_stages(settings, *stages):
    """Run stages in this process, as the workflow would."""
    for stage in stages:
        for part in settings.parts if TABLE[stage].by_part else [""]:
            Case(settings).call(stage, part).execute()


def prepared(changes=None):
    path = Path(write_config(changes))
    return prepare(load_settings([path]), [path])[0].settings


def tiny_run(changes=None, stages=("voxelize", "measure")):
    settings = prepared(changes)
    run_stages(settings, *["ingest"] * settings.scanned, *stages)
    return settings


def run_case(config, up_to="evaluate", start=None):
    """Run the stages on the way to one in this process, perhaps only those from `start` on."""
    (case,) = prepare(load_settings([Path(config)]), [Path(config)])
    jobs = case.jobs(up_to)
    for job in jobs[[name for name, _ in jobs].index(start) if start else 0 :]:
        case.call(*job).execute()
    return case.settings


def copy_release(release):
    """Copy a release's runs to the working directory, with their files dated as they were made."""
    shutil.copytree(Path(__file__).parent / f"fixtures/release-{release}", ".", dirs_exist_ok=True)
    order = ["scan", "segmentation", "domain", "truth", "measurements", "inversion"]
    for path in Path("results").rglob("*.*"):
        os.utime(path, (1.75e9 + (order.index(path.stem) if path.stem in order else 9),) * 2)
    for path in (*Path().glob("*.tif"), *Path().glob("*.npz")):
        os.utime(path, (1_700_000_000,) * 2)


def released(name, release="0.2"):
    """Return the settings of one of a release's runs, which is copied here."""
    copy_release(release)
    return prepare(load_settings([Path(f"{name}.yaml")]), [])[0].settings


def dataset(name, key="gamma", part="1-1", run="tiny"):
    with h5py.File(Path("results", run, part, name)) as file:
        return file[key][...]


def invert_directly(settings, resume=False):
    for kept in () if resume else ("checkpoints", "correction"):
        shutil.rmtree(f"results/{settings.name}/1-1/{kept}", ignore_errors=True)
    run_stages(settings, "invert")
    return dataset("inversion.h5", run=settings.name)


def stop_in_phase(number):
    """Leave the checkpoints as if the run had been killed before that phase's last update."""
    folder = Path("results/tiny/1-1/checkpoints")
    max((folder / f"phase-{number}" if number > 1 else folder).glob("*.h5")).unlink()
    for each in folder.glob("phase-*"):
        if int(each.name.removeprefix("phase-")) > number:
            shutil.rmtree(each)


def on_one_rank_and_two(changes, split):
    """Invert anew in double precision, and return what each run printed, and its picture."""
    changes = changes | {"solver.precision": "double", "solver.split": split}
    changes |= {"inversion.batch": 2, "inversion.iterations": 8, "solver.gradient": "exact"}
    outputs, pictures = [], []
    for ranks in (1, 2):
        shutil.rmtree("results/tiny/1-1/checkpoints")
        outputs.append(voidwave("invert", write_config(changes | {"solver.ranks": ranks})))
        pictures.append(dataset("inversion.h5", "raw_gamma"))
    return outputs, pictures


def voidwave(*words, check=True, log=False):
    """Run a command. Return what it printed; if it must fail, its one line of error."""
    result = subprocess.run(
        [*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=540
    )
    everything = result.stdout + result.stderr
    assert (result.returncode == 0) == check, everything
    assert "Traceback" not in everything
    if check:
        return everything + (Path("results/tiny/logs/snakemake.log").read_text() if log else "")
    assert len(result.stderr.strip().splitlines()) == 1, result.stderr
    return result.stderr
