"""Finding the scan in a folder: its slices, or the only scan further in."""

import logging
from collections import Counter
from pathlib import Path

from voidwave.errors import InputError
from voidwave.scan.readers import dicom, foreign, slices, tiff
from voidwave.scan.readers.dicom_files import dicom_files_in
from voidwave.scan.volume import Volume

log = logging.getLogger(__name__)

_WITH_HEADER = (".nii", ".nii.gz", ".hdr", ".nrrd", ".nhdr", ".mha", ".mhd", ".vgi")
_VOLUMES = (*_WITH_HEADER, ".h5", ".hdf5", ".hdf", ".nxs", ".npy", ".npz", ".mat")
_DEEPEST = 5
"""A DICOM disc has folders for itself, the patient, the study and the series."""
_MOST_FOLDERS = 200


def only_scan_in(path: Path) -> Path:
    """Return the one scan that a folder without slices holds, or else `path`."""
    if path.name.upper() == "DICOMDIR" and path.is_file():
        path = path.parent
    try:
        found = _scans_in(path) if path.is_dir() else []
    except OSError:
        return path
    return found[0] if len(found) == 1 else path


def open_folder(folder: Path, pattern: str | None) -> Volume:
    if not _has_slices(folder):
        _explain(folder)
    images = next(iter(slices.series_in(folder, pattern)), [])
    files = dicom_files_in(folder)
    rivals = [file for file in files if not pattern or file.match(pattern)]
    if files and len(images) <= max(1, len(rivals) // 4):
        return dicom.open_series(folder, files, pattern)
    volume = slices.open_slices(folder, pattern)
    if len(rivals) > 1:
        log.warning(
            "%s: took the images, and left out %d DICOM files such as %s. scan.pattern chooses.",
            *(folder, len(rivals), rivals[0].name),
        )
    if not pattern and (volumes := sorted(folder.glob("*.[vV][oO][lL]"))):
        log.warning(
            "%s: took the images for slices. If they are projections, set scan.path to %s.",
            *(folder, volumes[0]),
        )
    return volume


def slice_files(folder: Path) -> list[Path]:
    return sorted({*filter(slices.may_be_a_slice, folder.iterdir()), *dicom_files_in(folder)})


def _has_slices(folder: Path) -> bool:
    images = slices.series_in(folder)
    return (bool(images) and len(images[0]) > 1) or len(dicom_files_in(folder, most=2)) > 1


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(p for p in folder.iterdir() if not p.name.startswith((".", "__MACOSX")))
    except OSError:
        return []


def _scans_in(folder: Path) -> list[Path]:
    """Return the scans that are least deep within the folder, which may be the folder itself."""
    if not _entries(folder) or foreign.is_store(folder):
        return []
    if _has_slices(folder):
        return [folder]
    level = [folder]
    for _ in range(_DEEPEST):
        entries = [entry for each in level for entry in _entries(each)]
        level = [p for p in entries if p.is_dir() and not foreign.is_store(p)][:_MOST_FOLDERS]
        level = list(filter(_entries, level))
        found = [*filter(_has_slices, level), *filter(_is_volume, entries)]
        for parent in dict.fromkeys(entry.parent for entry in entries):
            found += dicom_files_in(parent)
        if found:
            return sorted(found)
    return []


def _is_volume(path: Path) -> bool:
    name = path.name.lower()
    return path.is_file() and (
        name.endswith(_VOLUMES) or (name.endswith((".tif", ".tiff")) and tiff.is_stack(path))
    )


def _explain(folder: Path) -> None:
    """Raise an error that names what a folder without slices holds instead, if anything."""
    if foreign.is_store(folder) and (error := foreign.refusal(folder)):
        raise error
    if found := _scans_in(folder):
        listing = ", ".join(str(path.relative_to(folder)) for path in found[:8])
        raise InputError(f"{folder}: holds {len(found)} scans ({listing}). Set scan.path to one.")
    entries = _entries(folder)
    entries += [p for each in entries[:_MOST_FOLDERS] if each.is_dir() for p in _entries(each)]
    endings = Counter(entry.suffix for entry in entries)
    for entry in sorted(entries, key=lambda entry: -endings[entry.suffix]):
        if entry.suffix.lower() in (".raw", ".vol"):
            raise InputError(
                f"{folder}: holds bare values, such as {entry.name}. Set scan.path to one file "
                "with all the slices, and give its shape and dtype under scan.raw."
            )
        if error := foreign.refusal(entry):
            raise error
