"""The part is found whole, whatever its shape and whatever else the scan shows."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scans import SHAPE, R, X, Y, Z, ball, block, scanned
from scipy import ndimage

from voidwave.config.specimen import Scan
from voidwave.scan.ingest import ingest
from voidwave.store.hdf5 import read_findings

ALL = np.ones(SHAPE, dtype=bool)
ROD = R < 20
PORES = ball(-8, 7, 9, 3.5) | ball(7, -6, 12, 4)


def found(grey, **settings):
    np.save("a.npy", grey)
    ingest(Scan(**{"path": "a.npy", "voxel_size": 1e-3} | settings), Path("scan.h5"), {})
    with h5py.File("scan.h5") as file:
        solid, outline = file["solid"][...], file["outline"][...]
    return outline, outline & ~solid, " ".join(read_findings(Path("scan.h5")).warnings)


def holds(result, body, pores=PORES, warning=None):
    outline, voids, warnings = result
    assert (outline ^ body).sum() < 0.04 * body.sum()
    assert voids.sum() == pytest.approx((pores & body).sum(), rel=0.2, abs=5)
    assert warning in warnings if warning else not warnings


SLANTED = np.hypot(Y + 19, Z - 0.5 * X) < 5
SHAPES = {
    "egg, cropped tightly": ((Z / 20) ** 2 + (Y / 28) ** 2 + (X / 30) ** 2 < 1, None),
    "bolt": (block(18, 99, 99) & np.where(Z < -12, R < 26, R < 19.5), None),
    "bracket, cropped tightly": ((X > 2) | (Z > 12), None),
    "channel, cropped tightly": ((abs(X) > 4) | (Z < -12), "1 hole(s)"),
    "tube along y": ((np.hypot(Z, X) < 19) & (np.hypot(Z, X + 3) > 5), "1 hole(s)"),
    "tube along z": (ROD & (np.hypot(Y, X + 6) > 6), "1 hole(s) right through"),
    "block with crossing holes": (
        (np.hypot(Z, X + 14) > 5) & (np.hypot(Y, X + 14) > 5),
        "1 hole(s) right through",
    ),
    "block with a slanted hole": (~SLANTED, "1 hole(s) right through"),
    "thin slanted hole in air": (block(16, 24, 24) & (np.hypot(Y + 16, Z - X / 3) > 1.6), None),
    "fins of two voxels": (block(16, 24, 24) & ((X > 0) | (Y % 8 < 2)), None),
    "two pieces": (ROD & (abs(Z) > 1), "2 separate pieces"),
}


@pytest.mark.parametrize("name", SHAPES)
def test_the_outline_is_the_whole_part(here, name):
    body, warning = SHAPES[name]
    holds(found(scanned(np.where(body & ~PORES, 200, 100))), body, warning=warning)


def test_a_pore_stays_one_at_the_scans_edge_or_behind_a_narrow_mouth_unless_asked(here):
    edge, behind = (
        ball(20, 0, 0, 5),
        ball(0, 0, -13, 4.5) | (np.hypot(Y - 0.5, Z - 0.5) < 1.1) & (X < -13),
    )
    grey = np.where(ROD & ~edge & ~behind, 200, 100).astype("u1")
    outline, voids, _ = found(grey)
    assert voids.sum() == pytest.approx(((edge | behind) & ROD).sum(), rel=0.03)
    outline, voids, warnings = found(grey, openings="outside")
    np.testing.assert_array_equal(outline, grey == 200)
    assert "no voids to find" in warnings


def test_what_is_left_out_is_said_with_its_share(here):
    grey = scanned(np.where(ROD & (abs(Z + 10) > 1) & ~PORES, 200, 100))
    outline, _, warnings = found(grey, pieces="largest")
    assert not outline[:9].any()
    assert "24% of the solid in a.npy is left out" in warnings


def test_a_foam_is_its_struts_and_not_a_block(here):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(2, *SHAPE)), (0, 5, 5, 5))
    struts = np.hypot(*field) < 0.45 * field.std()
    outline, voids, _ = found(scanned(np.where(struts, 200, 100)))
    assert outline.mean() == pytest.approx(struts.mean(), rel=0.25)
    assert voids.sum() < 0.02 * outline.sum()


def part(body=ROD):
    return np.where(body & ~PORES, 200.0, 100.0)


GRAINS = (Z % 9 < 6) & (Y % 9 < 6) & (X % 9 < 6) & ~ndimage.binary_dilation(PORES, iterations=3)
STANDING = block(12, 99, 99) & ROD | (Z > 0) & ROD
PHASES = {
    "a thick steel bar": (np.where(np.hypot(Y, X + 8) < 8, 900, part()), ROD, "counts as solid"),
    "a grain in a crop": (np.where(ball(0, 0, -10, 9), 1200, part(ALL)), ALL, "counts as solid"),
    "dense aggregate": (np.where(GRAINS & (R < 18), 380, part()), ROD, "counts as solid"),
    "a screw that sticks out": (
        np.where(np.hypot(Y, Z) < 3, 700 * (X < -5), 0).clip(part()),
        ROD | (np.hypot(Y, Z) < 3) & (X < -5),
        "counts as solid",
    ),
    "a sleeve larger than the part": (np.where(~ROD & (R < 27), 135, part()), ROD, "counts as air"),
    "a pedestal": (np.where(Z < -12, 140, part()), STANDING, "counts as air"),
    "cupping": (100 + (part() - 100) * (0.6 + 0.4 * (R / 20) ** 2), ROD, None),
    "a bright ring": (
        np.where(abs(np.hypot(Y / 28, X / 30) - 0.97) < 0.04, 400, part()),
        ROD,
        None,
    ),
}


@pytest.mark.parametrize("name", PHASES)
def test_the_threshold_finds_the_part(here, name):
    values, body, warning = PHASES[name]
    holds(found(scanned(values)), body, warning=warning)


def test_a_tooth_in_resin_is_whole_and_at_most_a_voxel_too_large(here):
    tooth = ROD & (abs(Z) < 17)
    values = np.where(tooth, np.where(Z > 8, 290, 200), np.where(R < 27, 120, 100))
    outline, voids, warnings = found(scanned(np.where(PORES, 100, values)))
    assert outline[tooth].mean() > 0.99
    # One threshold for dentine and enamel puts the brighter one's blurred surface too far out.
    assert not (outline & ~ndimage.maximum_filter(tooth, 3)).any()
    assert voids.sum() == pytest.approx(PORES.sum(), rel=0.2)
    assert "counts as air" in warnings


def test_a_sound_part_is_told_from_a_larger_mount(here):
    body = R < 12
    holds(found(scanned(np.where(body, 200, np.where(R < 25, 130, 100)))), body, ~ALL, "as air")


def test_noise_is_smoothed_unless_the_config_says_how_much(here):
    grey = scanned(part() + 200, noise=30)
    holds(found(grey), ROD, warning="is noisy, so it was smoothed")
    assert found(grey, smooth=0)[1].sum() > 3 * PORES.sum()


@pytest.mark.parametrize(("values", "voids"), [((1, 2, 3), "dark"), ((2, 1, 0), "bright")])
def test_labels_for_air_pore_and_solid(here, values, voids):
    labels = np.array(values, "u1")[ROD * 1 + (ROD & ~PORES)]
    holds(found(labels, voids=voids), ROD, warning=f"like labels; {values[2]} is taken as solid")


def projections():
    body = (block(15, 16, 20) & ~PORES).astype(float)
    turned = (ndimage.rotate(body, angle, (1, 2), False, order=1) for angle in range(0, 180, 6))
    return np.stack([each.sum(axis=1) for each in turned])


@pytest.mark.parametrize(
    ("grey", "warning"),
    [
        (lambda: scanned(300 - part()), "looks inverted"),
        (lambda: PORES, "may be inverted"),
        (lambda: scanned(300 * np.exp(-projections() / 40)), "projections"),
        (lambda: scanned(100 + 3 * projections()), "looks like projections"),
        (lambda: scanned(0 * part() + 200, noise=20), "looks like noise"),
    ],
)
def test_a_scan_that_is_not_what_it_seems_is_warned_of(here, grey, warning):
    assert warning in found(grey())[2]


def test_swapped_bytes_are_recognised(here):
    scanned(part()).astype(">u2").tofile("a.raw")
    raw = {"shape": dict(zip("zyx", SHAPE, strict=True)), "dtype": "uint16"}
    assert "Set scan.raw.byte_order: big" in found(ALL, path="a.raw", raw=raw)[2]


def test_what_was_read_is_said(here, caplog):
    caplog.set_level("INFO")
    body = block(15, 20, 25)
    found(body & ~PORES, voxel_size="0.5 mm")
    assert "60 x 56 x 40 (x, y, z) of 0.5 mm, from scan.voxel_size" in caplog.text
    porosity = PORES.sum() / body.sum()
    assert f"25 mm x 20 mm x 15 mm, with a porosity of {porosity:.2%}" in caplog.text
    assert "holds 100.0% of the scan's solid" in caplog.text
