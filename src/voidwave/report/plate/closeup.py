"""One indication enlarged: its shape over TFM, its echoes, and the misfit against height."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from voidwave.echoes.tfm import Focusing
from voidwave.report.figure import BLUE, GREEN, GREY, ORANGE, RED, panels
from voidwave.report.plate.section import draw_levels, draw_outline, shape_of
from voidwave.sizing.search import TALLEST
from voidwave.sizing.shapes import Notch

CHANNELS, LIFT = 4, 8
TOP_ENDS = 2.5
"""In periods. What comes later is drawn `LIFT` times as large, unless the wall's is there."""
WHITE: dict[str, Any] = {
    "color": "white",
    "path_effects": [withStroke(linewidth=2, foreground="k")],
}
CURVES = {"notch": (BLUE, "-"), "hole": (ORANGE, "--"), "wall notch": (GREEN, "-.")}


def closeup(
    focusing: Focusing, void: dict[str, Any], row: dict[str, str], fit: dict[str, Any]
) -> Figure:
    """Take the indication's lines of voids.csv and sizes.csv, and its curves in sizes.json."""
    figure, axes = panels(1, 3 if fit else 1, (10.5, 3.9) if fit else (5.8, 3.2))
    # Or the labels stray.
    figure.set_layout_engine("constrained" if fit else "compressed", wspace=0.06)
    _draw_shape(axes[0, 0], focusing, void, row)
    if fit:
        _draw_echoes(axes[0, 1], fit, 1 if fit["by_wall"] else LIFT)
        _draw_misfit(axes[0, 2], row, fit)
    return figure


def _draw_shape(axis: Any, focusing: Focusing, void: dict[str, Any], row: dict[str, str]) -> None:
    top, is_flat = complex(void["x_mm"], void["z_min_mm"]) / 1e3, row["shape"] == "lamination"
    reach = (3 if is_flat else TALLEST + 0.5) * focusing.capture.wavelength
    places, levels = focusing.around(top, reach, void["size_x_mm"] / 2e3 * is_flat)
    draw_levels(axis, places, levels, "dB to its top")
    x, z = 1e3 * places[0].real, 1e3 * places[:, 0].imag
    axis.contour(x, z, levels, [-6], colors="black", linewidths=0.8, linestyles=":")
    title = f"indication {row['id']}: {row['shape'] or 'not sized'}"
    axis.set(xlabel="x (mm)", ylabel="depth (mm)", title=title)
    if not row["shape"]:
        return
    draw_outline(axis, shape := shape_of(void, row), 2)
    down, gap = 1j * np.exp(-1j * shape.tilt), 0.27e3 * focusing.capture.wavelength
    if shape.height:
        beside = -1j * down * (shape.width / 2 + 2 * gap)
        _measure(axis, shape.top + beside, shape.bottom + beside, (5, 0), "left")
    if isinstance(shape, Notch) and row["width_mm"]:
        middle, half = shape.top - 3 * gap * down, 0.5j * down * shape.width
        _measure(axis, middle - half, middle + half, (0, 9), "center")


def _measure(axis: Any, start: complex, end: complex, offset: tuple[int, int], side: str) -> None:
    """Draw a dimension line with its length."""
    bar = {"arrowstyle": "|-|,widthA=0.3,widthB=0.3", "color": "white", "shrinkA": 0, "shrinkB": 0}
    axis.annotate("", (start.real, start.imag), (end.real, end.imag), arrowprops=bar)
    middle, text = (start + end) / 2, f"{abs(end - start):.1f} mm"
    place = (middle.real, middle.imag)
    axis.annotate(text, place, offset, textcoords="offset points", ha=side, va="center", **WHITE)


def _draw_echoes(axis: Any, fit: dict[str, Any], later: int) -> None:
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
    lift = np.where(fine > ends, later, 1)
    for place, channel in enumerate(chosen):
        kept = np.where(np.interp(fine, times, usable[channel]) > 0.99, lift, np.nan)
        lines = {name: (between @ wave[channel]).real * kept for name, wave in waves.items()}
        scale = 0.48 / (np.nanmax(abs(lines["measured"]), initial=0) or 1)
        for name, line in lines.items():
            axis.plot(fine * 1e6, line * scale - place, label=name * (not place), **_STYLES[name])
    if later > 1:
        axis.axvline(ends * 1e6, color=GREY, linewidth=0.8, linestyle=":")
        axis.text(ends * 1e6, 0.5, f" from here × {later}", color=GREY, va="bottom")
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
        colour, dashes = CURVES[name]
        axis.plot(heights, 100 * np.array(misfits), dashes, color=colour, label=f"best {name}")
    axis.axhline(100 * fit["top_only"], color=GREY, linestyle=":", label="no lower end")
    axis.plot(fit["best"][0], 100 * fit["best"][1], "o", color=RED, label="best of all, refined")
    if row["shape"]:
        allowed = float(row["height_low_mm"]), float(row["height_high_mm"])
        axis.axvspan(*allowed, color=RED, alpha=0.15, linewidth=0, label="allowed")
    axis.set(xlabel="height (mm)", ylabel="echoes left unexplained (%)", title="misfit by height")
    axis.set(xlim=(0, None), ylim=(0, None))
    axis.legend(loc="best", fontsize=8, frameon=True, framealpha=0.7, edgecolor="none")
