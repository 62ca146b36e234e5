"""What all our HDF5 files have in common."""

import hashlib
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import DTypeLike

import voidwave
from voidwave.errors import InputError
from voidwave.findings import Findings
from voidwave.solver.arrays import slabs
from voidwave.store.atomic import replacing

FORMAT_VERSION = 1


class NewerFormatError(InputError):
    """The file is sound, but from a later release."""


class _Sink(io.FileIO):
    """A file that keeps its first write error for later.

    HDF5 cannot close a file after a failed write, and may then crash the process.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        done = 0
        try:
            while done < len(view) and not self.failure:
                done += super().write(view[done:])
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextmanager
def writing(path: Path, provenance: Mapping[str, Any]) -> Iterator[h5py.File]:
    """Create a file that names its format, its maker and its settings."""
    with replacing(path) as temporary, _Sink(temporary, "w+") as sink:
        try:
            with h5py.File(sink, "w") as file:
                file.attrs["format_version"] = FORMAT_VERSION
                file.attrs["voidwave_version"] = voidwave.__version__
                file.attrs["settings"] = json.dumps(provenance, sort_keys=True)
                yield file
        finally:
            if sink.failure:
                raise sink.failure


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open one of our files. Takes no lock: cluster file systems may have none."""
    if not path.exists():
        raise InputError(f"{path}: is missing. `voidwave run` makes it.")
    damaged = InputError(f"{path}: is damaged or not a voidwave file. Delete it and run again.")
    try:
        file = h5py.File(path, "r", locking=False)
    except OSError:
        raise damaged from None
    with file:
        if "format_version" not in file.attrs:
            raise damaged
        check_version(path, file.attrs)
        yield file


def check_version(path: Path, attributes: Mapping[str, Any]) -> None:
    version = attributes.get("format_version", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"{path}: has format_version {version}, and voidwave {voidwave.__version__} reads up "
            f"to {FORMAT_VERSION}. Upgrade voidwave."
        )


def keep_findings(file: h5py.File, findings: Findings) -> None:
    file.attrs["findings"] = json.dumps(asdict(findings))


def read_provenance(path: Path) -> dict[str, Any]:
    """Return the settings that a file was made with."""
    with reading(path) as file:
        return dict(json.loads(file.attrs["settings"]))


def read_findings(path: Path) -> Findings:
    with reading(path) as file:
        return Findings(**json.loads(file.attrs.get("findings", "{}")))


def create_volume(
    file: h5py.Group,
    name: str,
    shape: Sequence[int],
    dtype: DTypeLike,
    chunks: Sequence[int] | None = None,
) -> h5py.Dataset:
    """Create a compressed dataset, by default in chunks that suit work plane by plane."""
    if chunks is None:
        planes = next(slabs(shape, 1 << 18)).stop
        chunks = (planes, *(min(count, 1024) for count in shape[1:]))
    return file.create_dataset(
        name,
        shape=tuple(shape),
        dtype=dtype,
        chunks=tuple(min(chunk, count) for chunk, count in zip(chunks, shape, strict=True)),
        compression="gzip",
        compression_opts=1,
        shuffle=np.dtype(dtype).itemsize > 1,
    )


def digest(paths: Sequence[Path], settings: Mapping[str, Any]) -> str:
    """Return a key for the files' contents and the settings, whenever they were made."""
    hashed = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
    for path in paths:
        with reading(path) as file:
            for name in sorted(
                set(file.attrs) - {"settings", "voidwave_version", "seconds", "findings"}
            ):
                hashed.update(f"{name}={np.asarray(file.attrs[name]).tolist()}".encode())
            for name, dataset in sorted(file.items()):
                hashed.update(f"{name}{dataset.shape}".encode())
                for slab in slabs(dataset.shape):
                    hashed.update(dataset[slab].tobytes())
    return hashed.hexdigest()
