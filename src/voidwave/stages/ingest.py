"""The ingest stage: from a scan or a model to scan.h5."""

from voidwave.job import Job
from voidwave.scan.ingest import ingest


def run(job: Job) -> None:
    ingest(job.settings.scan, job.paths["scan"], job.provenance)
