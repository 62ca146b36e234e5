"""transducers.csv: places on the real surface, its warnings, and reading it back."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from runs import prepared, tiny_run

from voidwave.config.positions import read_transducers
from voidwave.errors import InputError
from voidwave.signals.placing import onto_solid
from voidwave.store.atomic import read_table
from voidwave.store.measurements import read_measurements
from voidwave.store.specimen import read_domain

PART = Path("results/tiny/1-1")
TABLE = {f"acquisition.{kind}.path": "seats.csv" for kind in ("sources", "sensors")}
TABLE |= dict.fromkeys(("acquisition.sources.grid", "acquisition.sensors.grid"))
SIZED = TABLE | {f"acquisition.{kind}.size": "3 mm" for kind in ("sources", "sensors")}
FOUR = [(4, 4, 0), (13, 11, 12), (0, 8, 6), (9, 16, 4)]


def write_seats(places):
    np.savetxt("seats.csv", places, "%g", ",", header="x_mm,y_mm,z_mm", comments="")


def columns(*names):
    rows = read_table(PART / "transducers.csv")
    return np.array([[float(row[name] or 0) for name in names] for row in rows])


@pytest.mark.parametrize("axis", ["z", "x"])
def test_a_grid_is_listed_on_a_balls_surface_with_its_normals(here, axis):
    z, y, x = np.ogrid[-41.5:42, -41.5:42, -41.5:42]
    tifffile.imwrite("ball.tif", np.where(x**2 + y**2 + z**2 < 38**2, 200, 10).astype("u1"))
    changes = {"scan.path": "ball.tif", "scan.voxel_size": "0.25 mm", "scan.axis": axis}
    changes |= {"specimen.shape": "scan", "acquisition.sensors.grid": [3, 3]}
    tiny_run(changes | {"acquisition.sensors.span": 0.25}, ["voxelize", "layout"])
    outward = columns("x_mm", "y_mm", "z_mm") - 10.5
    radii = np.linalg.norm(outward, axis=1)
    np.testing.assert_allclose(radii, 9.5, atol=0.15)
    assert (columns("normal_x", "normal_y", "normal_z") * outward).sum(axis=1).min() > 0.97 * 9.5
    assert (columns("as_source", "as_sensor") > 0).sum(axis=0).tolist() == [2, 18]


def test_an_end_that_the_grid_cuts_off_is_listed_where_it_really_is(here):
    tiny_run({"grid.spacing": "0.93 mm"}, ["voxelize", "layout"])
    assert set(columns("z_mm").ravel().round(2)) == {0, 12}


@pytest.mark.parametrize(
    ("places", "warning"),
    [
        (FOUR, None),
        ([(4, 4, 0), (7, 4, 0), (4, 4, 12)], None),
        ([(4, 4, 0), (13, 11, 12), (6, 6.5, 0)], "transducers 1 and 3 of transducers.csv overlap"),
        ([(4, 4, 0), (17.5, 8, 12)], "transducer(s) 2 of transducers.csv overhang"),
    ],
)
def test_probes_that_overlap_or_overhang_are_named(here, places, warning):
    write_seats(places)
    tiny_run(SIZED, ["voxelize", "layout"])
    warnings = json.loads((PART / "layout.json").read_text())["warnings"]
    assert [warning in each for each in warnings] == [True] * bool(warning)
    np.testing.assert_allclose(columns("x_mm", "y_mm", "z_mm"), places, atol=1e-4)


def test_the_table_gives_sources_and_sensors_back_in_their_order(here):
    tiny_run({"acquisition.sensors.size": "1.5 mm"}, ["voxelize", "layout", "measure"])
    first = read_measurements(PART / "measurements.h5")
    heading, *rows = (PART / "transducers.csv").read_text().splitlines()
    Path("seats.csv").write_text("\n".join([heading, *rows[::-1]]))
    tiny_run(TABLE)
    again = read_measurements(PART / "measurements.h5")
    for name in ("sources", "sensors", "sensor_sizes"):
        np.testing.assert_allclose(
            getattr(again.survey, name), getattr(first.survey, name), atol=1e-8
        )
    assert again.survey.source_sizes is None


def test_the_table_places_recorded_signals_that_have_no_positions(here, caplog):
    write_seats(FOUR)
    tiny_run(SIZED, ["voxelize", "layout", "measure"])
    data = read_measurements(PART / "measurements.h5")
    np.savez("now.npz", traces=data.traces, dt=data.survey.dt)
    shutil.copy(PART / "transducers.csv", "seats.csv")
    changes = TABLE | {"measurements.path": "now.npz", "acquisition.sensors.path": None}
    tiny_run(changes, ["voxelize", "layout", "measure"])
    survey = read_measurements(PART / "measurements.h5").survey
    for name in ("sources", "sensors", "source_sizes", "sensor_sizes"):
        np.testing.assert_allclose(getattr(survey, name), getattr(data.survey, name), atol=1e-8)
    assert (PART / "transducers.csv").read_text() == Path("seats.csv").read_text()
    assert "no effect" not in caplog.text
    write_seats(FOUR[:3])
    with pytest.raises(InputError, match=r"\(4, 4, \d+\), sources \(3, 3\).*by seats.csv"):
        prepared(changes)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,2,3,,1,1\n4,5,6,,1,2", "line 3: source 1 is there twice"),
        ("1,2,3,,1,1\n4,5,6,,,", "line 3: has no number in as_source or as_sensor"),
        ("1,2,3,,,1", "has no source"),
        ("1,2,3,6,1,1\n4,5,6,5,2,2", "need one size_mm"),
    ],
)
def test_a_table_whose_numbers_do_not_serve_is_refused(here, rows, message):
    Path("seats.csv").write_text(f"x_mm,y_mm,z_mm,size_mm,as_source,as_sensor\n{rows}")
    with pytest.raises(InputError, match=message):
        read_transducers(Path("seats.csv"), "source")


@pytest.mark.parametrize(
    ("heading", "size"),
    [("Size (mm),As Source,as-sensor", 6), ("size_cm,as_source,as_sensor", 0.6)],
)
def test_its_columns_are_known_however_a_spreadsheet_spells_them(here, heading, size):
    Path("seats.csv").write_text(f"X Mm,Y Mm,Z Mm,{heading}\n1,2,3,{size},1,\n4,5,6,,,1")
    table = read_transducers(Path("seats.csv"), "source")
    assert (len(table.positions), table.size) == (1, pytest.approx(6e-3))


def test_a_run_does_not_read_the_table_that_it_writes(here):
    with pytest.raises(InputError, match="which this run writes anew"):
        prepared(TABLE | {"acquisition.sources.path": str(PART / "transducers.csv")})


@pytest.mark.parametrize("spacing", ["0.87 mm", "0.93 mm", "0.995 mm"])
def test_a_face_on_a_cut_cell_lies_half_a_cell_deep_and_moves_no_other_way(here, spacing):
    tifffile.imwrite("padded.tif", np.pad(np.full((24, 32, 36), 200, "u1"), 4))
    changes = {"scan.path": "padded.tif", "specimen.shape": "scan", "grid.spacing": spacing}
    tiny_run(changes, ["voxelize"])
    given = np.array([[8.1, 2, 9.3], [7.2, 11.1, 20]]) / 1e3
    with read_domain(PART / "domain.h5") as domain:
        moved = onto_solid(given, domain, "source", sized=True) + domain.frame.origin - given
        cells = moved / domain.frame.grid.spacing
    np.testing.assert_allclose(cells, [[0, 0.5, 0], [0, 0, -0.5]], atol=0.01)
