"""Finding the grey value between void and part, in a sample of slices where voids are dark.

A scan may show air, a mount, the part, and something dense within it. The histogram gives these
phases, and where each one lies tells which is the part.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from voidwave.scan.masks import between, border_of, counted, extent, field_of_view, regions_of
from voidwave.scan.phases import Phase, evenness, histogram, phases_in

MOST_LABELS = 8
CLEAR = 4
"""The threshold should lie this many standard deviations of the noise from a phase's grey."""
SCARCE = 0.04
"""Of the brightest phase. A darker one with less is not a material."""
LIGHTER = 0.45
"""A phase with more than this share of another's contrast to air is of the same part, as a tooth's
dentine is beside its enamel."""
DENSER = 1.55


@dataclass(frozen=True)
class Cut:
    threshold: float
    solid: float
    """The part's grey value."""
    void: float | None
    """That of air or pores, if anything darker than the part was seen."""
    left_out: float | None = None
    """That of a third phase that counts as air: a mount, or what fills the pores."""


def labels_in(raw: np.ndarray) -> np.ndarray | None:
    """Return the values of a scan that has so few that it must be segmented already."""
    if len(np.unique(raw.ravel()[::101])) > MOST_LABELS:
        return None
    values = np.unique(raw)
    return values if len(values) <= MOST_LABELS else None


def find_threshold(raw: np.ndarray, smooth: np.ndarray) -> Cut:
    """Return the value halfway between the part's and that of air or voids."""
    labels = labels_in(raw)
    if labels is not None and len(labels) < 3:
        return Cut(float(labels.mean()), float(labels[-1]), float(labels[0]))
    filled, is_padding = _filled_in(raw)
    valid = np.broadcast_to(field_of_view(raw.shape, 0.98), raw.shape).copy()
    if is_padding:
        valid &= ~ndimage.maximum_filter(filled, 7)
    if valid.sum() < 100 or not (valid & ~filled).any():
        valid, filled = np.ones(raw.shape, dtype=bool), np.zeros(raw.shape, dtype=bool)
    calm = ndimage.uniform_filter(smooth, (1, 3, 3)) if labels is None else raw
    weights = evenness(calm, valid & ~filled)
    # Air that was clipped or masked to one value says nothing of how dark the pores are.
    blank = float(raw.min()) if (raw[filled] == raw.min()).any() else None

    undecided = valid.copy()
    while len(phases := _phases(calm[undecided], weights[undecided], labels)) > 1:
        air, top = phases[0], phases[-1]
        is_blank = blank is not None and air.level - blank < 0.05 * (top.level - blank)
        # Thin walls and small pores are grey too, but there is little of them.
        middle = [each for each in phases[1:-1] if each.amount > SCARCE * top.amount]
        floor = top.floor if middle or len(phases) == 2 else (air.level + top.level) / 2
        bright = valid & (calm > floor)
        if middle:
            # Neither labels nor a masked background say how dense a phase is.
            contrast = (middle[-1].level - air.level) / (top.level - air.level)
            lighter = contrast < LIGHTER or labels is not None or (is_blank and _is_frame(filled))
            is_part = lighter and _is_mounted(bright, valid & (calm <= middle[0].floor), valid)
        else:
            is_part = not _is_inclusion(bright, calm, valid, air, top)
        if is_part:
            if is_blank and not middle:
                air = _pores_of(top, air, smooth[valid & ~ndimage.maximum_filter(filled, 7)])
            cut = _between(air, middle[-1] if middle else None, top, smooth, is_blank=is_blank)
            third = middle and middle[-1].level - air.level > 0.15 * (top.level - air.level)
            return replace(cut, left_out=middle[-1].level if third else None)
        undecided &= ~(bright if labels is not None else ndimage.maximum_filter(bright, (1, 3, 3)))
        if not undecided.any():
            undecided = valid & ~bright
            break
    return _below_the_peak(smooth[undecided], blank)


def _pores_of(part: Phase, blank: Phase, within: np.ndarray) -> Phase:
    """Return the grey of the pores, which may lie above that of masked air."""
    pores = within[within < (blank.level + part.level) / 2]
    return replace(blank, level=float(np.percentile(pores, 25))) if len(pores) > 100 else blank


def _between(
    air: Phase, below: Phase | None, part: Phase, smooth: np.ndarray, *, is_blank: bool
) -> Cut:
    """Cut halfway to air, which gives the pores their true size, but clear of the phase `below`."""
    cut = Cut((air.level + part.level) / 2, part.level, air.level)
    if below is None:
        return cut
    step = part.level - below.level
    noise = noise_in(smooth, replace(cut, threshold=below.level + step / 2))
    margin = step / 2 if is_blank else min(max(0.3 * step, CLEAR * noise), step / 2)
    return replace(cut, threshold=max(cut.threshold, below.level + margin))


def denser_than(cut: Cut, smooth: np.ndarray) -> float | None:
    """Return the grey value of what counts as solid and is far brighter than the part, if any."""
    values = smooth[:, field_of_view(smooth.shape, 0.85)]
    if cut.void is None:
        return None
    dense = values[values - cut.void > DENSER * (cut.solid - cut.void)]
    return float(np.median(dense)) if len(dense) > 0.01 * (values > cut.threshold).sum() else None


def is_noisy(smooth: np.ndarray, cut: Cut) -> bool:
    """Whether noise crosses the threshold, and leaves specks."""
    if cut.solid - cut.threshold >= CLEAR * noise_in(smooth, cut):
        return False
    solid = smooth > cut.threshold
    alike = np.abs(ndimage.uniform_filter(solid.astype(np.float32), (1, 5, 5)) - solid) < 0.8
    return bool((~alike).sum() > 2e-4 * solid.sum())


def noise_in(smooth: np.ndarray, cut: Cut) -> float:
    """Return the standard deviation of the grey values well within the part."""
    mean = ndimage.uniform_filter(smooth, (1, 7, 7))
    within = ndimage.minimum_filter(mean > cut.threshold, (1, 7, 7))
    return float(np.median(np.abs(smooth - mean)[within]) / 0.6745) if within.sum() > 500 else 0.0


def _phases(values: np.ndarray, weights: np.ndarray, labels: np.ndarray | None) -> list[Phase]:
    if labels is None:
        return phases_in(values, weights)
    levels = labels[labels <= values.max()].tolist()
    return [Phase(b, (a + b) / 2) for a, b in zip([-math.inf, *levels], levels, strict=False)]


def _filled_in(raw: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the voxels of one value that reach the corners, and whether they are padding.

    If they are not, they are air that was clipped or masked.
    """
    values, counts = np.unique(raw[:, [0, 0, -1, -1], [0, -1, 0, -1]], return_counts=True)
    value = values[counts.argmax()]
    same = raw == value
    in_view = same[:, field_of_view(raw.shape)].mean()
    if counts.max() < 0.2 * counts.sum() or (value > raw.min() and in_view > 0.25):
        return np.zeros(raw.shape, dtype=bool), False
    # Pores may have the same value, but do not reach the edge of a slice.
    within_slices = np.zeros((3, 3, 3), dtype=bool)
    within_slices[1] = True
    labels, _ = ndimage.label(same, within_slices)
    same &= np.isin(labels, np.r_[labels[:, [0, -1]].ravel(), labels[:, :, [0, -1]].ravel()])
    return same, bool(value > raw.min() or same[:, field_of_view(raw.shape, 0.85)].mean() < 1e-3)


def _is_frame(filled: np.ndarray) -> bool:
    """Whether all else is one box, as where a scan was padded to a larger size."""
    spans = [np.ptp(extent(~filled, axis)) for axis in range(3)]
    return bool((~filled).sum() > 0.98 * math.prod(spans))


def _enclosed(mask: np.ndarray, most: float) -> int:
    """Return the voxels of those regions that could be pores: closed, and of `most` or fewer."""
    labels, sizes = regions_of(mask)
    closed = counted(labels, border_of(mask.shape), len(sizes)) == 0
    return int(sizes[closed & (sizes >= 8) & (sizes <= most)].sum())


def _largest_share(mask: np.ndarray) -> float:
    return float(regions_of(mask)[1].max() / max(1, mask.sum()))


def _is_inclusion(
    bright: np.ndarray, calm: np.ndarray, valid: np.ndarray, dark: Phase, top: Phase
) -> bool:
    """Whether the darker of two phases is the part rather than air: it then has pores."""
    if bright.sum() > 0.1 * valid.sum() and _largest_share(bright) > 0.5:
        return False
    # Artefacts darken the air right beside a solid.
    away = valid & ~ndimage.maximum_filter(bright, 7)
    if not away.any():
        return False
    noise = float(np.median(np.abs(calm[away] - dark.level))) / 0.6745
    depth = max(6 * noise, 0.08 * (top.level - dark.level))
    pores = _enclosed(away & (calm < dark.level - depth), 0.05 * valid.sum())
    return pores > _enclosed(~bright, 0.2 * bright.sum())


def _is_mounted(bright: np.ndarray, dark: np.ndarray, valid: np.ndarray) -> bool:
    """Whether the brightest of three or more phases is the part, rather than something in it."""
    lighter = valid & ~dark & ~ndimage.maximum_filter(bright, (1, 3, 3))
    share = bright.sum() / (bright.sum() + lighter.sum())
    among = (lighter & between(bright, (1, 2))).sum() > 0.5 * lighter.sum()
    if among and share < 0.75:  # a matrix around its grains
        return False
    if share > 0.3 and _largest_share(bright) > 0.3:
        return True
    own = _enclosed(~bright, 0.2 * bright.sum())
    others = _enclosed(dark & ~ndimage.maximum_filter(bright, 7), 0.05 * lighter.sum())
    if own != others:  # the part is the one with the pores
        return own > others and share > 0.02
    return bool(share > 0.12 and _largest_share(bright) > 0.5)


def _below_the_peak(values: np.ndarray, blank: float | None) -> Cut:
    """Return a threshold where one peak is the solid, and any voids are a tail below it."""
    density, centres = histogram(values)
    near = np.abs(values - centres[density.argmax()]) <= 3 * (centres[1] - centres[0])
    solid = float(np.median(values[near] if near.any() else values))
    # Voids do not reach the bright side of the peak, so that side gives the noise.
    noise = max((float(np.median(values[values >= solid])) - solid) / 0.6745, 1e-5 * abs(solid))
    tail = values[values < solid - 4.5 * noise]
    if len(tail) > 5 + 3e-5 * len(values):  # ten times what noise alone would put there
        void = float(np.percentile(tail, 2))
        return Cut(min((void + solid) / 2, solid - 4 * noise), solid, void)
    below_all = min(float(values.min()), solid - 6 * noise)
    if blank is not None and blank < below_all:
        return Cut(min((blank + solid) / 2, below_all), solid, blank)
    return Cut(below_all - 1e-6 * abs(below_all), solid, None)
