"""The table of stages, what follows from it, and folders that an earlier release left."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from runs import copy_release, dataset, prepared, run_stages, tiny_run, voidwave, write_config

from voidwave.config.fields import UndeclaredSettingError
from voidwave.config.load import dotted_keys
from voidwave.pipeline import receipts
from voidwave.pipeline.call import Call
from voidwave.pipeline.case import Case
from voidwave.pipeline.stages import MAKERS, STAGES

ROOT = Path(__file__).parents[2]


def test_the_table_names_real_settings_and_each_stage_has_a_rule_with_its_files():
    rules = "".join(path.read_text() for path in (ROOT / "workflow/rules").iterdir())
    for stage in STAGES.values():
        assert {*stage.settings, *stage.user_files} <= set(dotted_keys())
        (rule,) = (text for text in rules.split("rule ") if f'inputs("{stage.name}")' in text)
        for role in (*stage.reads, *stage.writes, *stage.keeps):
            assert role in MAKERS
            assert re.search(rf"--{role.replace('_', '-')} \{{\w+\.{role}:q\}}", rule), role


def test_a_stage_that_reads_what_it_did_not_declare_fails(here, monkeypatch):
    settings = tiny_run()
    for read in (
        lambda own: own.measurements.noise,
        lambda own: own.changed({"name": "a"}).grid.spacing,
    ):
        monkeypatch.setattr("voidwave.stages.invert.run", lambda job, read=read: read(job.settings))
        with pytest.raises(UndeclaredSettingError):
            run_stages(settings, "invert")


def test_a_call_survives_its_command_line_and_invert_is_not_told_of_the_truth(here):
    call = Case(prepared({"name": "a b", "substructures": ["1/2"]})).call("invert", "1/2")
    assert Call.parsed(call.words()) == call
    assert not re.search("truth|scan", " ".join(call.words()))


def is_stale(changes, stage="invert"):
    call = Case(prepared(changes)).call(stage, "1/1")
    Path("before").touch()
    receipts.redate(call)
    return call.receipt.stat().st_mtime >= Path("before").stat().st_mtime


def test_ranks_rerun_an_inversion_just_when_they_would_change_it(here):
    call = Case(prepared()).call("invert", "1/1")
    receipts.leave(call, receipts.wanted(call))
    two = {"solver.ranks": 2, "solver.split": "shots"}
    assert is_stale(two)
    assert not is_stale(two | {"inversion.batch": 1})
    assert not is_stale({"solver.ranks": 2})


def test_without_its_receipt_a_file_speaks_for_itself(here):
    tiny_run()
    assert is_stale({"measurements.noise": 0.1}, "measure")
    assert not is_stale({}, "measure")


@pytest.fixture
def released(here):
    """A finished run and a stopped one, as commit 9dbdc5d left them, less pages and logs."""
    copy_release("0.1")
    Path("snakemake").rename(".snakemake")


def test_a_finished_run_of_the_first_release_is_not_repeated(released):
    planned = voidwave("run", "finished.yaml", "--dry-run")
    assert re.search(r"(?m)^report +1", planned)
    assert not re.search(r"(?m)^(ingest|voxelize|measure|invert) ", planned)


@pytest.mark.slow
def test_a_stopped_run_of_the_first_release_carries_on(released):
    output = voidwave("run", "half-done.yaml")
    assert "the checkpoint after update 30 is from an older release" in output
    assert not re.search(r"(?m)^(ingest|voxelize|measure) ", output)
    assert "Found 1 of 1 void" in Path("results/half-done/report.html").read_text()


@pytest.mark.slow
def test_a_rules_command_can_be_pasted_into_a_terminal(here):
    target = "results/tiny/1-1/inversion.h5"
    log = voidwave("run", write_config(), "--", target, "--printshellcmds", log=True)
    gamma = dataset("inversion.h5")
    Path(target).unlink()
    subprocess.run(re.search(r"\S+ -P -m voidwave invert .*", log)[0], shell=True, check=True)
    np.testing.assert_array_equal(dataset("inversion.h5"), gamma)
