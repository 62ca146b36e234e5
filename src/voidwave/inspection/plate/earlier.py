"""A plate that an earlier release has begun, whose work is kept if its wall was right."""

from dataclasses import replace
from pathlib import Path

from voidwave.config.model import Settings
from voidwave.echoes.capture import Capture
from voidwave.errors import InputError
from voidwave.store.hdf5 import read_provenance

ALIKE = 0.005
"""Speeds or depths that differ by a smaller share."""


def as_begun(capture: Capture, settings: Settings) -> Capture:
    """Return the capture with the speed, the depth and the gate that such a run was made with.

    Those releases found them a little differently, and any change would start the inversion anew.
    """
    try:
        stored = read_provenance(Path("results", settings.name, "1-1", "measurements.h5"))
    except InputError:
        return capture
    speed, depth = stored.get("material.wave_speed"), stored.get("specimen.thickness")
    # Releases after 0.3 write that key.
    is_earlier = "layout.transducers" not in stored and stored.get("measurements.gate")
    if not (is_earlier and speed and depth and depth == settings.specimen.thickness):
        return capture
    if (
        not capture.is_level
        or max(abs(speed / capture.speed - 1), abs(depth / capture.wall.depth - 1)) > ALIKE
    ):
        return capture
    sounding = replace(capture.sounding, speed=speed, wall=replace(capture.wall, depth=depth))
    gate = stored["measurements.gate"]
    is_same = max(abs(a - b) for a, b in zip(gate, capture.gate, strict=True)) < 3 * capture.period
    kept = tuple(gate) if is_same and not settings.measurements.gate else capture.gate
    return replace(capture, sounding=sounding, gate=kept)
