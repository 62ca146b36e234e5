"""The ways from an array's elements to a place, or by the wall. All travel times come from here.

Places are complex numbers, x + i depth, in metres along the part's surface and below it.
"""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np


@dataclass(frozen=True)
class Wall:
    """A flat face under the array."""

    depth: float
    """At x = `middle`."""
    slope: float = 0.0
    """In radians; positive is deeper at a larger x."""
    middle: float = 0.0

    @property
    def along(self) -> complex:
        return cmath.exp(1j * self.slope)

    def depth_at(self, x: Any) -> np.ndarray:
        return np.asarray(self.depth + (x - self.middle) * np.tan(self.slope))

    def above(self, places: Any) -> np.ndarray:
        """Return the shortest way from each place to the wall; negative behind it."""
        return np.asarray(((complex(self.middle, self.depth) - places) / self.along).imag)

    def foot(self, places: Any) -> np.ndarray:
        """Return where that way ends."""
        return np.asarray(places + 1j * self.along * self.above(places))

    def mirrored(self, places: Any) -> np.ndarray:
        return np.asarray(2 * self.foot(places) - places)


@dataclass(frozen=True)
class Coupling:
    """Water or a wedge. To the part it is nearly a free surface."""

    speed: float
    height: float
    """Of the array's middle."""
    angle: float = 0.0
    """In radians; positive lifts the elements at a larger x, and turns the beam that way."""

    def places(self, x: np.ndarray) -> np.ndarray:
        """Return those of elements that lie so far along the array."""
        middle = (x.min() + x.max()) / 2
        return np.asarray(middle + (x - middle) * cmath.exp(-1j * self.angle) - 1j * self.height)


def refracted(
    across: np.ndarray, layers: Sequence[tuple[Any, float]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the ray that gets so far `across` level layers, each with its thickness and its speed.

    Return its slowness along them, its time, and how much farther it gets for more slowness.
    """
    fastest = max(speed for _, speed in layers)
    shares = [(np.maximum(depth, 1e-9), speed / fastest) for depth, speed in layers]
    # The way across is concave in the fastest layer's tangent, so Newton's method cannot overshoot.
    tangents = across / sum(depth * share for depth, share in shares)
    for _ in range(7 * (len(layers) > 1)):
        reached, rate = 0.0, 0.0
        for depth, share in shares:
            squares = 1 + (1 - share**2) * tangents**2
            own = depth * share / np.sqrt(squares)
            reached, rate = reached + own * tangents, rate + own / squares
        tangents = tangents + (across - reached) / rate
    slowness = tangents / np.hypot(1, tangents) / fastest
    times, widening = slowness * across, 0 * slowness
    for depth, share in shares:
        cosines = np.sqrt((1 + (1 - share**2) * tangents**2) / (1 + tangents**2))
        times = times + depth * cosines / (share * fastest)
        widening = widening + depth * share * fastest / cosines**3
    return slowness, times, widening


class Rays(NamedTuple):
    ways: np.ndarray
    """Their directions in the part."""
    times: np.ndarray
    spreads: np.ndarray
    """The lengths over which a wave would spread as much within the part alone."""


@dataclass(frozen=True, eq=False)
class Paths:
    """Of one kind of wave, from elements that lie at `x` along the array."""

    x: np.ndarray
    speed: float
    wall: Wall
    coupling: Coupling | None = None

    @cached_property
    def elements(self) -> np.ndarray:
        return self.coupling.places(self.x) if self.coupling else self.x + 0j

    def traced(self, places: Any) -> Rays:
        """Return ``(element, ...)`` of each, from each element to each place."""
        starts = self.elements.reshape(-1, *[1] * np.ndim(places))
        if not self.coupling:
            lengths = np.maximum(abs(places - starts), 1e-9)
            return Rays((places - starts) / lengths, lengths / self.speed, lengths)
        depths = np.maximum(np.imag(places), 1e-3 * self.coupling.height)
        layers = (-starts.imag, self.coupling.speed), (depths, self.speed)
        slowness, times, widening = refracted((places - starts).real, layers)
        squares = 1 - (slowness * self.speed) ** 2
        ways = slowness * self.speed + 1j * np.sqrt(squares)
        return Rays(ways, times, widening * squares / self.speed)

    def times(self, places: Any) -> np.ndarray:
        if self.coupling:
            return self.traced(places).times
        return np.asarray(abs(places - self.x.reshape(-1, *[1] * np.ndim(places))) / self.speed)

    def _angles(self, sines: np.ndarray) -> np.ndarray:
        """Return those in the coupling, of waves that have these sines in the part."""
        assert self.coupling
        return np.asarray(np.arcsin(np.clip(sines * self.coupling.speed / self.speed, -1, 1)))

    def leaving(self, sines: np.ndarray) -> tuple[np.ndarray, Any]:
        """For plane waves in the part, return their slowness along an element's face; and the
        force on the surface that makes them, over that of an element in contact."""
        if not self.coupling:
            return sines / self.speed, 1.0
        angles = self._angles(sines)
        own, cosines = angles - self.coupling.angle, np.cos(angles)
        share = 2 * np.maximum(np.cos(own), 0) * cosines / (cosines**2 + 0.003)
        return np.sin(own) / self.coupling.speed, share

    def plane_times(self, place: complex, ways: np.ndarray) -> np.ndarray:
        """Return ``(element, way)``: when plane waves of those directions in the part get there."""
        times = ((place - self.elements.real)[:, None] * ways.conj()).real / self.speed
        if self.coupling:
            cosines = np.cos(self._angles(ways.real))
            times -= np.outer(self.elements.imag, cosines) / self.coupling.speed
        return np.asarray(times)

    def entry(self, sines: np.ndarray) -> np.ndarray:
        """Return ``(element, sine)``: the x at which rays of those angles enter the part."""
        tangents = np.tan(self._angles(0.999 * sines)) if self.coupling else 0 * sines
        return np.asarray(self.elements.real[:, None] - np.outer(self.elements.imag, tangents))

    def wall_rays(self, pairs: np.ndarray, bounces: int = 1) -> np.ndarray:
        """Return ``(2, pair)``: the way by the wall in contact, as it leaves either element."""
        images = self.wall.mirrored(self.x + 0j)
        for _ in range(bounces - 1):
            images = self.wall.mirrored(images.conj())
        return np.asarray(images[pairs[::-1]] - self.x[pairs])

    def by_wall(self, pairs: np.ndarray, bounces: int = 1) -> np.ndarray:
        """Return how long each pair's echo of the wall takes."""
        return np.asarray(abs(self.wall_rays(pairs, bounces)[0]) / self.speed)
