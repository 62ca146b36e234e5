"""Meshes and CAD models as scans, against the volumes of their boxes and balls."""

from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
import trimesh
from runs import prepared, tiny_run, voidwave, write_config

from voidwave.config.specimen import Scan
from voidwave.errors import InputError
from voidwave.scan.readers import open_scan
from voidwave.store.specimen import FULL_CELL, read_domain, read_truth

MESHED = {"scan.path": "a.stl", "scan.unit": "mm", "scan.voxel_size": None, "specimen.shape": None}


def box(low, high, inverted=False):
    mesh = trimesh.creation.box(bounds=[low, high])
    return trimesh.Trimesh(mesh.vertices, mesh.faces[:, :: -1 if inverted else 1], process=False)


def saved(*bodies, name="a.stl", **options):
    trimesh.util.concatenate(bodies).export(name, **options)
    return name


def solid_mm3(path, voxel="0.25 mm", unit="mm"):
    with open_scan(Scan(path=str(path), unit=unit, voxel_size=voxel)) as volume:
        return volume.read(0, volume.shape[0]).sum() * np.prod(volume.voxel_size) * 1e9


BLOCK = box((0, 0, 0), (20, 16, 12))
WITHIN = (4, 4, 4), (8, 8, 8)


@pytest.mark.parametrize(
    ("bodies", "volume"),
    [
        ([BLOCK], 3840),
        ([box((0, 0, 0), (20, 16, 12), inverted=True)], 3840),
        ([BLOCK, box(*WITHIN, inverted=True)], 3840 - 64),
        ([box(*WITHIN), BLOCK], 3840 - 64),  # a cavity whose normals were turned
        ([BLOCK, box(*WITHIN, inverted=True), box((5, 5, 5), (7, 7, 7))], 3840 - 64 + 8),
        ([BLOCK, box((10, 4, 4), (30, 12, 8))], 3840 + 320),  # they overlap
        ([BLOCK, box((0, 0, 0), (10, 8, 20))], 3840 + 640),  # and share a corner
        ([BLOCK, box((20, 0, 0), (24, 16, 12))], 3840 + 768),  # they share a face
        ([BLOCK, box((0, 4, 4), (8, 8, 8))], 3840),  # one ends flush within the other
        ([BLOCK, BLOCK], 3840),
        ([BLOCK, box((10, 2, 2), (30, 14, 10)), box((12, 4, 4), (16, 8, 8), True)], 4800 - 64),
    ],
)
def test_bodies_unite_and_cavities_stay_empty(here, bodies, volume):
    assert solid_mm3(saved(*bodies)) == pytest.approx(volume, rel=1e-3)


@pytest.mark.parametrize(
    "form", ["stl", "text", "solid", "obj", "quads", "ply", "text ply", "turned"]
)
def test_a_block_in_every_usual_form(here, form):
    path = Path(
        {"obj": "a.obj", "quads": "a.OBJ", "ply": "a.ply", "text ply": "a.ply"}.get(form, "a.stl")
    )
    if form in ("stl", "solid", "obj", "ply"):
        saved(BLOCK, name=str(path))
    elif form == "turned":
        faces = np.where(np.arange(12)[:, None] % 3, BLOCK.faces, BLOCK.faces[:, ::-1])
        saved(trimesh.Trimesh(BLOCK.vertices, faces, process=False))
    else:
        pv.Box((0, 20, 0, 16, 0, 12), quads=form == "quads").save(
            name := path.name.lower(), binary=False
        )
        text = Path(name).read_text().replace("solid Vis", "solid Gehäuse Vis")
        path.write_bytes(text.replace("\n", "\r\n").encode("latin-1"))
    if form == "solid":
        path.write_bytes(b"solid block" + path.read_bytes()[11:])
    assert solid_mm3(path) == pytest.approx(3840, rel=1e-3)


def ball_without(cap):
    ball = trimesh.creation.icosphere(4, 10)
    return trimesh.Trimesh(ball.vertices, ball.faces[ball.triangles_center[:, 0] < 10 - cap])


def test_a_small_gap_is_closed_and_told_of(here, caplog):
    assert solid_mm3(saved(ball_without(0.2))) == pytest.approx(4000 * np.pi / 3, rel=0.01)
    assert "1 small gap(s) were closed" in caplog.text


@pytest.mark.parametrize(
    ("write", "changes", "message"),
    [
        (
            lambda: saved(ball_without(3)),
            {},
            r"not closed: it has a gap .* around \(x, y, z\) = \(7",
        ),
        (lambda: saved(trimesh.Trimesh(BLOCK.vertices, BLOCK.faces[:1])), {}, "encloses nothing"),
        (lambda: saved(BLOCK), {"scan.unit": None}, "20 x 16 x 12 mm.* inches, which is 508 x"),
        (lambda: saved(BLOCK), {"scan.unit": "m"}, "the limit is 1e.09. Check scan.unit"),
        (lambda: saved(BLOCK), {"scan.threshold": 9}, "scan.threshold has no effect"),
        (lambda: Path("a.stl").write_bytes(BLOCK.export(file_type="stl")[:-70]), {}, "cut short"),
        (
            lambda: Path("a.stl").write_text(BLOCK.export(file_type="stl_ascii")[:900]),
            {},
            "cut short",
        ),
        (lambda: Path("a.stl").write_text("solid a\nendsolid a\n"), {}, "no triangles"),
        (lambda: None, {"scan.path": "scan.tif", "scan.voxel_size": "1 mm"}, "is no mesh"),
    ],
)
def test_what_is_no_solid_is_refused_before_any_work(here, write, changes, message):
    write()
    with pytest.raises(InputError, match=message):
        prepared(MESHED | changes)


def test_a_cavity_is_a_true_void_and_a_bore_is_outline_in_the_models_own_frame(here):
    tube = trimesh.creation.annulus(2, 10, 12).apply_translation((-30, 5, 100))
    saved(tube, box((-26, 3, 98), (-23, 6, 101), inverted=True))
    settings = tiny_run(MESHED | {"substructures": None}, ["voxelize"])
    assert (settings.parts, settings.scan.voxel_size.x) == (("1/1",), pytest.approx(0.2e-3))
    part = Path("results/tiny/1-1")
    with read_domain(part / "domain.h5") as domain, read_truth(part / "truth.h5") as truth:
        assert domain.share[...].sum() / FULL_CELL == pytest.approx(tube.volume, rel=0.01)
        voids = np.argwhere(domain.inside[...] & (truth.gamma[...] <= 0.5))
        middle = domain.frame.to_scan((voids + 0.5) * 1e-3).mean(axis=0) * 1e3
    assert (len(voids), middle) == (27, pytest.approx([-24.5, 4.5, 99.5], abs=0.01))


def test_plan_shows_a_meshs_flaws_and_transducers(here):
    saved(BLOCK)
    ball = {"shape": "ball", "at": {"x": "5 mm", "y": "6 mm", "z": "7 mm"}, "diameter": "2 mm"}
    told = voidwave("plan", write_config(MESHED | {"flaws.placed": [ball]}))
    assert "2 sources, 50 sensors and 1 seeded" in told
    assert "ball of 2 mm at (x, y, z) = (5, 6, 7) mm" in told
    assert Path("results/tiny/plan.png").exists()


def test_a_real_model_is_one_solid_as_stl_and_as_step(shared_data):
    stl = shared_data / "cad/featuretype.STL"
    volume = trimesh.load(stl).volume * 25.4**3
    assert solid_mm3(stl, "0.5 mm", "inch") == pytest.approx(volume, rel=0.01)
    assert solid_mm3(stl.with_suffix(".STEP"), "0.5 mm", None) == pytest.approx(volume, rel=0.01)
