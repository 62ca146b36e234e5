"""Signals recorded elsewhere, brought onto the inversion's time steps."""

import logging
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.scan.readers.arrays import npz_headers
from voidwave.scan.volume import MOST_UNPACKED_BYTES, parsing
from voidwave.signals.placing import onto_solid
from voidwave.solver.survey import Survey
from voidwave.store.hdf5 import check_version
from voidwave.store.measurements import Measurements
from voidwave.store.specimen import Domain

log = logging.getLogger(__name__)

_LAYOUT = (
    "It needs traces (source, sensor, sample), sources and sensors (count, 3) in metres as "
    "(z, y, x), wavelet (sample) and dt in seconds."
)


@dataclass(frozen=True)
class Recording:
    """All of a file but its traces."""

    path: Path
    survey: Survey
    samples: int

    def steps(self, settings: Settings) -> int:
        duration = min(
            [(self.samples - 1) * self.survey.dt, *(settings.acquisition.duration or [])]
        )
        return math.floor(duration / settings.time_step + 1e-6) + 1


@contextmanager
def _arrays(path: Path) -> Iterator[tuple[Mapping[str, Any], dict[str, tuple[int, ...]]]]:
    """Yield the file's entries, unread, and their shapes."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check measurements.path.")
    with parsing(path):
        if zipfile.is_zipfile(path) and not h5py.is_hdf5(path):
            with np.load(path) as archive:
                yield archive, {name: header[0] for name, header in npz_headers(path).items()}
        elif h5py.is_hdf5(path):
            with h5py.File(path, "r", locking=False) as file:
                check_version(path, file.attrs)
                entries = {**file.attrs, **{n: d for n, d in file.items() if hasattr(d, "shape")}}
                yield entries, {name: np.shape(entry) for name, entry in entries.items()}
        else:
            raise InputError(f"{path}: is neither HDF5 nor NPZ, or is cut short. {_LAYOUT}")


def read_recording(path: Path) -> Recording:
    with _arrays(path) as (entries, shapes):
        for name in ("traces", "sources", "sensors", "wavelet", "dt"):
            if name not in shapes:
                raise InputError(f"{path}: has no {name}. {_LAYOUT}")
            if math.prod(shapes[name]) * 8 > MOST_UNPACKED_BYTES / (1 if name == "traces" else 100):
                raise InputError(f"{path}: {name} claims the shape {shapes[name]}, past the limit.")
        sources, sensors = (np.atleast_2d(entries[name]) for name in ("sources", "sensors"))
        wavelet, dt = np.squeeze(entries["wavelet"]), np.ravel(entries["dt"])
    counts, traces = (len(sources), len(sensors)), shapes["traces"]
    if len(traces) != 3 or traces[:2] != counts or {sources.shape[1], sensors.shape[1]} != {3}:
        raise InputError(
            f"{path}: traces has the shape {traces}, sources {sources.shape} and sensors "
            f"{sensors.shape}, which do not fit. {_LAYOUT}"
        )
    if shapes.get("recorded", counts) != counts:
        raise InputError(f"{path}: recorded must have the shape {counts}: (source, sensor).")
    try:
        survey = Survey(sources, sensors, wavelet, float(dt.item()))
    except ValueError as error:
        raise InputError(f"{path}: {error}. {_LAYOUT}") from None
    if not survey.wavelet.any() or traces[2] < 8:
        raise InputError(f"{path}: the wavelet is zero, or the traces are empty. {_LAYOUT}")
    return Recording(path, survey, traces[2])


def check_sampling(recording: Recording, frequency: float) -> None:
    if not 2.5 <= 1 / (frequency * recording.survey.dt) <= 5000:
        raise InputError(
            f"{recording.path}: dt = {show(recording.survey.dt, 's')} cannot be the sampling "
            f"interval of a wave of {show(frequency, 'Hz')}. Give dt in seconds."
        )


def import_recording(recording: Recording, settings: Settings, domain: Domain) -> Measurements:
    from scipy.signal import resample_poly

    path, given, steps = recording.path, recording.survey, recording.steps(settings)
    sources = onto_solid(given.sources, domain, f"{path}: source")
    sensors = onto_solid(given.sensors, domain, f"{path}: sensor")
    ratio = Fraction(given.dt / settings.time_step).limit_denominator(20_000)

    def resampled(signals: np.ndarray) -> np.ndarray:
        up, down = ratio.as_integer_ratio()
        # Mirroring about the last sample keeps the filter from ringing at the end.
        new = resample_poly(signals, up, down, -1, ("kaiser", 8.0), padtype="antireflect")
        missing = max(0, steps - new.shape[-1])
        return np.pad(new, [(0, 0)] * (new.ndim - 1) + [(0, missing)], "edge")[..., :steps]

    with _arrays(path) as (entries, shapes):
        stored = entries["traces"]
        recorded = np.ones(shapes["traces"][:2], dtype=bool)
        if "recorded" in shapes:
            recorded &= np.asarray(entries["recorded"], dtype=bool)
        traces = np.zeros((*recorded.shape, steps))
        for source in range(len(traces)):
            shot = np.asarray(stored[source], dtype=np.float64)
            recorded[source] &= _present(path, source, shot, recorded[source])
            if recorded[source].any():
                traces[source, recorded[source]] = resampled(shot[recorded[source]])
    if not recorded.any():
        raise InputError(f"{path}: every trace is zero or NaN. Check the export.")
    wavelet = np.pad(given.wavelet, (0, max(0, recording.samples - given.steps)))
    log.info("%d of %d pairs recorded; %d steps", recorded.sum(), recorded.size, steps)
    fired = recorded.any(axis=1)
    survey = Survey(sources[fired], sensors, resampled(wavelet), settings.time_step)
    traces = (traces[fired] / np.abs(traces).max()).astype(np.float32)
    return Measurements(survey, traces, recorded[fired], calibrated=False)


def _present(path: Path, source: int, shot: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    finite = np.isfinite(shot)
    holed = np.flatnonzero(wanted & finite.any(axis=1) & ~finite.all(axis=1))
    if holed.size:
        raise InputError(
            f"{path}: the trace of source {source + 1} and sensor {holed[0] + 1} is partly NaN or "
            "infinite. Mend it, or make it all NaN to leave the pair out."
        )
    return np.asarray(finite.all(axis=1) & shot.any(axis=1))
