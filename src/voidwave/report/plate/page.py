"""A plate's part of the report: its indications, and the section that they lie in."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from voidwave.evaluate.evidence import CONFIRMED
from voidwave.evaluate.trust import fit_of
from voidwave.inspection.plate.calibration import Calibration, read_calibration
from voidwave.inspection.plate.record import Record, read_record
from voidwave.inspection.plate.trust import what_is_left
from voidwave.inspection.plate.wording import each_of, rounded_range, size_in_words, spans_in_words
from voidwave.report.figure import BLUE, GREY, RED, Drawing, panels
from voidwave.report.outcome import Outcome
from voidwave.report.plate import section
from voidwave.report.plate.closeup import closeup
from voidwave.report.report import Page
from voidwave.report.slices import GAMMA
from voidwave.report.summary import counted
from voidwave.solver.survey import shot_places
from voidwave.store.atomic import read_table
from voidwave.store.hdf5 import read_provenance
from voidwave.traces.conditioning import resampled

MOST_NUMBERED = 12

Listed = list[tuple[dict[str, Any], dict[str, str]]]
"""Each indication's line of voids.csv, and that of sizes.csv, which is empty with sizing off."""


@contextmanager
def page(_: Sequence[Outcome], outcome: Outcome | None, paths: dict[str, Path]) -> Iterator[Page]:
    calibration, record = read_calibration(paths["capture"]), read_record(paths["fits"])
    capture = calibration.capture
    sizes = {int(row["id"]): row for row in read_table(paths["sizes"])}
    listed = [(void, sizes.get(void["id"], {})) for void in record.indications]
    stated = read_provenance(paths["capture"])["specimen.thickness"] or 0.0
    closeups: dict[str, Drawing] = {
        f"indication-{row['id']}": (
            partial(
                closeup,
                calibration.whole.by_wall(void.get("bounces", 0)),
                void,
                row,
                record.fits[row["id"]],
            ),
            f"Indication {row['id']}: {size_in_words(row)}. Dotted: 6 dB below its top's echo.",
        )
        for void, row in listed
        if row.get("id") in record.fits
    }
    whole = (
        "The section, by the total focusing method (TFM), with the indications and their fitted "
        f"shapes. Squares are {'where the beams enter' if capture.front else 'the elements'}, and "
        f"what is hatched{' or white' * (not capture.is_plain)} was not searched."
    )
    if capture.skips:
        whole += " One echo shows in all three views, and lies in its right place in one of them."
    picture = "The inversion's picture. It shows a flaw's top, and not its far edge."
    shots = "The middle one of the shots, shown up to a quarter of its peak. Blank is left out."
    has_scale = capture.sounding.seen == "wall" if capture.is_plain else bool(calibration.probe)
    fit: dict[str, Drawing] = {}
    if outcome:
        fit["inversion"] = partial(gamma_figure, outcome, calibration, stated), picture
        fit["traces"] = partial(shots_figure, outcome), shots
    yield Page(
        "plate.html",
        _answer(listed),
        what_is_left,
        {
            "answer": {"voids": (partial(section_figure, calibration, listed, stated), whole)},
            "parts": closeups,
            "setup": {},
            "fit": fit,
        },
        lambda own: [partial(_gain_curve, own)],
        {
            "searched": _what_was_searched(calibration, record),
            "lines": [_line(void, row, has_scale) for void, row in listed],
            "unsized": _why_not_sized(listed),
            "sizes": [row for row in sizes.values() if row["id"] in record.fits],
            "record": record,
            "is_plain": capture.is_plain,
            "confirmed": CONFIRMED,
        },
    )


def _line(void: dict[str, Any], row: dict[str, str], has_scale: bool) -> list[str]:
    def length(name: str) -> str:
        best, low, high = (row.get(f"{name}{end}_mm") for end in ("", "_low", "_high"))
        if low and high:
            return f"{float(best or 0):.1f} ({rounded_range(float(low), float(high))})"
        return (
            f"{float(best):.1f}" if best else f"over {float(low) // 0.1 / 10:.1f}" if low else "–"
        )

    shape = row.get("shape")
    return [
        str(void["id"]),
        shape or "not sized",
        *(f"{void[key]:z.1f}" for key in ("x_mm", "z_min_mm")),
        length("height"),
        length("width") if shape else f"{void['size_x_mm']:.1f}, its spot's",
        f"{round(float(row['tilt_deg']))}" if shape and shape != "hole" else "–",
        f"{round(void['amplitude_db'])}" if has_scale else "–",
        f"{void['evidence']:.0f}",
    ]


def _answer(listed: Listed) -> str:
    if not listed:
        return "No voids were found in the zone searched."
    found, several = f"Found {counted(len(listed), 'indication')}", len(listed) > 1
    if sized := [each for each in listed if each[1].get("shape")]:
        void, row = max(sized, key=lambda each: max(each[0]["size_x_mm"], each[0]["size_z_mm"]))
        others = len(listed) - len(sized)
        which = (
            ". The largest that is sized is" if others else ". The largest is" if several else ":"
        )
        rest = f" {others} {'are' if others > 1 else 'is'} not sized." * bool(others)
        place = f"Its top is {void['z_min_mm']:.1f} mm deep, at x = {void['x_mm']:z.1f} mm."
        return f"{found}{which} {size_in_words(row)}. {place}{rest}"
    void, row = max(listed, key=lambda each: each[0]["amplitude_db"])
    whose, why = (
        "The strongest" if several else "It",
        f" It is {size_in_words(row)}." if row else "",
    )
    place = f"{void['z_min_mm']:.1f} mm deep, at x = {void['x_mm']:z.1f} mm"
    return f"{found}. {whose} has its top {place}.{why}"


def _what_was_searched(calibration: Calibration, record: Record) -> str:
    capture, bottom = calibration.capture, f"to {1e3 * record.searched[0][1]:.1f} mm"
    shadow = ""
    if capture.skips or (capture.sounding.seen == "wall" and calibration.probe):
        bottom = "down to the wall"
        if calibration.lost:
            lost = spans_in_words(calibration.lost)
            shadow = f" The wall's echo is lost {lost}, and nothing in that shadow was searched."
    elif capture.sounding.seen == "lamination":
        shadow = " Nothing behind the lamination was searched."
    if not capture.is_plain:
        shadow += " The picture shows how much of that zone the beam lights."
    return (
        f"Flaws were searched for {spans_in_words([capture.sides])}, and from "
        f"{1e3 * capture.dead_zone:.1f} mm deep {bottom}. Above that lies the dead zone, where the "
        f"{'front still echoes' if capture.front else 'probe still rings'}.{shadow}"
    )


def _why_not_sized(listed: Listed) -> list[str]:
    by_reason = dict[str, list[int]]()
    for void, row in listed:
        if row and not row["shape"]:
            by_reason.setdefault(size_in_words(row), []).append(void["id"])
    return [f"{each_of(numbers)} is {reason}." for reason, numbers in by_reason.items()]


def section_figure(calibration: Calibration, listed: Listed, stated: float) -> Figure:
    figure = section.tfm_figure(calibration, stated)
    wall, taken = calibration.capture.wall, list[np.ndarray]()
    for void, row in listed[:MOST_NUMBERED]:
        axis = figure.axes[void.get("bounces", 0)]
        for view in (
            figure.axes[: len(section.VIEWS) if calibration.capture.skips else 1]
            if row.get("shape")
            else ()
        ):
            section.draw_outline(view, section.shape_of(void, row), 1.2)
        section.draw_number(axis, void, taken)
        edges = void["x_mm"] + np.array([-0.5, 0.5]) * void["size_x_mm"]
        hides = any(1e3 * a < edges[1] and edges[0] < 1e3 * b for a, b in calibration.lost)
        if (
            hides
            and row.get("shape") != "wall notch"
            and calibration.capture.sounding.seen == "wall"
        ):
            axis.fill_between(
                edges, void["z_max_mm"], 1e3 * wall.depth_at(edges / 1e3), **section.HATCH
            )
    return figure


def gamma_figure(outcome: Outcome, calibration: Calibration, stated: float) -> Figure:
    figure, (axis,) = section.section_panels(calibration, stated)
    extent = (*outcome.box[1], outcome.box[0, 1], 0)
    shown = axis.imshow(outcome.found.vertical, GAMMA, extent=extent, vmin=0, vmax=1)
    figure.colorbar(shown, ax=axis, label="γ (0 void, 1 solid)", shrink=0.7)
    section.draw_frame(axis, calibration, stated)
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
        own = outcome.survey.sensors if kind == "sensor" else shot_places(outcome.survey)
        places = outcome.in_mm(own)[:, 1]
        gains = outcome.history.curves[f"{kind}_gains"]
        axis.plot(places, gains, marker, color=colour, markersize=4, label=f"as a {kind}")
    axis.axhline(0, color=GREY, linewidth=0.6)
    axis.set(xlabel="x (mm)", ylabel="gain", title="the elements' gains")
    axis.legend(loc="lower left")
