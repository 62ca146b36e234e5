"""The solver as scripts see it: SI units in, SI units out."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import psutil

from voidwave.solver.arrays import Array, inner, moved, namespace, slabs, to_host
from voidwave.solver.backends import open_backend
from voidwave.solver.gradient import differentiate
from voidwave.solver.grid import Grid
from voidwave.solver.materials import Elastic, Material
from voidwave.solver.normals import with_directions
from voidwave.solver.problem import Problem
from voidwave.solver.shots import Shot, TraceShot, record, source_signals
from voidwave.solver.survey import Survey, fired_by
from voidwave.solver.wave import Watch, Wave

ShotMisfit = Callable[[Array, Array], tuple[float, Array]]

FAINTEST = 1e-4
"""Of the loudest trace. The wave has not reached a sensor that hears less."""


class Solver:
    """Simulates a survey, and differentiates its misfit by the material.

    Methods take NumPy or CuPy arrays, and return the kind that `gamma` is.

    Parameters
    ----------
    grid, survey, material
        The cells; the transducers and the time axis; and what gamma means.
    backend
        ``"cpu"``, ``"cuda"``, ``"numpy"`` (the slow reference), or ``"auto"``, which takes a GPU
        if one works.
    precision
        ``"single"`` or ``"double"``.
    inside
        A boolean mask of the grid's shape. The gradient is zero outside it.
    shortcuts
        Skip void cells outside `inside` and cells that the wave has not reached, and let
        `superposition` sample time only as finely as the wavelet needs.
    threads
        For the cpu backend. By default OpenMP decides, following ``OMP_NUM_THREADS``.

    Examples
    --------
    >>> import voidwave as vw
    >>> wavelet = vw.sine_burst(frequency=5e5, cycles=2, dt=1e-7, steps=200)
    >>> survey = vw.Survey(sources=[[0, 0.02]], sensors=[[0.04, 0.02]], wavelet=wavelet, dt=1e-7)
    >>> solver = vw.Solver(vw.Grid((40, 40), 1e-3), survey, vw.DensityScaling(2700, 6000))
    >>> solver.simulate(np.ones((40, 40))).shape
    (1, 1, 200)
    """

    def __init__(
        self,
        grid: Grid,
        survey: Survey,
        material: Material,
        backend: str = "auto",
        precision: str = "single",
        inside: Array | None = None,
        *,
        shortcuts: bool = True,
        threads: int | None = None,
    ) -> None:
        if threads is not None and threads < 1:
            raise ValueError(f"threads must be at least 1, not {threads}")
        if inside is not None:
            inside = _array(inside).astype(bool, copy=False)
        if isinstance(material, Elastic):
            fits = inside is not None and tuple(inside.shape) == grid.shape
            survey = with_directions(survey, grid, inside if fits else None)
        engine = open_backend(backend, threads)
        self._problem = Problem(grid, survey, material, engine, precision, inside, shortcuts)

    @property
    def backend(self) -> str:
        """The backend in use; never ``"auto"``."""
        return self._problem.backend.name

    @cached_property
    def unit(self) -> float:
        """The usual size of a trace in SI units, rounded to a power of ten.

        That is the median root mean square, with no voids, so the first use simulates once. Traces
        divided by it suit an optimiser's default tolerances. `voidwave.torch.simulate` returns
        them so.
        """
        problem = self._problem
        uniform = problem.dtype.type(problem.material._void_below > 0)  # solid, or a design's air
        wave = Wave(problem, np.broadcast_to(uniform, problem.shape))
        shots = (to_host(record(wave, each)) for each in np.eye(problem.survey.shots))
        sizes = np.array([np.sqrt(np.square(shot, dtype=float).mean(axis=0)) for shot in shots])
        heard = sizes[sizes > FAINTEST * sizes.max()]
        usual = float(np.median(heard)) if len(heard) else 1.0
        return float(10.0 ** round(math.log10(usual * problem.field_unit)))

    def simulate(self, gamma: Array) -> Array:
        """Return the traces ``(source, sensor, step)``; sample ``n`` is at ``n * dt``."""
        problem, xp = self._problem, namespace(gamma)
        wave = Wave(problem, _array(gamma))
        traces = xp.empty(self._traces_shape, dtype=problem.dtype)
        for source, strengths in enumerate(np.eye(len(traces))):
            traces[source] = moved(record(wave, strengths), xp).T * problem.field_unit
        return traces

    def gradient(
        self,
        gamma: Array,
        observed: Array,
        method: str = "superposition",
        *,
        misfit: ShotMisfit | None = None,
    ) -> tuple[float, Array]:
        """Return the misfit, by default ``sum((simulated - observed)^2) / 2``, and its gradient.

        Parameters
        ----------
        gamma
            The material, of the grid's shape.
        observed
            Traces ``(source, sensor, step)``.
        method
            ``"superposition"`` takes two passes a source and is good to about 1e-3 in single
            precision; ``"exact"`` takes three. Both keep four arrays, or eight for
            `Elastic`. ``"stored"`` is the
            textbook adjoint, and keeps an array for every step.
        misfit
            ``f(simulated, observed) -> (cost, d cost / d simulated)``. It is called with one
            shot ``(sensor, step)`` at a time, perhaps twice, and the costs are added up.
        """
        problem, observed = self._problem, self._like_traces("observed", observed)
        if misfit is not None:
            return self._gradient_of(misfit, gamma, observed, method, range(len(observed)))
        shots = self._shots(observed)
        result = differentiate(problem, _array(gamma), shots, method, scale=problem.field_unit**2)
        return result.cost, moved(result.gradient, namespace(gamma))

    def adjoint(self, gamma: Array, cotangent: Array, method: str = "exact") -> Array:
        """Return the gradient by gamma of ``sum(cotangent * simulate(gamma))``.

        That is the vector-Jacobian product of `simulate`. It takes the memory of `gradient`.

        Parameters
        ----------
        gamma
            The material, of the grid's shape.
        cotangent
            ``(source, sensor, step)``: the derivative of any cost by the traces.
        method
            As for `gradient`. ``"superposition"`` saves a pass, but is good only for a cotangent
            within the wavelet's band, such as a residual. For white noise it is a quarter off.
        """
        cotangent = self._like_traces("cotangent", cotangent)
        sizes = np.array([float(abs(shot).max()) for shot in cotangent])
        if not np.isfinite(sizes).all():
            raise ValueError("cotangent holds NaN or infinity")
        order = np.argsort(-sizes, kind="stable").tolist()  # the first shot sets the scale of all
        return self._gradient_of(lambda _, own: (0.0, own), gamma, cotangent, method, order)[1]

    def snapshots(self, gamma: Array, source: int = 0, every: int = 20) -> Array:
        """Return the wave of one shot, ``(frame, *cells)``; frame ``k`` is at ``k * every * dt``.

        It is in the unit of `simulate`. With `Elastic` it is ``(frame, axis, *cells)``: the
        displacement along each of the grid's axes, at the cells' centres.

        Parameters
        ----------
        gamma
            The material, of the grid's shape.
        source
            The one that fires, or with laws the shot, counted from 0.
        every
            The steps from one frame to the next.
        """
        problem, survey, xp = self._problem, self._problem.survey, namespace(gamma)
        if not 0 <= operator.index(source) < survey.shots:
            raise ValueError(f"source must be from 0 to {survey.shots - 1}, not {source}")
        if operator.index(every) < 1:
            raise ValueError(f"every must be at least 1, not {every}")
        axes = (problem.grid.ndim,) if problem.equation.staggered else ()
        shape = (-(-survey.steps // every), *axes, *problem.shape)
        needed = math.prod(shape) * problem.dtype.itemsize
        if xp is np and needed > psutil.virtual_memory().available:
            raise MemoryError(f"{shape[0]} frames need {needed / 1e9:.3g} GB. Raise `every`.")
        frames, wave = xp.zeros(shape, dtype=problem.dtype), Wave(problem, _array(gamma))

        def keep(taken: int) -> None:
            for index, field in enumerate(problem.in_cells(wave.state.current)):
                place = (taken // every, index) if axes else taken // every
                frames[place] = moved(field, xp) * problem.field_unit

        strengths = np.eye(1, survey.shots, source)[0]
        signals = source_signals(wave, strengths)[: (len(frames) - 1) * every]
        if len(signals):
            firing = fired_by(survey, strengths)
            wave.run(wave.by_sources, wave.xp.asarray(signals), firing, watch=Watch(keep, every))
        return frames

    def _gradient_of(
        self, misfit: ShotMisfit, gamma: Array, observed: Array, method: str, order: Iterable[int]
    ) -> tuple[float, Array]:
        unit, size = self._problem.field_unit, 0.0

        def cost_of(own: Array, traces: Array) -> tuple[float, Array]:
            nonlocal size
            simulated = moved(traces, namespace(own)).T.astype(np.float64) * unit
            cost, derivative = cost_and_slope("misfit", misfit(simulated, own), own.shape)
            # A cost may be in any unit, and single precision holds neither 1e-40 nor 1e40.
            derivative = derivative.astype(np.float64)
            size = size or float(abs(derivative).max())
            scaled = moved(derivative.T / (size or 1), namespace(traces))
            return cost, scaled.astype(traces.dtype)

        rows = np.eye(len(observed))
        shots = (TraceShot(rows[shot], partial(cost_of, observed[shot])) for shot in order)
        result = differentiate(self._problem, _array(gamma), shots, method)
        for slab in slabs(result.gradient.shape):
            result.gradient[slab] = result.gradient[slab].astype(np.float64) * (size * unit)
        return result.cost, moved(result.gradient, namespace(gamma))

    def _like_traces(self, name: str, traces: Array) -> Array:
        traces = _array(traces)
        if tuple(traces.shape) != self._traces_shape:
            raise ValueError(
                f"{name} has shape {traces.shape}, and the survey's (source, sensor, step) "
                f"is {self._traces_shape}"
            )
        return traces

    @property
    def _traces_shape(self) -> tuple[int, int, int]:
        survey = self._problem.survey
        return survey.shots, len(survey.sensors), survey.steps

    def _shots(self, observed: Array) -> Iterator[Shot]:
        for source, strengths in enumerate(np.eye(len(observed))):
            yield TraceShot(strengths, partial(self._misfit, observed[source]))

    def _misfit(self, observed: Array, traces: Array) -> tuple[float, Array]:
        # Subtracting in SI units makes the residual of the solver's own traces exactly zero.
        unit = self._problem.field_unit
        residual = (traces * unit - moved(observed, namespace(traces)).T) / unit
        return inner(residual, residual) / 2, residual.astype(traces.dtype, copy=False)


def cost_and_slope(name: str, returned: Any, shape: tuple[int, ...]) -> tuple[float, Array]:
    """Check what a user's function has returned for an array of this `shape`."""
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise ValueError(
            f"{name} must return the cost and its derivative, not one {type(returned).__name__}"
        )
    cost, slope = float(returned[0]), _array(returned[1])
    if tuple(slope.shape) != tuple(shape):
        raise ValueError(
            f"{name} returned a derivative of shape {slope.shape}, for an array of shape {shape}"
        )
    if not (math.isfinite(cost) and math.isfinite(float(abs(slope).max()))):
        raise FloatingPointError(f"{name} returned NaN or infinity")
    return cost, slope


def _array(values: Array) -> Array:
    return moved(values, namespace(values))
