"""Opening a file of signals, whatever its layout."""

import logging

from voidwave.config.model import Material
from voidwave.config.signals import Acquisition, Measurements
from voidwave.config.text import located
from voidwave.signals.doubts import without_markers
from voidwave.signals.readers.arrays import open_arrays
from voidwave.signals.readers.bare import read_bare
from voidwave.signals.readers.brain import read_brain
from voidwave.signals.readers.mfmc import read_mfmc, sequences_in
from voidwave.signals.readers.nde import is_nde, read_nde
from voidwave.signals.readers.own import read_own
from voidwave.signals.recording import Recording

log = logging.getLogger(__name__)

_OF_BARE_TRACES = ("elements", "pitch", "element_width", "sampling", "t0")
_OF_BARE_TRACES += ("plane_waves", "pulse_echo")  # type: ignore[assignment]


def read_recording(
    settings: Measurements, acquisition: Acquisition | None = None, material: Material | None = None
) -> Recording:
    """The `acquisition`'s tables place the transducers, if the file does not. The `material` gives
    the delays of bare traces' plane waves."""
    acquisition = acquisition or Acquisition()
    recording = without_markers(_read(settings, acquisition, material or Material()))
    for kind, group in (("source", acquisition.sources), ("sensor", acquisition.sensors)):
        if group.path and all(each.path != group.path for each in recording.tables.values()):
            log.warning(
                "acquisition.%ss.path has no effect: the positions and sizes in %s are used. "
                "Remove it.",
                *(kind, settings.path),
            )
    return recording


def _read(settings: Measurements, acquisition: Acquisition, material: Material) -> Recording:
    with open_arrays(located(settings.path or "")) as arrays:
        if "exp_data" in arrays and arrays.kind.startswith("matlab"):
            _warn_of_unused(settings, (*_OF_BARE_TRACES, "variable", "frame", "step"))
            return read_brain(arrays)
        if arrays.kind == "hdf5" and is_nde(arrays.stored["/"]):
            _warn_of_unused(settings, _OF_BARE_TRACES)
            return read_nde(arrays.path, arrays.stored["/"], settings.array)
        if arrays.kind == "hdf5" and sequences_in(arrays.stored["/"]):
            _warn_of_unused(settings, _OF_BARE_TRACES)
            return read_mfmc(arrays.path, arrays.stored["/"], settings.array)
        if settings.array.pitch or settings.array.sampling:
            return read_bare(arrays, settings.array, material)
        recording = read_own(arrays, acquisition)
        _warn_of_unused(settings, (*_OF_BARE_TRACES, "variable", "frame", "step"))
        return recording


def _warn_of_unused(settings: Measurements, keys: tuple[str, ...]) -> None:
    for key in (key for key in keys if getattr(settings.array, key)):
        log.warning(
            "measurements.array.%s has no effect: what %s states is used. Remove it.",
            *(key, settings.path),
        )
