"""The triangles of an STL, OBJ, PLY or STEP file, in metres."""

import io
import logging
import re
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.scan.volume import damaged, parsing

log = logging.getLogger(__name__)

MOST_TRIANGLES, MOST_BYTES = 5_000_000, 500_000_000
STRAY, TURN = 2e-3, 0.1
"""How far a facet may stray from a curved face: as a share of its edge, and in radians."""
_ENDINGS = {".stl": "stl", ".obj": "obj", ".ply": "ply", ".step": "step", ".stp": "step"}


def format_of(path: Path) -> str | None:
    if not path.is_file():
        return None
    with parsing(path), path.open("rb") as file:
        head = file.read(400).removeprefix(b"\xef\xbb\xbf").lstrip()
    if head.startswith(b"ISO-10303-21"):
        return "step"
    if re.match(rb"ply\s+format", head):
        return "ply"
    if head.startswith(b"version https://git-lfs"):
        return None
    return _ENDINGS.get(path.suffix.lower()) or (
        "stl" if re.match(rb"solid.*\s+facet", head) else None
    )


def read_triangles(path: Path, unit: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return points as (x, y, z), and three of their indices for each triangle."""
    kind, found = format_of(path), path.stat()
    if found.st_size > MOST_BYTES:
        raise _too_large(path, show(found.st_size, "byte"), show(MOST_BYTES, "byte"))
    if kind == "step" and not find_spec("cascadio"):
        raise InputError(
            f"{path}: is a STEP model, which needs voidwave's [step] extra. Install it, as in "
            "pip install '.[step]'; or export the model as STL."
        )
    with parsing(path):
        points, faces = _parsed(path, str(kind), found.st_size, found.st_mtime_ns)
    if len(faces) > MOST_TRIANGLES:
        raise _too_large(path, f"{len(faces):,} triangles", f"{MOST_TRIANGLES:,}")
    if not len(faces):
        raise InputError(
            f"{path}: holds no triangles. It may be a cloud of points, a drawing, or cut short: "
            "export the solid's surface."
        )
    if faces.min() < 0 or faces.max() >= len(points) or not np.isfinite(points[faces]).all():
        raise damaged(path, "some of its corners are missing, or are no numbers")
    if kind == "step":
        if unit:
            log.warning("%s: STEP states its own unit, which is used. Remove scan.unit.", path)
        return points, faces
    if not unit:
        size = np.ptp(points[faces].reshape(-1, 3), axis=0)
        plain, large = (" x ".join(f"{each:.4g}" for each in size * by) for by in (1, 25.4))
        raise InputError(
            f"{path}: states no unit. With scan.unit: mm the part measures {plain} mm, and with "
            f"scan.unit: inch it measures {plain} inches, which is {large} mm. Set scan.unit."
        )
    return points * unit, faces


@lru_cache(maxsize=1)
def _parsed(path: Path, kind: str, *_version: int) -> tuple[np.ndarray, np.ndarray]:
    import trimesh

    data = path.read_bytes()
    if kind == "step":
        import cascadio

        data, kind = cascadio.load(data, "step", STRAY, TURN, tol_relative=True), "glb"
        if not data:
            raise damaged(path, "it holds no solid that OpenCASCADE can read")
    elif kind == "obj" or (kind == "stl" and not _is_binary_stl(data)):
        # Names and remarks may be in any encoding, and say nothing of the shape.
        wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        text = data.decode("utf-16" if wide else "utf-8-sig", "replace")
        if kind == "stl" and not re.search(r"(?i)endsolid[^\n]*[\s\0\x1a]*\Z", text[-2000:]):
            raise damaged(path, "its size is not that of a binary STL, nor does it end like text")
        data = text.encode("ascii", "replace")
    scene = trimesh.load_scene(io.BytesIO(data), kind, process=False, skip_materials=True)
    meshes = [each for each in scene.dump() if isinstance(each, trimesh.Trimesh)]
    starts = np.cumsum([0, *(len(each.vertices) for each in meshes)])
    faces = (each.faces.reshape(-1, 3) + start for each, start in zip(meshes, starts, strict=False))
    points = np.vstack([np.zeros((0, 3)), *(each.vertices for each in meshes)])
    return points, np.vstack([np.zeros((0, 3), int), *faces])


def _is_binary_stl(data: bytes) -> bool:
    """Its header may begin with "solid" as text does, so only its size tells."""
    return len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")


def _too_large(path: Path, found: str, limit: str) -> InputError:
    return InputError(
        f"{path}: has {found}, and the limit for a mesh is {limit}. Export it more coarsely: "
        "facets within a twentieth of a cell of the surface are enough."
    )
