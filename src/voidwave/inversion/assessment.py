"""How much of the signals a result explains, found from the data alone."""

from dataclasses import dataclass, replace

import numpy as np

from voidwave.inversion.clues import clues
from voidwave.inversion.descent import Descent
from voidwave.inversion.recipes import ALL_FOUR
from voidwave.inversion.unexplained import best_amplitudes, left_by
from voidwave.solver.materials import Elastic, top_speed
from voidwave.solver.survey import centre_frequency
from voidwave.store.measurements import Measurements
from voidwave.store.results import Facts, Fit
from voidwave.traces.band import MOST_PERIODS
from voidwave.traces.instrument import FASTEST, MOST_LOSS, SLOWEST, Instrument
from voidwave.traces.learning import Learner
from voidwave.traces.observed import Observed
from voidwave.traces.sampling import InBand

WORTH_A_TRIAL = (0.004, 0.02)
"""Of the signals, and of what a sound part leaves. With more than both left, all of the instrument
is fitted to the sound part, to see whether that is what is missing."""


@dataclass(frozen=True)
class Assessment:
    facts: Facts
    curves: dict[str, np.ndarray]
    """What the report draws."""
    first_shot: np.ndarray
    """``(sensor, step)``: the first source's traces as the instrument would record them."""


def assess(
    descent: Descent,
    simulated: np.ndarray,
    sound: np.ndarray,
    instrument: Instrument,
    shown: int,
    was_on_trial: bool,
) -> Assessment:
    """`simulated` is ``(source, step, sensor)`` in the result, and `sound` in the sound part."""
    recipe, problem, data = descent.recipe, descent.level.problem, descent.level.data
    sampling, first_shot = recipe.steps.sampling, simulated[0]
    if not isinstance(sampling, InBand):  # the start of a very long record is enough to judge
        steps = round(MOST_PERIODS / 2 / centre_frequency(data.survey) / data.survey.dt)
        data, simulated = replace(data, traces=data.traces[..., :steps]), simulated[:, :steps]
        sampling = InBand()
    observed = Observed(data, sampling.axis(problem, data), np.dtype(np.float64))
    model, band = observed.model, observed.model.band
    if descent.calibrator:
        spectrum = model.spectrum(instrument.medium) @ first_shot
        spectrum *= model.response(instrument.taps)[:, None]
        first_shot = (band.synthesis(np.arange(band.steps) * band.dt) @ spectrum).real
    elif sampling.dispersion:
        first_shot = model.in_steps(first_shot)
    sound, own = sound[:, : band.steps], instrument
    if descent.calibrator:
        own = descent.calibrator.of_sound_part()
    else:
        instrument, own = (best_amplitudes(observed, each) for each in (simulated, sound))

    left, sound_left = left_by(observed, simulated, instrument), left_by(observed, sound, own)
    fit = Fit(
        excess=left.excess,
        excess_intact=sound_left.excess,
        noise=left.noise,
        at_limit=_is_at_limit(instrument, model.pressures),
        of=recipe.fit,
        **clues(observed, simulated, instrument),
        band=band.edges,
        gate=(data.gate[0], min(data.gate[1], band.times[-1])),
    )
    # An instrument that is partly known beforehand cannot be fitted freely.
    is_free = not (recipe.calibration and recipe.calibration.known)
    is_loose = left.excess > max(WORTH_A_TRIAL[0], WORTH_A_TRIAL[1] * sound_left.excess)
    if is_loose and len(recipe.fit) < len(ALL_FOUR) and is_free and not was_on_trial:
        learner = Learner(observed, recipe.steps, ALL_FOUR)
        learner.remember(sound)
        if_fitted = left_by(observed, sound, learner.calibrated(sound))
        fit = fit.changed(excess_if_fitted=if_fitted.excess)
    fitted, curves = _fitted(observed, data, instrument, recipe.fit)
    if was_on_trial and not recipe.fit:  # the signals have borne the stated values out
        fitted = _fitted(observed, data, instrument, ALL_FOUR)[0]
    facts = Facts(
        unexplained=left.plain,
        unexplained_intact=sound_left.plain,
        fitted=fitted,
        fit=fit,
        pulse_peak=model.middle + model.delay(instrument.taps),
    )

    usable = observed.usable(np.array([shown]), instrument.medium[0])
    predicted = model.through(instrument) @ simulated[shown] * instrument.gains(shown)
    curves |= {"band_measured": (usable * observed.traces[shown]).T}
    curves |= {"band_fitted": (usable * predicted).T, "band_times": band.times}
    return Assessment(facts, curves, (first_shot * instrument.gains(0) * observed.unit).T)


def _fitted(
    observed: Observed, data: Measurements, instrument: Instrument, fit: tuple[str, ...]
) -> tuple[dict[str, float | None], dict[str, np.ndarray]]:
    """Return what was fitted: as numbers in SI units, and as curves."""
    model, (stretch, loss) = observed.model, instrument.medium.tolist()
    material, fitted, curves = model.problem.material, dict[str, float | None](), {}
    if "speed" in fit:
        fitted["wave_speed"] = top_speed(material) * float(instrument.pressure) / stretch
        if isinstance(material, Elastic):
            fitted["shear_speed"] = material.shear_speed / stretch
    if "loss" in fit:
        fitted["quality"] = 1 / loss if loss > 1e-4 else None
    if "pulse" in fit:
        fitted["delay"] = data.delay + model.delay(instrument.taps)
        times = model.middle + model.band.period * np.linspace(-3, 6, 300)
        pulses = [model.pulse(taps, times).real for taps in (np.ones(1), instrument.taps)]
        curves["pulse"] = np.array([times, *(each / (np.abs(each).max() or 1) for each in pulses)])
    if "gains" in fit:
        curves["source_gains"] = instrument.source_gains
        curves["sensor_gains"] = instrument.sensor_gains * data.recorded.any(axis=0)
    return fitted, curves


def _is_at_limit(instrument: Instrument, pressures: tuple[float, float]) -> bool:
    (stretch, loss), pressure = instrument.medium.tolist(), float(instrument.pressure)
    within = FASTEST + 0.005 < stretch < SLOWEST - 0.005 and loss <= 0.95 * MOST_LOSS
    return not (within and (pressure == 1 or pressures[0] < pressure < pressures[1]))
