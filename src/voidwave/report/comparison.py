"""The page that compares the variants of a sweep."""

from typing import Any
from urllib.parse import quote

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from voidwave.config.sweep import variants_of
from voidwave.job import Job
from voidwave.report.figure import MARKERS, SERIES, panels, published
from voidwave.report.page import write_page
from voidwave.report.summary import STAND_IN, SUMMARY_COLUMNS
from voidwave.store.atomic import read_table, write_table


def run(job: Job) -> None:
    settings, root = job.settings, job.paths["comparison"].parent
    keys = list(settings.sweep)
    rows = [
        {**variant.values, **row, "link": quote(f"{variant.folder}report.html")}
        for variant, summary in zip(variants_of(settings), job.files["summary"], strict=True)
        for row in read_table(summary)
    ]
    write_table(job.paths["table"], [*keys, *SUMMARY_COLUMNS], rows)
    scored = bool(rows[0]["dice"])
    whole = [row for row in rows if row["substructure"] == rows[-1]["substructure"]]
    best = max(whole, key=lambda row: float(row["dice"]) if scored else -float(row["misfit"]))
    caption = "Each variant's scores, for each substructure."
    picture = published(_figure(rows, keys, scored), root / "figures", "comparison", caption)
    context = {"keys": keys, "rows": rows, "best": best, "scored": scored, "pictures": [picture]}
    note = STAND_IN if settings.scan.synthetic else ""
    write_page(job.paths["comparison"], "comparison.html", name=settings.name, note=note, **context)


def _figure(rows: list[dict[str, Any]], keys: list[str], scored: bool) -> Figure:
    def label(row: dict[str, Any]) -> str:
        return ", ".join(row[key] for key in keys).replace("$", r"\$")

    def share_found(row: dict[str, Any]) -> float:
        return (
            100 * int(row["found"]) / int(row["true_voids"]) if int(row["true_voids"]) else np.nan
        )

    # Each panel's title, the end of its axis if it has one, and a row's value.
    measures: list[tuple[str, int | None, Any]] = [
        ("Dice score", 1, lambda row: float(row["dice"])),
        ("true voids found (%)", 100, share_found),
        ("false alarms", None, lambda row: int(row["false_alarms"])),
    ]
    if not scored:
        measures = [
            ("voids found", None, lambda row: int(row["voids"])),
            ("misfit / signal energy", None, lambda row: float(row["misfit"])),
        ]
    labels = list(dict.fromkeys(map(label, rows)))
    figure, axes = panels(1, len(measures), (10.5, 1.6 + 0.35 * len(labels)), sharey=True)
    for axis, (title, most, measure) in zip(axes.flat, measures, strict=True):
        for index, part in enumerate(dict.fromkeys(row["substructure"] for row in rows)):
            own = [row for row in rows if row["substructure"] == part]
            style = {"color": SERIES[index % 7], "marker": MARKERS[index % 7], "fillstyle": "none"}
            heights = [labels.index(label(row)) for row in own]
            axis.plot(list(map(measure, own)), heights, ls="", label=part, clip_on=False, **style)
        axis.set(xlabel=title, xlim=(0, most), yticks=range(len(labels)), yticklabels=labels)
        if isinstance(measure(rows[0]), int):
            axis.set_xlim(right=max(1, axis.get_xlim()[1]))
            axis.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        axis.grid(axis="y", color="#e3e6ea")
    axes[0, 0].set_ylim(len(labels) - 0.5, -0.5)
    axes[0, 0].set_title(", ".join(keys), loc="left")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right upper", title="part")
    return figure
