"""Which of a plate's spots are indications. Each needs evidence, and one flaw is listed once.

A flaw echoes more than once: from its lower end, by way of the surface, and as a gap in the wall's
echo. Those spots are its own, and no indications.
"""

import math
from dataclasses import dataclass, field

from voidwave.echoes.capture import Capture
from voidwave.echoes.ghosts import LEAST_EVIDENCE
from voidwave.echoes.spots import Spot
from voidwave.evaluate.evidence import CONFIRMED
from voidwave.evaluate.voids import Row
from voidwave.sizing.search import LIGAMENT, TALLEST, TILTS
from voidwave.sizing.shapes import Hole, Lamination, Shape

FAINTEST = 0.03
"""Of the wall's echo. A fainter spot counts only if the inversion has a void there."""
GHOSTS = 0.3
"""Of a flaw's level. Its later echoes and its side lobes stay fainter than this."""
# Lengths are in wavelengths.
NEAR = 1.5
"""A void of the inversion that is so near a spot shows the same flaw. A probe rings so long too."""
WIDE = 2.0
"""A flaw so wide hides what lies behind it."""


@dataclass(eq=False)
class Indication:
    spot: Spot
    pictured: list[Row]
    """The inversion's voids there, largest first."""
    later: list[Spot] = field(default_factory=list)
    """Its other spots."""
    shape: Shape | None = None
    sizes: Row = field(default_factory=dict)
    """Its line of sizes.csv."""

    def shows(self, void: Row, wavelength: float) -> bool:
        return any(is_at(spot, void, wavelength) for spot in (self.spot, *self.later))

    def covers(self, other: "Indication", capture: Capture) -> bool:
        """Whether its fitted shape accounts for another indication."""
        wavelength, is_aslant = capture.wavelength, capture.is_shear
        if self.shape is None:
            return False
        if isinstance(self.shape, Lamination):
            own = (other.spot.place - self.shape.top) / self.shape.turn
            return (
                abs(own.real) < (self.shape.width + wavelength) / 2 and own.imag > -wavelength / 2
            )
        if is_aslant:  # then any part of a flaw may echo, and the picture is smeared along the beam
            return float(self.shape.distance(other.spot.place)) < wavelength
        is_below = other.spot.place.imag > self.shape.top.imag + wavelength / 4
        return is_below and float(self.shape.distance(other.spot.place)) < wavelength / 2

    def row(self, capture: Capture, spacing: float) -> Row:
        """Return its line of voids.csv. The lengths are those of its fitted shape; or else of the
        inversion's void, if a plain capture lets it place a top better; or else of its spot."""
        spot, near = self.spot, 1e3 * capture.wavelength / 4
        own = {
            "bounces": spot.bounces,
            "evidence": round(spot.evidence, 1),
            "amplitude_db": round(20 * math.log10(spot.level or 1e-6), 1),
        }
        for void in self.pictured if capture.is_plain and not self.shape else ():
            apart = complex(void["x_mm"], void["z_min_mm"]) - 1e3 * spot.place
            if (
                abs(apart) < near
                and void["size_x_mm"] > 1e3 * (spot.across[1] - spot.across[0]) / 2
            ):
                return void | own
        return self._lengths(capture, spacing) | own

    def _lengths(self, capture: Capture, spacing: float) -> Row:
        shape, top, width = self.shape, self.spot.place, self.spot.across[1] - self.spot.across[0]
        if not capture.is_plain:  # the foot of a notch may focus just outside the plate
            top = complex(top.real, min(max(top.imag, 0), float(capture.wall.depth_at(top.real))))
        lower = (
            s.place.imag
            for s in self.later
            if s.level > GHOSTS * self.spot.level and _is_below(self.spot, s, capture)
        )
        bottom = max([top.imag, *lower])
        area = width * spacing  # only its top is known
        if shape:
            top, width, bottom = shape.top, shape.width, shape.bottom.imag
            area = (
                width * max(shape.height, spacing) * (math.pi / 4 if isinstance(shape, Hole) else 1)
            )
        middle = (top.imag + bottom) / 2
        lengths = {
            "x": top.real,
            "y": 0,
            "z": middle,
            "depth": middle,
            "z_min": top.imag,
            "z_max": bottom,
        }
        lengths |= {
            "size_x": width,
            "size_y": 0,
            "size_z": bottom - top.imag,
            "diameter": 2 * math.sqrt(area / math.pi),
        }
        return {f"{name}_mm": round(1e3 * float(value), 3) for name, value in lengths.items()} | {
            "cells": max(1, round(area / spacing**2)),
            "volume_mm3": 1e6 * area,
        }


def is_at(spot: Spot, void: Row, wavelength: float) -> bool:
    place, margin = 1e3 * spot.place, 1e3 * NEAR * wavelength
    is_level = void["z_min_mm"] - margin < place.imag < void["z_max_mm"] + margin
    return bool(is_level and abs(place.real - void["x_mm"]) < void["size_x_mm"] / 2 + margin)


def sorted_out(
    spots: list[Spot], voids: list[Row], capture: Capture
) -> tuple[list[Indication], list[Spot]]:
    """Return the indications, strongest first; and the bright spots that none accounts for."""
    found, missed = list[Indication](), list[Spot]()
    alone, spots = [s for s in spots if s.bounces == 1], [s for s in spots if s.bounces != 1]
    borne_out = max((max(s.level, s.tandem) for s in spots if s.tandem), default=0)
    brightest = max((s.level for s in spots if not _is_on_wall(s, capture)), default=0)
    for spot in sorted(spots, key=lambda each: (each.bounces, each.place.imag)):
        if owners := [each for each in found if _follows(each.spot, spot, capture)]:
            max(owners, key=lambda each: each.spot.level).later.append(spot)
            continue
        if _is_of_wall(spot, capture) or any(_leads(spot, other, capture) for other in spots):
            continue
        pictured = [void for void in voids if is_at(spot, void, capture.wavelength)]
        # Among a stronger flaw's echoes, or what is left of the wall's, much comes to some focus.
        is_bright = spot.level >= max(FAINTEST, GHOSTS * brightest)
        is_bright &= not (_is_on_wall(spot, capture) and capture.is_plain)
        if borne_out:  # then a flaw that is so bright would be seen by way of the wall too
            is_bright = max(spot.level, spot.tandem) > borne_out * (GHOSTS if spot.tandem else 1)
        is_sure = spot.evidence >= CONFIRMED * (1 if is_bright else 2)
        if is_sure and (pictured or spot.level >= FAINTEST):
            found.append(Indication(spot, pictured))
        elif is_bright and (capture.is_plain or _may_be_real(spot, capture)):
            missed.append(spot)
    missed += [
        spot
        for spot in alone
        if not found and spot.level >= FAINTEST and spot.evidence >= CONFIRMED
    ]
    return sorted(found, key=lambda each: -each.spot.level), sorted(missed, key=lambda s: -s.level)


def _may_be_real(spot: Spot, capture: Capture) -> bool:
    is_on_face = _is_on_wall(spot, capture) or spot.place.imag < LIGAMENT * capture.wavelength
    return spot.evidence > LEAST_EVIDENCE and not (spot.tandem or is_on_face)


def _is_on_wall(spot: Spot, capture: Capture) -> bool:
    return bool(capture.wall.above(spot.place) < LIGAMENT * capture.wavelength)


def _is_of_wall(spot: Spot, capture: Capture) -> bool:
    """Whether it is what a probe leaves of the wall's echo, whose beam is not quite the model's."""
    is_wide = spot.across[1] - spot.across[0] > WIDE * capture.wavelength
    return is_wide and spot.level < GHOSTS and _is_on_wall(spot, capture) and not capture.is_shear


def _aside(first: Spot, spot: Spot) -> float:
    return max(first.across[0] - spot.place.real, spot.place.real - first.across[1], 0)


def _is_below(first: Spot, spot: Spot, capture: Capture) -> bool:
    """Whether a spot lies where the lower end of the first one's flaw might."""
    deeper, unit = (spot.place - first.place).imag, capture.wavelength
    return (
        unit / 4 < deeper < TALLEST * unit
        and _aside(first, spot) < math.tan(TILTS[-1]) * deeper
        and not _is_on_wall(spot, capture)
    )


def _leads(spot: Spot, other: Spot, capture: Capture) -> bool:
    """Whether a spot is the faint start of another's echo."""
    is_just_above = 0 < (other.place - spot.place).imag < NEAR * capture.wavelength
    is_faint = spot.level < GHOSTS**2 * other.level
    return (
        is_just_above and is_faint and not _aside(other, spot) and not _is_on_wall(other, capture)
    )


def _follows(first: Spot, spot: Spot, capture: Capture) -> bool:
    """Whether a spot is made by the flaw whose top is the `first`."""
    deeper, unit, aside = (spot.place - first.place).imag, capture.wavelength, _aside(first, spot)
    if spot.level < first.tandem == spot.tandem:  # two ends of the face that mirrors so well
        return True
    if spot.bounces:  # another flaw there would be seen straight too
        is_near = abs(spot.place - first.place) < NEAR * unit
        return (is_near or _is_below(first, spot, capture)) and first.level > GHOSTS * spot.level
    if _is_on_wall(spot, capture):  # the first one's shadow, as any element casts it
        widest = abs(first.place.real - capture.x).max() / first.place.imag
        if not capture.is_plain:
            widest = math.tan(TILTS[-1] + abs(capture.fan).max() * (not capture.is_shear) / 2)
        spread = widest * max(0, deeper)
        return bool(aside < spread + NEAR * unit and spot.level < first.level / GHOSTS**2)
    is_screen = first.across[1] - first.across[0] > WIDE * unit and first.level > 0.5
    if is_screen and not aside and deeper > unit / 4:
        return True
    is_weaker = spot.level < first.level
    if is_weaker and abs(deeper - first.place.imag) < unit / 2 and aside < unit:
        return True  # it has gone down twice
    # An empty flaw's top echoes with the wall's phase, and its lower end with the opposite.
    is_turned = abs(spot.turn) >= math.pi / 2 and capture.is_plain  # others blur that phase
    least = first.level * (1 / GHOSTS if is_turned else GHOSTS)
    is_own_top = spot.level > least
    is_ringing = is_weaker and deeper < NEAR * unit and not aside
    return _is_below(first, spot, capture) and (is_ringing or not is_own_top)
