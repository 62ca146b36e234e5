"""The elastic scheme against the theory of elastic waves, and against the reference backend."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from test_physics import pulse
from waves import ALUMINIUM, DT, SPACING, block_with_void, random_problem, relative

import voidwave as vw
from voidwave.solver.backends import _sweep, open_backend
from voidwave.solver.normals import inward_normals, with_directions
from voidwave.solver.problem import Problem
from voidwave.solver.shots import record, source_signals
from voidwave.solver.wave import Watch, Wave

RHO, PRESSURE, SHEAR = ALUMINIUM.density, ALUMINIUM.wave_speed, ALUMINIUM.shear_speed
TOLERANCE = {"single": 1e-4, "double": 1e-11}


def traces_in_solid(extent, spacing, duration, width, source, sensors, direction, size=None):
    dt, shape = 0.5 * spacing / PRESSURE, [round(length / spacing) for length in extent]
    times = np.arange(round(duration / dt)) * dt
    options = {"source_directions": [direction[0]], "sensor_directions": direction[1:]}
    survey = vw.Survey([source], sensors, pulse(times, width), dt, source_sizes=size, **options)
    solver = vw.Solver(vw.Grid(shape, spacing), survey, ALUMINIUM, "cpu")
    return times, solver.simulate(np.ones(shape, "f4"))[0].astype(float)


def phase_speed(times, traces, distances, speed, width):
    """At the pulse's centre frequency, between two sensors, of the arrival at about `speed`."""
    late = times - 5 * width - np.array(distances)[:, None] / speed
    velocities = np.gradient(traces, axis=1) * np.exp(-((late / width / 3) ** 6))
    near, far = (velocities * np.exp(-1.5j * late / width)).sum(axis=1)
    gap = distances[1] - distances[0]
    return gap / (gap / speed + np.angle(near / far) * width / 1.5)


@pytest.mark.parametrize(("speed", "direction"), [(PRESSURE, (1, 0)), (SHEAR, (0, 1))])
def test_plane_waves_have_their_speeds_at_second_order(speed, direction):
    width, errors = 3e-3 / speed, []
    for spacing in (1e-3, 0.5e-3):
        sensors, size = [(10e-3, 0.15), (30e-3, 0.15)], [(0, 0.3)]
        arguments = (18 * width, width, (0, 0.15), sensors, [direction] * 3, size)
        times, traces = traces_in_solid((0.08, 0.3), spacing, *arguments)
        errors.append(1 - phase_speed(times, traces, (10e-3, 30e-3), speed, width) / speed)
    assert 0 < errors[1] < 3e-3
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


def test_the_surface_wave_has_rayleighs_speed_at_second_order():
    def rayleigh(c):
        roots = np.sqrt(1 - (c / PRESSURE) ** 2) * np.sqrt(1 - (c / SHEAR) ** 2)
        return (2 - (c / SHEAR) ** 2) ** 2 - 4 * roots

    speed, width, errors = brentq(rayleigh, 0.8 * SHEAR, 0.99 * SHEAR), 1e-6, []
    for spacing in (1e-3, 0.5e-3, 0.25e-3):
        arguments = (44e-6, width, (0, 0.09), [(0, 0.14), (0, 0.19)], [(1, 0)] * 3)
        times, traces = traces_in_solid((0.13, 0.28), spacing, *arguments)
        errors.append(1 - phase_speed(times, traces, (0.05, 0.1), speed, width) / speed)
    assert abs(errors[-1]) < 1.5e-3
    assert np.log2(np.divide(*np.diff(errors))) == pytest.approx(2, abs=0.25)


def test_a_point_force_in_full_space_gives_stokes_solution():
    width, offset, force = 1.5e-6, np.array([4e-3, 8e-3, 8e-3]), np.array([0.6, 0, 0.8])
    distance, errors = np.linalg.norm(offset), []
    along = offset / distance * (offset @ force) / distance
    for spacing in (2e-3, 1e-3):
        source = np.full(3, 44e-3) - offset / 2
        arguments = (15e-6, width, source, [source + offset] * 3, [force, *np.eye(3)])
        times, traces = traces_in_solid([88e-3] * 3, spacing, *arguments)
        lags = np.linspace(distance / PRESSURE, distance / SHEAR, 400)
        near = np.trapezoid(lags * pulse(times[:, None] - lags, width), lags)
        exact = np.outer(3 * along - force, near) / distance**3
        exact += np.outer(along, pulse(times - lags[0], width)) / PRESSURE**2 / distance
        exact += np.outer(force - along, pulse(times - lags[-1], width)) / SHEAR**2 / distance
        errors.append(relative(traces, exact / (4 * np.pi * RHO)))
    assert errors[1] < 0.03
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.3)


def porous_wave(shape, precision, steps, poisson=0.3):
    gamma = np.where(np.random.default_rng(0).random(shape) < 0.3, 1e-5, 1.0)
    gamma[(slice(2),) * len(shape)] = 1
    grid, corner = vw.Grid(shape, SPACING), [np.full(len(shape), 0.7e-3)]
    dt = 0.999 * SPACING / PRESSURE / np.sqrt(len(shape))
    survey = with_directions(
        vw.Survey(corner, corner, vw.sine_burst(4e5, 2, dt, steps), dt), grid, None
    )
    material = replace(ALUMINIUM, shear_speed=PRESSURE * np.sqrt((0.5 - poisson) / (1 - poisson)))
    return Wave(Problem(grid, survey, material, open_backend("cpu"), precision), gamma), gamma


def energy(wave, gamma):
    """The quantity that leapfrog conserves, summed from its definition."""
    layout, axes, equation = wave.problem.layout, range(gamma.ndim), wave.problem.equation
    now, before = (
        [
            np.pad(layout.interior(each), (1, 0)).astype(float)
            for each in level.reshape(len(axes), -1)
        ]
        for level in (wave.state.current, wave.state.previous)
    )
    gamma = np.pad(gamma, 1, constant_values=1e-30)
    total = sum((gamma + np.roll(gamma, 1, a)) / 2 * (now[a] - before[a]) ** 2 for a in axes)
    one, other = ([np.roll(u[a], -1, a) - u[a] for a in axes] for u in (now, before))
    total += gamma * equation.lame * sum(one) * sum(other)
    for a in axes:
        total += gamma * 2 * equation.shear * one[a] * other[a]
        for b in range(a):
            around = [np.roll(gamma, shift, (a, b)) for shift in np.ndindex(2, 2)]
            shears = [
                u[a] - np.roll(u[a], 1, b) + u[b] - np.roll(u[b], 1, a) for u in (now, before)
            ]
            total += equation.shear * shears[0] * shears[1] * 4 / sum(1 / each for each in around)
    return total.sum()


@pytest.mark.parametrize("shape", [(20, 23), (9, 11, 13)])
@pytest.mark.parametrize(
    ("precision", "drift", "poisson"),
    [("double", 1e-9, 0), ("double", 1e-9, 0.3), ("double", 1e-9, 0.45), ("single", 1e-2, 0.45)],
)
def test_energy_is_conserved_at_the_limit_and_full_contrast(shape, precision, drift, poisson):
    (wave, gamma), energies = porous_wave(shape, precision, 4000, poisson), []
    watch = Watch(lambda _: energies.append(energy(wave, gamma)), 250)
    wave.run(wave.by_sources, source_signals(wave, np.ones(1)), np.zeros(1, int), watch=watch)
    assert energies[0] > 0
    assert np.ptp(energies) < drift * energies[0]


@pytest.mark.parametrize(("precision", "left"), [("double", 1e-10), ("single", 5e-3)])
def test_running_backwards_returns_to_rest(precision, left):
    wave, _ = porous_wave((12, 13, 14), precision, 500)
    record(wave, np.ones(1))
    peak = np.abs(wave.state.current).max()
    wave.turn()
    signals = source_signals(wave, np.ones(1))[::-1].copy()
    wave.run(wave.by_sources, signals, np.zeros(1, int), backwards=True, to_sensors=True)
    assert np.abs(wave.state.current).max() < left * peak


@pytest.mark.parametrize("shape", [(15, 18), (9, 10, 11)])
def test_source_and_sensor_can_change_places(shape):
    grid, survey, gamma, _ = random_problem(shape, steps=200, sources=3)
    directions, sizes = np.random.default_rng(0).normal(size=(2, 3, len(shape)))
    options = {"directions": directions, "sizes": 2e-3 * abs(sizes)}
    options = {f"{kind}_{key}": options[key] for kind in ("source", "sensor") for key in options}
    both = vw.Survey(survey.sources, survey.sources, survey.wavelet, survey.dt, **options)
    traces = vw.Solver(grid, both, ALUMINIUM, "cpu", "double").simulate(gamma)
    assert relative(traces, traces.transpose(1, 0, 2)) < 1e-12


@pytest.mark.parametrize("method", ["exact", "stored"])
@pytest.mark.parametrize("shape", [(14, 19), (6, 7, 8)])
def test_the_gradient_agrees_with_finite_differences(shape, method):
    grid, survey, gamma, other = random_problem(shape)
    gamma[1, 2:4] = 1e-2
    solver = vw.Solver(grid, survey, ALUMINIUM, "cpu", "double")
    observed, step = solver.simulate(other), 1e-5 * gamma * (other - 0.6)
    higher, lower = (
        np.square(solver.simulate(gamma + s) - observed).sum() / 2 for s in (step, -step)
    )
    slope = (solver.gradient(gamma, observed, method)[1] * step).sum()
    assert slope == pytest.approx((higher - lower) / 2, rel=1e-6, abs=0)


@pytest.mark.parametrize("shape", [(40, 150), (16, 14, 18)])
def test_superposition_with_all_shortcuts_is_near_the_stored_gradient(shape):
    grid, survey, truth = block_with_void(shape, steps=260)
    survey = replace(survey, sources=survey.sources[:1], sensors=survey.sensors[[0, 1, 25]])
    survey = replace(survey, wavelet=vw.sine_burst(2.5e5, 2, DT, 260))
    plain = vw.Solver(grid, survey, ALUMINIUM, "cpu", "double", shortcuts=False)
    observed, gamma = plain.simulate(truth), np.ones(shape)
    quick = vw.Solver(grid, survey, ALUMINIUM, "cpu").gradient(gamma, observed)[1]
    assert relative(quick, plain.gradient(gamma, observed, "stored")[1]) < 1e-2


@pytest.mark.parametrize("precision", TOLERANCE)
@pytest.mark.parametrize("shape", [(1, 5), (9, 300), (1, 1, 1), (3, 2, 31), (7, 8, 52)])
def test_cpu_equals_numpy_with_every_instruction_set(shape, precision):
    grid, survey, gamma, _ = random_problem(shape, steps=50, sources=1)
    gamma[..., 12:50] = 1  # wide enough for the path for plain solid
    reference = vw.Solver(grid, survey, ALUMINIUM, "numpy", precision)
    traces = reference.simulate(gamma)
    gradient = reference.gradient(gamma, traces / 2, "exact")[1]
    for instruction_set in _sweep.instruction_sets():
        solver = vw.Solver(grid, survey, ALUMINIUM, "cpu", precision)
        solver._problem.backend.instruction_set = instruction_set
        assert relative(solver.simulate(gamma), traces) < TOLERANCE[precision]
        assert (
            relative(solver.gradient(gamma, traces / 2, "exact")[1], gradient)
            < TOLERANCE[precision]
        )


@pytest.mark.parametrize("shape", [(45, 901), (40, 70, 50)])
def test_a_ragged_part_gives_the_same_bits_on_any_number_of_threads(shape):
    grid, survey, gamma, _ = random_problem(shape, steps=40, sources=1)
    rng, middle = np.random.default_rng(0), np.array(grid.extent) / 2
    survey = replace(survey, sources=[middle], sensors=middle + survey.sensors / 10)
    ends = rng.integers(0, 20, (2, *shape[:-1], 1)) * (rng.random((*shape[:-1], 1)) < 0.1)
    inside = (np.arange(shape[-1]) >= ends[0]) & (np.arange(shape[-1])[::-1] >= ends[1])
    inside[:, :3] = False
    gamma, results = np.where(inside, np.where(gamma < 0.301, 0.5, 1), 1e-5), []
    for threads in (1, 2, 7):
        solver = vw.Solver(grid, survey, ALUMINIUM, "cpu", inside=inside, threads=threads)
        traces = solver.simulate(gamma)
        results.append((traces, solver.gradient(gamma, traces / 2)[1]))
    reference = vw.Solver(grid, survey, ALUMINIUM, "numpy", inside=inside).simulate(gamma)
    assert relative(results[0][0], reference) < 1e-4
    for traces, gradient in results[1:]:
        np.testing.assert_array_equal(traces, results[0][0])
        np.testing.assert_array_equal(gradient, results[0][1])


def test_normals_point_into_a_cylinder_from_its_wall_and_from_near_its_rim():
    y, x = np.indices((40, 40)) - 19.5
    share = np.clip([19.7 - np.hypot(y, x) + 0.5] * 20, 0, 1)
    angles = np.linspace(0, 2 * np.pi, 23)
    outward = np.column_stack([0 * angles, np.sin(angles), np.cos(angles)])
    grid = vw.Grid(share.shape, 1.0)
    normals = inward_normals(grid, (10, 20, 20) + 19.5 * outward, share)
    assert (normals * -outward).sum(axis=1).min() > np.cos(np.radians(6))
    for height, inward in ((0, 1), (20, -1)):
        normals = inward_normals(grid, (height, 20, 20) + 18 * outward, share)
        assert (normals == (inward, 0, 0)).all()


def test_bad_elastic_set_ups_are_refused_with_their_cause():
    grid, survey, _, _ = random_problem((12, 15))
    refusals = {
        "Poisson": lambda: vw.Elastic(2700, 3100, 6000),
        "shear_speed must be positive": lambda: vw.Elastic(2700, 6000, 0),
        "2 or 3 axes": lambda: vw.Solver(*random_problem((9,))[:2], ALUMINIUM),
        "none of them zero": lambda: replace(survey, source_directions=np.zeros((2, 2))),
        "unstable": lambda: vw.Solver(grid, replace(survey, dt=2 * DT), ALUMINIUM),
        r"\(count, 2\)": lambda: vw.Solver(grid, replace(survey, sources=[[0, 0, 0]]), ALUMINIUM),
    }
    for message, attempt in refusals.items():
        with pytest.raises(ValueError, match=message):
            attempt()
