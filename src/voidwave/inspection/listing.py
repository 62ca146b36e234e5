"""From a picture to its list of voids and its verdict, for `evaluate` and `voidwave.invert`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from voidwave.evaluate.cleaning import Cleaned
from voidwave.evaluate.evidence import weighed
from voidwave.evaluate.looks import looks
from voidwave.evaluate.voids import FOUND_COLUMNS, WEIGHED_COLUMNS, Row, Voids
from voidwave.inspection import inspection_on
from voidwave.scan.regions import Mask
from voidwave.store.inversion import History
from voidwave.store.results import Metrics
from voidwave.store.specimen import Frame


@dataclass(frozen=True)
class Listing:
    gamma: Cleaned
    voids: Voids
    """Its regions go on with the unconfirmed ones."""
    unconfirmed: list[Row]
    columns: tuple[str, ...]
    metrics: Metrics


def listed(
    raw: Any, inside: Mask, frame: Frame, history: History, threshold: float, paths: dict[str, Path]
) -> Listing:
    inspection, facts = inspection_on(frame), history.facts
    gamma = Cleaned(raw, inside, threshold, facts.fewest_cells)
    voids, unconfirmed = inspection.indications(gamma.voids, frame, facts), []
    told: dict[str, Any] = looks(raw, inside, voids.rows, facts.wavelength)
    if history.sensitivity and facts.echoes:
        result = weighed(voids, gamma, frame, history.sensitivity, facts)
        voids, unconfirmed = Voids(result.regions, result.confirmed), result.unconfirmed
        told |= result.metrics
    metrics = Metrics.model_validate(facts.stored()).changed(
        cells=inside.count(),
        threshold=threshold,
        voids=len(voids.rows),
        porosity=gamma.voids.count() / inside.count(),
        unsearched_depth_mm=facts.unsearched_depth_mm,
        **told,
    )
    columns = WEIGHED_COLUMNS if history.sensitivity else FOUND_COLUMNS
    listing = Listing(gamma, voids, unconfirmed, columns, metrics)
    if facts.fit:  # release 0.1 assessed none
        listing = inspection.judged(listing, paths)
    if facts.edited:
        return replace(listing, metrics=listing.metrics.changed(trust="doubtful"))
    return listing
