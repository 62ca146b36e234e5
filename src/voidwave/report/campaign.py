"""A campaign's specimens, pooled: campaign.json, and where in the part flaws were missed."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from voidwave.evaluate.ranking import Contender
from voidwave.evaluate.voids import Row
from voidwave.report.figure import BLUE, RED, panels
from voidwave.report.planned import Forecast
from voidwave.report.summary import counted, size_found
from voidwave.solver.arrays import slabs
from voidwave.store.hdf5 import FORMAT_VERSION
from voidwave.store.specimen import read_domain

_VIEWS = ("xy", "xz", "yz")


def totals(
    contenders: Sequence[Contender], forecasts: Sequence[Forecast], part: str
) -> dict[str, Any]:
    """Return campaign.json. In a sweep, the totals at its top are those of the first variant."""
    each = [
        _totals(contender) | {"foretold": asdict(forecast) | {"right": forecast.right}}
        for contender, forecast in zip(contenders, forecasts, strict=True)
    ]
    variants = [{"variant": c.label, **own} for c, own in zip(contenders, each, strict=True)]
    document = {"format_version": FORMAT_VERSION, "part": part, **each[0]}
    return document | ({"variants": variants} if len(each) > 1 else {})


def _totals(contender: Contender) -> dict[str, Any]:
    detection, alarms = contender.detection, contender.alarms
    return {
        "specimens": len(alarms) // detection.repeats,
        "true_voids": len(detection.hits),
        "found": int(detection.hits.sum()),
        "false_alarms": sum(alarms),
        "false_alarms_by_specimen": list(alarms),
        "a90_mm": detection.a90[1],
        "a90_95_mm": detection.a90[2],
        "trusted": contender.trusted,
    }


def answer(contender: Contender) -> str:
    own, alarms = _totals(contender), contender.alarms
    most = f", and {max(alarms)} at the most in one" * (len(alarms) > 1 and sum(alarms) > 1)
    return (
        f"{size_found(contender.detection)} In {counted(own['specimens'], 'specimen')}, "
        f"{own['found']} of {counted(own['true_voids'], 'flaw')} were found, with "
        f"{counted(own['false_alarms'], 'false alarm')}{most}."
    )


@dataclass(frozen=True)
class Radiographs:
    """The part's thickness as seen along each of the scan's axes, by the two names in view."""

    images: dict[str, np.ndarray]
    ranges: dict[str, tuple[float, float]]
    """Of each axis, in millimetres."""

    @classmethod
    def of(cls, path: Path) -> "Radiographs":
        with read_domain(path) as domain:
            frame = domain.frame
            pieces = (domain.inside[slab] for slab in slabs(frame.grid.shape))
            first, *others = zip(*([p.sum(axis) for axis in range(3)] for p in pieces), strict=True)
        images = {}
        for normal, image in enumerate([np.sum(first, axis=0), *map(np.concatenate, others)]):
            up, right = (name for name in frame.axes if name != frame.axes[normal])
            images[right + up], images[up + right] = image, np.transpose(image)
        ends = zip(frame.axes, frame.origin, frame.grid.extent, strict=True)
        return cls(images, {name: (1e3 * low, 1e3 * (low + size)) for name, low, size in ends})


def misses_figure(part: Radiographs, true: Sequence[Row], alarms: Sequence[Row]) -> Figure:
    """Each flaw is drawn to scale, as a circle of its diameter."""
    widths = [np.ptp(part.ranges[view[0]]) for view in _VIEWS]
    tallest = max(np.ptp(part.ranges[view[1]]) for view in _VIEWS)
    height = float(np.clip(9.5 * tallest / sum(widths), 1.8, 6) + 1.1)
    figure, axes = panels(1, 3, (11, height), width_ratios=np.maximum(widths, max(widths) / 4))
    for axis, view in zip(axes.flat, _VIEWS, strict=True):
        image, box = (
            np.ma.masked_equal(part.images[view], 0),
            (*part.ranges[view[0]], *part.ranges[view[1]]),
        )
        axis.imshow(
            image,
            "Greys",
            extent=box,
            origin="lower",
            vmin=-0.3 * image.max(),
            vmax=3 * image.max(),
        )
        for row in sorted(true, key=lambda row: row["verdict"] != "found"):
            found, (x, y) = row["verdict"] == "found", (float(row[f"{name}_mm"]) for name in view)
            style: dict[str, Any] = {"fill": not found, "color": BLUE if found else RED, "lw": 0.9}
            axis.add_patch(Circle((x, y), float(row["diameter_mm"]) / 2, **style))
        axis.plot(*([float(row[f"{name}_mm"]) for row in alarms] for name in view), "kx")
        (along,) = set("xyz") - set(view)
        axis.set(xlabel=f"{view[0]} (mm)", ylabel=f"{view[1]} (mm)", title=f"seen along {along}")
    hits = sum(row["verdict"] == "found" for row in true)
    handles = [
        Line2D([], [], color=BLUE, marker="o", mfc="none", ls="", label=f"found ({hits})"),
        Line2D([], [], color=RED, marker="o", ls="", label=f"missed ({len(true) - hits})"),
        Line2D([], [], color="black", marker="x", ls="", label=f"false alarms ({len(alarms)})"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure
