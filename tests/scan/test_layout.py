"""Any part goes onto the grid whole, and carries the default transducers on solid."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from runs import STAGES, dataset, prepared, run_stages, tiny_run, voidwave, write_config
from scans import R, X, Z, ball, block, random_part, rough_cylinder, scanned

from voidwave.errors import InputError
from voidwave.signals.checks import check_positions_on_part
from voidwave.signals.layout import lay_out
from voidwave.solver.grid import Grid
from voidwave.solver.transducers import Footprints
from voidwave.store.scan import read_scan
from voidwave.store.specimen import read_domain, read_truth

DEFAULTS = dict.fromkeys(("grid.spacing", "acquisition.sources.grid", "acquisition.sensors.grid"))
DEFAULTS["specimen.shape"] = "scan"


def on_grid(body, changes=None, pores=False):
    tifffile.imwrite("scan.tif", scanned(np.where(body & ~np.asarray(pores), 200, 100)))
    return tiny_run(DEFAULTS | (changes or {}), ["voxelize"])


def laid_out(settings, part="1-1"):
    folder = Path("results/tiny", part)
    with read_domain(folder / "domain.h5") as domain, read_truth(folder / "truth.h5") as truth:
        return lay_out(settings, domain, truth)


def solid_under(positions, share, spacing):
    feet = Footprints.on(Grid(share.shape, spacing), positions, "transducer")
    return (feet.weights * share[tuple(np.moveaxis(feet.cells, -1, 0))]).sum(axis=1) / 240


@pytest.mark.parametrize("seed", range(18))
def test_any_part_is_kept_whole_and_its_layout_reaches_solid(here, seed, caplog):
    body, pores = random_part(seed)
    scale, faces = (2, 2, 3)[seed // 6], [["top", "bottom"], ["left", "back", "top"]][seed % 2]
    changes = {
        "acquisition.frequency": (3e5, 4.7e5, 7e5)[seed % 3],
        "substructures": ["1/4", "1/1"],
    }
    changes |= {"measurements.refinement": scale, "acquisition.sensors.faces": faces}
    settings = on_grid(body, changes, pores)
    cell = settings.spacing
    volume = dataset("domain.h5", "share").sum() / 240 * (cell / 5e-4) ** 3
    assert volume == pytest.approx(body.sum(), rel=0.05)
    searched = dataset("domain.h5", "inside").sum() * (cell / 5e-4) ** 3
    told = re.search(r"(\d+)% of 1/1 is in walls", caplog.text)
    assert searched / body.sum() > 0.95 - int(told[1] if told else 0) / 100 >= 0.8
    for part in ("1-4", "1-1"):
        sources, sensors, _ = laid_out(settings, part)
        assert len(sources) == 4
        assert len(np.unique(sensors, axis=0)) == len(sensors) > 20
        assert len(sensors) == 289 * len(faces) or f"{len(sensors)} of " in caplog.text
        both = np.vstack([sources, sensors])
        assert solid_under(both, dataset("truth.h5", "fine", part), cell / scale).min() >= 0.25
        assert solid_under(both, dataset("domain.h5", "share", part), cell).min() >= 0.25


def test_transducers_follow_a_slanted_face_and_keep_out_of_a_bore(here):
    body = (abs(Z - 0.3 * X) < 8) & (R < 26) & (R > 11)
    settings = on_grid(body, {"acquisition.sensors.faces": ["top"]})
    sources, sensors, told = laid_out(settings)
    with read_domain(Path("results/tiny/1-1/domain.h5")) as domain:
        below, above = (
            domain.frame.to_scan(each) * 2e3 - (30, 28, 20) for each in (sources, sensors)
        )
    for (x, y, z), side in ((below.T, -1), (above.T, 1)):
        assert np.hypot(x, y).min() > 11
        depth = 8 - side * (z - 0.3 * x)
        assert 0 < depth.min() < depth.max() < 2 * 1.6  # two cells
    assert len(np.unique(sources, axis=0)) == 4
    assert "moved to where there is room" in told


@pytest.mark.parametrize("cells", [4.1, 4.4, 4.95, 9.3])
def test_a_thin_plate_is_not_rounded_away(here, cells):
    on_grid(block(5, 20, 20), {"grid.spacing": 5e-3 / cells, "acquisition.frequency": "300 kHz"})
    assert dataset("domain.h5", "share").sum() / 240 / cells**3 == pytest.approx(16, rel=0.03)


def test_an_ideal_shape_says_what_it_cuts_and_what_air_it_takes_in(here, caplog):
    on_grid(
        R < 20, {"specimen.shape": "box", "grid.spacing": "4.4 mm", "acquisition.frequency": 1e5}
    )
    assert "of the box is air around the part" in caplog.text
    assert "12% of the part is cut off" in caplog.text


def test_a_core_with_rough_ends_and_few_pores_is_inverted(here):
    tifffile.imwrite("scan.tif", rough_cylinder(seed=1))
    changes = {"specimen.central_void": 6, "inversion.iterations": 12}
    tiny_run(DEFAULTS | changes | {"acquisition.frequency": "400 kHz"}, STAGES)
    assert json.loads(Path("results/tiny/1-1/metrics.json").read_text())["dice"] > 0.6


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("15,20,0", None),
        ("15,14,0", "source 1 at x 15 mm, y 14 mm, z 0 um is not on the specimen"),
        ("1,1,0", "is not on the specimen"),
        ("22,14,10", "lies in a void"),
    ],
)
def test_own_positions_are_held_against_the_part_before_any_job(here, row, message):
    tifffile.imwrite("scan.tif", ((R < 22) & (R > 8) & ~ball(0, 0, 14, 4.5)).astype("u1"))
    Path("p.csv").write_text(f"x_mm,y_mm,z_mm\n{row}\n")
    settings = prepared(DEFAULTS | {"acquisition.sources.path": "p.csv"})
    if message is None:
        check_positions_on_part([settings])
        run_stages(settings, "ingest", "voxelize")
        assert len(laid_out(settings)[0]) == 1
        return
    with pytest.raises(InputError, match=message):
        check_positions_on_part([settings])


def test_plan_refuses_millimetres_given_as_metres(here):
    Path("p.csv").write_text("x,y,z\n6,10,0\n")
    config = write_config({"acquisition.sources.path": "p.csv"})
    assert "p.csv: source 1 at x 6 m" in voidwave("plan", config, check=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "size", "frequency"),
    [
        ("engine/engine.nii.gz", None, "125 kHz"),
        ("shell/shell_225x128x128.tif", "1 um", "170 MHz"),
        ("rock/dicom", None, "360 kHz"),
        ("steel/slices", "10 um", "18 MHz"),
    ],
)
def test_real_parts_are_kept_whole(here, shared_data, path, size, frequency):
    changes = {"scan.path": str(shared_data / "parts" / path), "scan.voxel_size": size}
    settings = tiny_run(DEFAULTS | changes | {"acquisition.frequency": frequency}, ["voxelize"])
    with read_scan(Path("results/tiny/scan.h5")) as scan:
        voxels = scan.outline.sum() * scan.facts.voxel_size.prod()
        assert scan.outline[scan.solid[...]].mean() > 0.99
    assert dataset("domain.h5", "share").sum() / 240 * settings.spacing**3 > 0.97 * voxels
    assert len(laid_out(settings)[1]) > 500


def test_plan_tells_of_a_row_that_it_leaves_out(here, caplog):
    Path("a.csv").write_text("name,x_mm,y_mm,z_mm\nA,6,4,0\nB,9,8,0\nTotal,15,12,0\n")
    settings = prepared({"acquisition.sources.path": "a.csv", "acquisition.sources.grid": None})
    check_positions_on_part([settings])
    assert caplog.text.count("as a total") == 1
