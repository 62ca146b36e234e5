"""The preview stage: a picture of the specimen as it is used, to check it by."""

from voidwave.job import Job
from voidwave.report.segmentation import draw_segmentation


def run(job: Job) -> None:
    draw_segmentation(job.settings, job.paths)
