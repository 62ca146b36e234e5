"""A job goes by the memory and the GPUs that it was granted, and a cluster's by its config."""

import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from runs import prepared, tiny_run, write_config

from voidwave.config.load import load_settings
from voidwave.config.sweep import variants_of
from voidwave.errors import InputError
from voidwave.machine import hardware
from voidwave.pipeline import estimates
from voidwave.pipeline.case import Case
from voidwave.solver.calibration import Speed
from voidwave.store.results import read_metrics

SNAKEFILE = Path(__file__).parents[2] / "workflow" / "Snakefile"
GB = 2**30


@pytest.fixture
def machine(here, monkeypatch):
    """Return what sets its memory, the files of its control groups, and Slurm's variables."""
    monkeypatch.setattr(hardware, "CGROUPS", here)
    monkeypatch.setattr(hardware, "OWN_CGROUPS", here / "own")

    def become(total, files=None, **variables):
        monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=total * GB))
        for name, text in (files or {}).items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(f"{text}\n")
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))

    return become


@pytest.mark.parametrize(
    ("files", "variables", "granted"),
    [
        (
            {"own": "0::/a/job/task", "a/job/memory.max": 8 * GB, "a/job/task/memory.max": "max"},
            {},
            8,
        ),
        ({"own": "0::/a/job", "a/memory.max": 6 * GB, "a/job/memory.max": 8 * GB}, {}, 6),
        ({"own": "5:cpu:/b\n4:memory:/a/job", "memory/a/memory.limit_in_bytes": 8 * GB}, {}, 8),
        ({"own": "0::/outside/a/container", "memory.max": 4 * GB}, {}, 4),
        ({}, {"SLURM_MEM_PER_NODE": 8192}, 8),
        ({}, {"SLURM_MEM_PER_CPU": 2048, "SLURM_CPUS_ON_NODE": 3}, 6),
        ({"own": "0::/a", "b/memory.max": GB}, {"SLURM_MEM_PER_NODE": 0}, None),
    ],
)
def test_the_least_limit_holds_on_any_machine(machine, files, variables, granted):
    for total in (32, 512):
        machine(total, files, **variables)
        assert hardware.host_memory() == (granted or total) * GB
        assert hardware.room_here() == (granted or total / 2) * GB


@pytest.mark.parametrize("limit", [12, 24, 30, 48])
def test_a_plan_within_a_limit_fits_it_on_any_machine(machine, limit):
    settings, sizes, needs = prepared(), estimates.Sizes((624,) * 3, 3000, 4, 500), []
    for total in (64, 512):
        machine(total, SLURM_MEM_PER_NODE=1024 * limit)
        needs.append(estimates.invert(settings, sizes, Speed.cautious(1)))
    assert needs[0] == needs[1] and needs[0].memory < limit * GB
    without = settings.changed({"inversion.grid_correction": False})
    assert (needs[0].memory > 3 * estimates.invert(without, sizes, Speed.cautious(1)).memory) == (
        limit == 48
    )


@pytest.mark.parametrize(("megabytes", "corrects"), [(181, False), (400, True)])
def test_a_job_corrects_where_its_plan_did_whatever_its_node_has(machine, megabytes, corrects):
    settings = tiny_run({"inversion.iterations": 1, "cluster.memory": f"{megabytes} MB"})
    sizes = estimates.Sizes((12, 16, 18), 90, 2, 50)
    planned, free = (
        Case(settings, {"1/1": own}).estimate("invert", "1/1", Speed.cautious(1)).seconds
        for own in (replace(sizes, room=settings.cluster.memory), sizes)
    )
    machine(512)
    replace(Case(settings).call("invert", "1/1"), memory=megabytes).execute()
    Case(settings).call("evaluate", "1/1").execute()
    (correction,) = read_metrics(Path("results/tiny/1-1/metrics.json")).corrections
    assert (correction.choice != "no_room") == (planned == free) == corrects


def test_a_job_that_was_granted_a_gpu_fails_without_one(here, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    call = Case(tiny_run({"solver.backend": "auto"}, ["voxelize"])).call("measure", "1/1")
    with pytest.raises(InputError, match=r"granted a GPU, but .*(GPU|CuPy)"):
        replace(call, gpus=1).execute()


def snakemake(*words, check=True, **variables):
    command = [sys.executable, "-m", "snakemake", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    assert (done.returncode == 0) == check, done.stderr
    return done.stdout + done.stderr


def test_a_cluster_is_asked_for_the_same_from_any_login_node(here):
    cluster = {"partition": ["short", "long"], "longest": "00:04:30", "memory": "3 GB"}
    config = write_config({"grid.spacing": "0.1 mm", "cluster": cluster, "solver.backend": "auto"})
    words = ("-s", SNAKEFILE, "--configfile", config, "-np", "--jobs", 2, "--resources", "gpu=1")
    words += ("--executor", "slurm")
    small, large = (snakemake(*words, SLURM_MEM_PER_NODE=each) for each in ("600", "0"))
    asked = [sorted(re.findall(r"mem_mb=\d+|--memory \d+", each)) for each in (small, large)]
    assert asked[0] == asked[1] != []
    assert max(map(int, re.findall(r"mem_mb=(\d+)", large))) <= 3000
    assert set(re.findall(r"runtime=(\d+)", large)) == {"4"}
    assert "slurm_partition=short,long" in large and "--gpus 1" in large


INCLUDE = f"include: {str(SNAKEFILE)!r}\n"
MODULE = f"module waves:\n    snakefile: {str(SNAKEFILE)!r}\n{{}}\nuse rule * from waves\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f'configfile: "my.yaml"\n{INCLUDE}', "results/010/report.html"),
        (f'configfile: "my.yaml"\nconfig["name"] = "b"\n{INCLUDE}', "results/b/report.html"),
        ('configfile: "my.yaml"\n' + MODULE.format("    config: config"), "results/010/report"),
        ('configfile: "all.yaml"\n' + MODULE.format('    config: config["a"]'), "results/8/report"),
        ('configfile: "my.yaml"\n' + MODULE.format(""), "hands voidwave no config"),
        (f'configfile: "my.yaml"\nconfig["own"] = 1\n{INCLUDE}', "results/010/report.html"),
        ('configfile: "my.yaml"\n' + MODULE.format('    prefix: "a"'), "`prefix:` is not"),
        (f'configfile: "my.yaml"\nworkdir: "out"\n{INCLUDE}', "results/010/report.html"),
        (INCLUDE, "hands voidwave no config"),
    ],
)
def test_a_users_snakefile_hands_on_its_config_or_is_refused(here, text, said):
    config = Path(write_config()).read_text().replace("name: tiny", "name: 010")
    Path("my.yaml").write_text(config)
    Path("all.yaml").write_text("other: 1\na:\n" + re.sub("(?m)^", "  ", config))
    Path("Snakefile").write_text(text)
    Path("out").mkdir()
    Path("out/scan.tif").symlink_to("../scan.tif")
    assert said in snakemake("--summary", "all", check="results" in said)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("12:00:00", 43200), ("30:00", 1800), ("2-12", 216000), ("14-00:01", 1209660), ("720", 720)],
)
def test_a_time_limit_is_read_as_slurm_writes_it(here, caplog, text, seconds):
    Path("a.yaml").write_text(f"cluster:\n  longest: {text}\n  memory: 64G\n")
    cluster = load_settings([Path("a.yaml")]).cluster
    assert (cluster.longest, cluster.memory) == (seconds, 64 * GB)
    assert ("Slurm would mean minutes" in caplog.text) == text.isdigit()


@pytest.mark.parametrize(
    ("values", "folders"),
    [
        (["-0.2 mm", "0.1 mm"], ["0p2mm", "0p1mm"]),  # as in every release
        (["-0.2 mm", "0.2 mm", "0 mm"], ["minus0p2mm", "0p2mm", "0mm"]),
        (["1e-4", "1e+4 nm", "+1e4 nm"], ["1e4", "1e4nm-", "1e4nm-"]),
    ],
)
def test_each_value_of_a_sweep_has_a_folder_of_its_own(here, values, folders):
    config = write_config({"sweep": {"measurements.outline_error": values}})
    found = [each.folder for each in variants_of(load_settings([Path(config)]))]
    assert len(set(found)) == len(values)
    assert [re.sub(r"^sweep/|(?<=-)\w{8}/|/$", "", each) for each in found] == folders
