"""One DICOM file: whether it is one, what its header says, and its values."""

import mmap
import os
import re
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.scan.volume import damaged, grey

_ENDINGS = (".dcm", ".dicom", ".dic", ".ima")
_ROWS = re.compile(rb"\x28\0\x10\0(US\x02\0|\x02\0\0\0)")
_PIXELS = re.compile(rb"\xe0\x7f\x10\0(?:(?:O[BW]|UN)\0\0)?(....)", re.S)
_COMPRESSED = 0xFFFFFFFF
"""Stands in place of the pixels' length."""
_POSITION = re.compile(rb"\x20\0\x32\0(?:DS(.\0)|(.\0)\0\0)", re.S)
_END_OF_FRAGMENTS = b"\xfe\xff\xdd\xe0\0\0\0\0"


@dataclass(frozen=True)
class Header:
    path: Path
    shape: tuple[int, ...]
    """(frames, y, x)"""
    dtype: np.dtype
    """After rescaling."""
    spacing: tuple[float, ...]
    """(z, y, x) in mm as ITK finds it, which is 1 where the file gives none."""
    axes: np.ndarray
    """The directions of x, y and their normal, as rows."""
    positions: list[list[float]]
    """Of each frame in mm; empty if the file does not give them."""
    tags: dict[str, str]


def is_dicom(path: Path, head: bytes) -> bool:
    # Files from before the standard's preamble begin with the first tags of group 8.
    bare = re.match(rb"\x08\0[\0\1\5\x08]\0(UL|CS|[\0-\x40]\0\0\0)", head)
    return head[128:132] == b"DICM" or path.suffix.lower() in _ENDINGS or bool(bare)


def dicom_files_in(folder: Path, most: int | None = None) -> list[Path]:
    return list(islice(filter(_is_image_file, sorted(folder.iterdir())), most))


def _is_image_file(path: Path) -> bool:
    if path.name.startswith(".") or path.stem.upper() == "DICOMDIR" or not path.is_file():
        return False
    if path.suffix.lower() in (".tif", ".tiff", ".png", ".bmp"):
        return False
    try:
        with path.open("rb") as file:
            return is_dicom(path, file.read(132))
    except OSError:
        return path.suffix.lower() in _ENDINGS


def read_header(path: Path) -> Header | None:
    """Return None for a file without an image, such as a report."""
    import SimpleITK as sitk

    if not path.stat().st_size:
        raise damaged(path, "it is empty")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        pixels = _refuse_short_pixels(path, data)
        reader = _reader(path)
        try:
            with _quiet():
                reader.ReadImageInformation()
        except RuntimeError:
            if _ROWS.search(data):
                raise damaged(path, "its DICOM image cannot be decoded") from None
            return None
        tags = {key: _printable(reader.GetMetaData(key)) for key in reader.GetMetaDataKeys()}
        shape = reader.GetSize()[::-1]
        positions = [numbers(tags.get("0020|0032", ""))]
        if shape[0] > 1:
            positions = _frame_positions(data[:pixels])
    known = len(positions) == shape[0] and all(len(each) == 3 for each in positions)
    dtype = sitk.GetArrayFromImage(sitk.Image([1, 1], reader.GetPixelID())).dtype
    axes = np.reshape(reader.GetDirection(), (3, 3)).T
    spacing = reader.GetSpacing()[::-1]
    return Header(path, shape, dtype, spacing, axes, positions if known else [], tags)


def read_frames(path: Path) -> np.ndarray:
    """Return (frames, y, x) values, with the rescale slope and intercept applied."""
    import SimpleITK as sitk

    try:
        with _quiet():
            values = sitk.GetArrayFromImage(_reader(path).Execute())
    except RuntimeError:
        raise damaged(path, "its DICOM image cannot be decoded") from None
    return grey(path, values) if values.ndim == 4 else values


def numbers(text: str) -> list[float]:
    """Return the values of a tag, or none if any is not a number."""
    try:
        values = [float(word.replace(",", ".")) for word in text.strip("\0 ").split("\\")]
    except ValueError:
        return []
    return values if np.isfinite(values).all() else []


def _reader(path: Path) -> Any:
    import SimpleITK as sitk

    reader = sitk.ImageFileReader()
    reader.SetImageIO("GDCMImageIO")
    reader.SetFileName(str(path))
    return reader


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode().strip("\0 ")


def _refuse_short_pixels(path: Path, data: mmap.mmap) -> int:
    """Return where the pixels begin. ITK would fill those that are missing with zeros."""
    start, end = len(data), 0
    # An icon's pixels may come before the image's.
    while found := _PIXELS.search(data, end):
        (length,) = struct.unpack("<I", found[1])
        start, end = found.start(), found.end() + length
        if length == _COMPRESSED and (last := data.find(_END_OF_FRAGMENTS, found.end())) > 0:
            end = last
        if end > len(data):
            raise damaged(path, "it ends within its pixels")
    if not end and _ROWS.search(data):
        raise damaged(path, "it ends before its pixels")
    return start


def _frame_positions(header: bytes) -> list[list[float]]:
    """ITK does not show tags within sequences, and takes the frames as they are stored."""
    positions = []
    for found in _POSITION.finditer(header):
        length = (found[1] or found[2])[0]
        positions.append(numbers(header[found.end() : found.end() + length].decode("latin-1")))
    return positions


@contextmanager
def _quiet() -> Iterator[None]:
    """ITK prints its complaints as well as raising them."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as sink:
            os.dup2(sink.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
