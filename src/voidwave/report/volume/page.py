"""A volume's part of the report: its voids in 3D and in slices, and how reliably they are found."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.ticker import FixedLocator, NullLocator, ScalarFormatter
from plotly.offline import get_plotlyjs

from voidwave.evaluate.detection import detection_of
from voidwave.evaluate.evidence import CONFIRMED
from voidwave.evaluate.trust import what_is_left
from voidwave.report import charts, coverage, drawing
from voidwave.report.figure import RED, Drawing
from voidwave.report.instrument import WEAK
from voidwave.report.outcome import Outcome
from voidwave.report.page import packed
from voidwave.report.planned import Planned
from voidwave.report.rendering import NO_RENDERER
from voidwave.report.report import Page
from voidwave.report.slices import slices_figure
from voidwave.report.summary import answer
from voidwave.report.volume.claims import cleared, in_words
from voidwave.report.volume.figures import Figures
from voidwave.report.volume.scene import scene_of

log = logging.getLogger(__name__)


@contextmanager
def page(outcomes: Sequence[Outcome], main: Outcome, paths: dict[str, Path]) -> Iterator[Page]:
    """Its 3D views are rendered while the block lasts."""
    planned = Planned.read(paths, main.frame)
    with Figures(outcomes, main, paths, planned) as figures:
        yield _page(outcomes, main, paths, planned, figures)


def _page(
    outcomes: Sequence[Outcome],
    main: Outcome,
    paths: dict[str, Path],
    planned: Planned | None,
    figures: Figures,
) -> Page:
    def no_renderer() -> str:
        if figures.are_rendered:
            return ""
        log.warning("%s", NO_RENDERER)
        return NO_RENDERER

    cells = sum(int(row["cells"]) for row in main.voids)
    told = answer(main.metrics, detection_of(main.true_voids), cells, cleared(main, planned, paths))
    # A recess that is wider than this is a bore or a pocket, and no flaw.
    widest = 1e3 * (main.metrics.wavelength or math.inf) / 3
    flaws = [row for row in main.metrics.open_flaws if row["diameter_mm"] <= widest]
    sections = _sections(outcomes, main, figures)
    if planned:
        sections["coverage"] = coverage.drawings(planned, partial(figures.panel, "coverage"))
        draw = partial(drawing.drawing_of, planned.probes, paths["domain"])
        sections["setup"]["layout"] = (draw, drawing.CAPTION)
    return Page(
        "volume.html",
        told,
        what_is_left,
        sections,
        _gain_maps,
        {
            "plotly": packed(get_plotlyjs().encode()),
            "scene": scene_of(outcomes, main, planned),
            "no_renderer": no_renderer,
            "open_flaws": flaws,
            "confirmed": CONFIRMED,
            "coverage": planned and in_words(main, planned),
        },
        drawn_last=("parts-voids", "coverage", "voids", "verdicts"),
    )


def _sections(
    outcomes: Sequence[Outcome], main: Outcome, figures: Figures
) -> dict[str, dict[str, Drawing]]:
    beside = " beside the true ones" if main.true else ""
    threshold = f"γ < {main.metrics.threshold:g}"
    caption = f"Voids in the reconstruction of {main.part} ({threshold}){beside}."
    if main.unconfirmed:
        caption += " Grey ones are unconfirmed: the signals do not bear them out."
    sections: dict[str, dict[str, Drawing]] = {
        "answer": {"voids": (partial(figures.voids, [main]), caption)},
        "parts": {},
    }
    if main.true:
        caption = (
            f"What became of the voids in {main.part}. Missed ones have their true shape, and the "
            "others the shape that was found."
        )
        sections["parts"]["verdicts"] = (figures.verdicts, caption)
    if main.true_voids:
        caption = (
            f"Probability of detection in {main.part}, from hits and misses as in MIL-HDBK-1823A. "
            "It is model-assisted: the signals were simulated, so it replaces no real trial."
        )
        detection = detection_of(main.true_voids)
        curve = {"probability": (partial(charts.probability_figure, detection), caption)}
        picture = sections["answer"]
        sections["answer"] = picture | curve if detection.obstacle else curve | picture
    views: list[tuple[str, Callable[..., Any], str]] = [
        ("voids", figures.voids, f"Voids ({threshold})"),
        ("vertical", partial(slices_figure, vertical=True), "Vertical central slices of γ"),
        ("horizontal", partial(slices_figure, vertical=False), "Slices at half height"),
    ]
    for start in range(0, len(outcomes), 4):
        for name, draw, what in views[len(outcomes) == 1 :]:
            caption = f"{what}: the inversion{', and the truth' if main.true else ''}."
            drawing = (partial(draw, outcomes[start : start + 4]), caption)
            sections["parts"][f"parts-{name}-{start // 4 + 1}"] = drawing
    if any(outcome.true_voids for outcome in outcomes):
        caption = "The share of true voids found, by size and by depth. The line marks 90%."
        sections["detection"] = {"detection": (partial(charts.detection_figure, outcomes), caption)}
    sections["fit"] = {
        "traces": (
            partial(charts.traces_figure, main),
            f"Measured signals, and those of the reconstruction of {main.part}, within the band.",
        ),
    }
    return sections | {"setup": {}}


def _gain_maps(outcome: Outcome) -> list[Callable[[Any], None]]:
    """Look along the axis on whose ends the transducers lie, at each half that has some."""
    positions = np.vstack([outcome.survey.sources, outcome.survey.sensors])
    shares = positions / outcome.frame.grid.extent
    normal = int(np.abs(shares - 0.5).mean(axis=0).argmax())
    halves = np.unique(shares[:, normal] > 0.5).astype(int).tolist()
    return [partial(_gain_map, outcome, normal, half, half == halves[-1]) for half in halves]


def _gain_map(outcome: Outcome, normal: int, half: int, last: bool, axis: Any) -> None:
    up, right = (other for other in range(3) if other != normal)
    colours = {
        "cmap": "PuOr_r",
        "norm": LogNorm(WEAK, 1 / WEAK),
        "edgecolors": "#444444",
        "linewidths": 0.4,
    }
    for kind, marker, size in (("sensor", "o", 45.0), ("source", "*", 260.0)):
        positions = getattr(outcome.survey, f"{kind}s")
        own = (positions[:, normal] > outcome.frame.grid.extent[normal] / 2) == half
        gains, places = (
            np.abs(outcome.history.curves[f"{kind}_gains"][own]),
            outcome.in_mm(positions[own]),
        )
        size *= min(1.0, (200 / max(1, own.sum())) ** 0.8)
        dots = axis.scatter(
            *places[:, [right, up]].T, size, np.maximum(gains, 1e-3), marker=marker, **colours
        )
        axis.scatter(*places[gains < WEAK][:, [right, up]].T, 70, RED, marker="x")
    side = f"{'high' if half else 'low'} {outcome.frame.axes[normal]}"
    axis.set(xlabel=outcome.label(right), ylabel=outcome.label(up), title=f"gains at {side}")
    if last:
        label = "gain (stars: sources; ×: weak)"
        bar = axis.figure.colorbar(dots, ax=axis, label=label, extend="both").ax.yaxis
        bar.set(major_locator=FixedLocator([0.25, 0.5, 1, 2, 4]), minor_locator=NullLocator())
        bar.set_major_formatter(ScalarFormatter())
