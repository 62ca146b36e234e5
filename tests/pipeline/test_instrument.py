"""Signals as a laboratory records them: the fit of the instrument, and the verdict on it."""

import json
from pathlib import Path

import numpy as np
import pytest
from runs import STAGES, dataset, invert_directly, run_stages, tiny_run
from waves import STEEL, plane, relative

import voidwave as vw
from voidwave.inversion.firing import AllAtOnce

PART = Path("results/tiny/1-1")
PULSE = {"frequency": "460 kHz", "cycles": 3, "delay": "0.7 us", "reversed": True, "echo": 0.3}
ERRORS = {"wave_speed": 5880, "quality": 40, "gains": 0.25, "pulse": PULSE, "noise": 0.02}
TROUBLED = {f"measurements.{key}": value for key, value in ERRORS.items()}
TROUBLED |= {"grid.spacing": "0.8 mm", "acquisition.duration": "18 us"}


def metrics():
    return json.loads((PART / "metrics.json").read_text())


def test_a_misfit_of_ones_own_in_any_unit():
    problem, data = plane()
    gamma, size = np.full(problem.shape, 0.8), np.abs(data.traces).max()

    def quartic(simulated, observed):
        residual = (simulated - observed) / size
        return (residual**4).sum(), 4 * residual**3 / size

    double, single = (
        vw.Solver(problem.grid, problem.survey, STEEL, "cpu", each) for each in ("double", "single")
    )
    cost, gradient = double.gradient(gamma, data.traces, "exact", misfit=quartic)
    step = 1e-5 * np.random.default_rng(0).normal(size=gamma.shape)
    at, above, below = (
        quartic(double.simulate(gamma + s), data.traces)[0] for s in (0, step, -step)
    )
    assert cost == pytest.approx(at)
    assert np.vdot(gradient, step) == pytest.approx((above - below) / 2, rel=1e-5)
    assert (
        relative(single.gradient(gamma, data.traces, "exact", misfit=quartic)[1], gradient) < 1e-3
    )
    with pytest.raises(ValueError, match="derivative of shape"):
        double.gradient(gamma, data.traces, misfit=lambda own, _: (0, own.T))


def test_all_four_errors_are_fitted_and_shown(here):
    settings = tiny_run(TROUBLED | {"inversion.iterations": 25}, STAGES)
    assert (metrics()["trust"], metrics()["false_alarms"]) == ("good", 0)
    assert metrics()["dice"] > 0.75
    assert metrics()["fitted"]["wave_speed"] == pytest.approx(5880, rel=0.004)
    assert metrics()["fitted"]["quality"] == pytest.approx(40, rel=0.25)
    true = 0.25 * np.random.default_rng([0, 1]).standard_normal(52)[2:]
    assert np.corrcoef(true, np.log(dataset("inversion.h5", "sensor_gains")))[0, 1] > 0.95

    run_stages(settings.changed({"inversion.fit": []}), "invert", "evaluate")
    assert metrics()["trust"] == "poor"
    assert metrics()["fitted"] == {}


def test_the_instrument_is_part_of_the_checkpoint(here, caplog):
    caplog.set_level("INFO")
    settings = tiny_run(TROUBLED | {"inversion.iterations": 4, "inversion.checkpoint_every": 1e-9})
    expected, gains = invert_directly(settings), dataset("inversion.h5", "source_gains")
    for path in sorted((PART / "checkpoints").iterdir())[-2:]:
        path.unlink()
    np.testing.assert_array_equal(invert_directly(settings, resume=True), expected)
    np.testing.assert_array_equal(dataset("inversion.h5", "source_gains"), gains)
    assert "carrying on from the checkpoint" in caplog.text


@pytest.mark.parametrize(
    ("recorded", "least"),
    [
        (~np.eye(4, 100, dtype=bool), 0.9),
        (~np.eye(16, dtype=bool), 0.25),
        (np.random.default_rng(0).random((8, 40)) > 0.15, 0.25),
    ],
)
def test_missing_pairs_leave_most_of_the_encoding_and_every_pair_gets_a_turn(recorded, least):
    firing = np.array([AllAtOnce().strengths(shot, 0, None, recorded) != 0 for shot in range(400)])
    used = np.array([np.outer(each, recorded[each].all(axis=0)) for each in firing])
    np.testing.assert_array_equal(used.any(axis=0), recorded)
    assert used.mean(axis=0)[recorded].mean() > least
