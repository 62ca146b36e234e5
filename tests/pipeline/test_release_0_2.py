"""The runs that release 0.2 left open, score the same, and carry on."""

import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from runs import copy_release, dataset, invert_directly, released, run_stages, voidwave

from voidwave.config.load import load_settings
from voidwave.inversion.descent import Descent
from voidwave.pipeline.preflight import prepare


def metrics(name):
    return json.loads(Path("results", name, "1-1/metrics.json").read_text())


@pytest.mark.parametrize("name", ["finished", pytest.param("plate", marks=pytest.mark.slow)])
def test_a_finished_run_scores_the_same(here, name):
    settings, voids = released(name), Path("results", name, "1-1/voids.csv")
    kept, listed = metrics(name), voids.read_text()
    lacking = ["preview"] if settings.scanned else ["calibrate", "size"]
    run_stages(settings, *lacking, "evaluate", "report")
    assert kept.items() <= metrics(name).items()
    assert voids.read_text() == listed
    assert "Found 1 " in Path("results", name, "report.html").read_text()


@pytest.mark.parametrize(
    ("release", "name"), [("0.2", "finished"), ("0.2", "plate"), ("0.3", "few")]
)
def test_a_finished_inversion_is_not_repeated(here, release, name):
    copy_release(release)
    planned = voidwave("run", f"{name}.yaml", "--dry-run")
    assert re.search(r"(?m)^report +1", planned)
    assert not re.search(r"(?m)^(ingest|voxelize|measure|invert) ", planned)


@pytest.mark.parametrize(("stored", "taken"), [(5890.0, 5890), (5700.0, 5900)])
def test_a_plate_keeps_the_speed_that_it_was_begun_with_unless_that_was_wrong(here, stored, taken):
    copy_release("0.2")
    with h5py.File("results/plate/1-1/measurements.h5", "r+") as file:
        values = json.loads(file.attrs["settings"]) | {"material.wave_speed": stored}
        file.attrs["settings"] = json.dumps(values)
    assert prepare(load_settings([Path("plate.yaml")]), [])[0].settings.material.wave_speed == taken


@pytest.mark.parametrize(("name", "update"), [("finished", 20), ("plate", 40)])
def test_the_checkpoint_at_a_runs_middle_starts_a_new_run_once(
    here, name, update, caplog, monkeypatch
):
    caplog.set_level("INFO")
    settings, folder = released(name), Path("results", name, "1-1/checkpoints")
    voids = dataset("inversion.h5", run=name) < 0.5
    max(folder.iterdir()).unlink()
    picture = dataset(f"checkpoints/{max(folder.iterdir()).name}", "arrays/solid", run=name)
    starts, evaluate = [], Descent.evaluate
    monkeypatch.setattr(
        Descent,
        "evaluate",
        lambda own, at: starts.append(at.arrays["solid"].copy()) or evaluate(own, at),
    )
    gamma = invert_directly(settings, resume=True)
    assert f"the checkpoint after update {update} is from an older release" in caplog.text
    np.testing.assert_allclose(starts[0], picture, atol=1e-6)
    assert 2 * ((gamma < 0.5) & voids).sum() / ((gamma < 0.5).sum() + voids.sum()) > 0.85
    caplog.clear()
    np.testing.assert_array_equal(invert_directly(settings, resume=True), gamma)
    assert "older release" not in caplog.text


def test_a_stopped_runs_picture_starts_one_that_finds_its_instrument(here, caplog):
    caplog.set_level("INFO")
    run_stages(released("half-done"), "invert", "evaluate")
    assert "the checkpoint after update 31 is from an older release" in caplog.text
    now, then = metrics("half-done"), json.loads(Path("half-done-at-its-end.json").read_text())
    assert (now["found"], now["false_alarms"], now["trust"]) == (1, 0, "good")
    assert now["dice"] == pytest.approx(then["dice"], abs=0.02)
    assert now["fitted"]["wave_speed"] == pytest.approx(5900, rel=0.004)
    assert now["fitted"]["quality"] == pytest.approx(50, abs=abs(then["fitted"]["quality"] - 50))
    assert np.ptp(dataset("inversion.h5", "sensor_gains", run="half-done")) > 0.3
