"""`voidwave.invert` with a start, a misfit, a prior and a callback of the user's."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from test_script import GRID, part, survey  # noqa: F401
from waves import STEEL, plane

import voidwave as vw
from voidwave.inversion.recipes import SCALAR, with_one_amplitude
from voidwave.inversion.starts import on_grid
from voidwave.scan.masks import block_mean
from voidwave.traces.instrument import Instrument
from voidwave.traces.own import OwnMisfit
from voidwave.traces.steps import Situation, chain


@pytest.fixture(scope="module")
def invert(part):  # noqa: F811
    return partial(vw.invert, GRID, survey(), STEEL, *part)


@pytest.fixture(scope="module")
def cold(invert):
    states = []
    return invert(callback=states.append), states


def dice(gamma):
    y, x = (np.indices(GRID.shape) + 0.5) * 0.8
    true, found = np.hypot(y - 14, x - 22) < 2.5, (gamma < 0.5) & (x < 39 - y / 6 - 0.5)
    return 2 * (true & found).sum() / (true.sum() + found.sum())


def test_the_callback_sees_the_history_as_it_is_made(cold):
    result, states = cold
    assert [each.update for each in states] == list(range(1, len(result.history.work) + 1))
    assert [each.misfit for each in states] == result.history.misfit.tolist()
    assert [each.work for each in states] == result.history.work.tolist()
    assert states[-1].misfit < 0.1 * states[0].misfit
    assert dice(states[0].gamma) == 0
    assert dice(states[-1].gamma) == pytest.approx(dice(result.gamma), abs=0.05)


def test_true_ends_the_run_with_the_picture_as_it_is(invert, cold):
    result = invert(callback=lambda state: np.bool_(state.update == 5))
    assert len(result.history.misfit) == 5
    np.testing.assert_array_equal(result.gamma, cold[1][4].gamma)


def test_on_a_coarser_grid_all_parts_still_work_on_the_users(part):  # noqa: F811
    """At 44 cells per wavelength, the first phase has cells three times as large."""
    grid, shapes, seen = vw.Grid((120, 150), 0.8e-3 / 3), set(), {}
    observed = np.repeat(part[0], 3, axis=2)

    def misfit(simulated, observed):
        shapes.update([simulated.shape, observed.shape])
        return 0.0, simulated - observed

    def prior(gamma):
        shapes.add(gamma.shape)
        return 0.0, np.zeros(grid.shape)

    def callback(state):
        shapes.add(state.gamma.shape)
        seen["gamma"] = state.gamma
        return state.update == 40

    own = {"misfit": misfit, "prior": prior, "callback": callback, "grid_correction": False}
    result = vw.invert(grid, survey(3), STEEL, observed, part[1], **own)
    assert shapes == {(26, 960), grid.shape}
    assert len(result.history.work) == 40
    assert result.history.work[-1] < 1
    assert result.gamma[52, 82] < 0.5
    np.testing.assert_allclose(result.gamma[30:80, 60:110], seen["gamma"][30:80, 60:110], atol=1e-6)


@pytest.mark.slow
def test_runs_from_their_own_results_keep_their_dice_with_a_tenth_of_the_work():
    """A small void's Dice moves with each cell of its rim, so this takes the mean of six blocks."""
    rng, scores = np.random.default_rng(0), []
    y, x = (np.indices((120, 150)) + 0.5) * 0.8 / 3
    solver = vw.Solver(vw.Grid(y.shape, 0.8e-3 / 3), survey(3), STEEL)
    for at_y, at_x, radius in rng.uniform((9, 10, 1.5), (23, 30, 3.5), (6, 3)):
        void = np.hypot(y - at_y, x - at_x) < radius
        observed = solver.simulate(np.where(void, 1e-5, 1))[..., ::3]
        true, invert = (
            block_mean(void, 3) > 0.5,
            partial(vw.invert, GRID, survey(), STEEL, observed),
        )
        cold = invert(iterations=40)
        warm = invert(iterations=4, start=cold.gamma)
        assert warm.history.work[-1] <= 4
        assert (len(warm.voids), warm.trust) == (1, "good")
        found = [each.gamma < 0.5 for each in (cold, warm, invert(iterations=4))]
        scores.append([2 * (true & each).sum() / (true.sum() + each.sum()) for each in found])
    cold, warm, brief = np.mean(scores, axis=0)
    assert warm > cold - 0.02 > brief


def test_a_start_from_a_coarser_grid_or_with_a_wrong_void(invert, cold):
    coarse = cold[0].gamma[:39, :48].reshape(13, 3, 16, 3).mean(axis=(1, 3))
    assert dice(invert(4, start=np.pad(coarse, [(0, 1), (0, 1)])).gamma) > 0.8
    wrong = np.ones(GRID.shape)
    wrong[25:30, 10:15] = 0
    (void,) = invert(start=wrong).voids
    assert [void["x_mm"], void["y_mm"]] == pytest.approx([22, 14], abs=0.5)
    np.testing.assert_array_equal(invert(start=np.ones(GRID.shape)).gamma, cold[0].gamma)


@pytest.mark.parametrize("spacing", [0.4, 1.0, 1.1, 2.3])
def test_a_picture_keeps_its_place_and_its_volume_on_another_grid(spacing):
    corner, grid = np.array([-3.3, 1.7]), vw.Grid((40, 44), 1.0)
    y, x = (np.indices((int(40 / spacing),) * 2) + 0.5) * spacing + corner[:, None, None]
    solid = np.clip(0.5 + (np.hypot(y - 17, x - 25) - 7) / spacing, 1e-5, 1).astype("f4")
    void = 1 - on_grid(solid, spacing, corner, grid)
    assert void.sum() == pytest.approx(np.pi * 49, rel=0.1)
    centre = (void * (np.indices(grid.shape) + 0.5)).sum(axis=(1, 2)) / void.sum()
    assert centre == pytest.approx([17, 25], abs=0.1)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_least_squares_of_the_users_own_finds_what_ours_does_at_any_scale(invert, cold, scale):
    result = invert(misfit=lambda own, theirs: (0.0, scale * (own - theirs)))
    assert 0 < np.abs(result.gamma - cold[0].gamma).mean() < 0.005
    # The void has 30 cells, and rounding decides those of its rim that lie at the threshold.
    own, ours = (each.gamma[11:24, 21:34] for each in (result, cold[0]))
    assert (1 - own).sum() == pytest.approx((1 - ours).sum(), rel=0.05)
    assert dice(result.gamma) > 0.9


def test_a_users_derivative_is_carried_back_through_the_recipes_steps():
    problem, data = plane()
    steps, seen = with_one_amplitude(SCALAR).steps, []
    at = Situation(steps.observed(problem, data), np.ones(3), Instrument.ideal(3, 6), 0.5)
    misfit = steps.misfit(at, chain(steps.shaping, at), problem.field_unit)
    misfit = type(misfit)(**vars(misfit) | {"amplitude": 1.0})

    def cubes(simulated, observed):
        residual = (simulated - observed) / abs(data.traces).max()
        seen.append((residual**4).sum())
        return residual**3

    measure = OwnMisfit(cubes, problem.survey.dt, 160).measure(at.observed)
    traces, ways = np.random.default_rng(0).normal(size=(160, 6)), np.eye(960)[100::97]
    ours = ways @ misfit.of(traces, measure=measure).derivative.ravel()

    def cost(along):
        misfit.of(traces + (along @ ways).reshape(traces.shape), measure=measure)
        return seen[-1]

    theirs = approx_fprime(np.zeros(len(ways)), cost, 1e-7)
    assert ours / np.linalg.norm(ours) == pytest.approx(theirs / np.linalg.norm(theirs), abs=1e-4)


def test_a_prior_is_obeyed_however_strong(invert, cold):
    left = np.arange(50) < 27

    def none_on_the_left(gamma):
        return 1e9 * ((1 - gamma) * left).sum(), np.broadcast_to(-1e9 * left, gamma.shape)

    assert (cold[0].gamma[:, left] < 0.5).any()
    gamma = invert(20, prior=none_on_the_left).gamma
    assert gamma[:, left].min() == 1
    assert gamma[17, 28] < 0.5


def test_the_recipes_pull_can_be_given_as_a_prior(invert, cold):
    """It is the same part. The recipe's weight for `pull: 0.03` is 0.039."""
    result = invert(pull=0, prior=lambda gamma: (0.0, np.full(gamma.shape, -0.039)))
    np.testing.assert_allclose(result.gamma, cold[0].gamma, atol=0.02)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"start": np.ones((50, 40))}, ValueError, r"start has shape \(50, 40\)"),
        ({"start": np.full((40, 50), np.nan)}, ValueError, "start holds NaN"),
        ({"start": "inversion.h5"}, ValueError, "start must be an array"),
        ({"prior": 0.1}, TypeError, "prior must be a function"),
        ({"prior": lambda gamma: gamma}, ValueError, "prior must return the cost and its"),
        ({"prior": lambda gamma: (0, gamma[0])}, ValueError, r"prior returned .* shape \(50,\)"),
        ({"misfit": lambda a, b: (0, a * np.nan)}, FloatingPointError, "misfit returned NaN"),
        ({"callback": lambda state: 1 / 0}, ZeroDivisionError, "division"),
    ],
)
def test_a_wrong_part_is_named(invert, change, error, message):
    with pytest.raises(error, match=message):
        invert(grid_correction=False, **change)
