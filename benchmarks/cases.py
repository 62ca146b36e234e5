"""Running the example, with changes, stage by stage in this process."""

import json
from pathlib import Path

from voidwave.config.load import load_settings
from voidwave.pipeline.preflight import prepare

ROOT = Path(__file__).resolve().parents[1]
SHOWN = (
    "dice",
    "true_voids",
    "found",
    "false_alarms",
    "merged",
    "a90_95_mm",
    "true_porosity",
    "work",
)


def scores(name, changes, *, measured=False, quiet=False):
    """Return each part's metrics. With `measured`, the signals of that name are there already."""
    changes = {"name": name, "scan.path": str(ROOT / "resources/cement_128.tif"), **changes}
    (case,) = prepare(load_settings([ROOT / "config/config.yaml"]).changed(changes), [])
    settings, results = case.settings, {}
    stages = ["ingest", "voxelize", "measure", "invert", "evaluate"][3 * measured :]
    for stage, part in case.jobs():
        if stage in stages:
            case.call(stage, part).execute()
    for part in settings.parts:
        results[part] = metrics = json.loads(case.path("metrics", part).read_text())
        figures = ", ".join(
            f"{key} {metrics[key]:.3g}" for key in SHOWN if metrics.get(key) is not None
        )
        if not quiet:
            fit = f"{metrics['trust']}, excess {metrics['fit']['excess']:.3g}, {metrics['fitted']}"
            print(f"  {name} {part}, {metrics['recipe']}: {figures}; {fit}", flush=True)
    return results


def generated(kind, seed=0):
    """The tall cylinder: 64 x 64 x 124 cells, 65 us for the whole, and a budget of 30."""
    return {
        "scan": {"synthetic": {"kind": kind, "seed": seed}},
        "specimen.central_void": 0,
        "substructures": ["1/1"],
        "acquisition.duration": None,
        "inversion.iterations": 30,
    }
