"""A plate's part of the report: the inversion beside the total focusing method."""

import json
import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from voidwave.evaluate.trust import fit_of
from voidwave.inspection.plate.closeup import closeup
from voidwave.inspection.plate.section import Section
from voidwave.inspection.plate.tfm import Focusing
from voidwave.inspection.plate.trust import what_is_left
from voidwave.inspection.plate.wording import size_in_words
from voidwave.report.figure import BLUE, GREY, RED, Drawing, panels
from voidwave.report.outcome import Outcome
from voidwave.report.report import Page
from voidwave.report.slices import GAMMA
from voidwave.report.summary import counted
from voidwave.store.atomic import read_table
from voidwave.store.measurements import read_measurements
from voidwave.traces.conditioning import resampled

log = logging.getLogger(__name__)

SIZE_LABELS = {
    "height_mm": "Height (mm)",
    "height_low_mm": "Least height allowed",
    "height_high_mm": "Greatest height allowed",
    "width_mm": "Width (mm)",
    "tilt_deg": "Tilt (°)",
    "x_mm": "x of its top (mm)",
    "top_mm": "Depth of its top (mm)",
    "tfm_height_mm": "TFM: height at −6 dB (mm)",
    "tfm_width_mm": "TFM: width at −6 dB (mm)",
    "tfm_tip_mm": "TFM: top to lower tip (mm)",
}
SIZED_HOW = (
    "Each size is that of the empty notch or round hole whose elastic echoes fit best. The range "
    "takes in every shape that the echoes cannot rule out, but no flaw of another kind. A positive "
    "tilt puts the lower end at a larger x. TFM's lower tip is its brightest clear spot "
    "below the top."
)


def page(outcome: Outcome, paths: dict[str, Path]) -> Page:
    focusing = Focusing(read_measurements(paths["measurements"]), outcome.frame, outcome.metrics)
    section, (sizes, record) = Section(focusing), _sizes(outcome, paths)
    tops = {r["id"]: complex(float(r["x_mm"]), float(r["z_min_mm"])) / 1e3 for r in outcome.voids}
    tried = [row for row in sizes if row["id"] in record["tried"]]
    closeups: dict[str, Drawing] = {
        f"indication-{row['id']}": (
            partial(closeup, focusing, tops[row["id"]], row, record["fits"].get(row["id"])),
            f"Indication {row['id']}: {size_in_words(row)}. Dotted: TFM's −6 dB contour.",
        )
        for row in tried
    }
    caption = (
        "The inversion, with its indications numbered, and the total focusing method on the same "
        "signals. 0 dB is the brightest point searched, or 30 dB below the wall if that is more."
    )
    shots = "The middle element's shot, shown up to a quarter of its peak. Blank is left out."
    notes = [SIZED_HOW, *record["shear"]]
    if len(sizes) > len(tried):
        notes.append(f"Only the {len(tried)} strongest of {len(sizes)} indications were tried.")
    whole: dict[str, Drawing] = {"voids": (partial(section_figure, outcome, section), caption)}
    return Page(
        Path(__file__).with_name("plate.html"),
        _answer(outcome, tried, record["tried"]),
        what_is_left,
        {
            "answer": closeups | whole if record["fits"] else whole,
            "parts": {},
            "fit": {"traces": (partial(shots_figure, outcome), shots)},
        },
        lambda own: [partial(_gain_curve, own)],
        {
            "searched": _what_was_searched(section),
            "sizes": tried,
            "size_labels": SIZE_LABELS,
            "size_notes": notes
            + [f"Indication {r['id']} is {size_in_words(r)}." for r in tried if not r["shape"]],
        },
    )


def _sizes(outcome: Outcome, paths: dict[str, Path]) -> tuple[list[dict[str, str]], dict[str, Any]]:
    """Return sizes.csv and sizes.json. A report that is written by hand may come before them."""
    if "fits" in paths and paths["fits"].exists() and paths["sizes"].exists():
        record = json.loads(paths["fits"].read_text())
        if record["indications"] == outcome.voids:
            return read_table(paths["sizes"]), record
    if outcome.voids:
        log.warning("these indications are not sized yet. Run `voidwave size`, then this again.")
    return [], {"tried": [], "fits": {}, "shear": []}


def _answer(outcome: Outcome, sizes: list[dict[str, str]], strongest: list[str]) -> str:
    if not outcome.voids:
        return "No voids were found in the zone searched."
    found, several = f"Found {counted(len(outcome.voids), 'indication')}", len(outcome.voids) > 1
    if sized := [row for row in sizes if row["shape"]]:
        row = max(sized, key=lambda each: float(each["height_mm"]))
        x, top, others = float(row["x_mm"]), float(row["top_mm"]), len(outcome.voids) - len(sized)
        which = (
            ". The tallest that is sized is" if others else ". The tallest is" if several else ":"
        )
        rest = f" {others} {'are' if others > 1 else 'is'} not sized." * bool(others)
        place = f"Its top is {top:.1f} mm deep, at x = {x:.1f} mm."
        return f"{found}{which} {size_in_words(row)}. {place}{rest}"
    first = next((row for row in outcome.voids if [row["id"]] == strongest[:1]), outcome.voids[0])
    x, top = float(first["x_mm"]), float(first["z_min_mm"])
    whose = f"The {'strongest' if strongest else 'largest'}" if several else "It"
    why = "".join(f" It is {size_in_words(row)}." for row in sizes if row["id"] == first["id"])
    return f"{found}. {whose} has its top {top:.1f} mm deep, at x = {x:.1f} mm.{why}"


def _what_was_searched(section: Section) -> str:
    (top, bottom), (left, right) = section.searched
    return (
        f"Flaws were searched for from {top:.1f} to {bottom:.1f} mm deep, and from x = {left:.1f} "
        f"to {right:.1f} mm. Above that lies the dead zone, where the probe still rings; below it, "
        "the wall's echo hides them. The inversion's picture shows only a flaw's top, and not "
        "its far edge. Its size comes from a shape that is fitted to its later echoes."
    )


def section_figure(outcome: Outcome, section: Section) -> Figure:
    figure, axes = panels(1, 2, (11, section.inches), sharex=True, sharey=True)
    ours, theirs = axes[0]
    extent = (*outcome.box[1], section.thickness, 0)
    shown = ours.imshow(outcome.found.vertical, GAMMA, extent=extent, vmin=0, vmax=1)
    figure.colorbar(shown, ax=ours, label="γ (0 void, 1 solid)", shrink=0.7)
    section.draw_frame(ours, "inversion")
    section.draw_tfm(theirs)
    ours.set_ylabel("depth (mm)")
    for row in outcome.voids[:12]:
        place = (float(row["x_mm"]) + float(row["size_x_mm"]) / 2, float(row["z_min_mm"]))
        ours.annotate(
            row["id"], place, (3, 3), textcoords="offset points", color=RED, weight="bold"
        )
    return figure


def shots_figure(outcome: Outcome) -> Figure:
    curves, (start, end) = outcome.history.curves, fit_of(outcome.metrics).gate
    interval, times = curves["band_times"][1], np.linspace(start, end, 700)
    measured, fitted = (
        resampled(curves[name], interval, times, times[1] - times[0]).T
        for name in ("band_measured", "band_fitted")
    )
    figure, axes = panels(1, 3, (11, 4.6), sharey=True)
    limit = 0.25 * np.abs(measured).max() or 1
    extent = (0.5, measured.shape[1] + 0.5, end * 1e6, start * 1e6)
    shots = {"measured": measured, "fitted": fitted, "difference": measured - fitted}
    for axis, (title, shot) in zip(axes.flat, shots.items(), strict=True):
        axis.imshow(
            shot,
            "RdBu",
            extent=extent,
            vmin=-limit,
            vmax=limit,
            aspect="auto",
            interpolation="none",
        )
        axis.set(title=title, xlabel="receiving element")
    axes[0, 0].set_ylabel("time (µs)")
    return figure


def _gain_curve(outcome: Outcome, axis: Any) -> None:
    for kind, marker, colour in (("sensor", "o", BLUE), ("source", "x", RED)):
        places = outcome.in_mm(getattr(outcome.survey, f"{kind}s"))[:, 1]
        gains = outcome.history.curves[f"{kind}_gains"]
        axis.plot(places, gains, marker, color=colour, markersize=4, label=f"as a {kind}")
    axis.axhline(0, color=GREY, linewidth=0.6)
    axis.set(xlabel="x (mm)", ylabel="gain", title="the elements' gains")
    axis.legend(loc="lower left")
