"""Small steps that make recorded traces fit to compare. Time runs along the last axis."""

import math

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array

SKIRT = 1.25
"""A band's filter falls to zero at this multiple of its top, and at half its bottom."""
LOBES = 10
"""Of the resampling filter, on each side."""


def ramp(values: np.ndarray) -> np.ndarray:
    """Rise smoothly from 0, at 0 and below, to 1, at 1 and above."""
    return np.asarray(np.sin(np.pi / 2 * np.clip(values, 0, 1)) ** 2)


def passband(frequencies: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    """Return the share of each frequency that a band lets through."""
    low, high = band
    return np.asarray(
        ramp(2 * frequencies / low - 1) * ramp((SKIRT - frequencies / high) / (SKIRT - 1))
    )


def resampled(signals: np.ndarray, dt: float, times: np.ndarray, new_dt: float) -> np.ndarray:
    """Return the signals at `times` from their first sample, less what `new_dt` cannot hold.

    Before the first sample they are zero.
    """
    width, count = max(1.0, new_dt / dt), signals.shape[-1]
    reach, at = math.ceil(LOBES * width), np.clip(times / dt, 0, count - 1)[:, None]
    columns = np.floor(at).astype(int) + np.arange(1 - reach, reach + 1)
    offsets = (columns - at) / width
    weights = np.sinc(offsets) * np.i0(8 * np.sqrt(np.clip(1 - (offsets / LOBES) ** 2, 0, 1)))
    weights *= (times[:, None] > -dt / 2) / weights.sum(axis=1, keepdims=True)
    rows = np.repeat(np.arange(len(times)), 2 * reach)
    shape = (len(times), count + 2 * reach)
    matrix = csr_array((weights.ravel(), (rows, columns.ravel() + reach)), shape=shape)
    # Mirroring about the end samples keeps the filter from ringing there.
    flat = np.pad(
        signals.reshape(-1, count), [(0, 0), (reach, reach)], "reflect", reflect_type="odd"
    )
    return np.asarray((matrix @ flat.T).T.reshape(*signals.shape[:-1], len(times)))


def offsets_of(shot: np.ndarray, silent: np.ndarray, *, from_rest: bool) -> np.ndarray:
    """Return each trace's level at rest: in its first `silent` samples, or else throughout.

    A trace that is compared `from_rest` gets its very first samples' level instead. A free body
    drifts, and the level throughout would put a step at its start.
    """
    otherwise = 3 if from_rest else None
    ends = (n if n >= 8 else otherwise for n in silent)
    return np.array([np.median(trace[:end]) for trace, end in zip(shot, ends, strict=True)])


def is_alive(shot: np.ndarray) -> np.ndarray:
    """A dead channel gives one value, or NaN."""
    return np.asarray(np.isfinite(shot).all(axis=-1) & (shot != shot[..., :1]).any(axis=-1))


def clipped_samples(shot: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """Return the samples at the file's lowest or highest value, if that is a ceiling.

    A wave that nothing clips passes through each value just below its peak more often than it
    stays at the peak.
    """
    clipped, span = np.zeros(shot.shape, dtype=bool), limits[1] - limits[0]
    for limit in limits:
        distance = np.abs(shot - limit)
        at_limit, near = distance <= 1e-6 * span, (distance <= 0.01 * span).sum()
        if at_limit.sum() >= max(4, 0.6 * near) and at_limit.mean() < 0.4:
            clipped |= at_limit
    return clipped


def spread(marks: np.ndarray, dt: float, times: np.ndarray, reach: float) -> np.ndarray:
    """Return at `times` whether a marked sample lies within `reach`."""
    wide = ndimage.maximum_filter1d(marks, 2 * math.ceil(reach / dt) + 1, axis=-1)
    return np.asarray(wide[..., np.clip(np.rint(times / dt).astype(int), 0, marks.shape[-1] - 1)])


def bare_pulse(wavelet: np.ndarray) -> np.ndarray:
    """Return a wavelet that may be a recorded channel, without its offset and what follows it."""
    tail = wavelet[-max(1, len(wavelet) // 4) :]
    level, noise = float(np.median(tail)), float(tail.std())
    peak = np.abs(wavelet - level).max()
    if not peak or noise > 0.1 * peak or len(tail) < 4:  # the pulse fills the array
        return wavelet
    loud = np.flatnonzero(np.abs(wavelet - level) > min(5 * noise, peak / 2))
    margin = 0.1 * (loud[-1] - loud[0]) + 1
    steps = np.arange(len(wavelet))
    return (wavelet - level) * ramp(2 + np.minimum(steps - loud[0], loud[-1] - steps) / margin)


def analytic(
    traces: np.ndarray, dt: float, centre: float, band: tuple[float, float] | None = None
) -> np.ndarray:
    """Return the analytic signal within a band, by default half the centre frequency either way."""
    count = traces.shape[-1]
    passed = passband(np.fft.rfftfreq(2 * count, dt), band or (0.5 * centre, 1.5 * centre))
    spectra = np.fft.rfft(traces - np.median(traces, axis=-1, keepdims=True), 2 * count)
    return np.asarray(np.fft.ifft(2 * spectra * passed, 2 * count)[..., :count])
