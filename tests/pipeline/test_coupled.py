"""Water, wedges, laws and scans, from a file to its list of flaws."""

import json
import os
import signal
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rays import SPEED, WATER, WEDGE, Scene, by_laws, configured, found, write_mfmc
from runs import COMMAND, run_case, voidwave

from voidwave.config.load import load_settings
from voidwave.echoes.paths import Coupling, Paths, Wall
from voidwave.errors import InputError
from voidwave.inspection.plate.calibration import read_calibration
from voidwave.inspection.plate.joining import Frame, joined
from voidwave.inspection.plate.record import Record
from voidwave.pipeline.preflight import prepare
from voidwave.report.figure import panels
from voidwave.report.plate.section import draw_number
from voidwave.signals.capture import Bench, as_recorded, simulate_capture
from voidwave.sizing.fit import Fitter, Guess, best_of
from voidwave.sizing.focus import Focus
from voidwave.sizing.shapes import Hole, mirrored
from voidwave.store.atomic import read_table

NO_PICTURE = {"inversion": {"recipe": "none"}}


def assert_at(tops, places, within=0.3):
    assert len(tops) == len(places), tops
    assert abs(tops - np.sort_complex(places)).max() < within, tops


@given(
    st.floats(-45, 45),
    st.floats(-0.02, 0.02),
    st.floats(2e-3, 0.04),
    st.sampled_from([1100, 3230, 5900]),
)
def test_the_way_through_a_coupling_is_the_quickest(degrees, x, depth, speed):
    scene = replace(WATER, degrees=degrees)
    paths = Paths(scene.x, speed, Wall(1.0), Coupling(1480, scene.height, np.radians(degrees)))
    least = scene.to(complex(x, depth), speed)[:, 0]
    assert paths.times(np.array(complex(x, depth))) == pytest.approx(least, abs=2e-10)


@pytest.mark.parametrize(("degrees", "thickness"), [(0, None), (-6, 20e-3), (11, 20e-3)])
def test_the_front_gives_the_height_and_the_tilt_with_a_wall_or_without(here, degrees, thickness):
    scene, points = replace(WATER, degrees=degrees, thickness=thickness), {degrees + 11j: 0.2}
    np.save("a.npy", scene.matrix(points))
    tops, metrics = found("a.npy", scene.array(), None)
    assert_at(tops, list(points))
    assert metrics["coupling"]["height_mm"] == pytest.approx(12, abs=0.1)
    assert metrics["coupling"]["angle_deg"] == pytest.approx(degrees, abs=0.05)
    assert metrics["wall"]["depth_mm"] == (thickness and pytest.approx(20, abs=0.1))
    assert (metrics["trust"], metrics["recipe"]) == ("good", "none")


@pytest.mark.parametrize("scene", [WATER, WEDGE])
def test_a_sound_plate_has_no_indication(here, scene):
    np.save("a.npy", scene.matrix())
    tops, metrics = found("a.npy", scene.array())
    assert (len(tops), metrics["trust"]) == (0, "good")


@pytest.mark.slow
def test_a_wedge_finds_one_flaw_straight_and_one_by_way_of_the_wall(here):
    scene = replace(WEDGE, degrees=-36.0)
    write_mfmc("a.mfmc", scene, [scene.matrix({-24 + 12j: 0.2, -46 + 33j: 0.15}).reshape(256, -1)])
    tops, metrics = found("a.mfmc")
    assert_at(tops, [-24 + 12j, -46 + 7j], 0.5)
    assert (metrics["coupling"]["wave"], metrics["trust"]) == ("shear", "good")
    run_case("my.yaml", "report", "report")
    page = Path("results/tiny/report.html").read_text()
    assert "12.0 mm of wedge at 2330 m/s" in page
    assert "No inversion was run" in page


def test_a_record_that_starts_after_the_front_takes_the_coupling_as_stated(here, caplog):
    np.save("a.npy", WEDGE.matrix({24 + 12j: 0.2})[..., 1050:])
    stated = {"speed": 2330, "height": "12 mm", "angle": "36°"}
    assert_at(found("a.npy", WEDGE.array(t0="21 us", coupling=stated))[0], [24 + 12j])
    assert "has no echo of the front" in caplog.text


def test_the_fronts_second_echo_is_no_wall(here, caplog):
    scene = replace(WATER, height=6e-3, thickness=None)
    again = 0.3 * replace(scene, height=12e-3).matrix(noise=0)
    np.save("a.npy", scene.matrix({10j: 0.2}) + again)
    tops, metrics = found("a.npy", scene.array(), None)
    assert_at(tops, [10j])
    assert metrics["wall"]["depth_mm"] is None
    assert "Lift the probe" in caplog.text


def test_a_curved_front_is_doubted_by_name(here):
    scene = replace(WATER, sag=0.5e-3, count=32, thickness=None)
    np.save("a.npy", scene.matrix())
    metrics = found("a.npy", scene.array(), None)[1]
    assert metrics["trust"] != "good"
    assert "curved surface" in metrics["doubts"][0]


@pytest.mark.parametrize(
    ("traces", "changes", "message"),
    [
        (WEDGE.matrix, {"material": {"wave_speed": SPEED}}, "Give material.shear_speed"),
        (lambda: WATER.matrix()[..., :700], {}, "no echo of a flat front"),
        (lambda: WATER.matrix()[..., :920], {}, "leaves nothing of the part"),
        (WATER.matrix, {"specimen": {"shape": "box", "size": 0.1}}, "goes with specimen.shape"),
    ],
)
def test_what_a_coupling_lacks_is_named(here, traces, changes, message):
    np.save("a.npy", traces())
    with pytest.raises(InputError, match=message):
        found("a.npy", (WEDGE if "material" in changes else WATER).array(), **changes)


@pytest.mark.parametrize(
    ("scene", "degrees", "points"),
    [
        (Scene(count=40, end=14e-6), [0], {-4 + 9j: 0.1, 5 + 14j: 0.1}),
        (Scene(count=40, end=18e-6), [20, 35], {12 + 12j: 0.1}),
        (replace(WATER, count=40, pitch=0.3e-3), [-10, 0, 10], {-2 + 9j: 0.1}),
        (replace(WEDGE, count=32, pitch=0.4e-3), [45, 52, 60], {24 + 12j: 0.1}),
    ],
)
def test_plane_waves_in_contact_and_through_a_coupling(here, scene, degrees, points):
    np.save("a.npy", by_laws(scene.matrix(points), scene.delays(degrees)).T)
    array = scene.array(plane_waves=degrees)
    if scene.degrees:
        array["coupling"] |= {"height": scene.height, "angle": scene.degrees}
    assert_at(found("a.npy", array, **NO_PICTURE)[0], list(points))


def test_one_steered_wave_takes_a_long_delay_from_the_wall(here):
    scene = Scene(count=48, end=16e-6)
    np.save("a.npy", by_laws(scene.matrix({5 + 12j: 0.1}), scene.delays([15])))
    array = scene.array(plane_waves=15, t0="0.6 us")
    tops, metrics = found("a.npy", array, **NO_PICTURE)
    assert_at(tops, [5 + 12j])
    assert metrics["wall"]["depth_mm"] == pytest.approx(20, abs=0.1)


def test_a_stated_height_that_is_wrong_gives_way_to_the_fronts_echo(here, caplog):
    scene = replace(WATER, degrees=9.0)
    np.save("a.npy", scene.matrix({9 + 11j: 0.2}))
    assert_at(found("a.npy", scene.array(coupling={"speed": 1480, "height": 0.02}))[0], [9 + 11j])
    assert "puts the array 12.0 mm high, at 9.0°" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("listens_alike", [False, True])
def test_focused_beams_find_flaws_before_and_behind_their_focus(here, listens_alike):
    scene, points = Scene(count=40, end=14e-6), {-3 + 8j: 0.1, 3 + 15j: 0.1}
    starts, own = np.arange(0, 29), abs(scene.x[:12] - scene.x[:12].mean() - 11e-3j) / SPEED
    laws = [(start + np.arange(12), own.max() - own) for start in starts]
    weights, delays = np.zeros((2, len(laws), 40))
    for row, (elements, each) in enumerate(laws):
        weights[row, elements], delays[row, elements] = 1, each
    traces = by_laws(scene.matrix(points), delays, weights)
    if listens_alike:
        traces = np.einsum("llt->lt", by_laws(traces.swapaxes(0, 1), delays, weights))
        write_mfmc("a.mfmc", scene, [traces], laws, laws)
    else:
        senders, listeners = (
            [law for law in laws for _ in range(40)],
            [([n], [0]) for n in range(40)],
        )
        write_mfmc("a.mfmc", scene, [traces.reshape(-1, 700)], senders, listeners * len(laws))
    assert_at(found("a.mfmc", **({} if listens_alike else NO_PICTURE))[0], list(points), 0.4)


@pytest.mark.parametrize("height", [0, 12e-3])
def test_one_probe_moved_along_a_line(here, height):
    scene, points = Scene(height=height, count=60, pitch=0.25e-3), {-3 + 9j: 0.2, 4 + 14j: 0.2}
    np.save("a.npy", np.einsum("iit->ti", scene.matrix(points)))
    assert_at(found("a.npy", scene.array(pulse_echo=True), **NO_PICTURE)[0], list(points))


@pytest.fixture(scope="module")
def solved():
    """A small full matrix from the grid solver, with a hole whose top is at 2 + 10.5i mm."""
    bench = Bench(frequency=2e6, elements=14, pitch=1.3e-3, duration=14e-6)
    return bench, as_recorded(bench, simulate_capture(bench, [Hole(2e-3 + 10.5e-3j, 3e-3)], 18), 0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plane waves", "sparse", "line"])
def test_the_inversion_takes_laws_and_has_the_hole(here, solved, kind):
    (bench, matrix), scene = solved, Scene(count=14, pitch=1.3e-3)
    array, single = scene.array(element_width=bench.width), [([n], [0]) for n in range(14)]
    if kind == "sparse":
        senders = [single[n] for n in (1, 5, 8, 12) for _ in single]
        write_mfmc("a.mfmc", scene, [matrix[[1, 5, 8, 12]].reshape(56, -1)], senders, single * 4)
    elif kind == "line":
        np.save("a.npy", np.einsum("iit->it", matrix))
        array["pulse_echo"] = True
    else:
        array["plane_waves"] = [-12, 0, 12]
        np.save("a.npy", by_laws(matrix, scene.delays(array["plane_waves"])))
    given = ("a.mfmc", {}) if kind == "sparse" else ("a.npy", array)
    tops, metrics = found(*given, acquisition={"frequency": 2e6})
    assert_at(tops, [2 + 10.5j], 0.5)
    assert (metrics["unsupported"], metrics["trust"]) == ([], "good")
    assert metrics["unexplained"] < 0.6 * metrics["unexplained_intact"]


def test_the_numbers_of_a_row_of_flaws_hide_none_of_each_other():
    figure, ((axis,),) = panels(1, 1, (6, 5))
    axis.set(xlim=(-70, 70), ylim=(100, 0), aspect=1)
    taken = []
    for number in range(1, 8):
        void = {"id": number, "x_mm": 2.4 * number, "z_min_mm": 30, "z_max_mm": 32}
        draw_number(axis, void, taken)
    figure.draw_without_rendering()
    boxes = [text.get_bbox_patch().get_window_extent() for text in axis.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 7


def frames_with(*levels, step=2.0):
    """Each flaw has its x, and a level in dB for each frame; None where it is not listed."""
    frames = []
    for index in range(len(levels[0][1])):
        rows = [
            {"id": n, "x_mm": x, "size_x_mm": 1, "z_min_mm": 9, "z_max_mm": 10, "evidence": 9}
            | {"amplitude_db": own[index]}
            for n, (x, own) in enumerate(levels)
            if own[index] is not None
        ]
        record = Record.model_construct(indications=rows, wavelength=2e-3)
        frames.append(Frame(index + 1, 1j * step * index, record, {}))
    return frames


def test_frames_join_into_flaws_that_end_where_their_echo_halves():
    long, beside = (0, [None, -20, -6.0, 0, None, 0, None, None]), (2, [None] * 5 + [-9, -9, -9])
    rows = [flaw.row(0) for flaw in joined(frames_with(long, beside))]
    assert [(row["x_mm"], row["open_ended"]) for row in rows] == [(0, "no"), (2, "yes")]
    assert [row[f"y_{end}_mm"] for row in rows for end in ("min", "max")] == pytest.approx(
        [4, 11, 9, 15], abs=0.01
    )


def write_scan(count, ends):
    """The elements are 6 mm long, and the frames 2 mm apart."""
    sound, echo = WATER.matrix(noise=0), WATER.matrix({1 + 11j: 0.3}, 0) - WATER.matrix(noise=0)
    y = 2.0 * np.arange(count)
    shares = np.clip(np.minimum(y + 3, ends[1]) - np.maximum(y - 3, ends[0]), 0, None) / 6
    frames = sound + shares[:, None, None, None] * echo
    frames += np.random.default_rng(0).normal(0, 0.003, frames.shape)
    write_mfmc("a.mfmc", WATER, frames.reshape(count, 256, -1), step=2e-3)
    return configured("a.mfmc", report={"part": "<b>A</b>"})


@pytest.mark.slow
def test_a_scan_gives_a_flaws_length_and_carries_on_after_a_kill(here):
    config, root = write_scan(7, (2.6, 9.2)), Path("results/tiny")
    run = subprocess.Popen([*COMMAND, "run", config, "-c", "2"], start_new_session=True)
    while len(done := list(root.glob("sweep/*/1-1/capture.h5"))) < 3:
        assert run.poll() is None
        time.sleep(0.1)
    os.killpg(run.pid, signal.SIGKILL)
    run.wait()
    first = min(done, key=lambda path: path.stat().st_mtime)
    made = first.stat().st_mtime_ns
    assert "7 frames" in voidwave("run", config, "-c", "2")
    assert first.stat().st_mtime_ns == made
    (row,) = read_table(root / "voids.csv")
    assert [float(row[key]) for key in ("y_min_mm", "y_max_mm")] == pytest.approx(
        [2.6, 9.2], abs=0.4
    )
    page = (root / "report.html").read_text()
    assert "Found 1 flaw in 7 frames" in page
    assert "<b>A</b>" not in page
    assert json.loads((root / "sweep/4/1-1/metrics.json").read_text())["voids"] == 1


def test_a_sweep_over_frames_reads_each_of_them(here):
    write_scan(3, (-9, -0.5))
    swept = {"sweep": {"measurements.array.frame": [1, 3]}}

    counts = []
    for case in prepare(load_settings([Path(configured("a.mfmc", **swept))]), []):
        for job in case.jobs("evaluate"):
            case.call(*job).execute()
        counts.append(len(read_table(case.path("voids", "1/1"))))
    assert counts == [1, 0]
    with pytest.raises(InputError, match="no signals in a frame 4"):
        found("a.mfmc", sweep={"measurements.array.frame": [1, 4]})
    with pytest.raises(InputError, match=r"need specimen\.shape: plate"):
        found("a.mfmc", specimen={"shape": "box", "size": 0.1})


REAL = {
    "immersion_array/ArrayCuBlockStationary.mat": (
        {"variable": "data", "pitch": "1 mm", "sampling": "50 MHz", "t0": "28 us"},
        (4660, 3.5e6, None),
        [-0.7 + 9.6j, 13.5 + 13.5j],
    ),
    "immersion_line/LineScan2D_PinsPlexiAluSDH.mat": (
        {"pulse_echo": True, "pitch": "1 mm", "sampling": "12.5 MHz", "t0": "58 us"},
        (2730, 2.25e6, None),
        [-35.5 + 5.8j, -15.2 + 11.8j, 5.3 + 17.7j, 25.3 + 23.5j],
    ),
    "plane_wave/Aluminum_piece_with_7holes.mat": (
        {"plane_waves": "0 deg", "pitch": "0.75 mm", "sampling": "50 MHz"},
        (6396, 2.25e6, 0.1),
        [x + 24j for x in (-6.9, -4.4, -1.9, 0.5, 3.0, 5.6, 8.1)],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_real_holes_are_listed_with_few_others(here, shared_data, name):
    array, (speed, frequency, thickness), holes = REAL[name]
    array = array | ({} if thickness else {"coupling": {"speed": 1480}})
    stated = {"material": {"wave_speed": speed}, "acquisition": {"frequency": frequency}}
    tops = found(str(shared_data / "measured" / name), array, thickness, **stated, **NO_PICTURE)[0]
    assert abs(tops[:, None] - holes).min(axis=0).max() < (0.7 if thickness else 0.5)
    deep = [-5 + 74.6j, 22 + 74.8j] * bool(thickness)
    assert all(abs(tops - each).min() < 2 for each in deep)
    assert len(tops) <= len(holes) + len(deep) + 2


SIZES = np.arange(1.5e-3, 4e-3, 5e-5)
MESHED = {
    "seed3": (2330, (6350, 3120), 0.017, 0.00097, 2.62e6, "hole", -15.22 + 7.67j, 2.84),
    "seed10": (1480, (5900, 3230), 0.017, 0.00084, 2.45e6, "notch", 6.33 + 8.76j, 2.34),
    "seed11": (2330, (6100, 3120), 0.017, 0.0009, 2.54e6, "wall notch", 23.36 + 13.97j, 3.03),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MESHED)
def test_flaws_are_sized_in_captures_whose_coupling_was_on_a_grid(here, name):
    """They are from benchmarks/coupled_plates.py, with noise, as half matrices of 8 bits.

    Under water, the front's echo is clipped to about a tenth.
    """
    coupling, (speed, shear_speed), thickness, pitch, frequency, shape, top, height = MESHED[name]
    array = {"variable": name, "elements": 20, "pitch": pitch, "element_width": 0.9 * pitch}
    tops, metrics = found(
        str(Path(__file__).parents[1] / "fixtures/devito.npz"),
        array | {"sampling": "25 MHz", "coupling": {"speed": coupling}},
        thickness,
        material={"wave_speed": speed, "shear_speed": shear_speed},
        acquisition={"frequency": frequency},
        sizing={"shapes": [shape]},
    )
    assert_at(tops, [top])
    (row,) = read_table(Path("results/tiny/1-1/sizes.csv"))
    assert float(row["height_low_mm"]) < height < float(row["height_high_mm"])
    assert (float(row["height_mm"]), metrics["trust"]) == (pytest.approx(height, abs=0.2), "good")
    if shape == "hole":  # its underside echoes by way of the wall, and tells the same
        calibration = read_calibration(Path("results/tiny/1-1/capture.h5"))
        capture, true = calibration.without_wall, Hole(top / 1e3, height / 1e3)
        near = complex(capture.wall.mirrored(-14.5e-3 + 10.5e-3j))
        fitter = Fitter(Focus(capture, calibration.probe, near, 6e-3, shear_speed))
        fits = [fitter.of(Guess(fitter.focus.hole(each), shear_speed), True) for each in SIZES]
        best = mirrored(best_of(fits).guess.shape, capture.wall)
        assert (best.height, best.top) == pytest.approx((true.height, true.top), abs=0.4e-3)
