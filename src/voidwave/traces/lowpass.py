"""The low frequencies of signals, which a coarser grid can carry.

One causal filter acts on the wavelet and on the traces, so they stay a true pair.
"""

import numpy as np

ORDER = 6
"""Of the Butterworth filter."""
RINGS_FOR = 3.0
"""Periods of the cut-off, after which a sample no longer counts in what the filter gives."""


def low_passed(signals: np.ndarray, dt: float, cutoff: float) -> np.ndarray:
    """Time runs along the last axis."""
    from scipy import signal  # its import takes a second, and small parts do without it

    return np.asarray(
        signal.sosfilt(signal.butter(ORDER, cutoff, fs=1 / dt, output="sos"), signals)
    )


def power_kept(frequencies: np.ndarray, cutoff: float) -> np.ndarray:
    """Return the share of each frequency's power that the filter lets through."""
    return np.asarray(1 / (1 + (frequencies / cutoff) ** (2 * ORDER)))
