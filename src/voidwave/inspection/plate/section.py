"""Drawing the section under an array, and the total focusing method's picture of it, in mm."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from voidwave.echoes.tfm import decibels
from voidwave.inspection.plate.calibration import Calibration
from voidwave.report.figure import BLUE, GREY, RED, panels
from voidwave.sizing.shapes import Hole, Notch, Shape

DECIBELS = 40
HATCH: dict[str, Any] = {"facecolor": "none", "hatch": "//", "edgecolor": GREY, "lw": 0}
LABEL: dict[str, Any] = {
    "fontsize": 9,
    "bbox": {"facecolor": "white", "edgecolor": "none", "pad": 1.5},
}


def section_panel(calibration: Calibration, deepest: float = 0.0) -> tuple[Figure, Any]:
    capture = calibration.capture
    depth = max(
        deepest * (capture.sounding.seen != "wall"), capture.wall.depth + 2 * capture.wavelength
    )
    tall = float(np.clip(depth / np.ptp(capture.sides), 0.3, 1.5))
    width = min(5.6, 4.3 / tall)
    figure, axes = panels(1, 1, (width + 1.8, width * tall + 0.9))
    return figure, axes[0, 0]


def draw_frame(axis: Any, calibration: Calibration, deepest: float = 0.0) -> None:
    """Draw the elements and the wall, and hatch what is not searched. `deepest` is the stated
    thickness, which is drawn where a lamination hides the wall."""
    capture, sides = calibration.capture, np.array(calibration.capture.sides)
    wall, seen, dead = capture.wall, capture.sounding.seen, 1e3 * capture.dead_zone
    bottom = wall.depth_at(sides).max() + 1.5 * capture.wavelength
    axis.fill_between(1e3 * sides, 0, dead, **HATCH)
    axis.text(1e3 * sides.mean(), dead / 2, "dead zone", ha="center", va="center", **LABEL)
    if seen == "wall":
        axis.plot(1e3 * sides, 1e3 * wall.depth_at(sides), color="white", lw=0.8, linestyle="--")
        for span in map(np.array, calibration.lost):
            axis.plot(1e3 * span, 1e3 * wall.depth_at(span), color=RED, lw=2.5, linestyle=":")
            below = 1e3 * (wall.depth_at(span.mean()) + 0.8 * capture.wavelength)
            axis.text(
                1e3 * span.mean(), below, "wall's echo lost", ha="center", va="center", **LABEL
            )
    else:
        top = wall.depth_at(sides) - 2 * capture.wavelength * (seen == "nothing")
        bottom = max(bottom, deepest)
        axis.fill_between(1e3 * sides, 1e3 * top, 1e3 * bottom, **HATCH)
        axis.text(
            1e3 * sides.mean(),
            1e3 * (top.mean() + 2 * bottom) / 3,
            "not searched",
            ha="center",
            **LABEL,
        )
    axis.plot(1e3 * capture.x, 0 * capture.x, "s", color=BLUE, markersize=3, clip_on=False)
    axis.set(xlim=1e3 * sides, ylim=(1e3 * bottom, 0), xlabel="x (mm)", ylabel="depth (mm)")


def draw_levels(axis: Any, places: np.ndarray, levels: np.ndarray, label: str) -> None:
    half = abs(places[1, 0] - places[0, 0]) / 2 * (1 + 1j)
    first, last = 1e3 * (places[0, 0] - half), 1e3 * (places[-1, -1] + half)
    extent = (first.real, last.real, last.imag, first.imag)
    shown = axis.imshow(
        levels, "viridis", extent=extent, vmin=-DECIBELS, vmax=0, interpolation="bilinear"
    )
    axis.figure.colorbar(shown, ax=axis, label=label, shrink=0.7)


def tfm_figure(calibration: Calibration, deepest: float = 0.0) -> Figure:
    (figure, axis), (places, levels) = (
        section_panel(calibration, deepest),
        calibration.whole.section(6),
    )
    has_wall = calibration.capture.sounding.seen == "wall"
    draw_levels(axis, places, decibels(levels), "dB to the wall" if has_wall else "dB")
    draw_frame(axis, calibration, deepest)
    return figure


def shape_of(void: Mapping[str, Any], sizes: Mapping[str, Any]) -> Shape:
    """Return a fitted shape in millimetres, from its lines of voids.csv and sizes.csv."""
    top, height = (
        complex(float(sizes["x_mm"]), float(sizes["top_mm"])),
        float(sizes["height_mm"] or 0),
    )
    if sizes["shape"] == Hole.name:
        return Hole(top, height)
    return Notch(
        top,
        height,
        float(sizes["width_mm"] or void["size_x_mm"]),
        math.radians(float(sizes["tilt_deg"])),
    )


def draw_outline(axis: Any, shape: Shape, width: float) -> None:
    axis.fill(shape.outline.real, shape.outline.imag, fill=False, edgecolor=RED, linewidth=width)
