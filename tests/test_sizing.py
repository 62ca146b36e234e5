"""Sizing: the echoes of shapes against the laws of scattering, and fits to the grid solver's."""

import contextlib
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from runs import prepared, run_case, write_config

from voidwave.echoes.paths import Wall
from voidwave.echoes.probe import probe_of
from voidwave.echoes.spots import spots_in
from voidwave.echoes.waves import Tones, shear_speed_of
from voidwave.errors import InputError
from voidwave.inspection.plate import sizer
from voidwave.inspection.plate.calibration import read_calibration
from voidwave.inspection.plate.indications import sorted_out
from voidwave.inspection.plate.wording import rounded_range
from voidwave.pipeline.case import Case
from voidwave.signals.capture import Bench, as_recorded, simulate_capture, write_capture
from voidwave.sizing import search
from voidwave.sizing.fit import Fitter, Guess
from voidwave.sizing.focus import Focus
from voidwave.sizing.lamination import lamination_at
from voidwave.sizing.polish import polished
from voidwave.sizing.scattering import NotchWall, hole_echoes
from voidwave.sizing.shapes import Hole, Lamination, Notch, WallNotch
from voidwave.store.atomic import read_table

PART = Path("results/tiny/1-1")
PLATE = dict.fromkeys(("scan.path", "scan.voxel_size", "acquisition.frequency", "grid.spacing"))
PLATE |= {"inversion.iterations": None, "specimen.shape": "plate", "measurements.path": "a.mfmc"}
BENCH = Bench(36e-3, 5900.0, 3230.0, 2e6, 12, 1.5e-3, 1.3e-3, 17e-6)
NOTCH = Notch(3e-3 + 17e-3j, 4.4e-3, 1.4e-3, np.radians(-12))


@pytest.mark.parametrize(("height", "width"), [(2e-3, None), (3e-3, 1e-3), (2e-3, 1e-4)])
def test_a_flaw_scatters_the_energy_that_it_takes_from_a_wave_and_alike_both_ways(height, width):
    tones = Tones(2 * np.pi * np.linspace(2e6, 7e6, 9), 6400.0, 3150.0)
    counts = tones.counts(np.hypot(height, width or 0) / 2)
    plane_waves = [np.tile(np.eye(count, dtype=np.complex64), (9, 1, 1)) for count in counts]
    if width:
        echoes = NotchWall(height, width, tones, counts).echoes(plane_waves)
    else:
        echoes = hole_echoes(height, tones, plane_waves)
    shares = np.repeat([tones.ratio**-2 / counts[0], 1 / counts[1]], counts)
    scattered = (abs(echoes) ** 2 * shares[:, None]).sum(axis=1) / 4
    waves = np.arange(sum(counts))
    opposite = np.concatenate([np.roll(own, len(own) // 2) for own in np.split(waves, counts[:1])])
    np.testing.assert_allclose(scattered, echoes[:, opposite, waves].imag, rtol=0.02)
    assert np.linalg.norm(echoes - echoes.swapaxes(1, 2)) < 0.01 * np.linalg.norm(echoes)


def test_the_rayleigh_wave_of_a_poisson_solid():
    assert shear_speed_of(np.sqrt(2 - 2 / np.sqrt(3)), np.sqrt(3)) == pytest.approx(1)


def test_a_range_in_words_is_rounded_outward():
    assert rounded_range(2.96, 3.14) == "2.9 to 3.2"


@pytest.fixture(autouse=True)
def short_scan(monkeypatch, request):
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr(search, "TALLEST", 2.2)
        monkeypatch.setattr(search, "WIDTHS", search.WIDTHS[1:6])
        monkeypatch.setattr(search, "TILTS", search.TILTS[2:-2])


def captured(*flaws, bench=BENCH):
    traces = as_recorded(bench, simulate_capture(bench, flaws, 12), 0, noise=0.003)
    write_capture(Path("a.mfmc"), bench, traces)
    return PLATE | {"specimen.thickness": bench.thickness}


def calibrated(changes):
    run_case(write_config(changes), "calibrate")
    return read_calibration(PART / "capture.h5")


@pytest.fixture(scope="module")
def notched(tmp_path_factory):
    """Its wall slopes, and its thickness is not given."""
    folder = tmp_path_factory.mktemp("notched")
    with contextlib.chdir(folder):
        changes = captured(NOTCH, bench=replace(BENCH, slope=np.radians(2)))
        changes |= {"inversion.iterations": 4, "specimen.thickness": None}
        settings = run_case(write_config(changes), "invert")
        return folder, settings, read_calibration(PART / "capture.h5").capture, changes


def test_a_notch_over_a_sloping_wall_is_listed_once_with_one_set_of_numbers(notched):
    with contextlib.chdir(notched[0]):
        run_case("my.yaml", "report", "size")
        run = json.loads((PART / "metrics.json").read_text())
        (row,), (void,) = read_table(PART / "sizes.csv"), read_table(PART / "voids.csv")
        page = Path("results/tiny/report.html").read_text()
        assert Path("results/tiny/figures/indication-1.pdf").exists()
    lengths = [float(row[f"{key}_mm"]) for key in ("x", "top", "height", "width")]
    assert (row["shape"], lengths) == ("notch", pytest.approx([3, 17, 4.4, 1.4], abs=0.2))
    assert float(row["tilt_deg"]) == pytest.approx(-12, abs=3)
    assert 3.9 < float(row["height_low_mm"]) < 4.4 < float(row["height_high_mm"]) < 4.9
    assert [void[f"{key}_mm"] for key in ("x", "z_min", "size_x")] == [
        row[f"{key}_mm"] for key in ("x", "top", "width")
    ]
    assert run["wall"]["depth_mm"] == pytest.approx(36, abs=0.15)
    assert run["wall"]["slope_deg"] == pytest.approx(2, abs=0.5)  # of so short an array, in shadow
    assert (run["trust"], run["unconfirmed"]) == ("good", 0)
    assert f"Found 1 indication: a notch {lengths[2]:.1f} mm high" in page
    assert "found from the capture&#39;s surface wave" in page


def test_the_surface_wave_gives_the_shear_speed(notched):
    assert notched[2].sounding.shear_speed == pytest.approx(3230, rel=0.02)  # the grid slows it


def test_a_clipped_wall_echo_gives_the_same_pulse(notched):
    capture = notched[2]
    ceiling = 0.3 * abs(capture.traces[:, capture.times > capture.wall_due.min() - 1e-6]).max()
    cut = np.clip(capture.traces, -ceiling, ceiling)
    whole, blind, mended = (
        probe_of(replace(capture, traces=traces, clipped=clipped), 3230)[0].pulse[20:70]
        for traces, clipped in (
            (capture.traces, capture.clipped),
            (cut, capture.clipped),
            (cut, abs(cut) >= ceiling),
        )
    )
    assert np.linalg.norm(mended - whole) < 0.3 * np.linalg.norm(blind - whole)


def test_a_mirrored_capture_fits_the_mirrored_notch_as_well(notched):
    capture, costs = notched[2], []
    for side in (1, -1):
        wall = replace(capture.wall, slope=side * capture.wall.slope)
        own = replace(capture, x=side * capture.x, sounding=replace(capture.sounding, wall=wall))
        top = complex(side * 3e-3, 17e-3)
        fitter = Fitter(Focus(own, probe_of(own, 3230)[0], top, 7e-3, 3230))
        notches = (replace(NOTCH, top=top, tilt=tilt) for tilt in (NOTCH.tilt, -NOTCH.tilt))
        costs.append([fitter.of(Guess(notch, 3230)).cost for notch in notches])
    assert costs[0] == pytest.approx(costs[1][::-1], rel=0.01)
    assert costs[0][0] < costs[0][1] / 2


@pytest.mark.parametrize(
    ("tallest", "shape", "near", "reason"),
    [
        (1.0, "notch", NOTCH.top, "no (echo of its lower end|notch or hole explains)"),
        (2.2, "hole", NOTCH.top, "no (echo of its lower end|notch or hole explains)"),
        (2.2, "notch", -9e-3 + 11e-3j, "no notch or hole gives an echo like"),
        (2.2, "notch", 3e-3j, "too near"),
    ],
)
def test_what_no_shape_fits_is_not_sized(notched, monkeypatch, tallest, shape, near, reason):
    monkeypatch.setattr(search, "TALLEST", tallest)
    capture, shear = notched[2], search.Shear((3230.0,), 0.0)
    found = search.sized(capture, probe_of(capture, 3230)[0], near, shear, [shape])
    assert re.search(reason, found.doubt)


def test_a_lower_tip_that_is_lost_in_noise_allows_many_heights_and_gives_no_size(notched):
    capture, shear = notched[2], search.Shear((3230.0,), 0.0)
    wall = abs(capture.traces[:, capture.times > capture.wall_due.min() - 1e-6]).max()
    noise = np.random.default_rng(0).normal(0, 0.1 * wall, capture.traces.shape)
    noisy = replace(capture, traces=capture.traces + noise)
    found = search.sized(noisy, probe_of(capture, 3230)[0], NOTCH.top, shear, ["notch"])
    assert "no echo of its lower end stands out" in found.doubt
    assert found.allowed[0] < NOTCH.height - 1e-3 < NOTCH.height + 1e-3 < found.allowed[1]


def test_a_hole_is_sized_among_assumed_shear_speeds(here):
    hole = Hole(-2e-3 + 16e-3j, 3.3e-3)
    capture = calibrated(captured(hole)).capture
    shear = search.Shear((2900.0, 3040.0, 3200.0), 0.015)
    found = search.sized(capture, probe_of(capture, 3040)[0], hole.top, shear, ["hole"])
    assert (found.doubt, found.best.height) == ("", pytest.approx(3.3e-3, abs=1.5e-4))
    on_grid = capture.sounding.shear_speed  # which slows it by 1%
    assert found.best.guess.shear_speed == pytest.approx(on_grid, rel=0.02)
    assert found.allowed[0] < 3.3e-3 < found.allowed[1]


def indications(calibration):
    found, missed = sorted_out(spots_in(calibration.flaws, to_wall=True), [], calibration.capture)
    assert not missed
    return found


@pytest.mark.parametrize(("height", "width"), [(1.5e-3, 8e-4), (3e-3, 3e-4), (4e-3, 8e-4)])
def test_a_wall_notch_gets_its_height_from_the_wall(here, height, width):
    bench = replace(BENCH, thickness=24e-3, duration=13e-6, slope=np.radians(-2))
    notch = WallNotch.on(Wall(24e-3, bench.slope), 2e-3 + 24e-3j, height, width)
    calibration, shear = calibrated(captured(notch, bench=bench)), search.Shear((3230.0,), 0.0)
    (only,) = indications(calibration)
    shapes, probe = ["notch", "hole", "wall notch"], calibration.probe
    found = search.sized(calibration.without_wall, probe, only.spot.place, shear, shapes)
    assert (found.doubt, found.best.guess.shape.name) == ("", "wall notch")
    assert found.best.height == pytest.approx(height, abs=2e-4)
    assert found.allowed[0] < height < found.allowed[1]


def test_a_hole_near_the_wall_does_not_pass_for_a_wall_notch(here):
    bench = replace(BENCH, thickness=24e-3, duration=13e-6)
    calibration = calibrated(captured(Hole(1e-3 + 18e-3j, 3e-3), bench=bench))
    (only,), shear = indications(calibration), search.Shear((3230.0,), 0.0)
    shapes, probe = ["notch", "hole", "wall notch"], calibration.probe
    found = search.sized(calibration.without_wall, probe, only.spot.place, shear, shapes)
    assert found.doubt or found.allowed[0] < 3e-3 < found.allowed[1]


@pytest.mark.parametrize(("left", "right"), [(-3e-3, 5e-3), (-1e-3, 40e-3)])
def test_a_lamination_gets_its_width_unless_an_edge_is_out_of_sight(here, left, right):
    flaw = Lamination(complex((left + right) / 2, 20e-3), 3e-4, right - left)
    calibration = calibrated(captured(flaw))
    (only,), (lost,) = indications(calibration), calibration.lost
    flat = lamination_at(calibration.without_wall, calibration.probe, only.spot, 3230)
    assert calibration.capture.wall.depth == 36e-3
    assert flat.shape.top.imag == pytest.approx(20e-3, abs=2e-4)
    assert flat.allowed[0] < flaw.width < flat.allowed[1]
    assert np.ptp(flat.allowed) < 3e-3 if right < 10e-3 else np.isinf(flat.allowed[1])
    assert lost[0] < 1e-3 < 4e-3 < lost[1]
    assert not len(calibration.dead)


@pytest.mark.slow
def test_a_lamination_under_the_whole_array_is_one_indication_and_hides_the_wall(here, caplog):
    changes = captured(Lamination(18e-3j, 3e-4, 0.08))  # its second echo comes as the wall's would
    run_case(write_config(changes | {"inversion.iterations": 2}), "report")
    run, (row,) = json.loads((PART / "metrics.json").read_text()), read_table(PART / "sizes.csv")
    assert (row["shape"], row["width_mm"], float(row["top_mm"])) == (
        "lamination",
        "",
        pytest.approx(18, abs=0.2),
    )
    assert run["wall"] == {"depth_mm": None, "slope_deg": None, "lost_mm": [[-8.25, 8.25]]}
    assert run["searched"][0][1] < 18.2e-3
    assert "nothing behind that face is searched" in caplog.text
    assert "wider than the array sees" in Path("results/tiny/report.html").read_text()


@pytest.mark.parametrize(
    ("flaws", "tops"),
    [
        ([Notch(14e-3j, 9e-3, 2e-4, 0.2)], [14]),  # whose lower tip is nearly as bright
        ([Hole(-1e-3 + 14e-3j, 2e-3), Hole(2e-3 + 23e-3j, 2e-3)], [14, 23]),
        ([], []),
    ],
)
def test_each_flaw_is_one_indication_before_any_is_sized(here, flaws, tops):
    found = indications(calibrated(captured(*flaws)))
    assert sorted(1e3 * each.spot.place.imag for each in found) == pytest.approx(tops, abs=0.4)


def test_a_sound_plate_has_no_indication_though_its_probe_is_not_the_models(here):
    bench = Bench()  # its waves are scalar, and as strong at any angle
    write_capture(Path("a.mfmc"), bench, as_recorded(bench, simulate_capture(bench, [], 14), 41))
    spots = spots_in((calibration := calibrated(PLATE)).flaws, to_wall=True)
    sure = [replace(spot, evidence=20) for spot in spots[:1]]
    assert sure[0].level > 0.05
    assert sorted_out(sure, [], calibration.capture) == ([], [])


def test_only_the_strongest_are_tried_and_a_shear_probe_sizes_none(notched, tmp_path, monkeypatch):
    def reason(changes):
        run_case(write_config(notched[3] | changes), "size", "size")
        return [row["not_sized"] for row in read_table(PART / "sizes.csv")]

    with contextlib.chdir(shutil.copytree(notched[0], tmp_path / "copy")):
        assert "shear waves" in reason({"measurements.array.surface_speed": 5900})[0]
        assert reason({"sizing.shapes": []}) == []
        monkeypatch.setattr(sizer, "MOST_SIZED", 0)
        assert reason({}) == ["it is not among the 0 strongest"]


def test_only_a_plate_is_sized(notched, here):
    assert ("size", "1/1") in Case(notched[1]).jobs()
    assert ("size", "1/1") not in Case(prepared()).jobs()
    with pytest.raises(InputError, match=r"sizing\.shapes is for"):
        prepared({"sizing.shapes": ["notch"]})


def real(shared_data, name, changes=None):
    path = str(shared_data / "measured" / name)
    return calibrated(
        PLATE | {"specimen.thickness": "40 mm", "measurements.path": path} | (changes or {})
    )


def test_a_real_walls_echo_outranks_a_wrong_thickness(here, shared_data, caplog):
    changes = {"specimen.thickness": "43 mm", "material.wave_speed": 6400}
    capture = real(shared_data, "notch_pitch_030/contact_notch_aluminium.mat", changes).capture
    assert (capture.speed, capture.wall.depth) == (6400, pytest.approx(40e-3, abs=1.5e-4))
    assert "speed and thickness disagree" in caplog.text
    assert "The speed was kept" in caplog.text


def test_a_real_notch_fits_its_documented_height_far_better_than_the_next(here, shared_data):
    calibration = real(shared_data, "notch_pitch_030/contact_notch_aluminium.mat")
    capture, shear = calibration.capture, calibration.capture.sounding.shear_speed
    assert capture.gate[0] < 3e-6
    assert len(indications(calibration)) == 1
    fitter = Fitter(Focus(capture, probe_of(capture, shear)[0], 6.7e-3 + 18.5e-3j, 5e-3, shear))
    guesses = (Guess(Notch(fitter.focus.top, h, 1e-3), shear) for h in (2.4e-3, 3e-3, 3.6e-3))
    low, right, high = (polished(fitter, fitter.of(each, True), 0.015) for each in guesses)
    assert right.height == pytest.approx(3e-3, abs=1.5e-4)
    assert right.cost < 0.7 * min(low.cost, high.cost)


@pytest.mark.slow
def test_a_real_capture_with_a_clipped_wall_is_sized_among_assumed_shear_speeds(here, shared_data):
    calibration = real(shared_data, "notch_pitch_063/exp_data.mat7.mat")
    capture = calibration.capture
    assert (capture.speed, calibration.lost) == (pytest.approx(6400, rel=0.005), [])
    shear = search.Shear(tuple(share * capture.speed for share in search.USUAL_SHEAR), 0.015)
    probe = probe_of(capture, shear.middle)[0]
    found = search.sized(capture, probe, -2e-3 + 18.5e-3j, shear, ["notch", "hole"])
    assert not found.doubt
    assert 2.7e-3 < found.allowed[0] < 3e-3 < found.allowed[1] < 3.3e-3
