"""What all files of a linear array have in common: traces, each with what sent it and heard it."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.config.signals import Array
from voidwave.echoes.laws import NO_LAWS, Laws
from voidwave.errors import InputError
from voidwave.scan.plausibility import wrapped
from voidwave.signals.doubts import warn_unless_reciprocal
from voidwave.signals.recording import Recording

MOST_ELEMENTS = 1024
"""And laws."""

Ends = list[tuple[tuple[int, float, float], ...]]
"""For each trace's sender or listener: its elements from 0, each with a delay and a weight."""


def unsupported(path: Path, what: str) -> InputError:
    return InputError(
        f"{path}: {what}. voidwave reads the captures of one straight linear array; record one of "
        "those."
    )


def _lacking(path: Path, count: int) -> InputError:
    return InputError(f"{path}: names elements that its array of {count} lacks. Export it again.")


def chosen_frame(
    path: Path, places: np.ndarray, given: Array, empty: np.ndarray | None = None
) -> tuple[int, dict[int, complex]]:
    """Return the index of the frame to read, and by number the places of all that make a scan.

    `places` are x + i y, with x along the array. A scan is read from its first frame on.
    """
    count = len(places)
    places = 1j * given.step * np.arange(count) if given.step else places
    is_scan = bool(abs(places - places[0]).max() > 1e-7)
    if (given.frame or 1) > count or (count > 1 and not (given.frame or is_scan)):
        scan = " If they are a scan, give measurements.array.step instead." * (not is_scan)
        raise InputError(
            f"{path}: holds {count} frame(s). Set measurements.array.frame to 1 to {count}."
            f"{scan * (count > 1)}"
        )
    filled = np.arange(count) if empty is None else np.flatnonzero(~empty)
    if not len(filled) or (given.frame and given.frame - 1 not in filled):
        which = f"frame {given.frame}" if given.frame else "any frame"
        raise InputError(f"{path}: has no signals in {which}. Choose another, or record again.")
    frames = {int(n) + 1: complex(places[n]) for n in filled} if is_scan else {}
    return (given.frame or int(filled[0]) + 1) - 1, frames


def numbered(path: Path, count: int, senders: Ends, listeners: Ends) -> tuple[np.ndarray, Laws]:
    """Return each trace's two ends by number, and the laws among them, which come last."""
    distinct, numbers, laws = dict.fromkeys([*senders, *listeners]), {}, list[np.ndarray]()
    for end in distinct:
        own = np.array(end, float).reshape(-1, 3)
        if not (np.isin(own[:, 0], np.arange(count)).all() and np.isfinite(own).all()):
            raise _lacking(path, count)
        if len(own) == 1 and not own[0, 1]:
            numbers[end] = int(own[0, 0])
            continue
        numbers[end], row = count + len(laws), np.zeros((2, count))
        row[:, own[:, 0].astype(int)] = own[:, :0:-1].T
        laws.append(row)
    pairs = np.array([[numbers[end] for end in each] for each in (senders, listeners)]).T
    return pairs, Laws(*np.swapaxes(laws, 0, 1)) if laws else NO_LAWS


def capture(
    path: Path,
    traces: np.ndarray,
    pairs: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
    times: tuple[float, float],
    laws: Laws = NO_LAWS,
    **stated: Any,
) -> Recording:
    """Return a recording of ``(trace, sample)``.

    `pairs` are each trace's sending and receiving element from 0, or beyond those its law.
    `centres` are (x, y, z); `times` are the sampling interval and the first sample's.
    """
    count, (dt, t0) = len(centres), times
    if not 2 <= count <= MOST_ELEMENTS or not np.isfinite([centres.sum(), widths.sum(), t0]).all():
        raise InputError(f"{path}: needs 2 to {MOST_ELEMENTS} elements, each with a position.")
    if len(laws) > MOST_ELEMENTS:
        raise InputError(f"{path}: has {len(laws)} laws; the limit is {MOST_ELEMENTS}. Keep fewer.")
    if traces.ndim != 2 or pairs.shape != (len(traces), 2) or traces.shape[1] < 8 or not dt > 0:
        raise InputError(
            f"{path}: its traces, their pairs and their times do not fit. Export it again."
        )
    if not (np.isin(pairs, np.arange(count + len(laws)))).all():
        raise _lacking(path, count)
    if not laws.weights.any(axis=1).all():
        raise InputError(f"{path}: has a law that uses no element. Export it again.")
    if doubt := wrapped(traces):
        raise InputError(f"{path}: {doubt}")
    if len(np.unique(pairs, axis=0)) < len(pairs):
        raise unsupported(path, "holds some pairs of elements more than once")
    places, sizes = np.zeros((2, count, 3))
    places[:, 2], lifted = _straightened(path, centres)
    sizes[:, 2], stated["coupling"] = np.abs(widths), lifted | stated.get("coupling", {})

    (senders, receivers), rows = pairs.astype(int).T, np.full((count + len(laws),) * 2, -1)
    fired, listening = np.unique(senders), np.arange(count)
    rows[senders, receivers] = np.arange(len(pairs))
    warn_unless_reciprocal(path, traces, rows[:count, :count])
    if not laws and len(fired) > count / 2:  # a half matrix lacks what reciprocity gives
        rows[receivers, senders], fired = np.arange(len(pairs)), listening
    else:
        stated["firings"] = laws.of_ends(fired, count)
        first = float(stated["firings"].delays[stated["firings"].weights != 0].min())
        delays = np.maximum(stated["firings"].delays - first, 0)  # time counts from the first
        stated["firings"], t0 = Laws(stated["firings"].weights, delays), t0 - first
    if receivers.max() >= count:
        stated["listenings"] = laws.of_ends(listening := np.unique(receivers), count)
    rows[senders, receivers] = np.arange(len(pairs))

    def shots() -> Iterator[np.ndarray]:
        for own in rows[np.ix_(fired, listening)]:
            shot = np.full((len(own), traces.shape[1]), np.nan)
            shot[own >= 0] = traces[own[own >= 0]]
            yield shot

    stated = {key: value for key, value in stated.items() if value and value == value}
    stated |= {"source_sizes": sizes, "sensor_sizes": sizes, "is_array": True}
    stated["heard"] = int((rows[np.ix_(fired, listening)] >= 0).sum())
    return Recording(path, places, places, dt, traces.shape[1], shots, t0, **stated)


def _straightened(path: Path, centres: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
    """Return the places along the array, and its height and angle if it is off the surface."""
    (x, y, z), length = centres.T, np.ptp(centres[:, 0])
    if np.ptp(y) > 1e-3 * length or not length:
        raise unsupported(path, "is from a 2D array")
    if np.abs(z).max() <= 1e-3 * length:
        return x, {}
    middle = (x.min() + x.max()) / 2
    rise, height = np.polyfit(x - middle, z, 1) * (np.sign(z.mean()) or -1)
    if np.ptp(abs(z) - rise * x) > 1e-3 * length and np.ptp(abs(z + rise * x)) > 1e-3 * length:
        raise unsupported(path, "is from a curved array")
    lifted = {"height": float(height), "angle": math.atan(rise)}
    return middle + (x - middle) * math.hypot(1, rise), lifted
