"""Run by slurm.sh: both profiles must ask for the right resources, and give the local result."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import chdir, suppress
from pathlib import Path
from unittest.mock import patch

import h5py
import numpy as np
import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))
from runs import COMMAND, invert_directly, tiny_run, voidwave, write_config

BASE = {"inversion.iterations": 700, "cluster": {"partition": "main"}}
# 3.5 million cells on the finer grid, which asks for as many threads as it may; but few steps.
LARGE = {"grid.spacing": "0.2 mm", "acquisition.cycles": 1, "acquisition.duration": "2 us"}
LARGE |= {"solver.backend": "auto", "cluster": {"partition": "main", "threads": 2}}
STANDIN = Path(__file__).parents[1] / "cuda" / "standin"
ON = {"slurm": LARGE, "slurm-gpu": {"solver.backend": "auto"}}
PLUGIN = {"slurm-gpu": {"cluster": {"partition": "main", "mpi": "pmi2"}}}
# This Slurm keeps no accounts, so there is no sacct; and nobody else minds frequent polling.
POLLING = (
    "--slurm-status-command squeue --slurm-no-account --slurm-init-seconds-before-status-checks 2"
)
POLLING += " --seconds-between-status-checks 1"
INVERSION = "results/tiny/1-1/inversion.h5"
MEASUREMENTS = "results/tiny/1-1/measurements.h5"


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


def start(folder, profile, changes, *targets, has_gpu=True):
    Path(folder).mkdir()
    os.chdir(folder)
    command = [*COMMAND, "run", write_config(BASE | changes), "--profile", profile, "--", *targets]
    cupy = {"PYTHONPATH": str(STANDIN)} if has_gpu else {}
    run = subprocess.Popen([*command, *POLLING.split()], env=os.environ | cupy)
    os.chdir("..")
    return run


def jobs(folder, rule):
    lines = slurm("scontrol", "--oneliner", "show", "job").splitlines()
    return [line for line in lines if f"/{folder} " in line and f"Comment=rule_{rule}" in line]


def stored(folder, path, name):
    with h5py.File(Path(folder, path)) as file:
        return file[name][...]


def check_steps(folder, ranks, gpus):
    """Each srun must ask for just what its sbatch got. Returns the cores and srun of `measure`."""
    steps = Path("srun.log").read_text().splitlines()
    for rule in ("ingest", "voxelize", "measure"):
        (job,) = jobs(folder, rule)
        number, cores = (re.search(rf"{key}=(\d+)", job)[1] for key in ("JobId", "CPUs/Task"))
        (step,) = (line.split(" -m ")[0] for line in steps if line.startswith(f"{number} "))
        tasks = ranks if rule == "measure" else 1
        assert re.search(r"--cpus-per-task=(\d+)", step)[1] == cores, (job, step)
        assert re.search(r" (?:-n|--ntasks=)(\d+)", step)[1] == str(tasks), step
        assert f"NumTasks={tasks} " in job, job
        asked = re.search(r"TresPerJob=gres.gpu.(\d+)", job)
        assert (int(asked[1]) if asked else 0) == gpus * (rule == "measure"), job
    return int(cores), step


def check_resources():
    runs = {
        (profile, ranks): start(f"{profile}-{ranks}", profile, ON[profile] | changes, MEASUREMENTS)
        for profile in ("slurm-gpu", "slurm")
        for ranks, changes in ((1, {}), (2, {"solver.ranks": 2} | PLUGIN.get(profile, {})))
    }
    once = (MEASUREMENTS, "--retries", "0")
    broken = start("broken", "slurm-gpu", ON["slurm-gpu"], *once, has_gpu=False)
    for (profile, ranks), run in runs.items():
        assert run.wait() == 0, (profile, ranks)
        cores, step = check_steps(f"{profile}-{ranks}", ranks, ranks * (profile == "slurm-gpu"))
        assert cores == (2 if profile == "slurm" else 1)
        assert ("--mpi=" in step) == (ranks == 2 and profile in PLUGIN)
        log = Path(f"{profile}-{ranks}/results/tiny/logs/measure-1-1.log").read_text()
        assert ("backend cuda" in log) == (profile == "slurm-gpu"), log
    for profile in ON:
        one, two = (stored(f"{profile}-{ranks}", MEASUREMENTS, "traces") for ranks in (1, 2))
        np.testing.assert_allclose(two, one, atol=1e-5 * one.max())
    assert broken.wait() == 1
    assert "granted a GPU, but" in Path("broken/results/tiny/logs/measure-1-1.log").read_text()
    print("both profiles, with one rank and two: each srun asked for what its sbatch got")


def check_retry(run, expected):
    log = Path("cancelled/results/tiny/logs/invert-1-1.log")
    while not (log.exists() and "misfit" in log.read_text()):
        assert run.poll() is None
        time.sleep(0.05)
    slurm("scancel", re.search(r"JobId=(\d+)", jobs("cancelled", "invert")[0])[1])
    assert run.wait() == 0

    first, retry = jobs("cancelled", "invert")
    assert "JobState=CANCELLED" in first
    assert "carrying on from the checkpoint" in log.read_text()
    for resource in (r"TimeLimit=(\S+)", r"MinMemoryNode=(\d+)"):
        assert re.search(resource, retry)[1] > re.search(resource, first)[1]
    np.testing.assert_array_equal(stored("cancelled", INVERSION, "gamma"), expected)
    assert Path("cancelled/results/tiny/report.html").exists()
    print("slurm: a cancelled job was retried with more time, resumed, and gave the local result")


def link_bytes():
    """Return what each node has sent."""
    links = (json.loads(slurm("ip", "-s", "-j", "link", "show", f"to-node{n}")) for n in (1, 2))
    return np.array([link[0]["stats64"]["rx"]["bytes"] for link in links])


def lose(node):
    """Kill all that runs on a node, with no chance to save; tell Slurm, and bring the node back."""
    daemon = int(Path(f"../slurmd-{node}.pid").read_text())
    network = Path(f"/proc/{daemon}/ns/net").readlink()
    for process in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            there = Path(f"/proc/{process.pid}/ns/net").readlink() == network
            if there and process.name() not in ("slurmd", "sleep"):
                process.kill()
    slurm("scontrol", "update", f"NodeName={node}", "State=DOWN", "Reason=lost")
    slurm("scontrol", "update", f"NodeName={node}", "State=RESUME")


def check_two_nodes():
    changes = {"inversion.iterations": 150, "solver.ranks": 2, "inversion.checkpoint_every": 0.1}
    Path("local").mkdir()
    with chdir("local"), patch.dict(os.environ, UCX_TLS="all"):  # these ranks may share memory
        for stage in ("ingest", "voxelize", "measure", "invert"):
            voidwave(stage, write_config(changes))
    expected, sent = stored("local", INVERSION, "gamma"), link_bytes()
    run = start("spanning", "slurm", changes | {"cluster": {"partition": "narrow"}}, INVERSION)
    while len(list(Path("spanning/results/tiny/1-1/checkpoints").glob("0*of2.h5"))) < 4:
        assert run.poll() is None
        time.sleep(0.02)
    lose("node2")
    assert run.wait() == 0

    first, retry = jobs("spanning", "invert")
    assert "JobState=COMPLETED" not in first
    assert all(" NodeList=node[1-2] " in job for job in (first, retry))
    assert "carrying on from" in Path("spanning/results/tiny/logs/invert-1-1.log").read_text()
    np.testing.assert_allclose(stored("spanning", INVERSION, "gamma"), expected, atol=1e-6)
    # Over each pass, a rank sends as many planes of both time levels as there are steps.
    steps = stored("spanning", MEASUREMENTS, "traces").shape[-1]
    halos = 2 * len(stored("spanning", INVERSION, "misfit")) * 2 * steps * expected[0].size * 4
    sent = link_bytes() - sent
    assert (sent > halos).all(), (sent, halos)
    print(
        f"two nodes: an inversion sent {sent.min() / 1e6:.0f} MB each way for {halos / 1e6:.0f} MB "
        "of halos, carried on after losing a node, and gave the local result"
    )


def check_allocation():
    """With no profile, ranks share the cores of an allocation, and save when told to stop."""
    write_config({"solver.ranks": 2, "inversion.iterations": 5000})
    log = Path("results/tiny/logs/invert-1-1.log")
    shutil.rmtree("results/tiny/1-1/checkpoints")
    command = ["salloc", "--ntasks=2", "--mem=4G", *COMMAND, "run", "my.yaml", "--cores", "2"]
    with subprocess.Popen(command) as salloc:
        while not (log.exists() and "misfit" in log.read_text()):
            assert salloc.poll() is None
            time.sleep(0.1)
        psutil.Process(salloc.pid).children()[0].terminate()
    assert "--ntasks=2 --cpus-per-task=1" in Path("srun.log").read_text().splitlines()[-1]
    assert len(list(Path("results/tiny/1-1/checkpoints").glob("*of2.h5"))) == 2
    print("salloc: two ranks under srun shared its cores, and kept a checkpoint when stopped")


def main():
    check_resources()
    expected = invert_directly(tiny_run(BASE))
    check_retry(start("cancelled", "slurm", {}), expected)
    check_allocation()
    check_two_nodes()


main()
