"""Opening a scan, whatever form it was saved in."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from voidwave.config.model import Scan
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.scan.readers import arrays, medical, sidecars, slices, tiff
from voidwave.scan.synthetic import stand_in
from voidwave.scan.volume import Triple, Volume, parsing

log = logging.getLogger(__name__)

_SIGNATURES = {
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "nrrd": (b"NRRD",),
    "hdf5": (b"\x89HDF", b"MATLAB 7.3"),
    "npy": (b"\x93NUMPY",),
    "npz": (b"PK\3\4",),
    "image": (b"\x89PNG", b"BM", b"\xff\xd8\xff"),
}


def located(path: str) -> Path:
    """Return a path from a config, which may start with ~ or have come from Windows."""
    given = Path(path).expanduser() if path.startswith("~/") else Path(path)
    forward = Path(path.replace("\\", "/"))
    try:
        return forward if not given.exists() and forward.exists() else given
    except OSError as error:
        raise InputError(
            f"{path[:200]}: cannot be used ({error.strerror}). Check the path."
        ) from None


@contextmanager
def open_scan(scan: Scan) -> Iterator[Volume]:
    """Open the scan and check its header, without reading its values."""
    if scan.synthetic:
        yield stand_in(scan.synthetic)
        return
    path = located(scan.path or "")
    if not path.exists():
        raise InputError(
            f"{path}: there is no such scan. Check scan.path; a relative "
            f"path starts at {Path.cwd()}."
        )
    with ExitStack() as stack:
        with parsing(path):
            volume = _open(path, scan, stack)
        yield volume


def _open(path: Path, scan: Scan, stack: ExitStack) -> Volume:
    if path.is_dir():
        return slices.open_slices(path, scan.pattern)
    if not path.is_file() or not path.stat().st_size:
        raise InputError(f"{path}: is empty. Copy or export the scan again.")
    if scan.raw:
        return arrays.open_raw(path, scan.raw)
    with path.open("rb") as file:
        head = file.read(4096)
    kind = next((kind for kind, marks in _SIGNATURES.items() if head.startswith(marks)), None)
    if kind == "tiff":
        return tiff.open_tiff(path, stack)
    if kind == "nrrd":
        return medical.open_nrrd(path)
    if kind == "hdf5":
        return arrays.open_hdf5(path, scan.dataset, stack)
    if kind == "npy":
        return arrays.open_npy(path)
    if kind == "npz":
        return arrays.open_npz(path, scan.dataset)
    if path.suffix.lower() in (".mha", ".mhd") and b"NDims" in head:
        return medical.open_metaimage(path)
    if kind == "image":
        raise InputError(f"{path}: is one 2D image. Name the folder that holds all the slices.")
    raise InputError(
        f"{path}: is not TIFF, NRRD, MetaImage, HDF5 or NumPy, whatever its name says. If it holds "
        "bare values, give their shape and dtype under scan.raw."
    )


def files_of_scan(path: Path) -> list[Path]:
    """Return the files that hold a scan's values, without opening it."""
    if path.is_dir():
        return sorted(filter(slices.may_be_a_slice, path.iterdir()))
    if path.suffix.lower() not in (".mhd", ".nhdr") or not path.is_file():
        return [path]
    with path.open("rb") as file:
        named = re.search(
            rb"(?mi)^(?:ElementDataFile|data ?file)\s*[=:]\s*(.+?)\s*$", file.read(1 << 16)
        )
    return [path, path.parent / os.fsdecode(named[1])] if named else [path]


def voxel_size_of(volume: Volume, scan: Scan) -> Triple:
    """Return the (z, y, x) voxel size: the config's, else the file's, else a sidecar's."""
    stated, source = volume.voxel_size, "the file"
    if stated is None and not scan.synthetic:
        stated, source = sidecars.find_voxel_size(volume.path)
    if scan.voxel_size:
        if stated and not np.allclose(stated, scan.voxel_size.zyx, rtol=2e-3, atol=0):
            log.warning(
                "%s: scan.voxel_size is %s, but %s says %s. The config's is used.",
                *(volume.path, _shown(scan.voxel_size.zyx), source, _shown(stated)),
            )
        return scan.voxel_size.zyx
    if stated is None:
        hints = " ".join(filter(None, [volume.hint, source, "Set scan.voxel_size, such as 25 um."]))
        raise InputError(f"{volume.path}: does not state its voxel size. {hints}")
    if source != "the file":
        own = (volume.path / source).exists() or source.startswith(volume.path.stem)
        level = logging.INFO if own else logging.WARNING
        log.log(level, "%s: taking voxels of %s from %s.", volume.path, _shown(stated), source)
    return stated


def _shown(size: Triple) -> str:
    z, y, x = (show(length, "m") for length in size)
    return x if x == y == z else f"(x {x}, y {y}, z {z})"


def voxel_size_source(volume: Volume, scan: Scan) -> str:
    """Return what completes "voxels of 0.5 mm, from ..."."""
    if scan.voxel_size:
        return "scan.voxel_size"
    return "the file's header" if volume.voxel_size else sidecars.find_voxel_size(volume.path)[1]
