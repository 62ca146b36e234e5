"""The compiled sweep against the reference, and how it behaves in a process."""

import mmap
import signal
import threading
from dataclasses import replace

import numpy as np
import pytest
from waves import (
    ALUMINIUM,
    DT,
    ODD_SHAPES,
    SPACING,
    STEEL,
    assert_sparse_equals_whole,
    random_problem,
    relative,
)

import voidwave as vw
from voidwave.solver.backends import _sweep, open_backend
from voidwave.solver.backends.base import Coupling, Shortcuts, State, Target, Task
from voidwave.solver.backends.cpu import CpuBackend
from voidwave.solver.layout import Layout
from voidwave.solver.problem import Problem
from voidwave.solver.scalar import ScalarEquation
from voidwave.solver.shots import record
from voidwave.solver.wave import Wave

TOLERANCE = {"single": 1e-4, "double": 1e-11}


@pytest.mark.parametrize("precision", TOLERANCE)
@pytest.mark.parametrize("shape", [*ODD_SHAPES, (5, 6, 40)])
def test_cpu_equals_numpy_with_every_instruction_set(shape, precision):
    grid, survey, gamma, _ = random_problem(shape)
    gamma[..., 14:34] = 1  # wide enough for the path for plain solid
    reference = vw.Solver(grid, survey, STEEL, "numpy", precision)
    traces = reference.simulate(gamma)
    misfit, gradient = reference.gradient(gamma, traces / 2, "exact")
    for instruction_set in _sweep.instruction_sets():
        solver = vw.Solver(grid, survey, STEEL, "cpu", precision)
        solver._problem.backend.instruction_set = instruction_set
        assert relative(solver.simulate(gamma), traces) < TOLERANCE[precision]
        own_misfit, own = solver.gradient(gamma, traces / 2, "exact")
        assert own_misfit == pytest.approx(misfit, rel=TOLERANCE[precision], abs=0)
        assert relative(own, gradient) < TOLERANCE[precision]
        assert own.dtype == traces.dtype == {"single": "f4", "double": "f8"}[precision]


@pytest.mark.parametrize("shape", [(70_001,), (45, 1801), (70, 75, 21), (5, 140, 130)])
def test_any_number_of_threads_gives_the_same_bits(shape):
    grid, survey, gamma, _ = random_problem(shape, steps=71, sources=1, sensors=50)
    results = []
    for threads in (1, 2, 3, 7, 16):
        solver = vw.Solver(grid, survey, STEEL, "cpu", threads=threads)
        traces = solver.simulate(gamma)
        results.append((traces, solver.gradient(gamma, traces / 2)[1]))
    assert relative(results[0][0], vw.Solver(grid, survey, STEEL, "numpy").simulate(gamma)) < 1e-4
    for traces, gradient in results[1:]:
        np.testing.assert_array_equal(traces, results[0][0])
        np.testing.assert_array_equal(gradient, results[0][1])


@pytest.mark.parametrize("precision", TOLERANCE)
def test_plain_solid_rough_patches_and_ragged_walls_meet_without_a_seam(precision):
    shape = (18, 40, 53)
    grid, survey, rough, _ = random_problem(shape, steps=60, sources=1)
    middle, (z, y, x) = np.array(grid.extent) / 2, np.indices(shape)
    survey = replace(survey, sources=[middle], sensors=middle + survey.sensors / 5)
    inside = (np.hypot(1.7 * (y - 20), 1.2 * (x - 26)) < 33) & (x >= 19 * (z > 13))
    patches = (z // 5 + y // 7 + x // 19) % 4 == 0
    gamma = np.where(inside, np.where(patches, rough, 1), 1e-5)

    def results(backend, threads=None, instruction_set=None):
        solver = vw.Solver(grid, survey, STEEL, backend, precision, inside=inside, threads=threads)
        solver._problem.backend.instruction_set = instruction_set
        traces = solver.simulate(gamma)
        return traces, solver.gradient(gamma, traces / 2, "exact")[1]

    expected = results("numpy")
    for each in _sweep.instruction_sets():
        for reference, one, three in zip(
            expected, results("cpu", 1, each), results("cpu", 3, each), strict=True
        ):
            assert relative(one, reference) < TOLERANCE[precision]
            np.testing.assert_array_equal(one, three)


def nearly_solid(shape):
    """A cone with balls of void, and a line of more voids than a course has room for."""
    grid, survey, _, _ = random_problem(shape, steps=70, sources=1)
    middle, (z, y, x) = np.array(grid.extent) / 2, np.indices(shape)
    survey = replace(survey, sources=[middle], sensors=middle + (survey.sensors - middle) / 4)
    radius = np.hypot((y - shape[1] / 2) / shape[1], (x - shape[2] / 2) / shape[2])
    gamma = np.clip(30 * (0.52 - 0.01 * (z // 5) - radius), 0, 1)
    inside = gamma > 0
    for centre in np.random.default_rng(1).uniform(0, shape, (12, 3)):
        distance = np.linalg.norm(np.stack([z, y, x], axis=-1) - centre, axis=-1)
        gamma *= np.clip(distance / 2, 0.01, 1)
    gamma[2, shape[1] // 2, 12::32] *= 0.5
    return grid, survey, np.maximum(gamma, 1e-5), inside


@pytest.mark.parametrize("precision", TOLERANCE)
def test_nearly_solid_lines_give_the_same_bits_whether_their_shares_are_kept_or_not(
    precision, monkeypatch
):
    grid, survey, gamma, inside = nearly_solid((12, 21, 250))

    def results(backend, instruction_set=None, threads=1):
        solver = vw.Solver(grid, survey, STEEL, backend, precision, inside=inside, threads=threads)
        solver._problem.backend.instruction_set = instruction_set
        traces = solver.simulate(gamma)
        assert not solver.gradient(gamma, traces)[0]  # steps that sum give the same field
        return traces, solver.gradient(gamma, traces / 2, "exact")[1]

    expected = results("numpy")
    for each in _sweep.instruction_sets():
        kept = results("cpu", each)
        with monkeypatch.context() as patch:
            patch.setattr("voidwave.solver.backends.cpu.MOST_SHARES", 20_000)
            problem = Problem(grid, survey, STEEL, CpuBackend(1, each), precision, inside)
            firsts = Wave(problem, gamma).state.shortcuts.courses[..., -1]
            assert {-3, -1, 0} < set(firsts.ravel())  # not nearly solid, formed, and kept
            formed = results("cpu", each, threads=3)
        for reference, one, other in zip(expected, kept, formed, strict=True):
            assert relative(one, reference) < TOLERANCE[precision]
            np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("material", [STEEL, ALUMINIUM])
@pytest.mark.parametrize("shape", [(12, 21, 130), (30, 300)])
def test_a_gradient_at_some_cells_has_the_bits_of_the_whole_one(shape, material):
    for each in _sweep.instruction_sets():
        assert_sparse_equals_whole(shape, material, CpuBackend(2, each))


def test_nothing_grows_in_the_wall_beside_plain_solid():
    grid, survey, _, _ = random_problem((6, 7, 18), steps=40_000, sources=1)
    wave = Wave(Problem(grid, survey, STEEL, open_backend("cpu", 1)), np.ones(grid.shape))
    traces = record(wave, np.ones(1))
    reference = vw.Solver(grid, survey, STEEL, "cpu", "double").simulate(np.full(grid.shape, 0.5))
    assert np.abs(wave.state.current).max() < 1e6 * np.abs(traces).max()
    early = slice(0, 3000)
    assert relative(2 * wave.problem.field_unit * traces[early].T, reference[0, :, early]) < 1e-2


@pytest.mark.skipif(not _sweep.openmp, reason="built without OpenMP")
def test_the_papers_grid_has_work_for_64_cores_and_still_blocks_in_time():
    depth, tiles = _sweep.tiles(122, 501, 501 * 4, 64)
    assert tiles >= 64
    assert depth >= 4


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_a_medium_kept_in_two_bytes_keeps_three_digits(backend):
    grid, survey, gamma, _ = random_problem((9, 10, 35))
    problem = Problem(grid, survey, STEEL, open_backend(backend))
    full, compact = (record(Wave(problem, gamma, compact=on), np.ones(2)) for on in (False, True))
    assert 0 < relative(compact, full) < 3e-3


def test_indices_past_two_to_the_31():
    """A wave in the far corner of 2.2e9 lazily mapped cells equals one in a small grid."""

    def corner_trace(shape):
        layout, steps = Layout(shape), 9
        arrays = [
            np.frombuffer(mmap.mmap(-1, 4 * layout.size, mmap.MAP_PRIVATE), "f4") for _ in "ruvk"
        ]
        corner = np.array(shape) - 1
        layout.interior(arrays[0])[-14:, -14:, -48:] = 1
        for stride in layout.strides:
            layout.interior(arrays[0], stride)[-14:, -14:, -48:] += 0.5
        equation = ScalarEquation.scaled(STEEL, vw.Grid(shape, SPACING), DT)
        one_rough_group = 1 << 2 | 1
        kinds = np.full(layout.size // 8, one_rough_group, np.uint8)
        no_course = np.full((*layout.line_counts, _sweep.course_fields), -3, np.int32)
        shortcuts = Shortcuts(layout.full_spans(), kinds, kinds[:0], np.zeros(0, "f4"), no_course)
        state = State(layout, equation, *arrays, kinds[:0], shortcuts)
        boxes = layout.line_boxes(np.tile(corner - 11, (steps, 1)), np.tile(shape, (steps, 1)))
        one = (np.array([0, 1]), np.array([0]), np.ones(1, "f4"))
        task = Task(
            weights=np.ones(steps, "f4"),
            reach=boxes,
            summed=boxes,
            drive=Coupling(layout.offsets(corner[None]), *one),
            signals=np.ones((steps, 1), "f4"),
            reading=Coupling(layout.offsets(corner[None] - 1), *one),
            traces=np.zeros((steps, 1), "f4"),
            target=Target(np.zeros(0, int), np.zeros(0, "f4"), np.zeros(0)),
        )
        CpuBackend().sweep(state, task)
        return task.drive.cells[0], task.traces, state.sum[task.reading.cells]

    offset, traces, total = corner_trace((1300, 1300, 1296))
    _, small_traces, small_total = corner_trace((20, 20, 64))
    assert offset > 2**31
    assert small_traces.any()
    np.testing.assert_array_equal(traces, small_traces)
    np.testing.assert_array_equal(total, small_total)


def test_ctrl_c_from_another_thread_ends_a_long_sweep():
    """The timer can only fire if the sweep has let go of the GIL."""
    grid, survey, gamma, _ = random_problem((100, 100, 100), steps=400_000, sources=1, sensors=3)
    solver = vw.Solver(grid, survey, STEEL, "cpu", shortcuts=False)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt) as raised:
        solver.simulate(gamma)
    signal.signal(signal.SIGINT, previous)
    traces = raised.traceback[-1].locals["task"].traces
    assert traces.any()
    assert not traces[-1].any()  # the sweep had not come so far


def test_denormals_are_not_flushed_after_a_sweep():
    grid, survey, gamma, _ = random_problem((20, 20))
    vw.Solver(grid, survey, STEEL, "cpu").simulate(gamma)
    assert (np.float32(1e-38) * np.float32(0.01)).view(np.uint32) > 0


def test_bad_set_ups_are_refused_with_their_cause():
    grid, survey, gamma, _ = random_problem((12, 15))
    solver = vw.Solver(grid, survey, STEEL)
    refusals = {
        r"unstable.*1\.17\de-07": lambda: vw.Solver(grid, replace(survey, dt=2 * DT), STEEL),
        "outside the grid": lambda: vw.Solver(grid, replace(survey, sources=[[3, 4]]), STEEL),
        r"\(count, 2\)": lambda: vw.Solver(grid, replace(survey, sources=[[0, 0, 0]]), STEEL),
        "touches only void": lambda: solver.simulate(np.full((12, 15), 1e-5)),
        "not 0": lambda: solver.simulate(0 * gamma),
        "holds nan": lambda: solver.simulate(np.nan * gamma),
        "gamma has shape": lambda: solver.simulate(gamma.T),
        "observed has shape": lambda: solver.gradient(gamma, np.zeros((2, 7))),
        "method must be": lambda: solver.gradient(gamma, np.zeros((2, 7, 90)), "fast"),
        "backend must be": lambda: vw.Solver(grid, survey, STEEL, "gpu"),
        "positive integers": lambda: vw.Grid((2.5, 3), 1.0),
    }
    for message, attempt in refusals.items():
        with pytest.raises(ValueError, match=message):
            attempt()
    with pytest.raises(FloatingPointError, match="NaN"):
        solver.gradient(gamma, np.full((2, 7, 90), np.nan))
