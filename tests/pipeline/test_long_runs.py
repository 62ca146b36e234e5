"""Runs that are killed, damaged or changed carry on, and never from the wrong state."""

import os
import random
import resource
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from runs import (
    COMMAND,
    dataset,
    invert_directly,
    prepared,
    run_stages,
    tiny_run,
    voidwave,
    write_config,
)

from voidwave.errors import InputError
from voidwave.inversion.descent import Descent
from voidwave.signals import simulate as measure
from voidwave.traces.misfit import Misfit

PART = Path("results/tiny/1-1")
CHECKPOINTS = PART / "checkpoints"
ALWAYS = {"inversion.checkpoint_every": "1 ns"}


@pytest.fixture
def evaluations(monkeypatch):
    """The update that each evaluation was for."""
    seen, evaluate = [], Descent.evaluate
    monkeypatch.setattr(
        Descent, "evaluate", lambda own, state: seen.append(state.updates) or evaluate(own, state)
    )
    return seen


def wait_for(condition):
    give_up = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.001)


def latest():
    return max((int(path.name[:6]) for path in CHECKPOINTS.glob("0*.h5")), default=0)


@pytest.mark.slow
def test_killed_at_random_moments_it_ends_bit_for_bit_the_same(here):
    settings = tiny_run(ALWAYS | {"inversion.iterations": 60})
    expected = invert_directly(settings.changed({"inversion.checkpoint_every": 300}))
    for path in [*CHECKPOINTS.iterdir(), PART / "inversion.h5"]:
        path.unlink()
    rng, torn = random.Random(0), 0
    for attempt in range(6):
        before = latest()
        with subprocess.Popen([*COMMAND, "invert", "my.yaml"], stdout=subprocess.DEVNULL) as job:
            wait_for(lambda: latest() > before)  # noqa: B023
            if attempt % 2:
                wait_for(lambda: list(CHECKPOINTS.glob(".partial*")))
            else:
                time.sleep(rng.uniform(0, 0.05))
            job.kill()
        torn += bool(list(CHECKPOINTS.glob(".partial*")))
    assert torn
    assert "carrying on" in voidwave("invert", "my.yaml")
    np.testing.assert_array_equal(dataset("inversion.h5"), expected)


@pytest.mark.parametrize(
    "how",
    [
        "ctrl-c",
        pytest.param("terminate", marks=pytest.mark.slow),
        pytest.param("kill the run alone", marks=pytest.mark.slow),
    ],
)
def test_a_stopped_run_carries_on_and_a_second_one_is_refused(here, how):
    run_stages(prepared({"inversion.iterations": 30_000}), "ingest", "voxelize", "measure")
    log = Path("results/tiny/logs/invert-1-1.log")
    options = {"start_new_session": True, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([*COMMAND, "run", "my.yaml", "--cores", "1"], **options) as run:
        wait_for(lambda: log.exists() and "misfit" in log.read_text())
        if how == "ctrl-c":
            os.killpg(run.pid, signal.SIGINT)
        elif how == "terminate":
            assert "in use by another run" in voidwave("run", "my.yaml", check=False)
            run.terminate()
        else:
            run.kill()
        assert b"Traceback" not in run.communicate(timeout=60)[0]
    assert run.returncode != 0
    done = latest()
    assert done > 0  # long before a checkpoint was due
    write_config({"inversion.iterations": done + 1})
    output = voidwave("run", "my.yaml", "--", "results/tiny/1-1/inversion.h5")
    assert f"carrying on from the checkpoint after update {done}" in output
    assert "measure" not in output


@pytest.mark.parametrize(("recipe", "redone_from"), [("paper", 4), ("default", 4)])
def test_a_larger_budget_builds_on_finished_work(here, evaluations, recipe, redone_from):
    settings = tiny_run({"inversion.recipe": recipe, "inversion.iterations": 4})
    larger = settings.changed({"inversion.iterations": 6})
    expected = invert_directly(larger)
    invert_directly(settings)
    evaluations.clear()
    np.testing.assert_array_equal(invert_directly(larger, resume=True), expected)
    assert evaluations[0] == redone_from


@pytest.mark.parametrize(
    "change",
    [
        {"inversion.seed": 1},
        {"material.wave_speed": 5900},
        {"measurements.noise": 0.1},
        {"inversion.iterations": 1},
    ],
)
def test_a_checkpoint_from_other_inputs_or_settings_is_not_used(here, evaluations, change):
    invert_directly(tiny_run())
    evaluations.clear()
    invert_directly(tiny_run(change), resume=True)
    assert evaluations[0] == 0


@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(here, evaluations, damage, caplog):
    settings = tiny_run(ALWAYS)
    expected = invert_directly(settings)
    newest = max(CHECKPOINTS.glob("*.h5"))
    with h5py.File(newest) as file:
        at = file["arrays/solid"].id.get_chunk_info(0).byte_offset + 2000
    data = newest.read_bytes()
    newest.write_bytes(
        data[:at] + (b"" if damage == "cut" else bytes([data[at] ^ 1]) + data[at + 1 :])
    )
    evaluations.clear()
    np.testing.assert_array_equal(invert_directly(settings, resume=True), expected)
    assert evaluations == [5]
    assert "is damaged" in caplog.text


def test_a_nan_stops_the_run_and_keeps_the_last_good_state(here, monkeypatch):
    settings, calls, judge = tiny_run({"inversion.grid_correction": True}), [], Misfit.of

    def failing(misfit, traces, *_):
        calls.append(1)
        return judge(misfit, traces * (np.nan if len(calls) == 3 else 1))

    monkeypatch.setattr(Misfit, "of", failing)
    with pytest.raises(FloatingPointError, match="NaN"):
        invert_directly(settings)
    assert latest() == 2
    assert not (PART / "inversion.h5").exists()


def test_a_full_disk_stops_the_run_with_its_cause_and_keeps_the_last_state(here):
    invert_directly(tiny_run({"inversion.recipe": "paper"}))
    write_config({"inversion.recipe": "paper", "inversion.iterations": 4})

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    result = subprocess.run(
        [*COMMAND, "invert", "my.yaml"], preexec_fn=small_disk, capture_output=True, text=True
    )
    assert result.returncode == 1
    assert len(result.stderr.splitlines()) == 1
    assert "cannot be written (File too large)" in result.stderr
    assert [path.name for path in CHECKPOINTS.iterdir()] == ["000003.0of1.h5"]


def test_measure_keeps_finished_shots_but_not_anothers(here, monkeypatch):
    settings = tiny_run()
    expected, fired, record = dataset("measurements.h5", "traces"), [], measure.record
    monkeypatch.setattr(
        measure,
        "record",
        lambda wave, own, **k: fired.append(own.argmax()) or record(wave, own, **k),
    )
    (PART / "shots" / "1.h5").write_bytes(b"torn")
    run_stages(settings, "measure")
    np.testing.assert_array_equal(dataset("measurements.h5", "traces"), expected)
    run_stages(settings.changed({"measurements.noise": 0.1}), "measure")
    assert fired == [1]
    run_stages(settings.changed({"acquisition.cycles": 3}), "measure")
    assert fired == [1, 0, 1]


@pytest.mark.parametrize("name", ["measurements.h5", "checkpoints/000006.0of1.h5"])
def test_a_newer_format_is_refused_by_name(here, name):
    settings = tiny_run()
    invert_directly(settings)
    with h5py.File(PART / name, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=f"{name}: has format_version 99"):
        invert_directly(settings, resume=True)
