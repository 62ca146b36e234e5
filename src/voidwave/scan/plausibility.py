"""Signs that a scan is not what the config takes it for. Each check returns its warning."""

import numpy as np
from scipy import ndimage

from voidwave.config.specimen import Scan
from voidwave.scan.masks import border_of, regions_of


def doubt_about(raw: np.ndarray, smooth: np.ndarray, solid: np.ndarray, scan: Scan) -> str | None:
    """Judge a sample of slices: as stored, smoothed, and segmented."""
    return _noise(raw, scan) or _projections(smooth, solid) or _inverted(solid, scan)


def _likeness(values: np.ndarray) -> float:
    """Return the correlation of neighbouring voxels."""
    values = np.nan_to_num(values[:: len(values) // 16 + 1].astype(np.float64), posinf=0, neginf=0)
    values /= np.abs(values).max() or 1
    steps = np.concatenate([np.diff(values, axis=axis).ravel() for axis in (1, 2)])
    return float(1 - np.square(steps).mean() / (2 * values.var())) if values.var() else 1.0


def _noise(raw: np.ndarray, scan: Scan) -> str | None:
    likeness = _likeness(raw)
    if scan.raw and raw.itemsize > 1 and _likeness(raw.byteswap()) > max(0.5, likeness + 0.2):
        other = "big" if scan.raw.byte_order == "little" else "little"
        return (
            f"looks like noise, but not with its bytes swapped. Set scan.raw.byte_order: {other}."
        )
    if likeness < 0.15:
        cause = "scan.raw: its shape, dtype and offset" if scan.raw else "the export and scan.crop"
        return f"looks like noise: neighbouring voxels are unrelated. Check {cause}."
    return None


def _projections(smooth: np.ndarray, solid: np.ndarray) -> str | None:
    """A row of a radiograph holds the same material at every angle, and shadows have soft edges."""
    calm = ndimage.uniform_filter(smooth, (1, 3, 3))
    low, high = np.percentile(calm[:: len(calm) // 16 + 1], [2, 98])
    rows = calm.mean(axis=2)
    if len(calm) < 16 or np.percentile(rows.std(axis=0), 90) > 0.015 * (high - low):
        return None
    halfway = calm > (low + high) / 2
    edges = np.count_nonzero(halfway[..., 1:] != halfway[..., :-1])
    soft, _ = np.histogram(calm, 5, (0.75 * low + 0.25 * high, 0.25 * low + 0.75 * high))
    wide = soft.sum() > max(4 * edges, 0.12 * min(halfway.sum(), (~halfway).sum()))
    if not wide or soft.max() > 0.45 * soft.sum() or solid.all():  # a peak is a third phase
        return None
    return (
        "looks like projections (radiographs), and not like slices: all images are alike, and "
        "their edges are soft. Use the reconstructed volume, or pick it with scan.pattern."
    )


def _inverted(solid: np.ndarray, scan: Scan) -> str | None:
    sides = border_of(solid.shape)
    sides[[0, -1], 1:-1, 1:-1] = False
    advice = f"Set scan.voids: {'bright' if scan.voids == 'dark' else 'dark'}"
    if solid[sides].mean() > 0.95:
        gaps = regions_of(~solid)[1]
        if gaps.max() > max(0.04 * solid.size, 0.8 * gaps.sum()):
            return (
                "looks inverted, or like projections: the solid surrounds one large gap. "
                f"{advice} if that gap is the part."
            )
    if solid.mean() < 0.1 and solid.any():
        bodies = regions_of(solid)[1]
        if solid.mean() < 0.01 or bodies.max() < 0.5 * bodies.sum():
            return (
                f"may be inverted: the solid is small, {solid.mean():.1%} of the scan. "
                f"{advice} if it is the voids; if it is dense grains, lower scan.threshold."
            )
    return None
