"""A wave in one medium, which can be run forwards and backwards in time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from voidwave.solver.arrays import Array, moved, namespace, slabs
from voidwave.solver.backends.base import Coupling, State, Target, Task
from voidwave.solver.contacts import Contacts
from voidwave.solver.layout import GROUP
from voidwave.solver.medium import inverse_mass_at, load_resistance, offsets_of
from voidwave.solver.problem import Problem
from voidwave.solver.sampling import Sampling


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
    """Two time levels, the medium and, for a gradient, the sum.

    With `compact`, the scalar equation's medium takes two bytes a cell and keeps three digits.
    With `wanted`, the sum is right only at those flat indices of this member's cells.
    """

    def __init__(
        self,
        problem: Problem,
        gamma: Array,
        *,
        summing: bool = False,
        compact: bool = False,
        wanted: np.ndarray | None = None,
    ) -> None:
        self.problem, equation = problem, problem.equation
        backend, layout, dtype = problem.backend, problem.layout, problem.dtype
        self.xp = backend.xp
        compact &= problem.precision == "single" and not (
            summing or equation.affine or equation.staggered
        )
        require_memory(problem, problem.field_bytes(summing=summing, compact=compact))
        resistance = load_resistance(problem, gamma, compact=compact)
        contacts = Contacts.of(problem, resistance)
        has_walls = problem.shortcuts and problem.inside is not None
        self._wanted, groups = wanted, np.zeros(0, np.uint8)
        if wanted is not None:
            groups = np.zeros(layout.size // GROUP, np.uint8)
            groups[problem.positions(wanted) // GROUP] = 1
        self.state = State(
            layout=layout,
            equation=equation,
            resistance=resistance,
            current=backend.zeros(layout, dtype, equation.components),
            previous=backend.zeros(layout, dtype, equation.components),
            sum=backend.zeros(layout, dtype) if summing else self.xp.zeros(0, dtype=dtype),
            wanted=self.xp.asarray(groups),
        )
        self.state.shortcuts = backend.shortcuts(self.state, has_walls=has_walls)
        self.by_sources = contacts.drive(problem, resistance, with_sensors=False)
        self.by_both = contacts.drive(problem, resistance, with_sensors=True)
        self._reading = contacts.reading
        none = self.xp.zeros(0, np.int64)
        self._no_reading = Coupling(none, self.xp.zeros(1, np.int64), none, self.xp.zeros(0, dtype))
        self._no_target = self.target(np.zeros((0, layout.dimensions), np.int64))

    def rest(self) -> None:
        self.state.current.fill(0)
        self.state.previous.fill(0)

    def turn(self) -> None:
        """Reverse the direction of time."""
        self.state.current, self.state.previous = self.state.previous, self.state.current

    def target(self, cells: np.ndarray, feedback: float = 0.0) -> Target:
        """Return a target on ascending `cells`, which feel the force ``feedback * u``."""
        offsets = offsets_of(self.problem, cells)
        inverse_mass = inverse_mass_at(self.problem, self.state.resistance, offsets)
        push = (feedback * inverse_mass).astype(self.problem.dtype)
        return Target(*(self.xp.asarray(a) for a in (offsets, push, np.zeros(len(offsets)))))

    def run(
        self,
        drive: Coupling,
        signals: Array,
        firing: np.ndarray,
        *,
        backwards: bool = False,
        record: bool = False,
        to_sensors: bool = False,
        summing: Summing = Summing(),
        target: Target | None = None,
        watch: Watch | None = None,
    ) -> Array:
        """Take a step for each row of `signals`; with `record`, return ``(steps, sensors)``.

        `signals` is ``(steps, signals)`` in the order that the steps are taken, and `firing`
        says which sources the forward field comes from. With `to_sensors`, cells stand still once
        their wave can no longer reach a sensor; a run back then starts them again at that step.
        """
        problem, xp = self.problem, self.xp
        steps, interval = len(signals), summing.sampling.interval
        order = slice(None, None, -1 if backwards else 1)
        weights = np.zeros(steps, dtype=problem.dtype)
        weights[::interval] = summing.weight * interval
        summed = reach = problem.reach(firing, steps, to_sensors=to_sensors)[order].copy()
        if backwards and problem.equation.staggered:
            # Going back, a step starts from the two levels that the next one started from.
            weights = np.append(weights[1:], weights.dtype.type(0))
            summed = np.roll(reach, 1, axis=0)
        if problem.team.size > 1 and problem.layout.dimensions > 1:
            # After an exchange, each step spoils one more plane of the halo: leave those out.
            core = problem.with_end(problem.slab.core)
            ahead = (-1 - np.arange(steps)) % problem.slab.depth
            reach[:, 0] = np.maximum(reach[:, 0], core.start - ahead)
            reach[:, 1] = np.minimum(reach[:, 1], core.stop + ahead)
        task = Task(
            weights=xp.asarray(weights[order].copy()),
            reach=xp.asarray(reach),
            summed=xp.asarray(summed),
            drive=drive,
            signals=signals,
            reading=self._reading if record else self._no_reading,
            traces=xp.zeros((steps, len(problem.survey.sensors) * record), dtype=problem.dtype),
            target=target or self._no_target,
            backwards=backwards,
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
        problem, xp, total = self.problem, self.xp, self.state.sum
        del self.state  # frees three arrays before the result is allocated
        result, inside = xp.zeros(problem.shape, dtype=total.dtype), problem.inside
        # In two factors, since single precision may hold the result and not the scale.
        half = total.dtype.type(math.sqrt(abs(scale)))
        other = -half if scale < 0 else half
        if (cells := self._wanted) is not None:
            values = total[moved(problem.positions(cells), xp)] * half
            if inside is not None:
                values *= moved(inside.reshape(-1)[moved(cells, namespace(inside))] != 0, xp)
            result.reshape(-1)[moved(cells, xp)] = values * other
            return result
        for slab in slabs(problem.shape):
            piece = problem.owned(total)[slab] * half
            if inside is not None:
                piece *= moved(inside[slab], xp) != 0
            result[slab] = piece * other
        return result

    def _sweep(self, task: Task, steps: slice) -> None:
        tables = ("weights", "reach", "summed", "signals", "traces")
        self.problem.backend.sweep(
            self.state, replace(task, **{name: getattr(task, name)[steps] for name in tables})
        )
        if (steps.stop - steps.start) % 2:
            self.turn()
        for level in (self.state.current, self.state.previous):
            self.problem.exchange(level)


def require_memory(problem: Problem, needed: int) -> None:
    """Refuse what does not fit the device, before anything is allocated."""
    if not problem.backend.may_hold(needed):
        free = problem.backend.free_bytes() or 0
        raise MemoryError(
            f"{' x '.join(map(str, problem.held_shape))} cells need {needed / 1e9:.3g} GB on "
            f"the GPU, and {free / 1e9:.3g} GB are available. Use a coarser grid, single "
            "precision, more ranks with the domain split, or the cpu backend."
        )
