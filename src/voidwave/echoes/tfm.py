"""The total focusing method: every trace delayed to every place, and summed.

Single elements in contact all count alike. Through a coupling or with laws, each end counts as far
as its beam lights the place, and with that beam's phase.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array

from voidwave.echoes.beams import Beam
from voidwave.echoes.capture import Capture

TIP_STANDS_OUT = 6.0
"""In dB: a lower tip rises so far above the dip before it, and above its surroundings."""
AT_ONCE = 1 << 19
"""Samples that are looked up together. More would not stay in the cache."""
IN_FULL = 0.3
"""Of the strongest beam at a place. Those that are stronger count about alike."""
DIMMEST = 0.1
"""Of the best at its depth: a place whose echo would be fainter is not searched."""


class Leg(NamedTuple):
    """``(end, place)`` of each: one of an echo's two ways."""

    times: np.ndarray
    """With half of the probe's delay."""
    fields: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Focusing:
    capture: Capture
    unit: complex = 1.0
    """What counts as 1: the wall's echo in a plain capture, and else the pulse's peak. A flat face
    one wavelength wide then has a level of about 1."""
    gains: np.ndarray | None = None
    """Of the ends."""
    bounces: int = 0
    """How many of the two ways go by the wall."""

    def by_wall(self, bounces: int) -> "Focusing":
        return self if bounces == self.bounces else replace(self, bounces=bounces)

    @cached_property
    def ways(self) -> np.ndarray:
        """For how many each pair stands. One of two elements may have been heard both ways."""
        first, second = self.capture.ends
        return np.asarray(1 + ((first != second) & (second < len(self.capture.x))), np.float32)

    def legs(self, places: np.ndarray, beam: Beam | None = None, *, by_wall: bool) -> Leg:
        times, fields = (beam or self.capture.beam).at(places, by_wall=by_wall)
        if self.gains is not None:
            fields *= self.gains[:, None]
        sizes, count = abs(fields), len(self.capture.x)
        for kind in (sizes[:count], sizes[count:]):
            kind[:] = np.hypot(kind, IN_FULL * kind.max(axis=0, initial=1e-20))
        times = (times + self.capture.sounding.delay / 2).astype(np.float32)
        return Leg(times, fields, fields / sizes)

    def _orders(self, places: np.ndarray) -> list[tuple[Leg, Leg]]:
        legs = [self.legs(places, by_wall=each) for each in {self.bounces > 0, self.bounces > 1}]
        return [(legs[0], legs[-1]), (legs[-1], legs[0])][: len(legs)]

    def _sums(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Return the sum over the pairs of what their two ends have at each place."""
        return np.asarray((one * (self._matrix @ other)).sum(axis=0))

    @cached_property
    def _matrix(self) -> csr_array:
        count = self.capture.end_count
        return csr_array((self.ways, tuple(self.capture.ends)), shape=(count, count))

    def _norms(self, orders: list[tuple[Leg, Leg]]) -> np.ndarray:
        squares = sum(self._sums(abs(a.weights) ** 2, abs(b.weights) ** 2) for a, b in orders)
        return np.asarray(np.sqrt(squares) + 1e-20)

    @cached_property
    def _light(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On a coarse grid: depths, x, and how far a given echo would stand out of the noise."""
        capture, rows = self.capture, []
        x, deepest = np.linspace(*capture.sides, 80), capture.wall.depth + 2 * capture.wavelength
        depths = np.linspace(0, deepest, 41)[1:]
        for depth in depths:
            orders = self._orders(x + 1j * depth)
            own = [[abs(leg.weights * leg.fields) for leg in legs] for legs in orders]
            row = sum(self._sums(*each) for each in own) / self._norms(orders)
            # No echo from there is back in time, unless most of its weight is.
            weighed = [(leg.times * abs(leg.fields), abs(leg.fields)) for leg in orders[0]]
            due = sum(times.sum(axis=0) / (sizes.sum(axis=0) + 1e-20) for times, sizes in weighed)
            rows.append([row * self._in_fan(x + 1j * depth), due < capture.times[-1]])
        return depths, x, np.swapaxes(rows, 0, 1)

    def _in_fan(self, places: np.ndarray) -> np.ndarray:
        wall = self.capture.wall
        unfolded = places + self.bounces / 2 * (wall.mirrored(places) - places)
        left, right = self.capture.edges(unfolded.imag)
        return np.asarray((left <= unfolded.real) & (unfolded.real <= right))

    def lit(self, places: np.ndarray) -> np.ndarray:
        """Return which places the array sees."""
        if self.capture.is_plain:
            return np.ones(places.shape, bool)
        depths, x, (light, in_time) = self._light
        share = light * in_time / (light.max(axis=1, keepdims=True) + 1e-30)
        at = (places.imag - depths[0]) / depths[0], (places.real - x[0]) / (x[1] - x[0])
        return np.asarray(ndimage.map_coordinates(share, at, order=1, mode="nearest") > DIMMEST)

    def terms(self, places: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield ``(pair, place)``: when each pair is read, and by what that is multiplied."""
        if self.capture.is_plain:
            yield self.capture.due(places), (self.ways / np.complex64(self.unit))[:, None]
            return
        (first, second), orders, (depths, _, light) = (
            self.capture.ends,
            self._orders(places),
            self._light,
        )
        best = np.interp(places.imag, depths, light[0].max(axis=1)) + 1e-20
        scale = np.complex64(self._norms(orders) * best * self.unit * self.capture.beam.mirror)
        for one, other in orders:
            weights = (one.weights.conj() / scale)[first] * other.weights.conj()[second]
            yield one.times[first] + other.times[second], weights * self.ways[:, None]

    def values(self, places: np.ndarray) -> np.ndarray:
        """Return the sums at places of any shape."""

        def summed(piece: np.ndarray) -> Any:
            heard = ((self.capture.at(times), weights) for times, weights in self.terms(piece))
            if self.capture.is_plain:
                return sum(weights[:, 0] @ each for each, weights in heard)
            return sum(np.einsum("pn,pn->n", each, weights) for each, weights in heard)

        most = max(len(self.ways), 8 * self.capture.end_count)
        pieces = np.array_split(places.ravel(), 1 + places.size * most // AT_ONCE)
        return np.concatenate(list(map(summed, pieces))).reshape(places.shape)

    def levels(self, places: np.ndarray) -> np.ndarray:
        return np.asarray(abs(self.values(places)))

    def section(self, per_wavelength: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the places of the whole section by depth and x, and their levels."""
        capture, pixel = self.capture, self.capture.wavelength / per_wavelength
        x = np.arange(*capture.sides, pixel)
        z = np.arange(0, capture.wall.depth_at(x).max() + 1.5 * capture.wavelength, pixel)
        places = x + 1j * z[:, None]
        levels, is_lit = np.zeros(places.shape, np.float32), self.lit(places)
        is_near = ndimage.maximum_filter(is_lit, 2 * per_wavelength + 1)
        levels[is_near] = self.levels(places[is_near])
        return places, levels

    def around(
        self, top: complex, reach: float, half_width: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return places, and in dB of a flaw's `top` all that lies within `reach` below it."""
        wavelength, wall = self.capture.wavelength, self.capture.wall.depth_at(top.real)
        pixel, half = wavelength / 12, half_width + 3.3 * wavelength
        z = np.arange(top.imag - 1.5 * wavelength, min(top.imag + reach, wall + wavelength), pixel)
        places = top.real + np.arange(-half, half, pixel) + 1j * z[:, None]
        levels = self.levels(places)
        return places, decibels(levels / (levels[abs(places - top) < 0.6 * wavelength].max() or 1))

    def sizes_at(self, top: complex, reach: float, half_width: float = 0.0) -> dict[str, float]:
        """Return the usual sizes in mm: of the spot above -6 dB, and from it to a lower tip."""
        from scipy import signal  # it takes most of a second, and few jobs need it

        capture, (places, levels) = self.capture, self.around(top, reach, half_width)
        pixel = abs(places[1, 0] - places[0, 0])
        near = np.where(abs(places - top) < 0.6 * capture.wavelength, levels, -np.inf)
        peak = np.unravel_index(near.argmax(), near.shape)
        labels = ndimage.label(levels >= -6)[0]
        spot = ndimage.find_objects((labels == labels[peak]).astype(int))
        sizes = {}
        for name, span in zip(("height", "width"), spot[0] if spot else (), strict=False):
            sizes[f"tfm_{name}_mm"] = round(1e3 * pixel * (span.stop - span.start), 3)
        # A tip is looked for within 30 degrees of straight down, clear of other echoes.
        apart = places - places[peak]
        is_below = (abs(apart.real) < 0.58 * apart.imag) & (
            capture.wall.above(places) > 2 * capture.wavelength
        )
        is_below &= apart.imag > capture.wavelength
        below = np.where(is_below, levels, -np.inf)
        profile = below.max(axis=1)
        rows = np.flatnonzero(np.isfinite(profile))
        rows = rows[signal.find_peaks(profile[rows], prominence=TIP_STANDS_OUT)[0]]
        if len(rows):
            row = rows[profile[rows].argmax()]
            if profile[row] > np.median(below[is_below]) + TIP_STANDS_OUT:
                sizes["tfm_tip_mm"] = round(1e3 * abs(apart[row, below[row].argmax()]), 3)
        return sizes

    def tip_over_wall(self, top: complex) -> float | None:
        """Return the height of a tip near that place, if its spot is apart from the wall's."""
        wall, wavelength = self.capture.wall, self.capture.wavelength
        places = top + 1j * np.arange(-wavelength / 2, float(wall.above(top)), wavelength / 24)
        levels = decibels(self.levels(places))
        peak = int(levels[:24].argmax())
        is_apart = 0 < peak < 23 and levels[peak:].min() < levels[peak] - TIP_STANDS_OUT / 2
        return round(1e3 * float(wall.above(places[peak])), 3) if is_apart else None


def decibels(shares: np.ndarray) -> np.ndarray:
    return np.asarray(20 * np.log10(np.maximum(shares, 1e-6)))
