"""Real MPI ranks on this machine."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from runs import COMMAND, dataset, invert_directly, prepared, tiny_run, voidwave, write_config
from test_long_runs import ALWAYS, PART, latest, wait_for
from waves import relative

from voidwave.errors import InputError
from voidwave.machine.ranks import mpi_launcher
from voidwave.pipeline.preflight import check_machine, prepare

STANDIN = Path(__file__).parents[1] / "cuda" / "standin"
needs_mpi = pytest.mark.skipif(not importlib.util.find_spec("mpi4py"), reason="needs the mpi extra")


@needs_mpi
@pytest.mark.parametrize(
    ("ranks", "backend"),
    [
        (2, "cpu"),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in ((3, "cpu"), (2, "cuda"))),
    ],
)
def test_both_splits_give_the_traces_and_gradient_of_one_rank(ranks, backend, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(STANDIN))
    program = [
        sys.executable,
        "-m",
        "mpi4py",
        Path(__file__).with_name("ranks_program.py"),
        backend,
    ]
    result = subprocess.run([*mpi_launcher(ranks), *program], capture_output=True, text=True)
    assert result.stdout.count("equal") == ranks, result.stderr


@needs_mpi
@pytest.mark.parametrize(
    "changes",
    [
        {
            "solver.ranks": 3,
            "solver.split": "shots",
            "inversion.batch": 2,
            "measurements.quality": 30,
        },
        pytest.param(
            {"solver.ranks": 2, "solver.backend": "cuda", "measurements.gains": 0.2},
            marks=pytest.mark.slow,
        ),
        {
            "solver.ranks": 2,
            "grid.spacing": "0.48 mm",
            "measurements.refinement": 1,
            "acquisition.duration": "5 us",
            "measurements.wave_speed": 5900,
        },
    ],
    ids=["shots", "domain on cuda", "domain from a coarser grid"],
)
def test_measure_and_invert_on_ranks_equal_one(here, changes, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(STANDIN))
    monkeypatch.setenv("TMPDIR", str(here))
    changes |= {"solver.precision": "double"}
    gamma = invert_directly(tiny_run(changes | {"solver.ranks": 1, "solver.backend": "cpu"}))
    traces = dataset("measurements.h5", "traces")
    for folder in ("shots", "checkpoints", "correction"):
        shutil.rmtree(PART / folder, ignore_errors=True)
    write_config(changes)
    for stage in ("measure", "invert"):
        assert f"each of {changes['solver.ranks']} ranks" in voidwave(stage, "my.yaml")
    assert relative(dataset("measurements.h5", "traces"), traces) < 1e-12
    np.testing.assert_allclose(dataset("inversion.h5"), gamma, atol=2e-3)


@needs_mpi
@pytest.mark.slow
def test_a_killed_rank_ends_the_job_and_another_number_of_ranks_carries_on(here):
    changes = ALWAYS | {
        "inversion.iterations": 40,
        "solver.precision": "double",
        "inversion.recipe": "paper",
    }
    settings = tiny_run(changes | {"solver.gradient": "exact"})
    expected = invert_directly(settings)
    shutil.rmtree(PART / "checkpoints")
    write_config(changes | {"solver.gradient": "exact", "solver.ranks": 2})
    with subprocess.Popen([*COMMAND, "invert", "my.yaml"], stdout=subprocess.DEVNULL) as job:
        wait_for(lambda: latest() > 3)
        psutil.Process(job.pid).children(recursive=True)[-1].kill()
        assert job.wait(60) != 0
    assert latest() < 40
    np.testing.assert_allclose(invert_directly(settings, resume=True), expected, atol=1e-3)


@needs_mpi
def test_a_failure_on_one_rank_ends_the_job_with_its_cause(here):
    tiny_run(ALWAYS | {"solver.ranks": 2, "inversion.iterations": 500})
    (PART / "checkpoints" / ".partial.000002.1of2.h5").mkdir(parents=True)
    result = subprocess.run(
        [*COMMAND, "invert", "my.yaml"], capture_output=True, text=True, timeout=100
    )
    assert result.returncode != 0
    assert "1of2.h5: cannot be written (Is a directory)" in result.stderr


def test_ranks_without_the_extra_are_one_message(here, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    with pytest.raises(InputError, match=r"ranks is 2, which needs MPI.*\[mpi\]"):
        check_machine(prepare(prepared({"solver.ranks": 2}), []), [])
