"""Small wave problems that several test modules use."""

from dataclasses import replace

import numpy as np

import voidwave as vw
from voidwave.solver.arrays import to_host
from voidwave.solver.backends import open_backend
from voidwave.solver.gradient import differentiate
from voidwave.solver.problem import Problem
from voidwave.solver.shots import TraceShot
from voidwave.solver.wave import Summing, Wave
from voidwave.store.measurements import Measurements

STEEL = vw.DensityScaling(density=2700, wave_speed=6000)
ALUMINIUM = vw.Elastic(density=2700, wave_speed=6000, shear_speed=3100)
SPACING, DT = 1e-3, 9e-8
ODD_SHAPES = [(1,), (37,), (700,), (1, 5), (23, 16), (9, 300), (1, 1, 1), (3, 2, 33), (13, 17, 19)]


def relative(values, reference):
    values, reference = (to_host(each).astype(float) for each in (values, reference))
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)


def random_problem(shape, steps=90, sources=2, sensors=7, seed=0):
    """A grid, a survey with transducers anywhere (corners too), and two rough materials."""
    rng = np.random.default_rng(seed)
    grid = vw.Grid(shape, SPACING)
    at_sources = rng.uniform(0, grid.extent, (sources, len(shape)))
    at_sensors = rng.uniform(0, grid.extent, (sensors, len(shape)))
    at_sensors[:3] = np.zeros(len(shape)), grid.extent, at_sources[0]
    survey = vw.Survey(at_sources, at_sensors, vw.sine_burst(4e5, 2, DT, steps), DT)
    return grid, survey, rng.uniform(0.3, 1, shape), rng.uniform(0.3, 1, shape)


def block_with_void(shape, steps=300):
    """Sources below, sensors on both ends, and a void between them."""
    grid = vw.Grid(shape, SPACING)
    extent, rng = np.array(grid.extent), np.random.default_rng(1)
    sources = rng.uniform(0.3, 0.7, (3, len(shape))) * extent
    sensors = rng.uniform(0.1, 0.9, (40, len(shape))) * extent
    sources[:, 0], sensors[:20, 0], sensors[20:, 0] = 0, 0, extent[0]
    truth = np.ones(shape)
    truth[tuple(slice(n // 2 - 2, n // 2 + 2) for n in shape)] = 1e-5
    return grid, vw.Survey(sources, sensors, vw.sine_burst(4e5, 2, DT, steps), DT), truth


def assert_sparse_equals_whole(shape, material, backend):
    """The cells are in plain solid, at a void and at the walls, and one line is rough."""
    grid, survey, gamma = block_with_void(shape, steps=60)
    gamma[1, ...] *= np.linspace(0.5, 1, shape[-1])
    directions = [np.ones(each.shape) for each in (survey.sources, survey.sensors)]
    if isinstance(material, vw.Elastic):
        survey = replace(survey, source_directions=directions[0], sensor_directions=directions[1])
    problem = Problem(grid, survey, material, backend)
    chosen = (gamma < 0.1) | (np.random.default_rng(0).random(shape) < 0.004)
    cells = np.flatnonzero(chosen)

    def gradient(**where):
        shot = TraceShot(np.ones(3), lambda traces: (0.0, traces))
        return to_host(differentiate(problem, gamma, [shot], "superposition", **where).gradient)

    whole = gradient()
    assert np.count_nonzero(whole[chosen]) > len(cells) / 4
    np.testing.assert_array_equal(gradient(cells=cells), whole * chosen)
    wave = Wave(problem, gamma, summing=True, wanted=cells[:1])
    TraceShot(np.ones(3), lambda traces: (0.0, traces)).forward(wave, Summing(1.0))
    assert np.count_nonzero(to_host(wave.state.sum)) < np.count_nonzero(whole) / 10


def plane(material=STEEL, **changes):
    """A 2D problem in double precision, with random data."""
    rng = np.random.default_rng(0)
    grid, wavelet = vw.Grid((14, 18), 0.8e-3), vw.sine_burst(5e5, 2, 7e-8, 160)
    survey = vw.Survey(*(rng.uniform(0, grid.extent, (n, 2)) for n in (3, 6)), wavelet, 7e-8)
    survey = replace(survey, source_directions=[(1, 0)] * 3, sensor_directions=[(1, 1)] * 6)
    traces = vw.Solver(grid, survey, material).simulate(rng.uniform(0.3, 1, grid.shape))
    data = Measurements(survey, traces.astype(float), np.ones((3, 6), bool), calibrated=True)
    problem = Problem(grid, survey, material, open_backend("cpu"), "double")
    return problem, replace(data, **changes)
