"""Sizing: the echoes of shapes against the laws of scattering, and fits to the grid solver's."""

import contextlib
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from runs import STAGES, prepared, run_stages, tiny_run

from voidwave.errors import InputError
from voidwave.inspection.plate.pairs import capture_of
from voidwave.inspection.plate.sizes import USUAL_SHEAR
from voidwave.inspection.plate.wording import rounded_range
from voidwave.pipeline.case import Case
from voidwave.signals.capture import Bench, as_recorded, simulate_capture, write_capture
from voidwave.signals.readers import read_recording
from voidwave.sizing import search
from voidwave.sizing.fit import Fitter, Guess
from voidwave.sizing.focus import Focus
from voidwave.sizing.polish import polished
from voidwave.sizing.probe import probe_of, shear_speed_in
from voidwave.sizing.scattering import NotchWall, hole_echoes
from voidwave.sizing.shapes import Hole, Notch
from voidwave.sizing.waves import Tones, shear_speed_of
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


def captured(flaw):
    traces = as_recorded(BENCH, simulate_capture(BENCH, [flaw], 12), 0, noise=0.003)
    write_capture(Path("a.mfmc"), BENCH, traces)
    return PLATE | {"specimen.thickness": "36 mm"}


@pytest.fixture(scope="module")
def notched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notched")
    with contextlib.chdir(folder):
        settings = tiny_run(captured(NOTCH) | {"inversion.iterations": 4}, STAGES)
        return folder, settings, capture_of(read_recording(settings.measurements), settings)


def test_a_notch_is_sized_and_drawn(notched):
    with contextlib.chdir(notched[0]):
        run_stages(notched[1], "size", "report")
        (row,) = read_table(PART / "sizes.csv")
        page = Path("results/tiny/report.html").read_text()
        assert Path("results/tiny/figures/indication-1.pdf").exists()
    lengths = [float(row[f"{key}_mm"]) for key in ("x", "top", "height", "width")]
    assert (row["shape"], lengths) == ("notch", pytest.approx([3, 17, 4.4, 1.4], abs=0.2))
    assert float(row["tilt_deg"]) == pytest.approx(-12, abs=3)
    assert 3.9 < float(row["height_low_mm"]) < 4.4 < float(row["height_high_mm"]) < 4.9
    assert f"Found 1 indication: a notch {lengths[2]:.1f} mm high" in page
    assert "found from the capture&#39;s surface wave" in page


def test_the_surface_wave_gives_the_shear_speed_and_noise_gives_none(notched):
    capture = notched[2]
    assert shear_speed_in(capture) == pytest.approx(3230, rel=0.02)  # the grid slows it by 1%
    noise = np.random.default_rng(0).normal(size=capture.traces.shape)
    assert shear_speed_in(replace(capture, traces=noise)) is None


def test_a_clipped_wall_echo_gives_the_same_pulse(notched):
    capture = notched[2]
    ceiling = 0.3 * abs(capture.traces[:, capture.times > capture.wall.min() - 1e-6]).max()
    cut = np.clip(capture.traces, -ceiling, ceiling)
    whole, blind, mended = (
        probe_of(replace(capture, traces=traces, clipped=clipped), 3230).pulse[20:70]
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
        own, top = replace(capture, x=side * capture.x), complex(side * 3e-3, 17e-3)
        fitter = Fitter(Focus(own, probe_of(own, 3230), top, 7e-3, 3230))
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
        (2.2, "notch", 35e-3j, "too near"),
    ],
)
def test_what_no_shape_fits_is_not_sized(notched, monkeypatch, tallest, shape, near, reason):
    monkeypatch.setattr(search, "TALLEST", tallest)
    capture, shear = notched[2], search.Shear((3230.0,), 0.0)
    found = search.sized(capture, probe_of(capture, 3230), near, shear, [shape])
    assert re.search(reason, found.doubt)


def test_a_lower_tip_that_is_lost_in_noise_allows_many_heights_and_gives_no_size(notched):
    capture, shear = notched[2], search.Shear((3230.0,), 0.0)
    wall = abs(capture.traces[:, capture.times > capture.wall.min() - 1e-6]).max()
    noise = np.random.default_rng(0).normal(0, 0.1 * wall, capture.traces.shape)
    noisy = replace(capture, traces=capture.traces + noise)
    found = search.sized(noisy, probe_of(capture, 3230), NOTCH.top, shear, ["notch"])
    assert "no echo of its lower end stands out" in found.doubt
    assert found.allowed[0] < NOTCH.height - 1e-3 < NOTCH.height + 1e-3 < found.allowed[1]


def test_a_hole_is_sized_among_assumed_shear_speeds(here):
    hole = Hole(-2e-3 + 16e-3j, 3.3e-3)
    settings = prepared(captured(hole))
    capture = capture_of(read_recording(settings.measurements), settings)
    shear = search.Shear((2900.0, 3040.0, 3200.0), 0.015)
    found = search.sized(capture, probe_of(capture, 3040), hole.top, shear, ["hole"])
    assert (found.doubt, found.best.height) == ("", pytest.approx(3.3e-3, abs=1.5e-4))
    assert found.best.guess.shear_speed == pytest.approx(3230, rel=0.02)
    assert found.allowed[0] < 3.3e-3 < found.allowed[1]


def test_the_five_strongest_are_tried_and_a_shear_probe_sizes_none(notched, tmp_path, caplog):
    with contextlib.chdir(shutil.copytree(notched[0], tmp_path / "copy")):
        heading, real = (PART / "voids.csv").read_text().splitlines()
        cells = real.split(",")
        faint = [",".join([str(n), str(-3 - n), *cells[2:]]) for n in range(1, 7)]
        (PART / "voids.csv").write_text("\n".join([heading, *faint, f"7{real[1:]}"]))
        run_stages(notched[1].changed({"measurements.array.surface_speed": 5900}), "size")
        reasons = [row["not_sized"] for row in read_table(PART / "sizes.csv")]
        assert json.loads((PART / "sizes.json").read_text())["tried"][0] == "7"
        run_stages(notched[1].changed({"sizing.shapes": []}), "size")
        assert not read_table(PART / "sizes.csv")
    assert sum("shear waves" in each for each in reasons) == 5
    assert sum("5 strongest" in each for each in reasons) == 2
    assert "5 strongest of 7" in caplog.text


def test_only_a_plate_is_sized(notched, here):
    assert ("size", "1/1") in Case(notched[1]).jobs()
    assert ("size", "1/1") not in Case(prepared()).jobs()
    with pytest.raises(InputError, match=r"sizing\.shapes is for"):
        prepared({"sizing.shapes": ["notch"]})


def real(shared_data, name):
    path = shared_data / "measured" / name
    settings = prepared(PLATE | {"specimen.thickness": "40 mm", "measurements.path": str(path)})
    return settings, capture_of(read_recording(settings.measurements), settings)


def test_a_real_notch_fits_its_documented_height_far_better_than_the_next(here, shared_data):
    settings, capture = real(shared_data, "notch_pitch_030/contact_notch_aluminium.mat")
    assert settings.measurements.gate[0] < 3e-6
    shear = shear_speed_in(capture)
    fitter = Fitter(Focus(capture, probe_of(capture, shear), 6.7e-3 + 18.5e-3j, 5e-3, shear))
    guesses = (Guess(Notch(fitter.focus.top, h, 1e-3), shear) for h in (2.4e-3, 3e-3, 3.6e-3))
    low, right, high = (polished(fitter, fitter.of(each, True), 0.015) for each in guesses)
    assert right.height == pytest.approx(3e-3, abs=1.5e-4)
    assert right.cost < 0.7 * min(low.cost, high.cost)


@pytest.mark.slow
def test_a_real_capture_with_a_clipped_wall_and_no_surface_wave_is_sized(here, shared_data):
    _, capture = real(shared_data, "notch_pitch_063/exp_data.mat7.mat")
    shear = search.Shear(tuple(share * capture.speed for share in USUAL_SHEAR), 0.015)
    probe = probe_of(capture, shear.middle)
    found = search.sized(capture, probe, -2e-3 + 18.5e-3j, shear, ["notch", "hole"])
    assert not found.doubt
    assert 2.7e-3 < found.allowed[0] < 3e-3 < found.allowed[1] < 3.3e-3
