"""How much of the signals a result explains, found from the data alone."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from voidwave.inversion.comparison import Comparison
from voidwave.inversion.fitted_misfit import EVEN, FittedMisfit
from voidwave.inversion.instrument import FASTEST, MOST_LOSS, SLOWEST, Instrument
from voidwave.solver.materials import Elastic, Material, top_speed
from voidwave.store.measurements import Measurements, shown_source

GRID_ERROR = 0.03


@dataclass(frozen=True)
class Assessment:
    facts: dict[str, Any]
    curves: dict[str, np.ndarray]
    """What the report draws."""


def assess(
    misfit: FittedMisfit,
    data: Measurements,
    simulated: np.ndarray,
    instrument: Instrument | None,
    fit: tuple[str, ...],
    material: Material,
) -> Assessment:
    """`simulated` is ``(source, step, sensor)`` in the result, and `material` the stated one."""
    band, model = misfit.band, misfit.model
    if instrument is None:
        matrix, instrument = band.sampling, _amplitudes(misfit, simulated)
    else:
        matrix = model.through(instrument)
    # By weighting: the data's energy, what is left of it, and the noise in it.
    sums, shots = np.zeros((2, 3)), []
    for source, observed in enumerate(misfit.observed):
        gains = instrument.source_gains[source] * instrument.sensor_gains
        predicted, firing = matrix @ simulated[source] * gains, np.array([source])
        for row, how in enumerate((Comparison(), EVEN)):
            weights = np.square(misfit.weights(firing, how, instrument.medium[0]))
            powers = (np.square(observed), np.square(predicted - observed), misfit.noise[source])
            sums[row] += [(weights * power).sum() for power in powers]
        if source == shown_source(data.survey):
            usable = misfit.usable(firing, instrument.medium[0])
            shots = [(usable * observed).T, (usable * predicted).T]
    (energy, left, _), (even_energy, even_left, even_noise) = np.maximum(sums, 1e-300)
    noise_share = min(even_noise, even_left) / even_energy
    excess = (even_left / even_energy - noise_share) / max(1 - noise_share, 1e-9)
    # Even on a sound part the grid errs, by the square of the phase that its waves lose on the way.
    lost = 2 * np.pi * model.lag * band.times[-1] / band.period
    excess = max(0.0, excess - min(GRID_ERROR * lost**2, 0.02))

    (stretch, loss), fitted = instrument.medium.tolist(), dict[str, float | None]()
    curves = {"band_times": band.times, "band_measured": shots[0], "band_fitted": shots[1]}
    if "speed" in fit:
        fitted["wave_speed"] = top_speed(material) * float(instrument.pressure) / stretch
        if isinstance(material, Elastic):
            fitted["shear_speed"] = material.shear_speed / stretch
    if "loss" in fit:
        fitted["quality"] = 1 / loss if loss > 1e-4 else None
    if "pulse" in fit:
        fitted["delay"] = data.delay + model.delay(instrument.taps)
        times = model.middle + band.period * np.linspace(-3, 6, 300)
        pulses = [
            model.pulse(taps, times).real for taps in (1.0 * (band.lags == 0), instrument.taps)
        ]
        curves["pulse"] = np.array([times, *(each / (np.abs(each).max() or 1) for each in pulses)])
    if "gains" in fit:
        curves["source_gains"] = instrument.source_gains
        curves["sensor_gains"] = instrument.sensor_gains * data.recorded.any(axis=0)
    at_limit = not FASTEST + 0.005 < stretch < SLOWEST - 0.005 or loss > 0.95 * MOST_LOSS
    if instrument.pressure != 1:
        at_limit |= not model.pressures[0] < instrument.pressure < model.pressures[1]
    fit_facts = {"excess": excess, "noise": noise_share, "at_limit": at_limit, "of": list(fit)}
    fit_facts |= {
        "band": list(band.edges),
        "gate": [data.gate[0], min(data.gate[1], band.times[-1])],
    }
    return Assessment({"unexplained": left / energy, "fitted": fitted, "fit": fit_facts}, curves)


def in_data_units(
    misfit: FittedMisfit, simulated: np.ndarray, instrument: Instrument | None
) -> np.ndarray:
    """Return the first source's traces as the instrument would record them, at every step."""
    band = misfit.band
    if instrument is None:
        return np.asarray(
            simulated[0] * _amplitudes(misfit, simulated).source_gains[0] * misfit.unit
        )
    spectrum = misfit.model.spectrum(instrument.medium) @ simulated[0]
    spectrum *= misfit.model.response(instrument.taps)[:, None]
    traces = (band.synthesis(np.arange(band.steps) * band.dt) @ spectrum).real
    return np.asarray(traces * instrument.source_gains[0] * instrument.sensor_gains * misfit.unit)


def _amplitudes(misfit: FittedMisfit, simulated: np.ndarray) -> Instrument:
    """Return the instrument of a recipe that fits none: each source's best amplitude."""
    gains = []
    for source, observed in enumerate(misfit.observed):
        weights = misfit.weights(np.array([source]), Comparison(balance=1.0), 1.0)
        own = weights * (misfit.band.sampling @ simulated[source])
        gains.append(np.vdot(own, weights * observed) / (np.vdot(own, own) or 1))
    ideal = Instrument.ideal(misfit.band, *misfit.recorded.shape)
    return replace(ideal, source_gains=np.array(gains))
