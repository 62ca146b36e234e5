"""Trust on a plate: whether the indications account for every echo that comes from one place.

Between a plate's echoes there is little but noise and shear waves, and the wall's echo outweighs
any flaw's. So the share of the signals that is left says little. What matters is whether anything
that is left can be brought to a focus.
"""

from voidwave.evaluate.trust import AT_LIMIT, LEFT_OUT, NO_SHEAR, TOO_LITTLE_WORK
from voidwave.inspection.plate.record import Record
from voidwave.inspection.plate.wording import each_of
from voidwave.store.results import Metrics, Trust

MOST_LEFT = 0.6
"""Of the signals' energy. With more left, the model is not that of this plate."""


def concluded(metrics: Metrics, record: Record) -> Metrics:
    """Return the metrics with what the size stage has found, and the verdict."""
    (top, deepest), sides = record.searched
    if metrics.searched:
        (top, _), sides = metrics.searched
    found = {"spots", "missed_spots", "wall", "dead_elements", "unsupported", "laminations"}
    found |= {name for name in ("coupling", "doubts") if getattr(record, name)}
    metrics = metrics.changed(
        **record.model_dump(include=found),
        voids=len(record.indications),
        unconfirmed=len(record.unconfirmed),
        searched=[(top, deepest), sides],
        unsearched_depth_mm=1e3 * top,
    )
    return metrics.changed(trust=trust_in(metrics))


def trust_in(metrics: Metrics) -> Trust:
    brightest = max(metrics.spots, key=lambda spot: spot["level"], default=None)
    if _misfits(metrics) or brightest in metrics.missed_spots:
        return "poor"
    is_loose = metrics.missed_spots or metrics.unsupported or _has_no_wall(metrics)
    is_at_limit = metrics.fit and metrics.fit.at_limit
    return "doubtful" if is_loose or is_at_limit or metrics.doubts else "good"


def _misfits(metrics: Metrics) -> bool:
    """The inversion takes its pulse from the wall, and fails where a lamination hides much of that.
    The lamination's own fit has then shown that the model suits the plate."""
    return metrics.unexplained > MOST_LEFT and not metrics.laminations


def _has_no_wall(metrics: Metrics) -> bool:
    """Whether its echo is lost, and no flaw is there to hide it."""
    return bool(metrics.wall and metrics.wall.lost_mm and not metrics.voids)


def what_is_left(metrics: Metrics) -> str:
    left = f"{metrics.unexplained:.1%} of the signals' energy is unexplained"
    if metrics.older_rule == "0.2" or _misfits(metrics):
        return left
    if metrics.doubts:
        told = "; ".join(metrics.doubts)
        return told[0].upper() + told[1:]
    if missed := metrics.missed_spots:
        places = (f"x = {spot['x_mm']:.1f} mm, {spot['z_mm']:.1f} mm deep" for spot in missed[:3])
        return f"No indication accounts for the echoes that focus at {'; '.join(places)}"
    if metrics.unsupported:
        subject = each_of(metrics.unsupported)
        return f"{subject} is not in the inversion's picture, and no shape is fitted to it"
    if _has_no_wall(metrics):
        return "The wall's echo is lost, and no indication accounts for that"
    if not metrics.voids:
        return f"No echo focuses in the zone searched{f', and {left}' * bool(metrics.fit)}"
    if not metrics.spots:
        return "No echo focuses at the indications, to within 30 dB of the wall's"
    return "The indications account for every echo that comes to a focus"


def likely_causes(metrics: Metrics) -> list[str]:
    fit = metrics.fit
    given = [*[AT_LIMIT] * fit.at_limit, *[LEFT_OUT] * (len(fit.of) < 3)] if fit else []
    if metrics.doubts and not _misfits(metrics):
        return ["a part or a record that is not as the method needs it"]
    if metrics.missed_spots and not _misfits(metrics):
        return [
            "a flaw whose echo has too little evidence",
            *given,
            "an echo from an edge of the part",
        ]
    if metrics.unsupported and not _misfits(metrics):
        missed = "a flaw at the wall, or one that too strong an inversion.pull has closed"
        return [missed, TOO_LITTLE_WORK, *given, "an echo from an edge of the part"]
    if not fit:
        return ["poor coupling", "a wrong specimen.thickness or material.wave_speed"]
    return [
        *given,
        "a wrong material.shear_speed" if metrics.physics == "elastic" else NO_SHEAR,
        "scattering by grains",
        "a faint or clipped echo of the wall, or a wrong specimen.thickness",
        TOO_LITTLE_WORK,
    ]
