"""Whether the model explains the signals well enough for its picture to be believed."""

from collections.abc import Callable
from typing import Any

Facts = dict[str, Any]

GOOD, DOUBTFUL = 0.007, 0.05
"""The most that may be left unexplained, beyond the noise and with faint signals counted in full.
docs/limits.md has the measurements behind them."""
NOISY, NOISIEST = 0.1, 0.35
"""The noise's share of the signals, from which it makes some false voids, and mostly false ones."""

NO_SHEAR = "shear or surface waves, which need physics: elastic"
AT_LIMIT = "a speed in material is over 7% off, or the loss is too high to model"
LEFT_OUT = "a speed, loss, pulse or gains that inversion.fit leaves out"
TOO_LITTLE_WORK = "too few inversion.iterations"


def trust_in(facts: Facts) -> str:
    fit = facts["fit"]
    if fit["excess"] > DOUBTFUL or fit["noise"] > NOISIEST:
        return "poor"
    doubted = fit["excess"] > GOOD or fit["noise"] > NOISY or fit["at_limit"]
    return "doubtful" if doubted else "good"


def what_is_left(metrics: Facts) -> str:
    return (
        f"{metrics['unexplained']:.1%} of the signals' energy is unexplained, and "
        f"{min(metrics['fit']['excess'], 1):.1%} with faint echoes counted in full and the noise "
        "taken off"
    )


def likely_causes(metrics: Facts) -> list[str]:
    fit, simulated, causes = metrics["fit"], "dice" in metrics, []
    if fit["noise"] > NOISY:
        causes.append(f"noise, which is {fit['noise']:.0%} of the signals (average more shots)")
    if fit["at_limit"]:
        causes.append(AT_LIMIT)
    if len(fit["of"]) < 4 and (not simulated or fit["of"] or metrics["troubled"]):
        causes.append(LEFT_OUT)
    if not simulated:
        scalar = metrics.get("physics") != "elastic"
        causes.append("a wrong size of the specimen, or wrong positions or order of transducers")
        causes.append("a wrong t0 or material.wave_speed")
        causes.append(NO_SHEAR if scalar else "wrong directions or sizes of transducers")
    return [*causes, "too many voids, or walls too thin for the cells", TOO_LITTLE_WORK]


def verdict(
    metrics: Facts, left: Callable[[Facts], str], causes: Callable[[Facts], list[str]]
) -> str:
    """Return what must be said before any count of voids; nothing if the fit is good."""
    if metrics.get("trust", "good") == "good":
        return ""
    lead = "Do not believe this picture" if metrics["trust"] == "poor" else "Doubt this picture"
    told = f"{lead}: the fit is {metrics['trust']}. {left(metrics)}."
    return f"{told} Likely causes: {'; '.join(causes(metrics))}."
