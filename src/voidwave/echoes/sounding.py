"""The wall's depth and slope, the speed and the delay: from the echoes, and from what is stated.

An echo's time cannot tell a deep wall from a slow wave or a late pulse. Each clue is one equation
in the logarithms of the speed and of the wall's travel time, and what is stated stands as far as
the clues allow.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from voidwave.echoes.clocks import Clock, Timing, timing_of
from voidwave.echoes.faces import FAINTEST, MUTED_PERIODS, USUAL_DELAY, Face, faces_in, timed
from voidwave.echoes.pairs import Pairs
from voidwave.echoes.paths import Wall
from voidwave.echoes.waves import shear_speed_of

MOST_PAIRS = 700
CLEAR, MIRROR = 0.5, 0.9
"""How alike an echo must be in all pairs: a wall's, and that of a face which hides the wall."""
ODD = 7.0
"""A pair so many times fainter than most is dead. One that is its square louder has a fault."""
ABOVE_NOISE = 2.0
"""In the mean pair. Among so many times and slopes, noise alone is alike in all pairs at some."""
OPEN = 0.1
"""The share of the pairs in which a wall is looked for behind another face."""
MOST_LOSS = 0.2
"""Of the stated thickness. A face that is shallower by more is taken for a lamination."""
MOST_LATE = 4.0
"""In periods, beyond the usual delay."""
AGREES, RULED_OUT = 2.0, 3.0
"""In standard errors."""
MEASURES = 0.015
"""The echoes measure the speed themselves if its standard error is under this share. With up to
twice that, they need more proof."""
LIKELIER = 2.0
"""Then a stated thickness wins over a stated speed if its squared errors sum to so much less."""


@dataclass(frozen=True)
class Sounding:
    wall: Wall
    """The deepest face that the array sees."""
    speed: float
    delay: float
    """By which an echo peaks after it is due."""
    seen: Literal["wall", "lamination", "nothing"] = "wall"
    """What that face is. With nothing, it and the speed are as stated."""
    clock: Clock = "usual"
    """What gave the delay."""
    kept: tuple[str, ...] = ("speed", "thickness")
    """Which of them are as stated."""
    depth_error: float = 0.0
    """The standard error of the depth that the echoes and the speed give."""
    shear_speed: float | None = None
    """From the surface wave."""


class _Clue(NamedTuple):
    powers: tuple[float, float]
    """Of the speed, and of the travel time."""
    product: float
    error: float = 1e-6


class _Solved(NamedTuple):
    speed: float
    travel: float
    misfit: float
    errors: tuple[float, float]
    """As shares: of the speed, and of the depth."""


def sounded(
    pairs: Pairs, speed: float, thickness: float | None, surface_speed: float, *, may_correct: bool
) -> Sounding | None:
    """Return None if no face echoes clearly. Unless it `may_correct` the speed, that stands."""
    some = _ordinary(pairs.some(MOST_PAIRS), surface_speed)
    passed = some.offsets / surface_speed + MUTED_PERIODS * pairs.period
    face, earlier = deepest_face(some, speed, thickness or 0, passed)
    noise = np.quantile(abs(some.analytic[0][:, ::8]).mean(axis=0), 0.25)
    if not face or abs(some.at(face.due(some))).mean() < ABOVE_NOISE * noise:
        return None
    is_hidden = face.wall.depth < (1 - MOST_LOSS) * (thickness or 0)
    if earlier:  # the pairs that hear those better hear their echoes of echoes too
        powers = np.square([each.heard(some) for each in (face, *earlier)])
        some = some.faded((powers[0] / (powers.sum(axis=0) + 1e-30)) ** 3)
    face = timed(some, face, passed)
    if face.likeness < CLEAR:
        return None
    timing = timing_of(some, pairs.by_offset(), face, passed)
    stated = {"speed": _Clue((1, 0), speed)}
    if thickness and not is_hidden:
        stated["thickness"] = _Clue((1, 1), 2 * thickness * math.cos(face.wall.slope))
    clues = _clues(face, timing, stated, pairs.period)
    kept = _kept(stated, clues, may_correct)
    best = _solved([*clues, *(stated[name] for name in kept)])
    measured = _solved([*clues, *[stated["speed"]] * ("speed" in kept)])

    speed = speed if "speed" in kept else float(f"{best.speed:.4g}")
    slope = math.asin(math.sin(face.wall.slope) * speed / face.speed)
    depth = float(f"{speed * best.travel / 2 / math.cos(slope):.4g}")
    if thickness and depth > 1.5 * thickness:  # a thin wall's first echo is lost in the ringing
        return None
    depth = thickness if thickness and "thickness" in kept else depth
    surface = timing.rayleigh.speed if timing.rayleigh else math.inf
    return Sounding(
        Wall(depth, slope, pairs.middle),
        speed,
        face.peak - 2 * depth * math.cos(slope) / speed,
        "lamination" if is_hidden else "wall",
        timing.clock,
        kept,
        measured.errors[1] * depth,
        shear_speed_of(surface, speed) if surface < 0.6 * speed else None,
    )


def _ordinary(pairs: Pairs, surface_speed: float) -> Pairs:
    """Leave out those that are far fainter than most, as a dead element's are, or far louder."""
    times = np.arange(pairs.times[0], pairs.times[-1], pairs.period / 2)
    is_late = times > pairs.offsets[:, None] / surface_speed + 2 * MUTED_PERIODS * pairs.period
    loudest = (abs(pairs.at(times[None])) * is_late).max(axis=1)
    usual = np.median(loudest)
    return pairs.only((loudest >= usual / ODD) & (loudest <= usual * ODD**2))


def deepest_face(
    pairs: Pairs, speed: float, thickness: float, passed: np.ndarray
) -> tuple[Face | None, list[Face]]:
    """Return the wall, or the face that hides it; and the faces above that."""
    faces, shallowest = faces_in(pairs, speed, passed), (1 - MOST_LOSS) * thickness
    chain = faces[:1]
    while chain and (deeper := _behind(pairs, chain, passed)):
        is_beyond = deeper.wall.depth > (1 + MOST_LOSS) * thickness
        if thickness and is_beyond and chain[-1].wall.depth >= shallowest:
            break
        chain.append(deeper)
    if not chain or chain[-1].wall.depth >= shallowest:
        return chain[-1] if chain else None, chain[:-1]
    # Only a mirror hides a wall. Behind any other face, the wall's echo may be the fainter.
    is_mirror = timed(pairs, chain[-1], passed).likeness >= MIRROR
    for each in faces:
        is_due = shallowest < each.wall.depth < (1 + MOST_LOSS) * thickness
        if is_due and not (is_mirror and _repeats(each, chain, pairs.period, 1)):
            return each, chain
    return chain[-1] if is_mirror else None, chain[:-1]


def _behind(pairs: Pairs, faces: list[Face], passed: np.ndarray) -> Face | None:
    """Return a deeper face, if its echo outdoes theirs in the pairs that hear them least.

    An echo of echoes never does, though a clipped or amplified record can make it seem to.
    """
    last, before = faces[-1], np.max([each.heard(pairs) for each in faces], axis=0)
    is_near = (pairs.offsets < last.wall.depth / 2) & (last.due(pairs) > passed)
    if not is_near.any():
        return None
    least, usual = np.quantile(before[is_near], [OPEN, 0.5]) + 1e-30
    shares = is_near / (1 + (before / least) ** 4)
    for face in faces_in(pairs.faded(shares), last.speed, passed):
        factor = 1.5 if _repeats(face, faces, pairs.period, 2) else 0.7
        is_deeper = face.peak > last.peak + 1.3 * pairs.period
        needed = max(factor * shares @ before, FAINTEST * usual * shares.sum())
        if is_deeper and shares @ face.heard(pairs) > needed:
            return face
    return None


def _repeats(face: Face, faces: list[Face], period: float, slack: float) -> bool:
    """Whether one of these faces' echo of echoes is due then, to `slack` periods a bounce."""
    travel, *earlier = (each.peak / period - USUAL_DELAY for each in (face, *faces))
    bounces = np.maximum(2, np.round(travel / np.array(earlier)))
    return bool((abs(travel / bounces - earlier) < slack).any())


def _clues(face: Face, timing: Timing, stated: dict[str, _Clue], period: float) -> list[_Clue]:
    travel, normal = face.peak - timing.delay, float(face.wall.above(face.wall.middle))
    time = _Clue((0, 1), travel, timing.error / travel)
    others = [_Clue((2, 1), 2 * face.speed * normal, face.curve_error)]
    if timing.direct:
        others.append(_Clue((1, 0), timing.direct.speed, timing.direct.error))
    if timing.clock == "usual" and "thickness" in stated:
        # A long delay is no cause to doubt a speed and a thickness that agree with all else.
        due = time._replace(product=stated["thickness"].product / face.speed)
        is_late = 0 < travel - due.product < MOST_LATE * period
        if is_late and _solved([due, *others, stated["speed"]]).misfit < AGREES**2:
            time = due
    return [time, *others]


def _kept(stated: dict[str, _Clue], clues: list[_Clue], may_correct: bool) -> tuple[str, ...]:
    """Return which of the stated values stand."""
    alone = _solved(clues)

    def worse(*names: str) -> float:
        if not set(names) <= set(stated):
            return math.inf
        return _solved([*clues, *map(stated.__getitem__, names)]).misfit - alone.misfit

    agree = worse("speed", "thickness") < worse("speed") + AGREES**2
    by_speed = ("speed", "thickness") if agree else ("speed",)
    by_thickness = ("thickness",) * (worse("thickness") < RULED_OUT**2)
    coarse = alone.errors[0] / MEASURES
    is_likelier = by_thickness and worse("thickness") + LIKELIER * max(1, coarse**2) < worse(
        *by_speed
    )
    is_outranked = coarse < 2 and (is_likelier or worse("speed") > RULED_OUT**2)
    return by_thickness if is_outranked and may_correct else by_speed


def _solved(clues: list[_Clue]) -> _Solved:
    weights = 1 / np.minimum([each.error for each in clues], 10)
    matrix = np.array([each.powers for each in clues]) * weights[:, None]
    values, inverse = np.log([each.product for each in clues]) * weights, np.linalg.pinv(matrix)
    logs = inverse @ values
    speed, depth = np.linalg.norm([inverse[0], inverse.sum(axis=0)], axis=1).tolist()
    misfit = float(np.square(matrix @ logs - values).sum())
    return _Solved(math.exp(logs[0]), math.exp(logs[1]), misfit, (speed, depth))
