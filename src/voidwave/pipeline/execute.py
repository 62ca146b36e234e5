"""Carrying out a job. Each stage imports only what it uses, since jobs are many and short."""

import logging
import math
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from voidwave.config.model import Settings
from voidwave.errors import InputError
from voidwave.findings import noting
from voidwave.pipeline.job import Job
from voidwave.pipeline.locks import try_lock
from voidwave.pipeline.stages import files_of

if TYPE_CHECKING:
    from voidwave.inversion.workers import Workers
    from voidwave.solver.team import Team

log = logging.getLogger(__name__)

SOLVER_STAGES = ("shots", "measure", "invert")


def execute(job: Job, settings: Settings, team: "Team", deadline: float = math.inf) -> None:
    files = job.files(settings)
    if job.stage == "ingest":
        from voidwave.scan.ingest import ingest

        ingest(settings.scan, job.folders.scan, job.values)
    elif job.stage == "preview":
        from voidwave.report.segmentation import draw_segmentation

        draw_segmentation(settings, files)
    elif job.stage == "voxelize":
        from voidwave.scan.voxelize import voxelize

        voxelize(settings, str(job.part), files, job.values)
    elif job.stage in ("shots", "measure"):
        _measure(job, settings, files, team)
    elif job.stage == "invert":
        from voidwave.inversion.invert import invert

        with open_workers(settings, team) as workers:
            _require_room(job, settings, files, workers)
            invert(settings, files, job.values, workers, deadline)
    elif job.stage == "evaluate":
        from voidwave.evaluate.evaluate import evaluate

        evaluate(str(job.part), settings.evaluation.threshold, files)
    elif job.stage == "report":
        from voidwave.report.report import report

        report(settings, {p: files_of(job.folders, settings, p) for p in settings.parts}, files)
    elif job.stage == "compare":
        from voidwave.report.comparison import compare

        compare(settings, job.folders.root)
    else:
        _other_target(job, settings, deadline)


def _other_target(job: Job, settings: Settings, deadline: float) -> None:
    from voidwave.solver.team import Team

    root = job.folders.root
    if job.stage == "design-report":
        from voidwave.report.design import design_report

        design_report(settings.design, root)
    elif job.stage == "studies-report":
        from voidwave.report.studies import studies_report

        studies_report(settings.studies, root)
    elif job.stage == "shape":
        from voidwave.design.stage import shape_design

        with open_workers(settings, Team()) as workers:
            shape_design(settings, str(job.part), root, job.values, workers.backend.name, deadline)
    else:
        from voidwave.studies import STUDIES

        with open_workers(settings, Team()) as workers:
            STUDIES[str(job.part)](settings.studies, root, job.values, workers.backend)


def _measure(job: Job, settings: Settings, files: dict[str, Path], team: "Team") -> None:
    if settings.measurements.path:
        from voidwave.scan.readers import located
        from voidwave.signals.recorded import import_recording, read_recording
        from voidwave.store.measurements import write_measurements
        from voidwave.store.specimen import read_domain

        recording = read_recording(located(settings.measurements.path))
        with noting() as findings, read_domain(files["domain"]) as domain:
            data = import_recording(recording, settings, domain)
        write_measurements(files["measurements"], job.values, data, findings)
        return
    from voidwave.signals.simulate import Campaign

    campaign = Campaign(settings, files, job.values)
    everyone = range(len(campaign.survey.sources))
    missing = campaign.missing(everyone if job.source is None else [job.source])
    team.gather(0)  # all must have looked before any writes
    if missing:
        with open_workers(settings, team) as workers:
            _require_room(job, settings, files, workers)
            campaign.simulate(missing, workers)
        team.gather(0)
    if job.source is None and team.rank == 0:
        campaign.collect()


def _require_room(job: Job, settings: Settings, files: dict[str, Path], workers: "Workers") -> None:
    from voidwave.pipeline.estimates import Sizes, Speed, estimate
    from voidwave.pipeline.machine import require_room
    from voidwave.store.measurements import read_survey
    from voidwave.store.specimen import read_domain, read_truth

    with read_domain(files["domain"]) as domain:
        shape = domain.frame.grid.shape
    if job.stage == "invert":
        survey = read_survey(files["measurements"])
        sizes = Sizes(shape, survey.steps, len(survey.sources), len(survey.sensors), ())
    else:
        with read_truth(files["truth"]) as truth:
            settings = settings.changed({"measurements.refinement": truth.refinement})
        sizes = Sizes(shape, 1, 1, 1, ())
    need = estimate(
        "invert" if job.stage == "invert" else "measure", settings, sizes, Speed.cautious(1)
    )
    free = workers.backend.free_bytes()
    require_room(job.label, settings, need, [] if free is None else [free], ranks=1)


@contextmanager
def open_workers(settings: Settings, team: "Team") -> Iterator["Workers"]:
    """Yield the job's backend. A GPU is the job's alone until the block ends."""
    from voidwave.inversion.workers import Workers
    from voidwave.solver.backends import open_backend
    from voidwave.solver.backends.base import BackendUnavailableError

    solver = settings.solver
    with ExitStack() as locks:
        try:
            backend = open_backend(solver.backend, choose=lambda gpus: _claim(gpus, team, locks))
        except BackendUnavailableError as error:
            raise InputError(f"solver.backend is {solver.backend}, but {error}") from None
        ranks = f" on each of {team.size} ranks, split by {solver.split}" * (team.size > 1)
        why = ", as no GPU works" * (solver.backend == "auto" and backend.name == "cpu")
        log.info("backend %s%s%s", backend.describe(), ranks, why)
        yield Workers(solver, backend, **{solver.split: team})


def _claim(gpus: list[str], team: "Team", locks: ExitStack) -> int:
    """Return a GPU that no other job of this user is on."""
    folder = Path(tempfile.gettempdir(), f"voidwave-gpus-{os.getuid()}")
    waiting = False
    while True:
        for index, name in enumerate(gpus):
            if lock := try_lock(folder / name):
                locks.enter_context(lock)
                return index
        if team.size > 1:  # waiting for a GPU that another rank holds would never end
            raise InputError(
                f"rank {team.rank} found no free GPU among the {len(gpus)} it can see. Each rank "
                "needs its own: use fewer solver.ranks."
            )
        if not waiting:
            log.info("waiting for a free GPU")
        waiting = True
        time.sleep(1)
