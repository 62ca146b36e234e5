"""The cpu backend: the C++ sweep of kernels/cpu."""

import itertools

import numpy as np
from numpy.typing import DTypeLike

from voidwave.solver.arrays import Array
from voidwave.solver.backends import _sweep  # type: ignore[attr-defined]
from voidwave.solver.backends.base import Backend, State, Task
from voidwave.solver.layout import Layout

PAGE = 4096


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int | None = None, instruction_set: str | None = None) -> None:
        self.threads: int = (threads or _sweep.default_threads()) if _sweep.openmp else 1
        self.instruction_set: str = instruction_set or _sweep.instruction_sets()[0]
        # Fields that start at the same place in a page would evict each other from the cache.
        self._stagger = itertools.cycle(range(0, PAGE, 17 * 64))

    def describe(self) -> str:
        threads = f"{self.threads} thread{'s' * (self.threads > 1)}"
        built = "" if _sweep.openmp else ", built without OpenMP"
        return f"cpu ({self.instruction_set}, {threads}{built})"

    def zeros(self, layout: Layout, dtype: DTypeLike) -> Array:
        item = np.dtype(dtype).itemsize
        memory = np.zeros(layout.size * item + PAGE, dtype=np.uint8)
        start = (next(self._stagger) - memory.ctypes.data) % PAGE
        field = memory[start : start + layout.size * item].view(dtype)
        line_bytes = layout.line_length * max(item, 4)
        _sweep.first_touch(field, layout, layout.full_spans(), line_bytes, self.threads)
        return field

    def sweep(self, state: State, task: Task) -> None:
        run = _sweep.sweep_single if state.current.dtype == np.float32 else _sweep.sweep_double
        run(state, task, self.instruction_set, self.threads)
