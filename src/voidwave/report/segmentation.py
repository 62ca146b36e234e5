"""The picture that shows a wrong segmentation, a cut or a misplaced transducer at a glance."""

import logging
import math
import tempfile
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse, Patch

from voidwave.config.model import Settings
from voidwave.errors import InputError
from voidwave.findings import unheard
from voidwave.report.figure import BLUE, GREEN, GREY, ORANGE, RED, SKY, save
from voidwave.scan.flaws import Flaw
from voidwave.scan.ingest import ingest
from voidwave.scan.outline import Outline
from voidwave.scan.seeding import described
from voidwave.scan.voxelize import bounds_of, frame_of, voxelize
from voidwave.signals.layout import lay_out
from voidwave.store.hdf5 import read_findings
from voidwave.store.scan import Greys, StoredScan, read_greys, read_scan
from voidwave.store.specimen import FULL_CELL, read_domain, read_truth

log = logging.getLogger(__name__)

MOST_PIXELS = 600
MOST_CELLS = 4_000_000
"""A finer grid is drawn coarser, so that the picture is quick."""


@dataclass(frozen=True)
class Used:
    """The largest substructure, in the scan file's axis order and in millimetres."""

    share: np.ndarray
    voids: np.ndarray
    corner: np.ndarray
    cell: float
    cuts: dict[str, float]
    """Where each smaller substructure begins along the upright axis."""
    sources: np.ndarray
    sensors: np.ndarray
    flaws: list[Flaw]
    order: list[int]
    """The file's axes among those of the flaws."""


def draw_segmentation(settings: Settings, paths: dict[str, Path]) -> None:
    with read_scan(paths["scan"]) as scan:
        used, told = None, "the outline found in the scan"
        if settings.grid.spacing:
            try:
                used, told = _used(settings, scan, paths["scan"])
            except InputError as error:  # this picture is what helps to put that right
                log.warning("the specimen cannot be drawn: %s", error)
        figure = _figure(scan, read_greys(paths["scan"]), used, told)
    save(figure, paths["segmentation"])
    log.info("%s", told)
    log.info("check the segmentation in %s", paths["segmentation"])


def previewed(settings: Settings, picture: Path) -> list[str]:
    """Write the picture with no other file, and return what it shows in words."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scan.h5")
        with unheard():
            ingest(settings.scan, path, {})
        with read_scan(path) as scan:
            used, told = _used(settings, scan, path)
            save(_figure(scan, read_greys(path), used, told), picture)
            flaws = [f"  {flaw.name}: {described(flaw, scan.facts.axes)}" for flaw in used.flaws]
    counts = f"{len(used.sources)} sources, {len(used.sensors)} sensors"
    if settings.chooses_seats:
        counts = f"{settings.layout.transducers} transducers that are still to be placed,"
    counts += f" and {len(flaws)} seeded flaws"
    return [f"The {told}. It has {counts}{':' if flaws else '.'}", *flaws]


def _used(settings: Settings, scan: StoredScan, path: Path) -> tuple[Used, str]:
    bounds = bounds_of(settings, scan, Outline(scan))
    part = max(settings.parts, key=Fraction)
    coarser = np.cbrt(bounds.size.prod() * float(Fraction(part)) / MOST_CELLS) / settings.spacing
    coarser = max(
        1, min(math.ceil(coarser), int(bounds.size.min() * Fraction(part) / settings.spacing / 8))
    )
    own = settings.changed(
        {
            "grid.spacing": settings.spacing * coarser,
            "measurements.refinement": min(settings.measurements.refinement, 2),
            "measurements.outline_error": 0,
            "specimen.central_void": -(-settings.specimen.central_void // coarser),
        }
    )
    with unheard(), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        if math.prod(frame_of(bounds, own, part).grid.shape) > 20 * MOST_CELLS:
            raise InputError("it has too many cells. Check scan.voxel_size.")
        paths = {"scan": path} | {name: Path(folder, name) for name in ("domain", "truth")}
        voxelize(own, part, paths, {}, is_preview=True)
        (told,) = read_findings(paths["domain"]).facts.values()
        told = f"specimen {part}{f' (drawn {coarser} times coarser)' * (coarser > 1)}: {told}"
        places, flaws = [np.zeros((0, 3))] * 2, []
        with read_domain(paths["domain"]) as domain:
            frame, inside = domain.frame, domain.inside[...]
            share, voids = domain.share[...] / np.float32(FULL_CELL), np.zeros_like(inside)
            if not own.recorded:
                with read_truth(paths["truth"]) as truth:
                    voids = inside & (truth.gamma[...] <= 0.5)
                    if not own.chooses_seats:
                        places = list(lay_out(own, domain, truth)[:2])
                    flaws = list(map(Flaw.of, truth.flaws))
        cuts = {p: frame_of(bounds, settings, p).origin[0] * 1e3 for p in own.parts if p != part}
    order = [frame.axes.index(name) for name in "zyx"]
    sources, sensors = (frame.to_scan(each)[:, ::-1] * 1e3 for each in places)
    corner, cell = np.array(frame.origin)[order] * 1e3, frame.grid.spacing * 1e3
    volumes = (share.transpose(order), voids.transpose(order))
    return Used(*volumes, corner, cell, cuts, sources, sensors, flaws, order), told


def _figure(scan: StoredScan, greys: Greys | None, used: Used | None, told: str) -> Figure:
    margins = {"left": 0.06, "right": 0.985, "bottom": 0.07, "top": 0.9, "wspace": 0.33}
    figure = Figure(figsize=(13, 7.2))  # fixed margins are drawn in half the time
    axes = figure.subplots(2, 4, width_ratios=(1, 1, 1, 0.8), gridspec_kw=margins | {"hspace": 0.3})
    figure.suptitle(told[0].upper() + told[1:], fontsize=11, parse_math=False)
    order = [scan.facts.axes.index(name) for name in "zyx"]
    voxel, origin = (each[order] * 1e3 for each in (scan.facts.voxel_size, scan.facts.origin))
    shape, outline = np.array(scan.solid.shape)[order], scan.outline.transpose(order)
    block, threshold = voxel * scan.facts.reduction, scan.facts.threshold
    for normal in range(3):
        up, right = plane = [other for other in range(3) if other != normal]
        cut, view = axes[:, normal]
        middle = shape[normal] // 2
        at = origin[normal] + (middle + 0.5) * voxel[normal]
        box = np.column_stack([origin, origin + voxel * shape])[[right, up]].ravel()
        if greys and scan.facts.meshed:
            cut.imshow(greys.sections[normal], "Greys", extent=box, origin="lower", vmin=0, vmax=3)
        elif greys:
            _grey_section(cut, greys, normal, box, threshold)
        if used:
            index = math.floor((at - used.corner[normal]) / used.cell)
            if 0 <= index < used.share.shape[normal]:
                _contour(cut, used.share.take(index, normal), used.corner[plane], used.cell)
            _view(view, used, normal, "zyx".index(scan.facts.axes[0]))
        else:
            section = outline.take(middle // scan.facts.reduction, normal)
            _contour(cut, section, origin[plane], block[plane])
            view.imshow(outline.sum(normal), "Greys", extent=box, origin="lower", vmin=0)
        for axis, title in (
            (cut, f"slice at {'zyx'[normal]} = {at:.3g} mm"),
            (view, f"seen along {'zyx'[normal]}"),
        ):
            axis.set(xlabel=f"{'zyx'[right]} (mm)", ylabel=f"{'zyx'[up]} (mm)", title=title)
            axis.set_aspect("equal" if 1 / 8 < np.ptp(box[:2]) / np.ptp(box[2:]) < 8 else "auto")
    if scan.facts.meshed:
        axes[0, 3].axis("off")
    elif greys:
        axes[0, 3].stairs(greys.counts, greys.edges, fill=True, color=GREY)
        axes[0, 3].axvline(threshold, color=ORANGE, linewidth=2)
        axes[0, 3].set(xlabel="grey value", ylabel="voxels sampled", yscale="log")
        axes[0, 3].minorticks_off()
    axes[1, 3].axis("off")
    axes[1, 3].legend(handles=_legend(threshold, used), loc="center left")
    return figure


def _grey_section(axis: Any, greys: Greys, normal: int, box: np.ndarray, threshold: float) -> None:
    values = greys.sections[normal].astype(np.float64)
    step = math.ceil(max(values.shape) / MOST_PIXELS)
    values = values[::step, ::step]
    low, high = np.interp(
        [5e-4, 1 - 5e-4], np.r_[0, greys.counts.cumsum()] / greys.counts.sum(), greys.edges
    )
    axis.imshow(values, "gray", extent=box, origin="lower", vmin=low, vmax=high)
    if values.min() < threshold < values.max() and min(values.shape) > 1:
        axis.contour(values, [threshold], colors=ORANGE, extent=box, origin="lower", linewidths=0.7)


def _contour(axis: Any, share: np.ndarray, corner: np.ndarray, cell: np.ndarray | float) -> None:
    padded, cell = np.pad(share.astype(np.float32), 1), np.broadcast_to(cell, 2)
    if padded.max() > 0.5:
        y, x = (corner[i] + (np.arange(padded.shape[i]) - 0.5) * cell[i] for i in range(2))
        axis.contour(x, y, padded, [0.5], colors=[SKY], linestyles="--", linewidths=1.6)


def _view(axis: Any, used: Used, normal: int, upright: int) -> None:
    """Draw the specimen as in a radiograph, with its voids, cuts and transducers."""
    up, right = (other for other in range(3) if other != normal)
    far = used.corner + used.cell * np.array(used.share.shape)
    placed = {
        "extent": (used.corner[right], far[right], used.corner[up], far[up]),
        "origin": "lower",
    }
    thickness = np.ma.masked_equal(used.share.sum(normal), 0)
    axis.imshow(thickness, "Greys", vmin=-0.3 * thickness.max(), vmax=2 * thickness.max(), **placed)
    voids = used.voids.sum(normal)
    opacity = (voids > 0) * (0.15 + 0.7 * voids / max(1, voids.max()))
    axis.imshow(voids, ListedColormap([ORANGE]), alpha=opacity, **placed)
    for part, height in used.cuts.items() if normal != upright else ():
        (axis.axhline if upright == up else axis.axvline)(height, color=GREEN, linewidth=1)
        place = (far[right], height) if upright == up else (height, far[up])
        axis.annotate(part, place, color=GREEN, ha="left", va="bottom", fontsize=8)
    for flaw in used.flaws:  # also those too small to fill a cell
        centre, reach = 1e3 * np.array([flaw.centre, flaw.reach])[:, used.order]
        lengths = 2 * reach[[right, up]] + 1.5 * used.cell
        axis.add_patch(Ellipse(centre[[right, up]], *lengths, fill=False, linewidth=0.8, zorder=3))
    size = 7 if len(used.sensors) < 1000 else 2
    axis.scatter(*used.sensors[:, [right, up]].T, size, BLUE, linewidths=0)
    axis.scatter(
        *used.sources[:, [right, up]].T, 130, RED, marker="*", edgecolors="white", linewidths=0.5
    )
    margin = 0.06 * (far - used.corner)
    axis.set_xlim(used.corner[right] - margin[right], far[right] + 2 * margin[right])
    axis.set_ylim(used.corner[up] - margin[up], far[up] + margin[up])


def _legend(threshold: float, used: Used | None) -> list[Any]:
    edge = "the specimen used" if used else "the outline"
    handles: list[Any] = [
        Line2D([], [], color=ORANGE, label=f"threshold {threshold:.5g}"),
        Line2D([], [], color=SKY, linestyle="--", linewidth=2, label=edge),
    ][math.isnan(threshold) :]
    if used and used.flaws:
        label = f"{len(used.flaws)} seeded flaws"
        handles.append(Line2D([], [], color="black", marker="o", mfc="none", ls="", label=label))
    if used and used.voids.any():
        handles.append(Patch(color=ORANGE, alpha=0.6, label="voids to find"))
    if used and len(used.sources):
        handles += [
            Line2D(
                [], [], color=RED, marker="*", ms=11, ls="", label=f"{len(used.sources)} sources"
            ),
            Line2D([], [], color=BLUE, marker=".", ls="", label=f"{len(used.sensors)} sensors"),
        ]
    if used and used.cuts:
        handles.append(Line2D([], [], color=GREEN, label="cuts of the upper parts"))
    return handles
