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

JUMP = 8
"""A wave passes through the values below its peak. A marker is so many times beyond all others."""
UNLIKE, SAME = 4, 0.02
"""A trace may differ so many times more from its reverse than from the likest other one, or by so
little in correlation. In a real capture it differs 1.2 times as much."""


def without_markers(recording: Recording) -> Recording:
    """Leave out the traces in which one huge value stands for a gap or an overload."""
    told: list[str] = []

    def shots() -> Iterator[np.ndarray]:
        for source, shot in enumerate(recording.shots()):
            alive = np.flatnonzero(is_alive(shot))
            marks = _markers(shot[alive]) if len(alive) else []
            if len(
                marked := alive[np.isin(shot[alive], marks).any(axis=1)] if marks else alive[:0]
            ):
                text = (
                    f"{recording.path}: the trace of source {source + 1} and sensor "
                    f"{marked[0] + 1} holds {marks[0]:.10g}, far beyond all other values, like a "
                    "marker for a gap or an overload."
                )
                if len(marked) > max(1, len(alive) / 2):
                    raise InputError(f"{text} So do most others. Cut off or mend those samples.")
                if not told:
                    log.warning("%s Each such trace is left out.", text)
                told.append(text)
                shot[marked] = np.nan
            yield shot

    return replace(recording, shots=shots)


def _markers(traces: np.ndarray) -> list[float]:
    """There may be one for either sign."""
    sizes, marks = abs(traces - np.median(traces[:, :: traces.shape[1] // 32 + 1])), []
    for _ in range(2):
        largest = sizes.max()
        marks.append(float(traces.flat[sizes.argmax()]))
        sizes[traces == marks[-1]] = 0
        if largest / JUMP > sizes.max() > 0:
            return marks
    return []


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
    pairs = np.argwhere(np.triu((rows >= 0) & (rows.T >= 0), 1))
    if not len(pairs):
        return
    one, other = pairs[np.random.default_rng(0).permutation(len(pairs))[:32]].T
    shapes, own = shapes_of(traces), np.arange(len(one))
    likeness = abs(shapes[rows[one, other]] @ shapes.T)
    likeness[own, rows[one, other]] = 0
    reverse, likest = 1 - likeness[own, rows[other, one]], 1 - likeness.max(axis=1)
    if np.mean(reverse > np.maximum(UNLIKE * likest, likest + SAME)) > 0.5:
        log.warning(
            "%s: most traces differ from those with sender and receiver swapped, though "
            "reciprocity makes them equal. Senders and receivers seem to be numbered in different "
            "orders, which spoils every result. Check the wiring and the export.",
            path,
        )
