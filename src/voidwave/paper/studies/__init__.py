"""The paper's studies of error, time and memory. Each writes a table, and some write fields."""

from voidwave.job import Job
from voidwave.paper.studies.errors import effects_study, error_study
from voidwave.paper.studies.inversion import inversion_study
from voidwave.paper.studies.scaling import scaling_study

STUDIES = {
    "error": error_study,
    "effects": effects_study,
    "scaling": scaling_study,
    "inversion": inversion_study,
}


def run(job: Job) -> None:
    root = job.paths["study"].parent
    STUDIES[job.part](job.settings.studies, root, job.provenance, job.workers.backend)
