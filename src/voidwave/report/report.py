"""The report stage: one page for a run, its figures, and summary.csv."""

import platform
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml
from plotly.offline import get_plotlyjs

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.evaluate.detection import detection_of
from voidwave.evaluate.trust import verdict
from voidwave.job import Job
from voidwave.optimize.progress import show_duration
from voidwave.report import charts, volumes
from voidwave.report.figure import Drawing, Picture, all_published
from voidwave.report.instrument import fit_facts, instrument_figure
from voidwave.report.outcome import Outcome, load_outcome
from voidwave.report.page import packed, write_page
from voidwave.report.plate import largest_indication, plate_note, section_figure, shots_figure
from voidwave.report.scene import scene_of
from voidwave.report.summary import STAND_IN, SUMMARY_COLUMNS, answer, summary_row
from voidwave.store.atomic import write_table
from voidwave.store.hdf5 import read_findings
from voidwave.store.measurements import read_measurements
from voidwave.store.scan import read_scan

MOST_ROWS = 1200
"""Of the table of voids, shared among the substructures."""

PHYSICS = {
    "scalar": "This is the optimistic case, with pressure waves only; for the shear and surface "
    "waves of a real solid, set physics: elastic and material.shear_speed.",
    "elastic": "The model is an isotropic elastic solid, with pressure, shear and surface waves.",
}
LIBRARIES = ("numpy", "scipy", "h5py", "scikit-image", "snakemake")


def run(job: Job) -> None:
    settings, paths = job.settings, job.paths
    parts = {
        part: {role: files[index % len(files)] for role, files in job.files.items() if files}
        for index, part in enumerate(settings.parts)
    }
    whole = sum(map(Fraction, parts))
    outcomes = [load_outcome(p, files, float(Fraction(p) / whole)) for p, files in parts.items()]
    main = max(outcomes, key=lambda outcome: outcome.frame.grid.shape[0])
    rows = [summary_row(outcome.metrics) for outcome in outcomes]
    write_table(paths["summary"], SUMMARY_COLUMNS, rows)
    roles = ("scan", "domain", "truth", "measurements")
    findings = [read_findings(path) for role, path in parts[main.part].items() if role in roles]
    write_page(
        paths["report"],
        "report.html",
        name=settings.name,
        answer=answer(main.metrics, detection_of(main.true_voids))
        + (largest_indication(main) if settings.plate else ""),
        notes=_notes(settings),
        warnings=list(dict.fromkeys(text for each in findings for text in each.warnings)),
        read={name: text for each in findings for name, text in each.facts.items()},
        doubt=verdict(main.metrics),
        fit=fit_facts(main),
        main=main,
        outcomes=outcomes,
        scored=main.true is not None,
        pictures=_pictures(settings, outcomes, main, paths),
        tables=[_void_rows(outcome, MOST_ROWS // len(outcomes)) for outcome in outcomes],
        facts=_facts(settings, outcomes, paths),
        settings=yaml.safe_dump(
            settings.model_dump(mode="json", exclude_none=True),
            sort_keys=False,
            allow_unicode=True,
            default_flow_style=None,
        ),
        plate=plate_note(main) if settings.plate else "",
        plotly="" if settings.plate else packed(get_plotlyjs().encode()),
        scene="" if settings.plate else scene_of(outcomes),
    )


def _notes(settings: Settings) -> list[str]:
    if settings.recorded:
        return [
            "The signals were recorded elsewhere, so there is no truth to score against.",
            PHYSICS[settings.physics],
        ]
    refinement, noise = settings.measurements.refinement, settings.measurements.noise
    grid = f"a grid {refinement} times finer than the inversion's"
    if refinement == 1:
        grid = "the inversion's own grid, which flatters the result"
    own = settings.measurements
    troubles = {
        f"a speed of {own.wave_speed or 0:g} m/s": own.wave_speed,
        f"a shear speed of {own.shear_speed or 0:g} m/s": own.shear_speed,
        f"a loss of Q = {own.quality or 0:g}": own.quality,
        f"gains spread by {own.gains:.0%}": own.gains,
        "another pulse than the nominal one": any(value for _, value in own.pulse),
    }
    added = "".join(f", {text}" for text, present in troubles.items() if present)
    notes = [
        f"The signals were simulated at {show(settings.frequency, 'Hz')} "
        f"(a {'shear ' * settings.elastic}wavelength of "
        f"{show(settings.wavelength, 'm')}), with {noise * 100:g}% noise{added}, on {grid}.",
        PHYSICS[settings.physics],
    ]
    if settings.evaluation.truth == "scan":
        notes.append("Scores are against the scan's own voids, also those smaller than a cell.")
    if settings.scan.synthetic:
        notes.append(STAND_IN)
    return notes


def _pictures(
    settings: Settings, outcomes: Sequence[Outcome], main: Outcome, paths: dict[str, Path]
) -> dict[str, list[Picture]]:
    sections = _of_plate(main, paths) if settings.plate else _of_volumes(outcomes, main)
    caption = "Each update's weighted misfit, as a share of the signals' energy."
    sections["fit"]["convergence"] = (partial(charts.convergence_figure, outcomes), caption)
    if {"pulse", "sensor_gains"} & set(main.history.curves):
        caption = "What was fitted beside the voids. A dead or loose transducer has a low gain."
        sections["fit"]["instrument"] = (partial(instrument_figure, main), caption)
    drawings = {name: each for section in sections.values() for name, each in section.items()}
    drawn = all_published(drawings, paths["picture"].parent)
    pictures = {title: [drawn[name] for name in section] for title, section in sections.items()}
    if "segmentation" in paths:
        caption = (
            "The scan and the specimen made of it. The threshold should follow the walls of the "
            "voids, and the dashed line the part's outer shape."
        )
        pictures["setup"].append(Picture.from_file(paths["segmentation"], caption))
    return pictures


def _of_plate(outcome: Outcome, paths: dict[str, Path]) -> dict[str, dict[str, Drawing]]:
    data = read_measurements(paths["measurements"])
    section = (
        "The inversion, with its indications numbered, and the total focusing method on the same "
        "signals. 0 dB is the brightest point searched, or 30 dB below the wall if that is more."
    )
    shots = "The middle element's shot, shown up to a quarter of its peak. Blank is left out."
    return {
        "answer": {"voids": (partial(section_figure, outcome, data), section)},
        "parts": {},
        "fit": {"traces": (partial(shots_figure, outcome), shots)},
        "setup": {},
    }


def _of_volumes(outcomes: Sequence[Outcome], main: Outcome) -> dict[str, dict[str, Drawing]]:
    beside = " beside the true ones" if main.true else ""
    threshold = f"γ < {main.metrics['threshold']:g}"
    caption = f"Voids in the reconstruction of {main.part} ({threshold}){beside}."
    sections: dict[str, dict[str, Drawing]] = {
        "answer": {"voids": (partial(volumes.voids_figure, [main]), caption)},
        "parts": {},
    }
    if main.true_voids:
        caption = (
            f"Probability of detection in {main.part}, from hits and misses as in MIL-HDBK-1823A. "
            "It is model-assisted: the signals were simulated, so it replaces no real trial."
        )
        drawing: Drawing = (
            partial(charts.probability_figure, detection_of(main.true_voids)),
            caption,
        )
        sections["answer"] = {"probability": drawing, **sections["answer"]}
    views: list[tuple[str, Callable[..., Any], str]] = [
        ("vertical", partial(volumes.slices_figure, vertical=True), "Vertical central slices of γ"),
        ("horizontal", partial(volumes.slices_figure, vertical=False), "Slices at half height"),
        ("voids", volumes.voids_figure, f"Voids ({threshold})"),
    ]
    for start in range(0, len(outcomes), 4):
        for name, draw, what in views[: 3 if len(outcomes) > 1 else 2]:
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
    caption = f"Sources and sensors on {main.part}, with the specimen in grey."
    sections["setup"] = {"layout": (partial(charts.layout_figure, main), caption)}
    return sections


def _void_rows(outcome: Outcome, most: int) -> dict[str, Any]:
    """Return the true voids and the false alarms, or with no truth all that were found."""
    alarms = [row for row in outcome.voids if row["verdict"] in ("false alarm", "")]
    rows = sorted(outcome.true_voids + alarms, key=lambda row: -int(row["cells"]))
    return {"rows": rows[:most], "total": len(rows)}


def _facts(
    settings: Settings, outcomes: Sequence[Outcome], paths: dict[str, Path]
) -> dict[str, str]:
    facts = {}
    if "scan" in paths:
        with read_scan(paths["scan"]) as scan:
            facts["Scan"] = settings.scan.path or "a generated stand-in"
            facts["SHA-256 of its grey values"] = scan.facts.checksum
    if settings.recorded:
        facts["Signals"] = str(settings.measurements.path)
    for outcome in outcomes:
        metrics, cells = outcome.metrics, " × ".join(map(str, outcome.frame.grid.shape[::-1]))
        facts[f"Inversion of {outcome.part}"] = (
            f"{cells} cells of {show(outcome.frame.grid.spacing, 'm')}, {outcome.survey.steps} "
            f"steps; {metrics['recipe']} recipe, work {metrics['work']:.4g}, "
            f"{show_duration(metrics['seconds'])} on {metrics['backend']}; "
            f"SHA-256 of its inputs {metrics['inputs'][:16]}…"
        )
    versions = [f"{name} {metadata.version(name)}" for name in ("voidwave", *LIBRARIES)]
    facts["Versions"] = ", ".join([*versions, f"Python {platform.python_version()}"])
    return facts
