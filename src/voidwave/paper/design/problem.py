"""A design problem, as scripts see it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from voidwave.optimize.adam import Adam
from voidwave.optimize.loop import Progress, Scheme, Trial, take_step
from voidwave.paper.design.filtering import DensityFilter, projected, projection_slope
from voidwave.solver.arrays import Array, inner, slabs, to_host
from voidwave.solver.backends import open_backend
from voidwave.solver.gradient import Sensitivity, differentiate
from voidwave.solver.grid import Grid
from voidwave.solver.materials import Acoustic
from voidwave.solver.problem import Problem
from voidwave.solver.shots import Shot, TargetShot, TraceShot
from voidwave.solver.survey import Survey
from voidwave.solver.wave import Summing, Wave

SIGNS = {"suppress": 1.0, "amplify": -1.0}
SHARPEST = 1000.0


class Design:
    """Where to put solid in air, so that a burst is as quiet, or as loud, as can be in a target.

    The cost is the mean of the squared pressure over the target, integrated over time; it is
    negated for ``goal="amplify"``.

    Parameters
    ----------
    grid
        Of 1, 2 or 3 axes.
    source, wavelet, dt
        The source's position in metres, in the grid's axis order; its signal; and the time step.
    target, region
        Boolean masks of the grid's shape: where the sound counts, and where solid may go.
    goal
        ``"suppress"`` or ``"amplify"``.
    material
        By default, the paper's air and solid.
    filter_radius
        In cells; larger gives coarser shapes.
    backend, precision, shortcuts
        As for `Solver`.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        source: Sequence[float],
        wavelet: np.ndarray,
        dt: float,
        target: np.ndarray,
        region: np.ndarray,
        goal: str = "suppress",
        material: Acoustic | None = None,
        filter_radius: float = 1.5,
        backend: str = "auto",
        precision: str = "single",
        shortcuts: bool = True,
    ) -> None:
        if goal not in SIGNS:
            raise ValueError(f"goal must be suppress or amplify, not {goal!r}")
        if not 1 <= filter_radius < math.inf:
            raise ValueError(f"filter_radius must be at least 1 cell, not {filter_radius!r}")
        target, region = (to_host(mask).astype(bool) for mask in (target, region))
        for name, mask in (("target", target), ("region", region)):
            if mask.shape != grid.shape or not mask.any():
                raise ValueError(f"{name} must mark some cells, and have the shape {grid.shape}")
        survey = Survey(np.array([source]), np.array([source]), wavelet, dt)
        self._problem = Problem(
            grid, survey, material or Acoustic(), open_backend(backend), precision, None, shortcuts
        )
        self._cells, self._sign = np.argwhere(target), SIGNS[goal]
        self._filter = DensityFilter(region, filter_radius, self._problem.dtype)
        self._unit = self._problem.field_unit**2 * dt / len(self._cells)

    def energy(self, gamma: np.ndarray) -> float:
        """Return the mean squared pressure in the target, integrated over time, for a structure."""
        shot = TargetShot(np.ones(1), self._cells, 1.0)
        return self._unit * shot.forward(Wave(self._problem, gamma), Summing())

    def gamma(self, variables: np.ndarray, beta: float) -> np.ndarray:
        """Return the structure: the variables, in [0, 1], filtered and projected."""
        return projected(self._filtered(variables), beta)

    def gradient(
        self, variables: np.ndarray, beta: float, method: str = "superposition"
    ) -> tuple[float, np.ndarray]:
        """Return the cost, and its derivative by the variables through filter and projection.

        ``"superposition"`` stores nothing that grows with time; the other methods keep the
        target's history.
        """
        return self._gradient(variables, beta, method, self._unit)

    def optimise(
        self,
        iterations: int,
        *,
        rate: float = 0.1,
        beta_growth: float = 1.1,
        on_iteration: Callable[[float], None] | None = None,
    ) -> np.ndarray:
        """Run Adam from air, and return the structure as a mask of solid cells.

        Beta starts at 1 and grows by `beta_growth` every five iterations. `on_iteration` is given
        each iteration's energy in the target, as a share of that in air.
        """
        scheme = DesignScheme(self, iterations, rate, beta_growth)
        progress = scheme.start()
        while not scheme.finished(progress):
            take_step(scheme, progress, scheme.evaluate(progress))
            if on_iteration:
                on_iteration(progress.costs[-1])
        return scheme.solid(progress)

    def _filtered(self, variables: np.ndarray) -> np.ndarray:
        return self._filter(to_host(variables).astype(self._problem.dtype, copy=False))

    def _gradient(
        self, variables: np.ndarray, beta: float, method: str, scale: float
    ) -> tuple[float, np.ndarray]:
        filtered = self._filtered(variables)
        result = self._by_gamma(projected(filtered, beta), method, scale)
        by_filtered = to_host(result.gradient) * projection_slope(filtered, beta)
        return result.cost, self._filter.transposed(by_filtered)

    def _by_gamma(
        self, gamma: np.ndarray, method: str, scale: float = 1.0, ratio: float | None = None
    ) -> Sensitivity:
        problem = self._problem
        shot: Shot = TargetShot(np.ones(1), self._cells, self._sign)
        if method != "superposition":  # a sensor in each cell of the target keeps its history
            survey = replace(problem.survey, sensors=(self._cells + 0.5) * problem.grid.spacing)
            problem = replace(problem, survey=survey)
            shot = TraceShot(np.ones(1), self._cost_of, coherent=math.sqrt(len(self._cells)))
        return differentiate(problem, gamma, [shot], method, scale=scale, ratio=ratio)

    def _cost_of(self, traces: Array) -> tuple[float, Array]:
        cost = self._sign * inner(traces, traces)
        traces *= 2 * self._sign
        return cost, traces


class DesignScheme(Scheme):
    """Adam with beta continuation. Costs are energies in the target, as shares of that in air."""

    def __init__(
        self,
        design: Design,
        iterations: int,
        rate: float,
        beta_growth: float,
        method: str = "superposition",
    ) -> None:
        self._design, self._iterations, self._rate = design, iterations, rate
        self._growth, self._method = beta_growth, method
        self._shape, self._dtype = design._problem.shape, design._problem.dtype

    @cached_property
    def _air(self) -> float:
        energy = self._design.energy(np.zeros(self._shape, self._dtype)) / self._design._unit
        if not energy:
            raise ValueError("no sound reaches the target: the wavelet has too few steps")
        return energy

    def start(self) -> Progress:
        names = ("variables", "first", "second")
        return Progress({name: np.zeros(self._shape, self._dtype) for name in names})

    def evaluate(self, progress: Progress) -> Trial:
        beta = math.exp(min(math.log(self._growth) * (progress.updates // 5), math.log(SHARPEST)))
        cells = math.prod(self._shape)  # makes the gradient of order 1, far above Adam's epsilon
        variables = progress.arrays["variables"]
        cost, gradient = self._design._gradient(variables, beta, self._method, cells / self._air)
        if not np.isfinite(gradient).all():
            raise FloatingPointError("the gradient holds NaN or infinity")
        return Trial(abs(cost) / cells, gradient, work=1.0)

    def update(self, progress: Progress, trial: Trial) -> None:
        variables, first, second = (progress.arrays[n] for n in ("variables", "first", "second"))
        for slab in slabs(self._shape):
            step = Adam().direction(
                trial.gradient[slab], first[slab], second[slab], progress.updates
            )
            variables[slab] = np.clip(variables[slab] - self._rate * step, 0, 1)

    def finished(self, progress: Progress) -> bool:
        return progress.updates >= self._iterations

    def budget_tag(self, progress: Progress) -> str:
        return "" if progress.updates <= self._iterations else "past the budget"

    def solid(self, progress: Progress) -> np.ndarray:
        return self._design._filtered(progress.arrays["variables"]) > 0.5
