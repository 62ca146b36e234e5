"""Meshes with the faults that CAD programs leave, against the geometry that they were made from."""

# ruff: noqa: RUF005, since arrays are added here, and not joined

import struct
from pathlib import Path

import numpy as np
import pytest
import trimesh
from scipy import ndimage

from voidwave.config.specimen import Scan
from voidwave.errors import InputError
from voidwave.scan.readers import open_scan

# A mesh is an array (triangle, corner, xyz) in mm, and a shape comes with a test of points.


def box(low, high):
    triangles = trimesh.creation.box(bounds=[low, high]).triangles
    return np.array(triangles), lambda p: ((p > low) & (p < high)).all(axis=-1)


def ball(centre, radius):
    unit = trimesh.creation.icosphere(3)
    triangles = centre + unit.triangles * radius * np.cbrt(4 / 3 * np.pi / unit.volume)
    return np.array(triangles), lambda p: np.linalg.norm(p - centre, axis=-1) < radius


def turned_over(mesh):
    return mesh[:, ::-1]


def stl(*meshes, count=None):
    facets = np.zeros(sum(map(len, meshes)), "3<f4, (3,3)<f4, <u2")
    facets["f1"] = np.vstack(meshes)
    return bytes(80) + struct.pack("<I", len(facets) if count is None else count) + facets.tobytes()


def drawn(content, name="a.stl", voxel=0.25):
    """Return the solid, each voxel's centre, and its volume."""
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    unit = None if name.endswith("step") else "mm"
    with open_scan(Scan(path=name, unit=unit, voxel_size=f"{voxel} mm")) as volume:
        solid = volume.read(0, volume.shape[0])
    centres = (
        volume.origin + (np.moveaxis(np.indices(solid.shape), 0, -1) + 0.5) * volume.voxel_size
    )
    return solid, 1e3 * centres[..., ::-1], 1e9 * np.prod(volume.voxel_size)


def mm3(*arguments):
    solid, _, voxel = drawn(*arguments)
    return solid.sum() * voxel


def some(mesh, rng):
    return rng.random(len(mesh)) < 0.3


def t_junctions(mesh, rng):
    chosen = some(mesh, rng)
    a, b, c = mesh[chosen].swapaxes(0, 1)
    on = a + rng.uniform(0.2, 0.8, (len(a), 1)) * (b - a)
    return np.vstack([mesh[~chosen], np.stack([a, on, c], 1), np.stack([on, b, c], 1)])


def needles(mesh, rng):
    a, b, _ = mesh[some(mesh, rng)].swapaxes(0, 1)
    return np.vstack([mesh, np.stack([a, (a + b) / 2, b], 1)])


def repeats(mesh, rng):
    return np.vstack([mesh, mesh[some(mesh, rng)], turned_over(mesh[some(mesh, rng)])])


def twice(mesh, rng):
    return np.vstack([mesh, np.roll(mesh, 1, axis=1)])


def flips(mesh, rng):
    return np.where(rng.random((len(mesh), 1, 1)) < 0.15, turned_over(mesh), mesh)


def seams(mesh, rng):
    """The faces on either side of a plane are rounded apart."""
    side = (mesh.mean(axis=1) - mesh.mean(axis=(0, 1))) @ rng.normal(size=3) > 0
    return mesh + side[:, None, None] * rng.uniform(-1e-3, 1e-3, 3)


def loose_corners(mesh, rng):
    return mesh + rng.uniform(-1e-4, 1e-4, mesh.shape)


def loose_face(mesh, rng):
    return np.vstack([mesh, rng.uniform(0, 20, (1, 3, 3))])


FAULTS = t_junctions, needles, flips, repeats, twice, seams, loose_corners, loose_face


def spoilt_part(rng, faults):
    """Return the mesh of bodies that overlap, with cavities that do; and a test of points."""

    def shape(centre, half):
        return ball(centre, half[0]) if rng.random() < 0.5 else box(centre - half, centre + half)

    bodies = [box((0, 0, 0), (20, 18, 16)) if rng.random() < 0.5 else ball((10, 9, 8), 10.5)]
    for way in np.eye(3)[: rng.integers(3)]:
        bodies.append(shape((10, 9, 8) + 11 * way + rng.uniform(-1, 1, 3), rng.uniform(3, 5, 3)))
    cavities = [
        shape((9, 8, 8) + rng.uniform(-2, 2, 3), rng.uniform(1.5, 3, 3))
        for _ in range(rng.integers(4))
    ]
    meshes = [each for each, _ in bodies] + [turned_over(each) for each, _ in cavities]
    for fault in faults:
        meshes = [fault(each, rng) for each in meshes]
    turn = trimesh.transformations.random_rotation_matrix(rng.random(3))[:3, :3]
    turn = turn if rng.random() < 0.5 else np.eye(3)

    def inside(points):
        within, empty = ([test(points @ turn) for _, test in each] for each in (bodies, cavities))
        return np.any(within, axis=0) & ~np.any(empty, axis=0)

    return rng.permutation(np.vstack(meshes)) @ turn.T, inside


@pytest.mark.parametrize("seed", range(16))
def test_boxes_and_balls_keep_their_volume_however_their_meshes_are_spoilt(here, seed):
    rng = np.random.default_rng(seed)
    chosen = {seed % len(FAULTS), *rng.choice(len(FAULTS), 2 * (seed >= len(FAULTS)))}
    mesh, inside = spoilt_part(rng, [FAULTS[index] for index in sorted(chosen)])
    solid, centres, voxel = drawn(stl(mesh), voxel=0.25)
    true = inside(centres)
    shaken = inside(centres + rng.uniform(-0.5, 0.5, centres.shape) * np.diff(centres[0, 0, :2, 0]))
    assert solid.sum() == pytest.approx(true.sum(), rel=0.002)
    assert solid.sum() * voxel == pytest.approx(shaken.sum() * voxel, rel=0.01)
    assert not (ndimage.binary_erosion(true) & ~solid).any()
    assert not (solid & ~ndimage.binary_dilation(true)).any()


BLOCK = box((0, 0, 0), (20, 16, 12))[0]
TOP = BLOCK[(BLOCK[..., 2] == 12).all(axis=1)]
LIDLESS = BLOCK[(BLOCK[..., 2] != 12).any(axis=1)]
CAVITY, OTHER = (turned_over(box(low, np.add(low, 4))[0]) for low in ((4, 4, 4), (6, 6, 6)))
FIN = np.array([[(0, 0, 12), (20, 0, 12), (20, -3, 16)], [(0, 0, 12), (20, -3, 16), (0, -3, 16)]])
TILES = np.vstack([TOP * (0.5, 0.5, 1) + (x, y, 0) for x in (0, 10) for y in (0, 8)])
UPSTAIRS = LIDLESS * (1, 1, -1) + (0, 0, 24)


def pin(sides):
    return np.array(trimesh.creation.cylinder(10, 12, sections=sides).triangles)


def pin_with_other_ends():
    wall, ends = pin(96), pin(71)
    return np.vstack(
        [wall[np.ptp(wall[..., 2], axis=1) > 0], ends[np.ptp(ends[..., 2], axis=1) == 0]]
    )


@pytest.mark.parametrize(
    ("meshes", "volume", "said"),
    [
        ([BLOCK, CAVITY, OTHER], 3840 - 120, ""),
        ([BLOCK, turned_over(CAVITY), turned_over(OTHER)], 3840 - 120, "taken as cavities"),
        (
            [BLOCK, CAVITY, turned_over(OTHER) / 2 + 4],
            3840 - 63,
            "taken as a body",
        ),  # a body that stands in a cavity
        ([BLOCK, CAVITY, CAVITY / 2 + 3], 3840 - 64, ""),
        ([BLOCK, CAVITY - (5, 0, 0)], 3840 - 48, "taken as a cavity"),
        ([BLOCK, turned_over(BLOCK) + (20, 16, 0)], 7680, ""),
        ([BLOCK, BLOCK + (20, 16, 0), BLOCK + (20, 0, 0), BLOCK + (0, 0, 12)], 15360, ""),
        ([BLOCK, turned_over(TOP), turned_over(UPSTAIRS)], 7680, ""),
        ([BLOCK, turned_over(UPSTAIRS)], 7680, "loose sheet"),  # a wall within
        ([BLOCK, BLOCK * (1, 1, 2)], 7680, ""),  # one's bottom is the other's
        ([BLOCK, turned_over(BLOCK)], 3840, ""),
        ([BLOCK, CAVITY, turned_over(CAVITY)], 3840, ""),  # an insert
        (
            [BLOCK, trimesh.creation.icosphere(3, 4).triangles + (10, 8, 16)],
            4106,
            "",
        ),  # which touches it
        (
            [trimesh.creation.annulus(5, 10, 12, sections=96).triangles, pin(71) * (0.5, 0.5, 1)],
            1200 * np.pi,
            "",
        ),
        ([BLOCK, FIN], 3840, "loose sheet"),
        ([BLOCK, TOP * (3, 3, 0.5) - (20, 16, 0)], 3840, "loose sheet"),
        ([BLOCK, TOP[:, ::-1] * (-1, 1, 1) + (20, 0, 0)], 3840, "loose sheet"),
        ([LIDLESS, TILES, CAVITY], 3840 - 64, ""),
        ([LIDLESS, turned_over(TILES), turned_over(CAVITY)], 3840 - 64, "taken as cavities"),
        ([pin_with_other_ends()], 1200 * np.pi, ""),
        ([pin(30_000)], 1200 * np.pi, ""),
        ([np.array(trimesh.creation.cone(10, 12, 96).triangles)], 400 * np.pi, ""),
    ],
)
def test_odd_meshes_have_their_volume_and_only_doubts_are_told(here, caplog, meshes, volume, said):
    assert mm3(stl(*meshes)) == pytest.approx(volume, rel=4e-3)
    assert said in caplog.text and len(caplog.records) == bool(said)


def test_gaps_that_face_each_other_leave_no_channel(here):
    mesh, inside = ball((0, 0, 0), 10)
    solid, centres, _ = drawn(stl(mesh[abs(mesh.mean(axis=1)).max(axis=1) < 9.9]))
    assert solid[ndimage.binary_erosion(inside(centres))].all()


TILT = trimesh.transformations.euler_matrix(0.4, 0.3, 0.2)[:3, :3]
SLIT = box((-4, -3, -0.04), (4, 3, 0.04))[0]


@pytest.mark.parametrize(
    "meshes",
    [
        [BLOCK, turned_over(SLIT) + (10, 8, 6)],
        [BLOCK, turned_over(SLIT) @ TILT + (10, 8, 6)],
        [BLOCK, turned_over(SLIT) * (1, 1, 0.001) + (10, 8, 6)],
        [BLOCK, SLIT[..., ::-1][:, ::-1] + (10, 8, 15)],  # a web
        [BLOCK, BLOCK + (0, 0, 12.05)],
        [BLOCK, CAVITY - (3.95, 0, 0)],  # whose wall would open it to the air
    ],
)
def test_what_is_thinner_than_a_voxel_is_named(here, caplog, meshes):
    drawn(stl(*meshes))
    assert "thinner than a voxel" in caplog.text or "loose sheet" in caplog.text


def text(rows, lead="", end="\n"):
    return "".join(lead + " ".join(f"{each:g}" for each in row) + end for row in rows)


def obj(mesh):
    """Each triangle follows its own corners, and counts back to them."""
    return "".join(text(corners, "v ") + "f -3 -2 -1\n" for corners in mesh)


def text_stl(mesh):
    loops = (
        f"facet normal 0 0 0\nouter loop\n{text(c, 'vertex ')}endloop\nendfacet\n" for c in mesh
    )
    return f"solid a\n{''.join(loops)}endsolid a\n"


CORNERS = [(0, 0), (20, 0), (20, 6), (8, 6), (8, 16), (0, 16)]
BRACKET = [(*corner, z) for z in (0, 12) for corner in CORNERS]
SIDES = [(2, 1, 0, 5, 4, 3), (8, 9, 10, 11, 6, 7)]
SIDES += [(n, (n + 1) % 6, (n + 1) % 6 + 6, n + 6) for n in range(6)]


def ply(form, count=8):
    axes = "".join(f"property double {axis}\n" for axis in "xyz")
    head = (
        f"ply\nformat {form} 1.0\ncomment ä\nelement vertex 12\n{axes}element face {count}\n"
        "property list uchar int vertex_index\nend_header\n"
    ).encode()
    if form == "ascii":
        return head + (text(BRACKET) + text((len(each), *each) for each in SIDES)).encode()
    order = ">" if "big" in form else "<"
    faces = (struct.pack(f"{order}B{len(each)}i", len(each), *each) for each in SIDES)
    return head + np.array(BRACKET, f"{order}f8").tobytes() + b"".join(faces)


POLYGONS = text(BRACKET, "v ") + text((np.add(each, 1) for each in SIDES), "f ")
SHIFTED = np.vstack([BLOCK, CAVITY]) + 0.5


@pytest.mark.parametrize(
    ("name", "content", "volume"),
    [
        ("a.obj", obj(SHIFTED), 3776),
        ("a.obj", obj(SHIFTED).replace(" ", "\t").replace("\n", " # f 1\r"), 3776),
        ("a.obj", obj(SHIFTED).replace("-2 ", "-2/1/1 \\\n").replace(".", ","), 3776),
        ("a.obj", ("usemtl ä\nvn 0 0 1\n" + POLYGONS + "l 1 2\n").encode("utf-16"), 2400),
        ("a.stl", text_stl(SHIFTED).replace(".", ",").upper(), 3776),
        ("a.stl", text_stl(BLOCK) + text_stl(CAVITY), 3776),
        ("a.stl", stl(SHIFTED, count=0), 3776),
        ("a.stl", stl(SHIFTED) + b"\r\n", 3776),
        *(("a.ply", ply(f), 2400) for f in ("ascii", "binary_little_endian", "binary_big_endian")),
    ],
    ids=lambda value: value if value in ("a.obj", "a.stl", "a.ply") else "",
)
def test_a_mesh_is_read_as_its_format_allows(here, caplog, name, content, volume):
    assert mm3(content, name) == pytest.approx(volume, rel=1e-3)
    assert not caplog.records


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.ply", ply("binary_little_endian")[:-9], "cut short"),
        ("a.ply", ply("ascii")[:-25], "cut short"),
        ("a.ply", ply("ascii", count=9_700_000), "9,700,000 triangles"),
        ("a.obj", POLYGONS + "f 1 2 99\n", "corners are missing"),
        ("a.obj", "f -1 -2 -3\n" + POLYGONS, "corners are missing"),
        ("a.obj", POLYGONS + "v 1 2\n", "cannot be read"),
        ("a.stl", text_stl(BLOCK).replace("vertex 0 0 0\n", "", 1), "three corners"),
        ("a.stl", stl(LIDLESS), "not closed"),
        ("a.stl", stl(LIDLESS, CAVITY), "not closed"),
        ("a.stl", stl(BLOCK, LIDLESS * (0.5, 0.5, -0.2) + (2, 2, 14.4)), "not closed"),
        ("a.step", "ISO-10303-21;\n#5=DOCUMENT_FILE('bo\nss.stp','',$);", "other files.* boss.stp"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_damaged_mesh_is_refused_by_its_cause(here, name, content, message):
    with pytest.raises(InputError, match=message):
        drawn(content, name)


def test_too_many_triangles_are_refused_by_the_header_alone(here, monkeypatch):
    with Path("a.stl").open("wb") as file:
        file.write(bytes(80) + struct.pack("<I", 9_700_000))
        file.truncate(84 + 50 * 9_700_000)
    monkeypatch.delattr(np, "fromfile")
    with pytest.raises(InputError, match="9,700,000 triangles"):
        open_scan(Scan(path="a.stl", unit="mm")).__enter__()
