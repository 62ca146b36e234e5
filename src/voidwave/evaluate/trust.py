"""Whether the model explains the signals well enough for its picture to be believed."""

from typing import Any

GOOD, DOUBTFUL = 0.007, 0.05
"""The most that may be left unexplained, beyond the noise and with faint signals counted in full.
docs/limits.md has the measurements behind them."""
GOOD_ON_A_PLATE, DOUBTFUL_ON_A_PLATE = 0.2, 0.6
"""Of the plain energy. Between a plate's echoes there is little but noise and shear waves."""
NOISY, NOISIEST = 0.1, 0.35
"""The noise's share of the signals, from which it makes some false voids, and mostly false ones."""

NO_SHEAR = "shear or surface waves, which need physics: elastic"


def trust_in(metrics: dict[str, Any]) -> str:
    fit = metrics["fit"]
    left, good, doubtful = fit["excess"], GOOD, DOUBTFUL
    if "searched" in metrics:
        left, good, doubtful = metrics["unexplained"], GOOD_ON_A_PLATE, DOUBTFUL_ON_A_PLATE
    elif fit["noise"] > NOISY:
        return "poor" if fit["noise"] > NOISIEST or left > doubtful else "doubtful"
    return "poor" if left > doubtful else "doubtful" if left > good or fit["at_limit"] else "good"


def what_is_left(metrics: dict[str, Any]) -> str:
    plain = f"{metrics['unexplained']:.1%} of the signals' energy is unexplained"
    if "searched" in metrics:
        return plain
    excess = min(metrics["fit"]["excess"], 1)
    return f"{plain}, and {excess:.1%} with faint echoes counted in full and the noise taken off"


def verdict(metrics: dict[str, Any]) -> str:
    """Return what must be said before any count of voids; nothing if the fit is good."""
    if metrics.get("trust", "good") == "good":
        return ""
    fit, simulated = metrics["fit"], "dice" in metrics
    lead = "Do not believe this picture" if metrics["trust"] == "poor" else "Doubt this picture"
    causes, scalar = [], metrics.get("physics") != "elastic"
    if fit["noise"] > NOISY and "searched" not in metrics:
        causes.append(f"noise, which is {fit['noise']:.0%} of the signals (average more shots)")
    if fit["at_limit"]:
        causes.append("a speed in material is over 7% off, or the loss is too high to model")
    if len(fit["of"]) < 4 - ("searched" in metrics) and (
        not simulated or fit["of"] or metrics["troubled"]
    ):
        causes.append("a speed, loss, pulse or gains that inversion.fit leaves out")
    if "searched" in metrics:
        causes.append(NO_SHEAR if scalar else "a wrong material.shear_speed")
        causes.append("scattering by grains")
        causes.append("a faint or clipped echo of the wall, or a wrong specimen.thickness")
    elif not simulated:
        causes.append("a wrong size of the specimen, or wrong positions or order of transducers")
        causes.append("a wrong t0 or material.wave_speed")
        causes.append(NO_SHEAR if scalar else "wrong directions or sizes of transducers")
    if "searched" not in metrics:
        causes.append("too many voids, or walls too thin for the cells")
    causes.append("too few inversion.iterations")
    told = f"{lead}: the fit is {metrics['trust']}. {what_is_left(metrics)}."
    return f"{told} Likely causes: {'; '.join(causes)}."
