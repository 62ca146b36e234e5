"""A few seconds' measurements of this machine, and a check of a backend against the reference."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from voidwave.solver.arrays import to_host
from voidwave.solver.backends.base import Backend
from voidwave.solver.grid import Grid
from voidwave.solver.materials import DensityScaling, Elastic, Material
from voidwave.solver.problem import Problem
from voidwave.solver.solver import Solver
from voidwave.solver.survey import Survey, sine_burst
from voidwave.solver.wave import Summing, Wave

MATERIALS: dict[str, Material] = {
    "scalar": DensityScaling(density=2700, wave_speed=6000),
    "elastic": Elastic(density=2700, wave_speed=6000, shear_speed=3100),
}
SLOWER = {"scalar": 1, "elastic": 5}
"""Roughly what a cell-step of each physics costs."""
SPACING, DT = 1e-3, 9e-8


@dataclass(frozen=True)
class Speed:
    """Cell-steps a second of one rank."""

    solid: float
    """Where gamma is 1 all round."""
    rough: float
    summing: float
    """Where it is rough, and the step also sums the gradient."""

    @classmethod
    def cautious(cls, threads: int, physics: str = "scalar") -> "Speed":
        """For asking a scheduler for time, on a machine that we have not seen."""
        rate = 0.6e9 * threads**0.8 / SLOWER[physics]
        return cls(solid=rate, rough=rate, summing=rate / 1.5)


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def measure_speed(
    backend: Backend,
    precision: str = "single",
    physics: str = "scalar",
    shape: tuple[int, ...] = (),
) -> Speed:
    """Time steps in a full box with a wave everywhere, too large for the caches."""
    usual = {"numpy": (20, 32, 32), "cpu": (96, 256, 256), "cuda": (256, 384, 384)}[backend.name]
    shape = shape or (usual[0] // SLOWER[physics], *usual[1:])
    grid, steps = Grid(shape, SPACING), 32
    corners = np.array([np.zeros(len(shape)), grid.extent])  # the wave's box then spans the grid
    survey = _survey(corners, corners, np.ones(steps))
    problem = Problem(grid, survey, MATERIALS[physics], backend, precision)
    signals = backend.xp.asarray(np.ones((steps, 2), problem.dtype))

    def rate(gamma: float, weight: float) -> float:
        wave = Wave(problem, np.broadcast_to(np.float32(gamma), shape), summing=weight > 0)

        def run() -> None:
            wave.run(wave.by_sources, signals, np.arange(2), summing=Summing(weight))

        return math.prod(shape) * steps / best_seconds(run, 2)

    return Speed(solid=rate(1, 0), rough=rate(0.9, 0), summing=rate(0.9, 1))


def _survey(sources: np.ndarray, sensors: np.ndarray, wavelet: np.ndarray) -> Survey:
    """Elastic transducers act along a diagonal, and so on every component."""
    pushes, hears = (np.ones(each.shape) for each in (sources, sensors))
    return Survey(sources, sensors, wavelet, DT, source_directions=pushes, sensor_directions=hears)


def memory_bandwidth(backend: Backend) -> float:
    """Return the bytes a second of `a += b` on large arrays, read and written."""
    xp, count, threads = backend.xp, 40_000_000, getattr(backend, "threads", 1)
    one, other = (xp.zeros(count, dtype=np.float32) + 1 for _ in range(2))

    def add(index: int) -> None:
        part = slice(count * index // threads, count * (index + 1) // threads)
        view = one[part]
        view += other[part]
        to_host(view[:1])  # waits for a GPU

    with ThreadPoolExecutor(threads) as pool:
        return 12 * count / best_seconds(lambda: list(pool.map(add, range(threads))), 5)


def errors_against_reference(
    backend: str, dimensions: int, precision: str, physics: str
) -> tuple[float, float]:
    """Return the relative errors of traces and gradient, on a small problem with a void."""
    rng = np.random.default_rng(0)
    grid = Grid((11, 13, 37)[-dimensions:], SPACING)
    sources, sensors = (rng.uniform(0, grid.extent, (count, dimensions)) for count in (2, 5))
    survey = _survey(sources, sensors, sine_burst(5e5, 2, DT, 101))
    gamma = rng.uniform(0.3, 1, grid.shape)
    gamma[..., -1] = 1e-2
    results = []
    for name in ("numpy", backend):
        solver = Solver(grid, survey, MATERIALS[physics], name, precision)
        traces = solver.simulate(gamma)
        results.append((traces, solver.gradient(gamma, np.zeros_like(traces), "exact")[1]))
    traces_error, gradient_error = (
        float(
            np.linalg.norm(own.astype(float) - reference) / np.linalg.norm(reference.astype(float))
        )
        for reference, own in zip(*results, strict=True)
    )
    return traces_error, gradient_error
