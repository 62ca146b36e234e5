"""Signs that a file's numbers are not what they are taken for."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from voidwave.errors import InputError
from voidwave.signals.recording import Recording
from voidwave.traces.conditioning import is_alive

log = logging.getLogger(__name__)

JUMP, LEAP = 8, 1000
"""A wave passes through the values below its peak. A marker is so many times beyond all others:
the first if it is a number that programs use for one, and else the second."""
USUAL_MARKERS = [*(2**n - less for n in (15, 16, 31, 32) for less in (0, 1)), 999, 9999, 99999]
UNLIKE, SAME = 4, 0.02
"""A trace may differ so many times more from its reverse than from the likest other one, or by so
little in correlation. In a real capture it differs 1.2 times as much."""
MOST_TRIED, PARTNERS = 64, 7
"""Elements, and the pairs of each."""


def without_markers(recording: Recording) -> Recording:
    """Leave out the traces in which one huge value stands for a gap or an overload."""
    told: list[str] = []

    def shots() -> Iterator[np.ndarray]:
        for source, shot in enumerate(recording.shots()):
            alive = np.flatnonzero(is_alive(shot))
            marks, jump = _markers(shot[alive]) if len(alive) else ([], 0.0)
            marked = alive[np.isin(shot[alive], marks).any(axis=1)] if marks else alive[:0]
            is_common = len(marked) > max(1, len(alive) / 2)  # as a trigger's spike is
            if marks and (jump > LEAP or not is_common):
                text = (
                    f"{recording.path}: the trace of source {source + 1} and sensor "
                    f"{marked[0] + 1} holds {marks[0]:.10g}, far beyond all other values, like a "
                    "marker for a gap or an overload."
                )
                if is_common:
                    raise InputError(f"{text} So do most others. Cut off or mend those samples.")
                if not told:
                    log.warning("%s Each such trace is left out.", text)
                told.append(text)
                shot[marked] = np.nan
            yield shot

    return replace(recording, shots=shots)


def _markers(traces: np.ndarray) -> tuple[list[float], float]:
    """Return them, and how many times beyond the rest they are. There may be a few kinds."""
    sizes, marks = abs(traces - np.median(traces[:, :: traces.shape[1] // 32 + 1])), []
    for _ in range(4):
        largest = sizes.max()
        marks.append(float(traces.flat[sizes.argmax()]))
        sizes[traces == marks[-1]] = 0
        if largest / (JUMP if abs(marks[-1]) in USUAL_MARKERS else LEAP) > sizes.max() > 0:
            return marks, float(largest / sizes.max())
    return [], 0.0


def shapes_of(traces: np.ndarray) -> np.ndarray:
    """Return ``(trace, sample)`` thinned out, and each with no offset and a norm of 1."""
    own = np.nan_to_num(
        traces[:, :: traces.shape[1] // 2000 + 1].astype(np.float32), False, 0, 0, 0
    )
    own -= np.median(own, axis=1, keepdims=True)
    own /= abs(own).max(axis=1, keepdims=True) + 1e-30
    return np.asarray(own / (np.linalg.norm(own, axis=1, keepdims=True) + 1e-30))


def warn_unless_reciprocal(path: Path, traces: np.ndarray, rows: np.ndarray) -> None:
    """`rows` has the index of each (sender, receiver) among the traces, or -1.

    Two elements hear each other alike. If they are numbered wrongly, some other trace is the twin.
    """
    both = (rows >= 0) & (rows.T >= 0) & ~np.eye(len(rows), dtype=bool)
    rng = np.random.default_rng(0)
    elements = np.sort(rng.permutation(np.flatnonzero(both.any(axis=1)))[:MOST_TRIED])
    if not len(elements):
        return
    one = elements.repeat(PARTNERS)
    other = np.concatenate([rng.choice(np.flatnonzero(both[n]), PARTNERS) for n in elements])
    shapes, own, likest = shapes_of(traces), np.arange(len(one)), []
    for tried in (rows[one, other], rows[other, one]):
        likeness = abs(shapes[tried] @ shapes.T)
        likeness[own, tried] = 0
        likest.append(1 - likeness.max(axis=1))
    reverse, least = 1 - likeness[own, rows[one, other]], np.max(likest, axis=0)
    is_odd = (reverse > np.maximum(UNLIKE * least, least + SAME)).reshape(-1, PARTNERS)
    if len(odd := elements[is_odd.mean(axis=1) > 0.5] + 1) > 1:
        log.warning(
            "%s: the traces of elements %s%s differ from those with sender and receiver swapped, "
            "though reciprocity makes them equal. Their channels seem to be in another order, or "
            "to have other delays, for sending than for receiving. Check the wiring.",
            *(path, ", ".join(map(str, odd[:6])), " and more" * (len(odd) > 6)),
        )
