"""The total focusing method: every trace delayed to every pixel, and summed.

Places are complex numbers, x + i depth, in metres along the array's own axes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, signal

from voidwave.solver.survey import centre_frequency
from voidwave.store.measurements import Measurements
from voidwave.store.results import Facts
from voidwave.store.specimen import Frame
from voidwave.traces.conditioning import analytic

FAINTEST = 0.03
"""Of the wall's echo: 0 dB is the brightest point searched, or this if that is more."""
TIP_STANDS_OUT = 6.0
"""In dB: a lower tip rises so far above the dip before it, and above its surroundings."""
MOST_SPOTS = 20


@dataclass(frozen=True)
class Focusing:
    data: Measurements
    frame: Frame
    facts: Facts

    @property
    def searched(self) -> np.ndarray:
        """The range of depths, and that of x."""
        return np.asarray(np.add(self.facts.searched, np.c_[list(self.frame.origin)]))

    @cached_property
    def _signals(self) -> list[np.ndarray]:
        survey, band = self.data.survey, self.data.band
        shots = (analytic(s, survey.dt, centre_frequency(survey), band) for s in self.data.traces)
        return [np.pad(shot, [(0, 0), (0, 1)]).astype(np.complex64).ravel() for shot in shots]

    def image(self, z: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the envelope at these depths and values of x."""
        survey, image = self.data.survey, np.zeros((len(z), len(x)), complex)

        def steps_to(places: np.ndarray) -> np.ndarray:
            places = places + self.frame.origin
            distances = np.hypot(z[:, None] - places[:, :1, None], x - places[:, 1:, None])
            return np.asarray(distances / self.facts.wave_speed / survey.dt, np.float32)

        back, delay = steps_to(survey.sensors), self.facts.pulse_peak / survey.dt
        starts = (survey.steps + 1) * np.arange(len(survey.sensors))[:, None, None]
        for signals, there in zip(self._signals, steps_to(survey.sources), strict=True):
            # A period has 17 steps or more, so the nearest will do.
            at = np.minimum((back + (there + delay + 0.5)).astype(np.int32), survey.steps)
            image += signals[at + starts].sum(axis=0)
        return np.abs(image)

    def _whole(self, per_wavelength: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return depths, x, and the whole section as a share of the wall's echo."""
        pixel, (left, right) = self.facts.wavelength / per_wavelength, self.searched[1]
        z, x = np.arange(0, 1.04 * self.frame.grid.extent[0], pixel), np.arange(left, right, pixel)
        image = self.image(z, x)
        return z, x, image / (image.max() or 1)

    def overview(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The wall is far brighter than any flaw, so the scale follows what was searched."""
        z, x, image = self._whole(6)
        return z, x, decibels(image / image[self._is_clear(z)].max(initial=FAINTEST))

    def _is_clear(self, z: np.ndarray) -> np.ndarray:
        top, bottom = self.searched[0]
        return np.asarray((z > top) & (z < bottom - self.facts.wavelength))

    def spots(self) -> list[dict[str, float]]:
        """Return the brightest points searched, a wavelength or more apart."""
        z, x, image = self._whole(4)
        peaks = (image == ndimage.maximum_filter(image, 9)) & self._is_clear(z)[:, None]
        found = [
            {"x_mm": 1e3 * float(x[j]), "z_mm": 1e3 * float(z[i]), "level": float(image[i, j])}
            for i, j in np.argwhere(peaks)
        ]
        return sorted(found, key=lambda spot: -spot["level"])[:MOST_SPOTS]

    def around(self, top: complex, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return depths, x, and in dB of a flaw's `top` all that lies within `reach` below it."""
        wavelength = self.facts.wavelength
        pixel, deepest = wavelength / 12, min(top.imag + reach, self.searched[0, 1] - wavelength)
        z = np.arange(top.imag - 1.5 * wavelength, max(deepest, top.imag + wavelength), pixel)
        x = top.real + pixel * np.arange(-40, 41)
        image = self.image(z, x)
        near = abs(x + 1j * z[:, None] - top) < 0.6 * wavelength
        return z, x, decibels(image / (image[near].max() or 1))

    def strength_at(self, top: complex) -> float:
        steps = np.linspace(-0.5, 0.5, 5) * self.facts.wavelength
        return float(self.image(top.imag + steps, top.real + steps).max())

    def sizes_at(self, top: complex, reach: float) -> dict[str, float]:
        """Return the usual sizes in mm: of the spot above -6 dB, and from it to a lower tip."""
        z, x, levels = self.around(top, reach)
        places, pixel = x + 1j * z[:, None], z[1] - z[0]
        near = np.where(abs(places - top) < 0.6 * self.facts.wavelength, levels, -np.inf)
        peak = np.unravel_index(near.argmax(), near.shape)
        labels = ndimage.label(levels >= -6)[0]
        spot = ndimage.find_objects((labels == labels[peak]).astype(int))
        sizes = {}
        for name, span in zip(("height", "width"), spot[0] if spot else (), strict=False):
            sizes[f"tfm_{name}_mm"] = round(1e3 * pixel * (span.stop - span.start), 3)
        # A tip is looked for within 30 degrees of straight down.
        apart = (places - places[peak])[peak[0] + 1 :]
        below = np.where(abs(apart.real) <= 0.58 * apart.imag, levels[peak[0] + 1 :], -np.inf)
        profile = below.max(axis=1)
        rows = signal.find_peaks(profile, prominence=TIP_STANDS_OUT)[0]
        if len(rows):
            row = rows[profile[rows].argmax()]
            if profile[row] > np.median(below[np.isfinite(below)]) + TIP_STANDS_OUT:
                sizes["tfm_tip_mm"] = round(1e3 * abs(apart[row, below[row].argmax()]), 3)
        return sizes


def decibels(shares: np.ndarray) -> np.ndarray:
    return np.asarray(20 * np.log10(np.maximum(shares, 1e-6)))
