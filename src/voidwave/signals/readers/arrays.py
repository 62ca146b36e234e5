"""The named arrays of an HDF5, NumPy or MATLAB file, each with its axes as its maker saw them."""

import logging
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from voidwave.errors import InputError
from voidwave.scan.readers.arrays import matlab_variables, npz_headers
from voidwave.scan.readers.hdf5_files import broken_link, readable
from voidwave.scan.volume import MOST_UNPACKED_BYTES, parsing
from voidwave.store.hdf5 import check_version

log = logging.getLogger(__name__)

_MAKERS = {
    "Evident (Olympus)": ".opd .oud .odat .fpd .rdt",
    "Zetec": ".uvdata",
    "Eddyfi (M2M)": ".m2k .capture_acq",
    "Sonatest": ".utdata",
}
CLOSED = {suffix: maker for maker, suffixes in _MAKERS.items() for suffix in suffixes.split()}


@dataclass(frozen=True)
class Arrays:
    path: Path
    kind: str
    """`npz`, `hdf5`, `matlab` or `matlab 7.3`."""
    shapes: dict[str, tuple[int, ...]]
    stored: Any

    def __contains__(self, name: str) -> bool:
        return name in self.shapes

    def read(self, name: str) -> np.ndarray:
        check_size(self.path, name, self.shapes[name])
        values = np.asarray(readable(self.path, self.stored[name]))
        if values.dtype == object:
            raise InputError(
                f"{self.path}: {name} holds cells or objects. Save it as one plain array, in "
                "MATLAB with cell2mat."
            )
        return real(values.T if self.kind == "matlab 7.3" else values, self.path, name)

    def rows(self, name: str) -> Iterator[np.ndarray]:
        """Yield along the first axis, reading a row at a time where the format allows."""
        if self.kind == "hdf5":
            return (real(row, self.path, name) for row in readable(self.path, self.stored[name]))
        return iter(self.read(name))


def check_size(
    path: Path, name: str, shape: tuple[int, ...], read: tuple[int, ...] | None = None
) -> None:
    """Refuse an array too large to hold. `read` is the shape of the part wanted, if not all."""
    if math.prod(read or shape) * 8 > MOST_UNPACKED_BYTES:
        raise InputError(f"{path}: {name} claims the shape {shape}, past the limit.")


def real(values: np.ndarray, path: Path, name: str) -> np.ndarray:
    if values.dtype.kind == "c" or values.dtype.names:
        if values.dtype.kind != "c" or values.imag.any():
            raise InputError(
                f"{path}: {name} holds complex values, like baseband (IQ) or analytic signals. "
                "Save the radio-frequency signal: the real part, after mixing baseband back up."
            )
        values = values.real
    if values.dtype.kind not in "biuf":
        raise InputError(f"{path}: {name} holds no numbers. Save it as a plain array.")
    return values


class _Matlab(Mapping[str, Any]):
    """Loads a variable only when it is asked for."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @cached_property
    def _listed(self) -> list[tuple[str, tuple[int, ...], str]]:
        return matlab_variables(self._path)

    @cached_property
    def _within(self) -> dict[str, np.ndarray]:
        """The fields of structs, as `name.field`, and cell arrays of like traces as one array."""
        found: dict[str, np.ndarray] = {}

        def add(name: str, value: np.ndarray) -> None:
            if value.dtype.names and value.size == 1:
                for field in value.dtype.names:
                    add(f"{name}.{field}", np.asarray(value.flat[0][field]))
            elif value.dtype == object and len({np.shape(cell) for cell in value.flat}) == 1:
                found[name] = np.squeeze(np.array(value.tolist()))
            elif not value.dtype.names:
                found[name] = value

        for name, _, kind in self._listed:
            if kind in ("struct", "cell") and name != "exp_data":
                add(name, self._loaded(name))
        return found

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        plain = {name: shape for name, shape, _ in self._listed}
        return plain | {name: each.shape for name, each in self._within.items()}

    def _loaded(self, name: str) -> Any:
        from scipy.io import loadmat

        return loadmat(self._path, variable_names=[name])[name]

    def __getitem__(self, name: str) -> Any:
        return self._within[name] if name in self._within else self._loaded(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.shapes)

    def __len__(self) -> int:
        return len(self.shapes)


def _in_groups(group: h5py.Group, prefix: str = "") -> dict[str, Any]:
    """Return the datasets of two axes or more, by their paths. MATLAB keeps its own under #."""
    found: dict[str, Any] = {}
    for name, each in group.items():
        if each is None or (isinstance(each, h5py.Dataset) and each.ndim > 1):
            found[prefix + name] = each
        elif isinstance(each, h5py.Group) and prefix.count("/") < 3:
            found |= {} if name.startswith(("#", "LAW")) else _in_groups(each, f"{prefix}{name}/")
    return found


def _of_octave(group: h5py.Group) -> Iterator[tuple[str, h5py.Dataset]]:
    """Octave gives each variable a group, and its value has its axes reversed as MATLAB's has."""
    for name, each in group.items():
        if isinstance(each, h5py.Group) and "OCTAVE_NEW_FORMAT" in each.attrs:
            if isinstance(value := each["value"], h5py.Dataset):
                yield name, value
            else:
                yield from ((f"{name}.{field}", own) for field, own in _of_octave(value))


def _refuse_closed(path: Path) -> None:
    if maker := CLOSED.get(path.suffix.lower()):
        raise InputError(
            f"{path}: is by its name in a closed format of {maker}, which only the maker's "
            "software reads. Export from there the elementary A-scans, not rectified: as .nde of "
            "version 4, as MFMC, or as a MATLAB or HDF5 array."
        )


@contextmanager
def open_arrays(path: Path) -> Iterator[Arrays]:
    if path.is_dir():
        _refuse_closed(path)
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check measurements.path.")
    with parsing(path):
        with path.open("rb") as file:
            head = file.read(10)
        if head == b"MATLAB 5.0":
            variables = _Matlab(path)
            yield Arrays(path, "matlab", variables.shapes, variables)
        elif h5py.is_hdf5(path):
            with h5py.File(path, "r", locking=False) as file:
                check_version(path, file.attrs)
                octave = dict(_of_octave(file))
                matlab = head == b"MATLAB 7.3" or bool(octave)
                entries = octave or dict(file.items()) | _in_groups(file)
                if broken := [name for name, each in entries.items() if each is None]:
                    log.warning("%s", broken_link(path, file, broken))
                entries = {name: each for name, each in entries.items() if name not in broken}
                shapes = {name: getattr(each, "shape", ()) or () for name, each in entries.items()}
                shapes = {name: shape[::-1] if matlab else shape for name, shape in shapes.items()}
                shapes |= {name: np.shape(v) for name, v in file.attrs.items() if name not in file}
                stored = {**file.attrs, **entries, "/": file}
                yield Arrays(path, "matlab 7.3" if matlab else "hdf5", shapes, stored)
        elif head.startswith(b"\x93NUMPY"):
            values = np.load(path, mmap_mode="r")
            yield Arrays(path, "npz", {"its array": values.shape}, {"its array": values})
        elif zipfile.is_zipfile(path) and path.suffix.lower() not in CLOSED:
            with np.load(path) as archive:
                yield Arrays(path, "npz", {n: h[0] for n, h in npz_headers(path).items()}, archive)
        else:
            _refuse_closed(path)
            if head.startswith((b"# Created ", b"Octave-1")):
                raise InputError(f"{path}: is in Octave's own format. Save it with `save -v7`.")
            raise InputError(
                f"{path}: is not HDF5, NPZ or MATLAB (version 5 or later), or is cut short. Copy "
                "it again, or save the signals in one of these."
            )
