"""A capture through water or a wedge: its front, its wall, and the wave that flaws are seen by."""

import math
from dataclasses import replace

import numpy as np

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.echoes.bounces import LIGHTER, Bounce
from voidwave.echoes.capture import Capture
from voidwave.echoes.front import Front, front_of, wall_behind
from voidwave.echoes.pairs import Pairs, fields_of
from voidwave.echoes.paths import Wall
from voidwave.echoes.sounding import Sounding
from voidwave.errors import InputError
from voidwave.signals.recording import Recording
from voidwave.sizing.search import USUAL_SHEAR

SHALLOWEST = 4.0
"""In periods: the least that must be left of the record, once the front has rung down."""


def coupled(recording: Recording, pairs: Pairs, settings: Settings) -> Capture:
    material, thickness, period = settings.material, settings.specimen.thickness, pairs.period
    front = _front(recording, pairs, settings)
    own, speed = front.coupling, material.wave_speed
    is_shear = _is_shear(front, settings)
    peak = 2 * own.height / own.speed + front.delay
    start, end = settings.measurements.gate or (0.0, math.inf)
    start, end = max(start, peak + front.rings), min(end, recording.end, front.again)
    if end < start + SHALLOWEST * period:
        advice = "Lift the probe" if end == front.again else "Check t0, and the gate"
        raise InputError(
            f"{recording.path}: the front's echo lasts until {show(start, 's')}, and the record "
            f"can be used only until {show(end, 's')}. That leaves nothing of the part. {advice}."
        )
    pairs = pairs.until(end)
    found = wall_behind(pairs, front, speed, thickness, 4 * LIGHTER * own.speed / speed)
    reach = (
        (material.shear_speed if is_shear and material.shear_speed else speed) * (end - peak) / 2
    )
    has_wall = bool(thickness and thickness < reach - speed * period)
    wall = Wall(thickness if thickness and has_wall else reach, 0.0, pairs.middle)
    kept = ("speed", "thickness")[: 1 + (found[0].depth == thickness if found else has_wall)]
    sounding = Sounding(wall, speed, front.delay, "nothing", "front", kept)
    if found:
        sounding = replace(sounding, wall=found[0], seen="lamination" if found[1] else "wall")
    none = np.zeros(len(pairs.traces))
    capture = Capture(
        **fields_of(pairs),
        sounding=sounding,
        passed=none,
        quiet=none,
        gate=(start, end),
        shear_speed=material.shear_speed or USUAL_SHEAR[1] * speed,
        front=front,
        is_shear=is_shear,
    )
    # A steep beam is not mirrored back. What comes is from the array's ends, one after the other.
    due = Bounce(capture).last if is_shear else Bounce(capture).due
    passed = due + min(front.rings, 3 * period)
    return replace(capture, passed=passed, quiet=due + start - peak).shortened()


def _front(recording: Recording, pairs: Pairs, settings: Settings) -> Front:
    given, path = settings.measurements.array.coupling, recording.path
    assert given.speed
    angle = None if given.angle is None else math.radians(given.angle)
    front = front_of(pairs, settings.material.wave_speed, (given.speed, given.height, angle))
    if not front:
        raise InputError(
            f"{path}: shows no echo of a flat front under the water or the wedge. A curved surface "
            "or a weld's cap cannot be used. If the record starts after that echo, or the beam "
            "misses it, give measurements.array.coupling.height and angle."
        )
    if front.coupling.places(pairs.x).imag.max() >= 0:
        raise InputError(
            "measurements.array.coupling puts an end of the array inside the part. Its height is "
            "that of the array's middle: check it, and the angle."
        )
    return front


def _is_shear(front: Front, settings: Settings) -> bool:
    """Whether the array's axis is beyond the angle at which pressure waves enter the part."""
    own, material = front.coupling, settings.material
    slowness, degrees = abs(math.sin(own.angle)) / own.speed, abs(math.degrees(own.angle))
    if slowness * material.wave_speed < 1:
        return False
    if not material.shear_speed:
        raise InputError(
            f"at {degrees:.1f}° the water or the wedge sends shear waves into the part, and their "
            "speed is not known. Give material.shear_speed: 3230 m/s for steel, 3130 for aluminium."
        )
    if slowness * material.shear_speed > 1.1:
        raise InputError(
            f"at {degrees:.1f}° the water or the wedge sends only surface waves into the part. "
            "Check measurements.array.coupling.speed, and the pitch."
        )
    return True
