"""The commands and the Snakefile, as a user meets them."""

import re
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from runs import COMMAND, voidwave, write_config

from voidwave.store.atomic import read_table

ROOT = Path(__file__).parents[2]
STAGES = ["ingest", "voxelize", "measure", "invert", "evaluate", "report"]


def snakemake(*words):
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "--cores", "2", *words]
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def would_run(changes):
    result = snakemake("--dry-run", "--configfile", write_config(changes, "other.yaml"))
    assert result.returncode == 0, result.stdout
    return [stage for stage in STAGES if re.search(rf"^{stage} +\d", result.stdout, re.M)]


@pytest.mark.slow
def test_a_run_leaves_its_files_and_a_change_reruns_only_what_depends_on_it(here):
    base = {"name": "prüfung 1"}
    output = voidwave("run", write_config(base, "my config.yaml"), "--cores", 2)
    assert output.rstrip().endswith("Report: results/prüfung 1/report.html")
    assert re.search(r"1/1 +(good|doubtful|poor) +[01]\.\d\d +1 ", output)
    root = here / "results" / "prüfung 1"
    names = (
        "domain.h5 truth.h5 measurements.h5 inversion.h5 metrics.json voids.csv voids.vtp gamma.vti"
    )
    assert set(names.split()) <= {path.name for path in (root / "1-1").iterdir()}
    assert {"layout.png", "layout.pdf"} <= {path.name for path in (root / "figures").iterdir()}

    assert would_run(base | {"grid.spacing": 0.001, "scan.voxel_size": "500 µm"}) == []
    assert would_run(base | {"inversion.checkpoint_every": 7, "solver.split": "shots"}) == [
        "report"
    ]
    assert would_run(base | {"evaluation.threshold": 0.3}) == STAGES[4:]
    assert would_run(base | {"inversion.iterations": 4}) == STAGES[3:]
    assert would_run(base | {"acquisition.frequency": "450 kHz"}) == STAGES[2:]
    assert would_run(base | {"specimen.central_void": 2}) == STAGES[1:]
    made = snakemake("--configfile", "my config.yaml", "--report", "all.html")
    assert made.returncode == 0, made.stdout
    assert (here / "all.html").stat().st_size > 1e6
    (here / "scan.tif").touch()
    assert would_run(base) == STAGES


@pytest.mark.slow
def test_a_scan_ingested_by_hand_is_used_only_with_the_same_settings(here):
    voidwave("ingest", write_config())
    assert would_run({}) == STAGES[1:]
    assert would_run({"scan.threshold": 140}) == STAGES
    for expected in (True, False):
        made = snakemake("results/tiny/scan.h5", "--configfile", "other.yaml").stdout
        assert ("cut at grey value 140" in made) == expected, made


@pytest.mark.slow
def test_a_sweep_shares_what_it_can_and_compares_the_rest(here):
    sweep = {"measurements.noise": [0, "30%"]}
    output = voidwave("run", write_config({"sweep": sweep}), "--cores", 2)
    assert [
        len(list(here.glob(f"results/tiny/**/{n}.h5"))) for n in ("scan", "truth", "0", "inversion")
    ] == [1, 1, 1, 2]
    quiet, loud = read_table(here / "results/tiny/summary.csv")
    assert (quiet["measurements.noise"], loud["measurements.noise"]) == ("0", "30%")
    assert float(loud["misfit"]) > float(quiet["misfit"])
    assert "30%" in output
    for link in re.findall(r'href="(sweep[^"]+)"', (here / "results/tiny/report.html").read_text()):
        assert (here / "results/tiny" / link).exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scan.path": "gone.tif"}, "gone.tif: there is no such scan"),
        ({"grid.spasing": 1}, "my.yaml: grid.spasing is not a setting"),
        ({"grid.spacing": "1 um"}, "of memory, and this machine has"),
        ({"solver.backend": "cuda"}, "solver.backend is cuda, but"),
    ],
)
def test_a_mistake_is_one_message_before_any_job(here, changes, message, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert message in voidwave("run", write_config(changes), check=False)
    result = snakemake("--configfile", "my.yaml")
    assert result.returncode != 0
    assert message in result.stdout
    assert len(result.stdout.strip().splitlines()) == 1
    assert not (here / "results").exists()


def test_a_failed_jobs_own_message_is_on_the_screen(here):
    assert "leaves no solid" in voidwave("run", write_config({"scan.threshold": 999}), check=False)


def test_a_header_that_claims_too_much_is_refused_under_a_memory_cap(here):
    header = (
        "NRRD0004\ntype: short\ndimension: 3\nsizes: 5000 5000 5000\nendian: "
        "little\nencoding: raw\n\n"
    )
    (here / "scan.tif").write_text(header)
    result = subprocess.run(
        [*COMMAND, "ingest", write_config()],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2),
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "its header calls for" in result.stderr


def test_init_writes_a_run_that_can_be_planned_and_overwrites_nothing(here):
    voidwave("init")
    plan = voidwave("plan")
    assert re.search(r"measure +1/1 +2,097,152 +940 +30.7 +\d+ MB", plan)
    assert "config.yaml exists" in voidwave("init", check=False)


@pytest.mark.slow
def test_doctor_checks_the_cpu_and_is_content_without_a_gpu(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    output = voidwave("doctor")
    assert output.count("  ok: scalar") == output.count("  ok: elastic") == 2
    assert "cuda: not available" in output


def test_help_imports_nothing_heavy():
    code = "import sys, voidwave.cli.commands\n"
    code += "print({'numpy', 'pydantic', 'snakemake'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_papers_target_runs_every_command_in_the_manuals_table(here):
    shutil.copytree(ROOT / "resources", "resources")
    planned = snakemake("--dry-run", "--printshellcmds", "paper").stdout
    run = {Path(each).name for each in re.findall(r"voidwave run (\S+) --cores 2", planned)}
    table = (ROOT / "docs/paper.md").read_text().partition("\n## The inversions")[0]
    commands = re.findall(r"\| `(?:voidwave run|snakemake --cores 2) ?([^`]*)` \|", table)
    assert run == {Path(each or "config.yaml").name for each in commands}
    assert len(run) == 5


def test_the_workflow_passes_the_linter(here):
    result = snakemake("--lint", "--configfile", write_config())
    assert result.returncode == 0, result.stdout
