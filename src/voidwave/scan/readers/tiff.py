"""TIFF stacks: ImageJ, OME, BigTIFF, tiled, compressed, or written page by page."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from voidwave.config.units import show, unit_factor
from voidwave.errors import InputError
from voidwave.scan.volume import (
    Reader,
    Triple,
    Volume,
    contiguous,
    damaged,
    grey,
    loaded_once,
    plausible,
)

log = logging.getLogger(__name__)

_NOT_DEPTH = {"T": "time", "C": "channel"}


def open_tiff(path: Path, stack: ExitStack) -> Volume:
    with _damage_reported(path):
        file = stack.enter_context(tifffile.TiffFile(path))
        series = [s for s in file.series if not s.keyframe.is_reduced] or file.series
        first = series[0]
        plane = (first.keyframe.imagelength, first.keyframe.imagewidth)
        if len(series) > 1 and file.is_ome and "Z" in first.axes:
            raise InputError(f"{path}: holds {len(series)} volumes. Export the one to use.")
        depth = sum(_depth(path, each, plane) for each in series)
        whole = first.keyframe.imagedepth > 1 or _stacked_as_samples(first)
        reader = _reader(path, series, depth, whole)
    stated = (file.imagej_metadata or {}).get("images", depth)
    if stated > depth:
        raise damaged(path, f"it should hold {stated} slices, and {depth} are there")
    check_orientation(path, first.keyframe)
    voxel_size, hint = _voxel_size(file)
    shape, dtype, white = (depth, *plane), np.dtype(first.dtype), is_white_at_zero(first.keyframe)
    return Volume(path, shape, dtype, reader, voxel_size, hint, whole, white_is_zero=white)


def is_white_at_zero(page: Any) -> bool:
    return bool(page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and 262 in page.tags)


def check_orientation(path: Path, page: Any) -> None:
    """Results keep a file's stored order, as they do with every other format."""
    if (stated := int(page.tags.valueof(274, 1))) in range(2, 9):
        log.warning(
            "%s: its Orientation tag is %d. The voxels are taken in their stored order, so results "
            "and positions are %s compared with a viewer that heeds the tag.",
            *(path, stated, "turned" if stated in (3, 6, 8) else "mirrored"),
        )


def is_stack(path: Path) -> bool:
    """Return whether a TIFF holds more than one slice; one that is damaged may."""
    try:
        with _damage_reported(path), tifffile.TiffFile(path) as file:
            return len(file.pages) > 1 or file.series[0].axes not in ("YX", "YXS")
    except Exception:
        return True


def read_page(path: Path, page: Any) -> np.ndarray:
    """Return one page as grey values."""
    values, key = page.asarray(), page.keyframe
    if "S" in key.axes:
        return grey(path, np.moveaxis(values, key.axes.index("S"), -1))
    # ImageJ's palette is only a way of showing the values.
    if key.photometric == tifffile.PHOTOMETRIC.PALETTE and not page.parent.is_imagej:
        colours = key.colormap.T
        if (colours == colours[:, :1]).all():
            return (colours[:, 0] >> (8 if colours.max() > 255 else 0))[values]
    return np.asarray(values)


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    """tifffile logs a broken chain of pages, and carries on with those before the break."""
    complaints: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        complaints.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
        for text in complaints:
            if re.search(r"page offset|first page|corrupt|missing|invalid (value )?offset", text):
                raise damaged(path, "some of its pages are missing")


def _stacked_as_samples(series: Any) -> bool:
    return bool(series.axes == "SYX" and series.keyframe.photometric < tifffile.PHOTOMETRIC.RGB)


def _depth(path: Path, series: Any, plane: tuple[int, int]) -> int:
    size = (series.keyframe.imagelength, series.keyframe.imagewidth)
    if size != plane:
        raise InputError(
            f"{path}: page {series.keyframe.index + 1} is {size[1]} x {size[0]} pixels, and the "
            f"first is {plane[1]} x {plane[0]}. Export the slices at one size."
        )
    if _stacked_as_samples(series):
        return int(series.shape[0])
    sizes = zip(series.axes, series.shape, strict=True)
    stacked = [(axis, count) for axis, count in sizes if axis not in "YXS" and count > 1]
    if len(stacked) > 1:
        listing = ", ".join(f"{count} along {_NOT_DEPTH.get(a, a)}" for a, count in stacked)
        raise InputError(f"{path}: has several stack axes ({listing}). Export one 3D volume.")
    if stacked and stacked[0][0] in _NOT_DEPTH:
        log.warning(
            "%s labels its slices as %s; they are taken as z.", path, _NOT_DEPTH[stacked[0][0]]
        )
    return math.prod(count for _, count in stacked)


def _reader(path: Path, series: list[Any], depth: int, whole: bool) -> Reader:
    first = series[0]
    if whole:
        return loaded_once(first.asarray)
    plain = "S" not in first.axes and (first.keyframe.colormap is None or first.parent.is_imagej)
    if len(series) == 1 and plain and first.dataoffset is not None:
        # Also the only way into an ImageJ stack over 4 GB, which lists one page.
        dtype = np.dtype(first.dtype).newbyteorder(first.parent.byteorder)
        shape = (depth, first.keyframe.imagelength, first.keyframe.imagewidth)
        return contiguous(path, first.dataoffset, shape, dtype)
    pages = [page for each in series for page in each]
    if len(pages) != depth or None in pages:
        raise damaged(path, "some of its pages are missing")
    if len(series) > 1:
        pages.sort(key=lambda page: page.index)
    for page in pages:
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > page.parent.filehandle.size:
            raise damaged(path, f"it ends within page {page.index + 1}")
    return lambda start, stop: np.stack([read_page(path, page) for page in pages[start:stop]])


def _voxel_size(file: tifffile.TiffFile) -> tuple[Triple | None, str]:
    if file.is_ome:
        sizes = _ome_sizes(file.ome_metadata or "")
    elif file.is_imagej:
        sizes = _imagej_sizes(file)
    else:
        sizes = [None, *pixel_size(file.pages.first)]
    return plausible(sizes), in_plane_hint(sizes[2]) if not sizes[0] else ""


def in_plane_hint(size: float | None) -> str:
    if not size:
        return ""
    return f"It gives pixels of {show(size, 'm')}, but no distance between the slices."


def pixel_size(page: Any) -> list[float | None]:
    """Return the (y, x) size in metres that a plain TIFF's resolution tags state."""
    unit = {2: 0.0254, 3: 0.01, 4: 1e-3, 5: 1e-6}.get(int(page.resolutionunit))
    return [from_resolution(count, unit) for count in page.resolution[::-1]]


def from_resolution(count: float, unit: float | None) -> float | None:
    """Return a pixel's size, unless the resolution is one that programs write for want of any."""
    if not unit or count <= 1 or round(count / unit * 0.0254) in (72, 96, 150, 300):
        return None
    return unit / count


def _ome_sizes(xml: str) -> list[float | None]:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    stated = {} if pixels is None else pixels.attrib
    return [
        float(stated.get(f"PhysicalSize{axis}", 0))
        * (unit_factor(stated.get(f"PhysicalSize{axis}Unit", "um"), "m") or 0)
        for axis in "ZYX"
    ]


def _imagej_sizes(file: tifffile.TiffFile) -> list[float | None]:
    notes, page = file.imagej_metadata or {}, file.pages.first
    unit = str(notes.get("unit", ""))
    z, y, x = (unit_factor(str(notes.get(f"{axis}unit", unit)), "m") or 0 for axis in "zyx")
    per_x, per_y = page.resolution
    if not per_x or not per_y or (unit == "inch" and not from_resolution(per_x, 0.0254)):
        return [None] * 3
    # ImageJ leaves out a spacing of 1; other writers leave out one that they do not know.
    spacing = abs(float(notes.get("spacing", per_x == per_y == 1)))
    return [spacing * z, y / per_y, x / per_x]
