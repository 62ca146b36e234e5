"""NIfTI 1 and 2 and their forerunner Analyze, as one file or a pair, plain or gzipped.

ITK would read a gzipped file whole, and fill one that is cut short with zeros.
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

# Each field's type and offset, by the header's length.
_FIELDS = {
    348: {
        "dim": ("8i2", 40),
        "datatype": ("i2", 70),
        "pixdim": ("8f4", 76),
        "offset": ("f4", 108),
        "scaling": ("2f4", 112),
        "units": ("u1", 123),
        "forms": ("2i2", 252),
        "sform": ("(3,4)f4", 280),
        "magic": ("S3", 344),
    },
    540: {
        "magic": ("S3", 4),
        "datatype": ("i2", 12),
        "dim": ("8i8", 16),
        "pixdim": ("8f8", 104),
        "offset": ("i8", 168),
        "scaling": ("2f8", 176),
        "forms": ("2i4", 344),
        "sform": ("(3,4)f8", 400),
        "units": ("i4", 500),
    },
}
_TYPES = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8"}
_TYPES |= {256: "i1", 512: "u2", 768: "u4", 1024: "i8", 1280: "u8"}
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
    header, order = _header(header_file)
    if header["magic"].startswith(b"n+"):
        data = header_file
    require_beside(header_file, data)
    counts = [int(count) for count in header["dim"][1 : header["dim"][0] + 1]]
    if math.prod(counts[3:]) > 1 and len(squeezed(counts)) > 3:
        raise InputError(f"{path}: holds {math.prod(counts[3:])} volumes. Export the one to use.")
    if int(header["datatype"]) not in _TYPES:
        raise InputError(f"{path}: holds colours, bits or complex values. Save it as grey values.")
    shape = squeezed(counts[::-1])
    stored = np.dtype(order + _TYPES[int(header["datatype"])])
    least = header.itemsize + 4 if data == header_file else 0
    reader = _reader(data, max(int(header["offset"]), least), shape, stored, stack)

    is_analyze = not re.fullmatch(rb"n[+i][12]", header["magic"])
    slope, intercept = (1, 0) if is_analyze else np.nan_to_num(header["scaling"]).tolist()
    scaled = slope != 0 and (slope, intercept) != (1, 0)
    dtype = np.result_type(stored, np.float32) if scaled else stored

    def read(start: int, stop: int) -> np.ndarray:
        values = reader(start, stop)
        return values.astype(dtype) * slope + intercept if scaled else values

    metres = None if is_analyze else _METRES.get(int(header["units"]) & 7)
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
    return next(((length, order) for order, length in lengths.items() if length in _FIELDS), None)


def _header(path: Path) -> tuple[Any, str]:
    with _opened(path) as file:
        data = file.read(max(_FIELDS))
    length, order = _layout(data) or (max(_FIELDS), "<")
    if len(data) < length:
        raise damaged(path, "it ends within its header")
    formats, offsets = zip(*_FIELDS[length].values(), strict=True)
    fields: Any = {"names": list(_FIELDS[length]), "formats": formats, "offsets": offsets}
    layout = np.dtype(fields | {"itemsize": length}).newbyteorder("<" if order == "<" else ">")
    return np.frombuffer(data, layout, 1)[0], order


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
    steps = np.linalg.norm(header["sform"][:, 2::-1].astype(float), axis=0)
    has_sform = (
        not is_analyze and header["forms"][1] > 0 and np.isfinite(steps).all() and steps.all()
    )
    if has_sform and not np.allclose(steps, spacing, rtol=2e-3):
        # A qform rests on pixdim; and steps of 1 are what a program writes that knows none.
        used = "pixdim" if np.allclose(steps, 1) or header["forms"][0] > 0 else "the sform"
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
    has_qform, has_sform = header["forms"] > 0
    if has_sform:
        check_directions(path, header["sform"][:, :3].T.astype(float))
    elif has_qform and header["pixdim"][0] < 0:
        check_directions(path, np.diag([1.0, 1.0, -1.0]))
