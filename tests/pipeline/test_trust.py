"""The verdict and its causes. The figures are those of runs in benchmarks/trust.py."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from runs import STAGES, run_stages, tiny_run

from voidwave.cleaning.regions import Mask
from voidwave.evaluate.looks import looks
from voidwave.findings import Findings
from voidwave.inspection.volume import Volume
from voidwave.store.measurements import read_measurements, write_measurements

FIT = {"excess": 0.001, "excess_intact": 0.06, "noise": 0.0, "at_limit": False, "of": []}
FIT |= {"sensors": 338, "odd_sensors": [], "excess_odd": 0.0, "first_arrivals": 1.0}
RIGHT = {
    "unexplained": 0.01,
    "voids": 5,
    "specks": 0,
    "small_voids": 0,
    "haze": 0.001,
    "wavelength": 0.012,
}
RIGHT |= {"recipe": "default", "updates": 90, "physics": "scalar", "porosity": 0.01}
POROUS = {"voids": 265, "specks": 25, "small_voids": 130}
CAUSES = ("noise", "iterations", "order of", "shear", "7% off", "surface moved", "inversion.fit")
CAUSES += ("grid_correction", "swapped", "echoes of echoes")


def uncorrected(error):
    return {"corrections": [{"choice": "turned_off", "grid_error": error}]}


@pytest.mark.parametrize(
    ("facts", "fit", "trust", "cause"),
    [
        ({}, {}, "good", None),
        (POROUS, {"excess": 0.0077, "excess_intact": 0.68}, "good", None),
        ({"voids": 10, "specks": 2, "small_voids": 6}, {"excess": 0.006}, "doubtful", None),
        (uncorrected(0.007), {"excess": 0.019}, "good", None),
        ({}, {"excess": 0.018, "excess_odd": 0.017, "odd_sensors": [4, 9]}, "good", None),
        ({"voids": 0, "haze": 0.1}, {"excess_intact": 0.001}, "good", None),
        ({}, {"excess": 0.018}, "doubtful", None),
        ({"voids": 4} | uncorrected(0.027), {}, "doubtful", "grid_correction"),
        ({"voids": 64, "specks": 35}, {"excess_if_fitted": 0.02}, "doubtful", "inversion.fit"),
        ({"haze": 0.038, "surface_shift": {"rms": 1e-4}}, {}, "doubtful", "surface moved"),
        ({"voids": 0, "haze": 0.02, "updates": 14}, {}, "doubtful", "iterations"),
        ({"surface_shift": {"rms": 2e-4}}, {"at_limit": True}, "doubtful", "7% off"),
        ({}, {"excess": 0.03, "excess_odd": 0.03, "odd_sensors": [1] * 40}, "doubtful", "swapped"),
        ({"haze": 0.02, "porosity": 0.1}, {}, "doubtful", "echoes of echoes"),
        ({}, {"noise": 0.42}, "poor", "noise"),
        ({}, {"excess": 0.93, "first_arrivals": 0.13}, "poor", "order of"),
        ({}, {"excess": 0.8, "first_arrivals": 0.6, "at_limit": True}, "poor", "shear"),
    ],
)
def test_the_verdict_names_only_the_cause_that_there_is_a_sign_of(facts, fit, trust, cause):
    metrics = RIGHT | facts | {"fit": FIT | fit}
    assert Volume().trust(metrics) == trust
    told = Volume().doubt(metrics | {"trust": trust})
    assert bool(told) == (trust != "good")
    likely = told.partition("Likely causes")[2]
    assert [each for each in CAUSES if each in likely] == [cause] * bool(cause)


@pytest.mark.parametrize(
    ("excess", "noise", "trust"),
    [(0.002, 0.07, "good"), (0.0094, 0, "doubtful"), (0, 0.25, "doubtful"), (0, 0.44, "poor")],
)
def test_a_file_of_release_0_2_keeps_its_verdict(excess, noise, trust):
    fit = {"excess": excess, "noise": noise, "at_limit": False, "of": []}
    metrics = {"fit": fit, "unexplained": 0.02}
    assert Volume().trust(metrics) == trust
    assert ("average more shots" in Volume().doubt(metrics | {"trust": trust})) == (noise > 0.07)


def test_a_voids_own_rim_is_no_haze():
    gamma = np.ones((10, 10, 10))
    gamma[3:6, 3:6, 3:6], gamma[4, 4, 4], gamma[8, 8, :5], gamma[0] = 0.6, 0, 0.8, 0.9
    inside, voids = Mask(gamma.shape, lambda s: gamma[s] > -1), [{"diameter_mm": d} for d in (1, 2)]
    assert looks(gamma, inside, voids, {"wavelength": 0.012}) == {
        "specks": 1,
        "small_voids": 2,
        "haze": 5 / 973,
    }


def test_two_swapped_sensors_are_named(here):
    changes = {"inversion.iterations": 25, "inversion.fit": ["gains"]}
    settings, path = tiny_run(changes), Path("results/tiny/1-1/measurements.h5")
    data, order = read_measurements(path), np.arange(50)
    order[[3, 40]] = 40, 3
    write_measurements(path, {}, replace(data, traces=data.traces[:, order]), Findings())
    run_stages(settings, *STAGES[2:], "preview", "report")
    assert json.loads(path.with_name("metrics.json").read_text())["fit"]["odd_sensors"] == [4, 41]
    assert "number 4, 41: swapped" in Path("results/tiny/report.html").read_text()
