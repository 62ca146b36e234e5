"""Signals whose order, shape, unit or values are not what they seem."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import trimesh
from runs import dataset, prepared, tiny_run
from waves import STEEL

import voidwave as vw
from voidwave.config.signals import Measurements
from voidwave.errors import InputError
from voidwave.signals.readers import read_recording


def echoes(count=12):
    """(sender, receiver, sample): a wall's echo, a point's, and noise."""
    x, times = (np.arange(count) - count / 2) * 7e-4, np.arange(401) / 50e6
    wall, leg = np.hypot(30e-3, x[:, None] - x), np.hypot(11e-3, x - 1e-3)
    lags = [times - path[..., None] / 5900 for path in (wall, leg[:, None] + leg)]
    wall, point = (np.sin(3e7 * lag) * np.exp(-((lag / 2e-7) ** 2)) for lag in lags)
    return wall + point / 2 + np.random.default_rng(0).normal(0, 0.005, wall.shape)


def read(traces, **array):
    np.save("a.npy", traces)
    given = Measurements(path="a.npy", array={"pitch": 7e-4, "sampling": 5e7} | array)
    return np.array(list(read_recording(given).shots()))


@pytest.mark.parametrize(
    ("traces", "said"),
    [
        (echoes(), ""),
        (echoes(8).reshape(64, -1), ""),
        (echoes() * np.random.default_rng(1).uniform(0.2, 2, (12, 1, 1)), ""),
        (echoes() + np.random.default_rng(1).normal(0, 0.3, (12, 12, 401)), ""),
        (echoes() + 50 * (np.arange(401) == 0), ""),  # a trigger's spike
        (echoes()[::-1], "reciprocity"),
        (echoes()[:, [0, 1, 8, *range(3, 8), 2, 9, 10, 11]], "elements 3, 9 differ"),
        (echoes()[:, np.r_[0:12:2, 1:12:2]], "reciprocity"),
        (np.roll(echoes(), 1, axis=1), "reciprocity"),
        (echoes(64).diagonal(), "B-scan"),
        (echoes(49).diagonal().T, "B-scan"),
        (echoes(55).diagonal(), "B-scan"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_matrix_is_held_against_reciprocity(here, caplog, traces, said):
    read(traces)
    assert said in caplog.text and bool(caplog.records) == bool(said)


@pytest.mark.parametrize("spare", [((0, 0), (0, 4), (0, 0)), ((20, 0), (0, 0), (0, 0))])
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_flat_spare_channels_are_cut_and_live_ones_are_named(here, caplog, spare, order):
    padded = np.pad(echoes(), spare, constant_values=0.1).transpose(order)
    np.testing.assert_array_equal(read(padded), echoes())
    assert "channels are flat" in caplog.text
    with pytest.raises(InputError, match="channels that have no element"):
        read(np.pad(echoes(), spare, "reflect").transpose(order))


@pytest.mark.parametrize(
    ("dtype", "marks"), [("i4", [-(2**31)]), ("i2", [-32768]), ("f4", [9.9e37, -9.9e37, 9.91e37])]
)
def test_a_trace_with_a_marker_is_left_out_and_spoils_no_other(here, caplog, dtype, marks):
    counts = (1500 * echoes()).astype(dtype)
    marked = counts.copy()
    marked[3, 7, 300:309] = marks * (9 // len(marks))
    expected = counts.astype(float)
    expected[3, 7] = np.nan
    np.testing.assert_array_equal(read(marked), expected)
    assert "source 4 and sensor 8" in caplog.text


def test_markers_in_most_traces_are_refused(here):
    marked = (1500 * echoes()).astype("i4")
    marked[..., -5:] = -(2**31)
    with pytest.raises(InputError, match="So do most others"):
        read(marked)


def own_signals(corner=(0, 0, 0)):
    sensors = np.array([(0, 4e-3, 5e-3), (12e-3, 9e-3, 6e-3), (12e-3, 3e-3, 12e-3)]) + corner
    wavelet = vw.sine_burst(5e5, 2, 1e-7, 120)
    traces = np.array([[np.roll(wavelet, 10 * a + 7 * b) for b in range(3)] for a in range(2)])
    return {"traces": traces, "sources": sensors[:2], "sensors": sensors, "wavelet": wavelet}


def test_octaves_hdf5_is_read_and_its_own_format_is_named(here):
    entries = own_signals() | {"dt": 1e-7}
    with h5py.File("a.mat", "w") as file:
        for name, values in entries.items():
            file[f"{name}/value"] = np.atleast_2d(values).T if np.ndim(values) else values
            file[name].attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    recording = read_recording(Measurements(path="a.mat"))
    np.testing.assert_array_equal(list(recording.shots()), entries["traces"])
    np.testing.assert_array_equal(recording.sensors, entries["sensors"])
    Path("a.mat").write_text("# Created by Octave 9.2.0\n")
    with pytest.raises(InputError, match="Octave's own format"):
        read_recording(Measurements(path="a.mat"))


RECORDED = {"measurements.path": "s.npz", "acquisition.frequency": None}


@pytest.mark.parametrize("dt", [1e-4, 0.1])
def test_dt_in_another_unit_is_named(here, dt):
    np.savez("s.npz", **own_signals(), dt=dt)
    with pytest.raises(InputError, match="Give dt in seconds"):
        prepared(RECORDED)


def test_transducers_on_a_model_are_placed_in_its_own_frame(here):
    trimesh.creation.box(bounds=[(-30, 5, 100), (-12, 21, 112)]).export("a.stl")
    np.savez("s.npz", **own_signals(corner=(0.1, 5e-3, -0.03)), dt=1e-7)
    tiny_run(RECORDED | {"scan.path": "a.stl", "scan.unit": "mm", "scan.voxel_size": None})
    np.testing.assert_allclose(
        dataset("measurements.h5", "sensors"), own_signals()["sensors"], atol=6e-4
    )


@pytest.fixture(scope="module")
def plate():
    sensors = [(y, x) for y in (0, 15e-3) for x in np.linspace(2e-3, 18e-3, 5)]
    survey = vw.Survey([(0, 7e-3), (15e-3, 13e-3)], sensors, vw.sine_burst(6e5, 2, 5e-8, 240), 5e-8)
    setup = vw.Grid((30, 40), 0.5e-3), survey, STEEL
    return *setup, vw.Solver(*setup).simulate(np.ones((30, 40)))


@pytest.mark.parametrize("where", [np.s_[:, 3], np.s_[0, 2:6, 100:130]])
def test_what_a_masked_array_hides_is_left_out(plate, where):
    traces = np.ma.array(plate[3].copy())
    traces[where] = 10 * abs(traces).max()
    traces[where] = np.ma.masked
    result = vw.invert(*plate[:3], traces, iterations=5, grid_correction=False)
    assert not result.voids and not result.unconfirmed and result.unexplained < 0.01


def test_numpys_numbers_are_numbers(plate):
    given = {"iterations": 2, "seed": 3, "threshold": 0.3, "pull": 0.02, "grid_correction": False}
    kinds = np.int64, np.uint8, np.float32, np.array, np.bool_
    own = {key: kind(value) for kind, (key, value) in zip(kinds, given.items(), strict=True)}
    arrays = *plate[:3], np.roll(plate[3], 2, axis=2)
    expected = vw.invert(*arrays, fit=None, **given).gamma
    np.testing.assert_array_equal(vw.invert(*arrays, fit=None, **own).gamma, expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda own: vw.invert(*own, threshold=1e-6), "threshold is 1e-06"),
        (lambda own: vw.invert(*own, fit=3), "fit is 3"),
        (lambda own: vw.invert(*own, np.ma.masked_less(np.eye(30, 40), 1)), "mask"),
        (
            lambda own: vw.Solver(*own[:3]).gradient(
                np.ones((30, 40)), np.ma.masked_less(own[3], 0)
            ),
            "mask",
        ),
        (lambda _: vw.DensityScaling(7850, np.full((30, 40), 5900)), "wave_speed must be one"),
        (lambda _: vw.Elastic([7850], 5900, 3200), "density must be one"),
    ],
)
def test_an_argument_that_cannot_be_used_is_named(plate, call, message):
    with pytest.raises(ValueError, match=message):
        call(plate)
