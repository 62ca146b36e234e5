"""The join stage: one list and one page for all the frames of an array's scan."""

from urllib.parse import quote

from voidwave.config.model import FRAME
from voidwave.config.sweep import variants_of
from voidwave.findings import unheard
from voidwave.inspection.plate.joining import COLUMNS, Frame, joined
from voidwave.inspection.plate.record import read_record
from voidwave.job import Job
from voidwave.report.plate.scan import write_scan_page
from voidwave.report.summary import SUMMARY_COLUMNS
from voidwave.signals.readers import read_recording
from voidwave.store.atomic import read_table, write_table
from voidwave.store.hdf5 import read_findings


def run(job: Job) -> None:
    settings, files = job.settings, job.files
    with unheard():
        places = read_recording(settings.measurements, material=settings.material).frames
    frames, rows, warnings = [], [], dict[str, list[int]]()
    for index, variant in enumerate(variants_of(settings)):
        number = variant.settings.measurements.array.frame or 1
        sizes = {int(row["id"]): row for row in read_table(files["sizes"][index])}
        frames.append(Frame(number, 1e3 * places[number], read_record(files["fits"][index]), sizes))
        (summary,), link = (
            read_table(files["summary"][index]),
            quote(f"{variant.folder}report.html"),
        )
        rows.append(summary | {FRAME: number, "link": link, "place": frames[-1].place})
        for text in read_findings(files["capture"][index]).warnings:
            warnings.setdefault(text, []).append(number)
    flaws = joined(frames)
    listed = [flaw.row(number) for number, flaw in enumerate(flaws, start=1)]
    write_table(job.paths["frames"], [FRAME, *SUMMARY_COLUMNS], rows)
    write_table(job.paths["flaws"], COLUMNS, listed)
    write_scan_page(job, frames, flaws, listed, rows, warnings)
