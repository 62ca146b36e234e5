"""The verdict and its causes."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from runs import STAGES, run_stages, tiny_run

from voidwave.evaluate.looks import looks
from voidwave.findings import Findings
from voidwave.inspection.listing import Listing
from voidwave.inspection.volume import Volume
from voidwave.scan.regions import Mask
from voidwave.store.measurements import read_measurements, write_measurements
from voidwave.store.results import Metrics

FIT = {"excess": 0.001, "excess_intact": 0.06, "noise": 0.0, "at_limit": False}
FIT |= {"sensors": 338, "first_arrivals": 1.0}
RIGHT = {"unexplained": 0.01, "voids": 5, "wavelength": 0.012, "updates": 90, "porosity": 0.01}
ECHOES = {"echoes_explained": 0.98, "confirmable_mm": 1.3, "unexplained_void_mm": 1.9}
ECHOES |= {"independent_samples": 28000, "samples_needed": 1400}
NONE_LISTED = {"voids": 0, "echoes_explained": 0}
SHIFT = {"mean": 0, "rms": 1e-4}
POROUS = {"voids": 265, "specks": 25, "small_voids": 130}
CAUSES = ("noise", "iterations", "order of", "shear", "7% off", "surface moved", "inversion.fit")
CAUSES += ("grid_correction", "swapped", "echoes of echoes", "too few transducers")


def uncorrected(error):
    return {"corrections": [{"choice": "turned_off", "grid_error": error}]}


def with_verdict(metrics):
    return Volume().judged(Listing(None, None, [], (), metrics), {}).metrics


def judged(facts, fit):
    metrics = with_verdict(Metrics(**RIGHT | facts, fit=FIT | fit))
    return metrics.trust, Volume().doubt(metrics)


@pytest.mark.parametrize(
    ("facts", "fit", "trust", "cause"),
    [
        ({}, {}, "good", None),
        (NONE_LISTED, {}, "good", None),
        ({"unexplained_void_mm": 9}, {"excess": 0.0077, "excess_intact": 0.68}, "good", None),
        ({}, {"excess": 0.07, "excess_odd": 0.069, "odd_sensors": [4, 9]}, "good", None),
        ({}, {"noise": 0.42}, "good", None),
        ({"voids": 9, "unconfirmed": 16}, {}, "good", None),
        ({"voids": 20, "unconfirmed": 37}, {"excess_if_fitted": 0.02}, "doubtful", "inversion.fit"),
        ({"confirmable_mm": 3.2}, {"excess": 0.055, "excess_intact": 0.6}, "good", None),
        (NONE_LISTED | {"unexplained_void_mm": 3.4}, {}, "doubtful", None),
        (NONE_LISTED | {"confirmable_mm": 4.4}, {"noise": 0.42}, "doubtful", "noise"),
        (NONE_LISTED | {"independent_samples": 500}, {}, "doubtful", "too few transducers"),
        ({"independent_samples": 500}, {}, "good", None),
        (
            {"independent_samples": 500, "echoes_explained": 0.5},
            {},
            "doubtful",
            "too few transducers",
        ),
        (uncorrected(0.004), {}, "good", None),
        (uncorrected(0.012), {}, "doubtful", "grid_correction"),
        ({"confirmable_mm": 4.4}, {"excess_if_fitted": 0.02}, "doubtful", "inversion.fit"),
        ({"confirmable_mm": 4.4, "surface_shift": SHIFT}, {}, "doubtful", "surface moved"),
        ({"confirmable_mm": 4.4, "updates": 14}, {}, "doubtful", "iterations"),
        ({"confirmable_mm": 4.4, "porosity": 0.1}, {}, "doubtful", "echoes of echoes"),
        ({"surface_shift": SHIFT}, {"at_limit": True}, "doubtful", "7% off"),
        (NONE_LISTED | {"unexplained_void_mm": 5, "confirmable_mm": 5}, {}, "poor", None),
        ({}, {"excess": 0.07, "excess_odd": 0.07, "odd_sensors": [1] * 40}, "poor", "swapped"),
        ({}, {"excess": 0.93, "first_arrivals": 0.13}, "poor", "order of"),
        ({}, {"excess": 0.8, "first_arrivals": 0.6, "at_limit": True}, "poor", "shear"),
    ],
)
def test_the_verdict_names_only_the_cause_that_there_is_a_sign_of(facts, fit, trust, cause):
    verdict, told = judged(ECHOES | facts, fit)
    assert (verdict, bool(told)) == (trust, trust != "good")
    likely = told.partition("Likely causes")[2]
    assert [each for each in CAUSES if each in likely] == [cause] * bool(cause)


@pytest.mark.parametrize(
    ("facts", "fit", "trust"),
    [
        ({}, {}, "good"),
        (POROUS, {"excess": 0.0077, "excess_intact": 0.68}, "good"),
        ({"voids": 10, "specks": 2, "small_voids": 6}, {"excess": 0.006}, "doubtful"),
        (uncorrected(0.007), {"excess": 0.019}, "good"),
        ({}, {"excess": 0.018, "excess_odd": 0.017, "odd_sensors": [4, 9]}, "good"),
        ({"voids": 0, "haze": 0.1}, {"excess_intact": 0.001}, "good"),
        ({}, {"excess": 0.018}, "doubtful"),
        ({"voids": 4} | uncorrected(0.027), {}, "doubtful"),
        ({"voids": 64, "specks": 35}, {}, "doubtful"),
        ({"voids": 0, "haze": 0.02}, {}, "doubtful"),
        ({}, {"at_limit": True}, "doubtful"),
        ({}, {"noise": 0.42}, "poor"),
        ({}, {"excess": 0.93}, "poor"),
    ],
)
def test_a_file_of_release_0_3_keeps_its_verdict(facts, fit, trust):
    assert judged(facts | {"older_rule": "0.3"}, fit)[0] == trust


@pytest.mark.parametrize(
    ("excess", "noise", "trust"),
    [(0.002, 0.07, "good"), (0.0094, 0, "doubtful"), (0, 0.25, "doubtful"), (0, 0.44, "poor")],
)
def test_a_file_of_release_0_2_keeps_its_verdict(excess, noise, trust):
    fit = {"excess": excess, "noise": noise, "at_limit": False, "of": []}
    metrics = with_verdict(Metrics.of_json(json.dumps({"fit": fit, "unexplained": 0.02})))
    assert metrics.trust == trust
    assert ("average more shots" in Volume().doubt(metrics)) == (noise > 0.07)


def test_a_voids_own_rim_is_no_haze():
    gamma = np.ones((10, 10, 10))
    gamma[3:6, 3:6, 3:6], gamma[4, 4, 4], gamma[8, 8, :5], gamma[0] = 0.6, 0, 0.8, 0.9
    inside, voids = Mask(gamma.shape, lambda s: gamma[s] > -1), [{"diameter_mm": d} for d in (1, 2)]
    assert looks(gamma, inside, voids, 0.012) == {
        "specks": 1,
        "small_voids": 2,
        "haze": 5 / 973,
    }


@pytest.mark.slow
def test_two_swapped_sensors_are_named(here):
    changes = {"inversion.iterations": 25, "inversion.fit": ["gains"]}
    settings, path = tiny_run(changes), Path("results/tiny/1-1/measurements.h5")
    data, order = read_measurements(path), np.arange(50)
    order[[3, 40]] = 40, 3
    write_measurements(path, {}, replace(data, traces=data.traces[:, order]), Findings())
    run_stages(settings, *STAGES[2:], "preview", "report")
    assert json.loads(path.with_name("metrics.json").read_text())["fit"]["odd_sensors"] == [4, 41]
    assert "number 4, 41: swapped" in Path("results/tiny/report.html").read_text()
