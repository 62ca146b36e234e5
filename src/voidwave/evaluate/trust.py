"""Whether a picture can be believed, judged without the truth.

An inversion can explain much of a wrong model by voids, so a small residual is not enough. But real
voids are empty and compact, and errors come back as specks and as a haze of half-empty cells.
The limits were chosen on one half of benchmarks/trust.py. docs/limits.md has the other.
"""

from collections.abc import Callable, Iterator
from itertools import zip_longest
from typing import Any

Facts = dict[str, Any]

ALWAYS_LEFT, OF_THE_ECHOES = 0.004, 0.08
"""What may be left beyond the noise: of the signals, and of what a sound part leaves. The grid errs
on the voids' echoes too, and that is not corrected."""
CLOSE = 0.04
"""A close fit leaves at most this share of what a sound part leaves."""
WHOLE_ERROR = 3.2
"""The grid's error, over its difference from a grid 1.5 times finer: (1 - 1.5**-2)**-2."""
MOST_GRID_ERROR = 0.01
"""Of that difference, where it is not corrected."""
POOR = 0.05
"""With more than this left, the picture is not to be believed at all."""
NOISY, NOISIEST = 0.3, 0.35
"""The noise's share of the signals, from which it may hide voids, and makes mostly false ones."""
MOST_HAZE = 0.015
MOST_SPECKS, MOST_SPECKS_SHARE = 3, 0.2
"""Specks raise doubt if they are more than both."""
MOST_ODD_SHARE = 0.05
"""Of the sensors. What so few odd ones leave is not held against the picture."""
FEWEST_UPDATES = 48
GOOD_IN_RELEASE_0_2, NOISY_IN_RELEASE_0_2 = 0.007, 0.1
"""Its files hold less evidence, and keep its limits."""

NO_SHEAR = "shear or surface waves, which need physics: elastic"
AT_LIMIT = "a speed in material is over 7% off, or the loss is too high to model"
LEFT_OUT = "a speed, loss, pulse or gains that inversion.fit leaves out"
TOO_LITTLE_WORK = "too few inversion.iterations"


def trust_in(facts: Facts) -> str:
    if _left(facts) > POOR or facts["fit"]["noise"] > NOISIEST:
        return "poor"
    return "doubtful" if any(_reasons(facts)) else "good"


def _left(facts: Facts) -> float:
    fit = facts["fit"]
    few = len(fit.get("odd_sensors", ())) <= MOST_ODD_SHARE * fit.get("sensors", 0)
    left = fit["excess"]
    if not facts.get("voids"):  # what is reported is the sound part
        left = min(left, fit.get("excess_intact", left))
    return float(left - few * fit.get("excess_odd", 0))


def allowed(facts: Facts) -> float:
    """Return the most that a good picture may leave unexplained."""
    if "excess_intact" not in facts["fit"]:
        return GOOD_IN_RELEASE_0_2
    own = WHOLE_ERROR * min(_uncorrected(facts), MOST_GRID_ERROR)
    return float(min(POOR, ALWAYS_LEFT + OF_THE_ECHOES * facts["fit"]["excess_intact"] + own))


def _uncorrected(facts: Facts) -> float:
    """Return the grid's error where a correction would have paid, and there was none."""
    grids = facts.get("corrections", ())
    errors = [each["grid_error"] for each in grids if each["choice"] in ("turned_off", "no_room")]
    return float(max(filter(None, errors), default=0))


def _in_whole_band(facts: Facts) -> list[Facts]:
    """Return the corrections of those phases. A low band's grid is too coarse on purpose."""
    pairs = zip_longest(facts.get("corrections", ()), facts.get("phases", ()))
    return [grid for grid, phase in pairs if not (phase and phase["cutoff"])]


def _reasons(facts: Facts) -> Iterator[str]:
    fit = facts["fit"]
    noisy = NOISY if "excess_intact" in fit else NOISY_IN_RELEASE_0_2
    if _left(facts) > allowed(facts):
        yield f"more is unexplained than the {allowed(facts):.1%} that a right picture leaves"
    if fit["noise"] > noisy:
        yield f"{fit['noise']:.0%} of the signals is noise"
    if fit["at_limit"]:
        yield "a fitted speed or loss is at the end of its range"
    if _uncorrected(facts) > MOST_GRID_ERROR:
        yield "the grid's own error is large on this part, and is not corrected"
    if "excess_intact" not in fit:
        return
    # A small void's echo is faint, so only a close fit can vouch for it.
    is_close = _left(facts) <= max(ALWAYS_LEFT, CLOSE * fit["excess_intact"])
    specks = facts["specks" if is_close else "small_voids"]
    if specks > max(MOST_SPECKS, MOST_SPECKS_SHARE * facts["voids"]):
        yield f"{specks} of the {facts['voids']} voids are so small that errors could make them"
    is_sound = not facts["voids"] and fit["excess_intact"] <= ALWAYS_LEFT
    if facts["haze"] > MOST_HAZE and not is_sound:
        yield f"{facts['haze']:.1%} of the solid between the voids is a haze of part-empty cells"


def what_is_left(metrics: Facts) -> str:
    return (
        f"{metrics['unexplained']:.1%} of the signals' energy is unexplained, and "
        f"{min(metrics['fit']['excess'], 1):.1%} with faint echoes counted in full and the noise "
        "taken off"
    )


def why_doubted(metrics: Facts) -> str:
    reasons = "; ".join(_reasons(metrics))
    return f"{what_is_left(metrics)}. {reasons[:1].upper()}{reasons[1:]}"


def likely_causes(metrics: Facts) -> list[str]:
    """Name only what something in the result points to."""
    fit, first = metrics["fit"], metrics["fit"].get("first_arrivals")
    if fit["noise"] > NOISIEST:
        return ["noise (average more shots)"]
    if metrics.get("updates", FEWEST_UPDATES) < FEWEST_UPDATES and metrics["recipe"] == "default":
        return [TOO_LITTLE_WORK]
    # Either of the next two throws off all that is fitted, which then tells nothing more.
    if first is not None and first < 0.4:
        return [
            "wrong positions or order of transducers, a wrong size or a wrong t0, since not even "
            "the first arrivals match"
        ]
    hopeless = min(fit["excess"], fit.get("excess_if_fitted", 1)) > 0.5
    if first and hopeless and metrics["physics"] == "scalar":
        return [f"{NO_SHEAR}, since the first arrivals match and little else does"]

    shift, causes = metrics.get("surface_shift"), []
    if fit["noise"] > NOISY_IN_RELEASE_0_2:
        causes.append("noise (average more shots)")
    if fit["at_limit"]:
        causes.append(AT_LIMIT)
    elif shift and shift["rms"] > metrics["wavelength"] / 150:
        causes.append(f"a wrong outline, since the surface moved by {shift['rms'] * 1e3:.2g} mm")
    if fit.get("excess_if_fitted", 1) < 0.7 * fit.get("excess_intact", 0):
        causes.append(f"{LEFT_OUT}, or a wrong outline, since fitting them explains much more")
    if _uncorrected(metrics):
        causes.append("the grid's own error (see inversion.grid_correction)")
    elif any((grid["grid_error"] or 0) > 0.2 for grid in _in_whole_band(metrics)):
        causes.append("walls too thin for the cells (lower grid.spacing)")
    if odd := fit.get("odd_sensors"):
        causes.append(f"{len(odd)} sensors that are swapped, misplaced or loose")
    if metrics.get("recipe", "default") != "default":
        causes.append("inversion.recipe, which has no correction for the grid's error")
    if not causes and metrics.get("porosity", 0) > 0.03:
        causes.append("so many voids that echoes of echoes swamp the first ones")
    return causes


def verdict(
    metrics: Facts, why: Callable[[Facts], str], causes: Callable[[Facts], list[str]]
) -> str:
    """Return what must be said before any count of voids; nothing if the fit is good."""
    if metrics.get("trust", "good") == "good":
        return ""
    lead = "Do not believe this picture" if metrics["trust"] == "poor" else "Doubt this picture"
    told, likely = f"{lead}: the fit is {metrics['trust']}. {why(metrics)}.", causes(metrics)
    return told + (
        f" Likely causes: {'; '.join(likely)}." if likely else " No one cause stands out."
    )
