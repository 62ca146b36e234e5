"""From an array's recording to a capture with its faces, and the settings that follow from that."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.echoes.capture import FIRST_PAIRS, Capture, rung_down
from voidwave.echoes.faces import MUTED_PERIODS, USUAL_DELAY
from voidwave.echoes.pairs import Pairs, fields_of
from voidwave.echoes.paths import Wall
from voidwave.echoes.sounding import Sounding, sounded
from voidwave.errors import InputError
from voidwave.inspection.plate.coupled import coupled
from voidwave.inspection.plate.pairing import pairs_of
from voidwave.signals.recording import Recording
from voidwave.sizing.search import USUAL_SHEAR

log = logging.getLogger(__name__)

CELLS_PER_WAVELENGTH = {"scalar": 12, "elastic": 8.1}
"""Of the slowest wave. The pressure wave, which makes most of an array's echoes, has twice that."""
COURANT = 0.68
UPDATES = 80
RAYLEIGH = {"scalar": 0.46, "elastic": 0.93}
"""The surface wave's speed in most metals, over the pressure wave's and over the shear wave's."""
WALL_PERIODS = 9
"""How long the wall's echo lasts."""
MOST_STEERED = 0.5
"""The sine of the angle up to which a law's wave serves to measure the wall."""
HIGHEST = 1.6
"""Of the centre frequency: where a probe's band ends."""


def stated_by(recording: Recording, settings: Settings) -> dict[str, Any]:
    """Return the settings that the file states, where the config does not."""
    path, material, given = recording.path, settings.material, settings.measurements.array.coupling
    changes: dict[str, Any] = {}
    if "wave_speed" not in material.model_fields_set:
        if not recording.speed:
            raise InputError(
                f"{path}: states no speed. Set material.wave_speed, such as 5900 m/s for steel."
            )
        changes["material.wave_speed"] = recording.speed
    if recording.thickness and not settings.specimen.thickness:
        changes["specimen.thickness"] = recording.thickness
    coupling = {n: math.degrees(v) if n == "angle" else v for n, v in recording.coupling.items()}
    coupling |= given.model_dump(exclude_none=True)
    if coupling and "speed" not in coupling:
        raise InputError(
            f"{path}: was recorded in immersion or through a wedge, whose speed is not stated. "
            "Give measurements.array.coupling.speed: 1480 m/s for water, 2330 for Rexolite."
        )
    if math.isclose(changes.get("material.wave_speed", 0), coupling.get("speed", -1), rel_tol=0.05):
        raise InputError(
            f"{path}: states {recording.speed:.0f} m/s, which is the coupling's speed. Give the "
            "part's as material.wave_speed."
        )
    changes |= {f"measurements.array.coupling.{name}": own for name, own in coupling.items()}
    if coupling and recording.shear_speed and not material.shear_speed:
        changes["material.shear_speed"] = recording.shear_speed
    if (coupling or recording.listenings) and settings.has_picture:
        changes["inversion.recipe"] = "none"
        for key in sorted(settings.inversion.model_fields_set):
            why = "through water or a wedge" if coupling else "with laws that listen"
            log.warning("inversion.%s has no effect, since nothing is inverted %s.", key, why)
    return changes


def capture_of(recording: Recording, settings: Settings, *, as_stated: bool = True) -> Capture:
    """Unless the settings are `as_stated`, their speed is the one that was decided on before."""
    _check_geometry(recording, settings)
    pairs = pairs_of(recording, settings)
    if settings.measurements.array.coupling.speed:
        return coupled(recording, pairs, settings)
    may_correct = as_stated and (
        settings.inversion.fit is None or "speed" in settings.inversion.fit
    )
    period, sounding = pairs.period, _sounding(recording, pairs, settings, may_correct)
    due, own = 2 * sounding.wall.depth / sounding.speed, {"material.wave_speed": sounding.speed}
    passed = surface_wave_passed(settings.changed(own), pairs.offsets)
    quiet = rung_down(pairs.sooner(pairs.leads) if pairs.laws else pairs, due, passed)
    start = float(np.quantile(np.r_[quiet, quiet[pairs.offsets > 0]], FIRST_PAIRS))
    start = max(min(start, 0.4 * due), MUTED_PERIODS * period, recording.t0 + period / 2)
    shear_speed = settings.material.shear_speed or sounding.shear_speed
    capture = Capture(
        **fields_of(pairs),
        sounding=sounding,
        passed=passed + pairs.leads,
        quiet=quiet + pairs.leads,
        gate=(start, recording.end),
        shear_speed=shear_speed or USUAL_SHEAR[1] * sounding.speed,
    )
    end = min(capture.last_due + WALL_PERIODS * period, recording.end)
    gate = settings.measurements.gate or (float(f"{start:.3g}"), float(f"{end:.3g}"))
    if capture.has_wall and not gate[0] < due < gate[1] - period:
        raise InputError(
            f"measurements.gate runs from {show(gate[0], 's')} to {show(gate[1], 's')}, and the "
            f"wall's echo is due at {show(due, 's')}. That echo gives the pulse: widen the gate."
        )
    return replace(capture, gate=gate).shortened()


def _sounding(
    recording: Recording, pairs: Pairs, settings: Settings, may_correct: bool
) -> Sounding:
    speed, thickness = settings.material.wave_speed, settings.specimen.thickness
    # A steered wave gets down as if the plate were faster.
    sine = min(float(pairs.off_course(0.0).min()) * speed, MOST_STEERED) if pairs.laws else 0.0
    upright, found = pairs.upright(0.0, min(sine + 0.05, MOST_STEERED) / speed), None
    if len(upright.traces):
        down, may_correct = speed / math.sqrt(1 - sine**2), may_correct and not pairs.laws
        found = sounded(upright, down, thickness, _surface_speed(settings), may_correct=may_correct)
        found = replace(found, speed=speed) if found and sine else found
    if found and found.seen == "wall":
        thickness, speed = found.wall.depth, found.speed
    usual, period = USUAL_DELAY * pairs.period, pairs.period
    reach = speed * (recording.end - usual) / 2
    if (
        not found
        and (pairs.laws or pairs.is_line)
        and (thickness or reach) > reach - speed * period
    ):
        return Sounding(Wall(reach, 0.0, pairs.middle), speed, usual, "nothing", kept=("speed",))
    if not thickness:
        raise InputError(
            f"{recording.path}: shows no clear echo of a wall, which would give the thickness. "
            "Give specimen.thickness, and check that the record reaches the wall's echo."
        )
    due = 2 * thickness / speed
    if not recording.t0 < due < recording.end - 2 * period or due < 6 * period:
        raise InputError(
            f"{recording.path}: runs from {show(recording.t0, 's')} to {show(recording.end, 's')}, "
            f"and the wall's echo is due at {show(due, 's')}. That echo gives the pulse, so it "
            "must be in the record, and 6 periods or more after the firing. Check "
            "specimen.thickness and material.wave_speed."
        )
    nominal = usual if pairs.laws else settings.acquisition.cycles * period / 2
    return found or Sounding(Wall(thickness, 0.0, pairs.middle), speed, nominal, "nothing")


def _check_geometry(recording: Recording, settings: Settings) -> None:
    elements = np.vstack([recording.sources, recording.sensors])
    slack = 0.02 * settings.material.wave_speed / settings.frequency
    if np.abs(elements[:, 0]).max() > slack or np.ptp(elements[:, 1]) > slack:
        raise InputError(
            f"{recording.path}: on a plate, all transducers need z = 0 and one y. Check their "
            "order, (z, y, x)."
        )
    for kind in ("source", "sensor"):
        stated = getattr(settings.acquisition, f"{kind}s").direction
        given = np.array([stated.zyx]) if stated else getattr(recording, f"{kind}_directions")
        if settings.elastic and given is not None and given[:, 1].any():
            raise InputError(
                f"{recording.path}: on a plate, {kind}s must push and listen within the section, "
                "along x and z. Waves polarised along y are not modelled."
            )


def decided(capture: Capture, recording: Recording, settings: Settings) -> dict[str, Any]:
    """Return the settings that the config leaves to the capture, or that it overrules."""
    speed, depth, period = capture.speed, capture.wall.depth, capture.period
    slowest = settings.slowest_speed if settings.elastic else speed
    wanted = settings.grid.spacing or slowest * period / CELLS_PER_WAVELENGTH[settings.physics]
    spacing = depth / math.ceil(depth / wanted - 0.02)  # so that a level wall is where it is
    # No echo from this far beside the array is back within the gate.
    beside = speed * (min(capture.gate[1], recording.end) + period) / 2
    sides = [round(capture.x[0] - beside, 7), round(capture.x[-1] + beside, 7)]
    changes = {
        "material.wave_speed": speed,
        "specimen.thickness": depth,
        "specimen.sides": settings.specimen.sides or sides,
        "measurements.gate": capture.gate,
        "grid.spacing": spacing,
        "grid.time_step": settings.grid.time_step or COURANT * spacing / speed,
    }
    # Each of a line's shots lights little, and they cannot be fired together.
    batch = settings.inversion.batch or math.ceil(recording.shot_count / 6)
    if capture.is_line:
        changes["inversion.batch"] = batch
    if "iterations" not in settings.inversion.model_fields_set:
        shots = UPDATES * (batch if capture.is_line else 1)
        changes["inversion.iterations"] = max(1, round(shots / recording.shot_count + 1))
    return changes


def _surface_speed(settings: Settings) -> float:
    usual = RAYLEIGH[settings.physics] * settings.slowest_speed
    return settings.measurements.array.surface_speed or usual


def surface_wave_passed(settings: Settings, offsets: np.ndarray, spacing: float = 0) -> np.ndarray:
    """`spacing` is that of the grid, if the wave is to have passed on that too."""
    speed, usual = _surface_speed(settings), RAYLEIGH[settings.physics] * settings.slowest_speed
    if settings.elastic:
        # The model has a surface wave of its own, whose highest frequencies the grid slows down.
        half_phase = math.pi * spacing * HIGHEST * settings.frequency / usual
        speed = min(speed, usual * math.sqrt(max(1 - half_phase**2, 0.25)))
    return np.asarray(offsets / speed + MUTED_PERIODS / settings.frequency)
