"""The part's front face under water or a wedge, and the wall behind it: from their echoes."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from voidwave.echoes.clocks import ASSUMED
from voidwave.echoes.faces import FAINTEST, MUTED_PERIODS, STANDS_OUT, USUAL_DELAY, Face, timed
from voidwave.echoes.pairs import Pairs
from voidwave.echoes.paths import Coupling, Paths, Wall
from voidwave.echoes.sounding import CLEAR, MOST_LOSS, MOST_PAIRS, deepest_face

STEEPEST = math.radians(70)
COMES_BACK = math.radians(15)
"""Up to this tilt, the front's echo may go down from the array again, and return to it."""
MOST_STEERED = (0.35, 0.1)
"""The sine of the angle in the part, up to which a law's wave serves to measure the front, and the
wall behind it."""
NEAR_TO = (math.radians(5), 0.1)
"""An echo is the stated front's if its angle or its height, as a share, is off by no more."""
DELAYS = (-0.5, 6.0)
"""In periods: a stated height stands if it leaves the probe such a delay."""
TOP, CLIPPED = 0.8, 0.25
"""Of an echo's envelope; and the share of its samples from which clipping has flattened that."""
SPEED_ERROR = 0.015
"""Of the height that a curve gives, since a coupling's speed changes with its temperature."""
RUNG_DOWN, LONGEST_RINGING = 0.03, 16.0
"""Of the front's echo, which is then a sixth of a wall's; and in periods."""
FAINTEST_WALL = 0.2
"""Of the echo that the front's foretells. A fainter face is a flaw's."""
SAME = 0.15
"""In periods: a thickness stands if its echo is due so near the measured one."""


@dataclass(frozen=True)
class Front:
    coupling: Coupling
    delay: float
    """By which an echo peaks after it is due."""
    rings: float
    """How long after its peak the front's echo hides a flaw's."""
    bend: float = 0.0
    """By how much the face departs from a plane."""
    again: float = math.inf
    """When its echo starts to come a second time, if it does."""
    level: float = 0.0
    """Of its echo; 0 if the record has none, and the coupling is as stated."""

    def due(self, pairs: Pairs, bounces: int = 1) -> np.ndarray:
        """Return when its echo peaks in pairs of elements."""
        own = self.coupling
        face = Wall(own.height / math.cos(own.angle), own.angle, pairs.middle)
        return np.asarray(Paths(pairs.x, own.speed, face).by_wall(pairs.ends, bounces) + self.delay)


def front_of(
    pairs: Pairs, speed: float, stated: tuple[float, float | None, float | None]
) -> Front | None:
    """`speed` is the part's, and `stated` has the coupling's speed, height and angle."""
    (own_speed, height, angle), period = stated, pairs.period
    pairs = pairs.upright(-math.sin(angle or 0) / own_speed, MOST_STEERED[0] / speed)
    found = _rough(pairs.nearest_ones(128), own_speed, height, angle) if len(pairs.traces) else None
    if found is None:
        nominal = Coupling(own_speed, height or 0, angle or 0)
        return Front(nominal, USUAL_DELAY * period, 3 * period) if height else None
    # Near the critical angle, the face no longer sends back what it is sent.
    widest = 1.6 * found.wall.depth * min(0.5, own_speed / speed)
    near = pairs.only(pairs.offsets <= max(widest, np.sort(pairs.offsets)[:32].max()))
    near = near.some(MOST_PAIRS)
    face = timed(near, found, np.zeros(len(near.traces)))
    face = face if face.likeness > CLEAR else found  # a line's small bends upset its phases
    face = replace(face, peak=face.peak + _later_peak(near, face.due(near)))
    delay = face.peak - 2 * (height or 0) / own_speed
    if not (height and DELAYS[0] < delay / period < DELAYS[1]):
        delay = _delay(face, period)
    coupling = Coupling(own_speed, own_speed * (face.peak - delay) / 2, float(face.wall.slope))
    return _described(pairs.nearest_ones(256), Front(coupling, delay, 0.0))


def _later_peak(pairs: Pairs, due: np.ndarray) -> float:
    """Return by how much the echo peaks after these times, or would have if nothing clipped it.

    The higher a wave is, the more of each period it spends above the ceiling.
    """
    lags, step = np.linspace(-5, 5, 161) * pairs.period, pairs.times[1] - pairs.times[0]
    envelope = np.median(abs(pairs.at(due[:, None] + lags)), axis=0)
    samples = np.rint((due[:, None] + lags - pairs.times[0]) / step).astype(int)
    marks = np.take_along_axis(pairs.clipped, samples.clip(0, len(pairs.times) - 1), 1)
    shares = ndimage.gaussian_filter1d(marks.mean(axis=0), 6)
    if shares.max() > CLIPPED:
        envelope = 1 / np.cos(0.98 * np.pi / 2 * shares) * (shares > CLIPPED / 2)
    return float(lags[envelope > TOP * envelope.max()].mean())


def _delay(face: Face, period: float) -> float:
    """Weigh the usual delay against the one that the echo's curve along the array leaves."""
    travel = 2 * float(face.wall.above(face.wall.middle)) / face.speed
    share = 1 / (1 + (math.hypot(face.curve_error, SPEED_ERROR) * travel / (ASSUMED * period)) ** 2)
    return share * (face.peak - travel) + (1 - share) * USUAL_DELAY * period


def _rough(pairs: Pairs, speed: float, height: float | None, angle: float | None) -> Face | None:
    """Return the first face that is loud in all pairs, by its echo's envelope alone."""
    period, across = pairs.period, pairs.x[pairs.ends].mean(axis=0) - pairs.middle
    first = max(pairs.times[0], (MUTED_PERIODS + 1) * period)
    peaks = np.arange(first, pairs.times[-1], period / 3)
    if len(peaks) < 2:
        return None
    count = min(500, math.ceil(2 * np.ptp(across) / speed / period))
    sines = np.linspace(-1, 1, 2 * count + 1) * math.sin(STEEPEST) * bool(count)
    travel = peaks - USUAL_DELAY * period
    # Roots, so that what only a few pairs hear counts little.
    roots = np.sqrt(
        abs(pairs.at(peaks + np.hypot(travel, pairs.offsets[:, None] / speed) - travel))
    )
    stacks = np.zeros((len(sines), len(peaks)))
    shifts = np.rint(np.outer(across, sines) * 6 / speed / period).astype(int)
    for own, shift in zip(roots, shifts, strict=True):
        margin = abs(shift).max()
        stacks += np.lib.stride_tricks.sliding_window_view(np.pad(own, margin), len(own))[
            margin + shift
        ]
    levels = stacks.max(axis=0) ** 2
    is_face = levels == ndimage.maximum_filter1d(levels, 19)
    is_face &= levels > STANDS_OUT * np.minimum.accumulate(stacks[count] ** 2)
    is_face &= levels > STANDS_OUT * np.quantile(levels, 0.25)
    heights, angles = speed * travel / 2, np.arcsin(sines[stacks.argmax(axis=0)])
    is_face &= heights > np.ptp(pairs.x) / 2 * abs(np.sin(angles))
    if height:
        is_near = abs(heights - height) < NEAR_TO[1] * height + speed * period
        is_alike = abs(abs(angles) - abs(angles if angle is None else angle)) < NEAR_TO[0]
        # A record that starts behind the front has other faces in it.
        has_front = 2 * height / speed + 2 * period > pairs.times[0]
        is_loud = levels > FAINTEST * (levels * is_face).max()
        is_near &= is_face & (is_loud | (is_alike & (angle is not None)))
        is_face = is_near if is_near.any() else is_face & is_alike & has_front
    found = np.flatnonzero(levels * is_face > FAINTEST * (levels * is_face).max())
    if not len(found):
        return None
    own, slope = float(heights[found[0]]), float(angles[found[0]])
    return Face(float(peaks[found[0]]), Wall(own / math.cos(slope), slope, pairs.middle), speed)


def _described(pairs: Pairs, front: Front) -> Front:
    period, due = pairs.period, front.due(pairs)
    lags = np.arange(-3 * LONGEST_RINGING, LONGEST_RINGING, 1 / 8) * period
    envelopes = abs(pairs.at(due[:, None] + lags))
    usual, is_near = np.median(envelopes, axis=0), abs(lags) < 6 * period
    level = float(usual[is_near].max())
    loud = ndimage.maximum_filter1d(usual, 9) > max(RUNG_DOWN * level, 3 * np.median(usual))
    rings = min(lags[(lags > 2 * period) & ~loud], default=lags[-1])
    powers = envelopes[:, is_near] ** 4
    late = powers @ lags[is_near] / (powers.sum(axis=1) + 1e-30)
    late = ndimage.median_filter(late[np.argsort(pairs.ends.sum(axis=0))], len(late) // 6 | 1)
    twice, lags = front.due(pairs, 2)[:, None], np.arange(-12, 4) * period
    again = np.median(abs(pairs.at(twice + lags)), axis=0)
    comes_again = abs(front.coupling.angle) < COMES_BACK and again[-8:].max() > max(
        STANDS_OUT * np.median(again[:8]), RUNG_DOWN**2 * level
    )
    return replace(
        front,
        rings=float(rings),
        bend=float(np.ptp(late)) * front.coupling.speed / 2,
        again=float(twice.min() - 3 * period) if comes_again else math.inf,
        level=level,
    )


def wall_behind(
    pairs: Pairs, front: Front, speed: float, thickness: float | None, share: float
) -> tuple[Wall, bool] | None:
    """Return the deepest face whose echo is in the record, and whether it hides the stated wall.

    A wall just behind the front would echo with that `share` of the front's level.
    """
    own, period = front.coupling, pairs.period
    pairs = pairs.upright(-math.sin(own.angle) / own.speed, MOST_STEERED[1] / speed)
    if not (front.level and len(pairs.traces)):
        return None
    # With the front's echo at the firing, these pairs hear what they would in contact.
    pairs = pairs.nearest_ones(3 * len(pairs.x))
    pairs = pairs.sooner(front.due(pairs) - USUAL_DELAY * period)
    pairs = replace(pairs, x=own.places(pairs.x).real)
    passed = np.full(len(pairs.traces), USUAL_DELAY * period + min(front.rings, 6 * period))
    face, earlier = deepest_face(pairs, speed, thickness or 0, passed)
    for each in earlier if face and not thickness else ():  # a part may lie on another, or be clad
        least, usual = np.quantile(each.heard(pairs), [0.1, 0.5])
        way = (each.peak - USUAL_DELAY * period) * speed / 2 + own.height * own.speed / speed
        is_wall = face and least > usual / 3 and usual > 0.7 * np.median(face.heard(pairs))
        if is_wall and not _is_of_point(pairs, each, way):
            face = each
            break
    face = face and timed(pairs, face, passed)
    if not face or face.likeness < CLEAR:
        return None
    way, coupled = speed * (face.peak - USUAL_DELAY * period) / 2, own.height * own.speed / speed
    foretold = share * front.level * math.sqrt(coupled / (coupled + way))
    if np.median(abs(pairs.at(face.due(pairs)))) < FAINTEST_WALL * foretold:
        return None
    depth = way / math.cos(face.wall.slope)
    is_stated = thickness and abs(depth - thickness) < MOST_LOSS * thickness
    if not is_stated and _is_of_point(pairs, face, way + coupled):
        return None
    if thickness and depth > 1.5 * thickness:
        return None
    if thickness and abs(depth - thickness) < SAME * speed * period:
        depth = thickness
    # A slope is carried far beyond the array, so one too slight to be sure of is none.
    is_level = abs(face.wall.slope) * np.ptp(pairs.x) < SAME * speed * period
    wall = Wall(float(f"{depth:.4g}"), 0.0 if is_level else float(face.wall.slope), pairs.middle)
    return wall, depth < (1 - MOST_LOSS) * (thickness or 0)


def _is_of_point(pairs: Pairs, face: Face, way: float) -> bool:
    """Whether a small flaw so far away explains the echo better than the face does."""
    lags = np.linspace(-3, 1, 17) * pairs.period

    def strength(due: np.ndarray) -> float:
        return float(abs(pairs.at(due[:, None] + lags).mean(axis=0)).max())

    later = np.hypot(np.linspace(pairs.x[0], pairs.x[-1], 25)[:, None] - pairs.x, way) - way
    points = (face.peak + each[pairs.ends].sum(axis=0) / face.speed for each in later)
    return max(map(strength, points)) > 1.05 * strength(face.due(pairs))
