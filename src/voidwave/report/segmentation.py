"""The picture that shows a wrong segmentation at a glance."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from voidwave.report.figure import BLUE, GREY, ORANGE, panels
from voidwave.scan.ingest import Preview

MOST_PIXELS = 600


def segmentation_figure(preview: Preview) -> Figure:
    figure, axes = panels(2, 2, (9, 8))
    limits = np.percentile(preview.sample, [0.05, 99.95])
    for normal, axis in enumerate(axes.flat[:3]):
        _section(axis, preview, normal, limits)
    histogram = axes[1, 1]
    low, high = (
        min(preview.sample.min(), preview.threshold),
        max(preview.sample.max(), preview.threshold),
    )
    whole = (preview.sample.flat[:10_000] % 1 == 0).all() and high - low > 2
    width = math.ceil((high - low) / 128) if whole else (high - low) / 128 or 1
    counts, edges = np.histogram(preview.sample, np.arange(low - width / 2, high + width, width))
    histogram.stairs(counts, edges, fill=True, color=GREY)
    histogram.axvline(preview.threshold, color=ORANGE, linewidth=2)
    histogram.set(xlabel="grey value", ylabel="voxels sampled", yscale="log")
    histogram.set_title(f"voids are {'dark' if preview.dark_voids else 'bright'}")
    lines = [Line2D([], [], color=ORANGE), Line2D([], [], color=BLUE, linestyle="--", linewidth=2)]
    labels = [f"threshold {preview.threshold:.4g}", "outline found in the scan"]
    figure.legend(lines, labels, loc="outside lower center", ncols=2)
    return figure


def _section(axis: Any, preview: Preview, normal: int, limits: np.ndarray) -> None:
    up, right = (other for other in range(3) if other != normal)
    values = preview.sections[normal].astype(np.float64)
    voxel, origin = preview.voxel_size[[up, right]] * 1e3, preview.origin[[up, right]] * 1e3
    low, high = origin, origin + voxel * values.shape
    extent = (low[1], high[1], low[0], high[0])
    step = math.ceil(max(values.shape) / MOST_PIXELS)
    values = values[::step, ::step]
    axis.imshow(values, "gray", extent=extent, origin="lower", vmin=limits[0], vmax=limits[1])
    if values.min() < preview.threshold < values.max() and min(values.shape) > 1:
        lines = {"extent": extent, "origin": "lower", "linewidths": 0.7, "rasterized": True}
        axis.contour(values, [preview.threshold], colors=ORANGE, **lines)
    middle = (
        preview.sections[1].shape[0] // 2
        if normal == 0
        else preview.sections[0].shape[normal - 1] // 2
    )
    outline = np.pad(preview.outline.take(middle // preview.reduction, normal), 1)
    if outline.any():
        y, x = (
            origin[i] + (np.arange(outline.shape[i]) - 0.5) * voxel[i] * preview.reduction
            for i in range(2)
        )
        axis.contour(x, y, outline, [0.5], colors=BLUE, linestyles="--", linewidths=2)
    at = (preview.origin[normal] + (middle + 0.5) * preview.voxel_size[normal]) * 1e3
    axis.set(xlabel=f"{'zyx'[right]} (mm)", ylabel=f"{'zyx'[up]} (mm)")
    axis.set_title(f"{'zyx'[normal]} = {at:.3g} mm")
