"""The solver as scripts see it: SI units in, SI units out."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from voidwave.solver.arrays import Array, inner, moved, namespace
from voidwave.solver.backends import open_backend
from voidwave.solver.gradient import differentiate
from voidwave.solver.grid import Grid
from voidwave.solver.materials import Elastic, Material
from voidwave.solver.normals import with_directions
from voidwave.solver.problem import Problem
from voidwave.solver.shots import Shot, TraceShot, record
from voidwave.solver.survey import Survey
from voidwave.solver.wave import Wave

ShotMisfit = Callable[[Array, Array], tuple[float, Array]]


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
        problem, observed = self._problem, _array(observed)
        if tuple(observed.shape) != self._traces_shape:
            raise ValueError(
                f"observed has shape {observed.shape}, and the survey's (source, sensor, step) "
                f"is {self._traces_shape}"
            )
        if misfit:
            return self._gradient_of(misfit, gamma, observed, method)
        shots = self._shots(observed)
        result = differentiate(problem, _array(gamma), shots, method, scale=problem.field_unit**2)
        return result.cost, moved(result.gradient, namespace(gamma))

    def _gradient_of(
        self, misfit: ShotMisfit, gamma: Array, observed: Array, method: str
    ) -> tuple[float, Array]:
        unit, size = self._problem.field_unit, 0.0

        def cost_of(own: Array, traces: Array) -> tuple[float, Array]:
            nonlocal size
            cost, derivative = misfit(
                moved(traces, namespace(own)).T.astype(np.float64) * unit, own
            )
            derivative = _array(derivative).astype(np.float64)
            if derivative.shape != own.shape:
                raise ValueError(
                    f"misfit returned a derivative of shape {derivative.shape}, and a shot's "
                    f"(sensor, step) is {own.shape}"
                )
            # A cost may be in any unit, and single precision holds neither 1e-40 nor 1e40.
            size = size or float(abs(derivative).max())
            scaled = moved(derivative.T / (size or 1), namespace(traces))
            return float(cost), scaled.astype(traces.dtype)

        rows = zip(np.eye(len(observed)), observed, strict=True)
        shots = (TraceShot(strengths, partial(cost_of, own)) for strengths, own in rows)
        result = differentiate(self._problem, _array(gamma), shots, method)
        gradient = result.gradient.astype(np.float64) * (size * unit)
        return result.cost, moved(gradient.astype(self._problem.dtype), namespace(gamma))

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


def _array(values: Array) -> Array:
    return namespace(values).asarray(values)
