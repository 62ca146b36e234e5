"""From an array's recording to a capture with its wall, and the settings that follow from that."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.echoes.capture import AFTER, FIRST_PAIRS, Capture, rung_down
from voidwave.echoes.faces import MUTED_PERIODS
from voidwave.echoes.pairs import Pairs
from voidwave.echoes.paths import Paths, Wall
from voidwave.echoes.sounding import Sounding, sounded
from voidwave.errors import InputError
from voidwave.signals.recorded import limits_of
from voidwave.signals.recording import Recording
from voidwave.traces.conditioning import clipped_samples, is_alive

CELLS_PER_WAVELENGTH = {"scalar": 12, "elastic": 8.1}
"""Of the slowest wave. The pressure wave, which makes most of an array's echoes, has twice that."""
COURANT = 0.68
UPDATES = 80
RAYLEIGH = {"scalar": 0.46, "elastic": 0.93}
"""The surface wave's speed in most metals, over the pressure wave's and over the shear wave's."""
WALL_PERIODS = 9
"""How long the wall's echo lasts."""
HIGHEST = 1.6
"""Of the centre frequency: where a probe's band ends."""


def capture_of(recording: Recording, settings: Settings, *, as_stated: bool = True) -> Capture:
    """Unless the settings are `as_stated`, their speed is the one that was decided on before."""
    _check_geometry(recording, settings)
    pairs, period = _pairs_of(recording, settings.frequency), 1 / settings.frequency
    may_correct = as_stated and (
        settings.inversion.fit is None or "speed" in settings.inversion.fit
    )
    sounding = _sounding(recording, pairs, settings, may_correct)
    due, own = 2 * sounding.wall.depth / sounding.speed, {"material.wave_speed": sounding.speed}
    passed = surface_wave_passed(settings.changed(own), pairs.offsets)
    quiet = rung_down(pairs, due, passed)
    start = float(np.quantile(np.r_[quiet, quiet[pairs.offsets > 0]], FIRST_PAIRS))
    start = max(min(start, 0.4 * due), MUTED_PERIODS * period, recording.t0 + period / 2)
    last = float(Paths(pairs.x, sounding.speed, sounding.wall).by_wall(pairs.ends).max())
    end = min(last + WALL_PERIODS * period, recording.end)
    gate = settings.measurements.gate or (float(f"{start:.3g}"), float(f"{end:.3g}"))
    if not gate[0] < due < gate[1] - period:
        raise InputError(
            f"measurements.gate runs from {show(gate[0], 's')} to {show(gate[1], 's')}, and the "
            f"wall's echo is due at {show(due, 's')}. That echo gives the pulse: widen the gate."
        )
    kept = pairs.times <= last + sounding.delay + AFTER * period
    pairs = replace(
        pairs, traces=pairs.traces[:, kept], clipped=pairs.clipped[:, kept], times=pairs.times[kept]
    )
    return Capture(**vars(pairs), sounding=sounding, passed=passed, quiet=quiet, gate=gate)


def _sounding(
    recording: Recording, pairs: Pairs, settings: Settings, may_correct: bool
) -> Sounding:
    speed, thickness = settings.material.wave_speed, settings.specimen.thickness
    found = sounded(pairs, speed, thickness, _surface_speed(settings), may_correct=may_correct)
    if found and found.seen == "wall":
        thickness, speed = found.wall.depth, found.speed
    if not thickness:
        raise InputError(
            f"{recording.path}: shows no clear echo of a wall, which would give the thickness. "
            "Give specimen.thickness, and check that the record reaches the wall's echo."
        )
    due, period = 2 * thickness / speed, pairs.period
    if not recording.t0 < due < recording.end - 2 * period or due < 6 * period:
        raise InputError(
            f"{recording.path}: runs from {show(recording.t0, 's')} to {show(recording.end, 's')}, "
            f"and the wall's echo is due at {show(due, 's')}. That echo gives the pulse, so it "
            "must be in the record, and 6 periods or more after the firing. Check "
            "specimen.thickness and material.wave_speed."
        )
    nominal = settings.acquisition.cycles * period / 2
    return found or Sounding(Wall(thickness, 0.0, pairs.middle), speed, nominal, "nothing")


def _pairs_of(recording: Recording, frequency: float) -> Pairs:
    across = np.r_[recording.sources[:, 2], recording.sensors[:, 2]]
    x, elements = np.unique(across.round(9), return_inverse=True)
    senders, receivers = np.split(elements, [len(recording.sources)])
    times, limits = recording.t0 + np.arange(recording.samples) * recording.dt, limits_of(recording)
    ends, rows = np.array(np.triu_indices(len(x))), np.zeros((len(x), len(x)), int)
    rows[*ends] = rows[*ends[::-1]] = np.arange(ends.shape[1])
    sums, counts = np.zeros((ends.shape[1], len(times)), np.float32), np.zeros(ends.shape[1])
    clipped = np.zeros(sums.shape, bool)
    for sender, shot in zip(senders, recording.shots(), strict=True):
        if (alive := is_alive(shot)).any():
            own, heard = rows[sender, receivers[alive]], shot[alive]
            sums[own] += (heard - np.median(heard, axis=1, keepdims=True)) / np.ptp(limits)
            clipped[own] |= clipped_samples(heard, limits)
            counts[own] += 1
    kept, sizes = counts > 0, recording.sensor_sizes
    traces = sums[kept] / counts[kept, None].astype(np.float32)
    traces /= np.quantile(abs(traces).max(axis=1), 0.5)  # single precision has little range
    width = 0.0 if sizes is None else float(np.median(sizes[:, 2]))
    return Pairs(x, ends[:, kept], traces, clipped[kept], times, width, frequency)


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
    if "iterations" not in settings.inversion.model_fields_set:
        changes["inversion.iterations"] = max(1, round(UPDATES / len(recording.sources) + 1))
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
