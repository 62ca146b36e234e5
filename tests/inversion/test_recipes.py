"""Settings do what their descriptions say, and a run does not depend on its signals' origin."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from runs import STAGES, dataset, run_stages, tiny_run
from scipy import ndimage
from waves import ALUMINIUM, STEEL, plane

import voidwave as vw
from voidwave.config.model import Inversion
from voidwave.inversion.recipes import FROM_ONE_SIDE, choose, corrected
from voidwave.store.measurements import read_measurements

PART = Path("results/tiny/1-1")


def metrics():
    return json.loads((PART / "metrics.json").read_text())


def chosen(material=STEEL, own=None, grid=None, **settings):
    problem, data = plane(material)
    return choose(Inversion(**settings), grid or problem.grid, material, data, own)


@pytest.mark.parametrize(
    ("case", "factors"),
    [
        ({}, (2.8, 1.3, 1.6)),
        ({"fit": ["gains"]}, (1, 1, 1)),
        ({"material": ALUMINIUM}, (1, 2.7, 3.3)),
        ({"own": FROM_ONE_SIDE}, (1, 5, 1)),
        ({"grid": vw.Grid((40, 40), 0.4e-3)}, (2, 1.3, 3.2)),
    ],
)
def test_settings_are_multiplied_as_their_descriptions_say(case, factors, caplog):
    given = {"rate": 0.05, "pull": 0.02, "total_variation": 0.07}
    recipe = chosen(**case, **given)[-1]
    used = {"rate": recipe.schedule.rate} | {each.setting: each.weight for each in recipe.priors}
    descriptions = (Path(__file__).parents[2] / "config/README.md").read_text().splitlines()
    for (key, value), factor in zip(given.items(), factors, strict=True):
        assert used[key] == pytest.approx(factor * value)
        assert factor == 1 or any(f"{key}`" in d and f"by {factor} " in d for d in descriptions)
    assert not caplog.text


def test_a_corrected_elastic_recipe_has_the_gentler_pulls_that_are_stated():
    (recipe,) = chosen(ALUMINIUM)
    weights = {each.setting: each.weight / 0.03 for each in corrected(recipe, 2.5).priors}
    assert (weights["pull"], weights["total_variation"]) == pytest.approx((1.2, 2.3), abs=0.05)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"rate": 0.12}, "steps of 0.336, which are capped at 0.3. Every rate from 0.107 to 0.3"),
        ({"rate": 0.3}, "capped at 0.3"),
        ({"batch": 9, "iterations": 2}, "allows only 6 shots"),
        ({"recipe": "paper", "pull": 0.1}, "inversion.pull has no effect"),
        ({"recipe": "paper-cleaned", "fit": []}, "inversion.fit has no effect"),
        ({"recipe": "paper", "batch": 1}, ""),
        ({"rate": 0.3, "fit": ["pulse"]}, ""),
    ],
)
def test_a_value_that_is_capped_or_has_no_effect_gets_a_warning(settings, warning, caplog):
    chosen(**settings)
    assert warning in caplog.text
    assert len(caplog.records) == bool(warning)


def test_a_run_records_its_constants_and_the_report_repeats_its_warning(here):
    settings = tiny_run({"inversion.rate": 0.2, "inversion.pull": 0.1}, STAGES)
    (constants,) = metrics()["constants"]
    assert constants["schedule"]["rate"] == 0.3
    assert {"kind": "Pull", "weight": pytest.approx(0.13)} in constants["priors"]
    run_stages(settings, "preview", "report")
    assert "Warning: inversion.rate of 0.2" in Path("results/tiny/report.html").read_text()


@pytest.mark.parametrize("fit", [[], ["speed", "loss", "pulse", "gains"]], ids=["plain", "fitted"])
def test_the_same_traces_give_the_same_voids_simulated_recorded_or_in_a_script(here, fit):
    """The middle of the example's cement has enough small pores to tell recipes apart."""
    cement = tifffile.imread(Path(__file__).parents[2] / "resources/cement_128.tif")
    tifffile.imwrite("scan.tif", cement[40:88, 32:96, 32:96].astype("u1"))
    changes = {"scan.smooth": 1, "scan.threshold": 50, "measurements.noise": 0.01}
    changes |= {"scan.voxel_size": "0.4 mm", "grid.spacing": "0.8 mm", "inversion.fit": fit}
    changes |= {"acquisition.sources.grid": [2, 2], "acquisition.sensors.grid": [11, 11]}
    changes |= {"inversion.iterations": 30}
    tiny_run(changes, STAGES)
    true, data = dataset("truth.h5") <= 0.5, read_measurements(PART / "measurements.h5")

    labels = ndimage.label(true, np.ones((3, 3, 3)))[0]

    def scores(gamma):
        """Dice, and the true voids that are hit. Specks of two cells come and go with rounding."""
        void = gamma < 0.5
        hit = np.count_nonzero(np.unique(labels[void]))
        return 2 * (true & void).sum() / (true.sum() + void.sum()), hit

    (dice, voids), constants = scores(dataset("inversion.h5")), metrics()["constants"]
    assert dice > 0.5
    assert voids > 10
    entries = {name: getattr(data.survey, name) for name in ("sources", "sensors", "wavelet", "dt")}
    np.savez("signals.npz", traces=-3e7 * data.traces, **entries)
    tiny_run(changes | {"measurements.path": "signals.npz"}, STAGES)
    grid = vw.Grid(true.shape, 0.8e-3)
    result = vw.invert(grid, data.survey, STEEL, data.traces, iterations=30, fit=fit)
    assert metrics()["constants"] == constants
    for own in (scores(dataset("inversion.h5")), scores(result.gamma)):
        assert own[0] == pytest.approx(dice, abs=0.02)
        assert own[1] == pytest.approx(voids, rel=0.1)
