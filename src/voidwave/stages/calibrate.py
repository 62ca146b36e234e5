"""The calibrate stage: understand a capture, and draw a first picture."""

import logging

from voidwave.findings import unheard
from voidwave.inspection.plate.calibrating import understood
from voidwave.inspection.plate.calibration import write_calibration
from voidwave.job import Job
from voidwave.report.figure import save
from voidwave.report.plate.section import tfm_figure
from voidwave.signals.readers import read_recording

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    settings, path = job.settings, job.paths["capture"]
    with unheard():  # `measure` says what there is to say of the file
        recording = read_recording(settings.measurements, settings.acquisition, settings.material)
    calibration, findings = understood(recording, settings)
    save(tfm_figure(calibration, settings.specimen.thickness or 0), path.with_name("tfm.png"))
    log.info("a first picture, by the total focusing method: %s", path.with_name("tfm.png"))
    write_calibration(path, job.provenance, calibration, findings)
