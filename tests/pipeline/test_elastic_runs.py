"""`physics: elastic` through the pipeline."""

import json
from pathlib import Path

import numpy as np
import pytest
from runs import STAGES, VOID_MM, dataset, prepared, run_stages, tiny_run

from voidwave.errors import InputError
from voidwave.pipeline.preflight import prepare
from voidwave.solver.calibration import Speed
from voidwave.store.atomic import read_table
from voidwave.store.measurements import read_measurements

PART = Path("results/tiny/1-1")
ELASTIC = {"physics": "elastic", "material.shear_speed": 3100, "acquisition.frequency": "250 kHz"}
FROM_A_FILE = ELASTIC | {"measurements.path": "signals.npz", "acquisition.frequency": None}


def metrics():
    return json.loads((PART / "metrics.json").read_text())


def as_a_file(**changes):
    """Write the last run's signals as a laboratory would, without the transducers' sizes."""
    data = read_measurements(PART / "measurements.h5")
    entries = {name: getattr(data.survey, name) for name in ("sources", "sensors", "wavelet", "dt")}
    np.savez("signals.npz", **entries | {"traces": data.traces} | changes)
    return data.survey


@pytest.mark.slow
def test_the_void_and_both_speeds_are_found_and_a_scalar_model_is_not_trusted(here):
    true = {"measurements.wave_speed": 5880, "measurements.shear_speed": 3160}
    settings = tiny_run(ELASTIC | true | {"inversion.iterations": 25}, STAGES)
    void = read_table(PART / "voids.csv")[0]
    assert {axis: float(void[f"{axis}_mm"]) for axis in "xyz"} == pytest.approx(VOID_MM, abs=0.7)
    assert (metrics()["found"], metrics()["false_alarms"]) == (1, 0)
    speeds = [metrics()["fitted"][f"{wave}_speed"] for wave in ("wave", "shear")]
    assert speeds == pytest.approx([5880, 3160], rel=0.01)
    run_stages(settings, "preview", "report")
    assert "optimistic" not in Path("results/tiny/report.html").read_text()

    as_a_file()
    tiny_run(FROM_A_FILE | {"physics": "scalar"}, STAGES)
    assert metrics()["trust"] == "poor"


def test_the_grid_and_the_duration_follow_the_shear_wave_and_the_plan_the_physics(here):
    changes = ELASTIC | {"grid.spacing": None}
    elastic, scalar = (prepared(changes | {"physics": each}) for each in ("elastic", "scalar"))
    assert elastic.spacing == pytest.approx(3100 / 250e3 / 15, rel=0.05)
    assert scalar.spacing > 1.5 * elastic.spacing
    changes = ELASTIC | {"acquisition.cycles": 1}
    same_grid = [
        prepare(prepared(changes | {"physics": each}), [])[0] for each in ("elastic", "scalar")
    ]
    slow, quick = (case.estimate("invert", "1/1", Speed.cautious(1)) for case in same_grid)
    assert slow.steps / quick.steps == pytest.approx(6000 / 3100, rel=0.1)
    assert slow.fields / quick.fields == pytest.approx(2, rel=0.25)


def test_transducers_have_a_size_and_follow_the_normal_or_the_given_direction(here):
    tiny_run(ELASTIC | {"acquisition.sources.direction": "x"})
    survey = read_measurements(PART / "measurements.h5").survey
    np.testing.assert_allclose(survey.source_sizes, [[0, 3.1e-3, 3.1e-3]] * 2)
    np.testing.assert_allclose(survey.source_directions, [[0, 0, 1]] * 2)
    inward = np.where(survey.sensors[:, 0] < 6e-3, 1, -1)
    np.testing.assert_allclose(survey.sensor_directions[:, 0], inward, atol=1e-6)


def test_sensors_beside_a_point_source_are_left_out_unless_the_file_has_sizes(here, caplog):
    tiny_run(ELASTIC)
    survey = as_a_file()
    near = np.linalg.norm(survey.sources[:, None] - survey.sensors, axis=2) < 2.8e-3
    tiny_run(FROM_A_FILE)
    recorded = dataset("measurements.h5", "recorded")
    assert near.any()
    assert not recorded[near].any()
    assert recorded.mean() > 0.8
    assert f"{(~recorded).sum()} pair(s) are left out" in caplog.text
    with np.load("signals.npz") as file:
        entries = dict(file)
    np.savez("signals.npz", **entries, source_sizes=survey.source_sizes)
    tiny_run(FROM_A_FILE)
    assert dataset("measurements.h5", "recorded").all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"material.shear_speed": None}, "needs material.shear_speed.*steel.*aluminium.*concrete"),
        ({"material.shear_speed": 5900}, "must be 0.05 to 0.707 of it"),
        ({"grid.spacing": "2 mm"}, "cells per shear wavelength"),
        ({"acquisition.sources.direction": {"x": 0}}, "points nowhere"),
        ({"physics": "scalar", "acquisition.sensors.direction": "x"}, "no meaning for a scalar"),
    ],
)
def test_a_wrong_elastic_config_gets_its_cause(here, changes, message):
    with pytest.raises(InputError, match=message):
        prepared(ELASTIC | changes)
