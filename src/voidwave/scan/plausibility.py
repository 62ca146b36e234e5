"""Signs that a scan is not what the config takes it for. Each check returns its warning."""

import math
from itertools import permutations

import numpy as np
from scipy import ndimage

from voidwave.config.specimen import Scan
from voidwave.scan.masks import border_of, regions_of
from voidwave.scan.volume import Volume


def doubt_about(raw: np.ndarray, smooth: np.ndarray, solid: np.ndarray, scan: Scan) -> str | None:
    """Judge a sample of slices: as stored, smoothed, and segmented."""
    return (
        wrapped(raw)
        or _noise(raw, scan)
        or _projections(smooth, solid)
        or _fringes(smooth)
        or _inverted(raw, solid, scan)
    )


def wrapped(values: np.ndarray) -> str | None:
    """Find whole numbers that were stored with a sign and read without, or the other way round.

    They pass through the ends of their type's range, and never through its middle.
    """
    some = values.ravel()[:: values.size // 1_000_000 | 1].astype(float)
    if not some.size or not np.isfinite(some).all() or (some % 1).any():
        return None
    # They may have been cast to a wider type since, or come from a converter of fewer bits.
    signed = some.min() < 0
    bits = int(max(some.max(), -some.min() - 1)).bit_length() + int(signed)
    shares = some / 2.0**bits + signed / 2
    counts = np.histogram(shares, 32, (0, 1))[0]
    if bits < 8 or counts[15:17].all() or len(np.unique(shares)) <= 16 or not counts[[0, -1]].all():
        return None
    own, other = ("signed", "unsigned") if signed else ("unsigned", "signed")
    return (
        f"looks wrapped: its values jump between the two ends of the range of {bits} bits, as "
        f"{other} numbers do when they are read as {own}. Save or read them as {other}."
    )


def misshapen(volume: Volume, scan: Scan) -> str | None:
    """Find the order of a raw file's three counts in which rows and planes are most alike."""
    if not scan.raw:
        return None
    depth, given = volume.shape[0], volume.shape
    orders = set(permutations(given))
    needed = 2 * max(math.prod(order[1:]) for order in orders) + 1_000_000
    half = min(depth // 2, -(-needed // math.prod(given[1:]) // 2) + 1)
    values = _tamed(volume.read(depth // 2 - half, depth // 2 + half + depth % 2).ravel())

    def roughness(order: tuple[int, ...]) -> float:
        lags, every = (order[2], order[1] * order[2]), len(values) // 1_000_000 | 1
        return sum(np.square(values[lag::every] - values[:-lag:every]).mean() for lag in lags)

    best = min(sorted(orders), key=roughness)
    if roughness(best) >= 0.6 * roughness(given):
        return None
    return (
        "looks sheared, as if two of its axes were swapped. Try scan.raw.shape: "
        f"{{x: {best[2]}, y: {best[1]}, z: {best[0]}}}."
    )


def _tamed(values: np.ndarray) -> np.ndarray:
    """Return finite values between -1 and 1, whatever bytes they were read from."""
    with np.errstate(invalid="ignore"):
        values = np.nan_to_num(values.astype(np.float64), posinf=0, neginf=0)
    return np.asarray(values / (np.abs(values).max() or 1))


def _has_fringes(plane: np.ndarray) -> bool:
    """Whether its darkest pixels lie beside its brightest, and both far beyond any material's."""
    low, bright, high = np.percentile(plane, [1, 92, 99])
    beside = ndimage.maximum_filter(plane > bright, 7)[plane < low]
    if not beside.size or beside.mean() < 0.85:
        return False
    level = ndimage.median_filter(plane, 9)
    above = np.median((ndimage.maximum_filter(plane, 7) - level)[plane < low])
    below, noise = np.median((level - plane)[plane < low]), np.median(np.abs(plane - level))
    if below < 8 * noise or above < below / 3:  # plain solid, or small pores in it
        return False
    return bool(high - low > 1.4 * np.ptp(np.percentile(level, [1, 99])))


def _fringes(smooth: np.ndarray) -> str | None:
    planes = ndimage.uniform_filter(smooth[:: len(smooth) // 8 + 1], (1, 2, 2))
    if np.mean(list(map(_has_fringes, planes))) < 1 / 3:
        return None
    return (
        "has a bright and a dark fringe on each surface, as from phase contrast, and no threshold "
        "can tell its air from its solid. Reconstruct it with phase retrieval."
    )


def _likeness(values: np.ndarray) -> float:
    """Return the correlation of neighbouring voxels."""
    values = _tamed(values[:: len(values) // 16 + 1])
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


def _inverted(raw: np.ndarray, solid: np.ndarray, scan: Scan) -> str | None:
    sides = border_of(solid.shape)
    sides[[0, -1], 1:-1, 1:-1] = False
    advice = f"Set scan.voids: {'bright' if scan.voids == 'dark' else 'dark'}"
    if scan.raw and raw.dtype.kind in "iu":  # the top bit may be a sign, or none
        other = np.dtype(f"{'u' if raw.dtype.kind == 'i' else 'i'}{raw.itemsize}")
        if 0 < (raw.view(other) != raw).mean() < 1:
            advice = f"Check whether scan.raw.dtype should be {other}. Else s{advice[1:]}"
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
    # A mask of the inside of a rock often has its pores as 1. There is no air around it.
    is_mask = ((raw == raw.min()) | (raw == raw.max())).all()
    faces = [solid.take(end, axis).mean() for axis in range(3) for end in (0, -1)]
    if is_mask and 0 < solid.mean() < 0.45 and min(faces) > 0.4 * solid.mean():
        return (
            f"may be inverted: it is a mask with no air around it, of which {solid.mean():.0%} "
            f"is taken as solid. {advice} if those are the pores."
        )
    return None
