"""The runs that release 0.2 left open, score the same, and carry on."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from runs import copy_release, dataset, invert_directly, released, run_stages, voidwave


def metrics(name):
    return json.loads(Path("results", name, "1-1/metrics.json").read_text())


@pytest.mark.parametrize("name", ["finished", "plate"])
def test_a_finished_run_scores_the_same(here, name):
    settings, voids = released(name), Path("results", name, "1-1/voids.csv")
    kept, listed = metrics(name), voids.read_text()
    run_stages(settings, *["preview"] * settings.scanned, "evaluate", "report")
    assert kept.items() <= metrics(name).items()
    assert voids.read_text() == listed
    assert "Found 1 " in Path("results", name, "report.html").read_text()


@pytest.mark.parametrize("name", ["finished", "plate"])
def test_a_finished_inversion_is_not_repeated(here, name):
    copy_release("0.2")
    planned = voidwave("run", f"{name}.yaml", "--dry-run")
    assert re.search(r"(?m)^report +1", planned)
    assert not re.search(r"(?m)^(ingest|voxelize|measure|invert) ", planned)


@pytest.mark.parametrize(("name", "update"), [("finished", 20), ("plate", 40)])
def test_the_checkpoint_at_a_runs_middle_starts_one_that_ends_alike(here, name, update, caplog):
    caplog.set_level("INFO")
    settings = released(name)
    voids = dataset("inversion.h5", run=name) < 0.5
    max(Path("results", name, "1-1/checkpoints").iterdir()).unlink()
    again = invert_directly(settings, resume=True) < 0.5
    assert f"the checkpoint after update {update} is from an older release" in caplog.text
    assert (again ^ voids).sum() <= 0.1 * voids.sum()


def test_a_stopped_runs_picture_starts_one_that_finds_its_instrument(here, caplog):
    caplog.set_level("INFO")
    run_stages(released("half-done"), "invert", "evaluate")
    assert "the checkpoint after update 31 is from an older release" in caplog.text
    now, then = metrics("half-done"), json.loads(Path("half-done-at-its-end.json").read_text())
    assert (now["found"], now["false_alarms"], now["trust"]) == (1, 0, "good")
    assert now["dice"] == pytest.approx(then["dice"], abs=0.02)
    assert now["fitted"] == pytest.approx(then["fitted"], rel=0.01, abs=1e-8)
    assert np.ptp(dataset("inversion.h5", "sensor_gains", run="half-done")) > 0.3
