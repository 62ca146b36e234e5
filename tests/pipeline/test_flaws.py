"""Seeded flaws: their cells, their places, their scores, and campaigns of many specimens."""

import json
import math
from itertools import combinations
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from runs import STAGES, dataset, prepared, run_stages, tiny_run, voidwave, write_config
from scipy import ndimage

from voidwave.config.load import load_settings
from voidwave.errors import InputError
from voidwave.pipeline import receipts
from voidwave.pipeline.case import Case
from voidwave.pipeline.preflight import prepare
from voidwave.scan.flaws import Flaw, shares_of
from voidwave.scan.seeding import shares_sampled
from voidwave.store.atomic import read_table
from voidwave.store.hdf5 import digest
from voidwave.store.specimen import read_domain, read_truth

PART = Path("results/tiny/1-1")
CENTRES = [np.arange(24) + 0.5] * 3
RANDOM = {"shape": "ball", "count": 3, "diameter": ["1 mm", "2.5 mm"]}


def mm(x, y, z):
    return {name: f"{value} mm" for name, value in zip("xyz", (x, y, z), strict=True)}


def ball(x, y, z, diameter):
    return {"shape": "ball", "at": mm(x, y, z), "diameter": f"{diameter} mm"}


@pytest.mark.parametrize(
    ("shape", "diameter", "axes", "volume"),
    [
        ("ball", 9, (), math.pi / 6 * 9**3),
        ("ball", 0.8, (), math.pi / 6 * 0.8**3),
        ("hole", 3, ((4, 3, 0),), math.pi / 4 * 9 * 10),
        ("ellipsoid", 6, ((2.7, 3.6, 0), (-1.6, 1.2, 0), (0, 0, 3)), math.pi / 6 * 6**3),
    ],
)
def test_a_flaw_takes_its_own_volume(shape, diameter, axes, volume):
    flaw = Flaw(shape, (12.2, 11.6, 12.9), diameter, axes)
    assert shares_of([flaw], CENTRES, 1.0).sum() == pytest.approx(volume, rel=0.04)


@settings(max_examples=30)
@given(st.tuples(*[st.integers(-5, 5)] * 3).filter(any), st.sampled_from([12.0, 12.5, 12.3]))
def test_no_path_leads_through_a_crack_however_it_lies(normal, at):
    normal = np.divide(normal, np.linalg.norm(normal))
    sheet = shares_of([Flaw("crack", (at,) * 3, 100, (tuple(normal),))], CENTRES, 1.0)
    assert ndimage.label(sheet == 0)[1] == 2
    disc = shares_of([Flaw("crack", (at,) * 3, 16, (tuple(normal),))], CENTRES, 1.0)
    assert disc.sum() == pytest.approx(64 * math.pi * abs(normal).max(), rel=0.08)


def flaws_in(folder=PART):
    with read_truth(folder / "truth.h5") as truth:
        return list(map(Flaw.of, truth.flaws))


@pytest.mark.parametrize("shape", ["ball", "ellipsoid", "crack"])
def test_random_flaws_lie_apart_in_the_solid_and_on_no_grid(here, shape):
    random = RANDOM | {"shape": shape, "count": 40, "diameter": ["0.6 mm", "1.6 mm"]}
    random |= {"wall": "0.6 mm"}
    tiny_run({"flaws.random": random}, ["voxelize"])
    flaws = flaws_in()
    centres, sizes = (
        1e3 * np.array([getattr(f, k) for f in flaws]) for k in ("centre", "diameter")
    )
    assert (len(flaws), 0.6 <= sizes.min() < 0.9, 1.2 < sizes.max() <= 1.6) == (40, True, True)
    assert centres[:, 0].min() < 4
    assert centres[:, 0].max() > 8
    assert (abs(centres - (6, 8, 9)) < np.array([6, 8, 9]) - 0.6).all()
    assert (abs(centres - (7, 6, 12)).max(axis=1) > 2.5).all()  # the scan's own void
    for a, b in combinations(flaws, 2):
        assert math.dist(a.centre, b.centre) > a.radius + b.radius + max(a.diameter, b.diameter)
    tiny_run({"flaws.random": random, "grid.spacing": "0.7 mm"}, ["voxelize"])
    assert flaws_in() == flaws


def test_walls_of_5_mm_take_six_flaws_and_the_report_says_what_was_sampled(here):
    channel = np.full((80, 120, 120), 200, np.uint8)
    channel[20:, 20:-20] = 0
    tifffile.imwrite("channel.tif", np.pad(channel, 4))
    changes = {"scan.path": "channel.tif", "scan.voxel_size": "0.25 mm", "specimen.shape": "scan"}
    random = {"count": 6, "diameter": ["2 mm", "3 mm"]}
    own = tiny_run(changes | {"flaws.random": random, "grid.spacing": "0.5 mm"}, ["voxelize"])
    z, y, x = 1e3 * np.transpose([flaw.centre for flaw in flaws_in()]) - 1
    to_channel = np.hypot(np.maximum(5 - z, 0), np.maximum(abs(y - 15) - 10, 0))
    depths = np.min([z, 20 - z, y, 30 - y, x, 30 - x, to_channel], axis=0)
    walls = depths - [500 * flaw.diameter for flaw in flaws_in()]
    assert (len(walls), -0.1 < walls.min() < 0.5) == (6, True)
    # The section has 300 mm², of which 174 lie a radius deep.
    with read_domain(PART / "domain.h5") as domain:
        reached, centred = shares_sampled(own.flaws.random, domain)
        assert (reached > 0.97, centred) == (True, pytest.approx(174 / 300 * 28 / 30, abs=0.03))
        walled = own.flaws.random.model_copy(update={"wall": 1e-3})
        assert shares_sampled(walled, domain)[0] == pytest.approx(174 / 300 * 28 / 30, abs=0.03)
    with pytest.raises(InputError, match=r"no room.*lower flaws.random.wall, which is 2 mm"):
        tiny_run(changes | {"flaws.random": random | {"wall": "2 mm"}}, ["voxelize"])


OF_RELEASE_0_3 = [(8.925, 11.12, 11.185), (5.761, 4.259, 5.688), (8.629, 13.367, 4.434)]
"""Where that release put the flaws of RANDOM, in mm."""


@pytest.mark.parametrize("record", ["receipt", "truth"])
def test_older_results_keep_their_flaws_and_new_specimens_follow_their_rule(here, record):
    def walls(changes):
        cases = prepare(load_settings([Path(write_config(changes))]), [])
        return {case.settings.flaws.random.least_wall for case in cases}

    own = tiny_run({"flaws.random": RANDOM | {"wall": "1 mm"}}, ["voxelize"])
    older = flaws_in()
    np.testing.assert_allclose([1e3 * np.array(f.centre) for f in older], OF_RELEASE_0_3, atol=1e-3)
    assert walls({"flaws.random": RANDOM}) == {0}
    call = Case(own).call("voxelize", "1/1")
    receipt = receipts.wanted(call)
    del receipt["values"]["flaws.random.wall"], receipt["values"]["layout.transducers"]
    if record == "receipt":
        receipts.leave(call, receipt)
        assert receipts.is_current(Case(prepared({"flaws.random": RANDOM})).call("voxelize", "1/1"))
    else:
        with h5py.File(PART / "truth.h5", "r+") as file:
            file.attrs["settings"] = json.dumps(receipt["values"])
    for _ in range(2):
        tiny_run({"flaws.random": RANDOM}, ["voxelize"])
        assert flaws_in() == older
    assert walls({"flaws.random": RANDOM, "flaws.specimens": 3}) == {1e-3}
    assert walls({"flaws.random": RANDOM | {"wall": 0}, "flaws.specimens": 3}) == {0}
    assert walls({"flaws.random": RANDOM | {"seed": 1}}) == {0}


def test_a_random_flaw_under_a_transducer_does_not_end_the_run(here, monkeypatch):
    under = Flaw("ball", (0.006, 0.008, 0.006), 0.012, name="random 1")
    monkeypatch.setattr("voidwave.scan.voxelize.flaws_of", lambda *_: [under])
    Path("one.csv").write_text("x_mm,y_mm,z_mm\n6,8,0")
    tiny_run({"acquisition.sources.grid": None, "acquisition.sources.path": "one.csv"})
    assert np.abs(dataset("measurements.h5", "sources") - (0, 0.008, 0.006)).max() < 0.003


def test_flaws_enter_the_truth_and_never_the_outline(here):
    tiny_run({}, ["voxelize"])
    outline = digest([PART / "domain.h5"], {})
    hole = {"shape": "hole", "at": mm(4, 12, 13), "to": mm(4, 12, 8), "diameter": "3 mm"}
    tiny_run({"flaws.placed": [hole], "measurements.outline_error": "0.2 mm"}, ["voxelize"])
    assert digest([PART / "domain.h5"], {}) == outline
    # It is open at the top: through the cap under the sensors, and the layer beyond the outline.
    fine = dataset("truth.h5", "fine")
    assert (fine[17:, 25, 9] == 0).all()
    assert fine[16, 25, 9] > 0
    assert fine[-1, 25, 19] > 0


def test_each_flaw_counts_by_its_own_size_and_a_crack_may_be_a_cell_off(here):
    crack = {"shape": "crack", "at": mm(4.5, 11, 6), "diameter": "6 mm", "normal": "x"}
    placed = [crack, ball(14, 13, 4, 0.2), ball(4, 3, 4, 3)]
    own = tiny_run({"flaws.placed": placed, "inversion.iterations": 1}, STAGES)
    with h5py.File(PART / "inversion.h5", "r+") as file:
        picture = np.ones(file["raw_gamma"].shape)
        picture[4:8, 9:13, 5] = picture[5:9, 4:8, 10:14] = 0.01
        file["raw_gamma"][...], file["sensitivity_standard_error"][...] = picture, 1e-3
    for truth in ("grid", "scan"):
        run_stages(own.changed({"evaluation.truth": truth}), "evaluate")
        rows = read_table(PART / "true_voids.csv")
        assert [(r["flaw"], round(float(r["diameter_mm"]), 1), r["verdict"]) for r in rows] == [
            ("", 5.0, "found"),
            ("crack, placed 1", 6, "found"),
            ("ball, placed 2", 0.2, "missed"),
            ("ball, placed 3", 3, "missed"),
        ]
        assert json.loads((PART / "metrics.json").read_text())["false_alarms"] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"flaws.placed": [ball(3, 3, 3, 1), ball(3, 40, 3, 1)]},
            "flaw 2, a ball of 1 mm.*outside",
        ),
        ({"flaws.placed": [ball(12, 6, 7, 1)]}, "flaw 1, a ball.*outside the part's solid"),
        ({"flaws.placed": [ball(3, 3, 3, 1) | {"diameter": 3}]}, "far larger than the part"),
        (
            {"flaws.placed": [ball(3, 3, 3, 1) | {"shape": "crack"}]},
            "flaw 1 of .*`normal` goes with",
        ),
        ({"flaws.placed": [ball(3, 3, 3, 1) | {"at": [1, 2, 3]}]}, "at: needs its axes named"),
        ({"flaws.random": {"count": 3}}, "needs both `count` and `diameter`"),
        ({"flaws.random": RANDOM | {"diameter": "13 mm"}}, "no room for flaw 1 of 3"),
        ({"flaws.specimens": 3}, "needs flaws.random"),
    ],
)
def test_flaws_that_cannot_be_are_refused_by_name(here, changes, message):
    with pytest.raises(InputError, match=message):
        tiny_run(changes, ["voxelize"])


def test_layouts_are_compared_on_the_same_specimens_which_share_a_correction(here):
    sweep = {"acquisition.sensors.faces": [["top"], ["top", "bottom"]]}
    changes = {"flaws.random": RANDOM, "flaws.specimens": 2, "sweep": sweep}
    changes |= {"inversion.iterations": 1, "inversion.grid_correction": True}
    cases = prepare(load_settings([Path(write_config(changes))]), [])
    for case in cases:
        for stage, part in case.jobs():
            if stage in ("ingest", "voxelize", "measure", "invert"):
                case.call(stage, part).execute()
    flaws = [flaws_in(case.path("truth", "1/1").parent) for case in cases]
    assert flaws[0] == flaws[2] != flaws[1] == flaws[3]
    assert len({case.settings.measurements.seed for case in cases}) == 2
    assert len(list((PART / "correction").iterdir())) == 2 * 2  # layouts, and sources


def test_taking_the_flaws_away_changes_what_a_job_is_made_from(here):
    with_flaws, without = prepared({"flaws.random": RANDOM}), prepared()
    assert set(with_flaws.by_key(("flaws",))) == set(without.by_key(("flaws",)))


@pytest.mark.slow
def test_a_campaign_pools_its_specimens_and_runs_only_the_new_ones(here):
    changes = {"flaws.random": RANDOM, "flaws.specimens": 1, "inversion.iterations": 8}
    voidwave("run", write_config(changes), "--cores", 2)
    first = Path("results/tiny/sweep/specimen1")
    made = {path: path.stat().st_mtime_ns for path in first.rglob("*.h*")}
    told = voidwave("run", write_config(changes | {"flaws.specimens": 2}), "--cores", 2)
    assert made == {path: path.stat().st_mtime_ns for path in made}
    campaign = json.loads(Path("results/tiny/campaign.json").read_text())
    each = [
        json.loads(p.read_text()) for p in Path("results/tiny").glob("sweep/*/1-1/metrics.json")
    ]
    assert (campaign["specimens"], campaign["true_voids"]) == (2, 2 * (3 + 1))
    for key in ("found", "false_alarms"):
        assert campaign[key] == sum(metrics[key] for metrics in each)
    assert f"In all: found {campaign['found']} of 8" in told
    page = Path("results/tiny/report.html").read_text()
    assert "Where flaws were missed" in page
    assert "The signals were simulated at 500 kHz" in page
    assert "Random flaws may touch the surface" in page
