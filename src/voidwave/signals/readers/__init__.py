"""Opening a file of signals, whatever its layout."""

from voidwave.config.signals import Measurements
from voidwave.config.text import located
from voidwave.signals.readers.arrays import open_arrays
from voidwave.signals.readers.bare import read_bare
from voidwave.signals.readers.brain import read_brain
from voidwave.signals.readers.mfmc import read_mfmc, sequences_in
from voidwave.signals.readers.own import read_own
from voidwave.signals.recording import Recording


def read_recording(settings: Measurements) -> Recording:
    with open_arrays(located(settings.path or "")) as arrays:
        if "exp_data" in arrays and arrays.kind.startswith("matlab"):
            return read_brain(arrays)
        if arrays.kind == "hdf5" and sequences_in(arrays.stored["/"]):
            return read_mfmc(arrays.path, arrays.stored["/"], settings.array)
        if settings.array.pitch or settings.array.sampling:
            return read_bare(arrays, settings.array)
        return read_own(arrays)
