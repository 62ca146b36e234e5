"""Signals as a laboratory records them: the fit of the instrument, and the verdict on it."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from runs import STAGES, dataset, invert_directly, run_stages, tiny_run
from waves import STEEL, relative

import voidwave as vw
from voidwave.config.load import load_settings
from voidwave.config.model import Inversion, Solver
from voidwave.inversion.default import DefaultRecipe
from voidwave.inversion.encoding import encoding
from voidwave.inversion.fitted_misfit import FittedMisfit
from voidwave.inversion.instrument import Instrument
from voidwave.inversion.levels import Level, _decimated
from voidwave.machine.workers import Workers
from voidwave.optimize.loop import Progress
from voidwave.pipeline.preflight import prepare
from voidwave.solver.backends import open_backend
from voidwave.solver.problem import Problem
from voidwave.store.measurements import Measurements

PART = Path("results/tiny/1-1")
PULSE = {"frequency": "460 kHz", "cycles": 3, "delay": "0.7 us", "reversed": True, "echo": 0.3}
TROUBLES = {"wave_speed": 5880, "quality": 40, "gains": 0.25, "pulse": PULSE, "noise": 0.02}
TROUBLED = {f"measurements.{key}": value for key, value in TROUBLES.items()}
TROUBLED |= {"grid.spacing": "0.8 mm", "acquisition.duration": "18 us"}


def metrics():
    return json.loads((PART / "metrics.json").read_text())


def plane(**changes):
    """A 2D problem in double precision, with random data."""
    rng = np.random.default_rng(0)
    grid, wavelet = vw.Grid((14, 18), 0.8e-3), vw.sine_burst(5e5, 2, 7e-8, 160)
    survey = vw.Survey(*(rng.uniform(0, grid.extent, (n, 2)) for n in (3, 6)), wavelet, 7e-8)
    traces = vw.Solver(grid, survey, STEEL).simulate(rng.uniform(0.3, 1, grid.shape))
    data = Measurements(survey, traces.astype(float), np.ones((3, 6), bool), calibrated=True)
    problem = Problem(grid, survey, STEEL, open_backend("cpu"), "double")
    return problem, replace(data, **changes)


@pytest.mark.parametrize(
    ("fit", "changes"),
    [
        (None, {}),
        (None, {"recorded": ~np.eye(3, 6, dtype=bool)}),
        ((), {"band": (2e5, 8e5)}),
        (("speed",), {"gate": (2e-6, 9e-6)}),
        (("loss",), {"calibrated": False}),
        (("pulse",), {"masked": np.random.default_rng(0).random((3, 6, 160)) < 0.01}),
        (("gains",), {"recorded": ~np.eye(3, 6, dtype=bool)}),
        (None, {"troubled": True}),
    ],
)
@pytest.mark.parametrize("blurred", [False, True])
def test_the_whole_misfit_agrees_with_finite_differences(fit, changes, blurred, monkeypatch):
    problem, data = plane(**changes)
    shape, rng = problem.shape, np.random.default_rng(1)
    level = Level(problem, data, np.full(shape, 240, np.uint8), np.ones(shape, bool))
    workers = Workers(Solver(gradient="exact"), problem.backend)
    recipe = DefaultRecipe(Inversion(fit=fit, batch=2), workers, level, 40)
    progress = Progress({"solid": rng.uniform(0.5, 0.9, shape)}, work=[0 if blurred else 12])
    recipe.settle(progress)
    if progress.small:
        progress.small["medium"] = np.array([1.02, 0.03])
        assert Instrument.of(progress.small).taps.any()
    gradient = recipe.evaluate(progress).gradient / problem.grid.shape[0] / problem.grid.shape[1]
    # The misfit that is reported leaves out the blur, so have the one that is minimised.
    monkeypatch.setattr("voidwave.inversion.weighted_misfit.reported", lambda _, blurred: blurred)
    monkeypatch.setattr("voidwave.inversion.fitted_misfit.reported", lambda _, blurred: blurred)
    direction = 1e-5 * rng.normal(size=shape)
    above, below = (
        recipe.evaluate(replace(progress, arrays={"solid": progress.arrays["solid"] + step})).cost
        for step in (direction, -direction)
    )
    assert np.vdot(gradient, direction) == pytest.approx((above - below) / 2, rel=1e-5)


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


def test_all_four_troubles_are_fitted_and_shown(here):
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


def test_a_checkpoint_of_the_first_release_carries_on_while_fitting(here, monkeypatch, caplog):
    caplog.set_level("INFO")
    shutil.copytree(Path(__file__).parents[1] / "fixtures/release-0.1", here, dirs_exist_ok=True)
    monkeypatch.setattr(DefaultRecipe, "fit", ("speed", "pulse", "gains"))
    monkeypatch.setattr(DefaultRecipe, "finished", lambda _, progress: progress.updates > 34)
    run_stages(prepare(load_settings([Path("half-done.yaml")]), [])[0].settings, "invert")
    assert "carrying on from the checkpoint after update 30" in caplog.text
    assert dataset("inversion.h5", "sensor_gains", run="half-done").std() > 0


@pytest.mark.parametrize(
    ("recorded", "least"),
    [
        (~np.eye(4, 100, dtype=bool), 0.9),
        (~np.eye(16, dtype=bool), 0.25),
        (np.random.default_rng(0).random((8, 40)) > 0.15, 0.25),
    ],
)
def test_missing_pairs_leave_most_of_the_encoding_and_every_pair_gets_a_turn(recorded, least):
    firing = np.array([encoding(recorded, 0, shot) != 0 for shot in range(400)])
    used = np.array([np.outer(each, recorded[each].all(axis=0)) for each in firing])
    np.testing.assert_array_equal(used.any(axis=0), recorded)
    assert used.mean(axis=0)[recorded].mean() > least


def test_noisy_signals_are_whitened_less():
    problem, data = plane()
    noise = data.traces.std() * np.random.default_rng(0).normal(size=data.traces.shape)
    quiet, loud = (
        FittedMisfit(problem, replace(data, traces=data.traces + level * noise)).safe_whitening
        for level in (0.005, 0.5)
    )
    assert quiet > DefaultRecipe.WHITENING
    assert loud == 1


def test_the_coarse_start_does_not_fold_noise_into_the_band():
    _, data = plane()
    steps = np.arange(160)
    slow, fast = np.sin(0.2 * steps), np.sin(2.9 * steps)
    coarse = _decimated(replace(data, traces=(slow + fast)[None, None]), 2)
    np.testing.assert_allclose(coarse.traces[0, 0, 10:-10], slow[::2][10:-10], atol=1e-3)
