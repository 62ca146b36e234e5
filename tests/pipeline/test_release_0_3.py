"""A run that release 0.3 left, with one source and four sensors, keeps its results."""

import json
from pathlib import Path

from runs import dataset, released, run_stages

PART = Path("results/few/1-1")


def test_it_keeps_its_verdict_and_its_scores(here):
    settings = released("few", "0.3")
    kept, listed = ((PART / name).read_text() for name in ("metrics.json", "voids.csv"))
    run_stages(settings, "preview", "evaluate", "report")
    now = json.loads((PART / "metrics.json").read_text())
    assert json.loads(kept).items() <= now.items()
    assert (now["trust"], now["false_alarms"], now["older_rule"]) == ("good", 1, "0.3")
    assert (PART / "voids.csv").read_text() == listed


def test_it_keeps_its_shorter_default_duration(here):
    settings, traces = released("few", "0.3"), dataset("measurements.h5", "traces", run="few")
    run_stages(settings, "measure")
    assert (dataset("measurements.h5", "traces", run="few") == traces).all()
    (PART / "shots/0.h5").unlink()
    run_stages(settings, "measure")
    assert dataset("measurements.h5", "traces", run="few").shape[2] > 2 * traces.shape[2]
