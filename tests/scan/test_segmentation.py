from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from runs import STAGES, dataset, lopsided, tiny_run
from scans import untidy_cylinder
from scipy import ndimage

from voidwave.config.specimen import Scan, Synthetic
from voidwave.errors import InputError
from voidwave.scan.ingest import ingest
from voidwave.scan.synthetic import generated, write_generated
from voidwave.store.atomic import read_table

CEMENT = Path(__file__).parents[2] / "resources" / "cement_128.tif"


def segmented(grey, **settings):
    np.save("a.npy", grey)
    ingest(Scan(path="a.npy", voxel_size=1e-4, **settings), Path("scan.h5"), {})
    with h5py.File("scan.h5") as file:
        return file["solid"][...], file["outline"][...], file.attrs["threshold"]


@pytest.mark.parametrize("corners", [None, 0, 255, 170, "noisy", "framed", "inverted"])
def test_a_whole_specimen_in_air_with_any_padding(here, corners):
    grey, body, voids = untidy_cylinder(corners=corners if isinstance(corners, int) else None)
    y, x = np.ogrid[:120, :120]
    if corners == "noisy":
        grey = grey + 400 * (np.hypot(y - 59.5, x - 59.5) > 60)
    if corners == "framed":
        grey, body, voids = (np.pad(each, 30) for each in (grey.astype("u2") + 500, body, voids))
    options = {"voids": "bright"} if corners == "inverted" else {}
    solid, outline, _ = segmented(255 - grey if options else grey, **options)
    assert (outline ^ body).sum() < 0.01 * body.sum()
    assert (~solid & ndimage.binary_erosion(body, iterations=2)).sum() == pytest.approx(
        voids.sum(), rel=0.15
    )


@pytest.mark.parametrize("smooth", [0, 1])
@pytest.mark.parametrize("extra", ["nothing", "inclusions", "cupping"])
def test_a_crop_with_few_voids_and_no_air(here, smooth, extra):
    rng = np.random.default_rng(0)
    z, y, x = np.ogrid[:60, :60, :60]
    voids = (z - 20) ** 2 + (y - 30) ** 2 + (x - 35) ** 2 <= 16
    grey = np.where(voids, 8000, 30000) + rng.normal(0, 1500, voids.shape)
    if extra == "inclusions":
        grey += 30000 * ((z % 15 < 5) & (y % 15 < 5) & (x % 15 < 5))
    if extra == "cupping":
        grey += 3 * ((y - 30) ** 2 + (x - 30) ** 2)
    solid, outline, threshold = segmented(grey.astype("u2"), smooth=smooth)
    assert 16000 < threshold < 22000  # the middle 30% of the way from void to solid
    assert (~solid & ~voids).sum() < 0.1 * voids.sum()
    assert outline.all()


@pytest.mark.parametrize("noise", [0, 5])
def test_a_block_without_voids_stays_solid(here, noise):
    grey = np.random.default_rng(0).normal(100, noise, (40, 40, 40))
    assert segmented(grey.astype("u1"))[0].all()


def test_the_real_scan_is_cut_halfway_between_pores_and_cement(here):
    _, outline, threshold = segmented(tifffile.imread(CEMENT), smooth=1)
    assert 55 < threshold < 75  # its pores are at 30, and its cement at 100
    assert outline.mean() > 0.999


def test_smoothing_slab_by_slab_equals_smoothing_the_whole(here):
    grey = tifffile.imread(CEMENT)[:50, :40, :30]
    expected = ndimage.gaussian_filter(grey.astype("f4"), 1.5) >= 70
    np.testing.assert_array_equal(segmented(grey, smooth=1.5, threshold=70)[0], expected)


def test_nan_is_air(here):
    grey = np.where(lopsided() > 100, 1.0, np.nan)
    np.testing.assert_array_equal(segmented(grey, threshold=0.5)[0], lopsided() > 100)


def test_a_threshold_that_leaves_no_solid_gives_the_range(here):
    with pytest.raises(InputError, match=r"threshold 250 leaves no solid.*from 10 to 200"):
        segmented(lopsided(), threshold=250)


@pytest.mark.parametrize("most_cells", [10**8, 10**5])
def test_the_outline_of_an_untidy_cylinder_carries_the_transducers(here, monkeypatch, most_cells):
    monkeypatch.setattr("voidwave.scan.outline.MOST_CELLS", most_cells)
    grey, body, voids = untidy_cylinder()
    tifffile.imwrite("scan.tif", grey)
    changes = {
        "specimen.shape": "scan",
        "acquisition.duration": "4 us",
        "measurements.refinement": 1,
    }
    tiny_run(
        changes
        | {
            "acquisition.sensors": {"faces": ["top", "left", "back"], "span": 0.5, "grid": [9, 9]},
            "acquisition.sensors.grid": [9, 9],
        }
    )
    inside, gamma = dataset("domain.h5", "inside"), dataset("truth.h5")
    assert inside.sum() * 8 == pytest.approx(body.sum(), rel=0.05 if most_cells > 10**6 else 0.08)
    assert (inside & (gamma <= 0.5)).sum() * 8 == pytest.approx(voids.sum(), rel=0.3)
    cells = np.minimum(
        dataset("measurements.h5", "sensors") * 1e3 + 1e-9, np.array(inside.shape) - 1
    )
    assert (gamma[tuple(cells.astype(int).T)] > 0.9).all()
    assert len(cells) > 200


@pytest.mark.parametrize("shape", ["cylinder", "scan"])
def test_air_is_no_void_where_a_large_cylinder_touches_the_scans_sides(here, monkeypatch, shape):
    monkeypatch.setattr("voidwave.scan.outline.MOST_CELLS", 10**4)
    y, x = np.indices((120, 120)) - 59.5
    section = np.where(np.hypot(y, x) <= 60, 200, 10).astype(np.uint8)
    tifffile.imwrite("scan.tif", np.stack([section] * 24))
    tiny_run({"specimen.shape": shape, "grid.spacing": "0.6 mm"}, ["voxelize"])
    assert dataset("truth.h5")[dataset("domain.h5", "inside")].min() > 0.7


def test_voxelize_by_volume_share_with_caps_and_marker(here):
    solid = np.random.default_rng(0).random((24, 32, 32)) > 0.3
    tifffile.imwrite("scan.tif", solid.astype("u1"))
    changes = {
        "specimen.shape": "cylinder",
        "specimen.central_void": 2,
        "substructures": ["1/2", "1/1"],
    }
    tiny_run(changes, stages=["voxelize"])
    y, x = np.ogrid[:16, :16]
    for part, height in (("1-2", 6), ("1-1", 12)):
        fine = solid[-2 * height :].astype(float)
        fine[height - 2 : height + 2, 14:18, 14:18] = 0
        fine[:3] = fine[-3:] = 1
        share = fine.reshape(height, 2, 16, 2, 16, 2).mean(axis=(1, 3, 5))
        inside = dataset("domain.h5", "inside", part)
        assert (inside == (np.hypot(y - 7.5, x - 7.5) <= 8)).all()
        gamma = dataset("truth.h5", part=part)
        np.testing.assert_allclose(
            gamma[:, 3:13, 3:13], np.maximum(share, 1e-5)[:, 3:13, 3:13], rtol=1e-6
        )
        assert (gamma[~inside] == np.float32(1e-5)).all()
        np.testing.assert_array_equal(
            dataset("truth.h5", "fine", part)[:, 6:26, 6:26], 240 * fine[:, 6:26, 6:26]
        )
        np.testing.assert_array_equal(
            dataset("domain.h5", "held", part).any(axis=(1, 2)), [1, *[0] * (height - 2), 1]
        )


def test_resampling_keeps_the_volume_of_voids_at_any_ratio(here, monkeypatch):
    monkeypatch.setattr("voidwave.scan.resampling.SLAB_VOXELS", 3000)
    tiny_run(
        {"scan.voxel_size": {"x": 7e-4, "y": 6e-4, "z": 9e-4}, "grid.spacing": "0.83 mm"},
        ["voxelize"],
    )
    volume = 8**3 * 0.7 * 0.6 * 0.9
    assert (1 - dataset("truth.h5")).sum() * 0.83**3 == pytest.approx(volume, rel=1e-3)
    assert (1 - dataset("truth.h5", "fine") / 240).sum() * 0.415**3 == pytest.approx(
        volume, rel=1e-3
    )


@pytest.mark.parametrize(
    ("kind", "count"),
    [("irregular", 60), ("ellipsoids", 14), ("large", 3), ("crack", 1), ("none", 0)],
)
def test_generated_specimens_are_seeded_ordinary_scans(here, kind, count):
    specimen = Synthetic(kind=kind, seed=3, voxels=80)
    write_generated(specimen, here / "scan.tif")
    grey = tifffile.imread("scan.tif")
    np.testing.assert_array_equal(grey, generated(specimen).read(0, 156))
    assert ndimage.label(np.pad(grey, 1) < 100, np.ones((3, 3, 3)))[1] - 1 == pytest.approx(
        count, rel=0.1
    )
    assert (grey != generated(Synthetic(kind=kind, seed=4, voxels=80)).read(0, 156)).any() == (
        count > 0
    )
    changes = {"scan.voxel_size": None, "specimen.shape": "cylinder", "grid.spacing": "1.25 mm"}
    tiny_run(changes, ["voxelize"])
    void_share = (1 - dataset("truth.h5"))[dataset("domain.h5", "inside")]
    assert void_share.any() == (count > 0)  # the air around it is no void


@pytest.mark.parametrize("how", ["clipped", "masked"])
def test_air_that_is_all_zero_is_still_air(here, how):
    grey, body, voids = untidy_cylinder(corners=None, noise=3)
    grey = np.maximum(grey, 75) - 75 if how == "clipped" else grey * ndimage.binary_dilation(body)
    solid, outline, _ = segmented(grey)
    assert outline.sum() == pytest.approx(body.sum(), rel=0.02)
    assert (outline & ~solid).sum() == pytest.approx(voids.sum(), rel=0.2)


def test_a_tubes_bore_is_outside_and_a_forks_prongs_are_no_voids(here):
    y, x = np.ogrid[:40, :40]
    tube = np.broadcast_to(abs(np.hypot(y - 20, x - 20) - 13) < 5, (30, 40, 40))
    assert (segmented(tube)[1] ^ tube).mean() < 0.01
    fork = np.pad(np.ones((24, 20, 36), "u1"), ((30, 4), (4, 4), (4, 4)))
    fork[40:, :, 16:24] = 0
    tifffile.imwrite("scan.tif", fork)
    changes = {"specimen.shape": "scan", "substructures": ["1/4"], "inversion.iterations": 1}
    tiny_run(changes, STAGES)
    assert len(dataset("truth.h5", part="1-4")) == 4  # a quarter of the outline would be 3 cells
    assert read_table(Path("results/tiny/1-4/true_voids.csv")) == []
