import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import pyvista as pv
import tifffile
from runs import (
    STAGES,
    VOID_MM,
    dataset,
    invert_directly,
    lopsided,
    prepared,
    run_stages,
    tiny_run,
    voidwave,
)
from waves import STEEL, relative

import voidwave as vw
from voidwave.errors import InputError
from voidwave.store.atomic import read_table
from voidwave.store.measurements import read_measurements

PART = Path("results/tiny/1-1")


def metrics():
    return json.loads((PART / "metrics.json").read_text())


def largest_void():
    row = read_table(PART / "voids.csv")[0]
    return {axis: float(row[f"{axis}_mm"]) for axis in "xyz"}


@pytest.mark.parametrize("axis", "xyz")
def test_the_void_is_found_where_the_scan_has_it(here, axis):
    changes = {
        "scan.axis": axis,
        "scan.crop": {"x": [2, 36], "z": [2, 24]},
        "inversion.iterations": 20,
    }
    tiny_run(changes, STAGES)
    assert metrics()["dice"] > 0.7
    assert metrics()["work"] == 20
    assert largest_void() == pytest.approx(VOID_MM, abs=0.6)
    assert pv.read(PART / "voids.vtp").center == pytest.approx(list(VOID_MM.values()), abs=0.8)
    image = pv.read(PART / "gamma.vti")
    assert image.bounds == pytest.approx((1, 18, 0, 16, 1, 12))
    assert image.threshold(0.5, invert=True).center == pytest.approx(
        list(VOID_MM.values()), abs=0.8
    )


def test_invert_gives_the_same_with_the_truth_and_the_scan_deleted(here):
    with_them = invert_directly(tiny_run())
    for path in (
        Path("scan.tif"),
        PART.parent / "scan.h5",
        PART / "truth.h5",
        PART / "inversion.h5",
    ):
        path.unlink()
    for folder in ("shots", "checkpoints"):
        shutil.rmtree(PART / folder)
    voidwave("invert", "my.yaml")
    np.testing.assert_array_equal(dataset("inversion.h5"), with_them)


def test_the_domain_does_not_depend_on_the_voids(here):
    domains = []
    for grey in (lopsided(), lopsided()[::-1, ::-1]):
        tifffile.imwrite("scan.tif", grey)
        tiny_run({"specimen.shape": "scan"}, ["voxelize"])
        domains.append([dataset("domain.h5", key) for key in ("inside", "share", "held")])
    np.testing.assert_array_equal(*domains)


def test_data_come_from_the_inversions_grid_only_on_request(here):
    differences = []
    for changes in (
        {},
        {"measurements.refinement": 1},
        {"measurements.refinement": 1, "measurements.noise": "5%"},
    ):
        tiny_run(changes)
        data = read_measurements(PART / "measurements.h5")
        own = vw.Solver(vw.Grid((12, 16, 18), 1e-3), data.survey, STEEL).simulate(
            dataset("truth.h5")
        )
        differences.append([relative(data.traces[:, far], own[:, far]) for far in (slice(25), ...)])
    assert 0.01 < differences[0][0] < 0.3
    assert differences[1][1] < 1e-3
    assert differences[2][1] == pytest.approx(0.05, rel=0.05)


def test_the_paper_recipe_is_plain_adam_on_the_public_gradient(here):
    result = invert_directly(tiny_run({"inversion.recipe": "paper", "solver.precision": "double"}))
    data = read_measurements(PART / "measurements.h5")
    solver = vw.Solver(vw.Grid(result.shape, 1e-3), data.survey, STEEL, "cpu", "double")
    gamma, first, second = np.ones(result.shape), 0, 0
    for step in (1, 2, 3):
        gradient = solver.gradient(gamma, data.traces)[1]
        first, second = 0.9 * first + 0.1 * gradient, 0.999 * second + 0.001 * gradient**2
        direction = first / (1 - 0.9**step) / np.sqrt(second / (1 - 0.999**step))
        gamma[1:-1] = np.clip(gamma - 0.2 * direction, 1e-5, 1)[1:-1]
    np.testing.assert_allclose(result, gamma, atol=2e-3)


def test_the_default_recipe_is_seeded_and_does_not_depend_on_slabs(here, monkeypatch):
    settings = tiny_run({"solver.precision": "double"})
    first = invert_directly(settings)
    np.testing.assert_array_equal(invert_directly(settings), first)
    assert np.abs(invert_directly(settings.changed({"inversion.seed": 1})) - first).max() > 0.01
    monkeypatch.setattr("voidwave.solver.arrays.SLAB_CELLS", 600)
    np.testing.assert_allclose(invert_directly(settings), first, atol=1e-4)


def test_a_fine_grid_starts_coarser_and_stays_within_the_budget(here):
    tiny_run(
        {"grid.spacing": "0.48 mm", "inversion.iterations": 12},
        STAGES,
    )
    assert [each["spacing"] for each in metrics()["phases"]] == pytest.approx([0.96e-3, 0.48e-3])
    assert metrics()["work"] < 12
    assert metrics()["dice"] > 0.75


@pytest.mark.parametrize(
    ("void", "recall"),
    [(np.s_[10:18, 0:8, 20:28], 0.8), (np.s_[8:16, 1:4, 12:24], 0.5)],
    ids=["in it", "flat, just under it"],
)
def test_a_void_at_the_side_wall_outlasts_the_change_of_grid(here, void, recall):
    """The flat one is an eighth of a wavelength thick, so it may come out a cell too deep."""
    grey = np.full((24, 32, 36), 200, np.uint8)
    grey[void] = 10
    tifffile.imwrite("scan.tif", grey)
    tiny_run(
        {"grid.spacing": "0.48 mm", "inversion.iterations": 40},
        STAGES,
    )
    assert len(metrics()["phases"]) == 2
    assert metrics()["recall"] > recall
    assert (metrics()["found"], metrics()["false_alarms"]) == (1, 0)


@pytest.mark.slow
def test_no_voids_and_loud_noise_give_no_false_alarm(here):
    tifffile.imwrite("scan.tif", np.full((40, 48, 48), 200, "u1"))
    changes = {"specimen.shape": "cylinder", "measurements.noise": 0.05, "inversion.iterations": 30}
    settings = tiny_run(
        changes | {"grid.spacing": None, "acquisition.sensors.grid": [9, 9]}, STAGES
    )
    assert (metrics()["voids"], metrics()["dice"], metrics()["recall"]) == (0, 1, None)
    assert pv.read(PART / "voids.vtp").n_points == 0
    run_stages(settings, "preview", "report")
    assert "The specimen has no voids" in Path("results/tiny/report.html").read_text()


def test_positions_from_a_table_and_one_that_is_off_the_specimen(here):
    Path("p.csv").write_text("x_mm;y_mm;z_mm\n0;8,5;6\n18;3;2\n")
    changes = {"acquisition.sources.path": "p.csv"}
    tiny_run(changes)
    np.testing.assert_allclose(
        dataset("measurements.h5", "sources"), np.array([[6, 8.5, 0], [2, 3, 18]]) / 1e3
    )
    for row, message in (
        ("0;8;60", "source 1 at x 0 um, y 8 mm, z 60 mm is not on"),
        ("12;6;7", "lies in a void"),
    ):
        Path("p.csv").write_text(f"x_mm;y_mm;z_mm\n{row}\n")
        with pytest.raises(InputError, match=message):
            tiny_run(changes)


def independent_recording():
    """Traces from a solver that shares no code with ours: sparse matrices, on a finer grid."""
    from scipy import sparse

    gamma, h, dt, steps = np.where(lopsided() > 100, 1, 1e-6), 5e-4, 4.1e-8, 260
    index, stiffness = np.arange(gamma.size).reshape(gamma.shape), 0
    for axis in range(3):
        low, high = (np.delete(index, end, axis).ravel() for end in (-1, 0))
        difference = sparse.eye_array(gamma.size, format="csr")
        difference = difference[high] - difference[low]
        weights = sparse.diags_array(np.minimum(gamma.flat[low], gamma.flat[high]))
        stiffness = stiffness + difference.T @ weights @ difference
    sources = np.array([(0, y, x) for y in (9, 22) for x in (10, 25)])
    sensors = np.array(
        [(z, y, x) for z in (0, 23) for y in range(3, 30, 5) for x in range(4, 33, 5)]
    )
    wavelet = vw.sine_burst(5e5, 2, dt, steps)
    now, before, traces = np.zeros((gamma.size, 4)), np.zeros((gamma.size, 4)), []
    for force in wavelet:
        traces.append(now[index[tuple(sensors.T)]].T)
        now, before = (
            2 * now - before - (6000 * dt / h) ** 2 * (stiffness @ now) / gamma.reshape(-1, 1),
            now,
        )
        now[index[tuple(sources.T)], range(4)] += force * np.array([37.0, 30, -41, 55])
    places = {"sources": (sources + 0.5) * h, "sensors": (sensors + 0.5) * h}
    return {"traces": np.stack(traces, -1), "wavelet": wavelet[:110], "dt": dt, **places}


RECORDED = {
    "scan.path": None,
    "scan.voxel_size": None,
    "acquisition.frequency": None,
    "grid.spacing": "0.8 mm",
}
RECORDED |= {
    "specimen.size": {"x": "18 mm", "y": "16 mm", "z": "12 mm"},
    "inversion.iterations": 25,
}


@pytest.mark.parametrize("form", ["npz", "h5 with gaps and a scan"])
def test_signals_recorded_elsewhere_at_another_rate_and_amplitude(here, form):
    entries, changes = independent_recording(), RECORDED | {"measurements.path": "signals.npz"}
    np.savez("signals.npz", **entries)
    if form != "npz":
        entries["traces"][np.random.default_rng(0).random((4, 72)) < 0.15] = np.nan
        with h5py.File("signals.h5", "w") as file:
            file.attrs["dt"] = entries.pop("dt")
            file.update(entries)
        changes |= {
            "measurements.path": "signals.h5",
            "scan.path": "scan.tif",
            "scan.voxel_size": 5e-4,
        }
        changes |= {"specimen.size": None, "specimen.shape": "scan"}
    settings = tiny_run(changes, STAGES)
    assert largest_void() == pytest.approx(VOID_MM, abs=0.7)
    assert float(read_table(PART / "voids.csv")[0]["volume_mm3"]) == pytest.approx(64, rel=0.45)
    assert "dice" not in metrics()
    assert not (PART / "truth.h5").exists()
    if form == "npz":
        run_stages(settings, "report")
        page = Path("results/tiny/report.html").read_text()
        assert "no truth to score against" in page
        assert "Dice score" not in page


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sources": None}, "has no sources"),
        ({"traces": np.full((2, 3, 50), 1j)}, "holds complex values"),
        ({"t0": 3.0}, "Give t0 in seconds"),
        ({"traces": np.ones((50, 3, 2))}, "do not fit"),
        ({"dt": -1.0}, "dt must be a positive time"),
        ({"sensors": np.full((3, 3), 5.0)}, "sensor 1 at .* is not on the specimen"),
        ({"traces": np.where(np.arange(50) == 7, np.nan, np.ones((2, 3, 50)))}, "partly NaN"),
    ],
)
def test_a_wrong_recording_gets_its_cause(here, change, message):
    entries = {
        "traces": np.ones((2, 3, 1)) * np.sin(np.arange(50)),
        "sources": np.zeros((2, 3)),
        "sensors": np.zeros((3, 3)),
    }
    entries |= {"wavelet": vw.sine_burst(5e5, 2, 1e-7, 50), "dt": 1e-7} | change
    np.savez("signals.npz", **{key: value for key, value in entries.items() if value is not None})
    with pytest.raises(InputError, match=f"signals.npz.*{message}"):
        run_stages(prepared(RECORDED | {"measurements.path": "signals.npz"}), "voxelize", "measure")
