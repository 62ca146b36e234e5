"""Which files are the scan, which voxel size counts, and formats that are not read."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
from reading import VALUES, assert_reads, names_of, size_of, values_of

from voidwave.errors import InputError
from voidwave.scan.readers.sidecars import sidecars_of

SHADOWS = np.full((50, 6, 8), 900, "u2")
SHADOWS[..., 2:6] = 100


def write_slices(name, values=VALUES, **options):
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    for index, plane in enumerate(values):
        tifffile.imwrite(f"{name}{index:03}.tif", plane, **options)


@pytest.mark.parametrize("count", [9, 50])
def test_the_reconstruction_is_taken_beside_its_projections(here, caplog, count):
    write_slices("job/part_", SHADOWS[:count])
    write_slices("job/part_rec")
    np.testing.assert_array_equal(values_of("job"), VALUES)
    assert f"left out {count} such as part_000.tif. scan.pattern" in caplog.text


@pytest.mark.parametrize(
    ("many", "few", "values"),
    [("a", "b", SHADOWS), ("proj", "b", 900 - SHADOWS), ("a", "slice", 900 - SHADOWS)],
)
def test_the_larger_series_is_not_taken_if_it_may_be_projections(here, many, few, values):
    write_slices(f"job/{many}", values)
    write_slices(f"job/{few}")
    with pytest.raises(InputError, match=r"more than one series.*scan\.pattern"):
        values_of("job")
    np.testing.assert_array_equal(values_of("job", pattern=f"{few}*"), VALUES)


def test_a_folders_only_scan_is_found_and_two_are_named(here):
    write_slices("job/slices/s")
    tifffile.imwrite("job/overview.tif", VALUES[0])
    (here / "job/slices/s.pca").write_text("VoxelSizeX=0.02")
    assert_reads("job", size=0.02)
    assert len(names_of(here / "job")) == 10
    assert [path.name for path in sidecars_of(here / "job")] == ["s.pca"]
    tifffile.imwrite("job/stack.tif", VALUES)
    with pytest.raises(InputError, match=r"holds 2 scans \(slices, stack.tif\)"):
        values_of("job")


@pytest.mark.parametrize(
    ("name", "named", "message"),
    [
        ("a.txm", "a.txm", "Zeiss.*TIFF"),
        ("C0001.ISQ;1", "C0001.ISQ;1", "Scanco.*DICOM"),
        ("a.vgl", "a.vgl", "VGStudio project"),
        ("a.am", "a.am", "Amira"),
        ("a.rek", "a.rek", r"REK.*scan\.raw"),
        ("a.mrc", "a.mrc", "MRC.*Fiji"),
        ("a.igs", "a.igs", "CAD model"),
        ("store/0/.zarray", "store/0", "Zarr"),
        ("a.ome.zarr/0/0", "a.ome.zarr", "Zarr"),
        ("slices/a1.JPG", "slices", "JPEG.*TIFF or PNG"),
        ("job/a.txrm", "job", "Zeiss"),
        ("a.vol", "a.vol", r"no a\.vgi beside it"),
    ],
)
def test_a_format_that_is_not_read_is_named(here, name, named, message):
    (here / name).parent.mkdir(exist_ok=True, parents=True)
    (here / name).write_bytes(bytes(range(200)))
    with pytest.raises(InputError, match=message):
        values_of(named)


def test_a_zip_archive_is_not_taken_for_numpys(here):
    with zipfile.ZipFile("scan", "w") as archive:
        archive.writestr("slice1.tif", "")
    with pytest.raises(InputError, match=r"zip archive.*Unpack"):
        values_of("scan")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.pcr", "VoxelSizeRec=0.02\nVolume_SizeX={x}\nVolume_SizeY={y}\nVolume_SizeZ={z}"),
        ("a.xtekct", "VoxelSizeX=0.02\nVoxelsX={x}\nVoxelsY={y}\nVoxelsZ={z}"),
        ("a_rec.log", "Pixel Size (um)=20\nResult Image Width (pixels)={x}"),
        (
            "a.vgi",
            "[representation]\nsize = {x} {y} {z}\n[geometry]\nresolution = 20 20 20\nunit = um",
        ),
    ],
)
def test_a_sidecar_of_other_dimensions_is_doubted(here, caplog, name, content):
    tifffile.imwrite("a.tif", VALUES)
    (here / name).write_text(content.format(x=8, y=6, z=10))
    assert size_of("a.tif")[1] == name
    assert not caplog.text
    (here / name).write_text(content.format(x=16, y=12, z=20))
    assert_reads("a.tif", size=0.02)
    assert f"the dimensions in {name} (16" in caplog.text
    assert "perhaps to 40 um" in caplog.text


def write_ome(pixel, distance):
    sizes = {"PhysicalSizeX": pixel, "PhysicalSizeY": pixel, "PhysicalSizeZ": distance}
    tifffile.imwrite("a.ome.tif", VALUES, metadata={"axes": "ZYX", **sizes})


@pytest.mark.parametrize(
    ("pixel", "distance", "doubted"),
    [(20, 1, True), (3, 1, True), (20, 1000, True), (20, 50, False)],
)
def test_a_slice_distance_far_from_the_pixel_size_is_doubted(
    here, caplog, pixel, distance, doubted
):
    write_ome(pixel, distance)
    assert_reads("a.ome.tif", size=np.array([distance, pixel, pixel]) / 1e3)
    assert ("far from the pixel size" in caplog.text) == doubted


def test_an_absurd_slice_distance_is_refused_unless_the_config_gives_one(here):
    write_ome(500, 1)
    with pytest.raises(InputError, match=r"far from the pixel size.*scan\.voxel_size"):
        size_of("a.ome.tif")
    assert_reads("a.ome.tif", size=0.5, voxel_size="0.5 mm")


@pytest.mark.parametrize("path", ["a.tif", "slices"])
def test_white_at_zero_keeps_its_values_with_a_warning(here, caplog, path):
    tifffile.imwrite("a.tif", VALUES > 99, photometric="miniswhite")
    write_slices("slices/s", VALUES > 99, photometric="miniswhite")
    values_of(path, voids="bright")
    assert not caplog.text
    np.testing.assert_array_equal(values_of(path), VALUES > 99)
    assert "0 is white" in caplog.text
