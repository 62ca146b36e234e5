"""Smoothing and thresholding a scan a few planes at a time, and finding the part in it."""

import hashlib
import logging
import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from voidwave.config.specimen import Scan
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.findings import noting
from voidwave.scan.census import Census
from voidwave.scan.masks import block_mean, extent
from voidwave.scan.outline import Part, find_part, reduction_for
from voidwave.scan.readers import open_scan, voxel_size_of, voxel_size_source
from voidwave.scan.sample import Segmenter, choose_segmenter
from voidwave.scan.view import View
from voidwave.store.scan import PLANES, Greys, ScanFacts, write_scan

log = logging.getLogger(__name__)

ENOUGH_KEPT = 0.97
SHARES = 255
"""The solid's share of a block of voxels is kept in a byte."""


def ingest(scan: Scan, output: Path, provenance: dict[str, Any]) -> None:
    with noting() as findings, open_scan(scan) as volume:
        voxel_size = np.array(voxel_size_of(volume, scan))
        view = View.of(volume, scan)
        if volume.meshed:
            segmenter, sample = Segmenter(view, True, 0, 0.5), np.zeros(1)
        else:
            segmenter, sample = choose_segmenter(view, scan)
        origin = volume.origin + voxel_size * [span.start for span in view.box]
        order, reduction = view.order, reduction_for(view.shape)
        turned = tuple(view.shape[axis] for axis in order)
        with write_scan(output, provenance, turned, order.index(0)) as file:
            census = Census(view.box[0].start)
            shares, sections, checksum = _segment(segmenter, reduction, file.solid, census)
            for doubt in () if volume.meshed else census.doubts():
                log.warning("%s %s", volume.path, doubt)
            solid = shares > SHARES // 2
            if not solid.any() and volume.meshed:
                raise InputError(
                    f"{volume.path}: is thinner all over than a voxel of "
                    f"{_lengths(voxel_size, once=True)}. Check scan.unit and acquisition.frequency."
                )
            if not solid.any():
                raise InputError(
                    f"{volume.path}: scan.threshold {segmenter.threshold:g} leaves no solid; the "
                    f"grey values run from {sample.min():g} to {sample.max():g} and the voids are "
                    f"{scan.voids}. Choose a value between these, or `auto`."
                )
            part = find_part(
                solid,
                largest_only=scan.pieces == "largest",
                every_opening=scan.openings == "outside" or volume.meshed,
                padded=not volume.meshed,
            )
            kept, porosity = _kept(shares, part, reduction), _porosity(shares, part, reduction)
            spans = np.ptp([extent(part.outline, axis) for axis in range(3)], axis=1) * reduction
            findings.facts = {
                "Voxels": f"{' x '.join(map(str, view.shape[::-1]))} (x, y, z) of "
                f"{_lengths(voxel_size, once=True)}, from {voxel_size_source(volume, scan)}",
                "Threshold": f"cut at grey value {segmenter.threshold:.5g}",
                "Part": f"{_lengths(np.minimum(spans, view.shape) * voxel_size)}, with a porosity "
                f"of {porosity:.2%}; its outline holds {kept:.1%} of the scan's solid",
            }
            if volume.meshed:
                del findings.facts["Threshold"]
            for heading, text in findings.facts.items():
                log.info("%s: %s", heading.lower(), text)
            _warn(volume.path, part, kept, porosity, may_be_sound=volume.meshed)
            threshold = math.nan if volume.meshed else segmenter.threshold
            file.finish(
                part.outline.transpose(order),
                ScanFacts(
                    voxel_size[order], origin[order], view.axes, threshold, checksum, reduction
                ),
                Greys(sections, *_histogram(sample, segmenter.threshold)),
                findings,
            )


def _segment(
    segmenter: Segmenter, reduction: int, dataset: Any, census: Census
) -> tuple[np.ndarray, list[np.ndarray], str]:
    """Write the solid voxels; return their share of each block, central slices, and a checksum."""
    view = segmenter.view
    depth, middle = view.shape[0], [count // 2 for count in view.shape]
    blocks, across_y, across_x, checksum = [], [], [], hashlib.sha256()
    for start in range(0, depth, PLANES):
        stop = min(start + PLANES, depth)
        raw, values = segmenter.planes(start, stop)
        checksum.update(np.ascontiguousarray(raw).data)
        solid = segmenter.solid(raw, values)
        census.add(raw, solid)
        where = tuple(slice(start, stop) if axis == 0 else slice(None) for axis in view.order)
        dataset[where] = solid.transpose(view.order)
        blocks.append(np.rint(block_mean(solid, reduction) * SHARES).astype(np.uint8))
        across_y.append(values[:, middle[1]].copy())
        across_x.append(values[:, :, middle[2]].copy())
        if start <= middle[0] < stop:
            across_z = values[middle[0] - start].copy()
    sections = [across_z, np.concatenate(across_y), np.concatenate(across_x)]
    return np.concatenate(blocks), sections, checksum.hexdigest()


def _kept(shares: np.ndarray, part: Part, reduction: int) -> float:
    """Return the share of the scan's solid within the outline."""
    reach = part.outline if reduction == 1 else ndimage.maximum_filter(part.outline, 3)
    total = shares.sum(where=~part.padding, dtype=np.int64)
    return float(shares.sum(where=reach & ~part.padding, dtype=np.int64) / total)


def _porosity(shares: np.ndarray, part: Part, reduction: int) -> float:
    # A block on the surface holds some air, which is no pore.
    inner = part.outline if reduction == 1 else ndimage.minimum_filter(part.outline, 3)
    return float((SHARES - shares).sum(where=inner, dtype=np.int64) / SHARES / part.outline.sum())


def _warn(path: Path, part: Part, kept: float, porosity: float, *, may_be_sound: bool) -> None:
    if kept < ENOUGH_KEPT:
        log.warning(
            "%.0f%% of the solid in %s is left out, in pieces apart from the part: debris, a mount "
            "or noise. Look at segmentation.png; check scan.threshold, .smooth and .pieces.",
            *(100 * (1 - kept), path),
        )
    if part.pieces > 1:
        log.warning(
            "%s shows %d separate pieces, and all are kept. Sound does not cross the gaps, so a "
            "piece without a source is not tested. scan.pieces: largest keeps only one.",
            *(path, part.pieces),
        )
    if part.air.holes:
        log.warning(
            "%s has %d hole(s) right through, taken as outer shape and not as voids. To find them "
            "as voids, use specimen.shape: box or cylinder.",
            *(path, part.air.holes),
        )
    opened = part.air.open_pores / part.outline.sum()
    if opened > max(0.01, 0.5 * porosity):
        log.warning(
            "%.1f%% of the part in %s is gaps that reach its surface or the scan's edge. They are "
            "taken as voids; scan.openings: outside makes them outer shape.",
            *(100 * opened, path),
        )
    if porosity < 1e-5 and not may_be_sound:
        log.warning(
            "the part in %s has no voids to find, unless `flaws` seeds some: what is open to the "
            "air is its outer shape. If it has pores, check scan.threshold.",
            path,
        )


def _histogram(sample: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    low, high = min(sample.min(), threshold), max(sample.max(), threshold)
    whole = (sample.flat[:10_000] % 1 == 0).all() and high - low > 2
    width = math.ceil((high - low) / 128) if whole else (high - low) / 128 or 1
    return np.histogram(sample, np.arange(low - width / 2, high + width, width))


def _lengths(zyx: np.ndarray, *, once: bool = False) -> str:
    shown = [show(length, "m") for length in zyx[::-1]]
    return shown[0] if once and len(set(shown)) == 1 else " x ".join(shown)
