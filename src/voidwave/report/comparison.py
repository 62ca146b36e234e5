"""The page that compares the variants of a sweep, and pools the specimens of a campaign."""

from collections import defaultdict
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from voidwave.config.sweep import MOST_VARIANTS, SPECIMEN, Variant
from voidwave.evaluate.paraview import read_image
from voidwave.evaluate.ranking import Contender, label_of, pooled, verdict
from voidwave.job import Job
from voidwave.layout.coverage import Map
from voidwave.report import campaign
from voidwave.report.charts import draw_detection
from voidwave.report.figure import MARKERS, SERIES, Picture, panels, published
from voidwave.report.page import write_page
from voidwave.report.planned import Forecast
from voidwave.report.report import PHYSICS, notes_on, what_was_sampled
from voidwave.report.summary import GENERATED, size_found
from voidwave.store.atomic import read_table, write_json
from voidwave.store.results import read_voids
from voidwave.store.specimen import read_domain

MOST_CURVES, MOST_PICTURED = 12, 6


def write_comparison(
    job: Job, variants: list[tuple[Variant, Path]], rows: list[dict[str, Any]]
) -> None:
    """Each variant comes with its summary.csv, and `rows` are the lines of them all."""
    settings, folder = job.settings, job.paths["comparison"].parent / "figures"
    keys = list(variants[0][0].values)
    scored, part = bool(rows[0]["dice"]), max((row["substructure"] for row in rows), key=Fraction)
    largest = [index for index, row in enumerate(rows) if row["substructure"] == part]
    answer, contenders = "Recorded signals have no truth, so no variant is called the best.", []
    pictures, foretold = [], ""
    if scored:
        tables = job.files["true_voids"]
        runs = [(rows[n], read_voids(tables[n], rows[n]["true_voids"])) for n in largest]
        contenders = pooled(runs, keys)
        answer = verdict(contenders)
        if "inversion.method" in keys and len(contenders) > 1:
            answer += f" {_dice_of(runs, keys)}"
        if all(contender.detection.voids for contender in contenders):
            caption = f"Model-assisted probability of detection in {part}, with its 95% bound."
            figure = _detection_figure(contenders[:MOST_CURVES])
            pictures.append(published(figure, folder, "detection", caption))
    doubted = [rows[index] for index in largest if rows[index].get("trust") in ("doubtful", "poor")]
    if "campaign" in job.paths:
        groups = [
            [n for n in largest if label_of(rows[n], keys) == each.label] for each in contenders
        ]
        forecasts = [_forecast(job, own) for own in groups]
        write_json(job.paths["campaign"], campaign.totals(contenders, forecasts, part))
        answer = answer if len(contenders) > 1 else campaign.answer(contenders[0])
        foretold = str(sum(forecasts, Forecast()))
        for number, (contender, own) in enumerate(
            zip(contenders[:MOST_PICTURED], groups, strict=False), 1
        ):
            name, label = (
                ("misses", "")
                if len(contenders) == 1
                else (f"misses-{number}", f" with {contender.label}")
            )
            caption = f"Where flaws were missed{label}: those of all specimens, to scale."
            pictures.append(published(_misses(job, own), folder, name, caption))
    if len(variants) <= MOST_VARIANTS:
        caption = "Each run's scores, for each substructure."
        pictures.append(published(_figure(rows, keys, scored), folder, "comparison", caption))
    firsts = [each for each in variants if each[0].values.get(SPECIMEN, "1") == "1"]
    for variant, summary in firsts[:MOST_PICTURED]:
        found = (summary.parent / "figures" / f"{name}.png" for name in ("parts-voids-1", "voids"))
        if path := next((each for each in found if each.exists()), None):
            caption = (
                f"The voids with {_named(variant)}." if settings.sweep else "The first specimen."
            )
            pictures.append(Picture.from_file(path, caption))
    shown = {"coverage": "The smallest void that should be found"}
    shown |= {} if settings.sweep else {"layout": "Where the transducers are"}
    for name, what in shown.items():
        pictures += _distinct(firsts[:MOST_PICTURED], name, what)
    notes = [GENERATED] * bool(settings.scan.synthetic)
    notes += [PHYSICS[settings.physics]] * (scored and "physics" not in keys)
    if "campaign" in job.paths:
        domain = job.files["domain"][largest[0]]
        if not settings.sweep:
            notes = notes_on(settings, domain)
        elif settings.flaws.random.count and not any(k.startswith("flaws.random") for k in keys):
            notes.append(what_was_sampled(settings, domain))
    write_page(
        job.paths["comparison"],
        "comparison.html",
        name=settings.name,
        note=" ".join(notes),
        foretold=foretold,
        doubted=(len(doubted), len(largest)),
        answer=answer if part == "1/1" else f"In the upper {part}: {answer}",
        contenders=[
            (contender, size_found(contender.detection))
            for contender in contenders
            if contender.detection.voids and settings.sweep
        ],
        keys=keys,
        rows=rows,
        scored=scored,
        pictures=pictures,
    )


def _dice_of(runs: list[tuple[dict[str, Any], Any]], keys: list[str]) -> str:
    """Methods that find the same voids may still differ in their shapes."""
    scores = defaultdict(list)
    for row, _ in runs:
        scores[label_of(row, keys).replace("inversion.method = ", "")].append(float(row["dice"]))
    ranked = sorted(((np.mean(own), label) for label, own in scores.items()), reverse=True)
    return f"Dice is {'; '.join(f'{dice:.2f} with {label}' for dice, label in ranked[:6])}."


def _named(variant: Variant) -> str:
    return ", ".join(f"{key} {value}" for key, value in variant.values.items())


def _distinct(variants: list[tuple[Variant, Path]], name: str, what: str) -> list[Picture]:
    """Return each variant's figure of that name, or just one where they are all the same."""
    paths = [(each, summary.parent / "figures" / f"{name}.png") for each, summary in variants]
    paths = [(each, path) for each, path in paths if path.exists()]
    if len({path.read_bytes() for _, path in paths}) == 1:
        return [Picture.from_file(paths[0][1], f"{what}.")]
    return [Picture.from_file(path, f"{what}, with {_named(each)}.") for each, path in paths]


def _forecast(job: Job, runs: list[int]) -> Forecast:
    total, maps = Forecast(), dict[Path, np.ndarray | None]()
    for index in runs if job.files["map"] else ():
        with read_domain(job.files["domain"][index]) as domain:
            frame, path = domain.frame, job.files["map"][index]
        if path not in maps:
            maps = {path: read_image(path, frame, "smallest_mm")}
        if (smallest := maps[path]) is not None:
            total += Forecast.of(Map(frame, smallest), read_table(job.files["true_voids"][index]))
    return total


def _misses(job: Job, runs: list[int]) -> Figure:
    true, found = (
        [row for index in runs for row in read_table(job.files[role][index])]
        for role in ("true_voids", "voids")
    )
    alarms = [row for row in found if row["verdict"] == "false alarm"]
    return campaign.misses_figure(
        campaign.Radiographs.of(job.files["domain"][runs[0]]), true, alarms
    )


def _detection_figure(contenders: list[Contender]) -> Figure:
    columns = min(3, len(contenders))
    count = -(-len(contenders) // columns)
    figure, axes = panels(
        count, columns, (10.5 if columns > 1 else 7.5, 3 * count + 0.8), sharey=True
    )
    for axis in axes.flat[len(contenders) :]:
        axis.set_visible(False)
    for axis, contender in zip(axes.flat, contenders, strict=False):
        draw_detection(axis, contender.detection)
        if len(contenders) > 1:
            axis.set_title(contender.label.replace("$", r"\$").replace(", ", "\n"), fontsize=9)
    fullest = max(axes.flat, key=lambda axis: len(axis.lines))
    figure.legend(*fullest.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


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
        measures = [("voids found", None, lambda row: int(row["voids"]))]
        if all(row["misfit"] for row in rows):
            measures.append(("misfit / signal energy", None, lambda row: float(row["misfit"])))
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
