"""Where a result fails to explain the signals, which tells the causes of a bad fit apart."""

from typing import Any

import numpy as np

from voidwave.solver.materials import top_speed
from voidwave.solver.survey import first_arrivals
from voidwave.traces.instrument import Instrument
from voidwave.traces.observed import EVEN, Observed

STANDS_OUT = 10
"""A sensor is odd if it leaves this many times the typical one's share of its signals."""
LEAST_ODD = 0.2
"""And at least this share."""


def clues(observed: Observed, simulated: np.ndarray, instrument: Instrument) -> dict[str, Any]:
    """Return the odd sensors, and how alike the typical pair's first arrivals are, up to 1.

    Sensors count from 1. `excess_odd` is the share of all signals that the odd ones leave.
    """
    model, survey = observed.model, observed.model.problem.survey
    matrix, times = model.through(instrument), model.band.times[:, None]
    speed = top_speed(model.problem.material)
    travel = first_arrivals(survey, speed)
    ends = travel + 2 * model.middle + model.band.period
    by_sensor, likeness = np.zeros((2, len(survey.sensors))), []
    for source, measured in enumerate(observed.traces):
        weights = observed.window(EVEN) * observed.usable(np.array([source]), instrument.medium[0])
        own = weights * (matrix @ simulated[source]) * instrument.gains(source)
        theirs = weights * measured
        noise = (np.square(weights) * observed.noise[source]).sum(axis=0)
        by_sensor += [np.square(own - theirs).sum(axis=0) - noise, np.square(theirs).sum(axis=0)]
        own, theirs = (each * (times < ends[source]) for each in (own, theirs))
        sizes = np.linalg.norm(own, axis=0) * np.linalg.norm(theirs, axis=0)
        likeness.extend((own * theirs).sum(axis=0)[sizes > 0] / sizes[sizes > 0])
    heard = by_sensor[1] > 0
    left = by_sensor[0] / np.where(heard, by_sensor[1], np.inf)
    odd = left > max(LEAST_ODD, STANDS_OUT * np.median(left[heard] if heard.any() else 0))
    # No grid models the motion under a point source, so a sensor there is not blamed for it.
    on_source = ((speed * travel < model.problem.grid.spacing) & observed.recorded).any(axis=0)
    return {
        "sensors": int(heard.sum()),
        "excess_odd": float(by_sensor[0, odd].sum() / (by_sensor[1].sum() or 1)),
        "odd_sensors": (np.flatnonzero(odd & ~on_source) + 1).tolist(),
        "first_arrivals": float(np.median(likeness)) if likeness else None,
    }
