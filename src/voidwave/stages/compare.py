"""The compare stage: one table and one page for the variants of a sweep or a campaign."""

from urllib.parse import quote

from voidwave.config.sweep import variants_of
from voidwave.job import Job
from voidwave.report.comparison import write_comparison
from voidwave.report.summary import SUMMARY_COLUMNS
from voidwave.store.atomic import read_table, write_table


def run(job: Job) -> None:
    variants = list(zip(variants_of(job.settings), job.files["summary"], strict=True))
    keys = list(variants[0][0].values)
    rows = [
        {**variant.values, **row, "link": quote(f"{variant.folder}report.html")}
        for variant, summary in variants
        for row in read_table(summary)
    ]
    write_table(job.paths["table"], [*keys, *SUMMARY_COLUMNS], rows)
    write_comparison(job, variants, rows)
