"""Bare arrays in the order (z, y, x): NumPy, MATLAB up to version 7, and raw."""

import logging
import math
import warnings
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from voidwave.config.specimen import Raw
from voidwave.errors import InputError
from voidwave.scan.volume import Volume, contiguous, loaded_once, squeezed

log = logging.getLogger(__name__)

_BY_SIZE = {1: "u1", 2: "<u2", 4: "<f4"}
"""What scanners write."""
_MATLAB_TYPES = {"double": "f8", "single": "f4", "logical": "?"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def open_npy(path: Path) -> Volume:
    with path.open("rb") as file:
        shape, fortran, dtype = npy_header(file)
        shape, offset = squeezed(shape), file.tell()
    reader = contiguous(path, offset, shape or (1,), dtype)
    if fortran:
        reader = loaded_once(lambda: np.load(path).reshape(shape))
    return Volume(path, shape, dtype, reader, whole=fortran)


def open_npz(path: Path, wanted: str | None) -> Volume:
    headers = npz_headers(path)
    name = choose_array(path, {name: header[0] for name, header in headers.items()}, wanted)

    shape = squeezed(headers[name][0])

    def load() -> np.ndarray:
        with np.load(path) as archive:
            return np.asarray(archive[name]).reshape(shape)

    return Volume(path, shape, headers[name][2], loaded_once(load), whole=True)


def open_matlab(path: Path, wanted: str | None) -> Volume:
    """MATLAB's last index is z, as it is when version 7.3 stores the same array as HDF5."""
    from scipy.io import loadmat

    listed = {
        name: (shape, kind) for name, shape, kind in matlab_variables(path) if kind in _MATLAB_TYPES
    }
    name = choose_array(path, {name: shape for name, (shape, _) in listed.items()}, wanted)
    shape, dtype = squeezed(listed[name][0][::-1]), np.dtype(_MATLAB_TYPES[listed[name][1]])

    def load() -> np.ndarray:
        values = loadmat(path, variable_names=[name])[name]
        if values.dtype.kind == "c":
            raise InputError(f"{path}: {name} holds complex values. Save it as grey values.")
        return np.asarray(values.T.reshape(shape), dtype)

    return Volume(path, shape, dtype, loaded_once(load), whole=True)


def open_raw(path: Path, raw: Raw) -> Volume:
    shape = (raw.shape.z, raw.shape.y, raw.shape.x)
    dtype = np.dtype(raw.dtype).newbyteorder(">" if raw.byte_order == "big" else "<")
    needed, size = raw.offset + math.prod(shape) * dtype.itemsize, path.stat().st_size
    told = f"{path}: has {size} bytes, and scan.raw describes {needed}."
    if not 0 <= size - needed < math.prod(shape[1:]) * dtype.itemsize:
        raise InputError(f"{told} Check its shape, dtype and offset.")
    if size > needed:
        log.warning(
            "%s The last %d are left over, as a trailer. If they are a header, set "
            "scan.raw.offset to %d.",
            *(told, size - needed, raw.offset + size - needed),
        )
    return Volume(path, shape, dtype, contiguous(path, raw.offset, shape, dtype))


def open_described(path: Path, shape: tuple[int, ...]) -> Volume | None:
    """Open bare values of a shape that a scanner's file gives, if their length shows their type."""
    each, spare = divmod(path.stat().st_size, math.prod(shape) or 1 << 62)
    if spare or each not in _BY_SIZE:
        return None
    return Volume(
        path, shape, np.dtype(_BY_SIZE[each]), contiguous(path, 0, shape, np.dtype(_BY_SIZE[each]))
    )


def matlab_variables(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """Return the name, the shape and the class of each."""
    from scipy.io import loadmat, whosmat

    try:
        return list(whosmat(path))
    except TypeError:  # an object, such as a date, has no shape to list
        with warnings.catch_warnings(action="ignore"):
            arrays = {
                name: each for name, each in loadmat(path).items() if type(each) is np.ndarray
            }
        classes = {np.dtype(kind): name for name, kind in _MATLAB_TYPES.items()} | {
            np.dtype(object): "cell"
        }
        return [
            (name, each.shape, "struct" if each.dtype.names else classes.get(each.dtype, ""))
            for name, each in arrays.items()
        ]


Header = tuple[tuple[int, ...], bool, np.dtype]


def npy_header(file: IO[bytes]) -> Header:
    major, _ = np.lib.format.read_magic(file)
    formats = np.lib.format
    return (formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0)(file)


def npz_headers(path: Path) -> dict[str, Header]:
    """Return each array's shape, order and type, without unpacking any."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        return {name.removesuffix(".npy"): npy_header(archive.open(name)) for name in names}


def volumes_among(shapes: dict[str, tuple[int, ...]]) -> list[str]:
    return [name for name, shape in shapes.items() if len(squeezed(shape)) == 3]


def choose_array(path: Path, shapes: dict[str, tuple[int, ...]], wanted: str | None) -> str:
    volumes = volumes_among(shapes)
    if wanted and wanted.strip("/") in shapes:
        return wanted.strip("/")
    if not wanted and len(volumes) == 1:
        return volumes[0]
    if not volumes:
        largest = max(shapes, key=lambda name: math.prod(shapes[name]), default=None)
        found = f"; {largest} has the shape {shapes[largest]}" if largest else ""
        raise InputError(
            f"{path}: holds no 3D array{found}. Save the scan as one, with one channel, in the "
            "order (z, y, x)."
        )
    problem = f"has no {wanted}" if wanted else "holds several volumes"
    raise InputError(f"{path}: {problem}. Set scan.dataset to one of {', '.join(volumes[:10])}.")
