"""What simulated traces leave of the measured ones, and whether fitting the instrument helps."""

import logging
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from voidwave.traces.instrument import Instrument
from voidwave.traces.observed import EVEN, Observed

if TYPE_CHECKING:
    from voidwave.inversion.descent import Descent

log = logging.getLogger(__name__)

WORTH_FITTING = (0.002, 0.15)
"""Of the signals, and of the voids' echoes, of which any fit explains a little as far as it has
the rest to work on. An instrument's errors must make more than the sum, to be fitted unasked."""


@dataclass(frozen=True)
class Left:
    """Shares of the signals' energy. All but the first count faint echoes in full."""

    plain: float
    noise: float
    excess: float
    """What is unexplained beyond the noise."""


def left_by(observed: Observed, simulated: np.ndarray, instrument: Instrument) -> Left:
    # Plain and weighted evenly: the data's energy, what is left of it, and the noise in it.
    sums, matrix = np.zeros((2, 3)), observed.model.through(instrument)
    for source, measured in enumerate(observed.traces):
        residual = matrix @ simulated[source] * instrument.gains(source) - measured
        usable = observed.usable(np.array([source]), instrument.medium[0])
        powers = (np.square(measured), np.square(residual), observed.noise[source])
        for row, window in enumerate((1, observed.window(EVEN))):
            sums[row] += [(np.square(window * usable) * power).sum() for power in powers]
    (energy, left, _), (even_energy, even_left, even_noise) = np.maximum(sums, 1e-300).tolist()
    noise = min(even_noise, even_left) / even_energy
    return Left(left / energy, noise, (even_left / even_energy - noise) / max(1 - noise, 1e-9))


def best_amplitudes(observed: Observed, simulated: np.ndarray) -> Instrument:
    """Return the nominal instrument, with each source at the amplitude that suits it best."""
    ideal = Instrument.ideal(*observed.recorded.shape)
    amplitudes, matrix = [], observed.model.through(ideal)
    for source, measured in enumerate(observed.traces):
        weights = observed.window(1.0) * observed.usable(np.array([source]))
        own = weights * (matrix @ simulated[source])
        amplitudes.append(np.vdot(own, weights * measured) / (np.vdot(own, own) or 1))
    return replace(ideal, source_gains=np.array(amplitudes))


def fitting_pays(descent: "Descent") -> bool:
    """Try the nominal instrument and a fitted one on the sound part. Every rank gets one answer.

    Many voids slow and damp a wave as a wrong speed and loss do, and the trial cannot tell which it
    is. The instrument is then fitted: that costs a little time, and a wrong one costs the picture.
    """
    assert descent.calibrator, "the recipe on trial is the one that fits"
    observed, sound = descent.observed, descent.level.sound_traces
    # Sources fire together, so a run that fits no gains has one amplitude for them all.
    best = best_amplitudes(observed, sound)
    alike = replace(best, source_gains=np.full_like(best.source_gains, best.source_gains.mean()))
    nominal, fitted = (
        left_by(observed, sound, each).excess
        for each in (alike, descent.calibrator.of_sound_part())
    )
    gain, echoes = (
        descent.level.workers.team.gather(each)[0] for each in (nominal - fitted, fitted)
    )
    pays = gain > WORTH_FITTING[0] + WORTH_FITTING[1] * echoes * (1 - echoes)
    log.info(
        "a fitted speed, loss, pulse and gains explain %.2f%% more of the signals, so they are %s",
        *(100 * max(gain, 0), "fitted" if pays else "taken as stated"),
    )
    return pays
