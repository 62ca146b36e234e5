"""A wave in one medium, which can be run forwards and backwards in time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from voidwave.solver.arrays import Array, moved, slabs
from voidwave.solver.backends.base import Coupling, State, Target, Task
from voidwave.solver.layout import Layout
from voidwave.solver.medium import (
    active_spans,
    load_resistance,
    offsets_of,
    on_solid,
    resistance_at,
)
from voidwave.solver.problem import Problem
from voidwave.solver.sampling import Sampling
from voidwave.solver.transducers import Footprints


@dataclass(frozen=True)
class Watch:
    """Calls `look` with the number of steps taken, after `every` steps and at the end."""

    look: Callable[[int], None]
    every: int = 1


@dataclass(frozen=True)
class Summing:
    """Adds `weight` times K(u, u) to the wave's sum."""

    weight: float = 0.0
    sampling: Sampling = field(default_factory=Sampling)


class Wave:
    """Two time levels, the medium and, for a gradient, the sum: four arrays at most.

    With `compact`, the medium takes two bytes a cell and keeps three digits.
    """

    def __init__(
        self, problem: Problem, gamma: Array, *, summing: bool = False, compact: bool = False
    ) -> None:
        self.problem = problem
        backend, layout, dtype = problem.backend, problem.layout, problem.dtype
        self.xp = backend.xp
        compact = (
            compact and problem.precision == "single" and not (summing or problem.equation.affine)
        )
        require_memory(problem, field_bytes(layout, dtype, summing=summing, compact=compact))
        resistance = load_resistance(problem, gamma, compact=compact)
        sources = on_solid(problem, resistance, problem.sources)
        sensors = on_solid(problem, resistance, problem.sensors)
        self.state = State(
            layout=layout,
            equation=problem.equation,
            resistance=resistance,
            spans=active_spans(problem, resistance),
            current=backend.zeros(layout, dtype),
            previous=backend.zeros(layout, dtype),
            sum=backend.zeros(layout, dtype) if summing else self.xp.zeros(0, dtype=dtype),
        )
        self.by_sources = self._drive(sources)
        self.by_both = self._drive(sources, sensors)
        self._reading = self._coupling(*self._matrix(problem.slab.owned, sensors))
        self._no_reading = self._coupling(np.zeros(0, np.int64), csr_array((0, 0)))
        self._no_target = self.target(np.zeros((0, layout.dimensions), np.int64))

    def owned(self, flat: Array) -> Array:
        """Return a view of this member's cells of a padded array."""
        return self.problem.layout.interior(flat)[self.problem.slab.core]

    def rest(self) -> None:
        self.state.current.fill(0)
        self.state.previous.fill(0)

    def turn(self) -> None:
        """Reverse the direction of time."""
        self.state.current, self.state.previous = self.state.previous, self.state.current

    def target(self, cells: np.ndarray, feedback: float = 0.0) -> Target:
        """Return a target on ascending `cells`, which feel the force ``feedback * u``."""
        offsets = offsets_of(self.problem, cells)
        push = (feedback * self._inverse_mass(offsets)).astype(self.problem.dtype)
        return Target(*(self.xp.asarray(a) for a in (offsets, push, np.zeros(len(offsets)))))

    def run(
        self,
        drive: Coupling,
        signals: Array,
        firing: np.ndarray,
        *,
        backwards: bool = False,
        record: bool = False,
        summing: Summing = Summing(),
        target: Target | None = None,
        watch: Watch | None = None,
    ) -> Array:
        """Take a step for each row of `signals`; with `record`, return ``(steps, sensors)``.

        `signals` is ``(steps, signals)`` in the order that the steps are taken, and `firing`
        says which sources the forward field comes from.
        """
        problem, xp = self.problem, self.xp
        steps, interval = len(signals), summing.sampling.interval
        order = slice(None, None, -1 if backwards else 1)
        weights = np.zeros(steps, dtype=problem.dtype)
        weights[::interval] = summing.weight * interval
        reach = problem.reach(firing, steps)[order].copy()
        if problem.team.size > 1 and problem.layout.dimensions > 1:
            # After an exchange, each step spoils one more plane of the halo: leave those out.
            core, ahead = problem.slab.core, (-1 - np.arange(steps)) % problem.slab.depth
            reach[:, 0] = np.maximum(reach[:, 0], core.start - ahead)
            reach[:, 1] = np.minimum(reach[:, 1], core.stop + ahead)
        task = Task(
            weights=xp.asarray(weights[order].copy()),
            reach=xp.asarray(reach),
            drive=drive,
            signals=signals,
            reading=self._reading if record else self._no_reading,
            traces=xp.zeros((steps, len(problem.survey.sensors) * record), dtype=problem.dtype),
            target=target or self._no_target,
        )
        stops = {steps}
        if watch:
            stops.update(range(watch.every, steps, watch.every))
        if problem.team.size > 1:
            stops.update(range(problem.slab.depth, steps, problem.slab.depth))
        start = 0
        for stop in sorted(stops):
            self._sweep(task, slice(start, stop))
            if watch and (stop % watch.every == 0 or stop == steps):
                watch.look(stop)
            start = stop
        return problem.team.sum(task.traces) if record else None

    def take_sum(self, scale: float) -> Array:
        """Return the scaled sum, zero outside the specimen. The wave is spent after this."""
        total = self.owned(self.state.sum)
        del self.state  # frees three arrays before the result is allocated
        result = self.xp.empty(total.shape, dtype=total.dtype)
        for slab in slabs(total.shape):
            piece = total[slab].astype(np.float64) * scale
            if self.problem.inside is not None:
                piece = piece * (moved(self.problem.inside[slab], self.xp) != 0)
            result[slab] = piece
        return result

    def _sweep(self, task: Task, steps: slice) -> None:
        tables = ("weights", "reach", "signals", "traces")
        self.problem.backend.sweep(
            self.state, replace(task, **{name: getattr(task, name)[steps] for name in tables})
        )
        if (steps.stop - steps.start) % 2:
            self.turn()
        if self.problem.team.size > 1:
            for level in (self.state.current, self.state.previous):
                self.problem.slab.exchange(self.problem.layout.planes(level))

    def _inverse_mass(self, offsets: np.ndarray) -> np.ndarray:
        resistance = resistance_at(self.problem, self.state.resistance, offsets)
        return np.asarray(self.problem.equation.inverse_mass(resistance))

    def _matrix(self, planes: slice, *groups: Footprints) -> tuple[np.ndarray, csr_array]:
        """Return the cells under the transducers, and the weights by transducer and cell."""
        rows, cells, weights, count = [], [], [], 0
        for group in groups:
            index, under, weight = group.entries(planes)
            rows.append(index + count)
            cells.append(offsets_of(self.problem, under))
            weights.append(weight)
            count += len(group.positions)
        distinct, columns = np.unique(np.concatenate(cells), return_inverse=True)
        entries = (np.concatenate(weights), (np.concatenate(rows), columns))
        return distinct, csr_array(entries, shape=(count, len(distinct)))

    def _drive(self, *groups: Footprints) -> Coupling:
        cells, matrix = self._matrix(self.problem.slab.held, *groups)
        matrix.data *= self._inverse_mass(cells)[matrix.indices]
        return self._coupling(cells, matrix.T.tocsr())

    def _coupling(self, cells: np.ndarray, matrix: csr_array) -> Coupling:
        indices = (a.astype(np.int64) for a in (cells, matrix.indptr, matrix.indices))
        arrays = (*indices, matrix.data.astype(self.problem.dtype))
        return Coupling(*(self.xp.asarray(array) for array in arrays))


def field_bytes(layout: Layout, dtype: np.dtype, *, summing: bool, compact: bool = False) -> int:
    """Return the memory of a wave's arrays."""
    return layout.size * ((2 + summing) * dtype.itemsize + (2 if compact else dtype.itemsize))


def require_memory(problem: Problem, needed: int) -> None:
    """Refuse what does not fit the device, before anything is allocated."""
    free = problem.backend.free_bytes()
    if free is not None and needed > free:
        raise MemoryError(
            f"{' x '.join(map(str, problem.layout.shape))} cells need {needed / 1e9:.3g} GB on "
            f"the GPU, and {free / 1e9:.3g} GB are available. Use a coarser grid, single "
            "precision, more ranks with the domain split, or the cpu backend."
        )
