"""Run by slurm.sh: a small config through both profiles must give the local run's result."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from runs import COMMAND, invert_directly, tiny_run, write_config

BASE = {"inversion.iterations": 150, "cluster": {"partition": "main"}}
# This Slurm keeps no accounts, so there is no sacct; and nobody else minds frequent polling.
POLLING = (
    "--slurm-status-command squeue --slurm-no-account --slurm-init-seconds-before-status-checks 2"
)
POLLING += " --seconds-between-status-checks 1"
INVERSION = "results/tiny/1-1/inversion.h5"


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


def start(folder, profile, changes, *targets):
    Path(folder).mkdir()
    os.chdir(folder)
    command = [*COMMAND, "run", write_config(BASE | changes), "--profile", profile, "--", *targets]
    run = subprocess.Popen([*command, *POLLING.split()])
    os.chdir("..")
    return run


def jobs(folder, rule):
    lines = slurm("scontrol", "--oneliner", "show", "job").splitlines()
    return [line for line in lines if f"/{folder} " in line and f"Comment=rule_{rule}" in line]


def gamma(folder):
    with h5py.File(Path(folder, INVERSION)) as file:
        return file["gamma"][...]


def main():
    expected = invert_directly(tiny_run(BASE))
    runs = [
        start("cancelled", "slurm", {}),
        start("ranks", "slurm", {"solver.ranks": 2, "inversion.iterations": 3}, INVERSION),
        start("gpu", "slurm-gpu", {"solver.backend": "auto"}, INVERSION),
    ]
    log = Path("cancelled/results/tiny/logs/invert-1-1.log")
    while not (log.exists() and "backend" in log.read_text()):
        assert runs[0].poll() is None
        time.sleep(0.05)
    time.sleep(0.7)
    slurm("scancel", re.search(r"JobId=(\d+)", jobs("cancelled", "invert")[0])[1])
    assert [run.wait() for run in runs] == [0, 0, 0]

    first, retry = jobs("cancelled", "invert")
    assert "JobState=CANCELLED" in first
    assert "carrying on from the checkpoint" in log.read_text()
    for resource in (r"TimeLimit=(\S+)", r"MinMemoryNode=(\d+)"):
        assert re.search(resource, retry)[1] > re.search(resource, first)[1]
    np.testing.assert_array_equal(gamma("cancelled"), expected)
    assert Path("cancelled/results/tiny/report.html").exists()
    print("slurm: a cancelled job was retried with more time, resumed, and gave the local result")

    assert all(
        re.search(r"TresPerJob=gres.gpu.1", jobs("gpu", rule)[0]) for rule in ("measure", "invert")
    )
    assert "gpu" not in re.findall(r"Tres\w+=(\S+)|$", jobs("gpu", "voxelize")[0])[0]
    np.testing.assert_array_equal(gamma("gpu"), expected)
    print(
        "slurm-gpu: the scheduler was asked for a GPU; with none real, "
        "the cpu gave the local result"
    )

    assert "NumTasks=2" in jobs("ranks", "invert")[0]
    assert "each of 2 ranks" in Path("ranks/results/tiny/logs/invert-1-1.log").read_text()
    np.testing.assert_allclose(gamma("ranks"), invert_directly(tiny_run()), atol=1e-3)
    print("slurm: two ranks under srun gave the local result")


main()
