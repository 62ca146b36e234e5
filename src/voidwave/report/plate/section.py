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
NUMBERS_APART = 15
"""In points."""
VIEWS = ("straight", "by the wall one way", "by the wall both ways")


def section_panels(
    calibration: Calibration, deepest: float = 0.0, count: int = 1
) -> tuple[Figure, list[Any]]:
    capture = calibration.capture
    depth = max(
        deepest * (capture.sounding.seen == "lamination"),
        capture.wall.depth + 2 * capture.wavelength,
    )
    tall = float(np.clip(depth / np.ptp(capture.sides), 0.2, 1.5))
    width = min(5.6 if capture.is_plain else 7.0, (4.3 if count == 1 else 2.1) / tall)
    figure, axes = panels(count, 1, (width + 1.8, count * (width * tall + 0.4) + 0.5), sharex=True)
    return figure, list(axes[:, 0])


def draw_frame(
    axis: Any, calibration: Calibration, deepest: float = 0.0, *, has_dead_zone: bool = True
) -> None:
    """Draw the elements and the wall, and hatch what is not searched. `deepest` is the stated
    thickness, which is drawn where a lamination hides the wall."""
    capture, sides = calibration.capture, np.array(calibration.capture.sides)
    wall, seen, dead = capture.wall, capture.sounding.seen, 1e3 * capture.dead_zone
    bottom = wall.depth_at(sides).max() + 1.5 * capture.wavelength
    if has_dead_zone:
        axis.fill_between(1e3 * sides, 0, dead, **HATCH)
        axis.text(1e3 * sides.mean(), dead / 2, "dead zone", ha="center", va="center", **LABEL)
    if seen == "wall" or capture.skips:
        axis.plot(1e3 * sides, 1e3 * wall.depth_at(sides), color="white", lw=0.8, linestyle="--")
        for span in map(np.array, calibration.lost):
            axis.plot(1e3 * span, 1e3 * wall.depth_at(span), color=RED, lw=2.5, linestyle=":")
            below = 1e3 * (wall.depth_at(span.mean()) + 0.8 * capture.wavelength)
            axis.text(
                1e3 * span.mean(), below, "wall's echo lost", ha="center", va="center", **LABEL
            )
    else:
        top = wall.depth_at(sides) - 2 * capture.wavelength * (seen == "nothing")
        bottom = max(bottom, deepest * capture.has_wall)
        axis.fill_between(1e3 * sides, 1e3 * top, 1e3 * bottom, **HATCH)
        axis.text(
            1e3 * sides.mean(),
            1e3 * (top.mean() + 2 * bottom) / 3,
            "not searched",
            ha="center",
            **LABEL,
        )
    own = capture.coupling
    sine = math.sin(own.angle) * capture.paths.speed / own.speed if own else 0.0
    entries = capture.paths.entry(np.array([sine]))[:, 0]
    entries = entries[(sides[0] <= entries) & (entries <= sides[1])]
    axis.plot(1e3 * entries, 0 * entries, "s", color=BLUE, markersize=3, clip_on=False)
    axis.set(xlim=1e3 * sides, ylim=(1e3 * bottom, 0), xlabel="x (mm)", ylabel="depth (mm)")


def draw_levels(
    axis: Any, places: np.ndarray, levels: np.ndarray, label: str, top: float = 0.0
) -> None:
    half = abs(places[1, 0] - places[0, 0]) / 2 * (1 + 1j)
    first, last = 1e3 * (places[0, 0] - half), 1e3 * (places[-1, -1] + half)
    extent = (first.real, last.real, last.imag, first.imag)
    shown = axis.imshow(
        levels, "viridis", extent=extent, vmin=top - DECIBELS, vmax=top, interpolation="bilinear"
    )
    axis.figure.colorbar(shown, ax=axis, label=label, shrink=0.7)


def tfm_figure(calibration: Calibration, deepest: float = 0.0) -> Figure:
    capture = calibration.capture
    figure, axes = section_panels(calibration, deepest, len(VIEWS) if capture.skips else 1)
    label = "dB to the wall" if capture.is_plain and capture.sounding.seen == "wall" else "dB"
    views = [calibration.whole.by_wall(bounces) for bounces in range(len(axes))]
    sections = [view.section(6 if capture.is_plain else 4) for view in views]
    top = 0 if capture.is_plain else 5 * math.ceil(decibels(max(a.max() for _, a in sections)) / 5)
    for axis, view, (places, levels) in zip(axes, views, sections, strict=True):
        is_lit = view.lit(places)
        draw_levels(axis, places, np.where(is_lit, decibels(levels), np.nan), label, top)
        draw_frame(axis, calibration, deepest, has_dead_zone=not view.bounces)
        if capture.skips:
            axis.set_title(VIEWS[view.bounces], loc="left")
            axis.label_outer()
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


def draw_number(axis: Any, void: Mapping[str, Any], taken: list[np.ndarray]) -> None:
    """Put it above the indication, with a line to it; where another is, below or farther off.

    `taken` has the others' places on the figure, in points, and gains this one's.
    """
    axis.apply_aspect()
    for lift in (side * (NUMBERS_APART * n + 5) for n in range(1, 6) for side in (1, -1)):
        place = void["x_mm"], void["z_min_mm" if lift > 0 else "z_max_mm"]
        at = axis.transData.transform(place) * 72 / axis.figure.dpi + (0, lift)
        if all(abs(at - other).max() > NUMBERS_APART - 2 for other in taken):
            break
    taken.append(at)
    style = LABEL | {"color": RED, "weight": "bold", "ha": "center", "va": "center"}
    style |= {"arrowprops": {"arrowstyle": "-", "color": "white", "lw": 0.6}}
    order = 4 + 1 / abs(lift)  # a long line passes behind the nearer numbers
    axis.annotate(void["id"], place, (0, lift), textcoords="offset points", zorder=order, **style)
