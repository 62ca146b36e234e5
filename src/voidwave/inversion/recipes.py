"""The recipes with all their constants: ours for each physics and for a plate, and the paper's.

Rates and weights are those at the default settings. Other settings change them in proportion.
"""

import logging
from dataclasses import replace
from typing import Any

from voidwave.config.model import OF_DEFAULT_RECIPE, Inversion
from voidwave.inversion.firing import AllAtOnce, Neighbours, OneByOne
from voidwave.inversion.priors import Pull, Sharpening, Variation
from voidwave.inversion.recipe import Calibration, Pace, Recipe
from voidwave.inversion.schedule import Cooling, Steady
from voidwave.inversion.surface import Shifting
from voidwave.optimize.adam import Adam
from voidwave.traces.band import MOST_PERIODS
from voidwave.traces.instrument import Dispersion
from voidwave.traces.sampling import InBand, Sample
from voidwave.traces.steps import Balance, Blur, Gate, Steps, Whiten

log = logging.getLogger(__name__)

ALL_FOUR = ("speed", "loss", "pulse", "gains")
FASTEST_RATE = 0.3
"""No recipe lifts `inversion.rate` above this."""

PAPER = Recipe(
    Steps(Sample(), (Gate(),), amplitude="stated", edge=0.0),
    OneByOne(),
    Pace(Adam(), (), Steady(rate=0.2)),
    cut_cells=False,
    finest=0.0,
)
"""Adam from solid, on one gradient over all sources at a time."""

PAPER_CLEANED = replace(PAPER, cut_cells=True, finest=1 / 12)

_WHITEN = Whiten(most=3.0, most_noise=0.015)
_REFINING = Pace(
    Adam(beta1=0.7, beta2=0.99),
    (Variation(0.2), Sharpening(0.3), Pull(0.02)),
    Cooling(rate=0.12),
    # Or a step that one cell takes by chance would free the next ring of cells, and so on. That
    # fills the part with a haze, in which no cell is plain solid.
    front=0.99,
)

SCALAR = Recipe(
    Steps(InBand(Dispersion()), (Gate(), Balance(power=1.5, fading=2.0)), (_WHITEN, Blur(0.17))),
    AllAtOnce(),
    finding=Pace(
        # The gradient shrinks fast, and a long memory of its size would shrink the steps with it.
        Adam(beta1=0.95, beta2=0.83),
        (Variation(0.048), Sharpening(0.45), Pull(0.039)),
        Cooling(rate=0.224, gentle_updates=8, early_work=5.0, patience=48),
    ),
    refining=_REFINING,
    # Shots of few sensors agree less, so a stronger prior would flatten a small void. And the cells
    # around it would follow it by chance, and spread it thin.
    picking=replace(_REFINING, priors=(Variation(0.05), Sharpening(0.3), Pull(0.02)), front=0.75),
    calibration=Calibration(
        ALL_FOUR, rates=(0.3, 0.15), doubts_gains=True, pressure_runs=4, on_trial=True
    ),
    # A real outline is never exact.
    shifting=Shifting(1.0, (2.7e-4, 2.7e-4, 2.7e-4), 0.033, Adam(beta1=0.8, beta2=0.99)),
    correction="auto",
)

ELASTIC = replace(
    SCALAR,
    # A thin lid over a void rings, and only low frequencies tell it from a larger, deeper void.
    steps=Steps(InBand(Dispersion()), (Gate(), Balance(1.5, fading=1.5)), (_WHITEN, Blur(0.4))),
    finding=Pace(
        Adam(beta2=0.99),
        (Variation(0.069), Sharpening(0.5), Pull(0.035)),
        Cooling(rate=0.08, gentle_updates=8, early_work=10.0, patience=80),
    ),
)
"""Its steps are small: a void cell cuts the shear on twelve edges, so specks can mimic a void."""

PLATE = Recipe(
    # Most paths are near vertical, and of pressure waves.
    Steps(InBand(Dispersion("fastest", slant=0.92)), (Gate(),), (Blur(0.17),)),
    Neighbours(groups=4),
    # Its few updates differ too much to show when the fit levels off.
    Pace(
        Adam(beta2=0.99),
        (Variation(0.03), Sharpening(0.2), Pull(0.15)),
        Cooling(rate=0.08, gentle_updates=8, early_work=10.0),
    ),
    # One echo of the wall cannot tell loss from the pulse. The second calibration comes once the
    # flaws' shadows are there, and no longer pass for low gains.
    calibration=Calibration(
        ("speed", "pulse", "gains"), known=("speed",), again_after=24, fills_in=True
    ),
    dim_share=0.05,
)
"""For an array on one face, which lights only part of the section, and has a wall's echo."""

BY_PHYSICS = {"scalar": SCALAR, "elastic": ELASTIC}


def recipe_for(settings: Inversion, default: Recipe, sources: int, periods: float) -> Recipe:
    """Return the paper's recipe, or the `default` one with the settings, for so long a record."""
    if settings.recipe != "default":
        return replace(PAPER if settings.recipe == "paper" else PAPER_CLEANED, batch=sources)
    recipe = replace(
        default.with_paces(lambda pace: _with_settings(pace, settings)),
        batch=settings.batch or 1,
        seed=settings.seed,
        correction=default.correction and settings.grid_correction,
    )
    if settings.fit is not None and recipe.calibration:
        given = replace(recipe.calibration, fit=settings.fit, on_trial=False)
        recipe = replace(recipe, calibration=given)
    if recipe.calibration and recipe.calibration.again_after:
        return _with_time_to_calibrate(recipe, settings.iterations[0], sources)
    if periods > MOST_PERIODS and not settings.fit:  # no instrument can be fitted to it
        plain = with_one_amplitude(recipe)
        return replace(plain, steps=replace(plain.steps, sampling=Sample(per_period=5)))
    return recipe if recipe.fit else with_one_amplitude(recipe)


def with_one_amplitude(recipe: Recipe, finer: float | None = None) -> Recipe:
    """Return a recipe that fits no instrument, for traces that a `finer` grid may have corrected.

    Without one, the grid's lag is left in: it stands in for the slowing by pores that are too small
    to find.
    """
    steps, lag = recipe.steps, Dispersion.beyond(finer) if finer else None
    steps = Steps(
        InBand(lag) if isinstance(steps.sampling, InBand) else steps.sampling,
        steps.weighting,
        tuple(step for step in steps.shaping if not isinstance(step, Whiten)),
        amplitude="best",
        edge=0.0,
    )
    return replace(recipe, steps=steps, calibration=None, shifting=None)


def _with_time_to_calibrate(recipe: Recipe, work: int, sources: int) -> Recipe:
    """A run of each source is half a gradient's work. A small budget has no room for two."""
    calibration, pace = recipe.calibration, recipe.finding
    assert calibration and calibration.again_after and isinstance(pace.schedule, Cooling)
    again = work - calibration.again_after * recipe.batch / sources > 1.25
    return replace(
        recipe,
        calibration=calibration if again else replace(calibration, again_after=None),
        finding=replace(pace, schedule=replace(pace.schedule, set_aside=0.5 + 0.5 * again)),
    )


def _with_settings(pace: Pace, settings: Inversion) -> Pace:
    priors = (
        replace(each, weight=each.weight * _factor(settings, each.setting)) for each in pace.priors
    )
    rate = min(pace.schedule.rate * _factor(settings, "rate"), max(FASTEST_RATE, settings.rate))
    return replace(pace, priors=tuple(priors), schedule=replace(pace.schedule, rate=rate))


def warn_of_settings(settings: Inversion, default: Recipe, sources: int) -> None:
    """Name those that are capped, or have no effect."""
    if settings.recipe != "default":
        for key in OF_DEFAULT_RECIPE:
            # Neither one shot at a time nor no correction asks for anything else than is done.
            given = (key, getattr(settings, key))
            if given not in ((key, _default(key)), ("batch", 1), ("grid_correction", False)):
                log.warning(
                    "inversion.%s has no effect with inversion.recipe: %s. Remove it, or use the "
                    "default recipe.",
                    *(key, settings.recipe),
                )
        return
    if settings.grid_correction is True and default.correction is None:
        log.warning("inversion.grid_correction has no effect on a section. Remove it.")
    if (settings.batch or 1) > settings.iterations[0] * sources:
        log.warning(
            "inversion.batch is %d, but inversion.iterations allows only %d shots in all, which "
            "is one update. Lower the first, or raise the second.",
            *(settings.batch, settings.iterations[0] * sources),
        )
    wanted = default.finding.schedule.rate * _factor(settings, "rate")
    if wanted > (most := max(FASTEST_RATE, settings.rate)) * (1 + 1e-9):
        log.warning(
            "inversion.rate of %g would give this recipe steps of %.3g, which are capped at %g. "
            "Every rate from %.3g to %g gives steps of %g here.",
            *(settings.rate, wanted, most, FASTEST_RATE * settings.rate / wanted),
            *(FASTEST_RATE, FASTEST_RATE),
        )


def _factor(settings: Inversion, key: str | None) -> float:
    return float(getattr(settings, key) / _default(key)) if key else 1.0


def _default(key: str) -> Any:
    return Inversion.model_fields[key].default
