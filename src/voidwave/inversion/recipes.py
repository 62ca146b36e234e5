"""The recipes with all their constants, and the choice among them.

Rates and weights are those at the default settings. Other settings change them in proportion.
"""

import logging
from dataclasses import replace
from typing import Any

from voidwave.config.model import Inversion
from voidwave.inversion.firing import AllAtOnce, Neighbours, OneByOne
from voidwave.inversion.levels import budgets_with_coarse_start, coarsening
from voidwave.inversion.priors import Prior, Pull, Sharpening, Variation
from voidwave.inversion.recipe import Calibration, Recipe
from voidwave.inversion.schedule import Cooling, Steady
from voidwave.inversion.surface import Shifting
from voidwave.optimize.adam import Adam
from voidwave.signals.material import Solid, slowest_speed
from voidwave.solver.grid import Grid
from voidwave.solver.materials import Elastic
from voidwave.solver.survey import centre_frequency
from voidwave.store.measurements import Measurements
from voidwave.traces.band import MOST_PERIODS
from voidwave.traces.instrument import Dispersion
from voidwave.traces.sampling import InBand, Sample
from voidwave.traces.steps import Balance, Blur, Gate, Steps, Whiten

log = logging.getLogger(__name__)

PAPER = Recipe(
    Steps(Sample(), (Gate(),), amplitude="stated", edge=0.0),
    OneByOne(),
    Adam(),
    priors=(),
    schedule=Steady(rate=0.2),
    cut_cells=False,
    finest=0.0,
)
"""Adam from solid, on one gradient over all sources at a time."""

PAPER_CLEANED = replace(PAPER, cut_cells=True, finest=1 / 12)

_COOLING = Cooling(
    rate=0.08, early_work=10.0, patience=80, least_work=10.0, window=12, cooling=0.75
)
CAREFUL = Recipe(
    Steps(InBand(), (Gate(), Balance(power=1.5, fading=1.5)), (Blur(0.17),), "best", edge=0.0),
    AllAtOnce(),
    Adam(beta2=0.99),
    (Variation(0.03), Sharpening(0.2), Pull(0.03)),
    _COOLING,
    may_start_coarse=True,
    correction="auto",
)
"""For long records and fitted instruments, where large steps turn errors into specks."""

BRISK = replace(
    CAREFUL,
    steps=replace(CAREFUL.steps, weighting=(Gate(), Balance(power=1.5, fading=2.0))),
    # The gradient shrinks fast, and a long memory of its size would shrink the steps with it.
    adam=Adam(beta1=0.95, beta2=0.83),
    priors=(Variation(0.048), Sharpening(0.45), Pull(0.039)),
    schedule=replace(_COOLING, rate=0.224, early_work=5.0, patience=48),
)
"""For short records from a known instrument. It takes about half the work."""
BRISK_PERIODS = 24
"""The longest such record. On a longer path, large steps' ripples add up to false voids."""

ELASTIC = replace(
    CAREFUL, priors=(Variation(0.099), Sharpening(0.5), Pull(0.081)), smooth_gradient=True
)
"""One void cell cuts the shear on twelve edges, so a few specks can mimic a whole void."""

FROM_ONE_SIDE = Recipe(
    # Most paths are near vertical, and of pressure waves.
    Steps(InBand(Dispersion("fastest", slant=0.92)), (Gate(),), (Blur(0.17),)),
    Neighbours(groups=4),
    Adam(beta2=0.99),
    (Variation(0.03), Sharpening(0.2), Pull(0.15)),
    # Its few updates differ too much to show when the fit levels off.
    replace(_COOLING, patience=None, gentle_updates=8),
    # One echo of the wall cannot tell loss from the pulse. The second calibration comes once the
    # flaws' shadows are there, and no longer pass for low gains.
    Calibration(("speed", "pulse", "gains"), known=("speed",), again_after=24, fills_in=True),
    dim_share=0.05,
)
"""For an array on one face, which lights only part of the section, and has a wall's echo."""

SHIFTING = Shifting(
    pitch=1.0, rates=(2.7e-4, 2.7e-4, 2.7e-4), reach=0.033, adam=Adam(beta1=0.8, beta2=0.99)
)
"""How the surface moves where the instrument is fitted, since a real outline is never exact."""

FASTEST_RATE = 0.3
"""No recipe lifts `inversion.rate` above this."""
ALL_FOUR = ("speed", "loss", "pulse", "gains")


def fitting(recipe: Recipe) -> Recipe:
    """Return a recipe that fits the instrument too.

    Only such a recipe undoes the grid's lag, which would pass for a higher speed. Where the speed
    stays as stated, that lag stands in for the slowing by pores that are too small to find.
    """
    shaping = (Whiten(most=3.0, most_noise=0.015), *recipe.steps.shaping)
    return replace(
        recipe,
        steps=Steps(InBand(Dispersion()), recipe.steps.weighting, shaping),
        # Adam's first steps move every cell, and the instrument would be fitted to that.
        schedule=_changed(recipe.schedule, gentle_updates=8),
        calibration=Calibration(ALL_FOUR, rates=(0.3, 0.15), pressure_runs=4),
        shifting=SHIFTING,
    )


def corrected(recipe: Recipe, finer: float) -> Recipe:
    """Return a recipe for traces that are corrected to a grid so many times `finer`."""
    sampling = recipe.steps.sampling
    if sampling == InBand():
        sampling = InBand(Dispersion.beyond(finer))
    recipe = replace(recipe, steps=replace(recipe.steps, sampling=sampling))
    return _relaxed(recipe) if recipe.smooth_gradient else recipe


def _relaxed(recipe: Recipe) -> Recipe:
    """Drop what only keeps an elastic grid's error from making specks, since it blurs voids too.

    A thin lid over a void rings, and only low frequencies tell it from a larger, deeper void.
    """
    priors = _scaled(recipe.priors, {Variation: 0.7, Pull: 0.43})
    shaping = (Blur(0.4) if isinstance(step, Blur) else step for step in recipe.steps.shaping)
    steps = replace(recipe.steps, shaping=tuple(shaping))
    return replace(recipe, steps=steps, priors=priors, smooth_gradient=False)


def _scaled(priors: tuple[Prior, ...], factors: dict[type, float]) -> tuple[Prior, ...]:
    return tuple(replace(each, weight=each.weight * factors.get(type(each), 1)) for each in priors)


def refining(recipe: Recipe, iterations: int, work: int) -> Recipe:
    """Return a recipe that moves the walls of the voids that `recipe` found on a coarser grid."""
    shaping = tuple(step for step in recipe.steps.shaping if not isinstance(step, Blur))
    quick = {"rate": 0.16, "patience": 4, "window": None, "least_work": 1.0, "cooling": 1.0}
    return replace(
        recipe,
        steps=replace(recipe.steps, shaping=shaping),
        adam=Adam(beta2=0.99),
        priors=_scaled(recipe.priors, {Variation: 2.0}),
        schedule=_changed(recipe.schedule, **quick, follows=iterations),
        calibration=recipe.calibration and replace(recipe.calibration, inherited=True),
        only_at_voids=True,
        work=work,
    )


def choose(
    settings: Inversion,
    grid: Grid,
    material: Solid,
    data: Measurements,
    own: Recipe | None = None,
    coarsest: int | None = None,
) -> tuple[Recipe, ...]:
    """Return the recipe for each grid that a run works on, coarsest first.

    `own` is the inspection's recipe if it has one, and `coarsest` limits a coarse start.
    """
    (iterations,), sources = settings.iterations, len(data.traces)
    if settings.recipe != "default":
        _warn_of_no_effect(settings)
        paper = PAPER if settings.recipe == "paper" else PAPER_CLEANED
        # Signals in a unit of their own need each source's strength fitted.
        steps = paper.steps if data.calibrated else replace(paper.steps, amplitude="best")
        return (replace(paper, steps=steps, work=iterations, batch=sources),)

    frequency, usual = centre_frequency(data.survey), own.fit if own else ALL_FOUR
    fit = usual * data.troubled if settings.fit is None else settings.fit
    recipe = own or _for_volume(material, bool(fit), data.survey.steps * data.survey.dt * frequency)
    recipe = replace(
        recipe,
        calibration=recipe.calibration and replace(recipe.calibration, fit=fit),
        work=iterations,
        batch=settings.batch or 1,
        seed=settings.seed,
        correction=recipe.correction and settings.grid_correction,
    )
    if settings.grid_correction is True and recipe.correction is None:
        log.warning("inversion.grid_correction has no effect on a section. Remove it.")
    if recipe.batch > iterations * sources:
        log.warning(
            "inversion.batch is %d, but inversion.iterations allows only %d shots in all, which "
            "is one update. Lower the first, or raise the second.",
            *(recipe.batch, iterations * sources),
        )
    factor = coarsening(grid.shape, slowest_speed(material) / frequency / grid.spacing)
    factor = min(factor, coarsest or factor) if recipe.may_start_coarse else 1
    recipes: tuple[Recipe, ...] = (_with_time_to_calibrate(recipe, sources),)
    if factor > 1 and iterations > 1:
        first, second = budgets_with_coarse_start(iterations)
        coarse = replace(recipe, work=first, coarser=factor)
        recipes = (coarse, refining(recipe, iterations, second))
    return tuple(_with_settings(each, settings) for each in recipes)


def _for_volume(material: Solid, fitted: bool, periods: float) -> Recipe:
    recipe = CAREFUL if fitted or periods > BRISK_PERIODS else BRISK
    recipe = ELASTIC if isinstance(material, Elastic) else recipe
    if fitted:
        return fitting(recipe)
    if periods > MOST_PERIODS:
        return replace(recipe, steps=replace(recipe.steps, sampling=Sample(per_period=5)))
    return recipe


def _with_time_to_calibrate(recipe: Recipe, sources: int) -> Recipe:
    """A run of each source is half a gradient's work. A small budget has no room for two."""
    calibration = recipe.calibration
    if not calibration or calibration.again_after is None:
        return recipe
    again = recipe.work - calibration.again_after * recipe.batch / sources > 1.25
    return replace(
        recipe,
        calibration=calibration if again else replace(calibration, again_after=None),
        schedule=_changed(recipe.schedule, set_aside=0.5 + 0.5 * again),
    )


def _with_settings(recipe: Recipe, settings: Inversion) -> Recipe:
    def factor(key: str | None) -> float:
        return float(getattr(settings, key) / _default(key)) if key else 1.0

    wanted, most = recipe.schedule.rate * factor("rate"), max(FASTEST_RATE, settings.rate)
    if wanted > most * (1 + 1e-9):
        log.warning(
            "inversion.rate of %g would give this recipe steps of %.3g, which are capped at %g. "
            "Every rate from %.3g to %g gives steps of %g here.",
            *(settings.rate, wanted, most, FASTEST_RATE * settings.rate / wanted),
            *(FASTEST_RATE, FASTEST_RATE),
        )
    priors = (replace(each, weight=each.weight * factor(each.setting)) for each in recipe.priors)
    assert isinstance(recipe.schedule, Cooling)
    least_work = recipe.schedule.least_work * settings.iterations[0] / _default("iterations")[0]
    schedule = replace(recipe.schedule, rate=min(wanted, most), least_work=least_work)
    return replace(recipe, priors=tuple(priors), schedule=schedule)


def _warn_of_no_effect(settings: Inversion) -> None:
    for key in ("seed", "fit", "rate", "pull", "total_variation", "batch", "grid_correction"):
        # Neither one shot at a time nor no correction asks for anything else than is done.
        given = (key, getattr(settings, key))
        if given not in ((key, _default(key)), ("batch", 1), ("grid_correction", False)):
            log.warning(
                "inversion.%s has no effect with inversion.recipe: %s. Remove it, or use the "
                "default recipe.",
                *(key, settings.recipe),
            )


def _default(key: str) -> Any:
    return Inversion.model_fields[key].default


def _changed(schedule: Cooling | Steady, **changes: Any) -> Cooling | Steady:
    return replace(schedule, **changes)
