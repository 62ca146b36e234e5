"""One DICOM file: whether it is one, what its header says, and its values."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.scan.volume import damaged, grey

_ENDINGS = (".dcm", ".dicom", ".dic", ".ima")
_PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_TEXTS = ("SeriesInstanceUID", "SeriesNumber", "SeriesDescription", "InstanceNumber")
_COMPRESSED = 0xFFFFFFFF
"""Stands in place of the pixels' length."""


@dataclass(frozen=True)
class Header:
    """Lengths are in mm. What a file does not give is empty, or 0."""

    path: Path
    shape: tuple[int, ...]
    """(frames, y, x)"""
    dtype: np.dtype
    """After rescaling."""
    distance: float
    """Between slices, as stated."""
    pixels: list[tuple[float, ...]]
    """The spacing of each frame's rows and columns."""
    axes: np.ndarray
    """The directions of x, y and their normal, as rows."""
    positions: list[list[float]]
    scales: list[tuple[float, float]]
    """Each frame's slope and intercept."""
    inverted: bool
    """Whether low values are white."""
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
    if not path.stat().st_size:
        raise damaged(path, "it is empty")
    with _opened(path) as data:
        if "Rows" not in data:
            return None
        _refuse_short_pixels(path, data)
        frames = range(int((_numbers(data.get("NumberOfFrames")) or [1])[0]) or 1)

        def each(group: str, name: str) -> list[list[float]]:
            return [_numbers(_of_frame(data, frame, group, name)) for frame in frames]

        positions = each("PlanePositionSequence", "ImagePositionPatient")
        directions = each("PlaneOrientationSequence", "ImageOrientationPatient")[0]
        rows = np.reshape(directions, (2, 3)) if len(directions) == 6 else np.eye(3)[:2]
        slopes, intercepts = (
            each("PixelValueTransformationSequence", f"Rescale{name}")
            for name in ("Slope", "Intercept")
        )
        scales = [
            ((a or [1])[0] or 1, (b or [0])[0]) for a, b in zip(slopes, intercepts, strict=True)
        ]
        names = ("SpacingBetweenSlices", "SliceThickness")
        stated = [abs(n) for name in names for n in each("PixelMeasuresSequence", name)[0][:1]]
        other = _numbers(data.get("ImagerPixelSpacing") or data.get("NominalScannedPixelSpacing"))
        return Header(
            path,
            (len(frames), int(data.Rows), int(data.Columns)),
            _rescaled_type(data, scales),
            next((length for length in stated if length not in (0, 1)), 0.0),  # 1 is for none
            [
                tuple(((own or other or [0.0]) * 2)[:2])
                for own in each("PixelMeasuresSequence", "PixelSpacing")
            ],
            np.vstack([rows, np.cross(*rows)]),
            positions if all(len(own) == 3 for own in positions) else [],
            scales,
            data.get("PhotometricInterpretation") == "MONOCHROME1",
            {name: str(data.get(name) or "").strip("\0 ") for name in _TEXTS},
        )


def read_frames(header: Header) -> np.ndarray:
    """Return (frames, y, x) values as a viewer shows them: through their table, or rescaled."""
    from pydicom.pixels import apply_modality_lut

    with _opened(header.path) as data:
        try:
            values = _unpacked(data)
        except (RuntimeError, ValueError):
            raise damaged(header.path, "its DICOM image cannot be decoded") from None
        values = grey(header.path, values.reshape(*header.shape, -1))
        if header.inverted:
            values = ~values if values.dtype.kind == "i" else 2**data.BitsStored - 1 - values
        if data.get("ModalityLUTSequence"):
            return np.asarray(apply_modality_lut(values.astype(np.int64), data), header.dtype)
    frames = zip(values, header.scales, strict=True)
    return np.array([own * np.float64(a) + b for own, (a, b) in frames], header.dtype)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import pydicom

    with warnings.catch_warnings(action="ignore"):  # of tags that we do not need
        data = pydicom.dcmread(path, defer_size=4096, force=True)
        if not data:  # all is dropped if compressed pixels have no end
            data = pydicom.dcmread(path, stop_before_pixels=True, force=True)
        if "TransferSyntaxUID" not in data.file_meta:  # from before the standard's preamble
            kinds = pydicom.uid.ExplicitVRLittleEndian, pydicom.uid.ImplicitVRLittleEndian
            data.file_meta.TransferSyntaxUID = kinds[bool(data.original_encoding[0])]
        yield data


def _of_frame(data: Any, frame: int, group: str, name: str) -> Any:
    """A value is a frame's own, or shared by all frames, or stands by itself."""
    own = (data.get("PerFrameFunctionalGroupsSequence") or [])[frame : frame + 1]
    for groups in (*own, *(data.get("SharedFunctionalGroupsSequence") or [])):
        if groups.get(group) and name in groups.get(group)[0]:
            return groups.get(group)[0].get_item(name).value
    return data.get_item(name).value if name in data else None


def _numbers(value: Any) -> list[float]:
    """Return a tag's values, or none if any is not a number. Some writers use decimal commas."""
    text = (
        value.decode("latin-1")
        if isinstance(value, bytes)
        else str(value).strip("[]").replace(", ", "\\")
    )
    try:
        values = [float(word.replace(",", ".")) for word in text.strip("\0 ").split("\\")]
    except ValueError:
        return []
    return values if np.isfinite(values).all() else []


def _rescaled_type(data: Any, scales: list[tuple[float, float]]) -> np.dtype:
    whole = "PixelData" in data and all(a % 1 == b % 1 == 0 for a, b in scales)
    if not whole:
        return np.dtype(np.float32 if "FloatPixelData" in data else np.float64)
    if data.get("ModalityLUTSequence"):
        return np.dtype(np.uint16)
    count = 2 ** int(data.get("BitsStored") or data.BitsAllocated)
    lowest = -count // 2 * bool(data.get("PixelRepresentation"))
    ends = [int(a * end + b) for a, b in scales for end in (lowest, lowest + count - 1)]
    return np.min_scalar_type(max(ends) if min(ends) >= 0 else min(*ends, -max(ends) - 1))


def _refuse_short_pixels(path: Path, data: Any) -> None:
    found = [data.get_item(name, keep_deferred=True) for name in _PIXELS if name in data]
    if not found:
        raise damaged(path, "it ends within its pixels, or before its pixels begin")
    pixels, deflated = found[0], data.file_meta.TransferSyntaxUID.is_deflated
    if (
        pixels.length != _COMPRESSED
        and not deflated
        and pixels.value_tell + pixels.length > path.stat().st_size
    ):
        raise damaged(path, "it ends within its pixels")


def _unpacked(data: Any) -> np.ndarray:
    """pydicom's own plugins for the kinds of JPEG would be several packages more."""
    import imagecodecs
    from pydicom import encaps, uid

    syntax, frames = data.file_meta.TransferSyntaxUID, int(data.get("NumberOfFrames") or 1)
    if syntax in uid.JPEG2000TransferSyntaxes:
        decode: Any = imagecodecs.jpeg2k_decode
    elif syntax in uid.JPEGLSTransferSyntaxes:
        decode = imagecodecs.jpegls_decode
    elif syntax in uid.JPEGTransferSyntaxes:
        decode = imagecodecs.jpeg_decode
    else:
        return np.asarray(data.pixel_array)
    packed = encaps.generate_frames(data.PixelData, number_of_frames=frames)
    values = np.stack([decode(frame) for frame in packed])
    # JPEG knows no sign, and a JPEG 2000 stream may disagree with the header on it.
    values = values.astype(f"{'i' if data.PixelRepresentation else 'u'}{data.BitsAllocated // 8}")
    spare = int(data.BitsAllocated - data.BitsStored)
    return np.asarray(values << spare >> spare)
