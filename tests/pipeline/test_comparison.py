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


@pytest.mark.parametrize("scan", [{}, GENERATED])
def test_it_names_the_best_variant_and_calls_a_stand_in_one(here, scan):
    config = write_config(scan | {"sweep": {"inversion.recipe": ["default", "paper"]}})
    settings, root = load_settings([Path(config)]), Path("results/tiny")
    for variant, dice in zip(variants_of(settings), (0.2, 0.7), strict=True):
        row = dict.fromkeys(SUMMARY_COLUMNS, 1) | {"substructure": "1/1", "dice": dice}
        write_table(root / variant.folder / "summary.csv", SUMMARY_COLUMNS, [row])
    call = Case(settings).call("compare")
    call.files["summary"] = [root / each.folder / "summary.csv" for each in variants_of(settings)]
    call.execute()
    page = (root / "report.html").read_text()
    assert "inversion.recipe = paper. It is 0.70" in page
    assert ("stand-in" in page) == bool(scan)
