"""Captures and settings that would mislead, and machines that are set up otherwise than ours."""

import errno
import json
import subprocess
import sys
import time
from itertools import permutations
from pathlib import Path

import h5py
import numpy as np
import pytest
from PIL import Image
from runs import prepared, run_case, tiny_run, voidwave, write_config
from scipy.io import savemat
from test_arrays import PLATE, brain, mfmc, read

from voidwave.bundle import ROOT
from voidwave.errors import InputError

TIMES, X = np.arange(400) / 50e6, np.arange(12) * 0.6e-3
BARE = {"pitch": "0.6 mm", "sampling": "50 MHz"}
ON_STEEL = PLATE | {"specimen.thickness": "15 mm", "measurements.path": "a.npz"}
ON_STEEL |= {"material.wave_speed": 5900, "acquisition.frequency": "5 MHz"}
ON_STEEL |= {"measurements.array": BARE}


def echoes(x=X, times=TIMES):
    """Of a wall at 15 mm and its repeat, and of a point beside the middle."""
    legs, apart = np.hypot(9e-3, x - 2e-3), x[:, None] - x
    paths = {1: np.hypot(0.03, apart), 0.5: np.hypot(0.06, apart), 0.3: legs[:, None] + legs}
    since = {size: times - 3e-7 - path[..., None] / 5900 for size, path in paths.items()}
    return sum(a * np.exp(-((t / 1.5e-7) ** 2)) * np.sin(1e7 * np.pi * t) for a, t in since.items())


ECHOES = echoes()


@pytest.mark.parametrize("order", list(permutations(range(3))))
@pytest.mark.parametrize("frames_at", [None, 0, 3])
def test_any_order_of_axes_with_or_without_frames(here, order, frames_at):
    traces = ECHOES.transpose(order)
    np.save("a.npy", traces if frames_at is None else np.stack([0 * traces, traces], frames_at))
    frame = {} if frames_at is None else {"frame": 2}
    np.testing.assert_array_equal(read("a.npy", **BARE, **frame)[1], ECHOES)


@pytest.mark.parametrize(
    "kept", [np.tri(12).T, np.tri(12), np.tri(12, k=-1).T, np.tri(12, k=-1), 1 - np.eye(12)]
)
def test_the_echoes_tell_which_half_of_the_matrix_it_is(here, caplog, kept):
    np.savez("a.npz", data=ECHOES[kept > 0, :399])
    expected = np.where((kept + kept.T)[..., None], ECHOES[..., :399], np.nan)
    np.testing.assert_array_equal(read("a.npz", **BARE, elements=12)[1], expected)
    assert not caplog.text


def test_a_half_matrix_of_unstated_size_is_warned_of(here, caplog):
    np.savez("a.npz", data=ECHOES[np.triu_indices(12, 1)][:, :399])
    assert len(read("a.npz", **BARE)[1]) == 11
    assert "11 or 12 elements" in caplog.text


@pytest.mark.parametrize("container", ["cells", "struct", "group"])
def test_traces_within_a_container(here, container):
    cells = np.empty((12, 12), object)
    for pair in np.ndindex(12, 12):
        cells[pair] = ECHOES[pair][:, None]
    if container == "group":
        with h5py.File("a.mat", "w") as file:
            file["scan/channel/data"] = ECHOES
    else:
        savemat("a.mat", {"fmc": cells if container == "cells" else {"data": ECHOES, "gain": 3}})
    np.testing.assert_array_equal(read("a.mat", **BARE)[1], ECHOES)


def test_brain_counted_from_0_and_mfmc_with_weights(here):
    senders, receivers = np.indices((12, 12)).reshape(2, -1)
    brain("a.mat", ECHOES, tx=senders, rx=receivers, vel_poly=[0, 0, 5900])
    np.testing.assert_array_equal(read("a.mat")[1], ECHOES)
    traces = mfmc("a.mfmc", lambda _, own: own["LAW<3>"].create_dataset("WEIGHTING", data=[0.5]))
    traces[2] *= 2
    traces[:, 2] *= 2
    np.testing.assert_allclose(read("a.mfmc")[1], traces)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: brain("a.mat", ECHOES, vel_poly=[90, 0, 5900]), "anisotropic"),
        (lambda: brain("a.mat", ECHOES, vel_poly={"p": [90, 5900], "mu": 0}), "anisotropic"),
        (lambda: brain("a.mat", (9000 * ECHOES).astype("i2").view("u2")), "wrapped"),
        (lambda: brain("a.mat", (900 * ECHOES).round() % 4096), "wrapped.* 12 bits"),
    ],
)
def test_what_is_no_raw_capture_is_named(here, write, message):
    write()
    with pytest.raises(InputError, match=message):
        read("a.mat")


@pytest.mark.parametrize(
    ("traces", "changes", "message"),
    [
        (abs(ECHOES), {}, "rectified"),
        (np.minimum(ECHOES, 0), {}, "rectified"),
        (ECHOES, {"measurements.gate": ["2 us", "4.6 us"]}, "widen the gate"),
        (ECHOES, {"measurements.array": BARE | {"sampling": 50}}, r"array\.sampling"),
    ],
)
def test_a_capture_that_cannot_be_inverted_is_refused_at_once(here, traces, changes, message):
    np.savez("a.npz", data=traces)
    with pytest.raises(InputError, match=message):
        prepared(ON_STEEL | changes)


def test_a_spike_in_one_trace_does_not_end_the_calibration(here):
    traces = ECHOES.copy()
    traces[3, 7, 300:310] = -2e4
    np.savez("a.npz", data=traces)
    assert run_case(write_config(ON_STEEL), "calibrate").specimen.thickness == 15e-3


@pytest.mark.parametrize(("thickness", "speed"), [(15, 5900), (16, 6300)])
def test_the_walls_curve_shows_a_thickness_from_a_wrong_speed(here, caplog, thickness, speed):
    np.savez("a.npz", data=echoes(np.arange(40) * 0.6e-3, np.arange(650) / 50e6))
    changes = {"specimen.thickness": f"{thickness} mm", "material.wave_speed": speed}
    settings = run_case(write_config(ON_STEEL | changes), "calibrate")
    assert ("Neither stated value was kept" in caplog.text) == (thickness == 16)
    found = settings.specimen.thickness, settings.material.wave_speed
    assert found == pytest.approx((15e-3, 5900), rel=0.005)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({}, ""),
        ({"scan.voxel_size": 0.0005, "material.density": 7850, "grid.time_step": 9e-8}, ""),
        ({"material.density": 2.7}, "material.density is 2.7 with no unit"),
        ({"acquisition.sensors.size": "2"}, "acquisition.sensors.size is 2 with no unit"),
        ({"measurements.gate": [0, 30]}, "measurements.gate is 30 with no unit"),
        ({"measurements.array.pitch": "1 mm"}, "measurements.array.pitch has no effect"),
        ({"measurements.noise": 5}, "measurements.noise is 5, which is 500%"),
        ({"material.shear_speed": 3100}, "material.shear_speed has no effect"),
        (ON_STEEL | {"measurements.noise": 0.05}, "measurements.noise has no effect"),
        (ON_STEEL | {"acquisition.frequency": "2.5 MHz"}, "its traces ring at about 5"),
    ],
)
def test_a_setting_that_misleads_is_named(here, caplog, changes, warning):
    np.savez("a.npz", data=ECHOES)
    prepared(changes)
    assert warning in caplog.text if warning else not caplog.text


def test_a_stage_by_hand_names_the_file_that_other_settings_made(here):
    tiny_run()
    assert "other settings" not in voidwave("invert", write_config({"inversion.iterations": 1}))
    told = voidwave("measure", write_config({"grid.spacing": "0.9 mm"}))
    assert (
        "domain.h5 was made with other settings: grid.spacing was 0.001, and is now 0.0009" in told
    )


def test_a_notebook_a_personal_style_and_no_home_change_nothing(here, monkeypatch):
    Path("matplotlibrc").write_text("text.usetex: True\nfigure.facecolor: black")
    Path("wall").touch()
    monkeypatch.setenv("HOME", str(here / "wall/home"))
    monkeypatch.setenv("MPLBACKEND", "module://matplotlib_inline.backend_inline")
    for name in ("XDG_CACHE_HOME", "MPLCONFIGDIR"):
        monkeypatch.delenv(name, raising=False)
    told = voidwave("run", write_config(), "--", "results/tiny/segmentation.png")
    assert "warning" not in told.lower()
    assert Image.open("results/tiny/segmentation.png").convert("L").getpixel((1, 1)) == 255


NO_FLOCK = f"""
import fcntl, socket, sys
def refuse(*_): raise OSError({errno.ENOSYS}, "Function not implemented")
fcntl.flock, node = refuse, sys.argv.pop(1)
socket.gethostname = lambda: node
from voidwave.cli import main
main()
"""


def test_with_no_flock_a_killed_jobs_retry_carries_on_on_another_node(here):
    changes = {"inversion.iterations": 150, "inversion.checkpoint_every": 0.01}
    tiny_run(changes)

    def on(node):
        return [sys.executable, "-c", NO_FLOCK, node, "invert", "my.yaml"]

    with subprocess.Popen(on("first"), stdout=subprocess.DEVNULL) as job:
        while not list(Path("results/tiny/1-1/checkpoints").glob("0*.h5")):
            assert job.poll() is None
            time.sleep(0.01)
        job.kill()
    retry = subprocess.run(on("second"), capture_output=True, text=True, timeout=50, check=True)
    assert "carrying on from the checkpoint" in retry.stdout


@pytest.mark.parametrize(
    ("options", "site"),
    [
        ("--cores 4 --jobs 4", {"cluster": False, "cores": 4}),
        ("--cores 3 --jobs 1 --executor slurm", {"cluster": True, "cores": 3}),
    ],
)
def test_the_executor_tells_a_cluster_and_cores_cap_its_threads(here, options, site):
    Path("Snakefile").write_text(
        f"include: {str(ROOT / 'workflow/Snakefile')!r}\n"
        "print(os.environ['VOIDWAVE_SITE'], flush=True)\nos._exit(0)\n"
    )
    command = [sys.executable, "-m", "snakemake", "--configfile", write_config(), *options.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert site.items() <= json.loads(done.stdout.splitlines()[-1]).items()


def test_a_job_keeps_linear_algebra_to_one_thread_though_snakemake_offers_more(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    code = (
        "import contextlib, psutil, voidwave.cli\n"
        "with contextlib.suppress(SystemExit): voidwave.cli.main()\n"
        "import numpy; print(psutil.Process().num_threads())"
    )
    done = subprocess.run([sys.executable, "-c", code, "--help"], capture_output=True, check=True)
    assert done.stdout.split()[-1] == b"1"
