"""measurements.h5, and the file that each simulated shot is kept in until all are done."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from voidwave.errors import InputError
from voidwave.findings import Findings
from voidwave.solver.survey import Survey
from voidwave.store.hdf5 import NewerFormatError, create_volume, keep_findings, reading, writing

SIZES = ("source_sizes", "sensor_sizes")
DIRECTIONS = ("source_directions", "sensor_directions")
LAWS = ("delays", "weights")
WHOLE = (0.0, math.inf)


@dataclass(frozen=True)
class Measurements:
    survey: Survey
    traces: np.ndarray
    """``(source, sensor, step)``; zero where a pair was not recorded."""
    recorded: np.ndarray
    """``(source, sensor)``: which pairs were."""
    calibrated: bool
    """Whether the wavelet's amplitude is the true one."""
    band: tuple[float, float] | None = None
    gate: tuple[float, float] = WHOLE
    """The frequencies and the times to compare."""
    masked: np.ndarray | None = None
    """``(source, sensor, step)``: true where a sample is not to be used: clipped, or muted."""
    delay: float = 0.0
    """By which the wavelet was put off, to meet a known echo."""
    baseline: np.ndarray | None = None
    """Like `traces`, of the part when it was sound."""


def write_measurements(
    path: Path, provenance: Mapping[str, Any], data: Measurements, findings: Findings
) -> None:
    with writing(path, provenance) as file:
        keep_findings(file, findings)
        file.attrs.update(dt=data.survey.dt, calibrated=data.calibrated)
        create_volume(file, "traces", data.traces.shape, data.traces.dtype)[...] = data.traces
        # Left out where they say nothing, so that plain signals keep their checksum.
        extra = {
            "delay": data.delay,
            "band": data.band,
            "gate": data.gate != WHOLE and data.gate,
        }
        file.attrs.update({name: value for name, value in extra.items() if value})
        for name, values in (("masked", data.masked), ("baseline", data.baseline)):
            if values is not None:
                create_volume(file, name, values.shape, values.dtype)[...] = values
        file["recorded"] = data.recorded
        for name in ("sources", "sensors", "wavelet", *SIZES, *DIRECTIONS, *LAWS):
            if getattr(data.survey, name) is not None:
                file[name] = getattr(data.survey, name)


def read_measurements(path: Path) -> Measurements:
    with reading(path) as file:
        traces, recorded = file["traces"][...], file["recorded"][...]
        calibrated = bool(file.attrs["calibrated"])
        band, gate = (file.attrs.get(name, np.zeros(0)).tolist() for name in ("band", "gate"))
        return Measurements(
            _survey(file),
            traces,
            recorded,
            calibrated,
            delay=float(file.attrs.get("delay", 0)),
            band=tuple(band) or None,
            gate=tuple(gate) or WHOLE,
            masked=file["masked"][...] if "masked" in file else None,
            baseline=file["baseline"][...] if "baseline" in file else None,
        )


def read_survey(path: Path) -> Survey:
    with reading(path) as file:
        return _survey(file)


def read_first_shot(path: Path) -> np.ndarray:
    with reading(path) as file:
        return np.asarray(file["traces"][0])


def _survey(file: h5py.File) -> Survey:
    sources, sensors, wavelet = (file[name][...] for name in ("sources", "sensors", "wavelet"))
    options = {name: file[name][...] for name in SIZES + DIRECTIONS + LAWS if name in file}
    return Survey(sources, sensors, wavelet, float(file.attrs["dt"]), **options)


def write_shot(path: Path, provenance: Mapping[str, Any], key: str, traces: np.ndarray) -> None:
    with writing(path, provenance) as file:
        file.attrs["key"] = key
        file.create_dataset("traces", data=traces, fletcher32=True)


def read_shot(path: Path, key: str) -> np.ndarray | None:
    """Return the traces ``(sensor, step)``, or None unless they are whole and made for `key`."""
    try:
        with reading(path) as file:
            return file["traces"][...] if file.attrs["key"] == key else None
    except NewerFormatError:
        raise
    except (InputError, OSError, KeyError):
        return None
