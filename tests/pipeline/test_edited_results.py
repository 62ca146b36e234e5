"""Results that were edited or damaged are named, or made again."""

import json
import os
import shutil
from contextlib import chdir
from pathlib import Path

import h5py
import numpy as np
import pytest
from runs import STAGES, prepared, run_stages, tiny_run, voidwave, write_config

from voidwave.errors import InputError
from voidwave.evaluate.detection import Detection
from voidwave.report.charts import probability_figure
from voidwave.report.summary import size_found

PART = Path("results/tiny/1-1")
ENOUGH = {"inversion.iterations": 12}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("finished")):
        tiny_run(ENOUGH, ("preview", *STAGES))
    return folder


@pytest.fixture
def run(finished, here):
    shutil.copytree(finished, here, dirs_exist_ok=True)
    return prepared(ENOUGH)


def without_last_row(text):
    return "".join(text.splitlines(keepends=True)[:-1])


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("true_voids.csv", without_last_row),
        ("voids.csv", without_last_row),
        ("true_voids.csv", lambda text: text.replace(",", ";")),
        ("voids.csv", lambda text: text[:-30]),
        ("metrics.json", lambda _: ""),
        ("metrics.json", lambda _: "{}"),
        ("metrics.json", lambda _: "[]"),
    ],
)
def test_a_changed_file_is_named_even_with_no_seal(run, name, edit):
    (PART / name).write_text(edit((PART / name).read_text()))
    with pytest.raises(InputError, match=f"{name}: is not as voidwave wrote it"):
        run_stages(run, "report")


@pytest.mark.parametrize("name", ["gamma", "raw_gamma"])
def test_a_replaced_picture_is_scored_and_gets_no_verdict_of_the_old_one(run, caplog, name):
    assert json.loads((PART / "metrics.json").read_text())["trust"] == "good"
    with h5py.File(PART / "inversion.h5", "r+") as file:
        file[name][...] = 1
    run_stages(run, "evaluate")
    metrics = json.loads((PART / "metrics.json").read_text())
    assert (metrics["trust"], metrics["dice"]) == ("doubtful", 0)
    assert "put into inversion.h5 afterwards" in caplog.text


def test_a_file_with_a_picture_alone_is_refused(run):
    with h5py.File(PART / "inversion.h5", "r+") as file:
        for name in set(file) - {"gamma"}:
            del file[name]
    with pytest.raises(InputError, match=r"lacks some .* inversion\.method"):
        run_stages(run, "evaluate")


@pytest.mark.slow
def test_a_run_makes_again_what_was_edited_or_deleted_and_keeps_the_edit(here):
    config = write_config(ENOUGH)
    voidwave("run", config)
    table = (PART / "true_voids.csv").read_text()
    (PART / "true_voids.csv").write_text(edited := table.replace("found", "missed"))
    assert "true_voids.csv was edited or damaged, so it is made" in voidwave("run", config)
    assert (PART / "true_voids.csv").read_text() == table != edited
    assert (PART / "true_voids.edited-1.csv").read_text() == edited
    assert "Nothing to be done" in voidwave("run", config, log=True)
    (PART / "inversion.h5").unlink()
    assert "edited" not in voidwave("run", config)
    with h5py.File(PART / "inversion.h5", "r+") as file:
        file["gamma"][...] = 1
    assert "inversion.h5 was edited or damaged after" in voidwave("run", config)
    os.truncate(PART / "inversion.h5", 2000)
    assert "inversion.h5 was edited or damaged, so it is made" in voidwave("run", config)
    with h5py.File(PART / "inversion.edited-1.h5") as kept, h5py.File(PART / "inversion.h5") as new:
        assert new["gamma"][...].min() < 0.5 < kept["gamma"][...].min()


def test_a_size_that_is_promised_is_never_rounded_down():
    rng = np.random.default_rng(0)
    sizes = np.geomspace(0.2, 5, 200)
    hits = np.log(sizes / 0.6) + 0.15 * rng.logistic(size=200) > 0
    sizes *= 1.044 / Detection(sizes, hits).a90[2]
    assert "Voids of 1.1 mm and larger" in size_found(Detection(sizes, hits))
    few = Detection(np.array([1.02, 1.044, 3]), np.array([False, True, True]))
    assert "All 2 voids of 1.04 mm and larger" in size_found(few)


def test_flaws_of_one_size_give_a_rate_and_no_curve():
    detection = Detection(np.full(40, 2.0), np.arange(40) < 30)
    assert "since all voids have one size" in size_found(detection)
    (bars,) = probability_figure(detection).axes[0].containers
    assert bars.lines[0].get_xydata().tolist() == [[2, 75]]
