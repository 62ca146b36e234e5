"""A plate's part of the report: the inversion beside the total focusing method."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from voidwave.inspection.plate.section import Section
from voidwave.inspection.plate.trust import what_is_left
from voidwave.report.figure import BLUE, GREY, RED, panels
from voidwave.report.outcome import Outcome
from voidwave.report.report import Page
from voidwave.report.slices import GAMMA
from voidwave.report.summary import counted
from voidwave.store.measurements import read_measurements
from voidwave.traces.conditioning import resampled


def page(outcome: Outcome, paths: dict[str, Path]) -> Page:
    section = Section(outcome.frame, outcome.metrics, read_measurements(paths["measurements"]))
    caption = (
        "The inversion, with its indications numbered, and the total focusing method on the same "
        "signals. 0 dB is the brightest point searched, or 30 dB below the wall if that is more."
    )
    shots = "The middle element's shot, shown up to a quarter of its peak. Blank is left out."
    return Page(
        Path(__file__).with_name("plate.html"),
        _answer(outcome),
        what_is_left,
        {
            "answer": {"voids": (partial(section_figure, outcome, section), caption)},
            "parts": {},
            "fit": {"traces": (partial(shots_figure, outcome), shots)},
        },
        lambda own: [partial(_gain_curve, own)],
        {"searched": _what_was_searched(section)},
    )


def _answer(outcome: Outcome) -> str:
    if not outcome.voids:
        return "No voids were found in the zone searched."
    x, top = (float(outcome.voids[0][key]) for key in ("x_mm", "z_min_mm"))
    found = f"Found {counted(len(outcome.voids), 'indication')}."
    whose = "The largest has its" if len(outcome.voids) > 1 else "It has its"
    return f"{found} {whose} top {top:.1f} mm deep, at x = {x:.1f} mm."


def _what_was_searched(section: Section) -> str:
    (top, bottom), (left, right) = section.searched
    return (
        f"Flaws were searched for from {top:.1f} to {bottom:.1f} mm deep, and from x = {left:.1f} "
        f"to {right:.1f} mm. Above that lies the dead zone, where the probe still rings; below it, "
        "the wall's echo hides them. Seen from one side, a flaw shows only its top: layers within "
        "a wavelength of each other are one indication, and its far edge and height are not known."
    )


def section_figure(outcome: Outcome, section: Section) -> Figure:
    figure, axes = panels(1, 2, (11, section.inches), sharex=True, sharey=True)
    ours, theirs = axes[0]
    extent = (*outcome.box[1], section.thickness, 0)
    shown = ours.imshow(outcome.found.vertical, GAMMA, extent=extent, vmin=0, vmax=1)
    figure.colorbar(shown, ax=ours, label="γ (0 void, 1 solid)", shrink=0.7)
    section.draw_frame(ours, "inversion")
    section.draw_tfm(theirs, outcome.metrics["pulse_peak"])
    ours.set_ylabel("depth (mm)")
    for row in outcome.voids[:12]:
        place = (float(row["x_mm"]) + float(row["size_x_mm"]) / 2, float(row["z_min_mm"]))
        ours.annotate(
            row["id"], place, (3, 3), textcoords="offset points", color=RED, weight="bold"
        )
    return figure


def shots_figure(outcome: Outcome) -> Figure:
    curves, (start, end) = outcome.history.curves, outcome.metrics["fit"]["gate"]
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
