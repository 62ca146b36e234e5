"""Fitting shapes to a plate's strongest indications, and their lines of sizes.csv."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from voidwave.config.model import Settings
from voidwave.echoes.capture import Capture
from voidwave.echoes.spots import Spot, spot_at
from voidwave.evaluate.voids import Row
from voidwave.inspection.plate.calibration import Calibration
from voidwave.inspection.plate.indications import Indication
from voidwave.inspection.plate.wording import TOO_WIDE, size_in_words
from voidwave.machine.forks import side_by_side
from voidwave.machine.hardware import job_threads
from voidwave.sizing.lamination import Flat, lamination_at
from voidwave.sizing.search import SHEAR_SPREAD, TALLEST, USUAL_SHEAR, Shear, Sizing, sized
from voidwave.sizing.shapes import Lamination, Shape, WallNotch, mirrored

log = logging.getLogger(__name__)

MOST_SIZED, MOST_CORES = 5, 8
SHEAR_PROBE = 0.7
"""Of the wave speed. No solid has a surface wave so fast, unless that wave is a shear wave."""


def hiding_lamination(calibration: Calibration, settings: Settings) -> Indication:
    """Return the face that hides the wall. It has stood in for the wall, and has left no spot."""
    capture, wall, probe = calibration.capture, calibration.capture.wall, calibration.probe
    shape = Lamination(complex(wall.middle, wall.depth), 0.0, float(np.ptp(capture.x)), -wall.slope)
    left = spot_at(calibration.flaws, shape.top, shape.width)
    spot = replace(left, place=shape.top, level=1.0, evidence=left.evidence / (left.level or 1))
    shear_speed = _shear(capture, settings)[0].middle
    # Its echo of echoes ends what can be used, as a wall's echo would.
    behind = replace(capture.sounding, wall=replace(wall, depth=2 * wall.depth))
    flat = probe and lamination_at(replace(capture, sounding=behind), probe, spot, shear_speed)
    flat = flat or Flat(shape, (shape.width / 2, math.inf))
    return Indication(spot, [], [], flat.shape, _of_lamination(flat))


class Sizer:
    def __init__(self, calibration: Calibration, settings: Settings, *, keeps_all: bool) -> None:
        self._calibration, self._settings, self._keeps_all = calibration, settings, keeps_all
        self._shear, self._source = _shear(calibration.capture, settings)
        self.curves: dict[Indication, dict[str, Any]] = {}
        """What the report draws, for each that was tried."""
        self.notes: list[str] = []

    def sized(self, found: list[Indication]) -> list[Indication]:
        """Fit shapes, and return the indications that those leave."""
        capture, hindrance = self._calibration.capture, self._hindrance()
        strongest, parts = sorted(found, key=lambda each: -each.spot.level), list[Indication]()
        if hindrance and found:
            log.info("nothing is sized, since %s", hindrance)
        # A flaw's top comes first, since its lower end may be the brighter.
        strongest[:MOST_SIZED] = sorted(
            strongest[:MOST_SIZED], key=lambda own: _seen_at(own.spot, capture).imag
        )
        for each in strongest:
            others = [own for own in found if own is not each and own not in parts]
            if _is_claimed(each, others, found, capture):
                parts.append(each)
            elif len(self.curves) == MOST_SIZED:
                each.sizes = {"not_sized": f"it is not among the {MOST_SIZED} strongest"}
            else:
                self._size(each, hindrance, [own.spot for own in others])
        for each in (
            own for own in found if capture.is_shear and not own.shape and own not in parts
        ):
            parts += [each] * _is_claimed(each, found, found, capture)  # a foot may claim its tip
        if len(found) - len(parts) > MOST_SIZED:
            log.warning(
                "only the %d strongest of %d indications are sized.",
                MOST_SIZED,
                len(found) - len(parts),
            )
        return [each for each in found if self._keeps_all or each not in parts]

    def _hindrance(self) -> str:
        """Return why nothing in this capture can be sized."""
        capture = self._calibration.capture
        if (self._settings.measurements.array.surface_speed or 0) > SHEAR_PROBE * capture.speed:
            return "the probe sends shear waves, and sizing needs pressure waves"
        if capture.front and self._calibration.probe is None:
            return "the record has no echo of the front, which would give the probe's pulse"
        if capture.sounding.seen == "nothing" and not capture.front:
            return "the wall's echo is too faint or too uneven to give the probe's pulse"
        if self._calibration.probe is None:
            return "the plate is so thin that the wall's echo is lost among the surface waves"
        return "" if len(capture.x) >= 4 else "the array has fewer than 4 elements"

    def _size(self, each: Indication, hindrance: str, others: list[Spot]) -> None:
        self.curves[each] = {}
        if not each.shape:
            each.sizes = {"not_sized": hindrance} if hindrance else self._fitted(each, others)
        spot, unit = each.spot, self._calibration.capture.wavelength
        half = max(abs(edge - spot.place.real) for edge in spot.across)
        each.sizes |= self._calibration.whole.by_wall(spot.bounces).sizes_at(
            spot.place, TALLEST * unit, half
        )
        if isinstance(each.shape, WallNotch):
            each.sizes["tfm_tip_mm"] = self._calibration.whole.tip_over_wall(each.shape.top)
        log.info("%s: %s", _name(each), size_in_words(each.sizes))

    def _fitted(self, each: Indication, others: list[Spot]) -> Row:
        capture, probe, spot = self._calibration.without_wall, self._calibration.probe, each.spot
        assert probe
        shapes = set(self._settings.sizing.wanted)
        shapes -= (
            {WallNotch.name} if not (capture.sounding.seen == "wall" or capture.skips) else set()
        )
        if Lamination.name in shapes and (
            flat := lamination_at(capture, probe, spot, self._shear.middle)
        ):
            each.shape = flat.shape
            return _of_lamination(flat)
        if not self.notes:
            self.notes.append(self._source)
            log.info("%s", self._source)
        near = _seen_at(spot, capture)
        room = min((abs(own.place - spot.place) / 2 for own in others), default=math.inf)
        around = [
            own.place for own in (*each.later, *others) if capture.is_shear and not spot.bounces
        ]
        mapped = partial(_mapped, each)
        found = sized(capture, probe, near, self._shear, shapes, mapped, room, around)
        self.curves[each] = _curves(found)
        if found.doubt or not found.best:
            return {"not_sized": found.doubt}
        shape = found.best.guess.shape
        if (
            shape.distance(near) if found.fitter.focus.is_oblique else abs(shape.top - near)
        ) > room:
            return {"not_sized": "its echoes cannot be told from those of the flaw beside it"}
        shape = mirrored(shape, capture.wall) if spot.bounces else shape
        each.shape, (low, high) = shape, found.allowed
        return _lengths(
            shape, height=shape.height, width=shape.width, height_low=low, height_high=high
        )


def _seen_at(spot: Spot, capture: Capture) -> complex:
    """Return its place, or that place's image in the wall if it is seen by way of that."""
    return complex(capture.wall.mirrored(spot.place)) if spot.bounces else spot.place


def _is_claimed(
    each: Indication, others: list[Indication], found: list[Indication], capture: Capture
) -> bool:
    """Make it a part of the one whose fitted shape accounts for it, if there is one."""
    owner = next((own for own in others if own.covers(each, capture)), None)
    if owner:
        each.sizes = {"not_sized": f"it is a part of indication {found.index(owner) + 1}"}
        owner.later += [each.spot, *each.later]
    return bool(owner)


def _shear(capture: Capture, settings: Settings) -> tuple[Shear, str]:
    """Return the shear speeds to try, and a sentence on where they come from."""
    if given := settings.material.shear_speed:
        return Shear((given,), 0.0), f"The shear speed is as stated, {given:.0f} m/s."
    if found := capture.sounding.shear_speed:
        told = f"The shear speed was found from the capture's surface wave: {found:.0f} m/s."
        return Shear((found,), SHEAR_SPREAD), told
    speeds = tuple(share * capture.speed for share in USUAL_SHEAR)
    return Shear(speeds, SHEAR_SPREAD), (
        f"The shear speed is assumed to be that of a usual metal, about {speeds[0]:.0f} to "
        f"{speeds[-1]:.0f} m/s, since the capture shows no clear surface wave. With "
        "material.shear_speed, sizing is surer and three times as fast."
    )


def _name(each: Indication) -> str:
    top = 1e3 * (each.shape.top if each.shape else each.spot.place)
    return f"at x = {top.real:.1f} mm, {top.imag:.1f} mm deep"


def _mapped(
    each: Indication, function: Callable[[Any], Any], items: Sequence[Any]
) -> Iterator[Any]:
    shown, cores = time.monotonic(), min(MOST_CORES, job_threads())
    for done, result in enumerate(side_by_side(function, items, cores), start=1):
        if time.monotonic() > shown + 5:
            shown = time.monotonic()
            log.info("%s: %d of %d tried", _name(each), done, len(items))
        yield result


def _lengths(shape: Shape, **lengths: float) -> Row:
    lengths |= {"x": shape.top.real, "top": shape.top.imag}
    row = {f"{name}_mm": round(1e3 * float(value), 3) for name, value in lengths.items()}
    return {"shape": shape.name, "tilt_deg": round(math.degrees(shape.tilt), 1) + 0.0, **row}


def _of_lamination(flat: Flat) -> Row:
    low, high = flat.allowed
    if math.isinf(high):
        return _lengths(flat.shape, width_low=low) | {"not_sized": TOO_WIDE}
    return _lengths(flat.shape, width=flat.shape.width, width_low=low, width_high=high)


def _curves(found: Sizing) -> dict[str, Any]:
    """Return what the report draws. Misfits are shares of the weighted echoes' energy."""
    fitter, focus = found.fitter, found.fitter.focus
    if not (found.best and found.top_only):
        return {}
    scale = np.divide(1, focus.weights, out=np.zeros_like(focus.weights), where=focus.usable)
    waves = {"measured": fitter.data * scale, "fitted": (fitter.data - found.best.residual) * scale}
    peak = abs(waves["measured"]).max()
    return {
        "shear_speed": found.best.guess.shear_speed,
        "best": [found.best.height * 1e3, found.best.cost / fitter.energy],
        "top_only": found.top_only.cost / fitter.energy,
        "misfits": {
            name: np.round([(1e3 * f.height, f.cost / fitter.energy) for f in fits], 4).T.tolist()
            for name, fits in found.scans.items()
        },
        "by_wall": bool(focus.by_wall),
        "times": focus.times.tolist(),
        "carrier": float(focus.tones.omega.mean()),
        "groups": (1e3 * focus.middles[focus.ends.T]).round(2).tolist(),
        "usable": focus.usable.astype(int).tolist(),
        **{name: np.round([w.real, w.imag] / peak, 5).tolist() for name, w in waves.items()},
    }
