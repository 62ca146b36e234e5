"""Signals simulated in the true specimen, on a finer grid, with noise."""

import logging
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.config.model import Settings
from voidwave.findings import noting
from voidwave.machine.workers import Workers
from voidwave.optimize.progress import show_duration
from voidwave.signals.laboratory import add_errors, true_pulse
from voidwave.signals.layout import lay_out, survey_of
from voidwave.signals.material import material_of
from voidwave.solver.arrays import to_host
from voidwave.solver.shots import record
from voidwave.solver.survey import Survey
from voidwave.solver.wave import Watch, Wave
from voidwave.store.hdf5 import digest
from voidwave.store.measurements import (
    DIRECTIONS,
    SIZES,
    WHOLE,
    Measurements,
    read_shot,
    write_measurements,
    write_shot,
)
from voidwave.store.specimen import Truth, read_domain, read_truth

log = logging.getLogger(__name__)

REPORT_EVERY = 30.0


class Simulation:
    """The shots of one substructure, each kept in a file of its own once it is simulated."""

    def __init__(
        self, settings: Settings, paths: dict[str, Path], provenance: dict[str, Any]
    ) -> None:
        self._settings, self._paths, self._provenance = settings, paths, provenance
        with (
            noting() as self._findings,
            read_domain(paths["domain"]) as domain,
            read_truth(paths["truth"]) as truth,
        ):
            sources, sensors, told = lay_out(settings, domain, truth)
            self.survey = survey_of(settings, domain, sources, sensors)
            self._findings.facts["Transducers"], self._grid = told, domain.frame.grid
        log.info("%s", told)
        dt, steps = self.survey.dt, self.survey.steps
        self._material = material_of(settings, true=True)
        made_from = {name: getattr(self.survey, name).tolist() for name in ("sources", "sensors")}
        made_from |= {"wavelet": true_pulse(settings, dt, steps).tolist(), "dt": self.survey.dt}
        made_from |= {"material": repr(self._material), "precision": settings.solver.precision}
        optional = {name: getattr(self.survey, name) for name in SIZES + DIRECTIONS}
        made_from |= {name: each.tolist() for name, each in optional.items() if each is not None}
        self._key = digest([paths["truth"]], made_from | {"shortcuts": settings.solver.shortcuts})

    def complete(self, sources: Iterable[int], workers: Workers) -> None:
        """Simulate those of the shots that are not there yet."""
        missing = [source for source in sources if self._shot(source) is None]
        workers.team.gather(0)  # all must have looked before any writes
        self._simulate(missing, workers)
        workers.team.gather(0)

    def _simulate(self, sources: Sequence[int], workers: Workers) -> None:
        mine = sources[workers.shots.rank :: workers.shots.size]
        if not mine:
            return
        with read_truth(self._paths["truth"]) as truth:
            wave, refinement = self._wave(truth, workers), truth.refinement
        started, problem = time.monotonic(), wave.problem
        swept = np.cumsum([problem.swept(np.array([source])) for source in mine])
        shares = (swept / swept[-1]).reshape(len(mine), -1)
        for done, source in enumerate(mine):
            strengths = np.eye(1, len(self.survey.sources), source)[0]
            watch = _progress(started, shares[done])
            traces = to_host(record(wave, strengths, watch=watch)[::refinement]).T
            if not np.isfinite(traces).all():
                raise FloatingPointError(f"shot {source + 1} produced NaN or infinity")
            if workers.domain.rank == 0:
                traces = np.ascontiguousarray(traces * wave.problem.field_unit)
                write_shot(self._path(source), self._provenance, f"{self._key}/{source}", traces)
        log.info("%d shot(s) in %s", len(mine), show_duration(time.monotonic() - started))

    def collect(self) -> None:
        """Add noise and a laboratory's other errors to the finished shots, and write them as one
        file."""
        traces = np.stack([self._shot(source) for source in range(len(self.survey.sources))])
        settings, own = self._settings, self._settings.measurements
        add_errors(traces, settings)
        everything, gate = np.ones(traces.shape[:2], dtype=bool), own.gate or WHOLE
        data = Measurements(self.survey, traces, everything, True, own.band, gate)
        write_measurements(self._paths["measurements"], self._provenance, data, self._findings)

    def _wave(self, truth: Truth, workers: Workers) -> Wave:
        refinement, coarse, settings = truth.refinement, self.survey, self._settings
        grid = truth.grid(self._grid)
        dt, steps = coarse.dt / refinement, coarse.steps * refinement
        shift = truth.margin * grid.spacing
        survey: Survey = replace(
            coarse,
            sources=coarse.sources + shift,
            sensors=coarse.sensors + shift,
            wavelet=true_pulse(settings, dt, steps),
            dt=dt,
        )
        gamma, matter = truth.simulated(workers.planes(grid))
        problem = workers.problem(grid, survey, self._material, matter)
        return Wave(problem, gamma, compact=refinement > 1)

    def _path(self, source: int) -> Path:
        return self._paths["shots"] / f"{source}.h5"

    def _shot(self, source: int) -> Any:
        return read_shot(self._path(source), f"{self._key}/{source}")


def _progress(started: float, shares: np.ndarray) -> Watch:
    """`shares` is how much of all shots' work is done after each step of this one."""
    reported = time.monotonic()

    def look(taken: int) -> None:
        nonlocal reported
        if (now := time.monotonic()) - reported > REPORT_EVERY:
            reported, share = now, shares[taken - 1]
            left = (now - started) * (1 - share) / share
            log.info("%3.0f%%  %s left", 100 * share, show_duration(left))

    return Watch(look, every=256)
