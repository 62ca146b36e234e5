"""Time and peak memory against the size of the problem and the number of steps."""

import logging
import math
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.config.design import Studies
from voidwave.paper.studies.cases import MATERIAL
from voidwave.solver.backends.base import Backend
from voidwave.solver.gradient import METHODS
from voidwave.solver.grid import Grid
from voidwave.solver.solver import Solver
from voidwave.solver.survey import Survey, sine_burst
from voidwave.store.atomic import write_table

log = logging.getLogger(__name__)

COLUMNS = ("backend", "method", "dimensions", "cells", "steps", "seconds_per_step", "peak_bytes")
SLOW_CELLS = 300_000
"""The most for the numpy backend and the stored method, which are references."""


def scaling_study(
    settings: Studies, root: Path, provenance: dict[str, Any], backend: Backend
) -> None:
    sizes = np.geomspace(1000, settings.largest, max(2, round(math.log10(settings.largest / 100))))
    rows = []
    for name in dict.fromkeys(["numpy", "cpu", backend.name]):
        log.info("the %s backend", name)
        for method in ("forward", *METHODS):
            slow = name == "numpy" or method == "stored"
            for dimensions in (1, 2, 3):
                for cells in sizes[sizes <= SLOW_CELLS] if slow else sizes:
                    work = min(50 * settings.largest, 2e8) / (100 if slow else 1)
                    steps = int(np.clip(work / cells, 20, 200 if slow else 2000))
                    rows.append(_measured(name, method, dimensions, cells, steps))
    cells = min(settings.largest, 40_000)
    by_steps = [
        _measured(backend.name, method, 2, cells, steps)
        for method in METHODS
        for steps in (100, 200, 400, 800, 1600)
    ]
    write_table(root / "memory.csv", COLUMNS, by_steps)
    write_table(root / "scaling.csv", COLUMNS, rows)


def _measured(
    backend: str, method: str, dimensions: int, cells: float, steps: int
) -> dict[str, Any]:
    grid = Grid((round(cells ** (1 / dimensions)),) * dimensions, 1e-3)
    middle = np.array([grid.extent]) / 2
    survey = Survey(middle, middle, sine_burst(4e5, 2, 9e-8, steps), 9e-8)
    solver = Solver(grid, survey, MATERIAL, backend, shortcuts=False)
    gamma, observed = np.ones(grid.shape, np.float32), np.zeros((1, 1, steps), np.float32)

    def work() -> object:
        return (
            solver.simulate(gamma)
            if method == "forward"
            else solver.gradient(gamma, observed, method)
        )

    peak = _peak_bytes(work, solver._problem.backend)  # which also warms up
    started = time.perf_counter()
    work()
    seconds = (time.perf_counter() - started) / steps
    values = (backend, method, dimensions, gamma.size, steps, seconds, peak)
    return dict(zip(COLUMNS, values, strict=True))


def _peak_bytes(work: Callable[[], object], backend: Backend) -> int:
    if backend.name == "cuda":
        pool = backend.xp.get_default_memory_pool()
        pool.free_all_blocks()
        work()
        return int(pool.total_bytes())
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
