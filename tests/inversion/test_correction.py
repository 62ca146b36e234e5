"""The grid's own error, and an outline that is slightly wrong, are not taken for voids."""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from runs import STAGES, dataset, invert_directly, prepared, run_stages, tiny_run
from waves import plane

from voidwave.inversion import correction
from voidwave.inversion.levels import Gamma
from voidwave.inversion.recipes import SCALAR
from voidwave.inversion.sound_part import SoundPart
from voidwave.inversion.surface import Surface
from voidwave.pipeline import estimates
from voidwave.scan.embedding import finer_grid
from voidwave.scan.masks import block_mean
from voidwave.scan.regridding import regridded
from voidwave.scan.shifting import gained
from voidwave.solver.calibration import Speed
from voidwave.solver.grid import Grid
from voidwave.store.specimen import FULL_CELL, FinerOutline, quantised
from voidwave.traces.band import Band
from voidwave.traces.instrument import Dispersion, Model

PART = Path("results/tiny/1-1")
BALL = {"specimen.shape": "scan", "scan.voxel_size": "0.25 mm", "measurements.refinement": 3}
BALL |= {"acquisition.sources.grid": [2, 2], "acquisition.sensors.grid": [7, 7]}
BALL |= {"inversion.iterations": 20}


def metrics():
    return json.loads((PART / "metrics.json").read_text())


def ball_shares(grid, radius, pieces=6):
    """Return the shares of a ball about the point 0.5 on each axis."""
    axes = np.ix_(*[(np.arange(n * pieces) + 0.5) * grid.spacing / pieces for n in grid.shape])
    return block_mean(sum((axis - 0.5) ** 2 for axis in axes) < radius**2, pieces)


def write_ball():
    z, y, x = np.ogrid[-44:44, -48:48, -52:52]
    solid = (z / 41) ** 2 + (y / 45) ** 2 + (x / 49) ** 2 < 1
    tifffile.imwrite("scan.tif", np.where(solid, 200, 10).astype("u1"))


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("ball")):
        write_ball()
        return folder, tiny_run(BALL)


@pytest.fixture
def ball(here, measured):
    shutil.copytree(measured[0], here, dirs_exist_ok=True)
    return measured[1]


@pytest.mark.slow
def test_a_sound_ball_is_clean_and_without_the_correction_is_not_trusted(ball):
    run_stages(ball, "invert", "evaluate", "preview", "report")
    own = metrics()
    assert (own["voids"], own["trust"], own["grid_correction"]) == (0, "good", True)
    assert own["unsearched_depth_mm"] == 0
    assert own["fit"]["excess_intact"] < 0.002
    assert "corrected, from a grid 2.5 times finer" in Path("results/tiny/report.html").read_text()

    run_stages(ball.changed({"inversion.grid_correction": False}), "invert", "evaluate", "report")
    assert metrics()["trust"] != "good"
    assert metrics()["fit"]["excess_intact"] > 20 * own["fit"]["excess_intact"]
    assert "inversion.grid_correction is false" in Path("results/tiny/report.html").read_text()


def test_a_stopped_correction_goes_on_from_its_finished_sources(ball, monkeypatch):
    settings = ball.changed({"inversion.iterations": 1, "inversion.grid_correction": True})
    expected, fired, shot = invert_directly(settings), [], SoundPart.shot
    shutil.rmtree(PART / "checkpoints")
    max((PART / "correction").iterdir()).unlink()
    monkeypatch.setattr(SoundPart, "shot", lambda own, at: fired.append(at) or shot(own, at))
    np.testing.assert_array_equal(invert_directly(settings, resume=True), expected)
    assert np.array(fired).tolist() == [[0, 0, 0, 1]]


@pytest.mark.parametrize("lack", ["memory", "outline"])
def test_auto_says_why_it_left_the_correction_out(ball, monkeypatch, lack):
    if lack == "memory":
        monkeypatch.setattr(correction, "fits_in", lambda *_: False)
    else:
        with h5py.File(PART / "domain.h5", "r+") as file:
            del file["finer_share"]
    run_stages(ball.changed({"inversion.iterations": 1}), "invert", "evaluate")
    assert not metrics()["grid_correction"]
    assert lack in metrics()["corrections"][0]["why_not"]


@pytest.mark.parametrize(("room", "finer"), [(True, [3, 1.5]), (False, [2, 0])])
def test_a_coarse_start_is_corrected_too(here, monkeypatch, room, finer):
    monkeypatch.setattr(correction, "fits_in", lambda *_: room)
    monkeypatch.setattr(correction, "WORTHWHILE", 0)
    changes = {"grid.spacing": "0.48 mm", "acquisition.duration": "5 us"}
    settings = tiny_run(changes | {"inversion.iterations": 2}, STAGES)
    first = dataset("inversion.h5")
    assert [each["finer"] or 0 for each in metrics()["corrections"]] == pytest.approx(
        finer, rel=0.03
    )
    monkeypatch.setattr(correction, "fits_in", lambda *_: not room)  # another machine
    max((PART / "checkpoints").glob("*.h5")).unlink()
    np.testing.assert_array_equal(invert_directly(settings, resume=True), first)


def test_the_finer_outline_tells_nothing_of_the_voids(here):
    tiny_run({"specimen.shape": "scan"}, ["voxelize"])
    with_void = dataset("domain.h5", "finer_share")
    assert with_void[5:-5, 5:-5, 5:-5].min() == FULL_CELL
    assert dataset("truth.h5")[2:-2, 2:-2, 2:-2].min() < 0.5


def test_plan_counts_the_correction_and_auto_only_where_it_fits(here):
    settings, speed = prepared({"inversion.iterations": 1}), Speed.cautious(1)

    def need(edge, asked):
        sizes = estimates.Sizes((edge,) * 3, 500, 4, 50)
        return estimates.invert(
            settings.changed({"inversion.grid_correction": asked}), sizes, speed
        )

    assert need(100, "auto").seconds == need(100, True).seconds > 1.1 * need(100, False).seconds
    assert need(100, "auto").memory > 10 * 250**3 > need(100, False).memory - estimates.LIBRARIES
    assert need(4000, "auto") == need(4000, False) != need(4000, True)


@pytest.mark.parametrize("error", [-0.15, 0.15])
def test_an_outline_that_is_off_is_fitted_as_a_shift(here, error):
    write_ball()
    tiny_run(BALL | {"measurements.outline_error": f"{error} mm"}, STAGES)
    assert (metrics()["voids"], metrics()["trust"]) == (0, "good")
    # A ball that is smaller all round is much like a faster one, and either explains it.
    stretch = 6000 / metrics()["fitted"]["wave_speed"] - 1
    assert 1e3 * metrics()["surface_shift"]["mean"] + 11 * stretch == pytest.approx(error, abs=0.06)


@pytest.mark.parametrize("cells", [-1.2, -0.4, 0.4, 1.2])
def test_a_shifted_ball_is_a_ball_of_another_radius(cells):
    grid = Grid((48, 48, 48), 1 / 48)
    before, after = (ball_shares(grid, radius, 4) for radius in (0.42, 0.42 + cells / 48))
    gain = np.concatenate([each for _, each in gained(quantised(before), cells)])
    assert gain.sum() == pytest.approx((after - before).sum(), rel=0.1)
    assert np.abs(before + gain - after).max() < 0.4


def test_a_regridded_outline_stays_sharp():
    grid = Grid((16, 16, 16), 1 / 16)
    finer, given = finer_grid(grid), FinerOutline(grid, quantised(ball_shares(grid, 0.4)))
    true = ball_shares(finer, 0.4, 4)
    sharp, blurred = (regridded(given, finer, each).share / FULL_CELL for each in (True, False))
    assert sharp.sum() == pytest.approx(true.sum(), rel=0.003)
    assert np.abs(sharp - true).sum() < 0.3 * np.abs(blurred - true).sum()


def test_the_slope_by_the_surfaces_shifts_is_their_derivative():
    problem, rng = plane()[0], np.random.default_rng(0)
    rows, columns = np.indices(problem.shape) / np.reshape(problem.shape, (2, 1, 1)) - 0.5
    outline = quantised(12 * (0.45 - np.hypot(rows, columns)))
    surface = Surface(SCALAR.shifting, problem, outline, problem.grid, 0.012)
    solid, weights = rng.uniform(0.5, 1, (2, *problem.shape))
    step = 1e-5 * rng.normal(size=surface.start().shape)

    def cost(state):
        gamma = Gamma(solid, outline, (surface.cells, surface.added(state)))
        return np.vdot(weights, gamma[slice(0, len(solid))])

    slope = (cost(step) - cost(-step)) / 2
    assert np.vdot(surface.slope(weights, solid), step[0]) == pytest.approx(slope, rel=1e-3)


def test_a_lag_that_is_added_delays_a_late_burst_by_its_share_of_the_way():
    problem = plane()[0]
    dt, period = problem.survey.dt, 2e-6
    band = Band((0.2 / period, 1.9 / period), period, dt, round(40 * period / dt))
    model, times = Model(band, problem, Dispersion(share=-1)), np.arange(band.steps) * dt
    burst = np.exp(2j * np.pi * times / period - ((times / period - 25) / 4) ** 2)
    turned = np.angle(np.vdot(burst, model.in_steps(burst.real[:, None])[:, 0]))
    assert model.lag < 0
    assert turned == pytest.approx(2 * np.pi * model.lag * (25 - model.middle / period), rel=0.05)
