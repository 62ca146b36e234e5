"""Opening a file of signals, whatever its layout."""

from pathlib import Path

from voidwave.signals.readers.arrays import open_arrays
from voidwave.signals.readers.own import read_own
from voidwave.signals.recording import Recording


def read_recording(path: Path) -> Recording:
    """Read and check all but the traces."""
    with open_arrays(path) as arrays:
        return read_own(arrays)
