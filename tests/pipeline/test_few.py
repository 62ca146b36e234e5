"""A few transducers: enough signal, one that sends and listens, and a baseline."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from runs import STAGES, prepared, tiny_run, write_config

from voidwave.config.load import load_settings
from voidwave.errors import InputError
from voidwave.pipeline.preflight import prepare
from voidwave.signals.samples import Samples, distinct_pairs
from voidwave.solver.survey import sine_burst
from voidwave.store.measurements import read_measurements

PART = Path("results/tiny/1-1")
EIGHT = {"faces": ["top", "bottom"], "grid": [2, 2], "span": 0.3}
BOTH = {f"acquisition.{kind}.{k}": v for kind in ("sources", "sensors") for k, v in EIGHT.items()}
TWO = {"acquisition.sources.grid": [1, 1], "acquisition.sensors.grid": [1, 1]}
RECORDED = dict.fromkeys(("scan.path", "scan.voxel_size"))
RECORDED |= {"specimen.size": {"x": "18 mm", "y": "16 mm", "z": "12 mm"}}
RECORDED |= {"measurements.path": "now.npz", "measurements.baseline": "then.npz"}


def test_two_that_swap_roles_are_one_pair():
    places = np.eye(4, 3)
    assert distinct_pairs(places, places) == 10
    assert distinct_pairs(places[:2], places[2:]) == 4
    assert distinct_pairs(places, places, ~np.eye(4, dtype=bool)) == 6


def test_independent_samples_are_the_degrees_of_freedom_of_noise_in_the_band():
    wavelet = sine_burst(5e5, 2, 1e-7, 2000)
    noise = np.fft.rfft(np.random.default_rng(0).normal(size=(3000, 2000))) * np.fft.rfft(wavelet)
    energies = np.square(np.abs(noise)).sum(axis=1)
    freedom = 2 * energies.mean() ** 2 / energies.var()
    assert Samples.of_pulse(1, 2e-4, wavelet, 1e-7).independent == pytest.approx(freedom, rel=0.1)


def test_the_default_duration_grows_as_pairs_get_fewer_within_what_the_loss_leaves(here, caplog):
    def periods(changes):
        (case,) = prepare(load_settings([Path(write_config(changes))]), [])
        return case.sizes["1/1"].steps * case.settings.time_step * 5e5

    assert (
        4
        <= periods({})
        < periods(TWO | {"acquisition.sensors.grid": [3, 2]})
        < periods(TWO)
        <= 60.1
    )
    assert "too little" not in caplog.text
    assert periods(TWO | {"measurements.quality": 30}) == pytest.approx(15, abs=0.1)
    assert "2 distinct pair(s)" in caplog.text
    assert "Raise acquisition.duration to" in caplog.text


def test_eight_points_that_send_and_listen_find_the_void(here, caplog):
    changes = {"inversion.iterations": 15, "acquisition.duration": "20 us"}
    tiny_run(BOTH | changes, STAGES)
    metrics = json.loads((PART / "metrics.json").read_text())
    assert (metrics["found"], metrics["false_alarms"]) == (1, 0)
    assert "8 point(s) both send and listen" in caplog.text


def test_a_recorded_baseline_gives_what_a_simulated_one_does(here, caplog):
    caplog.set_level("INFO")
    changes = {"measurements.baseline": "simulated", "measurements.drift.speed": "0.2%"}
    tiny_run(changes | {"measurements.wave_speed": 5940, "acquisition.duration": "16 us"})
    data = read_measurements(PART / "measurements.h5")
    survey = {name: value for name, value in vars(data.survey).items() if value is not None}
    dead = np.where(np.arange(50)[:, None] == 7, 0, data.baseline)
    for name, traces in (("now", data.traces), ("then", 2 * dead)):
        np.savez(f"{name}.npz", **survey, traces=traces / np.abs(data.traces).max())
    tiny_run(RECORDED | {"inversion.iterations": 25}, STAGES)
    metrics = json.loads((PART / "metrics.json").read_text())
    assert (metrics["voids"], metrics["trust"]) == (1, "good")
    assert metrics["corrections"][0]["choice"] == "baseline"
    assert not read_measurements(PART / "measurements.h5").recorded[:, 7].any()


@pytest.mark.parametrize("error", [-3e-4, 3e-4])
def test_a_baseline_tells_where_the_surface_lies(here, error):
    changes = {"measurements.baseline": "simulated", "measurements.outline_error": error}
    changes |= {"measurements.wave_speed": 5940, "acquisition.duration": "16 us"}
    changes |= {"scan.path": "round.tif", "specimen.shape": "scan", "inversion.iterations": 1}
    z, y, x = np.ogrid[-16:16, -24:24, -24:24]
    inside = (abs(z) < 12) & (np.hypot(y, x) < 19)
    tifffile.imwrite("round.tif", np.where(inside, 200, 10).astype("u1"))
    tiny_run(changes | {"acquisition.sensors.grid": [3, 3]}, STAGES)
    metrics = json.loads((PART / "metrics.json").read_text())
    assert metrics["surface_shift"]["mean"] == pytest.approx(error, abs=2e-4)  # a fifth of a cell


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dt": 1.1e-7}, "its sampling interval dt is 1.1e-07 s, and not 1e-07 s"),
        ({"t0": 1e-6}, "its first sample is at t0"),
        ({"sensors": [[0.012, 0.009, 0.004], [0.012, 0.004, 0.004]]}, "its sensor 1 lies 5 mm"),
        (
            {"sensors": [[0, 0.004, 0.004]], "traces": (1, 1, 300)},
            r"it has 1 sensor\(s\), and not 2",
        ),
        ({"traces": (1, 2, 200)}, "it has 200 samples, and not 300"),
    ],
)
def test_a_baseline_of_another_layout_or_sampling_is_refused_by_name(here, change, message):
    now = {"sources": [[0, 0.008, 0.009]], "dt": 1e-7, "traces": (1, 2, 300)}
    now["sensors"] = [[0.012, 0.004, 0.004], [0.012, 0.009, 0.004]]
    for name, own in (("now", now), ("then", now | change)):
        burst = sine_burst(5e5, 2, 1e-7, own["traces"][2])
        np.savez(f"{name}.npz", **own | {"traces": burst * np.ones(own["traces"])})
    with pytest.raises(
        InputError, match=f"then.npz: is no baseline for .*now.npz, since {message}"
    ):
        prepared(RECORDED)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measurements.baseline": "scan.tif"}, "but the signals are simulated"),
        ({"measurements.baseline": "simulated", "inversion.recipe": "paper"}, "cannot use"),
    ],
)
def test_a_baseline_that_cannot_be_used_is_refused(here, changes, message):
    with pytest.raises(InputError, match=message):
        prepared(changes)
