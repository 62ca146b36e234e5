"""The verdicts of releases 0.2 and 0.3. Their files hold no evidence for each void, and keep these.

Nothing here may change.
"""

from collections.abc import Iterator
from typing import Any

from voidwave.store.results import Fit, Metrics


def is_too_noisy(fit: Fit) -> bool:
    """Whether that alone makes the picture poor."""
    return fit.noise > 0.35


def of_plate(metrics: Metrics, rows: list[dict[str, Any]]) -> Metrics:
    """Return the metrics with the verdict on a picture's voids. Release 0.2 looked for no spots."""
    is_loose, is_poor = metrics.unexplained > 0.2, metrics.unexplained > 0.6
    if metrics.older_rule == "0.3":
        least = max([0.03, *(0.3 * spot["level"] for spot in metrics.spots)])
        spots, margin = (
            [spot for spot in metrics.spots if spot["level"] >= least],
            1.5e3 * metrics.wavelength,
        )
        missed = [
            spot
            for spot in spots
            if not any(
                abs(spot["x_mm"] - row["x_mm"]) < row["size_x_mm"] / 2 + margin
                and row["z_min_mm"] - margin < spot["z_mm"] < row["z_max_mm"] + margin
                for row in rows
            )
        ]
        metrics = metrics.changed(spots=spots, missed_spots=missed)
        is_loose = bool(missed or (rows and not spots))
        is_poor |= bool(spots and spots[0] in missed)
    is_loose |= bool(metrics.fit and metrics.fit.at_limit)
    return metrics.changed(trust="poor" if is_poor else "doubtful" if is_loose else "good")


def doubts(metrics: Metrics, fit: Fit, left: float) -> Iterator[str]:
    """Yield what speaks against a volume's picture, which has `left` so much of the signals."""
    intact, uncorrected = fit.excess_intact, metrics.uncorrected_error
    allowed = 0.007
    if intact is not None:
        allowed = min(0.05, 0.004 + 0.08 * intact + 3.2 * min(uncorrected, 0.01))
    if left > allowed:
        yield f"more is unexplained than the {allowed:.1%} that a right picture leaves"
    if fit.noise > (0.1 if intact is None else 0.3):
        yield f"{fit.noise:.0%} of the signals is noise"
    if uncorrected > 0.01:
        yield "the grid's own error is large on this part, and is not corrected"
    if intact is None:
        return
    specks = metrics.specks if left <= max(0.004, 0.04 * intact) else metrics.small_voids
    if specks > max(3, 0.2 * metrics.voids):
        yield f"{specks} of the {metrics.voids} voids are so small that errors could make them"
    if metrics.haze > 0.015 and (metrics.voids or intact > 0.004):
        yield f"{metrics.haze:.1%} of the solid between the voids is a haze of part-empty cells"
