"""Captures of a linear array: their files, transducers with a size, and a plate end to end."""

import contextlib
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from runs import STAGES, dataset, prepared, run_case, tiny_run, voidwave, write_config
from scipy.io import savemat
from waves import STEEL, relative

import voidwave as vw
from voidwave.config.signals import Measurements
from voidwave.errors import InputError
from voidwave.inspection.plate import section_of
from voidwave.inspection.plate.layers import Layers
from voidwave.scan.regions import Mask
from voidwave.signals import capture
from voidwave.signals.readers import read_recording
from voidwave.sizing.shapes import Hole
from voidwave.store.atomic import read_table
from voidwave.store.measurements import read_survey
from voidwave.store.specimen import Frame

BENCH = capture.Bench()
PART = Path("results/tiny/1-1")
PLATE = dict.fromkeys(("scan.path", "scan.voxel_size", "acquisition.frequency", "grid.spacing"))
PLATE |= {"inversion.iterations": None, "specimen.shape": "plate", "measurements.path": "a.mfmc"}
PLATE |= {
    "specimen.thickness": "20 mm",
    "acquisition.sources.grid": None,
    "acquisition.sensors.grid": None,
}
STATED = PLATE | {"material.wave_speed": 6020, "sizing.shapes": []}
STATED |= {"report.part": "A-113 <b>", "report.date": "2026-12-25", "report.inspector": "Åse"}


def matrix(count, samples, seed=0):
    traces = np.random.default_rng(seed).integers(-99, 99, (count, count, samples))
    return (traces + traces.transpose(1, 0, 2)).astype(np.int16)


def brain(path, traces, half=False, version=7, **changes):
    count = len(traces)
    tx, rx = np.nonzero(np.triu(np.ones((count, count))) if half else np.ones((count, count)))
    x, zero = (np.arange(count) - 1) * 0.7e-3, np.zeros(count)
    array = {"el_xc": x, "el_yc": zero, "el_zc": zero, "el_x1": x, "el_x2": x - 0.3e-3}
    array |= {"centre_freq": 4e6} | {k: changes.pop(k) for k in list(changes) if k in array}
    struct = {"time_data": traces[tx, rx].T, "tx": tx + 1, "rx": rx + 1, "array": array}
    struct |= {"time": 1e-6 + 2e-8 * np.arange(traces.shape[2]), "ph_velocity": 5900} | changes
    if version == 7:
        savemat(path, {"exp_data": struct})
        return
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in struct.items():
            for key, each in value.items() if name == "array" else [("", value)]:
                file[f"exp_data/{name}/{key}".rstrip("/")] = np.atleast_2d(each).T
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def read(path, **array):
    recording = read_recording(Measurements(path=str(path), array=array))
    return recording, np.array(list(recording.shots()))


@settings(max_examples=25)
@given(st.integers(2, 9), st.integers(8, 60), st.booleans(), st.sampled_from([7, 7.3]))
def test_brain_full_or_half_in_either_version(tmp_path_factory, count, samples, half, version):
    path, traces = tmp_path_factory.getbasetemp() / "a.mat", matrix(count, samples)
    brain(path, traces, half, version)
    recording, shots = read(path)
    np.testing.assert_array_equal(shots, traces)
    np.testing.assert_allclose(recording.sensors[:, 2], (np.arange(count) - 1) * 0.7e-3)
    np.testing.assert_allclose(recording.source_sizes, [(0, 0, 0.6e-3)] * count)
    stated = (recording.dt, recording.t0, recording.speed, recording.frequency)
    assert stated == pytest.approx((2e-8, 1e-6, 5900, 4e6))


@settings(max_examples=25)
@given(st.integers(2, 9), st.sampled_from(["cube", "rows", "columns", "half", "time first"]))
def test_bare_traces_in_any_usual_shape(tmp_path_factory, count, form):
    path, traces = tmp_path_factory.getbasetemp() / "a.npz", matrix(count, 50)
    traces[..., -1] = 1
    rows = np.pad(traces, [(0, 0), (0, 0), (0, 3)]).reshape(-1, 53)
    forms = {"cube": traces, "rows": rows, "columns": rows.T, "time first": traces.T}
    np.savez(path, data=(forms | {"half": traces[np.triu_indices(count)]})[form], gain=3)
    recording, shots = read(path, pitch="1 mm", sampling="50 MHz", elements=count)
    np.testing.assert_array_equal(shots, traces)
    assert (recording.dt, recording.sources[0, 2]) == pytest.approx((2e-8, (1 - count) / 2e3))


def test_an_ambiguous_shape_asks_for_the_number_of_elements(here):
    np.savez("a.npz", data=np.ones((256, 4096)))
    with pytest.raises(InputError, match=r"could be from 16 or 64 elements"):
        read("a.npz", pitch=1e-3, sampling=1e6)


def mfmc(path, change=None):
    traces = np.random.default_rng(0).normal(size=(BENCH.elements, BENCH.elements, 20))
    capture.write_capture(Path(path), BENCH, traces)
    with h5py.File(path, "r+") as file:
        if change:
            change(file["PROBE<1>"], file["SEQUENCE<1>"])
    return traces


def replaced(group, name, values):
    del group[name]
    group[name] = values


def as_others_write_it(probe, sequence):
    order = np.random.default_rng(1).permutation(BENCH.elements**2)
    gain = np.linspace(1, 3, 20)
    replaced(sequence, "MFMC_DATA", (sequence["MFMC_DATA"][...][:, order] * gain).astype(">f8"))
    for name in ("TRANSMIT_LAW", "RECEIVE_LAW"):
        replaced(sequence, name, np.array(sequence[name][...][order], h5py.ref_dtype))
    sequence["DAC_CURVE"], probe["DEAD_ELEMENT"] = gain, np.arange(BENCH.elements) == 10
    sequence.attrs.update(TYPE=np.bytes_("SEQUENCE"), TIME_STEP=[2e-8], TAG="mine")
    replaced(probe, "ELEMENT_MINOR", 2 * probe["ELEMENT_MINOR"][...])
    replaced(sequence["LAW<3>"], "ELEMENT", 3.0)


def test_mfmc_in_any_order_with_gain_over_time_whole_sizes_and_a_dead_element(here):
    traces = mfmc("a.mfmc", as_others_write_it)
    traces[10] = traces[:, 10] = 0
    recording, shots = read("a.mfmc")
    np.testing.assert_allclose(shots, traces)
    assert recording.sensor_sizes[0, 2] == pytest.approx(BENCH.width)
    assert (recording.speed, recording.simulated) == (BENCH.speed, False)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda p: mfmc(p, lambda probe, _: probe.attrs.create("WEDGE_SURFACE_POINT", 1)), "wedge"),
        (lambda p: mfmc(p, lambda _, s: replaced(s["LAW<1>"], "ELEMENT", [1, 99])), "lacks"),
        (lambda p: mfmc(p, lambda _, s: replaced(s, "MFMC_DATA", np.ones((3, 576, 9)))), "3 frame"),
        (lambda p: mfmc(p, lambda _, s: s.__delitem__("RECEIVE_LAW")), "has no RECEIVE_LAW"),
        (lambda p: brain(p, matrix(4, 20), el_yc=[0, 1e-3, 0, 1e-3]), "2D array"),
        (lambda p: brain(p, matrix(4, 20), el_zc=[0, -1e-3, -1e-3, 0]), "curved array"),
        (lambda p: brain(p, matrix(4, 20), tx=np.ones(16)), "more than once"),
        (lambda p: savemat(p, {"other": np.ones((9, 9))}), "neither BRAIN nor MFMC"),
        (lambda p: Path(p).write_text("a letter"), "is not HDF5, NPZ or MATLAB"),
    ],
)
def test_what_we_do_not_read_is_refused_by_name(here, write, message):
    write("a.mat")
    with pytest.raises(InputError, match=message):
        read("a.mat")


@settings(max_examples=40)
@given(st.sampled_from([7, 7.3, "mfmc"]), st.floats(0, 0.98))
def test_a_capture_cut_short_gets_one_message(tmp_path_factory, kind, kept):
    path = tmp_path_factory.getbasetemp() / "cut.mat"
    mfmc(path) if kind == "mfmc" else brain(path, matrix(5, 40), version=kind)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=r"cut\.mat"):
        read(path)


@pytest.mark.parametrize("shape", [(30, 40), (12, 20, 22)])
def test_a_transducer_with_a_size_is_the_mean_of_its_points(shape):
    grid, wavelet = vw.Grid(shape, 1e-3), vw.sine_burst(4e5, 2, 9e-8, 120)
    middle, size = (
        np.r_[0, np.array(grid.extent[1:]) * 0.47],
        np.r_[0, 5.3e-3, 3.1e-3][: len(shape)],
    )
    rows = [
        m + s * (np.arange(30 if s else 1) - 14.5) / 30 for m, s in zip(middle, size, strict=True)
    ]
    points = np.stack(np.meshgrid(*rows), -1).reshape(-1, len(shape))
    far = [np.array(grid.extent) * 0.8]

    def traces(*places, **sizes):
        return vw.Solver(grid, vw.Survey(*places, wavelet, 9e-8, **sizes), STEEL).simulate(
            np.ones(shape)
        )

    expected = traces(far, points).mean(axis=1)
    assert relative(traces(far, [middle], sensor_sizes=[size])[0], expected) < 2e-3
    assert relative(traces([middle], far, source_sizes=[size])[0], expected) < 2e-3
    assert relative(traces(far, [middle])[0], expected) > 0.05


def test_simulated_transducers_lie_flat_on_their_faces(here):
    changes = {"acquisition.sensors.size": "3 mm", "acquisition.sensors.faces": ["top", "left"]}
    tiny_run(changes | {"acquisition.sources.size": "4 mm", "inversion.iterations": 20}, STAGES)
    sizes = dataset("measurements.h5", "sensor_sizes") * 1e3
    np.testing.assert_allclose(sizes, [(0, 3, 3)] * 25 + [(3, 3, 0)] * 25)
    assert json.loads((PART / "metrics.json").read_text())["dice"] > 0.7


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    """A smaller capture than the command's, inverted, with a stated speed that is 2% too high."""
    folder = tmp_path_factory.mktemp("plate")
    bench = capture.Bench(frequency=2e6, elements=12, pitch=1.4e-3, duration=17e-6)
    traces = capture.simulate_capture(bench, [Hole(2e-3 + 10.5e-3j, 3e-3)], 20)
    traces[4] = traces[:, 4] = 0  # it records noise alone
    with contextlib.chdir(folder):
        capture.write_capture(Path("a.mfmc"), bench, capture.as_recorded(bench, traces, 0))
        return folder, run_case(write_config(STATED))


def test_a_hole_in_a_plate_is_one_indication_with_its_top_in_place(plate):
    with contextlib.chdir(plate[0]):
        first, *others = read_table(PART / "voids.csv")
        metrics = json.loads((PART / "metrics.json").read_text())
        assert pv.read(PART / "gamma.vti").bounds[4:] == pytest.approx((0, 20))
    assert (float(first["x_mm"]), float(first["z_min_mm"])) == pytest.approx((2, 10.5), abs=0.5)
    assert not others
    assert metrics["fitted"]["wave_speed"] == pytest.approx(5900, rel=0.005)
    assert metrics["wall"]["depth_mm"] == 20
    assert float(first["evidence"]) > 4.5
    assert metrics["unexplained"] < metrics["unexplained_intact"] / 2
    assert (metrics["trust"], 50 <= metrics["updates"] <= 100) == ("good", True)


def test_a_plates_report_says_what_one_side_cannot_show(plate):
    with contextlib.chdir(plate[0]):
        run_case("my.yaml", "report", "layout")
        page = Path("results/tiny/report.html").read_text()
    for words in (
        "Found 1 indication",
        "total focusing",
        "dead zone",
        "far edge",
        "simulated capture",
        "count for nothing: 5 (x = -2.1 mm)",
        "12 elements at a pitch of 1.4 mm, each 0.6 mm wide, in contact; 2 MHz",
        "50 MHz; 850 samples",
        "material.wave_speed of 6020 m/s is 2.",
        "does not accept or reject the part",
        "<dd>A-113 &lt;b&gt;</dd>",
        "<dd>2026-12-25</dd>",
        "Tested by</th><td>Åse</td>",
        "inversion.pull: 0.03",
    ):
        assert words in page
    for unused in ("<b>", "scan.", "sensors.grid", "refinement", "flaws.", "grid_correction"):
        assert unused not in page
    assert "γ" not in page[: page.index("Appendix:")]
    assert "optimistic" not in page


def test_a_flaw_that_the_picture_lacks_is_doubted_and_a_void_with_no_echo_is_not_listed(
    plate, tmp_path
):
    with contextlib.chdir(shutil.copytree(plate[0], tmp_path / "copy")):
        with h5py.File(PART / "inversion.h5", "r+") as file:
            gamma = np.ones(file["raw_gamma"].shape)
            gamma[34:37, gamma.shape[1] // 2 - 44 :][:, :12] = 0
            file["raw_gamma"][...] = gamma
        run_case("my.yaml", start="size")
        metrics = json.loads((PART / "metrics.json").read_text())
        (listed,), (other,) = (
            read_table(PART / f"{name}.csv") for name in ("voids", "unconfirmed")
        )
    assert (metrics["voids"], metrics["unsupported"], metrics["trust"]) == (1, [1], "doubtful")
    assert (float(listed["x_mm"]), float(listed["z_min_mm"])) == pytest.approx((2, 10.5), abs=0.5)
    assert float(other["x_mm"]) < -6
    assert float(other["evidence"]) < 4.5


@pytest.mark.slow
def test_the_stages_of_release_0_3_run_by_hand_in_their_old_order(plate, here):
    shutil.copy(plate[0] / "a.mfmc", "a.mfmc")
    config, said = write_config(STATED), {}
    for stage in ("voxelize", "measure", "invert", "evaluate", "size", "report"):
        said[stage] = voidwave(stage, config)
    assert "material.wave_speed of 6020 m/s is 2." in said["measure"]
    assert "1 void(s)" in said["evaluate"]
    assert (PART / "voids.csv").read_text() == (plate[0] / PART / "voids.csv").read_text()
    assert "Found 1 indication" in Path("results/tiny/report.html").read_text()


@pytest.mark.parametrize(
    ("layers", "tops"),
    [
        ([(10, 3, 10, 6), (10, 3, 22, 6), (15, 1, 17, 4)], [10, 10]),  # a ripple between two holes
        ([(10, 3, 10, 9), (4, 1, 12, 3)], [10]),  # one above the top
        ([(10, 2, 10, 9), (16, 3, 10, 9), (22, 1, 12, 4), (28, 1, 12, 3)], [10]),  # a ringing pulse
        ([(10, 3, 10, 9), (19, 1, 12, 5), (29, 3, 10, 8)], [10, 29]),  # a hole below another
        ([], []),
    ],
)
def test_layers_join_into_voids_with_firm_tops(layers, tops):
    voids = np.zeros((40, 40), bool)
    for top, thickness, left, width in layers:
        voids[top : top + thickness, left : left + width] = True
    found = Layers(Mask(voids.shape, voids.__getitem__), wavelength=12)
    rows = found.measured(Frame(vw.Grid(voids.shape, 1e-3), (0.0, 0.0), "zx")).rows
    assert [row["z_min_mm"] for row in rows] == pytest.approx(tops)
    assert sum(row["cells"] for row in rows) == voids.sum()


def test_the_sides_return_under_a_hundredth_and_the_gradient_there_is_right(plate):
    with contextlib.chdir(plate[0]):
        survey = read_survey(PART / "measurements.h5")
    grid = section_of(plate[1]).grid
    outer, wide = survey.sources[:1], vw.Grid((grid.shape[0], grid.shape[1] + 200), grid.spacing)
    solver, wider = (
        vw.Solver(
            g,
            vw.Survey(outer + s, survey.sensors + s, survey.wavelet, survey.dt),
            STEEL,
            "cpu",
            "double",
        )
        for g, s in ((grid, 0), (wide, (0, 100 * grid.spacing)))
    )
    gated = np.s_[..., : round(plate[1].measurements.gate[1] / survey.dt)]
    near, far = solver.simulate(np.ones(grid.shape)), wider.simulate(np.ones(wide.shape))
    assert np.abs(near - far)[gated].max() < 0.01 * np.abs(far[0, -1]).max()

    gamma, step = np.full(grid.shape, 0.9), np.zeros(grid.shape)
    step[:, :60] = 1e-4 * np.random.default_rng(0).random((grid.shape[0], 60))
    above, below = (np.square(solver.simulate(gamma + s) - far).sum() / 2 for s in (step, -step))
    gradient = solver.gradient(gamma, far, "exact")[1]
    assert np.vdot(gradient, step) == pytest.approx((above - below) / 2, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"specimen.thickness": "90 mm"}, "wall's echo is due at"),
        ({"specimen.size": 0.1, "specimen.shape": "box"}, "go together"),
        (
            {"specimen.thickness": None, "specimen.size": 0.1, "specimen.shape": "box"},
            "is from a linear array",
        ),
    ],
)
def test_a_wrong_plate_gets_its_cause(plate, changes, message):
    with contextlib.chdir(plate[0]), pytest.raises(InputError, match=message):
        prepared(PLATE | changes)
