"""The signals of the part with no voids, from a finer grid than an inversion's."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from voidwave.machine.workers import Workers
from voidwave.optimize.progress import show_duration
from voidwave.signals.placing import onto_finer_solid
from voidwave.solver.arrays import to_host
from voidwave.solver.grid import Grid
from voidwave.solver.materials import Material
from voidwave.solver.shots import record
from voidwave.solver.survey import Survey
from voidwave.solver.wave import Wave
from voidwave.store.specimen import FinerOutline
from voidwave.traces.conditioning import LOBES, resampled

log = logging.getLogger(__name__)

QUIET_FOR = 30.0
"""Seconds, after which each finished source is told of."""

Keeping = Callable[[str, Callable[[], np.ndarray]], np.ndarray]
"""Returns the shot of a name: as it was kept, or else by computing and keeping it."""


class SoundPart:
    """The part with no voids, on a grid that is at least as fine as the user's `grid`."""

    def __init__(
        self,
        outline: FinerOutline,
        grid: Grid,
        survey: Survey,
        material: Material,
        workers: Workers,
        steps: int,
    ) -> None:
        """It runs for so many `steps` of the survey's."""
        self._outline, self._material, self._is_cut = outline, material, steps < survey.steps
        self._survey = replace(survey, wavelet=survey.wavelet[:steps])
        self._workers, self._ratio = workers, grid.spacing / outline.grid.spacing

    def shot(self, strengths: np.ndarray) -> np.ndarray:
        """Return ``(sensor, step)`` in SI units, at the survey's own steps."""
        problem, dt = self._wave.problem, self._survey.dt
        shot = to_host(record(self._wave, strengths)).T * np.float64(problem.field_unit)
        return resampled(shot, problem.survey.dt, np.arange(self._survey.steps) * dt, dt)

    def kept(self, source: int, keeping: Keeping) -> np.ndarray:
        """Return one source's shot, which is run only if it was not kept."""
        name = f"{self._ratio:.3f}-{source}" + f"-{self._survey.steps}" * self._is_cut
        return keeping(name, partial(self.shot, np.eye(1, self._survey.shots, source)[0]))

    def shots(self, keeping: Keeping) -> np.ndarray:
        """Fire each source alone."""
        survey, team, started = self._survey, self._workers.shots, time.monotonic()
        shots = np.zeros((survey.shots, len(survey.sensors), survey.steps))
        for source in range(team.rank, len(shots), team.size):
            shots[source] = self.kept(source, keeping)
            if (passed := time.monotonic() - started) > QUIET_FOR:
                log.info("source %d of %d after %s", source + 1, len(shots), show_duration(passed))
        return np.asarray(team.sum(shots))

    @cached_property
    def _wave(self) -> Wave:
        outline, survey, grid = self._outline, self._survey, self._outline.grid
        # It runs on a little, so that the resampling need not guess at the record's end.
        dt, steps = survey.dt / self._ratio, math.ceil((survey.steps + LOBES) * self._ratio)
        wavelet, whole = np.pad(survey.wavelet, (0, 2 * LOBES)), slice(0, grid.shape[0])
        is_finer = self._ratio > 1  # on the user's own grid it is to be just what an update runs
        sources, sensors = (
            onto_finer_solid(places, grid, outline.gamma(whole), 2 * self._ratio)[0]
            if is_finer
            else places
            for places in (survey.sources, survey.sensors)
        )
        wavelet = resampled(wavelet, survey.dt, np.arange(steps) * dt, dt)
        survey = replace(survey, sources=sources, sensors=sensors, wavelet=wavelet, dt=dt)
        planes = self._workers.planes(grid)
        problem = self._workers.problem(grid, survey, self._material, outline.matter(planes))
        return Wave(problem, outline.gamma(planes), compact=is_finer)
