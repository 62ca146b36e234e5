"""The ingest stage: smooth and threshold a scan, a few planes at a time."""

import hashlib
import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from voidwave.config.model import Scan
from voidwave.errors import InputError
from voidwave.scan.outline import block_mean, find_outline, reduction_for
from voidwave.scan.readers import open_scan, voxel_size_of
from voidwave.scan.threshold import find_threshold
from voidwave.scan.view import View
from voidwave.store.scan import PLANES, ScanFacts, write_scan

log = logging.getLogger(__name__)

SAMPLE_VOXELS = 6_000_000


@dataclass(frozen=True)
class Preview:
    """What the segmentation check shows, in the file's axis order."""

    sections: list[np.ndarray]
    """The smoothed central slice across z, y and x."""
    sample: np.ndarray
    outline: np.ndarray
    reduction: int
    voxel_size: np.ndarray
    origin: np.ndarray
    threshold: float
    dark_voids: bool


def ingest(scan: Scan, output: Path, record: dict[str, Any]) -> Preview:
    with open_scan(scan) as volume:
        voxel_size = np.array(voxel_size_of(volume, scan))
        view = View.of(volume, scan)
        raw, sample = _sample(view, scan)
        threshold = _threshold(raw, sample, scan, volume.path)
        origin = voxel_size * [span.start for span in view.box]
        order, reduction = view.order, reduction_for(view.shape)
        turned = tuple(view.shape[axis] for axis in order)
        with write_scan(output, record, turned, order.index(0)) as file:
            coarse, sections, checksum = _segment(view, scan, threshold, reduction, file.solid)
            if not coarse.any():
                raise InputError(
                    f"{volume.path}: scan.threshold {threshold:g} leaves no solid; the grey values "
                    f"run from {sample.min():g} to {sample.max():g} and "
                    f"the voids are {scan.voids}. "
                    "Choose a value between these, or `auto`."
                )
            outline = find_outline(coarse)
            facts = ScanFacts(
                voxel_size[order], origin[order], view.axes, threshold, checksum, reduction
            )
            file.finish(outline.transpose(order), facts)
    log.info("%d x %d x %d voxels (x, y, z), cut at grey value %.4g", *view.shape[::-1], threshold)
    return Preview(
        sections, sample, outline, reduction, voxel_size, origin, threshold, scan.voids == "dark"
    )


def _planes(view: View, scan: Scan, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Return planes as they are in the file, and smoothed as if the whole scan had been."""
    margin = int(4 * scan.smooth + 0.5)
    low, high = max(0, start - margin), min(view.shape[0], stop + margin)
    raw, kept = view.read(low, high), slice(start - low, stop - low)
    values = raw.view(np.uint8) if raw.dtype == bool else raw
    if raw.dtype.kind == "f" and not (finite := np.isfinite(raw)).all():
        extreme = np.min if scan.voids == "dark" else np.max
        values = np.where(finite, raw, extreme(raw[finite]) if finite.any() else 0)
    if not scan.smooth:
        return raw[kept], values[kept]
    exact = np.float64 if raw.dtype.itemsize > 2 and raw.dtype != np.float32 else np.float32
    values = values.astype(exact) if values.dtype == np.float16 else values
    smooth = ndimage.gaussian_filter1d(values, scan.smooth, axis=0, output=exact)[kept]
    return raw[kept], ndimage.gaussian_filter(smooth, scan.smooth, axes=(1, 2))


def _sample(view: View, scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spread slices, thinned out within the plane; unsmoothed and smoothed."""
    depth, area = view.shape[0], view.shape[1] * view.shape[2]
    count = min(depth, max(32, SAMPLE_VOXELS // area))
    step = math.ceil(math.sqrt(count * area / SAMPLE_VOXELS))
    if count == depth and step == 1:
        pairs = [_planes(view, scan, 0, depth)]
    else:
        chosen = ((np.arange(count) + 0.5) * depth / count).astype(int).tolist()
        pairs = [
            tuple(planes[:, ::step, ::step].copy() for planes in _planes(view, scan, z, z + 1))  # type: ignore[misc]
            for z in chosen
        ]
    raw, smooth = (np.concatenate(each).astype(np.float64) for each in zip(*pairs, strict=True))
    return raw, smooth


def _threshold(raw: np.ndarray, smooth: np.ndarray, scan: Scan, path: Path) -> float:
    finite = np.isfinite(raw)
    if not finite.all():
        log.warning("%s holds NaN or infinite voxels; they are taken as air.", path)
    if scan.threshold is not None:
        return scan.threshold
    sign = 1 if scan.voids == "dark" else -1
    if not finite.any() or not (raw[finite].any() or sign < 0):
        raise InputError(f"{path}: is blank. Check the export, and scan.crop.")
    raw = np.where(finite, sign * raw, np.min(sign * raw[finite]))
    return sign * find_threshold(raw, sign * smooth)


def _segment(
    view: View, scan: Scan, threshold: float, reduction: int, dataset: Any
) -> tuple[np.ndarray, list[np.ndarray], str]:
    """Write the solid voxels; return them in blocks, the central slices, and a checksum."""
    depth, middle = view.shape[0], [count // 2 for count in view.shape]
    blocks, across_y, across_x, checksum = [], [], [], hashlib.sha256()
    for start in range(0, depth, PLANES):
        stop = min(start + PLANES, depth)
        raw, values = _planes(view, scan, start, stop)
        checksum.update(np.ascontiguousarray(raw).data)
        cut = np.float64(threshold)
        solid = values >= cut if scan.voids == "dark" else values <= cut
        if raw.dtype.kind == "f":
            solid &= np.isfinite(raw)
        where = tuple(slice(start, stop) if axis == 0 else slice(None) for axis in view.order)
        dataset[where] = solid.transpose(view.order)
        blocks.append(block_mean(solid, reduction) >= 0.5)
        across_y.append(values[:, middle[1]].copy())
        across_x.append(values[:, :, middle[2]].copy())
        if start <= middle[0] < stop:
            across_z = values[middle[0] - start].copy()
    sections = [across_z, np.concatenate(across_y), np.concatenate(across_x)]
    return np.concatenate(blocks), sections, checksum.hexdigest()
