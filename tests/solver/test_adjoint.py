"""The vector-Jacobian product and the snapshots, against `simulate`."""

from dataclasses import replace

import numpy as np
import pytest
from waves import ALUMINIUM, DT, SPACING, STEEL, block_with_void, random_problem, relative

import voidwave as vw

both_equations = pytest.mark.parametrize("material", [STEEL, ALUMINIUM], ids=["scalar", "elastic"])


@both_equations
@pytest.mark.parametrize("shape", [(23, 16), (7, 9, 12)])
def test_the_adjoint_is_the_transpose_of_finite_differences(material, shape):
    grid, survey, gamma, direction = random_problem(shape)
    solver = vw.Solver(grid, survey, material, "cpu", "double")
    rise = solver.simulate(gamma + 1e-6 * direction) - solver.simulate(gamma - 1e-6 * direction)
    cotangent = np.random.default_rng(1).normal(size=rise.shape)
    gradient = solver.adjoint(gamma, cotangent)
    assert np.vdot(gradient, direction) / np.vdot(cotangent, rise / 2e-6) == pytest.approx(1, 1e-7)
    single = vw.Solver(grid, survey, material, "cpu")
    for scale in (1e-10, 1, 1e30):
        assert relative(single.adjoint(gamma, scale * cotangent), scale * gradient) < 1e-4
    lopsided, one = (cotangent * [[[size]], [[1]]] for size in (1e-40, 0))
    assert relative(single.adjoint(gamma, lopsided), solver.adjoint(gamma, one)) < 1e-4
    assert not single.adjoint(gamma, 0 * cotangent).any()


@both_equations
def test_a_snapshot_holds_what_a_sensor_in_that_cell_records(material):
    grid, survey, gamma = block_with_void((24, 20, 18), steps=101)
    cell, along = (17, 3, 11), np.array([0.6, 0, 0.8])
    survey = vw.Survey(
        survey.sources,
        [(np.array(cell) + 0.5) * SPACING],
        survey.wavelet,
        DT,
        sensor_directions=[along] if material is ALUMINIUM else None,
    )
    solver = vw.Solver(grid, survey, material, "cpu")
    frames = solver.snapshots(gamma, source=2, every=10)
    assert frames.shape == (11, *[3] * (material is ALUMINIUM), *grid.shape)
    there = frames[..., *cell] @ along if material is ALUMINIUM else frames[..., *cell]
    assert relative(there, solver.simulate(gamma)[2, 0, ::10]) < 1e-5
    plain = vw.Solver(grid, survey, material, "numpy", shortcuts=False)
    assert relative(frames[-1], plain.snapshots(gamma, 2, 100)[-1]) < 1e-4


def test_the_unit_is_of_the_traces_size_and_the_same_on_a_finer_grid():
    grid, survey, gamma = block_with_void((24, 20, 18))
    solver = vw.Solver(grid, survey, STEEL)
    assert 0.2 < solver.simulate(gamma).std() / solver.unit < 5
    finer = replace(survey, wavelet=vw.sine_burst(4e5, 2, DT / 2, 600), dt=DT / 2)
    assert vw.Solver(vw.Grid((48, 40, 36), SPACING / 2), finer, STEEL).unit == solver.unit


def test_wrong_arguments_are_named():
    grid, survey, gamma, _ = random_problem((9, 8))
    solver = vw.Solver(grid, survey, STEEL)
    traces = solver.simulate(gamma)
    for call, message in [
        (lambda: solver.adjoint(gamma, traces[0]), r"cotangent has shape \(7, 90\)"),
        (lambda: solver.adjoint(gamma, traces * np.nan), "cotangent holds NaN"),
        (lambda: solver.snapshots(gamma, source=2), "source must be from 0 to 1"),
        (lambda: solver.snapshots(gamma, every=0), "every must be at least 1"),
        (lambda: solver.gradient(gamma, traces, misfit=lambda a, b: 1.0), "cost and its deriv"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert solver.snapshots(gamma, every=1000).shape == (1, 9, 8)
