"""The page that compares the variants of a sweep."""

from pathlib import Path

import pytest
from runs import write_config

from voidwave.config.load import load_settings
from voidwave.config.sweep import variants_of
from voidwave.pipeline.case import Case
from voidwave.report.summary import SUMMARY_COLUMNS
from voidwave.store.atomic import write_table

GENERATED = {"scan.path": None, "scan.voxel_size": None, "scan.synthetic.kind": "large"}


@pytest.mark.parametrize(("scan", "voids"), [({}, 12), (GENERATED, 2)])
def test_it_names_a_clear_winner_and_says_that_a_specimen_is_generated(here, scan, voids):
    config = write_config(scan | {"sweep": {"inversion.recipe": ["default", "paper"]}})
    settings, root = load_settings([Path(config)]), Path("results/tiny")
    folders = [root / each.folder for each in variants_of(settings)]
    for folder, verdict in zip(folders, ("missed", "found"), strict=True):
        row = dict.fromkeys(SUMMARY_COLUMNS, 1) | {"substructure": "1/1", "trust": "good"}
        row["true_voids"] = voids
        write_table(folder / "summary.csv", SUMMARY_COLUMNS, [row])
        rows = [{"diameter_mm": 1 + size, "verdict": verdict} for size in range(voids)]
        write_table(folder / "true_voids.csv", list(rows[0]), rows)
    call = Case(settings).call("compare")
    for role in ("summary", "true_voids"):
        call.files[role] = [folder / f"{role}.csv" for folder in folders]
    call.execute()
    page = (root / "report.html").read_text()
    assert ("The best is inversion.recipe = paper" in page) == (voids == 12)
    assert ("is generated" in page) == bool(scan)
