"""One kind of wave as it leaves an array's elements and laws, and reaches places in the part."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from voidwave.echoes.pairs import Pairs
from voidwave.echoes.paths import Paths
from voidwave.echoes.waves import radiated, reflected


@dataclass(frozen=True, eq=False)
class Beam:
    pairs: Pairs
    paths: Paths
    """At this wave's speed."""
    ratio: float
    """Of the pressure wave's speed to the shear wave's."""
    is_shear: bool = False

    @property
    def mirror(self) -> complex:
        """Times two of its fields, the echo of a free face that is one wavelength wide."""
        return 4j * np.pi * (1 if self.is_shear else self.ratio**2)

    def sent(self, sines: np.ndarray, omega: Any, *, main_lobe: bool = False) -> np.ndarray:
        """Return the amplitude per radian that an element sends into the part, at these angles."""
        along, share = self.paths.leaving(sines)
        turns = omega * along * self.pairs.width / (2 * np.pi)
        lobes = np.sinc(np.clip(turns, -1, 1) if main_lobe else turns)
        return np.asarray(radiated(sines, self.ratio, self.is_shear) * share * lobes)

    def reflected(self, ways: np.ndarray) -> np.ndarray:
        """Return the share that the wall sends back as the same kind of wave."""
        sines = (ways / self.paths.wall.along).real
        return reflected(sines * (self.ratio if self.is_shear else 1), self.ratio)

    def at(self, places: Any, *, by_wall: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return ``(end, ...)``: when it comes, and its amplitude at the centre frequency."""
        paths, omega = self.paths, 2 * np.pi * self.pairs.frequency
        ways, times, spreads = paths.traced(paths.wall.mirrored(places) if by_wall else places)
        fields = self.sent(ways.real, omega, main_lobe=True) * (ways.imag > 0)
        fields *= np.sqrt(2j * np.pi * paths.speed / (omega * spreads))
        if by_wall:
            fields *= self.reflected(ways)
        return self.pairs.laws.arrivals(times, fields.astype(np.complex64), self.pairs.period)

    def times(self, places: Any) -> np.ndarray:
        """Return the first of those alone."""
        return self.at(places)[0] if self.pairs.laws else self.paths.times(places)
