"""The page that compares the variants of a sweep."""

from pathlib import Path

import pytest
from runs import run_stages, write_config

from voidwave.config.load import load_settings
from voidwave.config.sweep import variants_of
from voidwave.report.summary import SUMMARY_COLUMNS
from voidwave.store.atomic import write_table
from voidwave.store.folders import Folders

GENERATED = {"scan.path": None, "scan.voxel_size": None, "scan.synthetic.kind": "large"}


@pytest.mark.parametrize("scan", [{}, GENERATED])
def test_it_names_the_best_variant_and_calls_a_stand_in_one(here, scan):
    config = write_config(scan | {"sweep": {"inversion.recipe": ["default", "paper"]}})
    settings, folders = load_settings([Path(config)]), Folders("tiny")
    for variant, dice in zip(variants_of(settings), (0.2, 0.7), strict=True):
        row = dict.fromkeys(SUMMARY_COLUMNS, 1) | {"substructure": "1/1", "dice": dice}
        write_table(folders.root / variant.folder / "summary.csv", SUMMARY_COLUMNS, [row])
    run_stages(settings, "compare")
    page = (folders.root / "report.html").read_text()
    assert "inversion.recipe = paper. It is 0.70" in page
    assert ("stand-in" in page) == bool(scan)
