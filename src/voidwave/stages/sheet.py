"""The sheet stage: layout.html, with where the transducers go and what they will miss."""

import logging
from dataclasses import replace
from functools import partial

from voidwave.errors import InputError
from voidwave.job import Job
from voidwave.report import coverage, drawing
from voidwave.report.figure import Drawing, all_published
from voidwave.report.outcome import OUTLINE_TRIANGLES, outline_of
from voidwave.report.page import write_page
from voidwave.report.planned import Planned
from voidwave.report.rendering import NO_RENDERER, rendering
from voidwave.report.report import PHYSICS
from voidwave.store.specimen import read_domain

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    """Of several substructures, it shows the tallest."""
    heights = []
    for path in job.files["domain"]:
        with read_domain(path) as domain:
            heights.append(domain.frame.grid.shape[0])
    paths = {
        role: files[heights.index(max(heights)) % len(files)] for role, files in job.files.items()
    }
    with read_domain(paths["domain"]) as domain:
        planned, outline = Planned.read(paths, domain.frame), outline_of(domain, OUTLINE_TRIANGLES)
    if planned is None:
        raise InputError(f"{paths['map']}: is not of this grid. Delete it and run again.")
    panel = coverage.coverage_panel(planned, outline)
    with rendering([panel.view]) as views:
        draw = partial(drawing.drawing_of, planned.probes, paths["domain"])
        figures: dict[str, Drawing] = {"transducers": (draw, drawing.CAPTION)}
        figures |= coverage.drawings(
            planned, lambda: replace(panel, image=views.images[0]) if views.images else panel
        )
        pictures = all_published(figures, paths["sheet"].with_suffix(""))
        if not views.images:
            log.warning("%s", NO_RENDERER)
    write_page(
        paths["sheet"],
        "sheet.html",
        name=job.settings.name,
        transducers=len(planned.probes.places),
        table=paths["transducers"].as_posix(),
        physics=PHYSICS[job.settings.physics],
        warnings=planned.layout.warnings,
        drawing=[pictures.pop("transducers")],
        pictures=list(pictures.values()),
        coverage=coverage.in_words(planned),
    )
