"""Whether a picture can be believed, judged without the truth.

Each listed void has its own evidence. What remains to be asked is whether the list is complete: do
its voids explain the echoes, and could the signals have told of another? An empty list is asked
the same. docs/limits.md says how often the verdict is right.
"""

from collections.abc import Callable, Iterator
from itertools import zip_longest

from voidwave.store import older_verdicts
from voidwave.store.results import Fit, Metrics, Trust

FAINT, LARGE = 1 / 4, 1 / 3
"""Diameters, in wavelengths. Echoes fainter than the first one's need no explaining. The signals
must be able to bear out a void of the second."""
SOME_ECHOES, MOST_ECHOES = 0.25, 0.75
"""Of what a sound part leaves. The listed voids must explain the first, or with too few samples the
second. The rest may be pores too small to list, and the grid's error on the voids' own echoes."""
WHOLE_ERROR = 3.2
"""The grid's error, over its difference from a grid 1.5 times finer: (1 - 1.5**-2)**-2."""
MOST_UNCONFIRMED = 10
"""More than are listed. Where errors make so many voids, the largest of those pass."""
POOR = 0.05
"""Of the signals and of the echoes, together. With more left by the whole picture, the model is
not that of this part."""
MOST_ODD_SHARE = 0.05
"""Of the sensors. What so few odd ones leave is not held against the picture."""

# These decide no verdict. They say when a cause is worth naming.
NOISY = 0.1
FEWEST_UPDATES = 48

NO_SHEAR = "shear or surface waves, which need physics: elastic"
AT_LIMIT = "a speed in material is over 7% off, or the loss is too high to model"
LEFT_OUT = "a speed, loss, pulse or gains that inversion.fit leaves out"
TOO_LITTLE_WORK = "too few inversion.iterations"
NOISE = "noise (average more shots)"


def fit_of(metrics: Metrics) -> Fit:
    assert metrics.fit, "release 0.1 assessed no fit, and its results get no verdict"
    return metrics.fit


def trust_in(metrics: Metrics) -> Trust:
    if metrics.older_rule:
        is_hopeless = older_verdicts.is_too_noisy(fit_of(metrics))
    else:
        is_hopeless = not (_explains(metrics) or _could_tell(metrics))
    if is_hopeless or _left(metrics) > _most_left(metrics):
        return "poor"
    return "doubtful" if any(_doubts(metrics)) else "good"


def _left(metrics: Metrics) -> float:
    fit = fit_of(metrics)
    few, left = len(fit.odd_sensors) <= MOST_ODD_SHARE * fit.sensors, fit.excess
    if not metrics.voids and fit.excess_intact is not None:  # what is reported is the sound part
        left = min(left, fit.excess_intact)
    return left - few * fit.excess_odd


def _most_left(metrics: Metrics) -> float:
    echoes = 0 if metrics.older_rule else min(fit_of(metrics).excess_intact or 0, 1)
    return POOR * (1 + echoes)


def _explains(metrics: Metrics) -> bool:
    is_faint = (metrics.unexplained_void_mm or 0) <= 1e3 * FAINT * metrics.wavelength
    return is_faint or (metrics.echoes_explained or 0) >= SOME_ECHOES


def _could_tell(metrics: Metrics) -> bool:
    return (metrics.confirmable_mm or 0) <= 1e3 * LARGE * metrics.wavelength


def _has_too_few_samples(metrics: Metrics) -> bool:
    return (metrics.independent_samples or 0) < (metrics.samples_needed or 0)


def _may_be_the_grid(metrics: Metrics) -> bool:
    """The grid's error comes from the surface as a void's echo would, so evidence cannot see it."""
    echoes = fit_of(metrics).excess_intact or 0
    return bool(metrics.voids) and WHOLE_ERROR * metrics.uncorrected_error > SOME_ECHOES * echoes


def _doubts(metrics: Metrics) -> Iterator[str]:
    fit = fit_of(metrics)
    if metrics.older_rule:
        yield from older_verdicts.doubts(metrics, fit, _left(metrics))
    elif _left(metrics) > _most_left(metrics):
        yield f"a right model leaves under {_most_left(metrics):.1%}"
    elif _may_be_the_grid(metrics):
        yield "the grid's own error is not corrected, and could make much of these echoes"
    if metrics.unconfirmed > metrics.voids + MOST_UNCONFIRMED:
        yield f"{metrics.unconfirmed} voids are unconfirmed, so some listed ones may be false"
    if not _explains(metrics):
        yield (
            f"echoes as strong as those of a void of {metrics.unexplained_void_mm:.2g} mm are "
            "left, which no listed void explains"
        )
    if not _could_tell(metrics):
        yield f"in places, the signals cannot tell a void of under {metrics.confirmable_mm:.2g} mm"
    if _has_too_few_samples(metrics) and (metrics.echoes_explained or 0) < MOST_ECHOES:
        yield (
            f"the signals hold {metrics.independent_samples} independent samples, and this part "
            f"needs about {metrics.samples_needed}"
        )
    if fit.at_limit:
        yield "a fitted speed or loss is at the end of its range"


def what_is_left(metrics: Metrics) -> str:
    left = (
        f"{metrics.unexplained:.1%} of the signals' energy is unexplained, and "
        f"{min(fit_of(metrics).excess, 1):.1%} with faint echoes counted in full and the noise "
        "taken off"
    )
    if metrics.echoes_explained is None or not metrics.voids:
        return left
    share = metrics.echoes_explained
    return f"{left}. The listed voids explain {share:.0%} of what a sound part leaves"


def why_doubted(metrics: Metrics) -> str:
    reasons = "; ".join(_doubts(metrics))
    return f"{what_is_left(metrics)}. {reasons[:1].upper()}{reasons[1:]}"


def likely_causes(metrics: Metrics) -> list[str]:
    """Name only what something in the result points to."""
    fit, shift = fit_of(metrics), metrics.surface_shift
    if older_verdicts.is_too_noisy(fit):
        return [NOISE]
    ends_by_itself = any(each.free == "peaks" for each in metrics.phases)
    if 0 < metrics.updates < FEWEST_UPDATES and metrics.recipe == "default" and not ends_by_itself:
        return [TOO_LITTLE_WORK]
    # Either of the next two throws off all that is fitted, which then tells nothing more.
    if fit.first_arrivals is not None and fit.first_arrivals < 0.4:
        return [
            "wrong positions or order of transducers, a wrong size or a wrong t0, since not even "
            "the first arrivals match"
        ]
    if_fitted = 1 if fit.excess_if_fitted is None else fit.excess_if_fitted
    if fit.first_arrivals and min(fit.excess, if_fitted) > 0.5 and metrics.physics == "scalar":
        return [f"{NO_SHEAR}, since the first arrivals match and little else does"]

    causes = [NOISE] * (fit.noise > NOISY)
    if _has_too_few_samples(metrics):
        causes.append("too few transducers, or too short a record")
    if fit.at_limit:
        causes.append(AT_LIMIT)
    elif shift and shift.rms > metrics.wavelength / 150:
        causes.append(f"a wrong outline, since the surface moved by {shift.rms * 1e3:.2g} mm")
    if if_fitted < 0.7 * (fit.excess_intact or 0):
        causes.append(f"{LEFT_OUT}, or a wrong outline, since fitting them explains much more")
    # A low band's grid is too coarse on purpose.
    pairs = zip_longest(metrics.corrections, metrics.phases)
    errors = [grid.grid_error or 0 for grid, phase in pairs if not (phase and phase.cutoff)]
    if metrics.uncorrected_error:
        causes.append("the grid's own error (see inversion.grid_correction)")
    elif max(errors, default=0) > 0.2:
        causes.append("walls too thin for the cells (lower grid.spacing)")
    if fit.odd_sensors:
        causes.append(f"{len(fit.odd_sensors)} sensors that are swapped, misplaced or loose")
    if metrics.recipe.startswith("paper"):
        causes.append("inversion.recipe, which has no correction for the grid's error")
    if not causes and metrics.porosity > 0.03:
        causes.append("so many voids that echoes of echoes swamp the first ones")
    return causes


def verdict(
    metrics: Metrics, why: Callable[[Metrics], str], causes: Callable[[Metrics], list[str]]
) -> str:
    """Return what must be said before any count of voids; nothing if the fit is good."""
    if metrics.trust in (None, "good"):
        return ""
    if metrics.edited:
        return (
            "Doubt this picture: it was put into inversion.h5 afterwards, so the fit and the "
            "evidence are those of another. To assess it, use inversion.method or vw.score."
        )
    lead = "Do not believe this picture" if metrics.trust == "poor" else "Doubt this picture"
    told, likely = f"{lead}: the fit is {metrics.trust}. {why(metrics)}.", causes(metrics)
    likely = ["the method that made this picture"] * (metrics.recipe == "own") + likely
    return told + (
        f" Likely causes: {'; '.join(likely)}." if likely else " No one cause stands out."
    )
