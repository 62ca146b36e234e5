"""Trust on a plate: whether the indications account for every echo that comes from one place.

Between a plate's echoes there is little but noise and shear waves, and the wall's echo outweighs
any flaw's. So the share of the signals that is left says little. What matters is whether anything
that is left can be brought to a focus.
"""

from voidwave.evaluate.trust import AT_LIMIT, LEFT_OUT, NO_SHEAR, TOO_LITTLE_WORK, fit_of
from voidwave.evaluate.voids import Row
from voidwave.inspection.plate.tfm import FAINTEST
from voidwave.store import older_verdicts
from voidwave.store.results import Metrics, Trust

GHOSTS = 0.3
"""Of the brightest spot. A flaw's later echoes focus below it, and stay fainter than this."""
NEAR = 1.5
"""In wavelengths: an indication accounts for the spots so near it."""
MOST_LEFT = 0.6
"""Of the signals' energy. With more left, the model is not that of this plate."""


def with_missed_spots(metrics: Metrics, rows: list[Row]) -> Metrics:
    """Keep the spots of the total focusing method that count, and say which have no indication."""
    if metrics.older_rule == "0.2":
        return metrics
    brightest = max((spot["level"] for spot in metrics.spots), default=0)
    spots = [spot for spot in metrics.spots if spot["level"] >= max(FAINTEST, GHOSTS * brightest)]
    margin = 1e3 * NEAR * metrics.wavelength
    missed = [
        spot
        for spot in spots
        if not any(
            abs(spot["x_mm"] - row["x_mm"]) < row["size_x_mm"] / 2 + margin
            and row["z_min_mm"] - margin < spot["z_mm"] < row["z_max_mm"] + margin
            for row in rows
        )
    ]
    return metrics.changed(spots=spots, missed_spots=missed)


def trust_in(metrics: Metrics) -> Trust:
    spots, missed = metrics.spots, metrics.missed_spots
    if metrics.unexplained > MOST_LEFT or (spots and spots[0] in missed):
        return "poor"
    if metrics.older_rule == "0.2":
        loose = older_verdicts.is_loose_plate(metrics)
    else:
        loose = bool(missed or (metrics.voids and not spots))
    return "doubtful" if loose or fit_of(metrics).at_limit else "good"


def what_is_left(metrics: Metrics) -> str:
    left = f"{metrics.unexplained:.1%} of the signals' energy is unexplained"
    if metrics.older_rule == "0.2" or metrics.unexplained > MOST_LEFT:
        return left
    if missed := metrics.missed_spots:
        places = (f"x = {spot['x_mm']:.1f} mm, {spot['z_mm']:.1f} mm deep" for spot in missed[:3])
        return f"No indication accounts for the echoes that focus at {'; '.join(places)}"
    if not metrics.voids:
        return f"No echo focuses in the zone searched, and {left}"
    if not metrics.spots:
        return "No echo focuses at the indications, to within 30 dB of the wall's"
    share = 1 - metrics.unexplained / metrics.unexplained_intact
    return (
        f"The indications account for every echo that focuses, and for {share:.0%} of what an "
        "intact plate leaves unexplained"
    )


def likely_causes(metrics: Metrics) -> list[str]:
    fit = fit_of(metrics)
    given = [*[AT_LIMIT] * fit.at_limit, *[LEFT_OUT] * (len(fit.of) < 3)]
    if metrics.missed_spots and metrics.unexplained <= MOST_LEFT:
        missed = "a flaw that was missed, for too strong an inversion.pull or too low a threshold"
        return [missed, TOO_LITTLE_WORK, *given, "an echo from an edge of the part"]
    return [
        *given,
        "a wrong material.shear_speed" if metrics.physics == "elastic" else NO_SHEAR,
        "scattering by grains",
        "a faint or clipped echo of the wall, or a wrong specimen.thickness",
        TOO_LITTLE_WORK,
    ]
