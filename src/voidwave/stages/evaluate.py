"""The evaluate stage: threshold a reconstruction, list its voids, and score them if we can."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.evaluate.cleaning import Cleaned, with_islands
from voidwave.evaluate.matching import match
from voidwave.evaluate.paraview import write_for_paraview
from voidwave.evaluate.scores import detection_scores, overlap_scores
from voidwave.evaluate.seeded import true_voids
from voidwave.evaluate.truth import TrueVoids, scans_own, whole
from voidwave.evaluate.untested import MOST_LISTED, open_flaws
from voidwave.evaluate.voids import TRUE_COLUMNS, Row, Voids
from voidwave.inspection import inspection_on
from voidwave.inspection.listing import listed
from voidwave.job import Job
from voidwave.scan.flaws import Flaw
from voidwave.scan.outline import Outline
from voidwave.scan.regions import Mask
from voidwave.store.atomic import write_json, write_table
from voidwave.store.hdf5 import FORMAT_VERSION
from voidwave.store.inversion import read_inversion
from voidwave.store.results import Metrics
from voidwave.store.scan import read_scan
from voidwave.store.specimen import Frame, read_domain, read_truth

log = logging.getLogger(__name__)

PAPER_THRESHOLD = 0.1


def run(job: Job) -> None:
    """Scores need a truth; without one the voids are only listed."""
    part, threshold, paths = job.part, job.settings.evaluation.threshold, job.paths
    if "inversion" not in paths:
        _list_echoes(job)
        return
    with read_domain(paths["domain"]) as domain:
        frame = domain.frame
        inside = Mask(frame.grid.shape, domain.inside.__getitem__)
    with read_inversion(paths["inversion"]) as (raw, history):
        listing = listed(raw, inside, frame, history, threshold, paths)
        strict = Cleaned(raw, inside, PAPER_THRESHOLD, history.facts.fewest_cells).voids
        if "image" in paths:
            write_for_paraview(paths, frame, listing.gamma, threshold)
    metrics, seen = listing.metrics.changed(format_version=FORMAT_VERSION, part=part), listing.voids
    if "truth" in paths:
        metrics = metrics.changed(**_scores(job, frame, inside, seen, listing.gamma.voids, strict))
    tables = listing.columns, seen.rows, listing.unconfirmed
    _write(paths, metrics, inspection_on(frame).doubt(metrics), *tables)


def _list_echoes(job: Job) -> None:
    """A plate that was not inverted has the indications of the size stage."""
    from voidwave.inspection.plate import Plate, trust
    from voidwave.inspection.plate.record import COLUMNS, read_record

    record = read_record(job.paths["fits"])
    metrics = Metrics(recipe="none", older_rule=None, format_version=FORMAT_VERSION, part=job.part)
    metrics = trust.concluded(metrics.changed(wavelength=record.wavelength), record)
    _write(job.paths, metrics, Plate().doubt(metrics), COLUMNS, record.indications, [])


def _write(
    paths: dict[str, Path],
    metrics: Metrics,
    doubt: str,
    columns: tuple[str, ...],
    voids: list[Row],
    unconfirmed: list[Row],
) -> None:
    write_table(paths["voids"], columns, voids)
    beside = paths.get("unconfirmed") or paths["voids"].with_name("unconfirmed.csv")
    write_table(beside, columns, unconfirmed)
    write_json(paths["metrics"], metrics.stored())
    if doubt:
        log.warning("%s", doubt)
    else:
        others = f", and {metrics.unconfirmed} unconfirmed" * bool(metrics.unconfirmed)
        log.info("%d void(s)%s", metrics.voids, others)


def _scores(
    job: Job, frame: Frame, inside: Mask, seen: Voids, found: Mask, strict: Mask
) -> dict[str, Any]:
    settings, paths, scores = job.settings, job.paths, dict[str, Any]()
    with read_truth(paths["truth"]) as truth:
        flaws = list(map(Flaw.of, truth.flaws))
    if settings.evaluation.truth == "scan":
        with read_scan(paths["scan"]) as scan:
            true = scans_own(settings, scan, Outline(scan), job.part)
        shape = true.frame.grid.shape
        labels: Callable[[slice], np.ndarray] = partial(
            true.sampled, whole(seen.regions, frame.grid.shape), frame
        )
        found = Mask(shape, lambda slab: labels(slab) > 0)
        strict = Mask(shape, partial(true.sampled, strict[:], frame))
    else:
        with read_truth(paths["truth"]) as truth:
            voids = with_islands(inside, lambda slab: truth.gamma[slab] <= 0.5)
        true, labels = TrueVoids(frame, inside, voids), seen.regions.__getitem__
    if settings.specimen.shape == "scan" and "scan" in paths:
        with read_scan(paths["scan"]) as scan:
            untested = open_flaws(scan, frame)
        scores = {"not_tested": len(untested), "open_flaws": untested[:MOST_LISTED]}
    real, voids = true_voids(
        true, flaws, frame.grid.spacing, frame.origin[0] + frame.grid.extent[0]
    )
    match(real, seen.rows, labels, true.frame.grid.shape)
    write_table(paths["true_voids"], TRUE_COLUMNS, real.rows)
    return {
        **overlap_scores(voids, found),
        "truth": settings.evaluation.truth or "grid",
        "true_porosity": voids.count() / max(1, true.inside.count()),
        "paper_threshold": {"threshold": PAPER_THRESHOLD, **overlap_scores(voids, strict)},
        **detection_scores(real.rows, seen.rows, frame.grid),
        **scores,
    }
