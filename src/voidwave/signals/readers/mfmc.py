"""MFMC 2.0, the multi-frame full matrix capture format of the University of Bristol."""

import math
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from voidwave.config.signals import Array
from voidwave.echoes.laws import NO_LAWS
from voidwave.errors import InputError
from voidwave.scan.readers.hdf5_files import readable
from voidwave.signals.readers.arrays import check_size, real
from voidwave.signals.readers.captures import Ends, capture, chosen_frame, numbered, unsupported
from voidwave.signals.recording import Recording

SIMULATED = "simulated by voidwave"


def sequences_in(file: h5py.File) -> list[h5py.Group]:
    """Groups may have any name, and are known by their TYPE."""
    found: list[h5py.Group] = []

    def search(group: h5py.Group, depth: int) -> None:
        if _text(group, "TYPE") == "SEQUENCE":
            found.append(group)
        elif depth:
            for member in (each for each in group.values() if isinstance(each, h5py.Group)):
                search(member, depth - 1)

    search(file, 6)
    return found


def read_mfmc(path: Path, file: h5py.File, wanted: Array) -> Recording:
    sequence, member = _chosen(path, sequences_in(file), wanted.variable), partial(_member, path)
    data, probes = member(sequence, "MFMC_DATA"), set[h5py.Group]()

    @cache
    def end_of(law: h5py.Group) -> tuple[tuple[int, float, float], ...]:
        elements = np.ravel(member(law, "ELEMENT")).astype(float) - 1
        delays, weights = (
            np.ravel(member(law, name)) if _has(law, name) else usual + 0 * elements
            for name, usual in (("DELAY", 0), ("WEIGHTING", 1))
        )
        if not len(elements) == len(delays) == len(weights):
            raise InputError(f"{path}: {law.name} has lists of unlike lengths. Export it again.")
        probes.update(file[ref] for ref in np.ravel(member(law, "PROBE")))
        own = list(zip(elements.tolist(), delays.tolist(), weights.tolist(), strict=True))
        return tuple([each for each in own if each[2]] or own[:1])

    senders, listeners = (
        [end_of(file[ref]) for ref in np.ravel(member(sequence, f"{name}_LAW"))]
        for name in ("TRANSMIT", "RECEIVE")
    )
    if len(probes) != 1:
        raise unsupported(path, "uses several probes")
    (probe,) = probes
    centres = np.asarray(member(probe, "ELEMENT_POSITION"), np.float64).reshape(-1, 3)
    half = np.abs([member(probe, f"ELEMENT_{n}")[:, 0] for n in ("MAJOR", "MINOR")]).max(axis=0)
    moves = _moves(sequence, data.shape[:-1] if data.ndim == 3 else (1, len(data)))
    is_line = len(centres) == 1  # then all its traces together are one capture
    index, frames = (0, {}) if is_line else chosen_frame(path, moves[:, 0], wanted)
    if not is_line and abs(moves[index] - moves[index, 0]).max() > 1e-7:
        raise unsupported(path, "has an array that moves within a frame")
    traces = _traces(path, sequence, index if data.ndim == 3 and not is_line else ...)
    if is_line:
        pairs, laws = np.arange(moves.size).repeat(2).reshape(-1, 2), NO_LAWS
        along = (moves * np.exp(-1j * np.angle(moves.flat[-1] - moves.flat[0]))).ravel()
        centres, widths = np.c_[along.real, along.imag, 0 * along.real], 2 * half.repeat(moves.size)
    else:
        pairs, laws = numbered(path, len(centres), *map(_unweighted, (senders, listeners)))
        # Some writers give whole sizes for the half ones; no element is wider than the pitch.
        pitch = np.abs(np.diff(np.sort(centres[:, 0]))).min()
        widths = half * (1 if 2 * half.max() > 1.02 * pitch else 2)
        dead = np.flatnonzero(probe.get("DEAD_ELEMENT", 0))
        weights = [
            [end[0][2] if len(end) == 1 else 1 for end in each] for each in (senders, listeners)
        ]
        if len(pairs) == len(traces):  # a single element's weight is no part of the waves
            weight = np.prod(weights, axis=0) * ~np.isin(pairs, dead).any(axis=1)
            traces = (
                traces
                if (weight == 1).all()
                else traces / np.where(weight, weight, np.inf)[:, None]
            )
    speeds = np.r_[0, 0, np.ravel(sequence.attrs.get("SPECIMEN_VELOCITY", 0))]  # shear first
    stated = {
        "frequency": float(np.ravel(probe.attrs.get("CENTRE_FREQUENCY", 0))[0]),
        "speed": float(speeds[-1]),
        "shear_speed": float(speeds[-2]),
        "simulated": _text(sequence, "TAG").startswith(SIMULATED),
        "coupling": _coupling(path, probe, sequence),
        "frames": frames,
    }
    dt, t0 = (float(member(sequence, name)[0]) for name in ("TIME_STEP", "START_TIME"))
    return capture(path, traces, pairs, centres, widths, (dt, t0), laws, **stated)


def _unweighted(ends: Ends) -> Ends:
    return [((*end[0][:2], 1.0),) if len(end) == 1 else end for end in ends]


def _traces(path: Path, sequence: h5py.Group, frame: Any) -> np.ndarray:
    data = readable(path, sequence["MFMC_DATA"])
    check_size(path, "MFMC_DATA", data.shape, read=None if frame is ... else data.shape[-2:])
    traces = real(data[frame], path, "MFMC_DATA")
    if "MFMC_DATA_IM" in sequence:
        traces = real(traces + 1j * sequence["MFMC_DATA_IM"][frame], path, "MFMC_DATA")
    if "DAC_CURVE" in sequence:  # the gain that grows with time is no part of the waves
        gain = np.ravel(sequence["DAC_CURVE"])
        traces = traces / np.where(gain > 0, gain, np.inf)
    return traces.reshape(-1, data.shape[-1])


def _moves(sequence: h5py.Group, shape: tuple[int, ...]) -> np.ndarray:
    """Return ``(frame, trace)``: the probe's place as x + i y, along its own first axes."""
    names = ("PLACEMENT_INDEX", "POSITION", "X_DIRECTION", "Y_DIRECTION")
    if not all(f"PROBE_{name}" in sequence for name in names):
        return np.zeros(shape, complex)
    index, *vectors = (sequence[f"PROBE_{name}"][...] for name in names)
    places, across, along = (each.reshape(len(each), -1)[:, :3] for each in vectors)
    if index.size != math.prod(shape) or not np.isin(index, np.arange(len(places)) + 1).all():
        return np.zeros(shape, complex)
    x, y = (each[0] / (np.linalg.norm(each[0]) or 1) for each in (across, along))
    moves = (places - places[0]) @ x + 1j * (places @ y)
    return np.asarray(moves[index.astype(int).reshape(shape) - 1])


def _coupling(path: Path, probe: h5py.Group, sequence: h5py.Group) -> dict[str, float]:
    """Return as much as the file says of its speed, its height and its angle."""

    def numbers(group: h5py.Group, name: str) -> np.ndarray:
        return np.nan_to_num(np.ravel(_member(path, group, name) if _has(group, name) else 0.0))

    speed = {"speed": float(own)} if (own := numbers(sequence, "WEDGE_VELOCITY")[-1]) else {}
    if _has(probe, "WEDGE_SURFACE_POINT") or _has(probe, "WEDGE_SURFACE_NORMAL"):
        point, normal = (numbers(probe, f"WEDGE_SURFACE_{name}") for name in ("POINT", "NORMAL"))
        if len(point) != 3 or len(normal) != 3 or not normal[2]:
            raise InputError(f"{path}: its wedge needs a point and a normal. Export it again.")
        normal = normal / np.linalg.norm(normal)
        if abs(normal[1]) > 0.01:
            raise unsupported(path, "has a wedge with a roof angle, which leaves the section")
        centres = np.reshape(probe["ELEMENT_POSITION"], (-1, 3))
        height = float((point - (centres.min(axis=0) + centres.max(axis=0)) / 2) @ normal)
        angle = -math.asin(normal[0] * np.sign(height))
        return speed | {"height": abs(height), "angle": angle} if abs(height) > 1e-7 else {}
    if _has(sequence, "USER_PROBE_STANDOFF"):  # 0 is contact, whatever speed is given for a wedge
        height = abs(float(numbers(sequence, "USER_PROBE_STANDOFF")[0]))
        return speed | {"height": height} if height else {}
    return speed


def _member(path: Path, group: h5py.Group, name: str) -> Any:
    if not _has(group, name):
        raise InputError(f"{path}: {group.name} has no {name}, which MFMC needs. Export it again.")
    return group[name] if name in group else np.ravel(group.attrs[name])


def _has(group: h5py.Group, name: str) -> bool:
    return name in group or name in group.attrs


def _text(group: h5py.Group, name: str) -> str:
    value = np.ravel(group.attrs.get(name, ""))[0]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip("\0 ")


def _chosen(path: Path, sequences: list[h5py.Group], wanted: str | None) -> h5py.Group:
    fitting = [
        each for each in sequences if not wanted or each.name.endswith(f"/{wanted.strip('/')}")
    ]
    if len(fitting) != 1:
        names = ", ".join(each.name.lstrip("/") for each in sequences[:10])
        raise InputError(
            f"{path}: set measurements.array.variable to one of its sequences: {names}."
        )
    return fitting[0]
