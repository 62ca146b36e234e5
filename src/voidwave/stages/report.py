"""The report stage: one page for a run, its figures, and summary.csv."""

from fractions import Fraction

from voidwave.inspection import inspection_for
from voidwave.job import Job
from voidwave.report.outcome import load_outcome
from voidwave.report.report import write_report
from voidwave.store.results import read_metrics


def run(job: Job) -> None:
    inspection = inspection_for(job.settings)
    if not job.settings.has_picture:
        metrics = read_metrics(job.paths["metrics"])
        page, doubt = inspection.page([], None, job.paths), inspection.doubt(metrics)
        write_report(job.settings, job.paths, [], None, page, doubt)
        return
    parts = {
        part: {role: files[index % len(files)] for role, files in job.files.items() if files}
        for index, part in enumerate(job.settings.parts)
    }
    whole = sum(map(Fraction, parts))
    outcomes = [load_outcome(p, files, float(Fraction(p) / whole)) for p, files in parts.items()]
    main = max(outcomes, key=lambda outcome: outcome.frame.grid.shape[0])
    paths = parts[main.part]
    page, doubt = inspection.page(outcomes, main, paths), inspection.doubt(main.metrics)
    write_report(job.settings, paths, outcomes, main, page, doubt)
