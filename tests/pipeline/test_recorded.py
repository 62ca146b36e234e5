"""Files of signals with a laboratory's flaws: each gives the same sound block."""

import json
from contextlib import chdir
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from runs import STAGES, dataset, run_stages, tiny_run
from scipy.io import savemat

from voidwave.signals.laboratory import with_loss
from voidwave.store.measurements import read_measurements
from voidwave.traces.conditioning import clipped_samples, resampled

PART = Path("results/tiny/1-1")
BLOCK = dict.fromkeys(("scan.path", "scan.voxel_size", "acquisition.frequency"))
BLOCK |= {"specimen.size": {"x": "18 mm", "y": "16 mm", "z": "12 mm"}, "inversion.iterations": 2}


@pytest.fixture(scope="module")
def signals(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("sound")):
        tifffile.imwrite("scan.tif", np.ones((24, 32, 36), "u1"))
        tiny_run({"acquisition.frequency": "400 kHz", "acquisition.duration": "20 us"})
        data = read_measurements(PART / "measurements.h5")
    survey = {name: value for name, value in vars(data.survey).items() if value is not None}
    return survey | {"traces": data.traces / np.abs(data.traces).max()}


def inverted(entries, path="s.npz", **changes):
    if entries:
        np.savez(path, **{name: value for name, value in entries.items() if value is not None})
    settings = tiny_run(BLOCK | {"measurements.path": path} | changes, STAGES)
    return settings, json.loads((PART / "metrics.json").read_text())


def dead_channel(own):
    return {"traces": np.where(np.arange(50)[:, None] == 7, 0.3, own["traces"])}


def burst_of_crosstalk(own):
    return {"traces": own["traces"] + 5 * (np.arange(own["traces"].shape[2]) < 5)}


FLAWS = {
    "unsigned counts": lambda own: {"traces": (own["traces"] * 2000 + 2048).round().astype("u2")},
    "an offset in the wavelet": lambda own: {"wavelet": own["wavelet"] + 0.2},
    "a late start": lambda own: {"traces": own["traces"][..., 20:], "t0": 20 * own["dt"]},
    "an early start": lambda own: {
        "traces": np.pad(own["traces"], [(0, 0), (0, 0), (90, 0)]),
        "t0": -90 * own["dt"],
    },
    "an early start that is not stated": lambda own: {
        "traces": np.pad(own["traces"], [(0, 0), (0, 0), (11, 0)])
    },
    "no wavelet": lambda own: {"wavelet": None},
    "clipping": lambda own: {"traces": own["traces"].clip(-0.15, 0.15)},
    "a dead channel": dead_channel,
    "a reversed source": lambda own: {"traces": own["traces"] * np.array([1, -0.5])[:, None, None]},
    "crosstalk before the gate": burst_of_crosstalk,
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flawed_file_of_a_sound_block_is_explained(here, signals, flaw, caplog):
    gate = {"measurements.gate": ["7 us", "19 us"]} if "gate" in flaw else {}
    settings, metrics = inverted(signals | FLAWS[flaw](signals), **gate)
    assert (metrics["trust"], metrics["voids"]) == ("good", 0)
    assert metrics["fitted"]["wave_speed"] == pytest.approx(6000, rel=0.005)
    assert settings.frequency == pytest.approx(4e5, rel=0.2 if flaw == "no wavelet" else 0.02)
    if flaw != "no wavelet":
        assert metrics["fitted"]["delay"] == pytest.approx(1e-6 * ("not stated" in flaw), abs=2e-7)
    assert ("no signal for sensor(s) 8;" in caplog.text) == (flaw == "a dead channel")
    assert "gains" in metrics["fit"]["of"] or flaw != "a reversed source"
    assert ("are clipped" in caplog.text) == (flaw == "clipping")


def test_the_misfit_itself_ignores_what_lies_outside_the_gate(here, signals):
    """Reading a file mutes its start too. So these bursts are added afterwards."""
    np.savez("s.npz", **signals)
    gated = {"measurements.path": "s.npz", "measurements.gate": ["9 us", "19 us"]}
    settings = tiny_run(BLOCK | gated)
    with h5py.File(PART / "measurements.h5", "r+") as file:
        burst = file["wavelet"][...] / np.abs(file["wavelet"]).max()
        file["traces"][...] += 0.3 * burst * np.cos(np.arange(50))[:, None]
    run_stages(settings, "invert", "evaluate")
    metrics = json.loads((PART / "metrics.json").read_text())
    assert (metrics["trust"], metrics["voids"]) == ("good", 0)
    assert metrics["unexplained"] < 0.01


@pytest.mark.parametrize("version", [5, 7, 7.3])
def test_matlab_files_give_what_numpys_does(here, signals, version):
    np.savez("s.npz", **signals)
    tiny_run(BLOCK | {"measurements.path": "s.npz"})
    expected = dataset("measurements.h5", "traces")
    if version < 7.3:
        savemat("s.mat", signals, do_compression=version == 7)
    else:
        with h5py.File("s.mat", "w", userblock_size=512) as file:
            file.update({name: np.atleast_2d(values).T for name, values in signals.items()})
        with Path("s.mat").open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")
    tiny_run(BLOCK | {"measurements.path": "s.mat"})
    np.testing.assert_array_equal(dataset("measurements.h5", "traces"), expected)


@pytest.mark.parametrize("wrong", ["size", "order", "noise"])
def test_signals_that_the_model_cannot_explain_are_not_trusted(here, signals, wrong, caplog):
    rng, changes = np.random.default_rng(0), {}
    if wrong == "size":
        changes = {"specimen.size": {"x": "22 mm", "y": "16 mm", "z": "12 mm"}}
    elif wrong == "order":
        signals = signals | {"sensors": rng.permutation(signals["sensors"])}
    else:
        signals = signals | {"traces": rng.normal(size=signals["traces"].shape)}
    caplog.set_level("INFO")
    settings, metrics = inverted(signals, **changes)
    assert metrics["trust"] != "good"
    assert "this picture" in caplog.text
    assert "void(s)" not in caplog.text
    if wrong == "order":
        run_stages(settings, "report")
        page = Path("results/tiny/report.html").read_text()
        assert 'class="answer doubt">Do not believe this picture' in page
        assert "No voids were found" not in page
        assert "Fitted speed" in page


def test_resampling_keeps_the_band_and_drops_what_would_fold():
    steps, times = np.arange(400), 30.3 + 2.7 * np.arange(120)
    signal = np.sin(0.3 * steps) + np.sin(2.2 * steps)
    np.testing.assert_allclose(resampled(signal, 1.0, times, 2.7), np.sin(0.3 * times), atol=1e-3)


def test_the_peaks_of_a_wave_are_not_taken_for_clipping():
    wave = np.round(100 * np.sin(np.arange(4000) / 70) * np.hanning(4000))[None]
    assert not clipped_samples(wave, (wave.min(), wave.max())).any()
    np.testing.assert_array_equal(clipped_samples(wave.clip(-70, 70), (-70, 70)), abs(wave) >= 70)


def test_simulated_loss_takes_pi_over_q_in_each_period():
    times = np.arange(1200) / 30
    packets = np.exp(-(((times - [[10], [30]]) / 2) ** 2)) * np.sin(2 * np.pi * times)
    early, late = np.abs(with_loss(packets, 1 / 30, 1.0, 50)).max(axis=1)
    assert late / early == pytest.approx(np.exp(-np.pi * 20 / 50), rel=0.02)
