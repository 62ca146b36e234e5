"""Signals simulated in the true specimen, on a finer grid, with noise."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.config.model import Settings
from voidwave.errors import InputError
from voidwave.findings import noting
from voidwave.machine.workers import Workers
from voidwave.optimize.progress import show_duration
from voidwave.signals.laboratory import add_errors, true_pulse
from voidwave.signals.layout import fewest_steps, lay_out, seated, step_count, survey_of
from voidwave.signals.material import Solid, material_of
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


@dataclass(frozen=True)
class _Shots:
    """Those of the part with its voids, or of the `sound` one. Each has a file of its own."""

    material: Solid
    sound: bool
    folder: Path
    key: str

    def path(self, source: int) -> Path:
        return self.folder / f"{'sound-' * self.sound}{source}.h5"

    def kept(self, source: int) -> Any:
        return read_shot(self.path(source), f"{self.key}/{source}")


class Simulation:
    """The signals of one substructure, and its baseline if that is wanted."""

    def __init__(
        self, settings: Settings, paths: dict[str, Path], provenance: dict[str, Any]
    ) -> None:
        settings = seated(settings, paths)
        self._settings, self._paths, self._provenance = settings, paths, provenance
        with (
            noting() as self._findings,
            read_domain(paths["domain"]) as domain,
            read_truth(paths["truth"]) as truth,
        ):
            sources, sensors, told = lay_out(settings, domain, truth)
            self._findings.facts["Transducers"], self._grid = told, domain.frame.grid
            # Shots that were kept with the shortest default duration keep it.
            counts = (count(settings, self._grid) for count in (fewest_steps, step_count))
            for steps in dict.fromkeys(counts):
                self.survey = survey_of(settings, domain, sources, sensors, steps)
                self._sets = [self._shots(sound=False)]
                if any(self._sets[0].kept(source) is not None for source in range(len(sources))):
                    break
            if settings.measurements.baseline and truth.sound is None:
                raise InputError(
                    f"{paths['truth']}: was made without measurements.baseline. Run voxelize again."
                )
        log.info("%s", told)
        if settings.measurements.baseline:
            self._sets.append(self._shots(sound=True))

    def _shots(self, *, sound: bool) -> _Shots:
        settings, survey = self._settings, self.survey
        drift = settings.measurements.drift.speed * sound
        material = material_of(settings, true=True, drift=drift)
        made_from = {name: getattr(survey, name).tolist() for name in ("sources", "sensors")}
        made_from |= {"wavelet": true_pulse(settings, survey.dt, survey.steps).tolist()}
        made_from |= {"dt": survey.dt, "material": repr(material)}
        made_from |= {"precision": settings.solver.precision}
        optional = {name: getattr(survey, name) for name in SIZES + DIRECTIONS}
        made_from |= {name: each.tolist() for name, each in optional.items() if each is not None}
        key = digest([self._paths["truth"]], made_from | {"shortcuts": settings.solver.shortcuts})
        return _Shots(material, sound, self._paths["shots"], key)

    def complete(self, sources: Sequence[int], workers: Workers) -> None:
        """Simulate those of the shots that are not there yet."""
        for shots in self._sets:
            missing = [source for source in sources if shots.kept(source) is None]
            workers.team.gather(0)  # all must have looked before any writes
            self._simulate(shots, missing, workers)
            workers.team.gather(0)

    def _simulate(self, shots: _Shots, sources: Sequence[int], workers: Workers) -> None:
        mine = sources[workers.shots.rank :: workers.shots.size]
        if not mine:
            return
        with read_truth(self._paths["truth"]) as truth:
            wave, refinement = self._wave(shots, truth, workers), truth.refinement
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
                write_shot(shots.path(source), self._provenance, f"{shots.key}/{source}", traces)
        took = show_duration(time.monotonic() - started)
        log.info("%d shot(s)%s in %s", len(mine), " of the baseline" * shots.sound, took)

    def collect(self) -> None:
        """Add noise and a laboratory's other errors to the finished shots, and write them as one
        file."""
        settings, own = self._settings, self._settings.measurements
        # The shots have no loss, so they serve any; what it damps away is cut off here.
        steps = step_count(settings, self._grid, own.quality)
        survey, signals = replace(self.survey, wavelet=self.survey.wavelet[:steps]), []
        for shots in self._sets:
            signals.append(np.stack([shots.kept(n)[:, :steps] for n in range(len(survey.sources))]))
            add_errors(signals[-1], settings, baseline=shots.sound)
        everything, gate = np.ones(signals[0].shape[:2], dtype=bool), own.gate or WHOLE
        baseline = signals[1] if own.baseline else None
        data = Measurements(survey, signals[0], everything, True, own.band, gate, baseline=baseline)
        write_measurements(self._paths["measurements"], self._provenance, data, self._findings)

    def _wave(self, shots: _Shots, truth: Truth, workers: Workers) -> Wave:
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
        gamma, matter = truth.simulated(workers.planes(grid), sound=shots.sound)
        problem = workers.problem(grid, survey, shots.material, matter)
        return Wave(problem, gamma, compact=refinement > 1)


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
