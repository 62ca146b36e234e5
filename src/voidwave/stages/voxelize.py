"""The voxelize stage: the specimen on the inversion's grid."""

from voidwave.inspection import inspection_for
from voidwave.job import Job


def run(job: Job) -> None:
    inspection_for(job.settings).voxelize(job)
