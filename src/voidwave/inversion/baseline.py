"""A baseline in place of the grid's correction: the sound part's traces as they were recorded.

The solver then only has to get the voids' echoes right, and all else that the model gets wrong
cancels. The baseline is carried back through the instrument, to where the solver's traces are. So
the instrument can still be fitted while the voids appear, and takes up any drift since then.
"""

from dataclasses import replace

import numpy as np

from voidwave.inversion.calibrating import State
from voidwave.inversion.descent import Descent
from voidwave.inversion.levels import Level
from voidwave.inversion.recipes import ALL_FOUR
from voidwave.inversion.surface import layer_with_least
from voidwave.inversion.unexplained import left_by
from voidwave.optimize.loop import Progress
from voidwave.traces.instrument import Instrument
from voidwave.traces.learning import Learner
from voidwave.traces.observed import Observed
from voidwave.traces.sampling import InBand

FAINTEST = 1e-4
"""Of what the instrument passes best. What it weakens by more is not carried back."""


def best_layer(descent: Descent) -> float:
    """Return the cells by which all of the surface must move outward to suit the baseline.

    A baseline cancels what a wrong outline does to the sound part's traces. But the voids' echoes
    cross the part many times, and would still come back at the wrong time.
    """
    level = descent.level
    assert level.data.baseline is not None
    then = replace(level.data, traces=level.data.baseline, baseline=None)

    def left(layer: float) -> float:
        trial = Descent(descent.recipe, replace(level, data=then, layer=layer, known_sound=None))
        assert trial.calibrator, "with a baseline, the instrument is fitted"
        instrument = trial.calibrator.of_sound_part()
        return left_by(trial.observed, trial.level.sound_traces, instrument).excess

    return layer_with_least(left, level.workers.team)


def with_baseline(descent: Descent, earlier: State) -> Level:
    """Return the level whose sound part gives the baseline.

    `earlier` is the last phase's state, with this one's `layer`.
    """
    level = replace(descent.level, layer=float(earlier["layer"]), known_sound=None)
    descent, observed = Descent(descent.recipe, level), descent.observed
    # In the first phase's band, what was learnt of the drift since then must stay.
    earlier = earlier if level.phase.follows else {}
    instrument, sound = _instrument(descent, earlier), level.sound_traces
    if (pressure := float(instrument.pressure)) != 1:
        sound = level.simulated(level.sound, pressure)
    matrix = observed.model.through(instrument)
    back, known = np.linalg.pinv(matrix.astype(float), FAINTEST), level.sound_traces.copy()
    for source, wanted in enumerate(_as_today(descent)):
        gains = instrument.gains(source) * observed.recorded[source]
        lacking = wanted - gains * (matrix @ sound[source])
        known[source] += back @ (lacking / np.where(gains, gains, np.inf))
    return level.corrected_to(known)


def _instrument(descent: Descent, earlier: State) -> Instrument:
    """Return the one that a phase would start with if there were no baseline."""
    if descent.level.phase.from_picture:  # the baseline is of the sound part
        phase = replace(descent.level.phase, free="all", from_picture=False)
        descent = Descent(descent.recipe, replace(descent.level, phase=phase))
    assert descent.calibrator, "with a baseline, the instrument is fitted"
    state = Progress({}, small=dict(earlier))
    descent.calibrator.settle(state)
    if earlier:
        descent.take_over(state, descent.level.sound)
    return Instrument.of(state.small)


def _as_today(descent: Descent) -> list[np.ndarray]:
    """Return each source's baseline within the band, with the drift since then put in.

    This takes some of the voids' delay for drift. The instrument's fit gives that back.
    """
    problem, data = descent.level.problem, descent.level.data
    assert data.baseline is not None
    observed = Observed(data, InBand().axis(problem, data), problem.dtype)
    then = (data.baseline.swapaxes(1, 2) / observed.unit).astype(problem.dtype, "C")
    learner = Learner(observed, descent.recipe.steps, ALL_FOUR)
    learner.remember(then)
    drift = learner.calibrated(then)
    matrix = observed.model.through(drift)
    return [matrix @ shot * drift.gains(source) for source, shot in enumerate(then)]
