"""Evident's .nde, version 4: full and half matrices, sparse captures and plane waves."""

import json
import logging
import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from voidwave.config.signals import Array
from voidwave.errors import InputError
from voidwave.scan.readers.hdf5_files import readable
from voidwave.signals.readers.arrays import check_size, real
from voidwave.signals.readers.captures import Ends, capture, chosen_frame, numbered, unsupported
from voidwave.signals.recording import Recording

log = logging.getLogger(__name__)

SETUPS = ("Public/Setup", "Domain/Setup")
"""Of version 4, and of version 3."""
RECORD = "Record a full matrix (FMC) or plane waves (PWI), and keep the elementary A-scans."
FACING = {90: ("v", 1), 270: ("v", -1), 0: ("u", 1), 180: ("u", -1)}
"""By the wedge's skew: the axis along which the array lies, and the way that it faces."""

Json = dict[str, Any]


def is_nde(file: h5py.File) -> bool:
    return any(name in file for name in SETUPS)


def read_nde(path: Path, file: h5py.File, wanted: Array) -> Recording:
    text = np.ravel(file[next(name for name in SETUPS if name in file)][()])[0]
    try:
        return _read(path, file, json.loads(text), wanted)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        what = f"lacks {error}" if isinstance(error, KeyError) else "is not as the format has it"
        raise InputError(f"{path}: its Setup {what}. Export it again.") from None


def _by_id(items: list[Json], number: int) -> Json:
    return {each["id"]: each for each in items}[number]


def _read(path: Path, file: h5py.File, setup: Json, wanted: Array) -> Recording:
    group, beams = _group(path, setup, wanted.variable)
    used = {end["probeId"] for beam in beams for end in (*beam["pulsers"], *beam["receivers"])}
    if len(used) != 1:
        raise unsupported(path, "uses several probes")
    probe = _by_id(setup["probes"], used.pop())
    linear = probe.get("phasedArrayLinear")
    if not linear or linear["secondaryAxis"]["elementQuantity"] > 1:
        raise unsupported(path, "is from a 2D array, or from a probe that is no array")
    index = {each["id"]: each["primaryIndex"] for each in linear["elements"]}
    senders: Ends = []
    for beam in beams:
        law = tuple((index[own["elementId"]], own.get("delay", 0), 1) for own in beam["pulsers"])
        senders += [law] * len(beam["receivers"])
    receivers = [each for beam in beams for each in beam["receivers"]]
    listeners: Ends = [((index[each["elementId"]], 0, 1),) for each in receivers]
    x, axis, coupling, specimen = _placed(path, setup, probe)
    pairs, laws = numbered(path, len(x), senders, listeners)

    datasets = {each["dataClass"]: each for each in group["datasets"]}
    described, status = datasets["AScanAmplitude"], datasets.get("AScanStatus")
    data, dimensions = readable(path, file[described["path"]]), described["dimensions"]
    empty = None
    if status and status.get("path") in file and len(file[status["path"]]) == len(data):
        flags = file[status["path"]][...].reshape(len(data), -1).astype(int)
        empty = ~(flags & status["dataValue"].get("hasData", 1)).any(axis=1)
    if dimensions[0]["axis"] != "UCoordinate" or dimensions[1]["axis"] != "StackedAScan":
        raise InputError(f"{path}: its signals are not stacked along one line. {RECORD}")
    u = dimensions[0].get("offset", 0) + dimensions[0]["resolution"] * np.arange(len(data))
    frame, frames = chosen_frame(path, u * (1j if axis == "v" else 1), wanted, empty)
    check_size(path, described["path"], data.shape, read=data.shape[1:])
    dt = dimensions[-1]["resolution"]
    traces, t0 = _unstacked(path, real(data[frame], path, described["path"]).ravel(), receivers, dt)
    widths = np.full(len(x), linear["primaryAxis"]["elementLength"])
    stated = {"frequency": linear["centralFrequency"], "coupling": coupling, "frames": frames}
    stated |= _of_specimen(specimen)
    return capture(path, traces, pairs, np.outer(x, (1, 0, 0)), widths, (dt, t0), laws, **stated)


def _group(path: Path, setup: Json, wanted: str | None) -> tuple[Json, list[Json]]:
    """Return the group of the capture, and its firings."""
    found = {
        str(group.get("name", group["id"])): (group, own["ultrasonicMatrixCapture"]["beams"])
        for group in setup["groups"]
        for own in group.get("processes", ())
        if "ultrasonicMatrixCapture" in own
        and any(each["dataClass"] == "AScanAmplitude" for each in group.get("datasets", ()))
    }
    version = str(setup["version"])
    if not found or not version.startswith("4."):
        groups = json.dumps(setup["groups"])
        what = "holds no elementary A-scans, but finished beams or pictures"
        if groups.count('"rectification"') > groups.count('"rectification": "None"'):
            what = "its A-scans are rectified, and have lost their phase"
        elif not version.startswith("4."):
            what = "is of a version that is not read"
        other = f" It is of version {version[:9]}, and 4 is read." * (not version.startswith("4."))
        raise InputError(f"{path}: {what}.{other} {RECORD}")
    if wanted not in found and (wanted or len(found) > 1):
        names = ", ".join(list(found)[:10])
        raise InputError(f"{path}: set measurements.array.variable to one of its groups: {names}.")
    return found[wanted or next(iter(found))]


def _placed(path: Path, setup: Json, probe: Json) -> tuple[np.ndarray, str, dict[str, float], Json]:
    """Return the elements' places along the array, that axis, the coupling and the specimen."""
    axis, specimens = probe["phasedArrayLinear"]["primaryAxis"], setup.get("specimens", [{}])
    along = np.arange(axis["elementQuantity"]) * (axis["elementLength"] + axis["elementGap"])
    if not (held := probe.get("wedgeAssociation")):
        return along, "v", {}, specimens[0]
    wedge = _by_id(setup["wedges"], held["wedgeId"])
    body, placing = wedge.get("angleBeamWedge") or wedge["fluidColumn"], wedge["positioning"]
    mount = _by_id(body["mountingLocations"], held["mountingLocationId"])
    skew = placing["skewAngle"] % 360
    if mount.get("roofAngle") or mount.get("squintAngle") or skew not in FACING:
        raise unsupported(path, "has a wedge that is skewed, or has a roof or a squint angle")
    if held.get("orientation") == "Reverse":
        log.warning("%s: its probe is reversed on the wedge, which no real file has checked.", path)
        along = along[::-1]
    (name, way), angle, half = FACING[skew], math.radians(mount["wedgeAngle"]), along.max() / 2
    middle = mount["primaryOffset"] + half * math.cos(angle)
    height = (mount["tertiaryOffset"] or body.get("nominalHeight", 0)) + half * math.sin(angle)
    coupling = {"speed": body["longitudinalVelocity"], "height": height, "angle": way * angle}
    x = placing[f"{name}CoordinateOffset"] + way * (middle + along - half)
    specimen: Json = next((own for own in specimens if own.get("id") == placing["specimenId"]), {})
    return x, name, coupling if height > 0 else {}, specimen


def _of_specimen(specimen: Json) -> dict[str, Any]:
    kind = next((k for k in ("plate", "pipe", "bar") if f"{k}Geometry" in specimen), "")
    shape, weld = specimen.get(f"{kind}Geometry", {}), specimen.get("weldGeometry", {})
    doubts = [f"the part is a {kind}, and a curved surface is not modelled"] * (
        kind in ("pipe", "bar")
    )
    if any(weld.get(f"{side}Cap", {}).get("height") for side in ("upper", "lower")):
        doubts.append("its weld has a cap, which is not modelled and echoes like a flaw")
    speeds = {
        key: shape.get("material", {}).get(name, {}).get("nominalVelocity")
        for key, name in (("speed", "longitudinalWave"), ("shear_speed", "transversalVerticalWave"))
    }
    return {"thickness": shape.get("thickness"), "doubts": tuple(doubts), **speeds}


def _unstacked(
    path: Path, row: np.ndarray, receivers: list[Json], dt: float
) -> tuple[np.ndarray, float]:
    """Return ``(trace, sample)`` on one axis of time, and its start."""
    starts, lengths = (
        np.array([each[key] for each in receivers]) / dt for key in ("ascanStart", "ascanLength")
    )
    # A length may count the steps or the samples.
    extra, rest = divmod(len(row) - int(lengths.round().sum()), len(lengths))
    if rest or abs(extra) > 1:
        raise InputError(
            f"{path}: has {len(row)} samples in a frame, and its Setup lists {len(lengths)} "
            f"A-scans with {lengths.sum():.0f}. Export it again."
        )
    counts, offsets = (
        lengths.round().astype(int) + extra,
        (starts - starts.min()).round().astype(int),
    )
    check_size(path, "its Setup", (len(counts), int((offsets + counts).max())))
    traces = np.empty((len(counts), (offsets + counts).max()), row.dtype)
    for trace, own, first in zip(traces, np.split(row, counts.cumsum()), offsets, strict=False):
        trace[:] = np.median(own)
        trace[first : first + len(own)] = own
    return traces, float(starts.min() * dt)
