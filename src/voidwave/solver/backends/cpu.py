"""The cpu backend: the C++ sweep of kernels/cpu."""

import itertools
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from voidwave.solver.arrays import Array, slabs
from voidwave.solver.backends import _sweep  # type: ignore[attr-defined]
from voidwave.solver.backends.base import Backend, Shortcuts, State, Task, expanded
from voidwave.solver.equation import WALL
from voidwave.solver.layout import GROUP, Layout

PAGE = 4096
MOST_SHARES = 32 << 20
"""Bytes, whatever the size of the grid."""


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

    def zeros(self, layout: Layout, dtype: DTypeLike, components: int = 1) -> Array:
        item = np.dtype(dtype).itemsize
        length = components * layout.size * item
        memory = np.zeros(length + PAGE, dtype=np.uint8)
        start = (next(self._stagger) - memory.ctypes.data) % PAGE
        field = memory[start : start + length].view(dtype)
        line_bytes = layout.line_length * max(item, 4) * components
        for component in field.reshape(components, -1):
            _sweep.first_touch(component, layout, layout.full_spans(), line_bytes, self.threads)
        return field

    def shortcuts(self, state: State, *, has_walls: bool) -> Shortcuts:
        layout, resistance, staggered = state.layout, state.resistance, state.equation.staggered
        if has_walls and layout.dimensions == 3:
            spans = _live_spans(layout, resistance, staggered=staggered)
        else:
            spans = layout.full_spans()
        group, dtype = _sweep.group_cells(self.instruction_set), state.current.dtype
        wanted, parts = state.wanted, group // GROUP
        shortcuts = Shortcuts(
            spans,
            kinds=np.zeros(layout.size // group, np.uint8),
            wanted=wanted[::parts] | wanted[parts - 1 :: parts],
            shares=np.zeros(0, dtype),
            courses=np.zeros((*layout.line_counts, _sweep.course_fields), np.int32),
        )
        hands_on = layout.dimensions == 3 and not staggered
        lone = _sweep.sort_groups(resistance, layout, shortcuts, hands_on, self.threads)
        if hands_on:
            room = min(6 * group * lone, MOST_SHARES // dtype.itemsize)
            shortcuts = replace(shortcuts, shares=np.empty(room, dtype))
            _sweep.chart_lines(resistance, layout, state.equation, shortcuts)
        return shortcuts

    def sweep(self, state: State, task: Task) -> None:
        run = _sweep.sweep_single if state.current.dtype == np.float32 else _sweep.sweep_double
        run(state, task, self.instruction_set, self.threads)


def _live_spans(layout: Layout, resistance: Array, *, staggered: bool) -> np.ndarray:
    """Return the range of x on each line that is not wall."""
    width = layout.shape[-1]
    low, high = np.empty((2, *layout.line_counts), np.int64)
    for slab in slabs(layout.shape):
        values = expanded(layout.interior(resistance)[slab])
        live = values < WALL[values.dtype]
        some = live.any(axis=2)
        low[slab] = np.where(some, live.argmax(axis=2), width)
        high[slab] = np.where(some, width + staggered - live[:, :, ::-1].argmax(axis=2), 0)
    if staggered:  # a cell's upper faces belong to the next lines
        for later, earlier in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
            low[later] = np.minimum(low[later], low[earlier])
            high[later] = np.maximum(high[later], high[earlier])
    return np.stack([np.minimum(low, high), high], axis=2)
