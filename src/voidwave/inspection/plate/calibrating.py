"""Understanding a capture, and saying what it shows."""

import logging
import math
from dataclasses import replace

import numpy as np

from voidwave.config.model import FRAME, Settings
from voidwave.config.units import show
from voidwave.echoes.capture import Capture
from voidwave.echoes.front import Front
from voidwave.errors import InputError
from voidwave.findings import Findings, noting
from voidwave.inspection.plate.calibration import Calibration
from voidwave.inspection.plate.reading import capture_of
from voidwave.inspection.plate.wording import spans_in_words
from voidwave.signals.recording import Recording

log = logging.getLogger(__name__)

NOTABLE = 0.005
"""A stated speed or thickness that is off by a smaller share is corrected without a warning."""
CLOCKS = {
    "second echo": "from the time between two of its echoes",
    "surface wave": "from its echo and the wave along the surface",
    "usual": "from one echo, with a usual delay of the probe assumed",
    "front": "from the time between the front's echo and its own",
}
MOST_BENT = 0.5
"""In wavelengths: by so much may a front that is not flat move a flaw."""
WATER = (1400, 1600)
"""Its speeds."""


def understood(recording: Recording, settings: Settings) -> tuple[Calibration, Findings]:
    with noting() as findings:
        calibration = Calibration.of(_capture(recording, settings))
        calibration = replace(calibration, doubts=_doubts(calibration.capture, recording))
        _warn(calibration, recording, settings)
    if front := calibration.capture.front:
        findings.facts["Coupling"] = _of_coupling(calibration.capture, front)
        log.info("the coupling: %s", findings.facts["Coupling"])
    findings.facts |= _of_file(calibration, recording, settings) | _of_wall(
        calibration, recording, settings
    )
    log.info("the wall: %s", findings.facts["Wall"])
    return calibration, findings


def _capture(recording: Recording, settings: Settings) -> Capture:
    try:
        return capture_of(recording, settings)
    except InputError as error:
        if not recording.frames:
            raise
        raise InputError(
            f"frame {settings.measurements.array.frame} of {error} To leave that frame out, list "
            f"the others in sweep: {{{FRAME}: [...]}}."
        ) from None


def _whose(recording: Recording, settings: Settings) -> str:
    is_own = settings.material.wave_speed != recording.speed
    return "material.wave_speed" if is_own else "the file's speed"


def _off(stated: float, found: float) -> str:
    return f"{abs(stated / found - 1):.1%} {'more' if stated > found else 'less'}"


def _doubts(capture: Capture, recording: Recording) -> tuple[str, ...]:
    front = capture.front
    if (
        front
        and front.bend * abs(capture.paths.speed / front.coupling.speed - 1)
        > MOST_BENT * capture.wavelength
    ):
        bent = f"the front is {front.bend * 1e3:.1f} mm out of flat"
        return (*recording.doubts, f"{bent}, and a curved surface is not modelled")
    return recording.doubts


def _warn_of_front(
    capture: Capture, front: Front, recording: Recording, settings: Settings
) -> None:
    given, own = settings.measurements.array.coupling, front.coupling
    degrees = math.degrees(own.angle)
    if not front.level:
        log.warning(
            "%s: has no echo of the front, so the coupling is as stated and the probe's delay is a "
            "usual one. Places may be off by about a wavelength, and nothing is sized.",
            recording.path,
        )
    elif abs((given.height or own.height) / own.height - 1) > 0.05 or (
        given.angle is not None and abs(given.angle - degrees) > 1
    ):
        log.warning(
            "the front's echo puts the array %.1f mm high, at %.1f°. That is used, and not the "
            "stated coupling. If the stated one is right, check its speed, the pitch and t0.",
            *(own.height * 1e3, degrees),
        )
    if front.again < recording.end and not capture.has_wall:
        log.warning(
            "the front echoes a second time, and hides what lies over %.1f mm deep. Lift the probe "
            "to see deeper.",
            capture.wall.depth * 1e3,
        )


def _of_coupling(capture: Capture, front: Front) -> str:
    own, wave = front.coupling, "Shear" if capture.is_shear else "Pressure"
    medium = "water" if WATER[0] < own.speed < WATER[1] else "wedge"
    source = "from the front's echo" if front.level else "as stated"
    return (
        f"{own.height * 1e3:.1f} mm of {medium} at {own.speed:.0f} m/s under the array's middle, "
        f"at a tilt of {round(math.degrees(own.angle), 1) + 0.0}°; "
        f"{source}. {wave} waves show the flaws."
    )


def _warn(calibration: Calibration, recording: Recording, settings: Settings) -> None:
    capture = calibration.capture
    for doubt in calibration.doubts:
        log.warning("%s: %s.", recording.path, doubt)
    if capture.front:
        _warn_of_front(capture, capture.front, recording, settings)
    sounding, path = calibration.capture.sounding, recording.path
    speed, thickness = settings.material.wave_speed, settings.specimen.thickness or 0.0
    depth, lost = sounding.wall.depth, spans_in_words(calibration.lost)
    if sounding.seen == "nothing" and not capture.expects_wall:
        if not capture.front:
            log.warning(
                "%s: has no echo of a wall, so the probe's delay is a usual one. Depths may be off "
                "by about a wavelength, and nothing is sized.",
                path,
            )
    elif sounding.seen == "nothing":
        log.warning(
            "%s: shows no clear echo of a wall near %s, so depths and the pulse are uncertain. "
            "Check specimen.thickness and material.wave_speed.",
            *(path, show(thickness, "m")),
        )
    elif sounding.seen == "lamination":
        log.warning(
            "a flat face %.1f mm deep echoes under the whole array, where specimen.thickness is "
            "%s. It is listed as a lamination, though a wall so thin would echo alike. The wall's "
            "echo is lost %s, and nothing behind that face is searched.",
            *(depth * 1e3, show(thickness, "m"), lost),
        )
    elif lost:
        log.warning("the wall's echo is lost %s. What lies in that shadow is not searched.", lost)
    thickness *= sounding.seen == "wall" and abs(thickness / depth - 1) > NOTABLE
    if abs(speed / sounding.speed - 1) > NOTABLE:
        outcome = "The wall's depth follows from that speed"
        if "thickness" in sounding.kept:
            outcome = "The stated thickness agrees with the echoes, and was kept"
        elif thickness:
            outcome = (
                f"That puts the wall {depth * 1e3:.2f} mm deep, and specimen.thickness is "
                f"{_off(thickness, depth)}. Neither stated value was kept"
            )
        log.warning(
            "the echoes measure the speed as %.0f m/s, and %s of %.0f m/s is %s. %s.",
            *(
                sounding.speed,
                _whose(recording, settings),
                speed,
                _off(speed, sounding.speed),
                outcome,
            ),
        )
    elif thickness:
        log.warning(
            "speed and thickness disagree. At %s of %.0f m/s the wall is %.2f mm deep, and "
            "specimen.thickness of %s is %.2f mm or %s. The speed was kept, and the wall is taken "
            "as measured. Either the plate is %s than stated, or its speed is %.0f m/s.",
            *(_whose(recording, settings), speed, depth * 1e3, show(thickness, "m")),
            *(abs(thickness - depth) * 1e3, _off(thickness, depth)),
            *("thinner" if thickness > depth else "thicker", speed * thickness / depth),
        )
    if len(dead := calibration.dead):
        named = (f"{n + 1} (x = {calibration.capture.x[n] * 1e3:.1f} mm)" for n in dead)
        log.warning("dead or uncoupled element(s), which count for nothing: %s.", ", ".join(named))


def _of_file(calibration: Calibration, recording: Recording, settings: Settings) -> dict[str, str]:
    capture = calibration.capture
    gaps, count = np.diff(capture.x), len(capture.x)
    pitch = (
        f"at a pitch of {gaps.mean() * 1e3:.3g} mm"
        if np.ptp(gaps) < 0.01 * gaps.mean()
        else "unevenly spaced"
    )
    width = (
        f"{capture.width * 1e3:.3g} mm wide" if capture.width else "of a width that is not stated"
    )
    heard, pairs = capture.ends.shape[1], count * (count + 1) // 2
    traces = f"{f'{heard} of the' if heard < pairs else 'all'} {pairs} pairs of elements"
    probe = f"{count} elements {pitch}, each {width}"
    if capture.laws:
        traces = f"{heard} traces, of {recording.shot_count} firing(s) by laws"
    elif capture.is_line:
        probe, traces = f"{count} places {pitch}, the probe {width}", "one trace at each place"
    if recording.source_sizes is not None and capture.width and not recording.source_sizes.any():
        probe += " by assumption"
    tuned, span = show(settings.frequency, "Hz"), 1e3 * capture.paths.elements[[0, -1]].real
    if recording.frequency and not math.isclose(
        recording.frequency, settings.frequency, rel_tol=1e-3
    ):
        tuned = f"{show(recording.frequency, 'Hz')} by the file, and taken as {tuned}"
    return {
        "Probe": f"{probe}{', in contact' * (not capture.front)}; {tuned}. "
        f"They span x = {span[0]:.1f} to {span[1]:.1f} mm.",
        "Sampling": f"{show(1 / recording.dt, 'Hz')}; {recording.samples} samples, from "
        f"{recording.t0 * 1e6:.3g} to {recording.end * 1e6:.3g} µs after the firing; "
        f"{traces}.",
    }


def _of_wall(calibration: Calibration, recording: Recording, settings: Settings) -> dict[str, str]:
    sounding, thickness = calibration.capture.sounding, settings.specimen.thickness
    wall, lost = sounding.wall, spans_in_words(calibration.lost)
    stated = (
        f"Stated: {show(thickness, 'm')}."
        if thickness
        else (
            "No thickness was stated, so a lamination under the whole array would pass "
            "for the wall."
        )
    )
    told = f"not measured, since its echo is lost {lost}. {stated}"
    if not calibration.capture.has_wall:
        told = f"none is in the record, which reaches {wall.depth * 1e3:.1f} mm deep."
    elif not lost and sounding.seen == "nothing":
        told = f"as stated, {show(wall.depth, 'm')} deep. This beam has no echo of it."
    if sounding.seen == "wall":
        degrees = round(math.degrees(wall.slope), 1)
        slope = f"deepens by {abs(degrees)}° toward {'larger' if degrees > 0 else 'smaller'} x"
        how = f"{CLOCKS[sounding.clock]} (± {2e3 * sounding.depth_error + 0.005:.2f} mm)"
        how = how if sounding.depth_error else CLOCKS[sounding.clock]
        if "thickness" in sounding.kept:
            how = "as stated, which its echo bears out"
        told = (
            f"{wall.depth * 1e3:.2f} mm deep under the array's middle, {how}. It "
            f"{slope if degrees else 'is level'}.{f' Its echo is lost {lost}.' * bool(lost)}"
            f"{f' {stated}' * ('thickness' not in sounding.kept)}"
        )
    source = _whose(recording, settings).replace("material.wave_speed", "the config's")
    if "speed" not in sounding.kept:
        source = "from the echoes" + " and the stated thickness" * ("thickness" in sounding.kept)
        source += f". Stated: {settings.material.wave_speed:.0f} m/s"
    shear = (
        f" Of shear waves: {calibration.capture.shear_speed:.0f} m/s."
        * calibration.capture.is_shear
    )
    return {"Wall": told, "Speed": f"{sounding.speed:.0f} m/s, {source}.{shear}"}
