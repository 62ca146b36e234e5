"""The total focusing method: every trace delayed to every pixel, and summed."""

import numpy as np

from voidwave.solver.survey import centre_frequency
from voidwave.store.measurements import Measurements
from voidwave.traces.conditioning import analytic


def total_focusing(
    data: Measurements, speed: float, delay: float, z: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Return the envelope at ``(z, x)`` on the grid, for a pulse that peaks after `delay`."""
    survey, image = data.survey, np.zeros((len(z), len(x)), complex)

    def steps_to(places: np.ndarray) -> np.ndarray:
        distances = np.hypot(z[:, None] - places[:, :1, None], x - places[:, 1:, None])
        return np.asarray(distances / speed / survey.dt, np.float32)

    back, frequency = steps_to(survey.sensors), centre_frequency(survey)
    starts = (survey.steps + 1) * np.arange(len(survey.sensors))[:, None, None]
    for shot, there in zip(data.traces, steps_to(survey.sources), strict=True):
        signals = np.pad(analytic(shot, survey.dt, frequency, data.band), [(0, 0), (0, 1)])
        # A period has 17 steps or more, so the nearest will do.
        at = np.minimum((back + (there + delay / survey.dt + 0.5)).astype(np.int32), survey.steps)
        image += signals.astype(np.complex64).ravel()[at + starts].sum(axis=0)
    return np.abs(image)
