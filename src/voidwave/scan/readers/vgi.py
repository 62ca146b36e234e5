"""VGStudio's pair: bare values in a .vol, described by the .vgi beside it."""

import logging
import math
import re
from pathlib import Path, PureWindowsPath

import numpy as np

from voidwave.config.text import read_text
from voidwave.config.units import parse_number, unit_factor
from voidwave.errors import InputError
from voidwave.scan.readers.storage import joined, require_beside
from voidwave.scan.volume import UNIT_SPACING, Triple, Volume, contiguous, damaged, plausible

log = logging.getLogger(__name__)

MOST_BYTES = 8 << 20
Section = dict[str, str]
Sections = list[tuple[str, Section]]


def description_of(path: Path) -> Path | None:
    """Return the .vgi that is `path`, is named like it, or names it."""
    if path.suffix.lower() == ".vgi":
        return path
    beside = sorted(path.parent.glob("*.[vV][gG][iI]"))
    for each in beside:
        if path.suffix.lower() in (".vol", ".raw") and each.stem.lower() == path.stem.lower():
            return each
    return next((each for each in beside if path in data_files(each)), None)


def data_files(description: Path) -> list[Path]:
    return [_located(description, file) for file in _files(_sections(description))]


def open_vgi(path: Path, description: Path) -> Volume:
    """`path` is the .vgi itself, or the file of values that the config names."""
    sections = _sections(description)
    if sum(name == "representation" for name, _ in sections) > 1:
        raise InputError(f"{description}: describes several volumes. Export the one to use.")
    files = _files(sections)
    shapes = [_shape(description, file) for file in files]
    if (
        len({(shape[1:], _dtype(description, f)) for shape, f in zip(shapes, files, strict=True)})
        != 1
    ):
        raise damaged(description, "it describes no files, or files of different kinds")
    dtype, pieces = _dtype(description, files[0]), []
    for file, shape in zip(files, shapes, strict=True):
        if file.get("fileformat", "raw").lower() != "raw":
            raise InputError(
                f"{description}: describes {file['fileformat']} files. Set scan.path to them."
            )
        data = path if path != description and len(files) == 1 else _located(description, file)
        require_beside(description, data)
        offset = int(file.get("skipheader", 0))
        needed, size = offset + math.prod(shape) * dtype.itemsize, data.stat().st_size
        if size != needed:
            raise InputError(
                f"{data}: has {size} bytes, and {description.name} describes {needed}. Copy both "
                "again, or give the shape and dtype under scan.raw."
            )
        pieces.append((contiguous(data, offset, shape, dtype), shape[0]))
    if "1" in _section(sections, "representation").get("mirror", ""):
        log.warning(
            "%s: flips an axis. The voxels are taken in their stored order, so results and "
            "positions may be mirrored compared with VGStudio's picture.",
            description,
        )
    voxel_size, hint, assumed = _voxel_size(sections)
    return Volume(
        path,
        (sum(shape[0] for shape in shapes), *shapes[0][1:]),
        dtype,
        joined(pieces),
        voxel_size,
        hint,
        unit_assumed=assumed,
        source=description.name,
    )


def geometry(description: Path) -> tuple[Triple | None, tuple[int, ...]]:
    """Return the voxel size, if it has a unit, and the shape."""
    sections = _sections(description)
    size, _, assumed = _voxel_size(sections)
    return None if assumed else size, _shape(description, _section(sections, "representation"))


def _sections(description: Path) -> Sections:
    sections: Sections = [("", {})]
    for line in read_text(description, MOST_BYTES).split("\n"):
        if heading := re.fullmatch(r"[\[{](.*)[\]}]", line.strip()):
            sections.append((heading[1].lower(), {}))
        else:
            key, _, value = line.partition("=")
            sections[-1][1][key.strip().lower()] = value.strip()
    return sections


def _section(sections: Sections, wanted: str) -> Section:
    return next((section for name, section in sections if name == wanted), {})


def _files(sections: Sections) -> list[Section]:
    """A file's own type counts: [representation] says what VGStudio converts it to."""
    defaults = _section(sections, "representation")
    return [defaults | section for name, section in sections if re.fullmatch(r"file\d+", name)]


def _located(description: Path, file: Section) -> Path:
    """The name is often a path on the scanner's computer, or from before the pair was renamed."""
    named = PureWindowsPath(file.get("name", ""))
    options = [description.parent / name for name in (named.as_posix(), named.name)]
    options += [description.with_suffix(suffix) for suffix in (".vol", ".VOL")]
    return next(filter(Path.is_file, options), options[1] if named.name else options[2])


def _shape(description: Path, section: Section) -> tuple[int, ...]:
    counts = section.get("size", "").split()
    if len(counts) != 3 or not all(map(str.isdecimal, counts)):
        raise damaged(description, "it gives no size along three axes")
    return tuple(map(int, counts[::-1]))


def _dtype(description: Path, file: Section) -> np.dtype:
    name, bits = file.get("datatype", "").lower(), file.get("bitsperelement", "")
    kind = {"unsigned integer": "u", "signed integer": "i", "integer": "i", "float": "f"}.get(name)
    if not kind or bits not in (("32", "64") if kind == "f" else ("8", "16", "32", "64")):
        raise InputError(
            f"{description}: describes values of the type {name!r} with {bits or 'no'} bits. Name "
            "the .vol as scan.path, with its shape and dtype under scan.raw."
        )
    return np.dtype(f"<{kind}{int(bits) // 8}")


def _voxel_size(sections: Sections) -> tuple[Triple | None, str, bool]:
    """Return the size, or why there is none, and whether its unit is assumed."""
    section = _section(sections, "geometry")
    try:
        x, y, z = (parse_number(word, ",") for word in section.get("resolution", "").split())
    except ValueError:
        return None, "", False
    unit = section.get("unit", "")
    if not unit and x == y == z == 1:
        return None, UNIT_SPACING, False
    factor = unit_factor(unit or "mm", "m")
    if not factor:
        return None, f"It gives its resolution in {unit}.", False
    return plausible([z * factor, y * factor, x * factor]), "", not unit
