"""The scheme against what the wave equation itself says."""

import numpy as np
import pytest
from waves import DT, SPACING, STEEL, random_problem, relative

import voidwave as vw
from voidwave.solver.backends import open_backend
from voidwave.solver.problem import Problem
from voidwave.solver.shots import record, source_signals
from voidwave.solver.wave import Watch, Wave

RHO, C = STEEL.density, STEEL.wave_speed


def pulse(times, width):
    """Smooth enough for the scheme to show its order."""
    late = (times - 5 * width) / width
    return -late * np.exp(-(late**2))


def test_converges_at_second_order_to_the_point_source_solution():
    width, distance, errors = 1.2e-6, np.array([0.0, 6e-3, 8e-3]), []
    for cells in (20, 40, 80):
        spacing = 80e-3 / cells
        dt = 0.5 * spacing / C
        times = np.arange(round(11e-6 / dt)) * dt
        source = np.full(3, 40e-3)
        survey = vw.Survey([source], [source + 1.6 * distance], pulse(times, width), dt)
        grid = vw.Grid((cells,) * 3, spacing)
        trace = vw.Solver(grid, survey, STEEL, "cpu", "double").simulate(np.ones(grid.shape))[0, 0]
        exact = pulse(times - 16e-3 / C, width) / (4 * np.pi * RHO * C**2 * 16e-3)
        errors.append(relative(trace, exact))
    assert errors[-1] < 0.03
    assert np.log2(errors[1] / errors[2]) == pytest.approx(2, abs=0.25)


def test_a_free_wall_reflects_like_an_image_source():
    width, errors = 1e-6, []
    for cells in (100, 200, 400):
        spacing = 0.1 / cells
        dt = 0.5 * spacing / C
        times = np.arange(round(20e-6 / dt)) * dt
        survey = vw.Survey([0.02], [0.03], pulse(times, width), dt)
        solver = vw.Solver(vw.Grid((cells,), spacing), survey, STEEL, "cpu", "double")
        arrivals = [(times - path / C) / width - 5 for path in (0.01, 0.05)]
        exact = sum(width / 2 * np.exp(-(late**2)) for late in arrivals) / (2 * RHO * C)
        errors.append(relative(solver.simulate(np.ones(cells))[0, 0], exact))
    assert np.log2(np.array(errors[:-1]) / errors[1:]) == pytest.approx([2, 2], abs=0.1)


def porous_wave(shape, precision, steps, dt=DT):
    rng = np.random.default_rng(0)
    gamma = np.where(rng.random(shape) < 0.25, 1e-5, 1.0)
    gamma[(0,) * len(shape)] = 1
    corner = [np.zeros(len(shape))]
    survey = vw.Survey(corner, corner, vw.sine_burst(4e5, 2, dt, steps), dt)
    problem = Problem(vw.Grid(shape, SPACING), survey, STEEL, open_backend("cpu"), precision)
    return Wave(problem, gamma), gamma


def energy(wave, gamma):
    """The quantity that leapfrog conserves."""
    now, before = (
        wave.problem.owned(u).astype(float) for u in (wave.state.current, wave.state.previous)
    )
    total = (gamma * (now - before) ** 2).sum()
    for axis in range(gamma.ndim):
        low, high = np.delete(gamma, -1, axis), np.delete(gamma, 0, axis)
        face = 2 * low * high / (low + high) * (C * wave.problem.survey.dt / SPACING) ** 2
        total += (face * np.diff(now, axis=axis) * np.diff(before, axis=axis)).sum()
    return total


@pytest.mark.parametrize("shape", [(50,), (20, 23), (9, 11, 13)])
@pytest.mark.parametrize(("precision", "drift"), [("double", 1e-11), ("single", 1e-3)])
def test_energy_is_conserved_at_the_stability_limit_and_full_contrast(shape, precision, drift):
    wave, gamma = porous_wave(shape, precision, 5000, dt=0.999 * SPACING / C / np.sqrt(len(shape)))
    energies = []
    watch = Watch(lambda _: energies.append(energy(wave, gamma)), 250)
    wave.run(wave.by_sources, source_signals(wave, np.ones(1)), np.zeros(1, int), watch=watch)
    assert energies[0] > 0
    assert np.ptp(energies) < drift * energies[0]


@pytest.mark.parametrize(("precision", "left"), [("double", 1e-11), ("single", 2e-3)])
def test_running_backwards_returns_to_rest(precision, left):
    wave, _ = porous_wave((12, 13, 14), precision, 500)
    record(wave, np.ones(1))
    peak = np.abs(wave.problem.owned(wave.state.current)).max()
    wave.turn()
    signals = source_signals(wave, np.ones(1))[::-1].copy()
    wave.run(wave.by_sources, signals, np.zeros(1, int), backwards=True, to_sensors=True)
    # Cells that the wave had not reached keep their rounding errors, and no more than that.
    assert np.abs(wave.problem.owned(wave.state.current)).max() < left * peak


@pytest.mark.parametrize("shape", [(40,), (15, 18), (9, 10, 11)])
def test_source_and_sensor_can_change_places(shape):
    grid, survey, gamma, _ = random_problem(shape, steps=200, sources=3)
    both = vw.Survey(survey.sources, survey.sources, survey.wavelet, survey.dt)
    traces = vw.Solver(grid, both, STEEL, "cpu", "double").simulate(gamma)
    assert relative(traces, traces.transpose(1, 0, 2)) < 1e-12


def test_a_transducer_beside_a_void_gives_it_no_weight():
    gamma = np.r_[np.ones(30), np.full(10, 1e-5)]
    survey = vw.Survey([30e-3], [5e-3], vw.sine_burst(4e5, 2, DT, 300), DT)
    beside = vw.Solver(vw.Grid((40,), SPACING), survey, STEEL).simulate(gamma)
    at_wall = vw.Solver(vw.Grid((30,), SPACING), survey, STEEL).simulate(gamma[:30])
    assert relative(beside, at_wall) < 1e-3
