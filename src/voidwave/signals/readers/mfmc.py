"""MFMC 2.0, the multi-frame full matrix capture format of the University of Bristol."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from voidwave.config.signals import Array
from voidwave.errors import InputError
from voidwave.signals.readers.arrays import check_size, real
from voidwave.signals.readers.captures import capture, unsupported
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
    sequence = _chosen(path, sequences_in(file), wanted.variable)

    def member(group: h5py.Group, name: str) -> Any:
        if not _has(group, name):
            raise InputError(
                f"{path}: {group.name} has no {name}, which MFMC needs. Export it again."
            )
        return group[name] if name in group else np.ravel(group.attrs[name])

    data = member(sequence, "MFMC_DATA")
    frames = len(data) if data.ndim == 3 else 1
    if (frames > 1 and wanted.frame is None) or (wanted.frame or 1) > frames:
        raise InputError(
            f"{path}: holds {frames} frame(s). Set measurements.array.frame to 1 to {frames}."
        )
    check_size(path, "MFMC_DATA", data.shape, read=data.shape[-2:])
    frame = (wanted.frame or 1) - 1 if data.ndim == 3 else ...
    traces = real(data[frame], path, "MFMC_DATA")
    if "MFMC_DATA_IM" in sequence:
        traces = real(traces + 1j * sequence["MFMC_DATA_IM"][frame], path, "MFMC_DATA")
    if "PROBE_PLACEMENT_INDEX" in sequence and np.ptp(sequence["PROBE_PLACEMENT_INDEX"][frame]):
        raise unsupported(path, "has a probe that moves within a frame")
    if "DAC_CURVE" in sequence:  # the gain that grows with time is no part of the waves
        gain = np.ravel(sequence["DAC_CURVE"])
        traces = traces / np.where(gain > 0, gain, np.inf)

    laws = [
        [file[ref] for ref in np.ravel(member(sequence, f"{n}_LAW"))]
        for n in ("TRANSMIT", "RECEIVE")
    ]
    elements, weights, probes = {}, {}, set()
    for law in {*laws[0], *laws[1]}:
        numbers = np.ravel(member(law, "ELEMENT"))
        if len(numbers) > 1:
            raise unsupported(path, "has laws of several elements: plane waves or focused beams")
        if "DELAY" in law and np.any(law["DELAY"]):
            raise unsupported(path, "has delay laws")
        elements[law] = float(numbers[0]) - 1
        weights[law] = (
            float(np.ravel(member(law, "WEIGHTING"))[0]) if _has(law, "WEIGHTING") else 1.0
        )
        probes.add(file[np.ravel(member(law, "PROBE"))[0]])
    if len(probes) != 1:
        raise unsupported(path, "uses several probes")
    (probe,) = probes
    # A stand-off of 0 is contact, whatever speed is given for a wedge.
    gap = [n for n in ("USER_PROBE_STANDOFF", "WEDGE_VELOCITY") if _has(sequence, n)][:1]
    wedged = any(_has(probe, f"WEDGE_SURFACE_{name}") for name in ("POINT", "NORMAL"))
    if wedged or any(np.nan_to_num(np.ravel(member(sequence, name))).any() for name in gap):
        raise unsupported(path, "was recorded through a wedge, or in immersion")
    if set(weights.values()) != {1}:  # a law's weight is no part of the waves either
        weight = np.prod([[weights[law] for law in each] for each in laws], axis=0)
        traces = traces / np.where(weight, weight, np.inf)[:, None]
    pairs = np.column_stack([[elements[law] for law in each] for each in laws])
    if "DEAD_ELEMENT" in probe:
        dead = np.isin(pairs, np.flatnonzero(probe["DEAD_ELEMENT"])).any(axis=1, keepdims=True)
        traces = np.where(dead, 0, traces)
    centres = np.asarray(member(probe, "ELEMENT_POSITION"), np.float64)
    half = np.abs([member(probe, f"ELEMENT_{axis}")[:, 0] for axis in ("MAJOR", "MINOR")]).max(
        axis=0
    )
    # Some writers give whole sizes for the half ones; no element is wider than the pitch.
    pitch = np.abs(np.diff(np.sort(centres[:, 0]))).min(initial=np.inf)
    widths = half * (1 if 2 * half.max() > 1.02 * pitch else 2)
    stated = {
        "frequency": float(np.ravel(probe.attrs.get("CENTRE_FREQUENCY", 0))[0]),
        "speed": float(np.ravel(sequence.attrs.get("SPECIMEN_VELOCITY", 0))[-1]),  # shear first
        "simulated": _text(sequence, "TAG").startswith(SIMULATED),
    }
    dt, t0 = (float(member(sequence, name)[0]) for name in ("TIME_STEP", "START_TIME"))
    return capture(path, traces, pairs, centres, widths, (dt, t0), **stated)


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
