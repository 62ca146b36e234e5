"""The pairs of a source and a sensor that an inversion can use."""

import logging
from dataclasses import replace

import numpy as np

from voidwave.store.measurements import Measurements

log = logging.getLogger(__name__)

ONE_PLACE = 0.05
"""In cells."""


def without_own_echoes(data: Measurements, spacing: float) -> Measurements:
    """Leave out what a point hears of its own firing.

    How far a point moves under its own force depends on the size of the cell that it lies in. That
    motion is hundreds of times larger than any echo, and rings through the filters.
    """
    survey = data.survey
    sources, sensors = (
        np.ones(len(places), bool) if sizes is None else sizes.max(axis=1) < spacing
        for places, sizes in (
            (survey.sources, survey.source_sizes),
            (survey.sensors, survey.sensor_sizes),
        )
    )
    gaps = np.linalg.norm(survey.sources[:, None] - survey.sensors, axis=2)
    own = (gaps < ONE_PLACE * spacing) & np.outer(sources, sensors)
    own = (own if survey.weights is None else (survey.weights != 0) @ own) & data.recorded
    if data.masked is not None:  # under an array, the firing is muted
        own &= ~data.masked[..., 0].all()
    if not own.any():
        return data
    kept = data.recorded & ~own
    if not kept.any(axis=1).all():
        log.warning(
            "%d point(s) are heard only by themselves, and no grid gets that signal right. Expect "
            "false voids, or give the transducers' sizes.",
            (~kept.any(axis=1)).sum(),
        )
        return data
    log.warning(
        "%d point(s) both send and listen. What each hears of its own firing is left out, since no "
        "grid can model that. With sizes of a cell or more for the transducers, it would be used.",
        own.sum(),
    )
    traces, baseline = data.traces * kept[..., None], data.baseline
    baseline = None if baseline is None else baseline * kept[..., None]
    return replace(data, traces=traces, baseline=baseline, recorded=kept)
