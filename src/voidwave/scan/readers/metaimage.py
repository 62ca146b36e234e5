"""MetaImage: a text header, with the values behind it or in files beside it."""

import re
from pathlib import Path

import numpy as np

from voidwave.config.units import unit_factor
from voidwave.errors import InputError
from voidwave.scan.readers.directions import check_directions
from voidwave.scan.readers.storage import Encoding, Storage, header_text, numbered_names
from voidwave.scan.volume import UNIT_SPACING, Triple, Volume, damaged, plausible, squeezed

_TYPES = {
    "CHAR": "i1",
    "UCHAR": "u1",
    "SHORT": "i2",
    "USHORT": "u2",
    "INT": "i4",
    "UINT": "u4",
    "LONG": "i4",
    "ULONG": "u4",
    "LONG_LONG": "i8",
    "ULONG_LONG": "u8",
    "FLOAT": "f4",
    "DOUBLE": "f8",
}


def open_metaimage(path: Path) -> Volume:
    header, files, start = _header(path)
    if int(header.get("ElementNumberOfChannels", 1)) > 1:
        raise InputError(f"{path}: has several values in each voxel. Export one grey value.")
    kind = header.get("ElementType", "").removeprefix("MET_").removesuffix("_ARRAY")
    if kind not in _TYPES:
        raise damaged(path, "its ElementType is missing or unknown")
    big = _is_true(header.get("BinaryDataByteOrderMSB", header.get("ElementByteOrderMSB", "")))
    dtype = np.dtype(_TYPES[kind]).newbyteorder(">" if big else "<")
    counts = _counts(path, header)
    encoding: Encoding = "raw" if _is_true(header.get("BinaryData", "True")) else "text"
    if _is_true(header.get("CompressedData", "")) or files[0].suffix == ".gz":
        encoding = "zlib"
    skip = int(header.get("HeaderSize", 0))
    storage = Storage(files, encoding, skip if skip > 0 else start, byte_skip=min(skip, 0))
    shape = squeezed(counts[::-1])
    reader = storage.reader(path, shape, dtype)
    return Volume(path, shape, dtype, reader, *_voxel_size(path, header, counts), storage.whole)


def data_files(path: Path) -> list[Path]:
    return _header(path)[1]


def _header(path: Path) -> tuple[dict[str, str], list[Path], int]:
    header: dict[str, str] = {}
    with path.open("rb") as file:
        while "ElementDataFile" not in header:
            if not (line := file.readline(1 << 20)):
                raise damaged(path, "its header has no ElementDataFile")
            if field := re.fullmatch(r"\W*(\w+)\s*[=:]\s*(.*)", header_text(line)):
                header[field[1]] = field[2]
        named = header["ElementDataFile"]
        if named.upper() == "LOCAL":
            return header, [path], file.tell()
        names = [named]
        if re.fullmatch(r"LIST(\s+\dD?)?", named):
            names = list(filter(None, map(header_text, file.readlines(1 << 24)))) or names
    if run := re.fullmatch(r"(.*%\d*[di].*?)((?:\s+-?\d+){0,3})", named):
        given, depth = [int(word) for word in run[2].split()], _counts(path, header)[-1]
        first = given[0] if given else 1
        last = given[1] if len(given) > 1 else first + depth - 1
        step = given[2] if len(given) > 2 else max((last - first + 1) // depth, 1)
        names = numbered_names(run[1], first, last, step)[:depth] or names
    return header, [_perhaps_zipped(path.parent / name) for name in names], 0


def _perhaps_zipped(data: Path) -> Path:
    """ITK finds values that were compressed after the header was written."""
    zipped = data.with_name(data.name + ".gz")
    return zipped if not data.exists() and zipped.exists() else data


def _counts(path: Path, header: dict[str, str]) -> list[int]:
    if not header.get("DimSize"):
        raise damaged(path, "its header has no DimSize")
    return [int(word) for word in header["DimSize"].split()[: int(header["NDims"])]]


def _is_true(word: str) -> bool:
    return word[:1] in ("T", "t", "1")


def _voxel_size(path: Path, header: dict[str, str], counts: list[int]) -> tuple[Triple | None, str]:
    axes = [axis for axis, count in enumerate(counts) if count > 1]
    words = header.get("ElementSpacing", header.get("ElementSize", "")).split()
    if len(axes) != 3 or len(words) < len(counts):
        return None, ""
    spacing = np.array(words, float)[axes]
    keys = ("TransformMatrix", "Orientation", "Rotation")
    matrix = next((header[key].split() for key in keys if key in header), [])
    directions = np.eye(3)
    if len(matrix) == len(counts) ** 2:
        directions = np.array(matrix, float).reshape(len(counts), -1)[np.ix_(axes, axes)]
    check_directions(path, spacing[:, None] * directions)
    unit = header.get("DistanceUnits", "").strip("?")
    if not unit and (abs(spacing) == 1).all():
        return None, UNIT_SPACING
    factor = unit_factor(unit or "mm", "m")
    if not factor:
        return None, f"It gives its spacing in {unit}."
    return plausible(list(abs(spacing[::-1]) * factor)), ""
