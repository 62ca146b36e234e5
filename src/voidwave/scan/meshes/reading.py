"""The triangles of an STL, OBJ, PLY or STEP file, in metres."""

import io
import re
import struct
from array import array
from importlib.util import find_spec
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.scan.meshes.mending import ranges
from voidwave.scan.volume import damaged, parsing

MOST_TRIANGLES, MOST_BYTES = 5_000_000, 500_000_000
STRAY, TURN = 2e-3, 0.1
"""How far a facet may stray from a curved face: as a share of its edge, and in radians."""
_ENDINGS = {".stl": "stl", ".obj": "obj", ".ply": "ply", ".step": "step", ".stp": "step"}
_PLY_NAMES = "char uchar short ushort int uint float double int8 uint8 int16 uint16 int32 uint32"
_PLY_TYPES = dict(zip(f"{_PLY_NAMES} float32 float64".split(), 2 * "bBhHiIfd", strict=True))
_PLY_TYPES |= {"int64": "q", "uint64": "Q"}
_PAPERS = rb"(?i)\.(pdf|txt|docx?|xlsx?|html?|png|jpe?g|tiff?|dxf|dwg)$"
"""What a STEP file may link to that is no part of the model."""


def format_of(path: Path) -> str | None:
    if not path.is_file():
        return None
    with parsing(path), path.open("rb") as file:
        head = file.read(400).removeprefix(b"\xef\xbb\xbf").lstrip()
    if head.startswith(b"ISO-10303-21"):
        return "step"
    if re.match(rb"ply\s+(format|comment)", head):
        return "ply"
    if head.startswith(b"version https://git-lfs"):
        return None
    return _ENDINGS.get(path.suffix.lower()) or (
        "stl" if re.match(rb"solid.*\s+facet", head) else None
    )


def read_triangles(path: Path, unit: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return points as (x, y, z), and three of their indices for each triangle."""
    kind, size = format_of(path), path.stat().st_size
    if size > MOST_BYTES:
        raise _too_large(path, show(size, "byte"), show(MOST_BYTES, "byte"))
    if kind == "step" and not (find_spec("cascadio") and find_spec("trimesh")):
        raise InputError(
            f"{path}: is a STEP model, which needs voidwave's [step] extra. Install it, as in "
            "pip install '.[step]'; or export the model as STL."
        )
    with parsing(path):
        _check_count(path, _stated_count(path, kind))
        try:
            points, faces = {"stl": _stl, "obj": _obj, "ply": _ply, "step": _step}[str(kind)](path)
        except struct.error:
            raise damaged(path, "it ends within its faces") from None
    _check_count(path, len(faces))
    if not len(faces):
        raise InputError(
            f"{path}: holds no triangles. It may be a cloud of points, a drawing, or cut short: "
            "export the solid's surface."
        )
    used = np.bincount(faces.ravel().clip(-1, len(points)) + 1, minlength=len(points) + 2) > 0
    if used[0] or used[-1] or not np.isfinite(points := points[used[1:-1]]).all():
        raise damaged(path, "some of its corners are missing, or are no numbers")
    points, faces = points.astype(float), (np.cumsum(used[1:-1]) - 1)[faces]
    if kind == "step":
        return points, faces
    if not unit:
        sides = np.ptp(points, axis=0)
        plain, large = (" x ".join(f"{each:.4g}" for each in sides * by) for by in (1, 25.4))
        raise InputError(
            f"{path}: states no unit. With scan.unit: mm the part measures {plain} mm, and with "
            f"scan.unit: inch it measures {plain} inches, which is {large} mm. Set scan.unit."
        )
    return points * unit, faces


def _stated_count(path: Path, kind: str | None) -> int:
    """Return how many triangles a file has at least, as far as that is quickly seen."""
    with path.open("rb") as file:
        if kind == "obj":
            blocks = iter(lambda: file.read(1 << 22), b"")
            return sum(block.count(b"\nf") for block in blocks)
        stated = re.search(rb"\selement\s+face\s+(\d+)", file.read(1 << 16))
    return int(stated[1]) if kind == "ply" and stated else _binary_count(path) * (kind == "stl")


def _check_count(path: Path, count: int) -> None:
    if count > MOST_TRIANGLES:
        raise _too_large(path, f"{count:,} triangles", f"{MOST_TRIANGLES:,}")


def _binary_count(path: Path) -> int:
    """Return that of a binary STL, or 0. Its header may begin with "solid", so only its size tells.

    Some writers leave the count at 0, and some add a few bytes.
    """
    with path.open("rb") as file:
        stated = file.read(84)[80:]
    count, rest = divmod(path.stat().st_size - 84, 50)
    fits = int.from_bytes(stated, "little") == count or (stated == bytes(4) and not rest)
    return max(count, 0) * fits


def _text(path: Path) -> bytes:
    """Names and remarks may be in any encoding, and say nothing of the shape."""
    data = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = data.decode("utf-16", "replace").encode("ascii", "replace")
    return data.replace(b",", b".")  # neither format has commas, but for decimal ones


def _stl(path: Path) -> tuple[np.ndarray, np.ndarray]:
    if count := _binary_count(path):
        points = np.fromfile(path, "3<f4, (3,3)<f4, <u2", count, offset=84)["f1"].reshape(-1, 3)
    else:
        text = _text(path)
        if not re.search(rb"(?i)endsolid[^\n]*[\s\0\x1a]*\Z", text[-2000:]):
            raise damaged(path, "its size is not that of a binary STL, nor does it end like text")
        numbers, facets = array("d"), 0
        for loop in re.finditer(rb"(?i)outer\s+loop([^l]*)end\s*loop", text):
            numbers.extend(map(float, loop[1].lower().replace(b"vertex", b" ").split()))
            facets += 1
        if len(numbers) != 9 * facets:
            raise damaged(path, "not all of its facets have three corners of three numbers")
        points = np.reshape(numbers, (-1, 3))
    return points, np.arange(len(points)).reshape(-1, 3)


def _obj(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """trimesh misreads relative indices, libigl long lines, and VTK crashes on a damaged file."""
    points, corners, starts = array("d"), array("q"), array("q", [0])
    text = re.sub(rb"\\\s*[\r\n]|/\S*", b" ", re.sub(rb"#[^\r\n]*", b"", _text(path)))
    for line in re.finditer(rb"(?<![^\r\n])[ \t]*([vf])[ \t]([^\r\n]*)", text):
        if line[1] == b"v":
            x, y, z = map(float, line[2].split()[:3])
            points.extend((x, y, z))
        else:
            numbers = map(int, line[2].split())
            corners.extend(n - 1 if n >= 0 else n + len(points) // 3 for n in numbers)
            starts.append(len(corners))
    return np.reshape(points, (-1, 3)), _fanned(np.array(corners), np.array(starts))


def _ply(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """trimesh refuses faces of mixed shapes, and both it and VTK take a cut file for whole."""
    head, body = re.split(rb"end_header[^\n]*\n", path.read_bytes(), maxsplit=1)
    form, *elements = re.split(r"\n\s*element\s", head.decode("latin-1"))
    order, types, at = ">" if "big_endian" in form else "<", _PLY_TYPES, 0
    if re.search(r"format\s+ascii", form):
        body = np.fromstring(body.replace(b",", b"."), "<f8", sep=" ").tobytes()
        types = dict.fromkeys(types, "d")
    points, corners, starts = np.zeros((0, 3)), array("d"), array("q", [0])
    for element in elements:
        name, count = element.split()[:2]
        found = re.findall(r"\n\s*property\s+(?:list\s+(\w+)\s+)?(\w+)\s+(\S+)", element)
        fields = [(each, types.get(length), types[kind]) for length, kind, each in found]
        if not any(length for _, length, _ in fields):
            rows = np.frombuffer(body, [(n, order + k) for n, _, k in fields], int(count), at)
            points = np.column_stack([rows[axis] for axis in "xyz"]) if name == "vertex" else points
            at += rows.nbytes
            continue
        for each, length, kind in chain.from_iterable(repeat(fields, int(count))):
            many = int(struct.unpack_from(order + length, body, at)[0]) if length else 1
            at += struct.calcsize(order + (length or ""))
            if name == "face" and each.startswith("vertex_ind"):
                corners.extend(struct.unpack_from(f"{order}{many}{kind}", body, at))
                starts.append(len(corners))
            at += many * struct.calcsize(order + kind)
    return points, _fanned(np.array(corners), np.array(starts))


def _fanned(corners: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return polygons as triangles. In one with dents, the fan's spare parts cancel."""
    own, counter = ranges(np.maximum(np.diff(starts) - 2, 0))
    first = starts[own]
    return corners[np.column_stack([first, first + counter + 1, first + counter + 2])].astype(int)


def _step(path: Path) -> tuple[np.ndarray, np.ndarray]:
    import cascadio
    import trimesh

    data = path.read_bytes()
    linked = re.findall(rb"(?i)DOCUMENT_FILE\s*\(\s*'([^']+)'", re.sub(rb"[\r\n]", b"", data))
    if parts := [name for name in linked if not re.search(_PAPERS, name)]:
        raise InputError(
            f"{path}: is an assembly with parts in other files, such as "
            f"{parts[0][:80].decode('latin-1')}. Export it as one file, with no external links."
        )
    if not (data := cascadio.load(data, "step", STRAY, TURN, tol_relative=True)):
        raise damaged(path, "it holds no solid that OpenCASCADE can read")
    scene = trimesh.load_scene(io.BytesIO(data), "glb", process=False, skip_materials=True)
    triangles = [each.triangles for each in scene.dump() if isinstance(each, trimesh.Trimesh)]
    points = np.vstack([np.zeros((0, 3, 3)), *triangles]).reshape(-1, 3)
    return points, np.arange(len(points)).reshape(-1, 3)


def _too_large(path: Path, found: str, limit: str) -> InputError:
    return InputError(
        f"{path}: has {found}, and the limit for a mesh is {limit}. Export it more coarsely: "
        "facets within a twentieth of a cell of the surface are enough."
    )
