"""What only the emulation can show, and that the emulation can be trusted to object."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from runs import invert_directly, tiny_run, voidwave, write_config
from test_cuda_backend import assert_equals_cpu
from waves import STEEL, random_problem

import voidwave as vw
from voidwave.config.model import Settings
from voidwave.machine.workers import open_workers
from voidwave.solver.backends import cuda, cuda_kernels, open_backend
from voidwave.solver.problem import Problem
from voidwave.solver.shots import record
from voidwave.solver.team import Team
from voidwave.solver.wave import Wave


@pytest.mark.parametrize(
    ("sound", "planted"),
    [
        ("x >= count_x ||", "x >= count_x - 1 ||"),
        ("i < drive_starts[row + 1]", "i < drive_starts[row + 1] - 1"),
        ("*clock += steps;", "*clock += steps - (steps > 2);"),
        ("Real strain, Real kinetic,\n", "Real kinetic, Real strain,\n"),
    ],
)
def test_a_planted_fault_is_caught(emulated, monkeypatch, sound, planted):
    source = cuda_kernels.kernel_source()
    assert sound in source
    monkeypatch.setattr(cuda, "kernel_source", lambda _: source.replace(sound, planted))
    with pytest.raises(AssertionError):
        assert_equals_cpu((5, 6, 7))


@pytest.mark.slow
def test_the_kernels_under_address_sanitizer():
    def located(name):
        asked = subprocess.run(["g++", f"-print-file-name={name}"], capture_output=True, text=True)
        return asked.stdout.strip()

    if not Path(located("libasan.so")).is_absolute():
        pytest.skip("this compiler has no AddressSanitizer")
    preload = f"{located('libasan.so')} {located('libstdc++.so')}"
    environment = {**os.environ, "LD_PRELOAD": preload, "ASAN_OPTIONS": "detect_leaks=0"}
    tests = [str(Path(__file__).with_name("test_cuda_backend.py")), "-p", "no:cacheprovider"]
    chosen = "(odd_shapes or elastic and exact) and single or long_columns or two_bytes or come_out"
    tests += ["-k", f"emulated and ({chosen})"]
    result = subprocess.run(
        [sys.executable, "-m", "pytest", *tests], env=environment, capture_output=True
    )
    assert result.returncode == 0, result.stdout.decode()[-2000:] + result.stderr.decode()[-2000:]


def test_the_stand_in_rejects_what_would_go_wrong_on_a_device(emulated):
    options = cuda_kernels.Variant(3, False, False, True, False).options
    tick = emulated.RawModule(code=cuda_kernels.kernel_source(), options=options).get_function(
        "tick"
    )
    clock, one = emulated.zeros(4, np.int64), np.int64(1)
    wrong = [
        (np.zeros(1, np.int64), one),
        (clock, np.int32(1)),
        (clock, 1.0),
        (clock[::2], one),
        (emulated.zeros(1, np.int32), one),
        (one, clock),
        (clock,),
    ]
    for arguments in wrong:
        with pytest.raises(TypeError):
            tick((1,), (1,), arguments)
    for grid, block in [((2**31,), (1,)), ((1,), (1025,)), ((0,), (1,)), ((1, 70_000), (1,))]:
        with pytest.raises(RuntimeError):
            tick(grid, block, (clock, one))
    for mixing in (np.asarray, lambda a: a + np.ones(4), lambda a: np.ones(4) * a, np.sqrt):
        with pytest.raises(TypeError):
            mixing(clock)


def test_the_time_loop_is_few_launches_and_one_wait(emulated):
    grid, survey, gamma, _ = random_problem((5, 6, 7), steps=2000)
    wave = Wave(Problem(grid, survey, STEEL, open_backend("cuda")), gamma)
    emulated.device.events.clear()
    record(wave, np.ones(2))
    assert emulated.device.events.index("sync") == len(emulated.device.events) - 1
    assert len(emulated.device.events) < 2000 / 10


def test_what_cannot_fit_is_refused_before_it_is_allocated(emulated):
    grid, survey, gamma, _ = random_problem((60, 60, 60))
    solver = vw.Solver(grid, survey, STEEL, "cuda")
    emulated.device.memory = 2_000_000
    with pytest.raises(MemoryError, match=r"need 0\.00394 GB on the GPU, and 0\.002 GB are"):
        solver.gradient(gamma, np.zeros((2, 7, 90)))
    assert emulated.device.used == 0


def test_the_optimiser_stays_on_the_device_unless_it_does_not_fit(emulated, here, monkeypatch):
    from voidwave.inversion.descent import Descent

    homes, update = [], Descent.update

    def watched(recipe, progress, trial):
        before = emulated.device.uploaded + emulated.device.downloaded
        update(recipe, progress, trial)
        traffic = emulated.device.uploaded + emulated.device.downloaded - before
        homes.append((isinstance(progress.arrays["second"], emulated.ndarray), traffic > 0))

    monkeypatch.setattr(Descent, "update", watched)
    # `auto` would make the correction on the larger device alone.
    changes = {"inversion.grid_correction": False, "inversion.fit": []}  # a surface is on the host
    settings = tiny_run(changes | {"solver.backend": "cuda"})
    roomy = invert_directly(settings)
    assert set(homes) == {(True, False)}
    homes.clear()
    monkeypatch.setattr(cuda.CudaBackend, "free_bytes", lambda _: 250_000)
    np.testing.assert_array_equal(invert_directly(settings), roomy)
    assert set(homes) == {(False, True)}


def test_an_update_waits_no_more_for_many_slabs_and_keeps_the_pool(emulated, here, monkeypatch):
    from voidwave.inversion.descent import Descent

    seen, evaluate = [], Descent.evaluate

    def watched(recipe, progress):
        emulated.device.events.clear()
        trial = evaluate(recipe, progress)
        seen.append(list(emulated.device.events))
        return trial

    monkeypatch.setattr(Descent, "evaluate", watched)
    settings = tiny_run({"solver.backend": "cuda", "inversion.iterations": 1})
    invert_directly(settings)
    whole = seen[-1].count("sync")
    monkeypatch.setattr("voidwave.solver.arrays.SLAB_CELLS", 600)
    invert_directly(settings)
    assert seen[-1].count("sync") == whole
    assert "empty the pool" not in seen[-1]


def test_jobs_side_by_side_take_different_devices(emulated):
    settings = Settings.of({"solver.backend": "cuda"}).solver
    with open_workers(settings, Team()):
        assert emulated.cuda.runtime.getDevice() == 0
        with open_workers(settings, Team()):
            assert emulated.cuda.runtime.getDevice() == 1
    with open_workers(settings, Team()):
        assert emulated.cuda.runtime.getDevice() == 0


def test_rules_ask_for_a_gpu_and_no_visible_device_is_one_message(emulated, here, monkeypatch):
    config = write_config({"solver.backend": "cuda"})
    assert "gpu=1" in voidwave("run", config, "--", "--dry-run", check=True, log=True)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert "no usable GPU (cudaErrorNoDevice" in voidwave("run", config, check=False)
    assert not list(here.glob("results/*/scan.h5"))
