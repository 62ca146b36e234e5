"""One page for all the frames of an array's scan."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from voidwave.config.model import FRAME
from voidwave.inspection.plate.joining import DROP, Flaw, Frame, lines_of
from voidwave.inspection.plate.wording import size_in_words
from voidwave.job import Job
from voidwave.report.figure import RED, panels, published
from voidwave.report.page import write_page
from voidwave.report.plate.section import HATCH, LABEL
from voidwave.report.report import head_of
from voidwave.report.summary import counted
from voidwave.store.hdf5 import read_findings

MOST_NUMBERED = 20


def write_scan_page(
    job: Job,
    frames: list[Frame],
    flaws: list[Flaw],
    listed: list[dict[str, Any]],
    rows: list[dict[str, Any]],
    warnings: dict[str, list[int]],
) -> None:
    """`listed` has a row for each flaw, `rows` for each frame, and `warnings` their frames."""
    settings, files, (lines, step) = job.settings, job.files, lines_of(frames)
    doubted = [own.number for own, row in zip(frames, rows, strict=True) if row["trust"] != "good"]
    caption = (
        "From above, and from the side. Each frame's indications are coloured by their echoes, and "
        "each flaw's length is a red line. Grey was searched, and hatched frames are doubtful."
    )
    figure = _figure(frames, flaws, doubted)
    write_page(
        job.paths["joined"],
        "scan.html",
        name=settings.name,
        head=head_of(settings),
        footer=settings.name,
        answer=_answer(listed, len(frames)),
        doubted=doubted and _in_runs(doubted),
        scanned=f"They lie from y = {lines[0]:.1f} to {lines[-1]:.1f} mm, {step:.3g} mm apart."
        if step
        else "They lie along the array, in one section, so no flaw has a length.",
        drop=DROP,
        warnings=[
            text if len(own) == len(frames) else f"in {_in_runs(own)}: {text}"
            for text, own in list(warnings.items())[:MOST_NUMBERED]
        ],
        more=max(len(warnings) - MOST_NUMBERED, 0),
        read=read_findings(files["capture"][0]).facts,
        flaws=[
            row | {"size": size_in_words(flaw.tallest.size) if flaw.tallest.size else "–"}
            for row, flaw in zip(listed, flaws, strict=True)
        ],
        links={row[FRAME]: row["link"] for row in rows},
        rows=rows,
        pictures=[published(figure, job.paths["joined"].parent / "figures", "scan", caption)],
    )


def _in_runs(numbers: list[int]) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    told = ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"{'frames' if numbers[1:] else 'frame'} {told}"


def _answer(listed: list[dict[str, Any]], frames: int) -> str:
    if not listed:
        return f"No voids were found in the zone searched, in {counted(frames, 'frame')}."
    found = f"Found {counted(len(listed), 'flaw')} in {counted(frames, 'frame')}."
    row = max(listed, key=lambda each: each["length_mm"] or 0)
    if not row["length_mm"]:
        return found
    return (
        f"{found} {'The longest' if listed[1:] else 'It'} is "
        f"{'at least ' * (row['open_ended'] == 'yes')}{row['length_mm']:.1f} mm long, from y = "
        f"{row['y_min_mm']:.1f} to {row['y_max_mm']:.1f} mm. Its top is {row['z_min_mm']:.1f} mm "
        f"deep, at x = {row['x_mm']:.1f} mm."
    )


def _figure(frames: list[Frame], flaws: list[Flaw], doubted: list[int]) -> Figure:
    figure, axes = panels(2, 1, (8.5, 6), sharex=True, height_ratios=(3, 2))
    (above, side), (lines, step) = axes[:, 0], lines_of(frames)
    step, unit = step or 1.0, 1e3 * frames[0].record.wavelength
    seen = sorted((s for f in flaws for s in f.sightings), key=lambda s: s.void["amplitude_db"])
    top = max((each.void["amplitude_db"] for each in seen), default=0)
    shades = ScalarMappable(Normalize(top - 20, top), "viridis")
    for frame in frames:
        span = frame.place.imag + np.array([-0.5, 0.5]) * step
        depths, sides = 1e3 * np.array(frame.record.searched)
        for axis, ends in ((above, sides + frame.place.real), (side, depths)):
            axis.fill_between(span, *ends, color="#eceff2", lw=0, zorder=0)
            if frame.number in doubted:
                axis.fill_between(span, *ends, **HATCH)
    for each in seen:
        span, void = each.y + np.array([-0.5, 0.5]) * step, each.void
        boxes = (above, each.x, void["size_x_mm"]), (side, void["z_mm"], void["size_z_mm"])
        for axis, middle, size in boxes:
            half, colour = max(size, unit / 2) / 2, shades.to_rgba(void["amplitude_db"])
            axis.fill_between(span, middle - half, middle + half, color=colour, lw=0)
    for number, flaw in enumerate(flaws[:MOST_NUMBERED], start=1):
        for axis, level in ((above, flaw.tallest.x), (side, flaw.tallest.void["z_mm"])):
            axis.plot(flaw.ends, [level] * 2, "|-", color=RED, markersize=12)
            place = flaw.ends[1], level
            axis.annotate(number, place, (7, 9), textcoords="offset points", color=RED, **LABEL)
    above.set(ylabel="x (mm)", title="from above", xlim=(lines[0] - step, lines[-1] + step))
    side.set(ylabel="depth (mm)", xlabel="y, along the scan (mm)", title="from the side")
    side.set_ylim(1.03e3 * max(frame.record.searched[0][1] for frame in frames), 0)
    if seen:
        figure.colorbar(shades, ax=axes[:, 0], label="echo (dB)", shrink=0.6)
    return figure
