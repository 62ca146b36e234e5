"""From a recording's shots to one trace for each pair of ends."""

import logging

import numpy as np

from voidwave.config.model import Settings
from voidwave.echoes.laws import NO_LAWS, Laws
from voidwave.echoes.pairs import Pairs
from voidwave.signals.recorded import limits_of
from voidwave.signals.recording import Recording
from voidwave.traces.conditioning import clipped_samples, is_alive

log = logging.getLogger(__name__)

MISFIRED = 0.3
"""Of what an element hears of the others: it has misfired if they hear less of it."""
NARROWEST_PROBE = 4
"""In steps along a line. A narrower probe would hear echoes at angles that those steps alias."""


def pairs_of(recording: Recording, settings: Settings) -> Pairs:
    across = np.r_[recording.sources[:, 2], recording.sensors[:, 2]]
    x, elements = np.unique(across.round(9), return_inverse=True)
    senders, receivers, laws = _ends(recording, elements, len(x))
    times, limits = recording.t0 + np.arange(recording.samples) * recording.dt, limits_of(recording)
    sizes, shots = np.full((len(x) + len(laws),) * 2, np.nan), []
    for sender, shot in zip(senders, recording.shots(), strict=True):
        if (alive := is_alive(shot)).any():
            heard = (shot[alive] - np.median(shot[alive], axis=1, keepdims=True)) / np.ptp(limits)
            marks, sizes[sender, receivers[alive]] = (
                clipped_samples(shot[alive], limits),
                heard.std(1),
            )
            shots.append((sender, receivers[alive], heard.astype(np.float32), marks))
    misfired = _misfired(sizes)
    if len(misfired):
        log.warning(
            "%s: element(s) %s send far less than they hear, so their firings are left out.",
            *(recording.path, ", ".join(map(str, misfired[:20] + 1))),
        )
    sizes[misfired] = np.nan
    ends = np.array(np.nonzero(np.triu(np.isfinite(sizes) | np.isfinite(sizes.T))))
    rows, counts = np.zeros(sizes.shape, int), np.zeros(ends.shape[1], np.float32)
    rows[*ends] = rows[*ends[::-1]] = np.arange(ends.shape[1])
    traces, clipped = (np.zeros((len(counts), len(times)), kind) for kind in (np.float32, bool))
    for sender, heard_by, heard, marks in (each for each in shots if each[0] not in misfired):
        own = rows[sender, heard_by]
        traces[own] += heard
        clipped[own] |= marks
        counts[own] += 1
    traces /= counts[:, None]
    traces /= np.quantile(abs(traces).max(axis=1), 0.5)  # single precision has little range
    width = (
        0.0 if recording.sensor_sizes is None else float(np.median(recording.sensor_sizes[:, 2]))
    )
    is_line = (ends[0] == ends[1]).all()
    if not width and (laws or is_line or settings.measurements.array.coupling.speed):
        width = float(np.median(np.diff(x))) * (NARROWEST_PROBE if is_line else 0.9)
    return Pairs(x, ends, traces, clipped, times, width, settings.frequency, laws=laws)


def _ends(
    recording: Recording, elements: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, Laws]:
    """Return the end that sends each shot, the one that hears each of its traces, and the laws."""
    groups, laws = np.split(elements, [len(recording.sources)]), dict[bytes, np.ndarray]()
    for index, given in enumerate((recording.firings, recording.listenings)):
        own, ends = groups[index], []
        for law in np.stack([given.weights, given.delays], axis=1) if given else ():
            if np.count_nonzero(law[0]) == 1 and not law.prod(axis=0).any():
                ends.append(own[law[0] != 0][0])
                continue
            ordered = np.zeros((2, count))
            ordered[:, own] = law
            laws.setdefault(key := ordered.tobytes(), ordered)
            ends.append(count + list(laws).index(key))
        groups[index] = np.array(ends) if given else own
    return groups[0], groups[1], Laws(*np.swapaxes(list(laws.values()), 0, 1)) if laws else NO_LAWS


def _misfired(sizes: np.ndarray) -> np.ndarray:
    """By reciprocity, two elements hear each other alike."""
    shares = np.ma.masked_invalid(np.where(np.eye(len(sizes)), np.nan, sizes / sizes.T))
    return np.flatnonzero(np.ma.median(shares, axis=1).filled(1) < MISFIRED)
