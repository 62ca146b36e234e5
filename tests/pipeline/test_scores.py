"""Scores must not flatter: matching, the probability of detection, and one truth for a sweep."""

import json
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import pyvista as pv
import tifffile
from runs import STAGES, dataset, run_stages, tiny_run, write_config
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from voidwave.config.load import load_settings
from voidwave.evaluate import evidence
from voidwave.evaluate.detection import Detection, binomial_bounds
from voidwave.evaluate.ranking import pooled, verdict
from voidwave.pipeline.preflight import prepare
from voidwave.report.outcome import load_outcome
from voidwave.report.summary import size_found
from voidwave.store.atomic import read_table
from voidwave.store.inversion import Sensitivity

PART = Path("results/tiny/1-1")
BOXES = (np.s_[2:5, 2:5, 2:5], np.s_[2:5, 2:5, 6:8], np.s_[7:10, 9:12, 10:13])


@pytest.fixture(scope="module")
def inverted(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("inverted"))
        return folder, tiny_run({"inversion.iterations": 1}, STAGES[:3])


@pytest.fixture
def scored(inverted, here):
    """A function that scores a picture against the voids in BOXES."""
    shutil.copytree(inverted[0], here, dirs_exist_ok=True)

    def score(gamma, threshold=0.5, error=1e-3):
        with h5py.File(PART / "truth.h5", "r+") as file:
            file["gamma"][...] = picture(*BOXES)
        with h5py.File(PART / "inversion.h5", "r+") as file:
            file["raw_gamma"][...] = gamma
            file["sensitivity_standard_error"][...] = error
        run_stages(inverted[1].changed({"evaluation.threshold": threshold}), "evaluate")
        return json.loads((PART / "metrics.json").read_text())

    return score


def picture(*boxes):
    gamma = np.ones((12, 16, 18), "f4")
    for box in boxes:
        gamma[box] = 1e-5
    return gamma


@pytest.mark.parametrize(
    ("gamma", "found", "merged", "false_alarms"),
    [
        (picture(*BOXES), 3, 0, 0),
        (picture(np.s_[:]), 0, 3, 1),
        (picture(), 0, 0, 0),
        (np.roll(picture(*BOXES), (2, 2), (0, 1)), 0, 0, 3),
        (picture(np.s_[2:5, 2:5, 2:8]), 1, 1, 0),
        (picture(np.s_[6:12, 8:14, 9:15]), 1, 0, 0),
        (picture(np.s_[6:12, 8:14, 9:16]), 0, 0, 1),
        (picture(np.s_[7, 9:12, 10:13], np.s_[9, 9:12, 10:13]), 1, 0, 0),
    ],
    ids=["right", "all void", "all solid", "shifted", "joined", "8 times", "larger", "in two"],
)
def test_a_picture_scores_as_well_as_it_should(scored, gamma, found, merged, false_alarms):
    metrics = scored(gamma)
    counts = [metrics[key] for key in ("found", "missed", "merged", "false_alarms")]
    assert counts == [found, 3 - found, merged, false_alarms]
    verdicts = [row["verdict"] for row in read_table(PART / "true_voids.csv")]
    assert verdicts.count("merged") == merged
    assert metrics["smallest_reliable_mm"] is metrics["a90_95_mm"] is None
    assert found or metrics["dice"] < 0.2


def test_voids_that_fail_count_against_the_others_until_no_more_fail():
    shape = (40, 8, 8)
    maps = Sensitivity(4, 16.0, *np.ones((3, *shape), "f4"))

    def confirmed(places, volumes, samples=10**6):
        blocks, volumes = (np.array(places), *np.full((2, len(places)), 4)), np.array(volumes)
        errors = evidence._standard_errors(maps, blocks, volumes, volumes, samples)
        return (volumes >= evidence.CONFIRMED * errors[blocks]).tolist()

    # Only the first fails by itself. It fails the second, and the two of them the third.
    assert confirmed([5, 5], [4.4, 5.7]) == [False, True]
    assert confirmed([5, 5, 5, 35], [4.4, 5.0, 5.7, 4.6]) == [False, False, False, True]
    # Four of eight samples are used up, so the errors are larger by the root of two.
    assert confirmed([5, 35], [1, 6.3], samples=8) == [False, False]
    assert confirmed([5, 35], [1, 6.4], samples=8) == [False, True]


def test_an_unconfirmed_void_is_set_apart_and_counts_only_for_dice(scored, monkeypatch):
    monkeypatch.setattr("voidwave.solver.arrays.SLAB_CELLS", 16 * 18 * 4)
    error = np.full((4, 6, 6), 1e-3)
    error[:2, :2, :2] = error[3, 0, 5] = 1e3  # around the first box, and a false void
    metrics = scored(picture(BOXES[0], BOXES[2], np.s_[10:12, :2, 15:17]), error=error)
    assert [metrics[key] for key in ("voids", "unconfirmed", "found", "false_alarms")] == [
        1,
        2,
        1,
        0,
    ]
    assert metrics["dice"] == pytest.approx(2 * 54 / (72 + 62))
    (listed,), others = (read_table(PART / f"{name}.csv") for name in ("voids", "unconfirmed"))
    assert [(row["id"], row["cells"]) for row in others] == [("2", "27"), ("3", "8")]
    assert (listed["id"], listed["z_mm"], listed.keys()) == ("1", "8.5", others[0].keys())
    # A cube of 3 cells has nine tenths of the echo that its volume would give from one point.
    assert float(others[0]["evidence"]) == pytest.approx(0.89 * 27 / 1e3, rel=0.03)
    roles = ("domain", "measurements", "inversion", "metrics", "voids")
    found = load_outcome("1/1", {role: next(PART.glob(f"{role}.[hjc]*")) for role in roles}, 1)
    assert np.ptp(found.found.mesh[0], axis=0) == pytest.approx([3, 3, 3], abs=0.1)
    assert found.found.unconfirmed[0][:, 0].min() == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("threshold", [0.3, 0.51, 0.8])
def test_a_speck_stays_away_at_any_threshold(scored, threshold):
    with h5py.File(PART / "inversion.h5", "r+") as file:
        file.attrs["facts"] = json.dumps(json.loads(file.attrs["facts"]) | {"fewest_cells": 2.5})
    gamma = picture(*BOXES, np.s_[10, 2, 14:16])
    gamma[10, 6, 12:16] = 0.6
    assert scored(gamma, threshold)["false_alarms"] == (threshold > 0.6)
    surface, image = (pv.read(PART / name) for name in ("voids.vtp", "gamma.vti"))
    listed = read_table(PART / "voids.csv")
    assert len(surface.split_bodies()) == len(listed)
    assert image.threshold(threshold, invert=True).n_cells == sum(
        int(row["cells"]) for row in listed
    )


def test_the_cleaned_gamma_of_an_older_file_keeps_its_specks_away(inverted, here):
    shutil.copytree(inverted[0], here, dirs_exist_ok=True)
    with h5py.File(PART / "inversion.h5", "r+") as file:
        del file["raw_gamma"]
        file["gamma"][...] = np.maximum(picture(*BOXES), 0.5)
    run_stages(inverted[1].changed({"evaluation.threshold": 0.51}), "evaluate")
    assert not read_table(PART / "voids.csv")


def drawn(seed, count=80, a50=2.0, slope=5.0):
    rng = np.random.default_rng(seed)
    diameters = np.exp(rng.uniform(np.log(0.7), np.log(12), count))
    return Detection(diameters, rng.random(count) < expit(slope * np.log(diameters / a50)))


@pytest.mark.slow
def test_a90_95_covers_the_true_a90_in_95_of_100_draws():
    bounds = [drawn(seed).a90[2] for seed in range(500)]
    stated = np.array([bound for bound in bounds if bound])
    assert len(stated) > 480
    assert 0.945 < np.mean(stated >= 2 * np.exp(np.log(9) / 5)) < 0.99


@pytest.mark.slow
@pytest.mark.parametrize("count", [20, 30, 60])
def test_a90_95_keeps_its_95_percent_with_few_voids(count):
    """Of the bounds that are stated. The plain likelihood ratio fails in 10% of these."""
    bounds = np.array([drawn(seed, count, 3.0, 4.0).a90[2] or np.nan for seed in range(1000)])
    stated = np.isfinite(bounds).sum()
    assert stated > 100
    assert (bounds < 3 * np.exp(np.log(9) / 4)).sum() < 0.055 * stated


def test_the_curve_is_the_likeliest_and_its_bound_passes_through_a90_95():
    detection = drawn(0)
    signs, places = 2 * detection.hits - 1, np.log(detection.diameters)
    level, slope = minimize(lambda p: -log_expit(signs * (p[0] + p[1] * places)).sum(), [0, 1]).x
    low, a90, high = detection.a90
    assert a90 == pytest.approx(np.exp((np.log(9) - level) / slope), rel=1e-4)
    assert low < a90 < high
    assert detection.lower_bound(high) == pytest.approx(0.9, abs=1e-3)


@pytest.mark.parametrize(
    ("hits", "words"),
    [
        ([0, 1, 0, 1], "needs 20 voids or more. The one void of 4 mm .* at least 5%"),
        ([0] * 11 + [1] * 29, "do not overlap.*All 29 voids of 12 mm .* at least 90%"),
        ([1] * 25, "no void was missed"),
        ([0] * 25, "no void was found.*at least 0%"),
        ([1, 1, 0] * 5 + [0, 0, 1] * 5 + [0], "not found more often"),
        ([0, 0, 0, 1] * 5 + [1, 0] * 5, "beyond the largest void"),
    ],
)
def test_voids_that_cannot_tell_say_so_and_give_the_binomial_bound(hits, words):
    detection = Detection(np.arange(1.0, len(hits) + 1), np.array(hits, bool))
    assert detection.a90[2] is None
    assert re.search(words, size_found(detection))


def test_the_binomial_bound_is_the_handbooks():
    assert binomial_bounds(28, 28)[0] < 0.9 < binomial_bounds(29, 29)[0]
    assert binomial_bounds(44, 45)[0] < 0.9 < binomial_bounds(45, 46)[0]


def contenders(*a50s, count=200):
    runs = []
    for a50 in a50s:
        for seed in range(3):
            sizes = drawn(0, count).diameters
            hits = np.random.default_rng(seed).random(count) < expit(5 * np.log(sizes / a50))
            verdicts = np.where(hits, "found", "merged")
            rows = [{"diameter_mm": d, "verdict": v} for d, v in zip(sizes, verdicts, strict=True)]
            runs.append(({"f": a50, "noise.seed": seed, "false_alarms": 0, "trust": "good"}, rows))
    return pooled(runs, ["f", "noise.seed"])


def test_a_winner_is_called_only_where_the_bounds_separate():
    assert [(each.label, each.detection.voids) for each in contenders(2, 3)] == [
        ("f = 2", 200),
        ("f = 3", 200),
    ]
    assert verdict(contenders(3, 1.5, 4)).startswith("The best is f = 1.5")
    assert verdict(contenders(2, 2.1, 4)).startswith("No variant")
    assert verdict(contenders(1.5, 3, count=8)).startswith("No variant")
    assert "different true voids" in verdict(contenders(1.5) + contenders(4, count=100))


def test_a_sweep_over_frequency_and_faces_has_one_truth(here):
    grey = np.full((24, 32, 36), 200, np.uint8)
    grey[10:18, 8:16, 20:28] = grey[12, 24, 30] = 10  # the second is smaller than any cell
    grey[1:3, 5:8, 5:8] = grey[12:14, 20:22, 1:3] = 10  # within the caps of some variants only
    tifffile.imwrite("scan.tif", grey)
    sweep = {"acquisition.frequency": ["300 kHz", "450 kHz"]}
    sweep["acquisition.sensors.faces"] = [["top"], ["top", "left"]]
    changes = {"grid.spacing": None, "inversion.iterations": 1, "specimen.central_void": 1}
    config = Path(write_config(changes | {"sweep": sweep}))
    cases, tables = prepare(load_settings([config]), [config]), []
    for case in (cases[0], cases[3]):
        for stage, part in case.jobs():
            if stage in ("ingest", *STAGES):
                case.call(stage, part).execute()
        rows = read_table(case.path("true_voids", "1/1"))
        tables.append([[row[key] for key in ("x_mm", "z_mm", "volume_mm3")] for row in rows])
    assert tables[0] == tables[1]
    assert len(tables[0]) == 3
    assert (tables[0][0], tables[0][-1]) == (["12", "7", "64"], ["15.25", "6.25", "0.125"])


@pytest.mark.parametrize("notched", [False, True])
def test_a_notch_in_the_surface_is_listed_as_not_tested(here, notched):
    z, y, x = np.indices((40, 48, 48))
    grey = np.where((np.hypot(y - 23.5, x - 23.5) < 20) & (abs(z - 19.5) < 16), 200, 10)
    grey[18:21, :, 38:] = 10 if notched else grey[18:21, :, 38:]
    tifffile.imwrite("scan.tif", grey.astype(np.uint8))
    changes = {"specimen.shape": "scan", "inversion.iterations": 1, "scan.openings": "outside"}
    tiny_run(changes | {"measurements.refinement": 1}, STAGES)
    metrics = json.loads((PART / "metrics.json").read_text())
    assert (metrics["not_tested"], metrics["true_voids"]) == (notched, 0)
    assert dataset("inversion.h5", "raw_gamma").shape == dataset("inversion.h5").shape
    for flaw in metrics["open_flaws"]:
        assert [flaw[f"{axis}_mm"] for axis in "xyz"] == pytest.approx([20.2, 12, 9.75], abs=0.3)
