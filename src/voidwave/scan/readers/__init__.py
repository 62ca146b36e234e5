"""Opening a scan, whatever form it was saved in."""

import logging
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from voidwave.config.specimen import Scan
from voidwave.config.text import located
from voidwave.errors import InputError
from voidwave.scan.meshes import is_mesh, open_mesh
from voidwave.scan.readers import (
    arrays,
    dicom,
    folders,
    foreign,
    hdf5,
    hdf5_files,
    metaimage,
    nifti,
    nrrd,
    sidecars,
    tiff,
    vgi,
)
from voidwave.scan.readers.dicom_files import is_dicom
from voidwave.scan.readers.voxel_size import voxel_size_of, voxel_size_source
from voidwave.scan.synthetic import generated
from voidwave.scan.volume import Volume, parsing

__all__ = ["files_of_scan", "open_scan", "voxel_size_of", "voxel_size_source"]

log = logging.getLogger(__name__)

_SIGNATURES = {
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "nrrd": (b"NRRD",),
    "hdf5": (b"\x89HDF", b"MATLAB 7.3"),
    "matlab": (b"MATLAB 5.0",),
    "npy": (b"\x93NUMPY",),
    "zip": (b"PK\3\4",),
    "image": (b"\x89PNG", b"BM"),
}


@contextmanager
def open_scan(scan: Scan) -> Iterator[Volume]:
    """Open the scan and check its header, without reading its values."""
    if scan.synthetic:
        yield generated(scan.synthetic)
        return
    given = located(scan.path or "")
    if not given.exists():
        raise InputError(
            f"{given}: there is no such scan. Check scan.path; a relative "
            f"path starts at {Path.cwd()}."
        )
    if is_mesh(scan):
        yield open_mesh(given, scan)
        return
    if scan.unit:
        raise InputError(f"{given}: is no mesh, so scan.unit has no effect. Use scan.voxel_size.")
    with parsing(given):
        path = folders.only_scan_in(given)
    if path != given:
        log.info("%s: reading the only scan there, %s.", given, path)
    with ExitStack() as stack:
        with parsing(path):
            volume = _open(path, scan, stack)
        if scan.pattern and not path.is_dir():
            log.warning("scan.pattern has no effect, since %s is no folder. Remove it.", path)
        if scan.dataset and (path.is_dir() or _format_of(path) not in ("hdf5", "matlab", "zip")):
            log.warning("scan.dataset has no effect, since %s holds one volume. Remove it.", path)
        if volume.white_is_zero and scan.voids == "dark":
            # Masks from Fiji and tifffile have the tag, and yet their high values are the solid.
            log.warning(
                "%s: says that 0 is white. Its high values are taken as solid, though viewers "
                "show them black. If the part shows white, set scan.voids: bright.",
                path,
            )
        yield volume


def _open(path: Path, scan: Scan, stack: ExitStack) -> Volume:
    if path.is_dir():
        return folders.open_folder(path, scan.pattern)
    if not path.is_file() or not path.stat().st_size:
        raise InputError(f"{path}: is empty. Copy or export the scan again.")
    if scan.raw:
        return arrays.open_raw(path, scan.raw)
    match _format_of(path):
        case "tiff":
            return tiff.open_tiff(path, stack)
        case "nrrd":
            return nrrd.open_nrrd(path)
        case "metaimage":
            return metaimage.open_metaimage(path)
        case "nifti":
            return nifti.open_nifti(path, stack)
        case "dicom":
            return dicom.open_file(path)
        case "vgi":
            return vgi.open_vgi(path, vgi.description_of(path) or path)
        case "hdf5":
            return hdf5.open_hdf5(path, scan, stack)
        case "matlab":
            return arrays.open_matlab(path, scan.dataset)
        case "npy":
            return arrays.open_npy(path)
        case "zip" if _is_npz(path):
            return arrays.open_npz(path, scan.dataset)
        case "image":
            raise InputError(f"{path}: is one 2D image. Name the folder that holds all the slices.")
    if refusal := foreign.refusal(path, _head(path)):
        raise refusal
    for shape in sidecars.stated_shapes(path):
        if volume := arrays.open_described(path, shape):
            return volume
    raise _unknown(path)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def _format_of(path: Path) -> str | None:
    head, ending = _head(path), path.suffix.lower()
    kind = next((kind for kind, marks in _SIGNATURES.items() if head.startswith(marks)), None)
    # Bare values may begin with any two bytes, such as a bitmap's.
    if kind and kind != "image":
        return kind
    if ending in (".mha", ".mhd") and b"NDims" in head:
        return "metaimage"
    if ending not in (".vol", ".raw") and nifti.is_nifti(path):
        return "nifti"
    if head[128:132] != b"DICM" and not foreign.refusal(path) and vgi.description_of(path):
        return "vgi"
    return "dicom" if is_dicom(path, head) else kind


def _is_npz(path: Path) -> bool:
    return path.suffix.lower() == ".npz" or (
        zipfile.is_zipfile(path) and bool(arrays.npz_headers(path))
    )


def _unknown(path: Path) -> InputError:
    for ending in (".mhd", ".nhdr"):
        if path.with_suffix(ending) != path and path.with_suffix(ending).is_file():
            return InputError(
                f"{path}: holds bare values. Set scan.path to their header, "
                f"{path.with_suffix(ending)}."
            )
    if header := {".vol": ".vgi", ".img": ".hdr"}.get(path.suffix.lower()):
        return InputError(
            f"{path}: has no {path.stem}{header} beside it to describe it. Copy that there too, "
            "or give the shape and dtype under scan.raw."
        )
    return InputError(
        f"{path}: is not TIFF, DICOM, NIfTI, NRRD, MetaImage, HDF5, MATLAB or NumPy, whatever its "
        "name says. If it holds bare values, give their shape and dtype under scan.raw."
    )


def files_of_scan(path: Path) -> list[Path]:
    """Return the files that hold a scan's values or describe them, without reading the values."""
    files = [path]
    # Opening the scan will say what is wrong with it.
    with suppress(InputError), parsing(path):
        path = folders.only_scan_in(path)
        if path.is_dir():
            return folders.slice_files(path)
        files = [path]
        match _format_of(path) if path.is_file() else None:
            case "nrrd":
                files += nrrd.data_files(path)
            case "metaimage":
                files += metaimage.data_files(path)
            case "nifti":
                files += nifti.files_of(path)
            case "hdf5":
                files += hdf5_files.linked_from(path)
            case "vgi" if description := vgi.description_of(path):
                files += [description, *vgi.data_files(description)]
    return list(dict.fromkeys(files))
