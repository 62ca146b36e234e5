"""Waves in a sound plate, one frequency at a time. Time goes as exp(+i omega t).

A beam is a sum of plane waves, with an amplitude for each direction. Directions are unit complex
numbers, x + i depth. A pressure wave moves the solid along its direction d, and a shear wave along
i d. Stresses are in units of the shear modulus.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

SPARE_HARMONICS = 5


@dataclass(frozen=True, eq=False)
class Tones:
    """Some frequencies, in a solid."""

    omega: np.ndarray
    speed: float
    shear_speed: float

    @property
    def ratio(self) -> float:
        return self.speed / self.shear_speed

    @property
    def wavenumbers(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the pressure wave and of the shear wave."""
        return self.omega / self.speed, self.omega / self.shear_speed

    def counts(self, radius: float) -> list[int]:
        """Return for each wave how many directions describe any beam within a circle."""
        return [4 * math.ceil((k[-1] * radius + SPARE_HARMONICS) / 2) for k in self.wavenumbers]


def directions(count: int) -> np.ndarray:
    """Return evenly spread directions, which mirror onto each other in both axes."""
    return np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)


def turned(phases: np.ndarray) -> np.ndarray:
    """Return exp(i phases) in single precision, ten times as fast as np.exp does."""
    phases, turns = phases.astype(np.float32, copy=False), np.empty(phases.shape, np.complex64)
    turns.real, turns.imag = np.cos(phases), np.sin(phases)
    return turns


def harmonics(beams: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest orders n, and the sums of the amplitudes times their direction to the -n.

    Only orders up to the wavenumber times r matter within a distance r of the beams' origin.
    """
    orders, given = np.arange(1 - count // 2, count // 2), beams.shape[-1]
    offset = np.exp(-1j * np.pi * orders / given).astype(beams.dtype)
    return orders, np.fft.fft(beams)[..., orders] * offset


def regridded(beams: np.ndarray, count: int, turn: np.ndarray | float = 0.0) -> np.ndarray:
    """Return the beams on `count` directions, in a frame that is turned by so many radians."""
    orders, sums = harmonics(beams, count)
    spread = np.zeros((*beams.shape[:-1], count), beams.dtype)
    spread[..., orders] = sums * np.exp(1j * orders * (turn + np.pi / count)).astype(beams.dtype)
    return np.fft.ifft(spread)


def _surface_terms(sines: np.ndarray, ratio: float) -> tuple[np.ndarray, ...]:
    """`sines` are a pressure wave's to the normal. Above 1 it fades with depth."""
    cosines, shear_sines = np.sqrt(1 - sines**2 + 0j).conj(), sines / ratio
    shear_cosines = np.sqrt(1 - shear_sines**2)
    normal, mixed = 1 - 2 * shear_sines**2, 4 * sines * cosines * shear_sines * shear_cosines
    return cosines, shear_cosines, normal, mixed, (ratio * normal) ** 2 + mixed


def radiated(sines: np.ndarray, ratio: float, shear: bool) -> np.ndarray:
    """Return the amplitude per radian that a line force on the surface sends at these angles."""
    along = sines * ratio if shear else sines
    cosines, shear_cosines, normal, _, whole = _surface_terms(along, ratio)
    share = shear_cosines * 2 * along * cosines if shear else cosines * normal
    return np.asarray(-1j * share / (2 * np.pi * whole))


def reflected(sines: np.ndarray, ratio: float) -> np.ndarray:
    """Return the share of a pressure wave that a free face sends back as one, at these angles."""
    _, _, normal, mixed, whole = _surface_terms(sines, ratio)
    return np.asarray((mixed - (ratio * normal) ** 2) / whole)


def wall_echo(rays: np.ndarray, along: complex, width: float, tones: Tones) -> np.ndarray:
    """Return ``(pair, frequency)``: a wall's echo, less its delay, for elements of a `width`.

    `rays` are its ways from either element, and `along` is the wall's direction.
    """
    k, ratio, paths = tones.wavenumbers[0], tones.ratio, abs(rays[0])[:, None]
    ways = rays[..., None] / paths
    cosines, _, normal, _, whole = _surface_terms(ways[1].real, ratio)
    sent, heard = (
        radiated(ways[0].real, ratio, shear=False),
        -2 * ratio**2 * cosines * normal / whole,
    )
    spreading = np.sqrt(2j * np.pi / (k * paths)) * np.sinc(
        k * ways.real * width / (2 * np.pi)
    ).prod(axis=0)
    return np.asarray(sent * reflected((ways[0] / along).real, ratio) * heard * spreading)


def shear_speed_of(surface_speed: float, speed: float) -> float:
    """Return the shear speed of the solid whose Rayleigh wave is that fast."""

    def mismatch(shear: float) -> float:
        slow, fast = (surface_speed / shear) ** 2, (surface_speed / speed) ** 2
        return (2 - slow) ** 2 - 4 * math.sqrt((1 - slow) * (1 - fast))

    return float(optimize.brentq(mismatch, surface_speed * 1.01, surface_speed / 0.8))
