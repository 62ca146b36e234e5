"""The coverage stage: the smallest void that should be found at each place. It reads no truth."""

import logging

from voidwave.evaluate.paraview import write_image
from voidwave.findings import unheard
from voidwave.inversion.rehearsal import conditions_of, rehearsed
from voidwave.job import Job
from voidwave.layout.coverage import ENOUGH, Map, flaw_of, to_be_simulated
from voidwave.layout.wording import reach_of
from voidwave.signals.layout import lay_out, seated, step_count, survey_of
from voidwave.signals.material import material_of
from voidwave.store.atomic import write_json
from voidwave.store.hdf5 import FORMAT_VERSION
from voidwave.store.layout import Coverage
from voidwave.store.measurements import read_measurements
from voidwave.store.specimen import read_domain

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    paths, workers = job.paths, job.workers
    settings = seated(job.settings, paths)
    material, flaw = material_of(settings), flaw_of(settings)
    with read_domain(paths["domain"]) as domain:
        if settings.recorded:
            data = read_measurements(paths["measurements"])
            conditions = conditions_of(domain, data, material, workers)
        else:
            with unheard():  # `measure` says what there is to say of them
                sources, sensors, _ = lay_out(settings, domain)
            steps = step_count(settings, domain.frame.grid, settings.measurements.quality)
            survey = survey_of(settings, domain, sources, sensors, steps)
            data, conditions = to_be_simulated(settings, survey)
        foretold = rehearsed(domain, data, material, workers, conditions)
        if workers.team.rank:
            return
        own = Map.of(foretold, domain)
    coverage = Coverage(
        format_version=FORMAT_VERSION,
        flaw_mm=flaw,
        covered=own.covered(flaw),
        median_mm=own.found_in(0.5),
        enough_mm=own.found_in(ENOUGH),
        blind_zones=own.blind_zones(flaw, foretold.free),
        frequency=settings.frequency,
        duration=data.survey.steps * data.survey.dt,
        noise=conditions.noise,
        quality=conditions.quality,
    )
    write_image(paths["map"], own.frame, own.smallest.__getitem__, "smallest_mm")
    write_json(paths["coverage"], coverage.stored())
    log.info("expect to find voids %s", reach_of(flaw, coverage.covered, coverage.enough_mm))
