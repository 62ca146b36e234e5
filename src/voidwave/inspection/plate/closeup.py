"""One indication enlarged: its shape over TFM, its echoes, and the misfit against height."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from voidwave.inspection.plate.section import draw_levels
from voidwave.inspection.plate.tfm import Focusing
from voidwave.report.figure import BLUE, GREY, ORANGE, RED, panels
from voidwave.sizing.search import TALLEST
from voidwave.sizing.shapes import Hole, Notch, Shape

DECIBELS, CHANNELS, LIFT = 40, 4, 8
TOP_ENDS = 2.5
"""In periods. What comes later is drawn `LIFT` times as large."""
WHITE: dict[str, Any] = {"color": "white", "fontsize": 10}


def closeup(focusing: Focusing, top: complex, row: dict[str, str], fit: dict[str, Any]) -> Figure:
    """`top` is the indication's, `row` its line of sizes.csv, and `fit` that of sizes.json."""
    figure, axes = panels(1, 3 if fit else 1, (12 if fit else 4.4, 4.6))
    figure.set_layout_engine("constrained", wspace=0.06)  # or the colour bar's label strays
    _draw_shape(axes[0, 0], focusing, top, row)
    if fit:
        _draw_echoes(axes[0, 1], fit)
        _draw_misfit(axes[0, 2], row, fit)
    return figure


def _shape_of(row: dict[str, str]) -> Shape:
    """In millimetres."""
    top, height = complex(float(row["x_mm"]), float(row["top_mm"])), float(row["height_mm"])
    if row["shape"] == Hole.name:
        return Hole(top, height)
    return Notch(top, height, float(row["width_mm"]), math.radians(float(row["tilt_deg"])))


def _draw_shape(axis: Any, focusing: Focusing, top: complex, row: dict[str, str]) -> None:
    z, x, levels = focusing.around(top, (TALLEST + 0.5) * focusing.facts.wavelength)
    shown = draw_levels(axis, z, x, levels, DECIBELS)
    axis.figure.colorbar(shown, ax=axis, label="TFM (dB)", shrink=0.8)
    axis.contour(x * 1e3, z * 1e3, levels, [-6], colors="black", linewidths=0.8, linestyles=":")
    title = f"indication {row['id']}: {row['shape'] or 'not sized'}"
    axis.set(xlabel="x (mm)", ylabel="depth (mm)", title=title)
    if not row["shape"]:
        return
    shape = _shape_of(row)
    corners = np.column_stack([shape.outline.real, shape.outline.imag])
    axis.add_patch(Polygon(corners, fill=False, edgecolor=RED, linewidth=2))
    down, gap = (shape.bottom - shape.top) / shape.height, 0.04e3 * np.ptp(x)
    beside = -1j * down * (shape.width / 2 + 2 * gap)
    _measure(axis, shape.top + beside, shape.bottom + beside, (5, 0), "left")
    if isinstance(shape, Notch):
        middle, half = shape.top - 3 * gap * down, 0.5j * down * shape.width
        _measure(axis, middle - half, middle + half, (0, 11), "center")


def _measure(axis: Any, start: complex, end: complex, offset: tuple[int, int], side: str) -> None:
    """Draw a dimension line with its length."""
    bar = {"arrowstyle": "|-|,widthA=0.3,widthB=0.3", "color": "white", "shrinkA": 0, "shrinkB": 0}
    axis.annotate("", (start.real, start.imag), (end.real, end.imag), arrowprops=bar)
    middle, text = (start + end) / 2, f"{abs(end - start):.1f} mm"
    place = (middle.real, middle.imag)
    axis.annotate(text, place, offset, textcoords="offset points", ha=side, va="center", **WHITE)


def _draw_echoes(axis: Any, fit: dict[str, Any]) -> None:
    times, usable, carrier = np.array(fit["times"]), np.array(fit["usable"], bool), fit["carrier"]
    waves = {name: np.array(fit[name][0]) + 1j * np.array(fit[name][1]) for name in _STYLES}
    # Of the channels that have the top's echo, some spread along the array.
    whole = np.flatnonzero(
        usable[:, times <= 0].sum(axis=1) == usable[:, times <= 0].sum(axis=1).max()
    )
    whole = whole[np.argsort(np.sum(fit["groups"], axis=1)[whole], kind="stable")]
    chosen = np.unique(whole[np.linspace(0, len(whole) - 1, CHANNELS).round().astype(int)])
    fine, step = (
        np.linspace(times[0], times[usable[chosen].any(axis=0)][-1], 900),
        times[1] - times[0],
    )
    apart = fine[:, None] - times
    between = np.sinc(apart / step) * np.exp(1j * carrier * apart)
    ends = TOP_ENDS * 2 * np.pi / carrier
    lift = np.where(fine > ends, LIFT, 1)
    for place, channel in enumerate(chosen):
        kept = np.where(np.interp(fine, times, usable[channel]) > 0.99, lift, np.nan)
        lines = {name: (between @ wave[channel]).real * kept for name, wave in waves.items()}
        scale = 0.48 / (np.nanmax(abs(lines["measured"]), initial=0) or 1)
        for name, line in lines.items():
            axis.plot(fine * 1e6, line * scale - place, label=name * (not place), **_STYLES[name])
    axis.axvline(ends * 1e6, color=GREY, linewidth=0.8, linestyle=":")
    axis.text(ends * 1e6, 0.55, f" from here × {LIFT}", color=GREY, va="bottom")
    names = ["{:.0f}, {:.0f}".format(*np.round(fit["groups"][each]) + 0) for each in chosen]
    axis.set_yticks(-np.arange(len(chosen)), names)
    axis.set(xlabel="time after the top's echo (µs)", ylabel="x of sender and receiver (mm)")
    axis.set(title="its echoes", ylim=(0.05 - len(chosen), 0.8))
    axis.legend(loc="lower center", ncols=2)


_STYLES = {
    "measured": {"color": "black", "linewidth": 0.8},
    "fitted": {"color": RED, "linewidth": 0.8, "alpha": 0.85},
}


def _draw_misfit(axis: Any, row: dict[str, str], fit: dict[str, Any]) -> None:
    for name, (heights, misfits) in fit["misfits"].items():
        colour, dashes = (BLUE, "-") if name == Notch.name else (ORANGE, "--")
        axis.plot(heights, 100 * np.array(misfits), dashes, color=colour, label=f"best {name}")
    axis.axhline(100 * fit["top_only"], color=GREY, linestyle=":", label="no lower end")
    axis.plot(fit["best"][0], 100 * fit["best"][1], "o", color=RED, label="best of all, refined")
    if row["shape"]:
        allowed = float(row["height_low_mm"]), float(row["height_high_mm"])
        axis.axvspan(*allowed, color=RED, alpha=0.15, linewidth=0, label="allowed")
    axis.set(xlabel="height (mm)", ylabel="echoes left unexplained (%)", title="misfit by height")
    axis.set(xlim=(0, None), ylim=(0, None))
    axis.legend(loc="lower right", fontsize=9)
