"""What a backend is given, and what it must do with it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from numpy.typing import DTypeLike

from voidwave.solver.arrays import Array
from voidwave.solver.equation import Equation
from voidwave.solver.layout import Layout


class BackendUnavailableError(RuntimeError):
    """The backend cannot run on this machine; the message says why and what to do."""


@dataclass(frozen=True)
class Shortcuts:
    """Where the cpu backend may save work. kernels/cpu/lines.h describes each table."""

    spans: np.ndarray
    """``(a, b, 2)``: the range of x that a sweep must update on each line."""
    kinds: np.ndarray
    """For each group of cells, whether it is plain solid."""
    wanted: np.ndarray
    """For each group, whether its sum is wanted. It is empty if all are."""
    shares: np.ndarray
    """The weights of the faces in scraps of rough, such as where a line meets a curved wall."""
    courses: np.ndarray
    """For each line, where its plain solid and its shares are."""


@dataclass
class State:
    """The arrays of a wave, flat and padded as `layout` says."""

    layout: Layout
    equation: Equation
    resistance: Array
    """1/s. As uint16, the upper half of each float32."""
    current: Array
    previous: Array
    sum: Array
    """The weighted sum of K(u, u) over the steps; empty when no gradient is wanted."""
    wanted: Array
    """For each GROUP of cells, 1 if the sum is wanted there. A backend may leave it wrong in the
    others. If this is empty, it is wanted everywhere."""
    shortcuts: Shortcuts | None = None


@dataclass(frozen=True)
class Coupling:
    """A sparse matrix in compressed rows between transducers and ascending, distinct cells."""

    cells: Array
    starts: Array
    columns: Array
    values: Array


@dataclass(frozen=True)
class Target:
    """Ascending cells that sum their squared field, and are pushed in proportion to the field."""

    cells: Array
    feedback: Array
    energy: Array


@dataclass(frozen=True)
class Task:
    """Some time steps. Each records the current level, then overwrites the previous one."""

    weights: Array
    """``(steps,)``: of K(u, u) in the state's sum."""
    reach: Array
    """``(steps, 6)``: the ranges of a, b and x outside which a backend may do nothing."""
    summed: Array
    """The same for K(u, u), where that is summed before each step."""
    drive: Coupling
    """A row for each cell, a column for each signal."""
    signals: Array
    """``(steps, signals)``"""
    reading: Coupling
    """A row for each sensor, a column for each cell."""
    traces: Array
    """``(steps, sensors)``, to be filled."""
    target: Target
    backwards: bool = False


class Backend(ABC):
    """Allocates fields and sweeps them. Everything else is written once, against `xp`."""

    name: str
    xp: ModuleType = np

    def zeros(self, layout: Layout, dtype: DTypeLike, components: int = 1) -> Array:
        """Return a padded field."""
        return self.xp.zeros(components * layout.size, dtype=dtype)

    def shortcuts(self, state: State, *, has_walls: bool) -> Shortcuts | None:
        """Return what this backend's sweep wants to know about a medium in advance."""
        return None

    def free_bytes(self) -> int | None:
        """Return the device's free memory, or None where the arrays live on the host."""
        return None

    def may_hold(self, size: int) -> bool:
        """Whether so many more bytes may fit. Unlike `free_bytes`, this is quick."""
        return True

    def describe(self) -> str:
        return self.name

    @abstractmethod
    def sweep(self, state: State, task: Task) -> None:
        """Take the task's steps. After an odd number, the two levels have changed places."""


def compacted(resistance: Array) -> Array:
    """Round float32 values to their upper 16 bits, which keeps 3 digits."""
    return ((resistance.view(np.uint32) + np.uint32(0x8000)) >> np.uint32(16)).astype(np.uint16)


def expanded(resistance: Array) -> Array:
    """Return a resistance as floats, whether or not it was compacted."""
    if resistance.dtype != np.uint16:
        return resistance
    return (resistance.astype(np.uint32) << np.uint32(16)).view(np.float32)
