"""The report stage: one page for a run, its figures, and summary.csv."""

from fractions import Fraction
from importlib import import_module

from voidwave.inspection import inspection_for
from voidwave.job import Job
from voidwave.report.outcome import load_outcome
from voidwave.report.report import write_report
from voidwave.store.results import read_metrics


def run(job: Job) -> None:
    inspection = inspection_for(job.settings)
    page_of = import_module(f"voidwave.report.{inspection.name}.page").page
    if not job.settings.has_picture:
        metrics = read_metrics(job.paths["metrics"])
        with page_of([], None, job.paths) as page:
            write_report(job.settings, job.paths, [], None, page, inspection.doubt(metrics))
        return
    parts = {
        part: {role: files[index % len(files)] for role, files in job.files.items() if files}
        for index, part in enumerate(job.settings.parts)
    }
    whole = sum(map(Fraction, parts))
    outcomes = [load_outcome(p, files, float(Fraction(p) / whole)) for p, files in parts.items()]
    main = max(outcomes, key=lambda outcome: outcome.frame.grid.shape[0])
    paths = parts[main.part]
    with page_of(outcomes, main, paths) as page:
        write_report(job.settings, paths, outcomes, main, page, inspection.doubt(main.metrics))
