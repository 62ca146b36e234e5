"""NRRD: a text header, with the values behind it or in files beside it."""

import io
import re
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from voidwave.config.units import unit_factor
from voidwave.errors import InputError
from voidwave.scan.readers.directions import check_directions
from voidwave.scan.readers.storage import Encoding, Storage, header_text, numbered_names
from voidwave.scan.volume import UNIT_SPACING, Triple, Volume, plausible, squeezed

_ENCODINGS: dict[str, Encoding] = {
    "raw": "raw",
    "gzip": "gzip",
    "gz": "gzip",
    "bzip2": "bzip2",
    "bz2": "bzip2",
    "ascii": "text",
    "text": "text",
    "txt": "text",
}


def open_nrrd(path: Path) -> Volume:
    header, files, start = _header(path)
    shape = squeezed([int(count) for count in header["sizes"][::-1]])
    # pynrrd has no public table of types, but will say what it makes of one value.
    probe = {"type": header["type"], "endian": header.get("endian", "little")}
    probe |= {"dimension": 1, "sizes": np.array([1]), "encoding": "ascii"}
    native = nrrd.read_data(probe, io.BytesIO(b"0")).dtype
    dtype = native.newbyteorder(">" if probe["endian"] == "big" else "<")
    if header["encoding"].lower() not in _ENCODINGS:
        raise InputError(f"{path}: has the encoding {header['encoding']}. Save it as raw or gzip.")
    skips = (header.get(f"{kind} skip", header.get(f"{kind}skip", 0)) for kind in ("line", "byte"))
    storage = Storage(files, _ENCODINGS[header["encoding"].lower()], start, *skips)
    size, hint, assumed = _voxel_size(path, header)
    reader = storage.reader(path, shape, dtype)
    return Volume(path, shape, dtype, reader, size, hint, storage.whole, unit_assumed=assumed)


def data_files(path: Path) -> list[Path]:
    return _header(path)[1]


def _header(path: Path) -> tuple[dict[str, Any], list[Path], int]:
    """pynrrd gets decoded lines: from bytes it drops the µ of µm, and it knows no list of files."""
    lines: list[str] = []
    names: list[str] = []
    with path.open("rb") as file:
        while line := header_text(file.readline(1 << 24)):
            named = re.fullmatch(r"(?i)data ?file:\s+(.+)", line)
            if not named:
                lines.append(line)
            elif re.fullmatch(r"LIST(\s+\d)?", named[1]):
                names = list(filter(None, map(header_text, file.readlines(1 << 24))))
            elif run := re.fullmatch(r"(.*%.*?)\s+(-?\d+)\s+(-?\d+)\s+(-?\d+)(\s+\d)?", named[1]):
                names = numbered_names(run[1], int(run[2]), int(run[3]), int(run[4]))
            else:
                names = [named[1]]
        start = 0 if names else file.tell()
    return nrrd.read_header(lines), [path.parent / name for name in names] or [path], start


def _voxel_size(path: Path, header: dict[str, Any]) -> tuple[Triple | None, str, bool]:
    """Return the size, or why there is none, and whether its unit is assumed."""
    sizes = header["sizes"]
    axes = [axis for axis, count in enumerate(sizes) if count > 1 or len(sizes) <= 3]
    units = header.get("space units", [])
    if not units and len(header.get("units", [])) == len(sizes):
        units = [header["units"][axis] for axis in axes]
    if "space directions" in header:
        rows = [row for row in header["space directions"] if row is not None]
        steps = np.array([row for row in rows if np.isfinite(row).all()], float)
    elif len(header.get("spacings", [])) == len(sizes):
        steps = np.diag(header["spacings"][axes])
    else:
        return None, "", False
    if steps.shape != (3, 3):
        return None, "", False
    left_handed = re.search(r"(?i)left-anterior|^LAS|left-handed", header.get("space", ""))
    check_directions(path, steps * [-1 if left_handed else 1, 1, 1])
    if not any(unit.strip("? ") for unit in units):
        lengths = np.linalg.norm(steps, axis=1)
        if np.allclose(lengths, 1):
            return None, UNIT_SPACING, False
        return plausible(list(lengths[::-1] * 1e-3)), "", True
    factors = [unit_factor(unit, "m") or 0 for unit in units]
    if len(factors) not in (1, 3) or not all(factors):
        return None, f"It gives its spacing in {', '.join(dict.fromkeys(units))}.", False
    return plausible(list(np.linalg.norm(steps * factors, axis=1)[::-1])), "", False
