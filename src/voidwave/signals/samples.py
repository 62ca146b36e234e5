"""How much a set of signals can tell: its independent samples, and how many a part needs."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from voidwave.config.units import show
from voidwave.store.measurements import Measurements
from voidwave.traces.spectrum import Spectrum

log = logging.getLogger(__name__)

FINEST = 1 / 4
"""Of a wavelength: the edge of the smallest piece of a part that its echoes can tell apart."""
ENOUGH = 2000
"""Samples, for any part. Voids are rare, so a large part does not need one for each such piece."""


def samples_needed(volume: float, wavelength: float, axes: int = 3) -> int:
    return math.ceil(min(ENOUGH, volume / (FINEST * wavelength) ** axes))


def distinct_pairs(
    sources: np.ndarray, sensors: np.ndarray, recorded: np.ndarray | None = None
) -> int:
    """Count the pairs of places. Two that swap their source and sensor hear the same."""
    numbers = np.unique(np.vstack([sources, sensors]), axis=0, return_inverse=True)[1].ravel()
    one, other = np.meshgrid(numbers[: len(sources)], numbers[len(sources) :], indexing="ij")
    keys = np.minimum(one, other) * len(numbers) + np.maximum(one, other)
    return len(np.unique(keys if recorded is None else keys[recorded]))


@dataclass(frozen=True)
class Samples:
    pairs: int
    seconds: float
    bandwidth: float
    """Of the pulse, in Hz."""

    @classmethod
    def of_pulse(cls, pairs: int, seconds: float, wavelet: np.ndarray, dt: float) -> "Samples":
        return cls(pairs, seconds, Spectrum.of_pulse(wavelet, dt).bandwidth)

    @property
    def independent(self) -> int:
        return round(self.pairs * self.seconds * 2 * self.bandwidth)

    def seconds_for(self, count: float) -> float:
        return count / (self.pairs * 2 * self.bandwidth)

    def warn_if_fewer_than(self, needed: int, *, recorded: bool) -> None:
        if self.independent >= needed:
            return
        longer = show(self.seconds_for(needed), "s", "up")
        log.warning(
            "the signals hold too little to find small voids: %d distinct pair(s) over %s give %d "
            "independent samples, and this part needs about %d. %s, or use more transducers or a "
            "shorter pulse.",
            *(self.pairs, show(self.seconds, "s"), self.independent, needed),
            f"Record and compare {longer} or more"
            if recorded
            else f"Raise acquisition.duration to {longer} or more",
        )


def samples_in(data: Measurements) -> Samples:
    survey, (start, end) = data.survey, data.gate
    pairs = int(data.recorded.sum())
    if survey.weights is None:
        pairs = distinct_pairs(survey.sources, survey.sensors, data.recorded)
    seconds = min(end, survey.steps * survey.dt) - start
    return Samples.of_pulse(pairs, seconds, survey.wavelet, survey.dt)
