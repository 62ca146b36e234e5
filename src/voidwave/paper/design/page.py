"""The design's page, with its pictures, outlines and tables."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image
from skimage.measure import find_contours

from voidwave.config.design import Design
from voidwave.config.units import show
from voidwave.evaluate.paraview import save_vtk
from voidwave.job import Job
from voidwave.optimize.progress import show_duration
from voidwave.paper.design.shaping import FRAME_PIXELS
from voidwave.paper.files import Response, StoredDesign, read_design
from voidwave.report.figure import BLUE, GREY, RED, Picture, line_style, panels, published
from voidwave.report.page import write_page
from voidwave.store.atomic import replacing, write_table

PRESSURE = colormaps["RdBu_r"]


def run(job: Job) -> None:
    settings, root = job.settings.design, job.paths["design_page"].parent
    designs: dict[str, StoredDesign] = {
        path.parent.name: read_design(path) for path in job.files["design"]
    }
    for goal, design in designs.items():
        _write_outline(root / goal / "outline.vtp", design.solid, settings.spacing)
        costs = ({"iteration": i, "energy": cost} for i, cost in enumerate(design.cost.tolist()))
        write_table(root / goal / "cost.csv", ("iteration", "energy"), costs)
        columns = ("time_s", "with_design", "in_air")
        curves = zip(*_power(design.with_design), _power(design.in_air)[1], strict=True)
        rows = (dict(zip(columns, map(float, row), strict=True)) for row in curves)
        write_table(root / goal / "response.csv", columns, rows)
    summary = [
        {"goal": goal, "gain_db": d.gain_db, "iterations": len(d.cost), "seconds": d.seconds}
        for goal, d in designs.items()
    ]
    write_table(root / "summary.csv", list(summary[0]), summary)

    figures = root / "figures"
    _write_animation(figures / "waves.gif", designs)
    order = ", ".join(_cases(designs))
    captions = {
        "designs": "The thresholded designs in black, with the source (star) and the target (box).",
        "waves": "The pressure at four times, with and without a design. Red is high, blue is low.",
        "history": "Left: the energy in the target during the optimisation, before thresholding. "
        "Right: the mean squared pressure in the target over time, as a share of its peak in air.",
    }
    pictures = [
        published(_designs_figure(settings, designs), figures, "designs", captions["designs"]),
        published(_waves_figure(settings, designs), figures, "waves", captions["waves"]),
        Picture.from_file(figures / "waves.gif", f"The waves in motion. From the left: {order}."),
        published(_history_figure(designs), figures, "history", captions["history"]),
    ]
    gains = " and ".join(f"{d.gain_db:+.1f} dB ({goal})" for goal, d in designs.items())
    write_page(
        root / "report.html",
        "paper.html",
        name="Acoustic design",
        answer=(
            "Thresholded and simulated afresh, the result changes the "
            f"energy in the target by {gains}."
        ),
        sections={"The designs": pictures},
        comparison=_comparison(settings, designs, gains),
        files="Each goal's folder has design.h5, outline.vtp, cost.csv and response.csv.",
    )


def _comparison(
    settings: Design, designs: dict[str, StoredDesign], gains: str
) -> list[tuple[str, ...]]:
    first = next(iter(designs.values()))
    height, width = settings.shape
    each = first.seconds / len(first.cost)
    return [
        (
            "Grid",
            "363² (small case) and 5403 × 2703 (large case)",
            f"{width} × {height}, at {show(settings.source.frequency, 'Hz')}",
            "The paper counts a layer of ghost cells.",
        ),
        (
            "Time steps",
            "1800 of 3.4e-2 s (small), 17184 of 4.58e-6 s (large)",
            f"{settings.steps} of {settings.time_step:.3g} s",
            "The small case's step is a misprint for 3.4e-5 s; as printed it is unstable.",
        ),
        (
            "Layout",
            "A sketch only",
            "As drawn above",
            "Our default reads the sketch as: the source in the middle "
            "of the left wall, the target "
            "from 5/6 of the width and 3/8 to 5/8 of the height, and "
            "solid above and below that from "
            "1/3 of the width on.",
        ),
        (
            "Effect",
            "Curves of the large case's response, and no figure in dB",
            gains,
            "There is no number to compare. A larger filter radius (the "
            "paper tries 1.5 and 12; here "
            f"it is {settings.filter_radius:g}) gives shapes that are "
            "easier to make, and less effect.",
        ),
        (
            "Time",
            "300 iterations in 109 s (small) and 2.1 h (large), on an A100",
            f"{len(first.cost)} iterations in {show_duration(first.seconds)}, {each:.2g} s each",
            "Other hardware, and one fused sweep for each step.",
        ),
    ]


def _power(response: Response) -> tuple[np.ndarray, np.ndarray]:
    times = response.times
    return (times[1:] + times[:-1]) / 2, np.diff(response.energy) / np.diff(times)


def _write_outline(path: Path, solid: np.ndarray, spacing: float) -> None:
    """Save closed lines around the solid, in metres."""
    loops, outline = find_contours(np.pad(solid, 1), 0.5), pv.PolyData()
    if loops:
        points = (np.concatenate(loops)[:, ::-1] - 0.5) * spacing
        counts = np.array([len(loop) for loop in loops])
        lines = np.insert(np.arange(len(points)), counts.cumsum() - counts, counts)
        outline = pv.PolyData(np.pad(points, ((0, 0), (0, 1))), lines=lines)
    save_vtk(outline, path)


def _draw_layout(axis: Any, settings: Design) -> tuple[float, float, float, float]:
    height, width = (count * settings.spacing for count in settings.shape)
    (left, right), (low, high) = settings.target.x, settings.target.y
    size = ((right - left) * width, (high - low) * height)
    axis.add_patch(Rectangle((left * width, low * height), *size, fill=False, color=BLUE, lw=1.5))
    axis.plot(
        settings.source.x * width, settings.source.y * height, "*", c=RED, ms=11, clip_on=False
    )
    axis.spines[:].set_visible(True)
    return 0, width, 0, height


def _designs_figure(settings: Design, designs: dict[str, StoredDesign]) -> Figure:
    aspect = min(2, settings.shape[0] / settings.shape[1])
    figure, axes = panels(1, len(designs), (5 * len(designs), 4.5 * aspect + 0.8))
    for axis, (goal, design) in zip(axes.flat, designs.items(), strict=True):
        extent = _draw_layout(axis, settings)
        axis.imshow(design.solid, "Greys", extent=extent, origin="lower", vmin=0, vmax=1)
        axis.set(title=f"{goal}: {design.gain_db:+.1f} dB", xlabel="x (m)", ylabel="y (m)")
    return figure


def _cases(designs: dict[str, StoredDesign]) -> dict[str, np.ndarray]:
    """Return each case's frames as colours, the solid in black."""
    air = next(iter(designs.values())).in_air.frames
    limit = np.percentile(np.abs(air[len(air) // 2 :]), 99.5)

    def coloured(frames: np.ndarray, solid: np.ndarray | None) -> np.ndarray:
        colours = PRESSURE(frames / (2 * limit) + 0.5, bytes=True)[..., :3]
        if solid is not None:
            stride = math.ceil(max(solid.shape) / FRAME_PIXELS)
            colours[:, solid[::stride, ::stride]] = 0
        return np.asarray(colours)

    cases = {goal: coloured(d.with_design.frames, d.solid) for goal, d in designs.items()}
    return {"air": coloured(air, None), **cases}


def _waves_figure(settings: Design, designs: dict[str, StoredDesign]) -> Figure:
    cases, times = _cases(designs), next(iter(designs.values())).in_air.frame_times
    chosen = (np.array([0.3, 0.5, 0.7, 1.0]) * (len(times) - 1)).astype(int)
    height = 2.4 * min(2, settings.shape[0] / settings.shape[1]) + 0.3
    figure, axes = panels(
        len(cases), 4, (10.5, height * len(cases) + 0.4), sharex=True, sharey=True
    )
    for row, (name, frames) in zip(axes, cases.items(), strict=True):
        for axis, index in zip(row, chosen, strict=True):
            axis.imshow(frames[index], extent=_draw_layout(axis, settings), origin="lower")
            axis.set_title(f"{name}, {show(times[index], 's')}")
    figure.supxlabel("x (m)", fontsize=10)
    figure.supylabel("y (m)", fontsize=10)
    return figure


def _write_animation(path: Path, designs: dict[str, StoredDesign]) -> None:
    gaps = ((0, 0), (0, 0), (3, 3), (0, 0))
    strip = np.concatenate(
        [np.pad(each, gaps, constant_values=120) for each in _cases(designs).values()], 2
    )
    size = (1050, max(1, round(1050 * strip.shape[1] / strip.shape[2])))
    frames = [Image.fromarray(frame[::-1]).resize(size).quantize(32) for frame in strip]
    with replacing(path) as temporary:
        frames[0].save(temporary, save_all=True, append_images=frames[1:], duration=140, loop=0)


def _history_figure(designs: dict[str, StoredDesign]) -> Figure:
    figure, axes = panels(1, 2, (10.5, 3.6))
    history, response = axes.flat
    times, air = _power(next(iter(designs.values())).in_air)
    response.semilogy(times * 1e3, air / air.max(), color=GREY, linewidth=2.5, label="air")
    for index, (goal, design) in enumerate(designs.items()):
        history.plot(10 * np.log10(design.cost), **line_style(index))
        power = _power(design.with_design)[1] / air.max()
        response.semilogy(times * 1e3, power, label=goal, **line_style(index))
    history.set(xlabel="iteration", ylabel="energy against air (dB)")
    response.set(xlabel="time (ms)", ylabel="squared pressure / peak in air")
    response.set_ylim(1e-3, 2 * max(line.get_ydata().max() for line in response.lines))
    figure.legend(loc="outside right upper")
    return figure
