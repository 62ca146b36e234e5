"""The invert stage: gamma from domain.h5 and measurements.h5, and nothing else."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from typing import Any
from uuid import uuid4

import numpy as np

from voidwave.evaluate.cleaning import Cleaned
from voidwave.findings import Findings, noting
from voidwave.inspection.inverting import Own, inverted
from voidwave.inversion.climb import Moment, Name
from voidwave.inversion.descent import Descent
from voidwave.job import Job
from voidwave.machine.locks import try_lock
from voidwave.optimize.loop import Clock, Progress, Show, optimise
from voidwave.optimize.progress import progress_lines
from voidwave.report.film import write_still
from voidwave.scan.regions import Mask
from voidwave.signals.material import material_of
from voidwave.solver.arrays import slabs
from voidwave.stages.method import method_run
from voidwave.stages.start import digest_of, read_start
from voidwave.store.checkpoint import Checkpoints, latest_array
from voidwave.store.hdf5 import digest, keep_findings
from voidwave.store.inversion import STORED_THRESHOLD, write_inversion
from voidwave.store.measurements import LAWS, Measurements, read_measurements, read_shot, write_shot
from voidwave.store.specimen import Domain, Frame, read_domain

log = logging.getLogger(__name__)

NOT_IN_THE_KEY = ("inversion.iterations", "solver.backend", "inversion.start", "inversion.method")
"""A checkpoint stays good when these change. It depends on a start's picture, and not its name."""
NOT_IN_A_SHOT = ("inversion.", "solver.backend", "solver.gradient")
"""The shots of the grid's correction stay good when these change."""
CURRENT, DRAWN_EVERY = "current.png", 5.0
"""The picture of an inversion that has not finished, and the seconds between two. Each checkpoint
draws one too."""


def run(job: Job) -> None:
    settings, workers = job.settings.inversion, job.workers
    with noting() as findings, read_domain(job.paths["domain"]) as domain:
        start = read_start(settings.start, domain) if settings.start else None
        if settings.method:
            with method_run(job, domain, start) as (picture, facts):
                _invert(job, domain, Own(picture, is_finished=True), findings, **facts)
            return
        if workers.shots.size > 1 and settings.recipe == "default":
            log.info("%d encoded shot(s) in each update; inversion.batch sets that", settings.batch)
        _invert(job, domain, Own(start), findings)


def assess(job: Job, picture: np.ndarray) -> None:
    """Write inversion.h5 for a picture from elsewhere."""
    with noting() as findings, read_domain(job.paths["domain"]) as domain:
        _invert(job, domain, Own(picture, is_finished=True), findings, seconds=0.0)


def _invert(job: Job, domain: Domain, own: Own, findings: Findings, **facts: Any) -> None:
    paths, shape = job.paths, domain.frame.grid.shape
    inputs = digest([paths["domain"], paths["measurements"]], {})
    data, material = read_measurements(paths["measurements"]), material_of(job.settings)
    runner = _Kept(job, inputs + digest_of(own.start), data, domain.frame)
    result = inverted(job.settings.inversion, domain, data, material, job.workers, runner, own)
    if result is None:
        return
    history = result.told(inputs=inputs, **facts).history
    fewest = history.facts.fewest_cells
    with write_inversion(paths["inversion"], job.provenance, domain.frame, history) as datasets:
        raw, stored = datasets
        keep_findings(raw.file, findings)
        result.fill(raw, domain)
        cleaned = Cleaned(raw, Mask(shape, domain.inside.__getitem__), STORED_THRESHOLD, fewest)
        for slab in slabs(shape):
            stored[slab] = cleaned.stored(slab) if fewest else raw[slab]
    paths["inversion"].with_name(CURRENT).unlink(missing_ok=True)


class _Kept:
    """Runs descents from their checkpoints, and leaves new ones."""

    def __init__(self, job: Job, inputs: str, data: Measurements, frame: Frame) -> None:
        self._job, self._frame, team = job, frame, job.workers.team
        self._drawn_at = -DRAWN_EVERY
        self._undrawn: tuple[np.ndarray, str] | None = None
        self._keys = [inputs + digest([], each) for each in _deciding(job)]
        solving = {key: v for key, v in job.provenance.items() if not key.startswith(NOT_IN_A_SHOT)}
        layout = {name: np.asarray(each).tolist() for name, each in vars(data.survey).items()}
        layout = {name: each for name, each in layout.items() if each or name not in LAWS}
        self._sound_key = cache(partial(digest, [job.paths["domain"]], solving | layout))
        every, agree = job.settings.inversion.checkpoint_every, team.size > 1
        self._clock = Clock(every, job.workers.deadline, team.gather if agree else None)

    def resumed(self, descent: Descent, name: Name) -> Progress | None:
        progress = self._checkpoints(descent, name).load()
        if progress:
            log.info("carrying on from the checkpoint after update %d", progress.updates)
        return progress

    def older_picture(self) -> np.ndarray | None:
        """Up to release 0.3, a key had the grid's shape in place of a phase, and a coarse start had
        a folder of its own."""
        job, starts = self._job, tuple(key + " (" for key in self._keys)
        if job.settings.inversion.recipe != "default":  # the paper's carry on as they were
            return None
        for folder in (job.paths["checkpoints"], job.paths["checkpoints"] / "coarse"):
            found = latest_array(folder, "solid", lambda key: key.startswith(starts))
            if all(job.workers.team.gather(found is not None)):
                assert found
                log.info(
                    "the checkpoint after update %d is from an older release's recipe, so its "
                    "picture starts a new run",
                    found[0],
                )
                return found[1]
        return None

    def kept(self, name: str, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """The shot holds nothing of the signals, so all variants with its outline and layout share
        it. One of them works it out, and the others wait for that."""
        job, team, key = self._job, self._job.workers.domain, self._sound_key()
        folder = job.paths.get("correction") or job.paths["checkpoints"].with_name("correction")
        path = folder / f"{key[:12]}-{name}.h5"
        with ExitStack() as held:
            if team.rank == 0:
                try_lock(folder.parents[1] / ".locks" / path.stem, held, patience=-1)
            team.gather(0)
            shot = read_shot(path, f"{key}/{name}")
            if all(team.gather(shot is not None)):
                return np.asarray(shot)
            shot = compute()
            if team.rank == 0:
                own = path.with_stem(f".{uuid4().hex}")  # without locks, several may get here
                write_shot(own, job.provenance, f"{key}/{name}", shot)
                own.replace(path)
        return shot

    def watch(self, moment: Moment) -> bool:
        title = f"{self._job.part} after update {moment.update}: misfit {moment.misfit:.2e}"
        self._undrawn = moment.frame, title
        if time.monotonic() >= self._drawn_at + DRAWN_EVERY:
            self._draw()
        return False

    def _draw(self) -> None:
        if self._undrawn and self._job.workers.team.rank == 0:
            views, title = self._undrawn
            write_still(self._job.paths["inversion"].with_name(CURRENT), views, self._frame, title)
        self._undrawn, self._drawn_at = None, time.monotonic()

    def run(self, descent: Descent, name: Name, progress: Progress, after: Show) -> None:
        workers, checkpoints = self._job.workers, self._checkpoints(descent, name)

        def keep(progress: Progress, *, fork: bool) -> None:
            if workers.shots.rank == 0:
                checkpoints.save(progress, fork=fork)
            self._draw()
            workers.team.gather(0)

        shows = progress_lines(descent.ends_at, "misfit"), after
        optimise(descent, progress, keep, self._clock, *shows)

    def _checkpoints(self, descent: Descent, name: Name) -> Checkpoints:
        job, phase = self._job, f" {digest([], name.deciding)} "
        if job.settings.inversion.recipe != "default":  # one phase, the same in every release
            phase = f" {descent.level.problem.grid.shape} "
        return Checkpoints(
            job.paths["checkpoints"] / (f"phase-{name.number}" if name.number > 1 else ""),
            lambda state: [key + phase + descent.budget_tag(state) for key in self._keys],
            job.provenance,
            job.workers.domain,
        )


def _deciding(job: Job) -> list[dict[str, Any]]:
    """Return the settings that a checkpoint depends on; and then as earlier releases wrote them."""
    settings = job.settings.inversion
    deciding = {key: value for key, value in job.provenance.items() if key not in NOT_IN_THE_KEY}
    if not job.settings.elastic:  # as in the releases that had no other physics
        del deciding["physics"], deciding["material.shear_speed"]
    if settings.grid_correction == "auto":  # a checkpoint says itself what came of that
        del deciding["inversion.grid_correction"]
    if settings.fit is not None:
        return [deciding]
    first = {key: value for key, value in deciding.items() if key != "inversion.fit"}
    usual = settings.batch == (job.workers.shots.size if settings.recipe == "default" else 1)
    return [deciding, first, *[first | {"inversion.batch": None}] * usual]
