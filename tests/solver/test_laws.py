"""Sources that fire together, each with a delay and a weight."""

from dataclasses import replace

import numpy as np
import pytest
from waves import ALUMINIUM, DT, STEEL, block_with_void, random_problem, relative

import voidwave as vw


def with_laws(survey):
    rng = np.random.default_rng(2)
    weights = rng.normal(size=(2, len(survey.sources)))
    weights[0, 0] = 0
    return replace(survey, delays=rng.uniform(0, 20 * DT, weights.shape), weights=weights)


@pytest.mark.parametrize("material", [STEEL, ALUMINIUM])
def test_a_laws_traces_are_the_sum_of_its_elements(material):
    grid, survey, gamma, _ = random_problem((22, 31), steps=160, sources=4)
    lawful = with_laws(survey)
    traces, expected = vw.Solver(grid, lawful, material, "cpu", "double").simulate(gamma), 0
    for source in range(4):  # each with the burst's own formula, at its later times
        phases = 2 * np.pi * 4e5 * (DT * np.arange(160) - lawful.delays[:, [source]])
        bursts = np.sin(phases) * np.sin(phases / 4) ** 2 * (phases > 0) * (phases < 4 * np.pi)
        solvers = (vw.Solver(grid, replace(survey, wavelet=b), material, "numpy") for b in bursts)
        own = np.array([solver.simulate(gamma)[source] for solver in solvers])
        expected += lawful.weights[:, source, None, None] * own
    assert traces.shape == (2, 7, 160)
    assert relative(traces, expected) < 1e-4


@pytest.mark.parametrize("material", [STEEL, ALUMINIUM])
@pytest.mark.parametrize("method", ["superposition", "exact", "stored"])
def test_a_laws_gradient_matches_finite_differences(material, method):
    grid, survey, gamma, truth = random_problem((12, 15), steps=130, sources=4)
    solver = vw.Solver(grid, with_laws(survey), material, "cpu", "double", shortcuts=False)
    observed, direction = solver.simulate(truth), truth - gamma
    costs = [
        np.square(solver.simulate(gamma + h * direction) - observed).sum() / 2
        for h in (-1e-6, 1e-6)
    ]
    slope = (solver.gradient(gamma, observed, method)[1] * direction).sum()
    assert slope == pytest.approx(np.diff(costs)[0] / 2e-6, rel=1e-5, abs=0)


def test_shortcuts_keep_a_laws_gradient_and_invert_takes_laws():
    grid, survey, truth = block_with_void((40, 40), steps=400)
    survey, solid = with_laws(survey), np.ones(grid.shape)
    plain, quick = (vw.Solver(grid, survey, STEEL, "cpu", shortcuts=on) for on in (False, True))
    observed = plain.simulate(truth)
    stored = plain.gradient(solid, observed, "stored")[1]
    assert relative(quick.gradient(solid, observed)[1], stored) < 1e-2
    (void,) = vw.invert(grid, survey, STEEL, observed, iterations=60, grid_correction=True).voids
    assert (void["x_mm"], void["y_mm"]) == pytest.approx((20, 20), abs=1)


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        ({"delays": np.zeros((2, 5))}, "2 sources"),
        ({"delays": np.zeros(2)}, "one shape"),
        ({"delays": np.zeros((1, 2)), "weights": np.ones((3, 2))}, "one shape"),
        ({"delays": [[0, -1e-7]]}, "not be negative"),
        ({"weights": [[0, 0]]}, "at least one source"),
    ],
)
def test_wrong_laws_are_refused(laws, message):
    with pytest.raises(ValueError, match=message):
        replace(random_problem((9, 9))[1], **laws)
