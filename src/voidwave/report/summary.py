"""A substructure's results in one row, and in one sentence."""

from typing import Any

from voidwave.config.units import rounded_up
from voidwave.evaluate.detection import Detection, binomial_bounds
from voidwave.store.results import Metrics

SUMMARY_COLUMNS = (
    "substructure",
    "dice",
    "precision",
    "recall",
    "dice_paper_threshold",
    "true_voids",
    "found",
    "missed",
    "false_alarms",
    "smallest_reliable_mm",
    "true_porosity",
    "porosity",
    "voids",
    "misfit",
    "work",
    "seconds",
    "trust",
    "unexplained",
    "merged",
    "a90_mm",
    "a90_95_mm",
    "unconfirmed",
    "echoes_explained",
    "independent_samples",
)
GENERATED = "The specimen is generated, and no real scan."


def summary_row(metrics: Metrics) -> dict[str, Any]:
    strict = metrics.paper_threshold.get("dice")
    return {**metrics.stored(), "substructure": metrics.part, "dice_paper_threshold": strict}


def answer(metrics: Metrics, detection: Detection, listed_cells: int, cleared: str = "") -> str:
    """Say what an inspector wants to know first. `cleared` is what an empty list rules out."""
    told = _count(metrics, detection, listed_cells, cleared and f": {cleared}")
    if not metrics.unconfirmed:
        return told
    others = counted(metrics.unconfirmed, "unconfirmed void")
    return f"{told} The picture holds {others}, which the signals do not bear out."


def _count(metrics: Metrics, detection: Detection, listed_cells: int, cleared: str) -> str:
    if metrics.dice is None:
        if not metrics.voids:
            return f"No voids were found{cleared}."
        share = listed_cells / metrics.cells
        return f"Found {counted(metrics.voids, 'void')}, {share:.2%} of the volume."
    alarms = counted(metrics.false_alarms or 0, "false alarm")
    if not metrics.true_voids:
        told = f"The specimen has no voids, and the inversion raised {alarms}."
        return told + f" No voids were found{cleared}." * bool(cleared)
    merged = f" ({metrics.merged} of them merged with another)" * bool(metrics.merged)
    return (
        f"{size_found(detection)} Found {metrics.found} of {counted(metrics.true_voids, 'void')}, "
        f"missed {metrics.missed or 'none'}{merged}, and raised {alarms}."
    )


def size_found(detection: Detection) -> str:
    """State a90/95, or else why the voids cannot tell it, and what they do show."""
    _, a90, a90_95 = detection.a90
    if a90 and a90_95:
        return (
            f"Voids of {rounded_up(a90_95):g} mm and larger are found at least 9 times in 10, "
            f"with 95% confidence (a90/95, model-assisted; a90 is {a90:.2g} mm)."
        )
    reason = detection.obstacle or "it would lie beyond the largest void"
    told = f"There is no a90/95, since {reason}" + (f" (a90 is {a90:.2g} mm)." if a90 else ".")
    large = detection.above_every_miss
    if count := len(large) // detection.repeats:
        which = f"All {count} voids" if count > 1 else "The one void"
        missed = detection.diameters[~detection.hits].max(initial=0)
        least = next(s for n in range(2, 18) if (s := float(f"{large.min():.{n}g}")) > missed)
        return (
            f"{told} {which} of {least:g} mm and larger {'were' if count > 1 else 'was'} "
            f"found, which shows a detection rate of at least "
            f"{int(100 * binomial_bounds(count, count)[0])}% with 95% confidence (model-assisted)."
        )
    sizes = f"At {detection.diameters[0]:.3g} mm" if detection.has_one_size else "Over all sizes"
    return (
        f"{told} {sizes}, the detection rate is at least "
        f"{int(100 * detection.share_bounds[0])}% with 95% confidence (model-assisted)."
    )


def counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"
