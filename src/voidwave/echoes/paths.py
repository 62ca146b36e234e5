"""The ways from an array's elements to a place, or by the wall. All travel times come from here.

Places are complex numbers, x + i depth, in metres along the array's own axes.
"""

import cmath
from dataclasses import dataclass
from typing import Any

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


@dataclass(frozen=True, eq=False)
class Paths:
    """Of pressure waves, from elements in contact with the part."""

    x: np.ndarray
    speed: float
    wall: Wall

    def rays(self, places: Any) -> np.ndarray:
        """Return ``(element, ...)``: the way within the part, from each element to each place."""
        return np.asarray(places - self.x.reshape(-1, *[1] * np.ndim(places)))

    def times(self, places: Any) -> np.ndarray:
        """Return ``(element, ...)``: how long that takes."""
        return np.asarray(abs(self.rays(places)) / self.speed)

    def wall_rays(self, pairs: np.ndarray, bounces: int = 1) -> np.ndarray:
        """Return ``(2, pair)``: the way by the wall, unfolded, as it leaves either element."""
        images = self.wall.mirrored(self.x + 0j)
        for _ in range(bounces - 1):
            images = self.wall.mirrored(images.conj())
        return np.asarray(images[pairs[::-1]] - self.x[pairs])

    def by_wall(self, pairs: np.ndarray, bounces: int = 1) -> np.ndarray:
        """Return how long each pair's echo of the wall takes."""
        return np.asarray(abs(self.wall_rays(pairs, bounces)[0]) / self.speed)
