"""A folder with one image for each slice."""

import logging
import re
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from voidwave.errors import InputError
from voidwave.scan.readers.tiff import (
    check_orientation,
    from_resolution,
    in_plane_hint,
    is_white_at_zero,
    pixel_size,
    read_page,
)
from voidwave.scan.volume import Volume, grey, parsing

log = logging.getLogger(__name__)

_TIFF = (".tif", ".tiff")
_SUFFIXES = (*_TIFF, ".png", ".bmp")
_FEWEST_IN_A_SCAN = 8
_RECONSTRUCTION = re.compile(r"(?<![a-z])(rec|reco|recon[a-z]*|reko[a-z]*)(?![a-z])")
_SLICE = re.compile(r"slice|section|(?<![a-z])vol")
_PROJECTION = re.compile(r"proj|radio|sino")
_ACCESSORY = re.compile(r"preview|thumb|flat|dark")


def open_slices(folder: Path, pattern: str | None) -> Volume:
    paths = _series(folder, pattern)
    headers = [_header(path) for path in paths]
    (shape, kind), _ = Counter(header[:2] for header in headers).most_common(1)[0]
    for path, (own_shape, own_kind, _) in zip(paths, headers, strict=True):
        if (own_shape, own_kind) != (shape, kind):
            raise InputError(
                f"{path}: is {own_shape[1]} x {own_shape[0]} pixels of {own_kind}, and the other "
                f"slices are {shape[1]} x {shape[0]} of {kind}. Export it again, or move it away."
            )

    def read(start: int, stop: int) -> np.ndarray:
        return np.stack([_read(path) for path in paths[start:stop]])

    # Checks the claimed size before a slice is decoded to learn its type.
    Volume(folder, (len(paths), *shape), np.dtype(np.uint8), read)
    dtype = _read(paths[0]).dtype
    hint, white = in_plane_hint(headers[0][2]), _is_white_at_zero(paths[0])
    return Volume(folder, (len(paths), *shape), dtype, read, hint=hint, white_is_zero=white)


def may_be_a_slice(path: Path) -> bool:
    numbered = any(map(str.isdigit, path.stem))
    return numbered and path.suffix.lower() in _SUFFIXES and not path.name.startswith(".")


def series_in(folder: Path, pattern: str | None = None) -> list[list[Path]]:
    """Return the sets of images whose names differ only in their numbers, the largest first."""
    groups = defaultdict(list)
    for path in sorted(folder.iterdir()):
        if may_be_a_slice(path) and (not pattern or path.match(pattern)):
            groups[re.sub(r"\d+", "*", path.stem.lower()) + path.suffix.lower()[:4]].append(path)
    return sorted(groups.values(), key=len, reverse=True)


def _series(folder: Path, pattern: str | None) -> list[Path]:
    """Return the slices in natural order."""
    ranked = series_in(folder, pattern)
    if not ranked or len(ranked[0]) < 2:
        matching = f" that match {pattern}" if pattern else ""
        raise InputError(
            f"{folder}: holds no numbered TIFF, PNG, BMP or DICOM slices{matching}. Name the "
            "folder that does, or the file of a 3D stack."
        )
    chosen = _chosen(folder, ranked)
    paths = sorted(chosen, key=numbers_in)
    counters = [run for run in zip(*map(numbers_in, paths), strict=True) if len(set(run)) > 1]
    counter = max(counters, key=lambda run: len(set(run)), default=(0,) * len(paths))
    if len(set(counter)) < len(paths):
        twice = Counter(counter).most_common(1)[0][0]
        raise _several(folder, *[p for p, n in zip(paths, counter, strict=True) if n == twice][:2])
    refuse_gaps(paths, counter)
    if others := [group for group in ranked if group is not chosen]:
        log.warning(
            "%s: took the %d images like %s for the slices, and left out %d such as %s. "
            "scan.pattern chooses others.",
            *(folder, len(paths), paths[0].name, sum(map(len, others)), others[0][0].name),
        )
    return paths


def _chosen(folder: Path, ranked: list[list[Path]]) -> list[Path]:
    """A scanner's projections often lie beside the slices, and outnumber them."""

    def named(group: list[Path], words: re.Pattern[str]) -> bool:
        return bool(words.search(group[0].stem.lower()))

    largest = ranked[0]
    scans = [g for g in ranked if len(g) >= _FEWEST_IN_A_SCAN and not named(g, _ACCESSORY)]
    reconstructions = [g for g in scans if named(g, _RECONSTRUCTION) and not named(g, _PROJECTION)]
    if len(reconstructions) == 1:
        return reconstructions[0]
    if len(ranked) > 1 and len(ranked[1]) > max(2, len(largest) // 4):
        raise _several(folder, largest[0], ranked[1][0])
    for rival in (group for group in scans if group is not largest):
        better_named = named(rival, _SLICE) and not named(largest, _SLICE)
        if better_named or named(largest, _PROJECTION) or _is_shadow(largest[len(largest) // 2]):
            raise _several(folder, largest[0], rival[0])
    return largest


def _is_shadow(path: Path) -> bool:
    """In a projection, the air to the left and right is brighter than the part."""
    _header(path)
    columns = _read(path).mean(axis=0)
    return bool(min(columns[0], columns[-1]) > columns.mean())


def _several(folder: Path, one: Path, other: Path) -> InputError:
    return InputError(
        f"{folder}: holds more than one series of slices, such as {one.name} and {other.name}. "
        "Choose one with scan.pattern, in which * stands for any text."
    )


def numbers_in(path: Path) -> list[int]:
    return [int(run) for run in re.findall(r"\d+", path.stem)]


def refuse_gaps(paths: list[Path], counter: tuple[int, ...]) -> None:
    steps = [after - before for before, after in pairwise(counter)]
    step = min(steps, key=abs)
    for index, own in enumerate(steps):
        if own != step:
            raise InputError(
                f"{paths[index].parent}: slice {counter[index] + step} is missing, between "
                f"{paths[index].name} and {paths[index + 1].name}. Restore it, or choose an "
                "unbroken run with scan.pattern."
            )


def _header(path: Path) -> tuple[tuple[int, int], str, float | None]:
    with parsing(path):
        if path.suffix.lower() in _TIFF:
            with tifffile.TiffFile(path) as file:
                page = file.pages.first
                if len(file.pages) > 1 and not file.pages[1].aspage().is_reduced:
                    raise InputError(f"{path}: is a stack, not a slice. Name one file as the scan.")
                turn = int(page.tags.valueof(274, 1))
                kind = str(page.dtype) + f" with Orientation {turn}" * (turn > 1)
                return (page.imagelength, page.imagewidth), kind, pixel_size(page)[1]
        with Image.open(path) as image:
            # Optimisers give each PNG the smallest mode that holds it, so only depth is compared.
            kind = "16 bits" if image.mode.startswith("I") else "8 bits"
            size = from_resolution(image.info.get("dpi", [0])[0], 0.0254)
            return (image.height, image.width), kind, size


def _is_white_at_zero(path: Path) -> bool:
    if path.suffix.lower() not in _TIFF:
        return False
    with tifffile.TiffFile(path) as file:
        check_orientation(path, file.pages.first)
        return is_white_at_zero(file.pages.first)


def _read(path: Path) -> np.ndarray:
    with parsing(path):
        if path.suffix.lower() in _TIFF:
            with tifffile.TiffFile(path) as file:
                return read_page(path, file.pages.first)
        with Image.open(path) as image:
            mode = {"P": "RGBA", "PA": "RGBA", "1": "L"}.get(image.mode)
            values = np.asarray(image.convert(mode) if mode else image)
    return grey(path, values) if values.ndim == 3 else values
