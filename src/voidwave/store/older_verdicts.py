"""The verdicts of releases 0.2 and 0.3. Their files hold no evidence for each void, and keep these.

Nothing here may change.
"""

from collections.abc import Iterator

from voidwave.store.results import Fit, Metrics


def is_too_noisy(fit: Fit) -> bool:
    """Whether that alone makes the picture poor."""
    return fit.noise > 0.35


def is_loose_plate(metrics: Metrics) -> bool:
    """Release 0.2 looked for no spots."""
    return metrics.unexplained > 0.2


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
