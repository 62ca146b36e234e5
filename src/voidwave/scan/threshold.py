"""Finding the grey value between void and solid, in a sample of slices where voids are dark."""

import math

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

BINS = 128


def field_of_view(shape: tuple[int, ...], radius: float = 1.0) -> np.ndarray:
    """Return the ellipse inscribed in a slice, or one `radius` times as large."""
    y, x = ((np.arange(count) + 0.5) / count * 2 - 1 for count in shape[-2:])
    return np.asarray(np.hypot(y[:, None], x) <= radius)


def padding_in(raw: np.ndarray) -> np.ndarray:
    """Return voxels of one extreme value that reaches the corners: what a scanner fills in."""
    corners = raw[:, [0, 0, -1, -1], [0, -1, 0, -1]]
    padding = np.zeros(raw.shape, dtype=bool)
    for value, most in ((raw.min(), 0.999), (raw.max(), 0.25)):
        filled = raw == value
        if (corners == value).mean() > 0.2 and filled[:, field_of_view(raw.shape)].mean() < most:
            # Pores may be clipped to the same value, but do not reach the edge of a slice.
            padding |= _at_the_edge(filled)
    return padding


def _at_the_edge(mask: np.ndarray) -> np.ndarray:
    within_slices = np.zeros((3, 3, 3), dtype=bool)
    within_slices[1] = True
    labels, _ = ndimage.label(mask, within_slices)
    return mask & np.isin(labels, np.r_[labels[:, [0, -1]].ravel(), labels[:, :, [0, -1]].ravel()])


def find_threshold(raw: np.ndarray, smooth: np.ndarray) -> float:
    """Return the value halfway between the solid's and that of air or voids.

    Otsu's method alone splits padding from air, or cuts the solid's own peak in two where
    there are few voids. Here it only proposes two classes, which must pass as two peaks.
    """
    lowest, highest = float(raw.min()), float(raw.max())
    if ((raw == lowest) | (raw == highest)).all():  # already segmented
        return (lowest + highest) / 2
    padding = padding_in(raw)
    # Where the air itself was clipped or masked, the blurred surface must not pass for voids.
    valid = field_of_view(raw.shape, 0.98) & ~ndimage.maximum_filter(padding, 7)
    if valid.sum() < 100:
        valid = np.ones(raw.shape, dtype=bool)
    calm = ndimage.uniform_filter(smooth, (1, 3, 3))
    while split := _two_peaks(calm[valid]):
        cut, dark, bright = split
        if _is_one_body(valid & (calm > cut)):
            return (dark + bright) / 2
        valid &= calm <= cut  # the bright class was inclusions within the solid
    return _below_the_peak(smooth[valid], lowest if (raw[padding] == lowest).any() else None)


def _density(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = (float(value) for value in np.percentile(values, [0.01, 99.99]))
    margin = max(0.05 * (high - low), 1e-4 * abs(high), 1e-30)
    counts, edges = np.histogram(values.astype(np.float64), BINS, (low - margin, high + margin))
    # Wide enough to close the gaps between whole grey values.
    levels = np.unique(values[:: max(1, len(values) // 100_000)])
    gap = np.median(np.diff(levels)) / (edges[1] - edges[0]) if len(levels) > 4 else 0
    return ndimage.gaussian_filter1d(counts.astype(float), max(1.5, gap)), (
        edges[1:] + edges[:-1]
    ) / 2


def _two_peaks(values: np.ndarray) -> tuple[float, float, float] | None:
    """Return a cut and the peaks on its sides, if there is a valley between them."""
    density, centres = _density(values)
    cut = int(np.searchsorted(centres, threshold_otsu(hist=(density + 1e-9, centres)))) + 1
    if not 0 < cut < BINS:
        return None
    dark, bright = int(density[:cut].argmax()), cut + int(density[cut:].argmax())
    substantial = min(density[:cut].sum(), density[cut:].sum()) > 0.002 * density.sum()
    if not substantial or density[dark:bright].min() > 0.6 * min(density[dark], density[bright]):
        return None
    return float(centres[cut]), float(centres[dark]), float(centres[bright])


def _is_one_body(mask: np.ndarray) -> bool:
    sizes = np.bincount(ndimage.label(mask)[0].ravel())[1:]
    return bool(sizes.size and sizes.max() > max(0.4 * sizes.sum(), 0.005 * mask.size))


def _below_the_peak(values: np.ndarray, padding: float | None) -> float:
    """Return a threshold where one peak is the solid, and any voids are a tail below it."""
    density, centres = _density(values)
    near = np.abs(values - centres[density.argmax()]) <= 3 * (centres[1] - centres[0])
    solid = float(np.median(values[near] if near.any() else values))
    # Voids do not reach the bright side of the peak, so that side gives the noise.
    noise = max((float(np.median(values[values >= solid])) - solid) / 0.6745, 1e-5 * abs(solid))
    tail = values[values < solid - 4.5 * noise]
    if len(tail) > 5 + 3e-5 * len(values):  # ten times what noise alone would put there
        return min((float(np.percentile(tail, 2)) + solid) / 2, solid - 4 * noise)
    below_all = min(float(values.min()), solid - 6 * noise)
    if padding is not None and padding < below_all:
        return (padding + solid) / 2 if (padding + solid) / 2 < below_all else below_all
    return math.nextafter(below_all, -math.inf)
