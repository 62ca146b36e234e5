"""The values that a header describes: in one file or many, plain, compressed or as text."""

import bz2
import gzip
import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

import numpy as np

from voidwave.errors import InputError
from voidwave.scan.volume import MOST_PER_AXIS, Reader, contiguous, damaged, loaded_once, parsing

Encoding = Literal["raw", "gzip", "bzip2", "zlib", "text"]


@dataclass(frozen=True)
class Storage:
    files: Sequence[Path]
    """Each holds the same number of planes."""
    encoding: Encoding = "raw"
    start: int = 0
    """Where the values begin in each file."""
    line_skip: int = 0
    byte_skip: int = 0
    """Counted after unpacking; -1 if the values are the file's last bytes."""

    @property
    def whole(self) -> bool:
        return self.encoding != "raw" and len(self.files) == 1

    def reader(self, header: Path, shape: tuple[int, ...], dtype: np.dtype) -> Reader:
        for file in self.files:
            require_beside(header, file)
        if not self.files or shape[0] % len(self.files):
            raise InputError(
                f"{header}: names {len(self.files)} data file(s) for {shape[0]} slices. Correct "
                "the header, or export the scan again."
            )
        each = (shape[0] // len(self.files), *shape[1:])
        return joined([(self._file_reader(file, each, dtype), each[0]) for file in self.files])

    def _file_reader(self, path: Path, shape: tuple[int, ...], dtype: np.dtype) -> Reader:
        size = math.prod(shape) * dtype.itemsize
        with path.open("rb") as file:
            file.seek(self.start)
            for _ in range(self.line_skip):
                if not file.readline():
                    break
            start = file.tell()
        if self.encoding == "raw":
            skip = self.byte_skip if self.byte_skip >= 0 else path.stat().st_size - start - size
            return contiguous(path, start + max(skip, 0), shape, dtype)

        def load() -> np.ndarray:
            with parsing(path), path.open("rb") as file:
                file.seek(start)
                values = self._decoded(file, size, dtype)
            if values.nbytes < size:
                raise damaged(path, f"it has {values.size} of {math.prod(shape)} values")
            return values.reshape(shape)

        return loaded_once(load) if self.whole else lambda start, stop: load()[start:stop]

    def _decoded(self, file: IO[bytes], size: int, dtype: np.dtype) -> np.ndarray:
        skip = max(self.byte_skip, 0)
        if self.encoding == "text":
            text = file.read()[skip:].replace(b",", b" ")
            return np.fromstring(text, dtype.newbyteorder("="), sep=" ")
        # The limit keeps a small file from unpacking into all the memory there is.
        limit = size + (skip + 1 if self.byte_skip >= 0 else 1 << 24)
        if self.encoding == "zlib":
            data = zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(file.read(), limit)
        else:
            with gzip.open(file) if self.encoding == "gzip" else bz2.open(file) as unpacked:
                data = unpacked.read(limit)
        if self.byte_skip < 0:
            skip = max(len(data) - size, 0)
        elif len(data) == limit:
            raise ValueError("it has more values than its header calls for")
        return np.frombuffer(data, dtype, (len(data) - skip) // dtype.itemsize, skip)


def joined(pieces: Sequence[tuple[Reader, int]]) -> Reader:
    """Return one reader for several, each with its number of planes."""

    def read(start: int, stop: int) -> np.ndarray:
        blocks, first = [], 0
        for reader, depth in pieces:
            if first < stop and start < first + depth:
                blocks.append(reader(max(start - first, 0), min(stop - first, depth)).ravel())
            first += depth
        return np.concatenate(blocks)

    return pieces[0][0] if len(pieces) == 1 else read


def unpacking(
    file: IO[bytes] | gzip.GzipFile, offset: int, plane_bytes: int
) -> Callable[[int, int], bytes]:
    """Return a reader of planes from a compressed stream, which can only rewind to its start.

    Smoothing reads blocks that overlap, so the last block is kept.
    """
    first, kept = 0, b""

    def read(start: int, stop: int) -> bytes:
        nonlocal first, kept
        size = (stop - start) * plane_bytes
        known = kept[(start - first) * plane_bytes :] if start >= first else b""
        if len(known) < size:
            file.seek(offset + start * plane_bytes + len(known))
            known += file.read(size - len(known))
        if len(known) < size:
            raise EOFError(f"it ends within slice {start + len(known) // plane_bytes + 1}")
        first, kept = start, known
        return known[:size]

    return read


def numbered_names(pattern: str, first: int, last: int, step: int) -> list[str]:
    """Return the names that a pattern such as ``slice%03d.raw`` stands for."""
    numbers = range(first, last + (1 if step > 0 else -1), step)
    return [pattern % number for number in numbers[: MOST_PER_AXIS + 1]]


def require_beside(header: Path, data: Path) -> None:
    if not data.is_file():
        raise InputError(
            f"{header}: its values are in {data.name}, which is missing. Copy it there too."
        )


def header_text(line: bytes) -> str:
    """Headers should be ASCII, but have µ and file names in UTF-8 or in a Windows code page."""
    try:
        return line.decode().strip()
    except UnicodeDecodeError:
        return line.decode("latin-1").strip()
