"""The figures of coverage: in 3D, in slices, and against the number of transducers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, NullLocator, ScalarFormatter

from voidwave.config.units import rounded_up, show
from voidwave.layout.coverage import ENOUGH
from voidwave.layout.wording import expected, how_many, percent
from voidwave.report.figure import BLUE, GREY, ORANGE, RED, Drawing, panels
from voidwave.report.outcome import mesh_of
from voidwave.report.panel import Panel
from voidwave.report.planned import Planned
from voidwave.report.views import Dots, Mesh, View, projected, window_around

SIZES = matplotlib.colormaps["YlGnBu"].with_extremes(bad="white")
MOST_TRIANGLES, MOST_DOTS = 60_000, 5000


def size_range(planned: Planned) -> tuple[float, float]:
    """Return the ends of the colour scale. Where no wave comes, the sizes are without bound."""
    own, flaw = planned.map, planned.coverage.flaw_mm
    low = min(own.found_in(0), flaw / 1.1)
    return low, float(np.clip(own.found_in(0.995), 1.1 * flaw, 5 * max(low, flaw)))


def _marked(planned: Planned) -> tuple[float, str, str]:
    """Return the size beyond which places are marked, their colour, and what they are."""
    coverage = planned.coverage
    if coverage.blind_zones or coverage.covered < ENOUGH:
        return coverage.flaw_mm, RED, f"blind to {coverage.flaw_mm:g} mm"
    size = coverage.enough_mm
    return size, ORANGE, f"the weakest {percent(1 - ENOUGH)}: over {size:.2g} mm"


def marked_mesh(planned: Planned) -> Mesh:
    own, size = planned.map, _marked(planned)[0]

    def planes(slab: slice) -> np.ndarray:
        return np.nan_to_num(np.clip(0.5 + np.log(size / own.smallest[slab]), 0, 1), nan=1)

    return mesh_of(planes, 0.5, own.frame, MOST_TRIANGLES)


def coverage_panel(planned: Planned, outline: Mesh) -> Panel:
    frame, places = planned.map.frame, 1e3 * planned.probes.places
    box = 1e3 * np.column_stack([frame.origin, np.add(frame.origin, frame.grid.extent)])
    radius = np.ptp(box, axis=1).max() * min(0.018, 0.17 / np.sqrt(len(places)))
    dots = Dots(places[:: 1 + len(places) // MOST_DOTS], BLUE, radius)
    mesh = marked_mesh(planned)
    marked = {_marked(planned)[1]: mesh} if len(mesh[1]) else {}
    return Panel(View(outline, marked, window_around(box, 0.03), (dots,)), box, frame.axes)


def drawings(planned: Planned, panel: Callable[[], Panel]) -> dict[str, Drawing]:
    caption = (
        "The smallest void that should be found at each place. The slices pass through the worst "
        "place of zone A, or through the middle if no zone is blind. coverage.vti has every cell."
    )
    figures: dict[str, tuple[Callable[[], Figure], str]] = {
        "coverage": (lambda: _coverage_figure(planned, panel()), caption)
    }
    if planned.layout.counts:
        caption = (
            "Fewer transducers are the best of these, and more are added to them. Each point is a "
            "map of its own, which varies a little by chance."
        )
        figures["counts"] = (partial(_counts_figure, planned), caption)
    return figures


def in_words(planned: Planned) -> dict[str, Any]:
    """Return what coverage.html needs."""
    own, losses = planned.coverage, planned.coverage.quality
    return {
        "answer": expected(own),
        "sizes": (
            f"Half of the part shows a void of {rounded_up(own.median_mm):g} mm, and "
            f"{percent(ENOUGH)} one of {rounded_up(own.enough_mm):g} mm."
        ),
        "how_many": how_many(planned.layout, own),
        "holds_for": (
            f"{show(own.frequency, 'Hz')}, a record of "
            f"{show(own.duration, 's').replace('u', 'µ')}, "
            f"{100 * own.noise:.3g}% noise and "
            f"{f'a loss of Q = {losses:.3g}' if losses else 'no loss'}"
        ),
        "flaw_mm": own.flaw_mm,
        "zones": own.blind_zones,
        "scattered": 1 - own.covered - sum(zone.share for zone in own.blind_zones),
    }


def _coverage_figure(planned: Planned, panel: Panel) -> Figure:
    own, box, coverage = planned.map, panel.box, planned.coverage
    frame, lengths, planes = own.frame, np.ptp(box, axis=1), ((1, 2), (0, 2), (0, 1))
    heights = [lengths[up] for up, _ in planes]
    tall = float(np.clip(4.2 * sum(heights) / lengths[1:].max() + 2, 5, 8.5))
    figure = Figure(figsize=(11, tall), layout="constrained")
    ((left, right),) = figure.subfigures(1, 2, squeeze=False, width_ratios=(1.05, 1))
    panel.draw(view := left.subplots())
    _, colour, label = _marked(planned)
    keys = [
        Patch(color=colour, label=label),
        Line2D([], [], color=BLUE, marker="o", ls="", label="transducers"),
    ]
    left.legend(handles=keys, loc="outside lower center", ncols=2)
    worst = [
        np.array([zone.worst_at_mm[name] for name in frame.axes]) for zone in coverage.blind_zones
    ]
    for zone, place in zip(coverage.blind_zones, worst, strict=True):
        tag = {"boxstyle": "circle,pad=0.2", "fc": "white", "lw": 0.5}
        view.text(*projected(place), zone.name, ha="center", va="center", fontsize=8, bbox=tag)

    through, (low, high) = worst[0] if worst else box.mean(axis=1), size_range(planned)
    axes = right.subplots(3, 1, height_ratios=np.maximum(heights, max(heights) / 4))
    for normal, (axis, (up, across)) in enumerate(zip(axes, planes, strict=True)):
        index = int((through[normal] - box[normal, 0]) / (1e3 * frame.grid.spacing))
        values, placed = (
            own.smallest.take(index, normal),
            {"extent": (*box[across], *box[up]), "origin": "lower"},
        )
        image = axis.imshow(values, SIZES, norm=LogNorm(low, high), **placed)
        for level, line in ((np.isnan(values), GREY), (values > coverage.flaw_mm, RED)):
            if level.any() and not level.all():
                axis.contour(level, [0.5], colors=line, linewidths=0.9, **placed)
        names = (f"{frame.axes[each]} (mm)" for each in (across, up))
        axis.set(**dict(zip(("xlabel", "ylabel"), names, strict=True)))
        axis.set_title(f"slice at {frame.axes[normal]} = {round(through[normal], 6) + 0:.3g} mm")
    label = f"smallest void (mm); red: {coverage.flaw_mm:g} mm"
    bar = right.colorbar(image, ax=axes, label=label, shrink=0.7, extend="max").ax
    for axis in axes:
        axis.set_anchor("C")
    ticks = sorted({float(f"{each:.2g}") for each in np.geomspace(low, high, 7)})
    bar.yaxis.set(major_locator=FixedLocator(ticks), minor_locator=NullLocator())
    bar.yaxis.set_major_formatter("{x:g}")
    bar.axhline(coverage.flaw_mm, color=RED, linewidth=2)
    return figure


def _counts_figure(planned: Planned) -> Figure:
    counts, flaw = planned.layout.counts, planned.coverage.flaw_mm
    numbers, chosen = [each.transducers for each in counts], len(planned.probes.places)
    figure, axes = panels(1, 2, (10, 3.2))
    curves = (
        (
            [100 * each.covered for each in counts],
            100 * ENOUGH,
            f"covered for {flaw:g} mm (% of the part)",
        ),
        ([each.enough_mm for each in counts], flaw, f"found in {percent(ENOUGH)} of the part (mm)"),
    )
    for axis, (values, aim, label) in zip(axes.flat, curves, strict=True):
        axis.axhline(aim, color=GREY, linestyle="--", linewidth=1, label="the aim")
        axis.plot(numbers, values, "o-", color=BLUE, markersize=4, clip_on=False)
        own = values[numbers.index(chosen)]
        axis.plot(chosen, own, "o", color=RED, markersize=9, clip_on=False, label=f"these {chosen}")
        axis.set(xscale="log", xlabel="transducers", ylabel=label, ylim=(0, None))
        ticks = [n for n, last in zip(numbers, [0, *numbers], strict=False) if n > 1.1 * last]
        axis.xaxis.set(major_locator=FixedLocator(ticks), minor_locator=NullLocator())
        axis.xaxis.set_major_formatter(ScalarFormatter())
    axes[0, 0].set_ylim(0, 102)
    axes[0, 1].legend(loc="lower left")
    return figure
