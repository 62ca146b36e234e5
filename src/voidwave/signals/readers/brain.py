"""BRAIN's exp_data, a MATLAB struct."""

import logging
from typing import Any

import numpy as np

from voidwave.echoes.laws import NO_LAWS, Laws
from voidwave.errors import InputError
from voidwave.signals.readers.arrays import Arrays, real
from voidwave.signals.readers.captures import capture
from voidwave.signals.recording import Recording

log = logging.getLogger(__name__)


def read_brain(arrays: Arrays) -> Recording:
    path, struct = arrays.path, arrays.stored["exp_data"]

    def field(name: str, *, needed: bool = True) -> Any:
        found = struct
        for step in name.split("."):
            if arrays.kind == "matlab":
                found = found.flat[0][step] if step in (found.dtype.names or ()) else None
            else:
                found = found.get(step)
            if found is None:
                if needed:
                    raise InputError(f"{path}: exp_data has no {name}. Save it from BRAIN again.")
                return None
        return np.asarray(found) if arrays.kind == "matlab" else np.asarray(found).T

    def numbers(name: str) -> np.ndarray:
        return real(field(name), path, name).astype(np.float64).ravel()

    location = field("location.standoff", needed=False)
    height = 0.0 if location is None else abs(float(np.nan_to_num(location).flat[0]))
    names = ("material.vel_spherical_harmonic_coeffs", "ph_velocity", "vel_elipse")
    speeds = next(
        (numbers(name) for name in names if field(name, needed=False) is not None), np.zeros(1)
    )
    varies = len(speeds) > 1 and (np.ptp(speeds) if len(speeds) == 2 else np.any(speeds[1:]))
    for name in (
        "vel_poly",
        "material.vel_poly",
    ):  # older files: the speed by angle, as a polynomial
        if (curve := field(name, needed=False)) is not None:
            plain = curve.dtype.kind in "fiu"
            powers = numbers(name if plain else f"{name}.p")
            varies, speeds = varies or powers[:-1].any(), speeds if speeds.any() else powers[-1:]
    if varies:
        raise InputError(f"{path}: states an anisotropic material, which voidwave does not model.")
    times = numbers("time")
    dt = (times[-1] - times[0]) / max(1, len(times) - 1)
    if np.abs(np.diff(times) - dt).max(initial=0) > 0.01 * abs(dt):
        raise InputError(f"{path}: exp_data.time is not evenly spaced. Resample the traces.")
    centres = np.column_stack([numbers(f"array.el_{axis}c") for axis in "xyz"])
    widths = 2 * np.abs([numbers(f"array.el_x{edge}") - centres[:, 0] for edge in "12"]).max(axis=0)
    traces = real(field("time_data"), path, "time_data").T
    if traces.shape[1:] != times.shape:
        raise InputError(f"{path}: exp_data.time does not fit time_data. Save it from BRAIN again.")
    pairs = np.column_stack([numbers("tx"), numbers("rx")]) - 1
    if (pairs.min(), pairs.max()) == (-1, len(centres) - 2):
        log.warning("%s: counts its elements from 0, and BRAIN from 1. It is read from 0.", path)
        pairs += 1
    frequency = field("array.centre_freq", needed=False)
    stated = {"frequency": frequency is not None and float(frequency.flat[0]), "speed": speeds[0]}
    stated["coupling"], laws = {"height": height} if height else {}, NO_LAWS
    if not np.ptp(pairs[:, 0]):  # which is how BRAIN says that all elements fired together
        pairs[:, 0], laws = (
            len(centres),
            Laws(np.ones((1, len(centres))), np.zeros((1, len(centres)))),
        )
    return capture(path, traces, pairs, centres, widths, (dt, times[0]), laws, **stated)
