import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from waves import STEEL, block_with_void, random_problem, relative

import voidwave as vw
from voidwave.solver.sampling import Sampling

METHODS = ["superposition", "exact", "stored"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(31,), (12, 15), (7, 8, 9)])
def test_gradient_matches_finite_differences_in_transducer_cells_too(shape, method):
    grid, survey, gamma, truth = random_problem(shape, steps=120)
    solver = vw.Solver(grid, survey, STEEL, "cpu", "double", shortcuts=False)
    observed = solver.simulate(truth)
    misfit, gradient = solver.gradient(gamma, observed, method)

    def misfit_at(values):
        return ((solver.simulate(values) - observed) ** 2).sum() / 2

    assert misfit == pytest.approx(misfit_at(gamma), rel=1e-12, abs=0)
    under = [survey.sources[0], survey.sources[1], survey.sensors[0], survey.sensors[4]]
    for position in [*under, np.array(grid.extent) / 2]:
        cell = tuple((position / grid.spacing).astype(int))
        step = np.zeros(shape)
        step[cell] = 1e-5
        slope = (misfit_at(gamma + step) - misfit_at(gamma - step)) / 2e-5
        assert abs(gradient[cell] - slope) < 1e-6 * np.abs(gradient).max()


def test_taylor_remainders_fall_with_slopes_one_and_two():
    grid, survey, gamma, truth = random_problem((9, 10, 11), steps=150)
    solver = vw.Solver(grid, survey, STEEL, "cpu", "double")
    observed = solver.simulate(truth)
    misfit, gradient = solver.gradient(gamma, observed, "exact")
    sizes, direction = np.array([1e-3, 1e-4, 1e-5]), truth - gamma
    changes = np.array(
        [solver.gradient(gamma + h * direction, observed)[0] - misfit for h in sizes]
    )
    remainders = changes - sizes * (gradient * direction).sum()
    assert -np.diff(np.log10(np.abs(changes))) == pytest.approx([1, 1], abs=0.03)
    assert -np.diff(np.log10(np.abs(remainders))) == pytest.approx([2, 2], abs=0.03)


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("shape", [(60, 50), (24, 26, 28)])
def test_single_precision_methods_match_the_stored_gradient(shape, noise):
    grid, survey, truth = block_with_void(shape)
    plain, quick = (vw.Solver(grid, survey, STEEL, "cpu", shortcuts=on) for on in (False, True))
    observed = plain.simulate(truth)
    observed += noise * observed.std() * np.random.default_rng(0).normal(size=observed.shape)
    gamma = np.ones(shape)
    _, stored = plain.gradient(gamma, observed, "stored")
    assert relative(plain.gradient(gamma, observed)[1], stored) < 5e-3
    assert relative(quick.gradient(gamma, observed)[1], stored) < 1e-2
    assert relative(plain.gradient(gamma, observed, "exact")[1], stored) < 1e-4
    assert relative(quick.gradient(gamma, observed, "exact")[1], stored) < 1e-4


@pytest.mark.parametrize("sizes", [(0, 1, 1), (1e-3, 1, 1e-3), (1, 0, 1e3)])
def test_shots_with_very_different_residuals_share_one_sum(sizes):
    grid, survey, truth = block_with_void((40, 40))
    solver, gamma = vw.Solver(grid, survey, STEEL, "cpu", shortcuts=False), np.ones((40, 40))
    own = solver.simulate(gamma)
    observed = own + np.reshape(sizes, (3, 1, 1)).astype("f4") * (solver.simulate(truth) - own)
    _, stored = solver.gradient(gamma, observed, "stored")
    assert relative(solver.gradient(gamma, observed)[1], stored) < 5e-3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("shape", [(30,), (12, 15), (7, 8, 9)])
def test_no_residual_gives_no_gradient(shape, precision, method):
    grid, survey, gamma, _ = random_problem(shape)
    solver = vw.Solver(grid, survey, STEEL, "cpu", precision)
    misfit, gradient = solver.gradient(gamma, solver.simulate(gamma), method)
    assert misfit == 0
    assert not gradient.any()


@pytest.mark.parametrize("amplitude", [1e-6, 1e12])
def test_results_scale_exactly_with_the_source_amplitude(amplitude):
    grid, survey, truth = block_with_void((30, 30))
    gradients = []
    for each in (survey, replace(survey, wavelet=amplitude * survey.wavelet)):
        solver = vw.Solver(grid, each, STEEL, "cpu")
        gradients.append(solver.gradient(np.ones((30, 30)), solver.simulate(truth), "exact")[1])
    assert relative(gradients[1].astype(float) / amplitude**2, gradients[0]) < 1e-4


def test_skipping_the_void_outside_changes_little_and_zeroes_the_gradient_there():
    grid, survey, truth = block_with_void((16, 40, 40), steps=250)
    y, x = np.ogrid[:40, :40]
    inside = np.broadcast_to(np.hypot(y - 19.5, x - 19.5) <= 20, grid.shape)
    survey = replace(survey, sensors=survey.sensors * (1, 0.7, 0.7) + (0, 6e-3, 6e-3))
    gamma, truth = np.where(inside, 1, 1e-5), np.where(inside, truth, 1e-5)
    plain = vw.Solver(grid, survey, STEEL, "cpu", shortcuts=False)
    masked = vw.Solver(grid, survey, STEEL, "cpu", inside=inside)
    observed = plain.simulate(truth)
    assert 0 < relative(masked.simulate(truth), observed) < 1e-4
    gradient = masked.gradient(gamma, observed)[1]
    assert not gradient[~inside].any()
    assert relative(gradient, plain.gradient(gamma, observed, "exact")[1] * inside) < 1e-2


def test_solid_outside_the_mask_still_carries_waves():
    grid, survey, gamma, _ = random_problem((9, 10, 40))
    inside = np.zeros(grid.shape, bool)
    inside[3:6, 3:6, 3:6] = True
    traces = [
        vw.Solver(grid, survey, STEEL, inside=mask).simulate(gamma) for mask in (inside, None)
    ]
    np.testing.assert_array_equal(*traces)


@pytest.mark.parametrize(("precision", "error"), [("single", 1e-6), ("double", 1e-13)])
def test_skipping_cells_ahead_of_the_wave_costs_only_rounding(precision, error):
    grid, survey, truth = block_with_void((500, 24), steps=1300)
    plain, quick = (
        vw.Solver(grid, survey, STEEL, "cpu", precision, shortcuts=on).simulate(truth)
        for on in (False, True)
    )
    assert relative(quick[:, 20:], plain[:, 20:]) < 100 * error


@pytest.mark.parametrize("method", ["superposition", "exact"])
@pytest.mark.parametrize("steps", [10, 160])
def test_four_arrays_whatever_the_number_of_steps(method, steps, monkeypatch):
    monkeypatch.setattr("voidwave.solver.arrays.SLAB_CELLS", 10_000)
    grid, survey, gamma, _ = random_problem((62, 62, 250), steps, sources=1)
    solver, observed = vw.Solver(grid, survey, STEEL, "cpu"), np.ones((1, 7, steps))
    tracemalloc.start()
    solver.gradient(gamma, observed, method)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 4 < peak / (4 * 64 * 64 * 272) < 4.3


@pytest.mark.parametrize(("steps_per_period", "interval"), [(16, 1), (28, 3), (55, 7)])
def test_sampling_follows_the_wavelet_even_with_broadband_noise(steps_per_period, interval):
    grid, survey, truth = block_with_void((24, 26, 28), steps=601)
    survey = replace(survey, wavelet=vw.sine_burst(1 / steps_per_period, 2, 1, 601))
    assert Sampling.suited_to(survey.wavelet).interval == interval
    solver, gamma = vw.Solver(grid, survey, STEEL, "cpu"), np.ones(grid.shape)
    observed = solver.simulate(truth)
    observed += 0.05 * observed.std() * np.random.default_rng(0).normal(size=observed.shape)
    assert (
        relative(solver.gradient(gamma, observed)[1], solver.gradient(gamma, observed, "exact")[1])
        < 1e-2
    )
