"""NIfTI 1 and 2 and their forerunner Analyze, as one file or a pair, plain or gzipped.

nibabel reads the header. The values are read here, a few planes at a time, gzipped or not.
"""

import gzip
import logging
import math
import re
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from voidwave.errors import InputError
from voidwave.scan.readers.directions import check_directions
from voidwave.scan.readers.storage import require_beside, unpacking
from voidwave.scan.volume import (
    UNIT_SPACING,
    Reader,
    Triple,
    Volume,
    contiguous,
    damaged,
    plausible,
    squeezed,
)

log = logging.getLogger(__name__)

_LENGTHS = (348, 540)
"""Of the header, in NIfTI 1 and 2."""
_METRES = {1: 1.0, 2: 1e-3, 3: 1e-6}
_PAIRED = re.compile(r"(?i)(.*)\.(hdr|img)(\.gz)?")


def is_nifti(path: Path) -> bool:
    header = files_of(path)[0]
    if not header.is_file():
        return False
    with _opened(header) as file:
        return _layout(file.read(4)) is not None


def files_of(path: Path) -> tuple[Path, Path]:
    """Return the file with the header and the file with the values."""
    pair = _PAIRED.fullmatch(path.name)
    if not pair:
        return path, path
    is_header = pair[2].lower() == "hdr"
    ending = "img" if is_header else "hdr"
    endings = (ending, f"{ending}.gz", ending.upper())
    options = [path.with_name(f"{pair[1]}.{each}") for each in endings]
    other = next(filter(Path.is_file, options), options[0])
    return (path, other) if is_header else (other, path)


def open_nifti(path: Path, stack: ExitStack) -> Volume:
    header_file, data = files_of(path)
    header = _header(header_file)
    if (magic := header["magic"].item()).startswith(b"n+"):
        data = header_file
    require_beside(header_file, data)
    counts = [int(count) for count in header["dim"][1 : header["dim"][0] + 1]]
    if math.prod(counts[3:]) > 1 and len(squeezed(counts)) > 3:
        raise InputError(f"{path}: holds {math.prod(counts[3:])} volumes. Export the one to use.")
    if (stored := header.get_data_dtype()).kind not in "uif":
        raise InputError(f"{path}: holds colours, bits or complex values. Save it as grey values.")
    shape = squeezed(counts[::-1])
    least = header.sizeof_hdr + 4 if data == header_file else 0
    reader = _reader(data, max(int(header["vox_offset"]), least), shape, stored, stack)

    is_analyze = not re.fullmatch(rb"n[+i][12]", magic)
    scaling = np.nan_to_num([header["scl_slope"], header["scl_inter"]]).tolist()
    slope, intercept = (1, 0) if is_analyze else scaling
    scaled = slope != 0 and (slope, intercept) != (1, 0)
    dtype = np.result_type(stored, np.float32) if scaled else stored

    def read(start: int, stop: int) -> np.ndarray:
        values = reader(start, stop)
        return values.astype(dtype) * slope + intercept if scaled else values

    metres = None if is_analyze else _METRES.get(int(header["xyzt_units"]) & 7)
    if not is_analyze:
        _check_directions(path, header)
    size, hint = (
        _voxel_size(path, header, metres, is_analyze) if min(counts[:3]) > 1 else (None, "")
    )
    return Volume(path, shape, dtype, read, size, hint, unit_assumed=not metres)


def _opened(path: Path) -> IO[bytes] | gzip.GzipFile:
    with path.open("rb") as file:
        zipped = file.read(3) == b"\x1f\x8b\x08" and path.suffix.lower() != ".img"
    return gzip.open(path) if zipped else path.open("rb")


def _layout(start: bytes) -> tuple[int, str] | None:
    """A header begins with its own length, which also shows the byte order."""
    lengths = {"<": int.from_bytes(start[:4], "little"), ">": int.from_bytes(start[:4], "big")}
    return next(((length, order) for order, length in lengths.items() if length in _LENGTHS), None)


def _header(path: Path) -> Any:
    from nibabel import Nifti1Header, Nifti2Header

    with _opened(path) as file:
        data = file.read(max(_LENGTHS))
    length, order = _layout(data) or (max(_LENGTHS), "<")
    if len(data) < length:
        raise damaged(path, "it ends within its header")
    kind: Any = Nifti1Header if length == Nifti1Header.sizeof_hdr else Nifti2Header
    return kind(data[:length], order, check=False)


def _reader(
    data: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, stack: ExitStack
) -> Reader:
    file = _opened(data)
    stack.callback(file.close)
    if not isinstance(file, gzip.GzipFile):
        return contiguous(data, offset, shape or (1,), dtype)
    planes = unpacking(file, offset, math.prod(shape[1:]) * dtype.itemsize)

    def read(start: int, stop: int) -> np.ndarray:
        values = np.frombuffer(planes(start, stop), dtype).copy()
        if stop == shape[0]:
            file.peek(1)  # gzip tests its checksum only at the end
        return values

    return read


def _voxel_size(
    path: Path, header: Any, metres: float | None, is_analyze: bool
) -> tuple[Triple | None, str]:
    # Through text, so that a float32's 0.4 does not become 0.4000000059.
    spacing = [abs(float(str(step))) for step in header["pixdim"][3:0:-1]]
    steps = np.linalg.norm(header.get_sform()[:3, 2::-1], axis=0)
    has_sform = (
        not is_analyze and header["sform_code"] > 0 and np.isfinite(steps).all() and steps.all()
    )
    if has_sform and not np.allclose(steps, spacing, rtol=2e-3):
        # A qform rests on pixdim; and steps of 1 are what a program writes that knows none.
        used = "pixdim" if np.allclose(steps, 1) or header["qform_code"] > 0 else "the sform"
        log.warning(
            "%s: contradicts itself: pixdim gives voxels of %s, and the sform of %s. Those of %s "
            "are taken; scan.voxel_size overrules them.",
            *(path, *(" x ".join(f"{n:g}" for n in each[::-1]) for each in (spacing, steps)), used),
        )
        spacing = spacing if used == "pixdim" else [float(f"{step:.7g}") for step in steps]
    if not metres and set(spacing) == {1}:
        return None, UNIT_SPACING
    return plausible([step * (metres or 1e-3) for step in spacing]), ""


def _check_directions(path: Path, header: Any) -> None:
    if header["sform_code"] > 0:
        check_directions(path, header.get_sform()[:3, :3].T)
    elif header["qform_code"] > 0 and header["pixdim"][0] < 0:
        check_directions(path, np.diag([1.0, 1.0, -1.0]))
