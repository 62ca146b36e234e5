"""Our own layout: traces, positions, dt, and perhaps a wavelet and a start time."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from voidwave.config.signals import Acquisition, Transducers
from voidwave.errors import InputError
from voidwave.scan.plausibility import wrapped
from voidwave.signals.placing import table_of
from voidwave.signals.readers.arrays import Arrays, check_size, open_arrays
from voidwave.signals.recording import Recording
from voidwave.solver.survey import Survey
from voidwave.store.measurements import DIRECTIONS, SIZES
from voidwave.traces.conditioning import bare_pulse

_LAYOUT = (
    "It needs traces (source, sensor, sample), sources and sensors (count, 3) in metres as "
    "(z, y, x), and dt in seconds."
)


def read_own(arrays: Arrays, acquisition: Acquisition) -> Recording:
    path, shapes, tables = arrays.path, arrays.shapes, _tables(arrays, acquisition)
    for name in ("traces", "sources", "sensors", "dt"):
        if name not in arrays and name[:-1] not in tables:
            raise InputError(
                f"{path}: has no {name}, and is neither BRAIN nor MFMC. {_LAYOUT} A table in "
                "acquisition.sources.path may give the positions. For an array's bare traces, give "
                "measurements.array.pitch and .sampling."
            )
    check_size(path, "traces", shapes["traces"])
    sources, sensors = (
        table_of(tables[kind], kind).positions
        if kind in tables
        else np.atleast_2d(arrays.read(f"{kind}s"))
        for kind in ("source", "sensor")
    )
    counts, traces = (len(sources), len(sensors)), shapes["traces"]
    if len(traces) != 3 or traces[:2] != counts or {sources.shape[1], sensors.shape[1]} != {3}:
        listed = " and ".join(dict.fromkeys(str(each.path) for each in tables.values()))
        raise InputError(
            f"{path}: traces has the shape {traces}, sources {sources.shape} and sensors "
            f"{sensors.shape}{f' (by {listed})' * bool(tables)}, which do not fit. {_LAYOUT}"
        )
    if shapes.get("recorded", counts) != counts:
        raise InputError(f"{path}: recorded must have the shape {counts}: (source, sensor).")
    wavelet = np.squeeze(arrays.read("wavelet")) if "wavelet" in arrays else None
    dt, t0 = (_number(arrays, name) if name in arrays else 0.0 for name in ("dt", "t0"))
    options = {
        name: np.atleast_2d(arrays.read(name)) for name in SIZES + DIRECTIONS if name in arrays
    }
    try:
        survey = Survey(sources, sensors, np.ones(1) if wavelet is None else wavelet, dt, **options)
    except ValueError as error:
        raise InputError(f"{path}: {error}. {_LAYOUT}") from None
    if wavelet is not None:
        wavelet = bare_pulse(survey.wavelet)
    if traces[2] < 8 or (wavelet is not None and not np.ptp(wavelet)):
        raise InputError(f"{path}: the wavelet is flat, or the traces are empty. {_LAYOUT}")
    shots = partial(_shots, path)
    return Recording(
        path,
        survey.sources,
        survey.sensors,
        dt,
        traces[2],
        shots,
        t0,
        wavelet,
        survey.source_sizes,
        survey.sensor_sizes,
        source_directions=survey.source_directions,
        sensor_directions=survey.sensor_directions,
        tables=tables,
    )


def _tables(arrays: Arrays, acquisition: Acquisition) -> dict[str, Transducers]:
    """Return those that place what the file does not. Where one is given, it serves both kinds."""
    tables: dict[str, Transducers] = {}
    groups: dict[str, Transducers] = {"source": acquisition.sources, "sensor": acquisition.sensors}
    given = next((group for group in groups.values() if group.path), None)
    for kind, group in groups.items():
        if given and f"{kind}s" not in arrays:
            own = group if group.path else given
            size = group.size or table_of(own, kind).size or own.size
            tables[kind] = own.model_copy(update={"size": size})
    return tables


def _number(arrays: Arrays, name: str) -> float:
    values = arrays.read(name)
    if values.size != 1 or not np.isfinite(values).all():
        raise InputError(f"{arrays.path}: {name} must be one number, in seconds.")
    return float(values.item())


def _shots(path: Path) -> Iterator[np.ndarray]:
    with open_arrays(path) as arrays:
        recorded = arrays.read("recorded") if "recorded" in arrays else None
        for source, stored in enumerate(arrays.rows("traces")):
            if doubt := wrapped(stored):
                raise InputError(f"{path}: {doubt}")
            shot = stored.astype(np.float64)
            if recorded is not None:
                shot[recorded[source] == 0] = np.nan
            yield shot
