"""Three ways to the bilinear form K(u, u-dagger), which is the derivative of the cost by gamma.

A sweep can sum K(v, v) for the field v that it runs. `superposition` and `exact` get the mixed
term from such sums; `stored` keeps the forward field and evaluates it directly.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from voidwave.solver.arrays import Array
from voidwave.solver.backends.base import State
from voidwave.solver.problem import Problem
from voidwave.solver.sampling import Sampling
from voidwave.solver.shots import Shot
from voidwave.solver.wave import Summing, Watch, Wave, require_memory

METHODS = ("superposition", "exact", "stored")

RATIO = {"single": 5e-4, "double": 2e-8}
"""The size of k u-dagger against u at which rounding and the dropped k^2 term are both small."""


@dataclass(frozen=True)
class Sensitivity:
    cost: float
    gradient: Array
    passes: int
    """Runs through all the time steps, forwards or backwards: the measure of solver work."""


def differentiate(
    problem: Problem,
    gamma: Array,
    shots: Iterable[Shot],
    method: str,
    *,
    scale: float = 1.0,
    ratio: float | None = None,
    cells: np.ndarray | None = None,
) -> Sensitivity:
    """Return `scale` times the summed cost of the shots, and its derivative by gamma.

    `ratio` overrides the automatic choice of k, for studying the error. With `cells`, the
    derivative is taken at those flat indices alone, which is quicker, and is 0 elsewhere.
    """
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if method == "stored":
        one = problem.layout.size * problem.equation.components * problem.dtype.itemsize
        require_memory(problem, (problem.survey.steps + 16) * one)
    wave = Wave(problem, gamma, summing=True, wanted=cells)
    if method == "stored":
        cost, unit, passes = _stored(wave, shots)
    else:
        cost, unit, passes = _superposed(wave, shots, ratio, exact=method == "exact")
    return Sensitivity(cost * scale, wave.take_sum(unit * scale), passes)


def _superposed(
    wave: Wave, shots: Iterable[Shot], ratio: float | None, *, exact: bool
) -> tuple[float, float, int]:
    """Sum ``K(u + k u') - K(u) [- K(k u')] = 2 k K(u, u')`` over shots, in one array.

    K(u) is summed before the shot's k is known, so shots share the k of the first. Only a shot
    with a much stronger adjoint source needs a smaller one, and another forward pass.
    """
    cost, passes, shared = 0.0, 0, math.inf
    for shot in shots:
        sampling = Sampling()
        if wave.problem.shortcuts and not exact:
            sampling = _sampling(wave.problem, filtered=shot.filters)
        cost += _finite(shot.forward(wave, Summing(-1.0, sampling)))
        passes += 1
        usual = RATIO[wave.problem.precision] * wave.problem.equation.rounding
        best = (ratio or (1.0 if exact else usual)) * shot.balance(wave)
        if ratio is None:
            best = max(best, shot.least_k * float(np.finfo(wave.problem.dtype).eps))
        if math.isinf(shared):
            shared = best
            if math.isinf(shared):  # no residual so far, so no gradient
                wave.state.sum.fill(0)
                continue
        k = shared if best > shared / 3 else best
        weight = shared / k
        if k != shared:
            shot.forward(wave, Summing(1 - weight, sampling))
            passes += 1
        wave.turn()
        shot.backward(wave, 1.0, k, Summing(weight, sampling))
        if exact:
            wave.rest()
            shot.backward(wave, 0.0, k, Summing(-weight, sampling))
        passes += 1 + exact
    return cost, 1 / (2 * shared), passes


def _sampling(problem: Problem, *, filtered: bool) -> Sampling:
    if (key := (Sampling, filtered)) not in problem.kept:
        problem.kept[key] = Sampling.suited_to(problem.survey.wavelet, filtered=filtered)
    return problem.kept[key]  # type: ignore[no-any-return]


def _stored(wave: Wave, shots: Iterable[Shot]) -> tuple[float, float, int]:
    state, steps = wave.state, wave.problem.survey.steps
    history = wave.xp.zeros((steps + 1, state.current.size), dtype=state.current.dtype)

    def keep(taken: int) -> None:
        history[taken] = state.current

    def correlate(taken: int) -> None:
        level = steps - 1 - taken  # of the adjoint field now in `current`
        if level >= 0:
            _add_mixed_term(state, history[level], history[level + 1])

    cost, passes, unit = 0.0, 0, math.inf
    for shot in shots:
        cost += _finite(shot.forward(wave, Summing(), Watch(keep)))
        passes += 1
        if math.isinf(unit):
            unit = shot.balance(wave)
        if math.isfinite(unit):
            wave.rest()
            shot.backward(wave, 0.0, unit, Summing(), Watch(correlate))
            passes += 1
    return cost, 1 / unit, passes


def _add_mixed_term(state: State, u: Array, u_later: Array) -> None:
    """Add one step of the textbook adjoint kernel; the state holds the adjoint field."""
    equation, layout, adjoint = state.equation, state.layout, state.current
    total = layout.interior(state.sum)
    total += equation.strain_product(layout, state.resistance, u, adjoint)
    total -= equation.kinetic_product(layout, u_later - u, state.previous - adjoint)


def _finite(cost: float) -> float:
    if not math.isfinite(cost):
        raise FloatingPointError(f"the misfit is {cost}: the data or the wave hold NaN or infinity")
    return cost
