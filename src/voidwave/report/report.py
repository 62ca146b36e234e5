"""One page for a run, its figures, and summary.csv."""

import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from voidwave.config.doubts import used
from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.optimize.progress import show_duration
from voidwave.report import charts
from voidwave.report.figure import Drawing, Picture, all_published
from voidwave.report.film import write_film
from voidwave.report.instrument import GainPanels, fit_facts, instrument_figure
from voidwave.report.outcome import Outcome
from voidwave.report.page import write_page
from voidwave.report.summary import GENERATED, SUMMARY_COLUMNS, summary_row
from voidwave.scan.seeding import shares_sampled
from voidwave.store.atomic import write_table
from voidwave.store.hdf5 import read_findings
from voidwave.store.layout import Layout
from voidwave.store.results import Metrics, read_metrics
from voidwave.store.scan import read_scan
from voidwave.store.specimen import read_domain

MOST_ROWS = 1200
"""Of the table of voids, shared among the substructures."""

PHYSICS = {
    "scalar": "This is the optimistic case, with pressure waves only; for the shear and surface "
    "waves of a real solid, set physics: elastic and material.shear_speed.",
    "elastic": "The model is an isotropic elastic solid, with pressure, shear and surface waves.",
}
RECORDED = PHYSICS | {
    "scalar": "The inversion models pressure waves only, so any shear and surface waves in the "
    "signals are left unexplained."
}
BASELINE = "The voids are the change since a baseline. Any that it already had are not shown."
LIBRARIES = ("numpy", "scipy", "h5py", "scikit-image", "snakemake")


@dataclass(frozen=True)
class Page:
    """An inspection's part of the report."""

    template: str
    """It extends report.html."""
    answer: str
    """What an inspector wants to know first."""
    left: Callable[[Metrics], str]
    """Says from the metrics how much of the signals is unexplained."""
    sections: dict[str, dict[str, Drawing]]
    """The figures of each section, by name."""
    gains: GainPanels
    context: dict[str, Any]
    """Whatever else the template needs."""
    drawn_last: tuple[str, ...] = ()
    """How the names of the figures begin that wait for the renderer."""


def write_report(
    settings: Settings,
    paths: dict[str, Path],
    outcomes: Sequence[Outcome],
    main: Outcome | None,
    page: Page,
    doubt: str,
) -> None:
    """`paths` has the files of the `main` substructure. A run with no inversion has no outcome."""
    metrics = main.metrics if main else read_metrics(paths["metrics"])
    rows = [each.metrics for each in outcomes] or [metrics]
    write_table(paths["summary"], SUMMARY_COLUMNS, list(map(summary_row, rows)))
    roles = ("scan", "capture", "domain", "truth", "measurements", "inversion")
    findings = [read_findings(path) for role, path in paths.items() if role in roles]
    warnings = [text for each in findings for text in each.warnings]
    if "layout" in paths and paths["layout"].exists():
        warnings += Layout.model_validate_json(paths["layout"].read_bytes()).warnings
    write_page(
        paths["report"],
        page.template,
        name=settings.name,
        head=head_of(settings),
        footer=" · ".join(filter(None, (settings.name, settings.report.part[:60]))),
        answer=page.answer,
        physics=RECORDED[settings.physics],
        notes=[*_origin(settings), *notes_on(settings, paths["domain"])] if main else [],
        warnings=list(dict.fromkeys(warnings)),
        read={name: text for each in findings for name, text in each.facts.items()},
        doubt=doubt,
        fit=fit_facts(main, page.left) if main else {"Trust": page.left(metrics)},
        metrics=metrics,
        main=main,
        outcomes=outcomes,
        scored=bool(main and main.true),
        pictures=_pictures(page, outcomes, main, paths),
        tables=[_void_rows(outcome, MOST_ROWS // len(outcomes)) for outcome in outcomes],
        facts=_facts(settings, outcomes, paths),
        settings=_as_lines(used(settings)),
        constants=_as_yaml(metrics.constants) if metrics.constants else "",
        **page.context,
    )


def head_of(settings: Settings) -> dict[str, str]:
    told = settings.report
    signals = Path(settings.measurements.path).name if settings.measurements.path else "simulated"
    return {
        "Part": told.part,
        "Date of the test": told.date,
        "Inspector": told.inspector,
        "Procedure": told.procedure,
        "Instrument": told.instrument,
        "Signals": signals,
    }


def _as_lines(values: dict[str, Any]) -> str:
    def short(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(short, value))
        return float(f"{value:.6g}") if isinstance(value, float) else value

    listed = (
        yaml.safe_dump([short(each)], default_flow_style=True, allow_unicode=True, width=1e6)
        for each in values.values()
    )
    return "".join(f"{key}: {own.strip()[1:-1]}\n" for key, own in zip(values, listed, strict=True))


def _as_yaml(values: Any) -> str:
    return yaml.safe_dump(values, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _origin(settings: Settings) -> list[str]:
    """Say where a picture comes from, if not from the signals and our recipe alone."""
    method, start = settings.inversion.method, settings.inversion.start
    notes = [f"The picture was made by {method}, and voidwave has assessed it."] if method else []
    return notes + ([f"The inversion began from the picture in {start}."] if start else [])


def notes_on(settings: Settings, domain: Path) -> list[str]:
    """Say what the result rests on."""
    if settings.plate:  # its sizes are fitted with elastic waves, whatever the inversion models
        return []
    if settings.recorded:
        return [
            "The signals were recorded elsewhere, so there is no truth to score against.",
            RECORDED[settings.physics],
            *[BASELINE] * bool(settings.measurements.baseline),
        ]
    refinement, noise = settings.measurements.refinement, settings.measurements.noise
    grid = f"a grid {refinement} times finer than the inversion's"
    if refinement == 1:
        grid = "the inversion's own grid, which flatters the result"
    own = settings.measurements
    errors = {
        f"a speed of {own.wave_speed or 0:g} m/s": own.wave_speed,
        f"a shear speed of {own.shear_speed or 0:g} m/s": own.shear_speed,
        f"a loss of Q = {own.quality or 0:g}": own.quality,
        f"gains spread by {own.gains:.0%}": own.gains,
        f"a surface {abs(own.outline_error) * 1e3:g} mm "
        f"{'outside' if own.outline_error > 0 else 'inside'} its outline": own.outline_error,
        "another pulse than the nominal one": any(value for _, value in own.pulse),
    }
    added = "".join(f", {text}" for text, present in errors.items() if present)
    notes = [
        f"The signals were simulated at {show(settings.frequency, 'Hz')} "
        f"(a {'shear ' * settings.elastic}wavelength of "
        f"{show(settings.wavelength, 'm')}), with {noise * 100:g}% noise{added}, on {grid}.",
        PHYSICS[settings.physics],
        *[BASELINE] * bool(own.baseline),
    ]
    if settings.evaluation.truth == "scan":
        notes.append("Scores are against the scan's own voids, also those smaller than a cell.")
    if settings.flaws.given:
        notes.append("Every seeded flaw counts, however small. A crack's diameter is its length.")
    if settings.flaws.random.count:
        notes.append(what_was_sampled(settings, domain))
    if settings.specimen.central_void:
        notes.append("One true void is a cube that was planted at the centre, as a marker.")
    if settings.scan.synthetic:
        notes.append(GENERATED)
    return notes


def what_was_sampled(settings: Settings, path: Path) -> str:
    random = settings.flaws.random
    with read_domain(path) as domain:
        reached, centred = shares_sampled(random, domain)
    wall = (
        f"keep a wall of {show(random.least_wall, 'm')}"
        if random.least_wall
        else "may touch the surface"
    )
    untested = " The rest is untested." * (reached < 0.995)
    return (
        f"Random flaws {wall}, so {reached:.0%} of the part was sampled; their centres could lie "
        f"in {centred:.0%}.{untested}"
    )


def _pictures(
    page: Page, outcomes: Sequence[Outcome], main: Outcome | None, paths: dict[str, Path]
) -> dict[str, list[Picture]]:
    sections = page.sections
    caption = "Each update's weighted misfit, as a share of the signals' energy."
    if main and len(main.metrics.phases) > 1:
        caption += " It rises where a phase takes in a wider band."
    if main and not main.metrics.method:
        sections["fit"]["convergence"] = (partial(charts.convergence_figure, outcomes), caption)
    if main and {"pulse", "sensor_gains"} & set(main.history.curves):
        caption = "What was fitted beside the voids. A dead or loose transducer has a low gain."
        sections["fit"]["instrument"] = (partial(instrument_figure, main, page.gains), caption)
    drawings = {name: each for section in sections.values() for name, each in section.items()}
    for start in page.drawn_last:
        drawings |= {name: drawings.pop(name) for name in list(drawings) if name.startswith(start)}
    drawn = all_published(drawings, paths["picture"].parent)
    pictures = {title: [drawn[name] for name in section] for title, section in sections.items()}
    if main and main.history.film:
        write_film(film := paths["picture"].with_name("film.gif"), main.history.film, main.frame)
        caption = "The picture as it formed. Darker is more void" + (
            " along the line of sight." if main.frame.grid.ndim == 3 else "."
        )
        pictures["fit"].insert(0, Picture.from_file(film, caption))
    if "segmentation" in paths:
        caption = (
            "The scan or the model, and the specimen made of it. The dashed line should follow the "
            "part's outer shape, and a scan's threshold the walls of its voids."
        )
        pictures["setup"].append(Picture.from_file(paths["segmentation"], caption))
    return pictures


def _void_rows(outcome: Outcome, most: int) -> dict[str, Any]:
    """Return the true voids and the false alarms, or with no truth all that were found.

    The unconfirmed come last.
    """
    alarms = [row for row in outcome.voids if row["verdict"] in ("false alarm", "")]
    evidence = {row["id"]: row.get("evidence") for row in outcome.voids}
    true: list[dict[str, Any]] = [
        row | {"evidence": evidence.get(row["found_id"]) if row["verdict"] == "found" else None}
        for row in outcome.true_voids
    ]
    rows = sorted(true + alarms, key=lambda row: -int(row["cells"])) + outcome.unconfirmed
    return {"rows": rows[:most], "total": len(rows)}


def _made_by(metrics: Metrics) -> str:
    took = show_duration(metrics.seconds)
    if metrics.method:
        return f"{metrics.method}, {took}; SHA-256 of its code {str(metrics.method_checksum)[:16]}…"
    return f"{metrics.recipe} recipe, work {metrics.work:.4g}, {took} on {metrics.backend}"


def _facts(
    settings: Settings, outcomes: Sequence[Outcome], paths: dict[str, Path]
) -> dict[str, str]:
    facts = {}
    if "scan" in paths:
        with read_scan(paths["scan"]) as scan:
            facts["Scan"] = settings.scan.path or "none: the specimen is generated"
            facts[f"SHA-256 of its {'voxels' if scan.facts.meshed else 'grey values'}"] = (
                scan.facts.checksum
            )
    if settings.recorded:
        facts["Signals"] = str(settings.measurements.path)
        if settings.measurements.baseline:
            facts["Baseline"] = settings.measurements.baseline
    for outcome in outcomes:
        metrics, cells = outcome.metrics, " × ".join(map(str, outcome.frame.grid.shape[::-1]))
        facts[f"Inversion of {outcome.part}"] = (
            f"{cells} cells of {show(outcome.frame.grid.spacing, 'm')}, {outcome.survey.steps} "
            f"steps; {_made_by(metrics)}; "
            f"SHA-256 of its inputs {metrics.inputs[:16]}…"
        )
    versions = [f"{name} {metadata.version(name)}" for name in ("voidwave", *LIBRARIES)]
    facts["Versions"] = ", ".join([*versions, f"Python {platform.python_version()}"])
    return facts
