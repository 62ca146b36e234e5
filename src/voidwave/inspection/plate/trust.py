"""Trust on a plate. Between its echoes there is little but noise and shear waves."""

from voidwave.evaluate.trust import AT_LIMIT, LEFT_OUT, NO_SHEAR, TOO_LITTLE_WORK
from voidwave.inspection.base import Facts

GOOD, DOUBTFUL = 0.2, 0.6
"""The most of the signals' plain energy that may be left unexplained."""


def trust_in(facts: Facts) -> str:
    if facts["unexplained"] > DOUBTFUL:
        return "poor"
    return "doubtful" if facts["unexplained"] > GOOD or facts["fit"]["at_limit"] else "good"


def what_is_left(metrics: Facts) -> str:
    return f"{metrics['unexplained']:.1%} of the signals' energy is unexplained"


def likely_causes(metrics: Facts) -> list[str]:
    return [
        *[AT_LIMIT] * metrics["fit"]["at_limit"],
        *[LEFT_OUT] * (len(metrics["fit"]["of"]) < 3),
        "a wrong material.shear_speed" if metrics.get("physics") == "elastic" else NO_SHEAR,
        "scattering by grains",
        "a faint or clipped echo of the wall, or a wrong specimen.thickness",
        TOO_LITTLE_WORK,
    ]
