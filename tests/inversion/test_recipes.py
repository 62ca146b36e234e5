"""Settings do what their descriptions say, and a run does not depend on its signals' origin."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from runs import STAGES, dataset, run_stages, tiny_run
from scipy import ndimage
from waves import STEEL

import voidwave as vw
from voidwave.config.model import Inversion
from voidwave.inversion.recipes import BY_PHYSICS, PLATE, SCALAR, recipe_for, warn_of_settings
from voidwave.store.measurements import read_measurements

PART = Path("results/tiny/1-1")


def metrics():
    return json.loads((PART / "metrics.json").read_text())


@pytest.mark.parametrize("default", [*BY_PHYSICS.values(), PLATE], ids=[*BY_PHYSICS, "plate"])
def test_settings_scale_a_recipes_own_values(default):
    given = Inversion(rate=0.04, pull=0.06, total_variation=0.09)
    usual, scaled = (recipe_for(each, default, 4, 20) for each in (Inversion(), given))
    assert usual.finding.priors == default.finding.priors
    for name in ("finding", "refining") if default.refining else ("finding",):
        was, now = getattr(default, name), getattr(scaled, name)
        assert now.schedule.rate == pytest.approx(was.schedule.rate / 2)
        factors = {
            type(a).__name__: b.weight / a.weight
            for a, b in zip(was.priors, now.priors, strict=True)
        }
        assert factors == pytest.approx({"Pull": 2, "Variation": 3, "Sharpening": 1})


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"rate": 0.12}, "steps of 0.336, which are capped at 0.3. Every rate from 0.107 to 0.3"),
        ({"rate": 0.3}, "capped at 0.3"),
        ({"batch": 9, "iterations": 2}, "allows only 6 shots"),
        ({"recipe": "paper", "pull": 0.1}, "inversion.pull has no effect"),
        ({"recipe": "paper-cleaned", "fit": []}, "inversion.fit has no effect"),
        ({"recipe": "paper", "batch": 1}, ""),
        ({"rate": 0.1, "fit": ["pulse"]}, ""),
    ],
)
def test_a_value_that_is_capped_or_has_no_effect_gets_a_warning(settings, warning, caplog):
    warn_of_settings(Inversion(**settings), SCALAR, sources=3)
    assert warning in caplog.text
    assert len(caplog.records) == bool(warning)


def test_a_run_records_its_constants_and_the_report_repeats_its_warning(here):
    settings = tiny_run({"inversion.rate": 0.2, "inversion.pull": 0.1}, STAGES)
    (constants,) = metrics()["constants"]
    assert constants["schedule"]["rate"] == 0.3
    assert {"kind": "Pull", "weight": pytest.approx(0.13)} in constants["priors"]
    run_stages(settings, "preview", "report")
    assert "Warning: inversion.rate of 0.2" in Path("results/tiny/report.html").read_text()


@pytest.mark.parametrize("fit", [[], None], ids=["plain", "as the signals decide"])
def test_the_same_traces_give_the_same_voids_simulated_recorded_or_in_a_script(here, fit):
    """The middle of the example's cement has enough small pores to tell recipes apart."""
    cement = tifffile.imread(Path(__file__).parents[2] / "resources/cement_128.tif")
    tifffile.imwrite("scan.tif", cement[40:88, 32:96, 32:96].astype("u1"))
    changes = {"scan.smooth": 1, "scan.threshold": 50, "measurements.noise": 0.01}
    changes |= {"scan.voxel_size": "0.4 mm", "grid.spacing": "0.8 mm", "inversion.fit": fit}
    changes |= {"acquisition.sources.grid": [2, 2], "acquisition.sensors.grid": [11, 11]}
    changes |= {"inversion.iterations": 30}
    settings = tiny_run(changes)
    with h5py.File(PART / "domain.h5", "r+") as file:  # no recording says that its faces are solid
        file["held"][...] = False
    run_stages(settings, *STAGES[2:])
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


@pytest.mark.parametrize(
    ("error", "fitted"),
    [
        ({}, False),
        ({"measurements.wave_speed": 6000}, False),
        ({"measurements.gains": 0.3}, True),
        ({"measurements.wave_speed": 5850}, True),
        ({"measurements.quality": 40}, True),
        ({"measurements.pulse.delay": "0.2 us"}, True),
    ],
    ids=str,
)
def test_the_signals_alone_decide_whether_the_instrument_is_fitted(here, error, fitted):
    grey = np.full((24, 32, 36), 200, np.uint8)
    grey[10:14, 8:12, 20:24] = 10
    tifffile.imwrite("scan.tif", grey)
    tiny_run(error | {"inversion.iterations": 1, "grid.spacing": "0.666666 mm"}, STAGES)
    assert metrics()["fit"]["of"] == ["speed", "loss", "pulse", "gains"] * fitted
    assert fitted or metrics()["fitted"] == {"wave_speed": 6000, "quality": None, "delay": 0}
    with h5py.File(PART / "measurements.h5") as file:
        assert "troubled" not in file.attrs
