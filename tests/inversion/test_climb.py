"""Runs of several phases. Small parts stand in for large ones, which alone would climb."""

import json
import re
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import tifffile
from runs import (
    STAGES,
    dataset,
    invert_directly,
    on_one_rank_and_two,
    run_stages,
    stop_in_phase,
    tiny_run,
)
from waves import ALUMINIUM

import voidwave as vw
from voidwave.inversion import climb, plan
from voidwave.inversion.descent import Descent
from voidwave.pipeline import estimates
from voidwave.pipeline.estimates import Sizes
from voidwave.scan.masks import block_mean
from voidwave.store.measurements import read_survey

PART = Path("results/tiny/1-1")
BLOCK = {"scan.voxel_size": "0.4 mm", "grid.spacing": "0.8 mm", "acquisition.duration": "17 us"}
BLOCK |= {"acquisition.sources.grid": [2, 2], "acquisition.sensors.grid": [7, 7]}
BLOCK |= {"measurements.wave_speed": 5900, "measurements.gains": 0.2, "measurements.quality": 60}
BLOCK |= {"measurements.noise": 0.01, "inversion.iterations": 24}
BLOCK |= {"inversion.checkpoint_every": "1 ns"}


def metrics():
    return json.loads((PART / "metrics.json").read_text())


@pytest.fixture(scope="module", autouse=True)
def small_parts_climb():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "FEWEST_CELLS", 1000)
        patch.setattr(plan, "ENOUGH", 0)
        patch.setattr(climb, "CLOSE", 0)  # so that each phase has its updates
        yield


@pytest.fixture(scope="module")
def finished(tmp_path_factory, small_parts_climb):
    with chdir(folder := tmp_path_factory.mktemp("block")):
        z, y, x = np.ogrid[:48, :56, :60]
        balls = [((16, 18, 20), 6), ((32, 38, 40), 5)]
        gaps = [np.sqrt((z - a) ** 2 + (y - b) ** 2 + (x - c) ** 2) - r for (a, b, c), r in balls]
        tifffile.imwrite("scan.tif", np.where(np.minimum(*gaps) > 0, 200, 10).astype("u1"))
        return folder, tiny_run(BLOCK, STAGES)


@pytest.fixture
def block(here, finished):
    shutil.copytree(finished[0], here, dirs_exist_ok=True)
    return finished[1]


def test_voids_and_instrument_come_through_all_phases(block):
    own = metrics()
    assert [each["free"] for each in own["phases"]] == ["all", "voids", "seeds"]
    assert [bool(each["cutoff"]) for each in own["phases"]] == [True, False, False]
    assert (own["found"], own["false_alarms"], own["trust"]) == (2, 0, "good")
    assert own["dice"] > 0.85
    assert own["fitted"]["wave_speed"] == pytest.approx(5900, rel=0.004)
    assert own["fitted"]["quality"] == pytest.approx(60, rel=0.15)


@pytest.mark.slow
def test_the_report_tells_the_phases(block):
    run_stages(block, "preview", "report")
    page = Path("results/tiny/report.html").read_text()
    assert "finding voids on cells of 1.6 mm, up to 357 kHz" in page
    assert "seeding new ones on cells of 0.8 mm, in the whole band" in page


def test_the_planned_work_is_about_what_the_run_did(block):
    survey, ran = read_survey(PART / "measurements.h5"), metrics()["phases"]
    sizes = Sizes(dataset("truth.h5").shape, survey.steps, 4, len(survey.sensors))
    phases = estimates.plan_of(block, sizes)
    for phase, told in zip(phases, ran, strict=True):
        assert phase.in_si_units(0.8e-3, survey.dt) == pytest.approx(
            {key: told[key] for key in ("free", "spacing", "cutoff", "duration")}
        )
    work = sum(estimates.usual_work(block, each) / each.coarser**4 for each in phases)
    assert 1 / 1.5 < work / metrics()["work"] < 1.5


@pytest.mark.parametrize("phase", [1, 2, 3])
def test_a_run_that_is_stopped_in_any_phase_ends_bit_for_bit_the_same(block, phase, monkeypatch):
    expected = dataset("inversion.h5", "raw_gamma")
    stop_in_phase(phase)
    updates, evaluate = [], Descent.evaluate
    monkeypatch.setattr(Descent, "evaluate", lambda own, at: updates.append(1) or evaluate(own, at))
    run_stages(block, "invert")
    np.testing.assert_array_equal(dataset("inversion.h5", "raw_gamma"), expected)
    assert len(updates) == 1 + sum(each["updates"] for each in metrics()["phases"][phase:])


def test_a_void_that_the_low_band_missed_is_seeded(block, monkeypatch):
    refined = climb.refined

    def without_one(*given):
        solid = refined(*given)
        solid[10:, 13:, 14:] = 1
        return solid

    monkeypatch.setattr(climb, "refined", without_one)
    for later in ("phase-2", "phase-3"):
        shutil.rmtree(PART / "checkpoints" / later)
    run_stages(block, "invert", "evaluate")
    assert metrics()["phases"][2]["seeds"] > 0
    assert metrics()["phases"][3]["free"] == "seeds"  # the fit still gained, so it went on
    assert (metrics()["found"], metrics()["false_alarms"]) == (2, 0)


def test_a_picture_that_fits_already_is_not_refined_and_that_resumes_too(block, monkeypatch):
    monkeypatch.setattr(climb, "CLOSE", 0.5)
    for later in ("phase-2", "phase-3"):
        shutil.rmtree(PART / "checkpoints" / later)
    run_stages(block, "invert", "evaluate")
    assert metrics()["phases"][1]["updates"] == 0
    assert metrics()["dice"] > 0.8
    expected = dataset("inversion.h5")
    np.testing.assert_array_equal(invert_directly(block, resume=True), expected)


@pytest.mark.slow
@pytest.mark.parametrize("split", ["domain", "shots"])
def test_two_ranks_give_one_ranks_picture(block, split, monkeypatch):
    """The ranks import the same small limits. A lower one makes sure of seeds."""
    pytest.importorskip("mpi4py")
    Path("sitecustomize.py").write_text(
        "from voidwave.inversion import climb, plan, seeds\n"
        "plan.FEWEST_CELLS, plan.ENOUGH, climb.CLOSE, seeds.STANDS_OUT['seeds'] = 1000, 0, 0, 3\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    outputs, pictures = on_one_rank_and_two(BLOCK, split)
    assert all(re.search(r" [1-9]\d* new seed", output) for output in outputs)
    np.testing.assert_allclose(*pictures, atol=1e-5)


def test_elastic_waves_climb_with_their_instrument(caplog):
    """In 2D, with signals from a twice finer grid."""
    caplog.set_level("INFO")
    z, x = np.ogrid[:128, :128]
    voids = (np.hypot(z - 45, x - 50) < 6) | (np.hypot(z - 85, x - 84) < 6)
    across = np.linspace(5e-3, 46e-3, 21)
    sensors = np.array([(z, x) for z in (0, 51.2e-3) for x in across + 1e-3])
    sources = np.array([(z, x) for z in (0, 51.2e-3) for x in across[3::14]])
    sizes = {"source_sizes": 0 * sources + (0, 3e-3), "sensor_sizes": 0 * sensors + (0, 3e-3)}
    own, finer = (
        vw.Survey(sources, sensors, vw.sine_burst(2.5e5, 2, dt, steps), dt, **sizes)
        for dt, steps in ((6.9e-8, 696), (3.45e-8, 1392))
    )
    solver = vw.Solver(vw.Grid((128, 128), 0.4e-3), finer, ALUMINIUM)
    traces = solver.simulate(np.where(voids, 1e-5, 1))[..., ::2]
    traces *= np.random.default_rng(0).uniform(0.7, 1.3, (len(sensors), 1))
    result = vw.invert(vw.Grid((64, 64), 0.8e-3), own, ALUMINIUM, traces, fit=None)
    true, found = block_mean(voids, 2) >= 0.5, result.gamma < 0.5
    dice = 2 * (true & found).sum() / (true.sum() + found.sum())
    assert "phase 3: seeding" in caplog.text
    assert "set free" not in caplog.text
    assert (len(result.voids), result.trust) == (2, "good")
    assert dice > 0.85
    assert result.fitted["shear_speed"] == pytest.approx(3100, rel=0.01)


def test_a_porous_part_ends_with_all_its_cells_free(here):
    cement = tifffile.imread(Path(__file__).parents[2] / "resources/cement_128.tif")
    tifffile.imwrite("scan.tif", cement[40:88, 32:96, 32:96].astype("u1"))
    changes = {"scan.smooth": 1, "scan.threshold": 50, "inversion.iterations": 32}
    changes |= {"scan.voxel_size": "0.4 mm", "grid.spacing": "0.8 mm"}
    changes |= {"acquisition.sources.grid": [2, 2], "acquisition.sensors.grid": [11, 11]}
    tiny_run(changes, STAGES)
    phases = [(each["free"], bool(each["cutoff"])) for each in metrics()["phases"]]
    assert phases == [("all", True), ("all", False)]
    assert metrics()["work"] <= 32
    assert metrics()["dice"] > 0.73


def test_where_the_seeds_leave_too_much_all_cells_are_set_free(block, monkeypatch):
    monkeypatch.setattr(climb, "MOST_LEFT", (0, 0))
    run_stages(block, "invert", "evaluate")
    assert [each["free"] for each in metrics()["phases"]] == ["all", "voids", "seeds", "all"]
    assert (metrics()["found"], metrics()["false_alarms"]) == (2, 0)
    assert metrics()["work"] <= 24


@pytest.mark.slow
def test_a_baseline_serves_every_phase_and_resumes_bit_for_bit(block):
    settings = tiny_run(BLOCK | {"measurements.baseline": "simulated"}, STAGES)
    own, expected = metrics(), dataset("inversion.h5", "raw_gamma")
    assert [each["choice"] for each in own["corrections"][:3]] == ["baseline"] * 3
    assert (own["found"], own["false_alarms"], own["trust"]) == (2, 0, "good")
    stop_in_phase(2)
    run_stages(settings, "invert")
    np.testing.assert_array_equal(dataset("inversion.h5", "raw_gamma"), expected)
