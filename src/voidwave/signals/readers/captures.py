"""What all files of a linear array have in common: a trace for each pair of elements."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.errors import InputError
from voidwave.scan.plausibility import wrapped
from voidwave.signals.recording import Recording

MOST_ELEMENTS = 1024


def unsupported(path: Path, what: str) -> InputError:
    return InputError(
        f"{path}: {what}. voidwave reads full and half matrix captures of one linear array in "
        "contact with the part; record one of those."
    )


def capture(
    path: Path,
    traces: np.ndarray,
    pairs: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
    times: tuple[float, float],
    **stated: Any,
) -> Recording:
    """Return a recording of ``(trace, sample)``.

    `pairs` are each trace's sending and receiving element, from 0; `centres` are (x, y, z); `times`
    are the sampling interval and the first sample's.
    """
    count, (dt, t0) = len(centres), times
    if not 2 <= count <= MOST_ELEMENTS or not np.isfinite([centres.sum(), widths.sum(), t0]).all():
        raise InputError(f"{path}: needs 2 to {MOST_ELEMENTS} elements, each with a position.")
    if traces.ndim != 2 or pairs.shape != (len(traces), 2) or traces.shape[1] < 8 or not dt > 0:
        raise InputError(
            f"{path}: its traces, their pairs and their times do not fit. Export it again."
        )
    if not (np.isin(pairs, np.arange(count))).all():
        raise InputError(
            f"{path}: names elements that its array of {count} lacks. Export it again."
        )
    if doubt := wrapped(traces):
        raise InputError(f"{path}: {doubt}")
    length = np.ptp(centres[:, 0])
    if np.ptp(centres[:, 1]) > 1e-3 * length:
        raise unsupported(path, "is from a 2D array")
    if np.abs(centres[:, 2]).max() > 1e-3 * length:
        raise unsupported(path, "has elements off the surface, as on a wedge or in immersion")
    if len(np.unique(pairs[:, 0])) == 1:
        raise unsupported(path, "has one firing for all traces, like a plane wave")
    if len(np.unique(pairs, axis=0)) < len(pairs):
        raise unsupported(path, "holds some pairs of elements more than once")

    # A half matrix lacks the traces that reciprocity gives.
    (senders, receivers), rows = pairs.astype(int).T, np.full((count, count), -1)
    rows[receivers, senders] = np.arange(len(pairs))
    rows[senders, receivers] = np.arange(len(pairs))

    def shots() -> Iterator[np.ndarray]:
        return (np.where(own[:, None] < 0, np.nan, traces[own].astype(np.float64)) for own in rows)

    places, sizes = np.zeros((2, count, 3))
    places[:, 2], sizes[:, 2] = centres[:, 0], np.abs(widths)
    stated = {key: value for key, value in stated.items() if value and value == value}
    sized: dict[str, Any] = {
        "source_sizes": sizes,
        "sensor_sizes": sizes,
        "is_array": True,
    } | stated
    return Recording(path, places, places, dt, traces.shape[1], shots, t0, **sized)
