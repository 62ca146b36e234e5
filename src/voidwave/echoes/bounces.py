"""The echoes of a sound plate's own faces, in any pair of elements or laws."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from voidwave.echoes.paths import refracted
from voidwave.echoes.waves import turned

if TYPE_CHECKING:
    from voidwave.echoes.capture import Capture

LIGHTER = 0.2
"""The density of water or a wedge, over the part's. That is right to 6 dB from aluminium to
copper, and only sets the scale of the levels."""


class Bounce:
    """The echo that crosses the part so often as a pressure wave, and so often as a shear wave.

    With neither it is the front's. The wall counts as level, at its depth between the two ends.
    """

    def __init__(self, capture: "Capture", pressure: int = 0, shear: int = 0) -> None:
        self._capture, self._crossings, wall = capture, pressure + shear, capture.wall
        ends = np.indices((len(capture.x),) * 2) if capture.laws else capture.ends
        one, other = capture.paths.elements[ends]
        thickness = np.maximum(wall.above((one + other).real / 2), 0)
        layers = [(pressure * thickness, capture.speed)] * bool(pressure)
        layers += [(shear * thickness, capture.shear_speed)] * bool(shear)
        if coupling := capture.coupling:
            layers.append((-(one + other).imag, coupling.speed))
        self._slowness, self._times, self._widening = refracted((other - one).real, layers)

    def _of_pairs(self, values: np.ndarray) -> np.ndarray:
        return values[*self._capture.nearest] if self._capture.laws else values

    @cached_property
    def _arrivals(self) -> tuple[np.ndarray, np.ndarray]:
        capture = self._capture
        times, fields = self._times, self._amplitudes(2 * np.pi * capture.frequency)
        if not capture.laws:
            return times, fields
        for _ in range(2):
            times, fields = (a.T for a in capture.laws.arrivals(times, fields, capture.period))
        return times[*capture.ends], fields[*capture.ends]

    @property
    def due(self) -> np.ndarray:
        """When it peaks in each pair."""
        return np.asarray(self._arrivals[0] + self._capture.sounding.delay)

    @property
    def last(self) -> np.ndarray:
        """When that of a law's last element does."""
        capture, times = self._capture, self._times
        if not capture.laws:
            return self.due
        own = capture.laws.of_ends(np.arange(capture.end_count), len(capture.x))
        for _ in range(2):
            delays = np.where(own.weights, own.delays, -np.inf)
            times = np.array([(times.T + each).max(axis=1) for each in delays]).T
        return np.asarray(times[*capture.ends] + capture.sounding.delay)

    @property
    def sines(self) -> np.ndarray:
        """Of the angle that a pressure wave would have in the part."""
        return np.asarray(self._of_pairs(self._slowness) * self._capture.speed)

    def _amplitudes(self, omega: float) -> np.ndarray:
        """Those of the front's echo, or of pressure waves that the wall sends back once."""
        capture, coupling = self._capture, self._capture.coupling
        if self._crossings or not coupling:
            beam, speed = capture.beam_of(is_shear=False), capture.speed
            sines = np.clip(self._slowness * speed, -0.95, 0.95)
            share = -beam.mirror * beam.sent(sines, omega) * beam.sent(-sines, omega)
            share *= beam.reflected(sines * capture.wall.along)
        else:
            speed, sines = coupling.speed, self._slowness * coupling.speed
            angles = np.arcsin([sines, -sines]) - coupling.angle
            turns = omega * np.sin(angles) * capture.width / (2 * np.pi * speed)
            share = (np.sinc(turns) * np.maximum(np.cos(angles), 0)).prod(axis=0)
            share = share * 1j / np.pi / LIGHTER * (capture.shear_speed / speed) ** 2
        spreads = self._widening * (1 - sines**2) / speed
        return np.asarray(share * np.sqrt(2j * np.pi * speed / (omega * spreads)), np.complex64)

    def ideal(self, omega: np.ndarray) -> np.ndarray:
        """Return ``(pair, frequency)``: that echo of an impulse, less its delay."""
        capture, columns = self._capture, []
        for each in omega.tolist():
            own = self._amplitudes(each)
            if capture.laws:
                mixing = capture.laws.mixing(each, len(capture.x))
                own = (mixing @ (own * turned(-each * self._times)) @ mixing.T)[*capture.ends]
                own *= turned(each * self._arrivals[0])
            columns.append(own)
        return np.transpose(columns)
