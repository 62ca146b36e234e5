"""The total focusing method: every trace delayed to every place, and summed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from voidwave.echoes.capture import Capture

TIP_STANDS_OUT = 6.0
"""In dB: a lower tip rises so far above the dip before it, and above its surroundings."""
AT_ONCE = 1 << 19
"""Samples that are looked up together. More would not stay in the cache."""


@dataclass(frozen=True, eq=False)
class Focusing:
    capture: Capture
    unit: complex = 1.0
    """What counts as 1: the wall's echo."""

    @cached_property
    def weights(self) -> np.ndarray:
        """Of the pairs. One of two elements stands for both ways."""
        first, second = self.capture.ends
        return np.asarray((1 + (first != second)) / self.unit, np.complex64)

    def heard(self, places: np.ndarray) -> np.ndarray:
        """Return ``(pair, place)``: what each pair hears from there."""
        return self.capture.at(self.capture.due(places))

    def values(self, places: np.ndarray) -> np.ndarray:
        """Return the sums at places of any shape."""
        pieces = np.array_split(places.ravel(), 1 + places.size * len(self.weights) // AT_ONCE)
        return np.concatenate([self.weights @ self.heard(each) for each in pieces]).reshape(
            places.shape
        )

    def levels(self, places: np.ndarray) -> np.ndarray:
        return np.asarray(abs(self.values(places)))

    def section(self, per_wavelength: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the places of the whole section by depth and x, and their levels."""
        capture, pixel = self.capture, self.capture.wavelength / per_wavelength
        x = np.arange(*capture.sides, pixel)
        z = np.arange(0, capture.wall.depth_at(x).max() + 1.5 * capture.wavelength, pixel)
        places = x + 1j * z[:, None]
        return places, self.levels(places)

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
