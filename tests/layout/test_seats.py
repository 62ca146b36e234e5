"""Choosing the seats, the frequency and the duration."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import tifffile
from runs import prepared, tiny_run, voidwave, write_config

from voidwave.config.load import load_settings
from voidwave.errors import InputError
from voidwave.layout.light import Light
from voidwave.layout.seats import seats_on
from voidwave.layout.skin import Skin
from voidwave.pipeline.preflight import prepare
from voidwave.store.atomic import read_table
from voidwave.store.scan import read_scan
from voidwave.store.specimen import read_domain

PART = Path("results/tiny/1-1")
CHOSEN = dict.fromkeys(("acquisition.sources.grid", "acquisition.sensors.grid"))
CHOSEN |= {"layout.transducers": 4, "layout.size": "3 mm", "layout.flaw": "3 mm"}
FREE = CHOSEN | dict.fromkeys(("acquisition.frequency", "grid.spacing"))


def seats_of(changes):
    """Return (x, y, z) in mm on a block of 30 x 20 x 10 mm, with a step and a bore."""
    z, y, x = np.ogrid[-0.875:11:0.25, -0.875:21:0.25, -0.875:31:0.25]
    solid = (x > 0) & (x < 30) & (y > 0) & (y < 20) & (z > 0) & (z < np.where(x < 18, 10, 6))
    tifffile.imwrite("stepped.tif", 200 * (solid & (np.hypot(x - 8, y - 10) > 3)).astype("u1"))
    part = {"scan.path": "stepped.tif", "scan.voxel_size": "0.25 mm", "specimen.shape": "scan"}
    settings = tiny_run(CHOSEN | part | changes, ["voxelize"])
    with read_domain(PART / "domain.h5") as domain, read_scan(PART.parent / "scan.h5") as scan:
        skin = Skin.of(settings, scan, domain.frame, "1/1")
        return 1e3 * seats_on(settings.layout, settings.layout.size, skin, domain, 160)[:, ::-1] - 1


def test_seats_lie_on_the_surface_where_a_face_fits_clear_of_each_other_and_of_avoid(here):
    seats = seats_of({"layout.faces": ["top"], "layout.avoid": [{"y": ["0 mm", "6 mm"]}]})
    x, y, z = seats.T
    np.testing.assert_allclose(z, np.where(x < 18, 10, 6), atol=0.03)
    assert {10, 6} == set(z.round())
    edges = np.array([x, 30 - x, abs(x - 18), y - 5, 20 - y, np.hypot(x - 8, y - 10) - 3])
    assert edges.min() >= 1.5 - 0.05
    assert min(np.abs(a - b).max() for a, b in combinations(seats, 2)) >= 3


def test_all_six_sides_have_seats(here):
    seats = seats_of({})
    for axis, end in [*enumerate((0, 0, 0)), *enumerate((30, 20, 10))]:
        assert (abs(seats[:, axis] - end) < 0.03).any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"layout.size": "17 mm"}, "flat seats for only 0 with a face of 17 mm"),
        ({"layout.size": "1 m"}, "flat seats for only 0 with a face of 1 m"),
        (FREE | {"layout.flaw": "0.01 mm"}, "layout.flaw is 10 um, which in this part takes"),
        ({"layout.avoid": {"x": ["-1 m", "1 m"]}}, "allow more of the surface in layout.avoid"),
        ({"layout.avoid": [["1 mm", "2 mm"]]}, "layout.avoid: needs its axes named"),
        ({"layout.transducers": None}, "layout.size needs layout.transducers"),
        ({"layout.transducers": 65}, "layout.transducers is '65'"),
        ({"acquisition.sensors.grid": [2, 2]}, "sensors.grid and layout.transducers both place"),
        ({"measurements.path": "a.npz"}, "recorded signals have theirs"),
        (FREE | {"layout.flaw": None}, "layout.flaw is missing"),
    ],
)
def test_a_layout_that_cannot_be_is_refused_by_name(here, changes, message):
    with pytest.raises(InputError, match=message):
        seats_of(changes)


def test_the_search_finds_the_best_set_that_there_is():
    """Each seat lights the places near it, along a line."""
    light = np.exp(-np.abs(np.linspace(0, 1, 11)[:, None, None] - np.linspace(0, 1, 60)) / 0.4)
    worst = {
        each: np.mean(light[list(each)].sum(axis=0) ** -4) for each in combinations(range(11), 3)
    }
    found = tuple(Light(light, light).best(3, [], range(11)))
    assert worst[found] <= 1.05 * min(worst.values()) < np.median(list(worst.values()))
    assert Light(light, light).best(3, [0], [1, 2, 9])[::2] == [0, 9]


def test_the_pulse_follows_the_flaw_the_noise_and_the_loss_unless_it_is_given(here):
    def chosen(changes):
        own = prepared(FREE | {"layout.transducers": 12, "scan.voxel_size": "2 mm"} | changes)
        return own.frequency, own.acquisition.duration[0] * own.frequency

    frequency, periods = chosen({})
    assert frequency == pytest.approx(6000 / (6 * 3e-3), rel=0.03)
    assert chosen({"layout.flaw": "2 mm"})[0] >= 1.45 * frequency
    assert chosen({"measurements.noise": 0.3})[1] > 1.3 * periods
    assert chosen({"measurements.noise": 2})[0] > 1.2 * frequency
    assert chosen({"measurements.noise": 0.3, "measurements.quality": 40})[1] < 21
    given = {"acquisition.frequency": "200 kHz", "acquisition.duration": "100 us"}
    assert chosen(given) == pytest.approx((2e5, 20))


def test_a_campaign_chooses_and_maps_once(here):
    flaws = {"flaws.random": {"count": 2, "diameter": "2 mm"}, "flaws.specimens": 3}
    cases = prepare(load_settings([Path(write_config(CHOSEN | flaws))]), [])
    tables = {case.call("measure", "1/1").files["transducers"][0] for case in cases}
    assert tables | {case.path("map", "1/1") for case in cases} == {
        PART / "transducers.csv",
        PART / "coverage.vti",
    }


@pytest.mark.slow
def test_from_a_part_to_the_sheet_and_to_a_campaign_on_its_seats(here):
    """In a short record, only transducers all along a bar cover it."""
    tifffile.imwrite("bar.tif", np.pad(np.full((16, 20, 140), 200, "u1"), 2))
    changes = CHOSEN | {"scan.path": "bar.tif", "specimen.shape": "scan", "layout.transducers": 8}
    changes |= {"acquisition.duration": "14 us", "measurements.noise": 0.05}
    changes |= {"inversion.iterations": 20}
    told = voidwave("layout", write_config(changes))
    assert not (PART / "measurements.h5").exists()
    along = sorted(float(row["x_mm"]) for row in read_table(PART / "transducers.csv"))
    assert np.diff([1, *along, 71]).max() < 24
    layout, coverage = (
        json.loads((PART / f"{n}.json").read_text()) for n in ("layout", "coverage")
    )
    counts = {each["transducers"]: each["covered"] for each in layout["counts"]}
    fewest = layout["transducers_for_95"]
    assert counts[fewest - 1] < 0.95 <= counts[fewest]
    assert counts[8] == pytest.approx(coverage["covered"], abs=0.005)
    assert f"{fewest} transducers would reach 95%" in told
    assert Path("results/tiny/layout/transducers.pdf").exists()

    table = (PART / "transducers.csv").read_text()
    flaws = {"flaws.random": {"count": 3, "diameter": "3.5 mm"}, "flaws.specimens": 1}
    assert "these seats were chosen before" in voidwave("run", write_config(changes | flaws))
    assert (PART / "transducers.csv").read_text() == table
    campaign = json.loads(Path("results/tiny/campaign.json").read_text())
    assert campaign["found"] == campaign["foretold"]["right"] == 3
