"""Reading a scan smoothed, and choosing its smoothing and threshold from a sample of it."""

import logging
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from voidwave.config.specimen import Scan
from voidwave.errors import InputError
from voidwave.scan.plausibility import doubt_about, misshapen, wrapped
from voidwave.scan.threshold import Cut, denser_than, find_threshold, is_noisy, labels_in
from voidwave.scan.view import View

log = logging.getLogger(__name__)

SAMPLE_VOXELS = 4_000_000
SMOOTHINGS = (0.0, 0.7, 1.0, 1.5, 2.0, 3.0)


@dataclass(frozen=True)
class Segmenter:
    view: View
    dark_voids: bool
    smooth: float
    threshold: float = math.nan

    def planes(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return planes as they are in the file, and smoothed as if the whole scan had been."""
        margin = int(4 * self.smooth + 0.5)
        low, high = max(0, start - margin), min(self.view.shape[0], stop + margin)
        raw, kept = self.view.read(low, high), slice(start - low, stop - low)
        values = raw.view(np.uint8) if raw.dtype == bool else raw
        if raw.dtype.kind == "f" and not (finite := np.isfinite(raw)).all():
            extreme = np.min if self.dark_voids else np.max
            values = np.where(finite, raw, extreme(raw[finite]) if finite.any() else 0)
        if not self.smooth:
            return raw[kept], values[kept]
        exact = np.float64 if raw.dtype.itemsize > 2 and raw.dtype != np.float32 else np.float32
        values = values.astype(exact) if values.dtype == np.float16 else values
        smooth = ndimage.gaussian_filter1d(values, self.smooth, axis=0, output=exact)[kept]
        return raw[kept], ndimage.gaussian_filter(smooth, self.smooth, axes=(1, 2))

    def solid(self, raw: np.ndarray, values: np.ndarray) -> np.ndarray:
        cut = np.float64(self.threshold)
        solid = values >= cut if self.dark_voids else values <= cut
        return np.asarray(solid & np.isfinite(raw) if raw.dtype.kind == "f" else solid)

    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """Return evenly spread slices, thinned out within the plane; as stored, and smoothed."""
        depth, area = self.view.shape[0], math.prod(self.view.shape[1:])
        count = min(depth, max(32, SAMPLE_VOXELS // area))
        step = math.ceil(math.sqrt(count * area / SAMPLE_VOXELS))
        if count == depth and step == 1:
            raw, smooth = self.planes(0, depth)
        else:
            chosen = ((np.arange(count) + 0.5) * depth / count).astype(int).tolist()
            pairs = [[p[0, ::step, ::step].copy() for p in self.planes(z, z + 1)] for z in chosen]
            raw, smooth = (np.stack(each) for each in zip(*pairs, strict=True))
        return raw, smooth.astype(np.float64)


def choose_segmenter(view: View, scan: Scan) -> tuple[Segmenter, np.ndarray]:
    """Settle what the config leaves to us, and say what is doubtful. Also returns the sample."""
    path, dark = view.volume.path, scan.voids == "dark"
    sigma = scan.smooth or 0.0
    raw, smooth = Segmenter(view, dark, sigma).sample()
    finite = np.isfinite(raw)
    if not finite.all():
        log.warning("%s holds NaN or infinite voxels; they are taken as air.", path)
    threshold, cut = scan.threshold, None
    if threshold is None:
        if not finite.any() or (dark and not raw[finite].any()):
            raise InputError(f"{path}: is blank. Check the export, and scan.crop.")
        sign = 1 if dark else -1
        upright = sign * raw.astype(np.float64)
        upright = np.where(finite, upright, upright[finite].min())
        cut = find_threshold(upright, sign * smooth)
        if scan.smooth is None and labels_in(upright) is None:
            sigma, smooth, cut = _calmed(view, upright, smooth, cut, sign)
        threshold = sign * cut.threshold
    segmenter = Segmenter(view, dark, sigma, threshold)
    if doubt := misshapen(view.volume, scan) or doubt_about(
        raw, smooth, segmenter.solid(raw, smooth), scan
    ):
        log.warning("%s %s", path, doubt)
    if cut and (not doubt or wrapped(raw)):  # three materials may look wrapped
        _explain(cut, segmenter, smooth, labels_in(raw[finite]))
    if sigma and scan.smooth is None:
        log.warning(
            "%s is noisy, so it was smoothed over %g voxel(s); pores about that small are lost. "
            "scan.smooth changes this.",
            *(path, sigma),
        )
    return segmenter, smooth


def _calmed(
    view: View, upright: np.ndarray, smooth: np.ndarray, cut: Cut, sign: int
) -> tuple[float, np.ndarray, Cut]:
    """Return the least smoothing at which noise does not pass for pores, with its results."""
    best = (0.0, smooth, cut)
    for sigma in SMOOTHINGS:
        if sigma:
            smooth = Segmenter(view, sign > 0, sigma).sample()[1]
            cut = find_threshold(upright, sign * smooth)
        if cut.void is not None:
            best = (sigma, smooth, cut)
            if not is_noisy(sign * smooth, cut):
                break
        elif sigma >= 1.5:  # nothing hides in this noise
            break
    return best


def _explain(cut: Cut, segmenter: Segmenter, smooth: np.ndarray, labels: np.ndarray | None) -> None:
    path, sign = segmenter.view.volume.path, 1 if segmenter.dark_voids else -1
    if labels is not None and len(labels) > 2:
        solid = labels[segmenter.solid(labels, labels)]
        log.warning(
            "%s holds only the values %s, like labels; %s taken as solid. scan.threshold and "
            "scan.voids change this.",
            *(path, _listed(labels), _listed(solid) + (" is" if len(solid) == 1 else " are")),
        )
        return
    third = {
        "solid (grains or an insert?)": denser_than(cut, sign * smooth),
        "air (a mount, or a filling?)": cut.left_out,
    }
    if others := [
        f"one at {sign * v:.5g} counts as {k}" for k, v in third.items() if v is not None
    ]:
        log.warning(
            "%s shows three or more phases. The part is taken to be the one at grey value %.5g; "
            "%s. If that is wrong, set scan.threshold.",
            *(path, sign * cut.solid, ", and ".join(others)),
        )


def _listed(values: np.ndarray) -> str:
    return ", ".join(f"{value:g}" for value in values.tolist())
