"""The evaluate stage: threshold a reconstruction, list its voids, and score them if we can."""

import logging
from typing import Any

from voidwave.cleaning.clean import Indications, with_islands
from voidwave.cleaning.regions import Components, Mask
from voidwave.evaluate.paraview import write_for_paraview
from voidwave.evaluate.scores import detection_scores, overlap_scores
from voidwave.evaluate.trust import trust_in, verdict
from voidwave.evaluate.voids import FOUND_COLUMNS, TRUE_COLUMNS, Voids, match
from voidwave.job import Job
from voidwave.store.atomic import write_json, write_table
from voidwave.store.hdf5 import FORMAT_VERSION
from voidwave.store.inversion import read_inversion
from voidwave.store.specimen import read_domain, read_truth

log = logging.getLogger(__name__)

PAPER_THRESHOLD = 0.1


def run(job: Job) -> None:
    """Scores need a truth; without one the voids are only listed."""
    part, threshold, paths = job.part, job.settings.evaluation.threshold, job.paths
    with read_domain(paths["domain"]) as domain:
        frame = domain.frame
        inside = Mask(frame.grid.shape, domain.inside.__getitem__)
    grid = frame.grid
    with read_inversion(paths["inversion"]) as (gamma, history):
        found = with_islands(inside, lambda slab: gamma[slab] < threshold)
        strict = with_islands(inside, lambda slab: gamma[slab] < PAPER_THRESHOLD)
        write_for_paraview(paths, frame, gamma, found, threshold)
    regions = Components(found, diagonal=True)
    if grid.ndim == 2:
        regions = Indications(found, history.facts["wavelength"] / grid.spacing)
    seen = Voids.measured(regions, frame)
    metrics: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "part": part,
        "cells": inside.count(),
        "threshold": threshold,
        "voids": len(seen.rows),
        "porosity": found.count() / inside.count(),
        **history.facts,
    }
    if "fit" in metrics:  # release 0.1 did not assess it
        metrics["trust"] = trust_in(metrics)
    if "truth" in paths:
        with read_truth(paths["truth"]) as truth:
            true = with_islands(inside, lambda slab: truth.gamma[slab] <= 0.5)
        real = Voids.measured(Components(true, diagonal=True), frame)
        match(real, seen, grid.shape)
        metrics |= overlap_scores(true, found)
        metrics["true_porosity"] = true.count() / inside.count()
        metrics["paper_threshold"] = {"threshold": PAPER_THRESHOLD, **overlap_scores(true, strict)}
        metrics |= detection_scores(real.rows, seen.rows, grid)
        write_table(paths["true_voids"], TRUE_COLUMNS, real.rows)
    write_table(paths["voids"], FOUND_COLUMNS, seen.rows)
    write_json(paths["metrics"], metrics)
    if doubt := verdict(metrics):
        log.warning("%s", doubt)
    else:
        log.info("%d void(s)", len(seen.rows))
