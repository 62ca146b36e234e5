"""Whether the model explains the signals well enough for its picture to be believed."""

from typing import Any

GOOD, DOUBTFUL = 0.05, 0.25
"""The most that may be left unexplained, beyond the noise and with faint signals counted in full.
docs/limits.md has the measurements behind them."""
NOISIEST = 0.6


def trust_in(fit: dict[str, Any]) -> str:
    if fit["excess"] > DOUBTFUL or fit["noise"] > 0.85:
        return "poor"
    return (
        "doubtful" if fit["excess"] > GOOD or fit["noise"] > NOISIEST or fit["at_limit"] else "good"
    )


def verdict(metrics: dict[str, Any]) -> str:
    """Return what must be said before any count of voids; nothing if the fit is good."""
    if metrics.get("trust", "good") == "good":
        return ""
    fit, simulated = metrics["fit"], "dice" in metrics
    lead = "Do not believe this picture" if metrics["trust"] == "poor" else "Doubt this picture"
    causes = []
    if fit["noise"] > NOISIEST:
        causes.append("the signals are mostly noise")
    if fit["at_limit"]:
        causes.append("material.wave_speed is over 7% off, or the loss is too high to model")
    if len(fit["of"]) < 4 and (not simulated or fit["of"] or metrics["troubled"]):
        causes.append("a speed, loss, pulse or gains that inversion.fit leaves out")
    if not simulated:
        causes.append(
            "a wrong size of the specimen, or wrong positions or order of the transducers"
        )
        causes.append("a wrong t0 or material.wave_speed")
        causes.append("shear or surface waves, which the model lacks")
    causes.append("too many voids, or walls too thin for the cells")
    causes.append("too few inversion.iterations")
    return (
        f"{lead}: the fit is {metrics['trust']}. The model leaves {metrics['unexplained']:.0%} of "
        f"the signals' energy unexplained, and {min(fit['excess'], 1):.0%} if faint echoes count "
        f"in full and noise does not. Likely causes: {'; '.join(causes)}."
    )
