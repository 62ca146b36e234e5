"""The map of coverage, against the evidence that an inversion really has."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import pyvista as pv
import tifffile
from runs import STAGES, released, run_stages, tiny_run, voidwave, write_config

from voidwave.evaluate.evidence import ball_for
from voidwave.inversion.rehearsal import Foretold
from voidwave.layout.coverage import EXPECTED, Map
from voidwave.layout.wording import how_many, reach_of
from voidwave.report.planned import Forecast
from voidwave.solver.grid import Grid
from voidwave.store.inversion import read_inversion
from voidwave.store.layout import Count, Coverage, Layout
from voidwave.store.measurements import read_measurements
from voidwave.store.specimen import Frame

PART = Path("results/tiny/1-1")
SOUND = {"scan.path": "sound.tif", "specimen.shape": "scan", "acquisition.duration": "20 us"}


def coverage():
    return json.loads((PART / "coverage.json").read_text())


def sound_block(shape=(24, 32, 36)):
    tifffile.imwrite("sound.tif", np.pad(np.full(shape, 200, "u1"), 2))


@pytest.mark.parametrize("physics", [{}, {"physics": "elastic", "material.shear_speed": 3100}])
def test_it_foretells_the_standard_error_that_noise_leaves(here, physics):
    sound_block()
    changes = SOUND | physics | {"acquisition.frequency": "300 kHz" if physics else "500 kHz"}
    changes |= {
        "measurements.noise": 0.6,
        "acquisition.sources.grid": [2, 2],
        "acquisition.sensors.grid": [2, 2],
        "inversion.fit": [],
        "inversion.rate": 1e-4,
    }
    tiny_run(changes | {"inversion.iterations": 1}, (*STAGES[:3], "coverage"))
    with read_inversion(PART / "inversion.h5") as (_, history):
        maps, fewest = history.sensitivity, np.ceil(history.facts.fewest_cells)
    real = ball_for(fewest + EXPECTED * np.median(maps.standard_error), maps.wavelength)
    assert real > 1.5 * ball_for(fewest, maps.wavelength)  # so the noise decides
    assert coverage()["median_mm"] == pytest.approx(real, rel=0.12)


@pytest.mark.parametrize("axis", ["z", "y"])
def test_the_end_that_no_echo_returns_from_is_blind_and_no_truth_is_read(here, axis):
    sound_block((16, 20, 160))
    table = [(1, 4, 3), (1, 8, 7), (6, 5, 1), (8, 6, 9), (9, 1, 5), (5, 11, 4)]
    np.savetxt("seats.csv", table, "%g", ",", header="x_mm,y_mm,z_mm", comments="")
    changes = SOUND | {"layout.flaw": "3 mm", "scan.axis": axis, "measurements.noise": 0.01}
    for kind in ("sources", "sensors"):
        changes |= {f"acquisition.{kind}.grid": None, f"acquisition.{kind}.path": "seats.csv"}
    settings = tiny_run(changes, ["voxelize"])
    (PART / "truth.h5").unlink()
    run_stages(settings, "coverage")
    # In 20 us, an echo can come back from 60 mm at the most.
    (zone,) = coverage()["blind_zones"]
    assert (zone["where"], round(zone["range_mm"]["x"][1])) == ("toward high x", 81)
    assert 30 < zone["range_mm"]["x"][0] < 62
    image = pv.read(PART / "coverage.vti")
    sizes, x = image.cell_data["smallest_mm"], image.cell_centers().points[:, 0]
    assert np.median(sizes[x < 20]) < 3 < 10 < sizes[x > 72].min()
    assert coverage()["covered"] == pytest.approx((sizes <= 3).mean())


@pytest.mark.slow
def test_a_recording_gives_its_own_noise_and_loss_and_no_voids_says_what_that_rules_out(here):
    sound_block()
    tiny_run(
        SOUND | {"measurements.noise": 0.3, "measurements.quality": 40}, (*STAGES[:2], "coverage")
    )
    simulated, data = coverage(), read_measurements(PART / "measurements.h5")
    survey = {name: value for name, value in vars(data.survey).items() if value is not None}
    np.savez(
        "now.npz",
        **survey | {key: survey[key] + 1e-3 for key in ("sources", "sensors")},
        traces=data.traces,
    )
    changes = {"measurements.path": "now.npz", "layout.flaw": "3 mm", "inversion.iterations": 8}
    tiny_run(SOUND | changes, ("preview", *STAGES, "layout", "coverage", "report"))
    assert coverage()["noise"] == pytest.approx(0.3, rel=0.2)
    assert coverage()["quality"] == pytest.approx(40, rel=0.2)
    assert coverage()["median_mm"] == pytest.approx(simulated["median_mm"], rel=0.08)
    page = Path("results/tiny/report.html").read_text()
    said = re.search(r"No voids were found: none of 3 mm or more, in (\d+)% of the part\.", page)
    assert int(said[1]) == int(100 * coverage()["covered"])


def test_what_is_said_is_rounded_so_that_it_holds():
    assert reach_of(2.1, 0.979, 2) == "of 2.1 mm or more, in 97% of the part"
    assert reach_of(2, 0.4, 3.01).endswith(
        "in 40% of the part, and of 3.1 mm or more, in 95% of it"
    )
    assert reach_of(2, 0, 3) == "of 3 mm or more, in 95% of the part"


def test_a_layout_that_falls_short_is_told_what_to_try():
    def told(enough_mm):
        sizes = {"flaw_mm": 3, "median_mm": 4, "enough_mm": enough_mm, "covered": 0.1}
        own = Coverage(**sizes, blind_zones=(), frequency=2e5, duration=1, noise=0, quality=None)
        return how_many(Layout(counts=[Count(transducers=64, covered=0.5, enough_mm=4)]), own)

    assert re.fullmatch(r"Even 64 .* only 50%\. .*frequency of 3\d0 kHz\.", told(4.5))
    assert "longer acquisition.duration" in told(20)


def test_too_few_samples_and_the_cells_under_a_transducer_raise_the_size():
    frame, free = Frame(Grid((10, 10, 10), 1e-3), (0, 0, 0)), np.ones((10, 10, 10), bool)
    free[-1, :3, :3] = False
    domain = SimpleNamespace(frame=frame, inside=np.ones_like(free))
    enough, too_few = (
        Map.of(Foretold(np.full((2, 2, 2), 2 / EXPECTED), 5, 1000, 2, free, short), domain)
        for short in (1, 4)
    )
    volumes = [np.pi / 6 * each.found_in(0.5) ** 3 for each in (enough, too_few)]
    assert volumes == pytest.approx([4, 8], rel=0.01)
    (zone,) = enough.blind_zones(2.2, free)
    assert (zone.where, zone.share) == (
        "under transducers, toward low x and low y and high z",
        0.009,
    )


def test_a_forecast_counts_hope_and_caution_apart_and_leaves_out_cracks():
    own = Map(Frame(Grid((1, 1, 2), 1e-3), (0, 0, 0)), np.array([[[2.0, 4.0]]]))
    cases = [(0.5, "missed", "ball"), (1.5, "found", "ball"), (1.5, "found", "ellipsoid")]
    cases += [(0.5, "found", "ball"), (0.5, "missed", "crack")]
    rows = [
        {"x_mm": x, "y_mm": 0.5, "z_mm": 0.5, "diameter_mm": 3, "verdict": verdict, "flaw": flaw}
        for x, verdict, flaw in cases
    ]
    assert Forecast.of(own, rows) == Forecast(flaws=4, hopeful=1, cautious=2)


@pytest.mark.slow
def test_release_0_3s_commands_make_the_new_files_and_again_after_a_change(here):
    released("few", "0.3")
    for stage in ("ingest", "evaluate", "report"):
        voidwave(stage, "few.yaml")
    assert "expect to find voids" in Path("results/few/report.html").read_text()
    assert "These signals last only" in Path("results/few/report.html").read_text()
    made = Path("results/few/1-1/coverage.vti").stat().st_mtime_ns
    voidwave("report", "few.yaml")
    assert Path("results/few/1-1/coverage.vti").stat().st_mtime_ns == made
    Path("few.yaml").write_text(Path("few.yaml").read_text() + "\nlayout: {flaw: 4.4 mm}\n")
    voidwave("report", "few.yaml")
    assert "voids of 4.4 mm or more" in Path("results/few/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("split", ["domain", "shots"])
def test_two_ranks_give_one_ranks_map(here, split):
    changes = {
        "acquisition.sources.grid": [3, 2],
        "solver.precision": "double",
        "solver.split": split,
    }
    tiny_run(changes, ["voxelize", "coverage"])
    alone = pv.read(PART / "coverage.vti").cell_data["smallest_mm"].copy()
    voidwave("coverage", write_config(changes | {"solver.ranks": 2}))
    np.testing.assert_allclose(pv.read(PART / "coverage.vti").cell_data["smallest_mm"], alone, 1e-4)
