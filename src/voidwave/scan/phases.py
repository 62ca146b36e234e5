"""The materials in a scan, as peaks among the grey values of its even regions."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage

BINS = 128
MOST_VALUES = 500_000
VALLEY = 0.6
"""Two peaks are two phases if the histogram falls to this share of the lower one between them."""


@dataclass(frozen=True)
class Phase:
    level: float
    """Its median grey value."""
    floor: float
    """The valley that parts it from the next darker phase."""
    amount: float = 1.0
    """Its share of the even regions."""


def evenness(calm: np.ndarray, noisy: np.ndarray) -> np.ndarray:
    """Return weights near 1 within a material, and near 0 on the blurred walls between two.

    `noisy` marks the voxels that show how rough an even region is.
    """
    size = (1, 3, 3)
    rise = ndimage.maximum_filter(calm, size) - ndimage.minimum_filter(calm, size)
    # A flat face blurs a whole slice evenly. Samples may lie far apart, so one like it will do.
    steps = np.abs(np.diff(calm, axis=0))
    rise[1:-1] = np.maximum(rise[1:-1], np.minimum(steps[1:], steps[:-1]))
    low, high = np.percentile(_thinned(calm), [0.5, 99.5])
    usual = max(float(np.median(_thinned(rise[noisy]))), 0.02 * (high - low), 1e-30)
    return np.asarray(1 / (1 + np.minimum(rise, 1e3 * usual) ** 2 / usual**2) ** 2)


def histogram(
    values: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return a smooth density, and the grey values that it is given at."""
    values = _thinned(values).astype(np.float64)
    low, high = (float(value) for value in np.percentile(values, [0.01, 99.99]))
    margin = max(0.05 * (high - low), 1e-4 * abs(high), 1e-30)
    weights = None if weights is None else _thinned(weights)
    counts, edges = np.histogram(values, BINS, (low - margin, high + margin), weights=weights)
    # Wide enough to close the gaps between whole grey values.
    levels = np.unique(values[::5])
    gap = np.median(np.diff(levels)) / (edges[1] - edges[0]) if len(levels) > 32 else 0
    density = ndimage.gaussian_filter1d(counts.astype(float), max(1.5, gap), mode="constant")
    return density, (edges[1:] + edges[:-1]) / 2


def phases_in(values: np.ndarray, weights: np.ndarray) -> list[Phase]:
    """Return the phases from dark to bright."""
    density, centres = histogram(values, weights)
    peaks = np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] >= density[2:])) + 1
    least = max(2e-4 * density.sum(), 8)
    while True:
        valleys = [a + int(density[a:b].argmin()) for a, b in pairwise(peaks)]
        spans = [slice(a, b) for a, b in zip([0, *valleys], [*valleys, BINS], strict=True)]
        sides = np.r_[0, density[valleys], 0]
        doubt = np.maximum(sides[:-1], sides[1:]) / density[peaks] if len(peaks) else np.zeros(1)
        doubt += [density[span].sum() < least for span in spans]
        if len(peaks) < 2 or doubt.max() <= VALLEY:
            break
        peaks = np.delete(peaks, doubt.argmax())
    phases = []
    for span in spans:
        below = np.cumsum(density[span]) - density[span] / 2
        level = np.interp(density[span].sum() / 2, below, centres[span])
        phases.append(Phase(float(level), -np.inf, float(density[span].sum() / density.sum())))
    for index, valley in enumerate(valleys, 1):
        # In an empty valley the lowest bin lies anywhere, so keep away from both peaks.
        dark, bright = phases[index - 1].level, phases[index].level
        floor = np.clip(centres[valley], 0.65 * dark + 0.35 * bright, 0.35 * dark + 0.65 * bright)
        phases[index] = replace(phases[index], floor=float(floor))
    return phases


def _thinned(values: np.ndarray) -> np.ndarray:
    return values.ravel()[:: values.size // MOST_VALUES | 1]
