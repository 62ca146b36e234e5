"""What tells the probe's delay from a wave's travel: a second echo, or the surface's waves."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from voidwave.echoes.faces import FAINTEST, TONES, USUAL_DELAY, Face, echo_spectra
from voidwave.echoes.pairs import Pairs
from voidwave.echoes.paths import Paths

LONGEST_DELAY = 8.0
"""In periods: by which an echo may peak after it is due."""
RAYLEIGH, DIRECT = np.array([0.38, 0.59]), np.array([0.87, 1.15])
"""The speeds of the waves along the surface, over the pressure wave's stated one. The first are
those of Poisson's ratios from 0.39 to 0.12. The second are for scalar waves."""
NEAREST = 2.5
"""In wavelengths of its own: nearer to its source, a wave is not yet apart from the others."""
ALIKE, STRAIGHT = 0.7, 0.9
"""A wave stands out if its pairs add up to this share of their sizes: as they come, and with the
best speed for each frequency."""
SHARP, ASSUMED = 0.03, 0.7
"""In periods: the standard errors of the delay that two echoes give, and of the usual one."""
IN_PHASE = 0.12
"""In periods: two pulses are of one shape if their phases and envelopes agree so well."""
DRIFT = 0.03
"""In periods: how far a wave along the surface strays from a straight line. Among other echoes,
it is less alike in all pairs, and may be taken for one a whole period away."""

Clock = Literal["second echo", "surface wave", "usual", "front"]


@dataclass(frozen=True, eq=False)
class SurfaceWave:
    speed: float
    error: float
    """Of that, as a share."""
    lag: float
    """Roughly by how much it peaks after it is due."""
    pulse: np.ndarray
    """Its spectrum at TONES, traced back to the element that sent it."""
    strays: float
    """By how many periods that may be off."""
    from_start: bool
    """Whether the record has it from near that element on."""


class Timing(NamedTuple):
    clock: Clock
    delay: float
    """By which an echo peaks after it is due."""
    error: float
    rayleigh: SurfaceWave | None
    direct: SurfaceWave | None
    """That of scalar waves."""


def timing_of(pairs: Pairs, by_offset: Pairs, face: Face, passed: np.ndarray) -> Timing:
    period, due = pairs.period, face.due(pairs)
    first, _ = pulse_at(pairs, due, due > passed)
    level = replace(face, wall=replace(face.wall, slope=0.0)).due(by_offset)
    rayleigh, direct = (
        along_surface(by_offset, face.speed * each, level) for each in (RAYLEIGH, DIRECT)
    )
    strengths = [
        np.linalg.norm(each.pulse) / np.linalg.norm(first) if each else 0
        for each in (rayleigh, direct)
    ]
    # In a solid, the pressure wave along the surface is faint, and slower than the one within.
    rayleigh, direct = (None, direct) if strengths[1] > max(strengths[0], 0.5) else (rayleigh, None)
    if (delay := delay_by_second_echo(pairs, face, first)) is not None:
        return Timing("second echo", delay, SHARP * period, rayleigh, direct)
    if (wave := rayleigh or direct) and wave.from_start and strengths[bool(direct)] > FAINTEST:
        # A wave that spreads is an eighth of a turn ahead of one that keeps to the surface.
        turn = np.exp(-0.25j * np.pi * bool(rayleigh))
        rough, fine = later_by(wave.pulse, first * turn, wave.lag / period)
        if (error := math.hypot(wave.strays, fine - rough)) < ASSUMED / 2:
            return Timing("surface wave", fine * period, error * period, rayleigh, direct)
    return Timing("usual", USUAL_DELAY * period, ASSUMED * period, rayleigh, direct)


def along_surface(pairs: Pairs, speeds: np.ndarray, until: np.ndarray) -> SurfaceWave | None:
    """Return the wave within a range of speeds and before the times `until`, if one stands out."""
    period, offsets = pairs.period, pairs.offsets
    usual = offsets / speeds.mean() + USUAL_DELAY * period
    earliest = max(pairs.times[0] + 2 * period, (USUAL_DELAY + NEAREST) * period)
    used = (usual > earliest) & (usual < until - 3 * period)
    if used.sum() < 4:
        return None
    count = math.ceil(8 * np.ptp(offsets[used]) * np.ptp(1 / speeds) / period) + 2
    slowness, lags = (
        np.linspace(1 / speeds[0], 1 / speeds[1], count),
        np.arange(0, LONGEST_DELAY, 1 / 3) * period,
    )
    times = offsets[used, None, None] * slowness[:, None] + lags
    values = pairs.at(times, used) * (times < until[used, None, None] - 2 * period)
    alike = abs((values / (abs(values) + 1e-30)).mean(axis=0))
    strength = abs((values / np.sqrt(abs(values) + 1e-30)).mean(axis=0)) * alike
    best, lag = np.unravel_index(strength.argmax(), strength.shape)
    if alike[best, lag] < ALIKE or not 0 < best < count - 1:
        return None
    due, omega = offsets * slowness[best] + lags[lag], 2 * np.pi * pairs.frequency * TONES
    spectra = echo_spectra(pairs, due)[used]
    # Each frequency has a speed of its own, as it has on a simulation's grid.
    apart = offsets[used] - offsets[used].mean()
    bends = np.linspace(-2, 2, 161) * np.pi / np.ptp(apart)
    sums = spectra.T @ np.exp(1j * np.outer(apart, bends))
    at = abs(sums).argmax(axis=1)
    bend, sums = bends[at], sums[np.arange(len(omega)), at]
    pulse = sums / len(apart) * np.exp(1j * (bend * offsets[used].mean() - omega * lags[lag]))
    slow = float(slowness[best] + np.average(bend / omega, weights=abs(sums) ** 4))
    straight = np.linalg.norm(sums) / np.linalg.norm(abs(spectra).sum(axis=0))
    if straight < STRAIGHT:
        return None
    strays, from_start = (
        DRIFT + 0.4 * float((1 - straight) / (1 - STRAIGHT)) ** 2,
        pairs.times[0] < NEAREST * period,
    )
    error = strays * period / (slow * np.ptp(apart))
    return SurfaceWave(1 / slow, error, float(lags[lag]), pulse, strays, bool(from_start))


def pulse_at(pairs: Pairs, due: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the spectrum of an echo that peaks at these times, and how alike the pairs are."""
    spectra = echo_spectra(pairs, due)[used]
    pulse = spectra.mean(axis=0)
    return pulse, float(np.linalg.norm(pulse) / (np.linalg.norm(spectra, axis=1).mean() + 1e-30))


def later_by(pulse: np.ndarray, other: np.ndarray, around: float) -> tuple[float, float]:
    """Return by how many periods a pulse comes after another: by their envelopes, which is rough,
    and by their phases, which may be a whole period off or differ for other reasons."""
    lags = around + np.linspace(-2, 2, 401)
    overlap = np.exp(2j * np.pi * np.outer(lags, TONES)) @ (pulse * other.conj())
    top, tone = abs(overlap).argmax(), np.average(TONES, weights=abs(pulse * other))
    return float(lags[top]), float(lags[top] - np.angle(overlap[top]) / (2 * np.pi * tone))


def delay_by_second_echo(pairs: Pairs, face: Face, first: np.ndarray) -> float | None:
    """Return by how much the face's echo, whose pulse is `first`, peaks after it is due."""
    paths, period = Paths(pairs.x, face.speed, face.wall), pairs.period
    due = paths.by_wall(pairs.ends, 2) + 2 * (
        face.peak - 2 * face.wall.above(pairs.middle) / face.speed
    )
    delays = np.arange(-1, LONGEST_DELAY, 1 / 8) * period
    used = due < pairs.times[-1] + 2 * period
    if not used.any():
        return None
    envelope = abs(pairs.at(due[used, None] - delays, used).mean(axis=0))
    delay = float(delays[envelope.argmax()])
    used &= due - delay < pairs.times[-1] - 2 * period
    if not used.any() or not 0 < envelope.argmax() < len(delays) - 1:
        return None
    second, likeness = pulse_at(pairs, due - delay, used)
    # Its peak may be that of a flaw's late echo, which is far fainter.
    if likeness < ALIKE or np.linalg.norm(second) < 0.05 * np.linalg.norm(first):
        return None
    rough, fine = later_by(second, first, 0.0)
    return delay - period * (fine if abs(fine - rough) < IN_PHASE else rough)
