"""Bare arrays in the order (z, y, x): HDF5, NumPy and raw."""

import math
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import h5py
import numpy as np

from voidwave.config.model import Raw
from voidwave.errors import InputError
from voidwave.scan.volume import Volume, contiguous, loaded_once, plausible
from voidwave.store.hdf5 import check_version


def open_hdf5(path: Path, wanted: str | None, stack: ExitStack) -> Volume:
    file = stack.enter_context(h5py.File(path, "r", locking=False))
    names: list[str] = []
    file.visit(names.append)
    if "voidwave_version" in file.attrs:
        check_version(path, file.attrs)
        wanted = wanted or "solid"
    shapes = {
        name: file[name].shape or () for name in names if isinstance(file[name], h5py.Dataset)
    }
    dataset = file[_choose(path, shapes, wanted)]
    stated = {**file.attrs, **dataset.attrs}
    voxel_size, hint = None, ""
    if "element_size_um" in stated:  # the convention of Fiji and ilastik
        voxel_size = plausible(list(np.broadcast_to(stated["element_size_um"], 3) * 1e-6))
    elif "voxel_size" in stated and "voidwave_version" in stated:
        voxel_size = plausible(list(stated["voxel_size"]))
    elif "voxel_size" in stated:
        hint = f"It gives a voxel_size of {stated['voxel_size']}, but no unit."
    shape = _squeezed(dataset.shape)
    before = (0,) * dataset.shape.index(shape[0]) if shape else ()
    return Volume(
        path, shape, dataset.dtype, lambda a, b: dataset[(*before, slice(a, b))], voxel_size, hint
    )


def open_npy(path: Path) -> Volume:
    with path.open("rb") as file:
        shape, fortran, dtype = npy_header(file)
        shape, offset = _squeezed(shape), file.tell()
    reader = contiguous(path, offset, shape or (1,), dtype)
    if fortran:
        reader = loaded_once(lambda: np.load(path).reshape(shape))
    return Volume(path, shape, dtype, reader, whole=fortran)


def open_npz(path: Path, wanted: str | None) -> Volume:
    headers = npz_headers(path)
    name = _choose(path, {name: header[0] for name, header in headers.items()}, wanted)

    shape = _squeezed(headers[name][0])

    def load() -> np.ndarray:
        with np.load(path) as archive:
            return np.asarray(archive[name]).reshape(shape)

    return Volume(path, shape, headers[name][2], loaded_once(load), whole=True)


def open_raw(path: Path, raw: Raw) -> Volume:
    shape = (raw.shape.z, raw.shape.y, raw.shape.x)
    dtype = np.dtype(raw.dtype).newbyteorder(">" if raw.byte_order == "big" else "<")
    needed, size = raw.offset + math.prod(shape) * dtype.itemsize, path.stat().st_size
    if size != needed:
        raise InputError(
            f"{path}: has {size} bytes, and scan.raw describes {needed}. Check its shape, dtype "
            "and offset."
        )
    return Volume(path, shape, dtype, contiguous(path, raw.offset, shape, dtype))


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


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Drop the axes for one channel or one time that some programs add."""
    return shape if len(shape) <= 3 else tuple(count for count in shape if count != 1)


def _choose(path: Path, shapes: dict[str, tuple[int, ...]], wanted: str | None) -> str:
    volumes = [name for name, shape in shapes.items() if len(_squeezed(shape)) == 3]
    if wanted and wanted.strip("/") in shapes:
        return wanted.strip("/")
    if not wanted and len(volumes) == 1:
        return volumes[0]
    if not volumes:
        raise InputError(
            f"{path}: holds no 3D array. Save the scan as one, in the order (z, y, x)."
        )
    problem = f"has no {wanted}" if wanted else "holds several volumes"
    raise InputError(f"{path}: {problem}. Set scan.dataset to one of {', '.join(volumes[:10])}.")
