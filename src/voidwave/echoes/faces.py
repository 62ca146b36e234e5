"""The echoes of flat faces under the array: finding them, and timing one across all pairs."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from voidwave.echoes.pairs import Pairs
from voidwave.echoes.paths import Paths, Wall

USUAL_DELAY = 2.3
"""In periods: by which an echo peaks after it is due."""
MUTED_PERIODS = 5
"""How long a wave along the surface lasts."""
STEEPEST = math.radians(10)
LONGEST = 150
"""In wavelengths. No array is longer, unless its speed is given in the wrong unit."""
NEAR = 2.0
"""Faces are looked for with the pairs that hear one at most so many periods late. So the speed
need not be right."""
STANDS_OUT, FAINTEST = 3.0, 0.25
"""An echo rises this many times above what comes before it, and to this share of the strongest."""
TONES = np.linspace(0.4, 1.4, 21)
"""Of the centre frequency: what echoes are timed by."""
BENT = 0.04
"""In periods: by how much a flaw's shadow, or a face that is not quite flat, bends an echo.
One that is less alike in all pairs is bent more."""


@dataclass(frozen=True, eq=False)
class Face:
    peak: float
    """When its echo peaks under the array's middle."""
    wall: Wall
    """The face whose echo is curved and slanted as this one is, at the `speed`."""
    speed: float
    likeness: float = 0.0
    """Of all pairs' echoes, up to 1."""
    curve_error: float = math.inf
    """Of the wall's depth, as a share."""

    def due(self, pairs: Pairs) -> np.ndarray:
        """Return when the echo peaks in each pair."""
        times = Paths(pairs.x, self.speed, self.wall).by_wall(pairs.ends)
        return np.asarray(times + self.peak - 2 * self.wall.above(pairs.middle) / self.speed)

    def heard(self, pairs: Pairs) -> np.ndarray:
        """Return how strong its echo is in each pair, with the wave's spreading taken out."""
        return np.asarray(abs(pairs.at(self.due(pairs))) * math.sqrt(self.peak))

    def moved(self, steeper: float, deeper: float) -> "Face":
        """Return it with another slant, and the curve of a face that is deeper by that share."""
        depth, slope = self.wall.depth * math.exp(deeper), self.wall.slope + steeper
        return replace(self, wall=replace(self.wall, depth=depth, slope=slope))


def echo_spectra(pairs: Pairs, due: np.ndarray) -> np.ndarray:
    """Return ``(pair, tone)`` of an echo that peaks at these times."""
    omega, period = 2 * np.pi * pairs.frequency * TONES, pairs.period
    return pairs.spectra(due, due - 2.5 * period, due + 3 * period, omega)


def faces_in(pairs: Pairs, speed: float, passed: np.ndarray) -> list[Face]:
    """Return them by time. `passed` is when the waves along the surface have left each pair."""
    period, across = pairs.period, pairs.x[pairs.ends].mean(axis=0) - pairs.middle
    peaks = np.arange(max(passed.min(), pairs.times[0]), pairs.times[-1], period / 3)
    if not len(peaks):
        return []
    travel = peaks - USUAL_DELAY * period
    late = np.hypot(travel, pairs.offsets[:, None] / speed) - travel
    used = (late < NEAR * period) & (peaks + late > passed[:, None])
    weights = (used * np.sqrt(travel) / np.maximum(used.sum(axis=0), 1)).astype(np.float32)
    count = math.ceil(4 * STEEPEST * min(np.ptp(pairs.x) / speed / period, LONGEST))
    slopes, level = np.linspace(-STEEPEST, STEEPEST, 2 * count + 1), np.float32(peaks + late)

    def heard(slope: float) -> np.ndarray:
        return np.asarray(pairs.at(level + (2 * slope * across / speed).astype("f4")[:, None]))

    stacks = np.array([abs((heard(slope) * weights).sum(axis=0)) for slope in slopes])
    levels = stacks.max(axis=0)
    lowest = np.minimum.accumulate(np.where(used.any(axis=0), levels, np.inf))
    levels *= (levels == ndimage.maximum_filter1d(levels, 9)) & (levels > STANDS_OUT * lowest)
    found = np.flatnonzero(levels > FAINTEST * levels.max(initial=0))
    depths, slants = speed * travel[found] / 2, slopes[stacks[:, found].argmax(axis=0)]
    walls = (
        Wall(*each, pairs.middle) for each in zip(depths.tolist(), slants.tolist(), strict=True)
    )
    return [
        Face(peak, wall, speed) for peak, wall in zip(peaks[found].tolist(), walls, strict=True)
    ]


def timed(pairs: Pairs, face: Face, passed: np.ndarray) -> Face:
    """Return the face with the peak, the slant and the curve that its echo has in all pairs."""
    period, lags = pairs.period, np.linspace(-1.5, 1.5, 49) * pairs.period
    used = (face.due(pairs) > passed) & (face.due(pairs) < pairs.times[-1] - period)
    if used.sum() < 3:
        return face

    def heard(face: Face, lags: np.ndarray) -> np.ndarray:
        return pairs.at(face.due(pairs)[used, None] + lags, used)

    curve = float(np.ptp((face.moved(0, 0.1).due(pairs) - face.due(pairs))[used])) / 0.1
    deeper = np.linspace(-0.4, 0.4, 2 * math.ceil(2 * curve / period) + 1) * (curve > 1e-6 * period)

    def strength(face: Face) -> float:
        return float(np.linalg.norm(heard(face, lags[::6]).sum(axis=0)))

    # Where only the array's ends see the face, its slant may be off by a period between them.
    steeper = np.linspace(-1, 1, 25) * period * face.speed / np.ptp(pairs.x)
    face = max((face.moved(each, 0) for each in steeper), key=strength)
    face = max((face.moved(0, each) for each in deeper), key=strength)
    for _ in range(4):
        terms, late = _lateness(pairs, face, used)
        face = face.moved(*_step(terms, late))
    # Neighbouring elements err alike, so a sixth of the array is left out at a time.
    sixths = pairs.ends[:, used] * 6 // len(pairs.x)
    rests = ((sixths != each).all(axis=0) for each in range(6))
    scatter = math.sqrt(5) * np.std([_step(terms[rest], late[rest])[1] for rest in rests])
    values = heard(face, lags)
    envelope = abs(values.mean(axis=0))
    likeness = float(envelope.max() / abs(values).mean(axis=0).max())
    return replace(
        face,
        peak=face.peak + float(lags[envelope.argmax()]),
        likeness=likeness,
        curve_error=math.hypot(scatter, max(BENT, 1 - likeness) * period / (curve or 1e-30)),
    )


def _lateness(pairs: Pairs, face: Face, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how a delay, a slant and a curve would move each pair's echo, and how late it is.

    Both are in periods, and weighted: faint pairs and odd ones count little.
    """
    due, period = face.due(pairs), pairs.period
    spectra = echo_spectra(pairs, due)[used]
    pulse = spectra.mean(axis=0)
    overlaps, tone = spectra @ pulse.conj(), np.average(TONES, weights=abs(pulse) ** 2)
    late = -np.angle(overlaps) / (2 * np.pi * tone)
    changes = [(face.moved(*each).due(pairs) - due) / 1e-4 / period for each in 1e-4 * np.eye(2)]
    roots = np.sqrt(abs(overlaps) / (1 + (late / (2 * np.median(abs(late)) + 1e-30)) ** 2))
    roots /= roots.mean()
    return np.column_stack([1 + 0 * due, *changes])[used] * roots[:, None], late * roots


def _step(terms: np.ndarray, late: np.ndarray) -> tuple[float, float]:
    """Return the change of the slant and of the curve. One too slight to measure stays as it is."""
    _, steeper, deeper = np.linalg.solve(terms.T @ terms + BENT**2 * np.eye(3), terms.T @ late)
    return float(steeper), float(np.clip(deeper, -0.2, 0.2))
