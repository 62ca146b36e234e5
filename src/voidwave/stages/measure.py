"""The measure stage: signals simulated in the true specimen, or recorded ones imported."""

import logging

from voidwave.findings import noting
from voidwave.job import Job
from voidwave.signals.simulate import Simulation
from voidwave.store.atomic import write_text
from voidwave.store.measurements import write_measurements
from voidwave.store.specimen import read_domain

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    if job.settings.measurements.path:
        _import(job)
        return
    simulation = Simulation(job.settings, job.paths, job.provenance)
    simulation.complete(range(len(simulation.survey.sources)), job.workers)
    if job.workers.team.rank == 0:
        simulation.collect()


def run_shot(job: Job) -> None:
    """Simulate one source as a job of its own, and say so in a file that is named for it."""
    simulation, source = (
        Simulation(job.settings, job.paths, job.provenance),
        int(job.paths["shot"].stem),
    )
    if source < len(simulation.survey.sources):  # the layout may have dropped some
        simulation.complete([source], job.workers)
    if job.workers.team.rank == 0:
        write_text(job.paths["shot"], "")


def _import(job: Job) -> None:
    from voidwave.inspection import inspection_on
    from voidwave.signals.baseline import import_with_baseline
    from voidwave.signals.readers import read_recording
    from voidwave.signals.recorded import import_recording

    with noting() as findings, read_domain(job.paths["domain"]) as domain:
        recording = read_recording(
            job.settings.measurements, job.settings.acquisition, job.settings.material
        )
        treatment = inspection_on(domain.frame).treatment(recording, job)
        read = import_with_baseline if job.settings.measurements.baseline else import_recording
        data = read(recording, job.settings, domain, treatment)
        if recording.simulated:
            log.warning("%s is a simulated capture, not a measurement.", recording.path)
    write_measurements(job.paths["measurements"], job.provenance, data, findings)
