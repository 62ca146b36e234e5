"""One lopsided volume in every form, and files that are wrong in every way."""

import contextlib
import json
from pathlib import Path

import h5py
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from runs import dataset, lopsided, tiny_run

from voidwave.config.specimen import Scan
from voidwave.errors import InputError
from voidwave.scan.ingest import ingest
from voidwave.scan.readers import files_of_scan, open_scan, sidecars, voxel_size_of

GREY = lopsided()
SIZE = {"x": 1e-5, "y": 2e-5, "z": 5e-5}
OME = {"axes": "ZYX", "PhysicalSizeX": 10, "PhysicalSizeY": 20, "PhysicalSizeZ": 0.05}
OME["PhysicalSizeZUnit"] = "mm"


def tiff(values=GREY, **options):
    return lambda path: tifffile.imwrite(path, values, **options)


def imagej(unit, **options):
    metadata = {"axes": "ZYX", "unit": unit, "spacing": 50}
    return tiff(imagej=True, resolution=(0.1, 0.05), metadata=metadata, **options)


def page_by_page(path):
    for plane in GREY:
        tifffile.imwrite(path, plane, append=True)


def through_pillow(path):
    images = [Image.fromarray(plane) for plane in GREY]
    images[0].save(path, save_all=True, append_images=images[1:], compression="tiff_lzw")


def folder(suffix, convert=Image.fromarray, name="slice_{}"):
    def write(path):
        path.mkdir()
        for index, plane in enumerate(GREY):
            convert(plane).save(path / f"{name.format(index)}{suffix}")
        Image.new("L", (5, 5)).save(path / "preview_2.png")
        for stray in ("Thumbs.db", "notes.txt", f"._slice_1{suffix}"):
            (path / stray).write_text("not a slice")

    return write


def as_nrrd(encoding, dtype="u1", **options):
    header = {
        "encoding": encoding,
        "space directions": np.diag([10, 20, 50.0]),
        "space dimension": 3,
    }
    header["space units"] = ["microns"] * 3
    return lambda path: nrrd.write(
        str(path), GREY.astype(dtype), header, index_order="C", **options
    )


def metaimage(compressed):
    def write(path):
        image = sitk.GetImageFromArray(GREY)
        image.SetSpacing([0.01, 0.02, 0.05])
        sitk.WriteImage(image, path, compressed)

    return write


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["entry/angles"] = np.arange(5)
        file["entry/data"] = GREY.astype(">u2")[None, ..., None]
        file["entry/data"].attrs["element_size_um"] = [50, 20, 10]


WITH_SIZE = {
    "imagej.tif": imagej("micron"),
    "imagej escaped.tif": imagej("\\u00B5m", byteorder=">"),
    "imagej one page.tif": imagej("um", truncate=True),
    "a.ome.tif": tiff(ome=True, metadata=OME, compression="lzw"),
    "a.nrrd": as_nrrd("raw", ">i2"),
    "packed.nrrd": as_nrrd("gzip", "f4"),
    "a.nhdr": as_nrrd("raw", detached_header=True),
    "a.mhd": metaimage(False),
    "a.mha": metaimage(False),
    "packed.mha": metaimage(True),
    "a.h5": hdf5,
}
WITHOUT_SIZE = {
    "plain.tif": tiff(resolution=(72, 72), resolutionunit="inch"),
    "big.tif": tiff(GREY.astype("u2") * 300, bigtiff=True, byteorder=">"),
    "tiled.tif": tiff(GREY.astype("i2") - 1000, tile=(16, 16), compression="zstd"),
    "volumetric.tif": tiff(tile=(16, 16, 16), volumetric=True),
    "float.tif": tiff(GREY.astype("f4") / 1e4, compression="zlib", predictor=True),
    "wide.tif": tiff(GREY.astype("u4") * 10**7),
    "bits.tif": tiff(GREY > 100),
    "rgb.tif": tiff(np.stack([GREY] * 3, -1), photometric="rgb"),
    "planar.tif": tiff(np.stack([GREY] * 3, 1), photometric="rgb", planarconfig="separate"),
    "time.tif": tiff(imagej=True, metadata={"axes": "TYX"}),
    "channels.tif": tiff(imagej=True),
    "pages.tif": page_by_page,
    "pillow.tif": through_pillow,
    "a tiff.png": tiff(),
    "tiffs é": folder(".TIF"),
    "pngs": folder(".png", lambda plane: Image.fromarray(plane.astype("u2") * 300), "s2_{}_16bit"),
    "palette": folder(".png", lambda plane: Image.fromarray(plane).convert("RGB").quantize(4)),
    "bmps": folder(".bmp", lambda plane: Image.fromarray(plane).convert("RGB"), "{:04}"),
    "a.npy": lambda path: np.save(path, GREY),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(GREY)),
    "a.npz": lambda path: np.savez_compressed(path, volume=GREY, size=1.0),
    "a.raw": lambda path: path.write_bytes(b"head" + GREY.astype(">u2").tobytes()),
}
FORMS = WITH_SIZE | WITHOUT_SIZE
RAW = {"shape": {"x": 36, "y": 32, "z": 24}, "dtype": "uint16", "byte_order": "big", "offset": 4}


def ingested(path, **settings):
    ingest(Scan(path=str(path), **settings), Path("scan.h5"), {})
    with h5py.File("scan.h5") as file:
        return file["solid"][...], file.attrs["voxel_size"]


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_scan(here, name):
    FORMS[name](here / name)
    settings = {"raw": RAW} if name == "a.raw" else {}
    if name in WITHOUT_SIZE:
        with pytest.raises(InputError, match="does not state its voxel size"):
            ingested(name, **settings)
        settings["voxel_size"] = SIZE
    solid, voxel_size = ingested(name, **settings)
    np.testing.assert_array_equal(solid, GREY > 100)
    np.testing.assert_allclose(voxel_size, [5e-5, 2e-5, 1e-5])


@pytest.mark.parametrize("depth", [3, 4])
def test_three_or_four_slices_are_not_taken_for_colour(here, depth):
    tifffile.imwrite("a.tif", GREY[8 : 8 + depth], photometric="minisblack")
    np.testing.assert_array_equal(ingested("a.tif", voxel_size=1)[0], GREY[8 : 8 + depth] > 100)


def test_guesses_and_disagreements_are_warned_of(here, caplog):
    FORMS["time.tif"]("time.tif")
    FORMS["imagej.tif"]("imagej.tif")
    ingested("time.tif", voxel_size=1)
    assert ingested("imagej.tif", voxel_size="1 mm")[1].tolist() == [1e-3] * 3
    assert "labels its slices as time" in caplog.text
    assert "the file says (x 10 um, y 20 um, z 50 um)" in caplog.text


@pytest.mark.parametrize(
    "name", [name for name in FORMS if "." in name and name[-2:] != "hd" and name != "a.nhdr"]
)
@pytest.mark.parametrize("kept", [0, 0.02, 0.6])
def test_a_file_cut_short_gets_one_message(here, name, kept, capfd):
    FORMS[name](here / name)
    data = (here / name).read_bytes()
    (here / name).write_bytes(data[: int(kept * len(data))])
    with pytest.raises(InputError, match=name):
        ingested(name, voxel_size=SIZE, **({"raw": RAW} if name == "a.raw" else {}))
    assert not capfd.readouterr().err
    assert not list(here.glob("*scan.h5"))


def without(name):
    return lambda path: (FORMS["tiffs é"](path), (path / name).unlink())


def with_slice(name, size):
    return lambda path: (FORMS["tiffs é"](path), Image.new("L", size).save(path / name))


def text(content):
    return lambda path: path.write_text(content)


def claimed(shape):
    def write(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("volume", shape, "u2", chunks=True)

    return write


WRONG = {
    "flat.tif": (tiff(GREY[0]), "not a volume"),
    "photo.tif": (tiff(np.zeros((9, 9, 3), "u1"), photometric="rgb"), "not a volume"),
    "one.png": (lambda path: Image.fromarray(GREY[0]).save(path), "one 2D image"),
    "colour.tif": (tiff(np.stack([GREY, GREY, 0 * GREY], -1), photometric="rgb"), "in colour"),
    "movie.tif": (
        tiff(np.stack([GREY] * 2), imagej=True, metadata={"axes": "TZYX"}),
        "several stack axes",
    ),
    "text.tif": (text("hello"), "is not TIFF"),
    "gap": (without("slice_11.TIF"), "slice 11 is missing, between slice_10.TIF and slice_12.TIF"),
    "sizes": (with_slice("slice_7.TIF", (9, 9)), "slice_7.TIF: is 9 x 9 pixels"),
    "twice": (with_slice("slice_07.TIF", (36, 32)), "more than one series"),
    "nothing": (Path.mkdir, "no numbered"),
    "absent.tif": (lambda path: None, "no such scan"),
    "huge.h5": (claimed((10**5,) * 3), "the limits are"),
    "bomb.nrrd": (
        text(
            "NRRD0004\ntype: double\ndimension: 3\nsizes: 4000 4000 4000\nendian: "
            "little\nencoding: gzip\n\nx"
        ),
        "only be read whole",
    ),
    "alone.mhd": (
        text("NDims = 3\nDimSize = 4 4 4\nElementType = MET_UCHAR\nElementDataFile = gone.raw\n"),
        "gone.raw, which is missing",
    ),
    "two.npz": (lambda path: np.savez(path, a=GREY, b=GREY), "scan.dataset to one of a, b"),
    "objects.npy": (lambda path: np.save(path, GREY.astype(object)), "objects.npy"),
    "blank.tif": (tiff(0 * GREY), "is blank"),
}


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_file_gets_its_cause(here, name):
    write, message = WRONG[name]
    write(here / name)
    with pytest.raises(InputError, match=message):
        ingested(name, voxel_size=SIZE)


@pytest.mark.parametrize(
    ("name", "content", "size"),
    [
        ("a.pca", "[Geometry]\nVoxelSizeX=0.02\nVoxelSizeY=0.02\n", (2e-5,) * 3),
        ("a.pcr", "[VolumeData]\r\nVoxelSizeRec=0,040\r\n", (4e-5,) * 3),
        (
            "a.xtekct",
            "[XTekCT]\nVoxelSizeX=0.01\nVoxelSizeY=0.02\nVoxelSizeZ=0.03\nUnits=mm",
            (3e-5, 2e-5, 1e-5),
        ),
        (
            "a_rec.log",
            "Camera Pixel Size (um)=9\nImage Pixel Size (um)=5\nPixel Size "
            "(um)=10\nSection to Section Step=2",
            (2e-5, 1e-5, 1e-5),
        ),
    ],
)
def test_the_voxel_size_comes_from_a_sidecar(here, name, content, size):
    tifffile.imwrite("a.tif", GREY)
    (here / name).write_text(content)
    (here / "other.pca").write_text("VoxelSizeX=7")
    np.testing.assert_allclose(ingested("a.tif")[1], size)


def test_another_scans_sidecar_is_not_taken(here):
    for name in ("a.tif", "b.tif"):
        tifffile.imwrite(name, GREY)
    (here / "a.pca").write_text("VoxelSizeX=0.011")
    with pytest.raises(InputError, match="does not state its voxel size"):
        ingested("b.tif")


def test_only_a_scans_own_files_count_as_a_change(here):
    FORMS["a.mhd"](here / "a.mhd")
    FORMS["bmps"](here / "bmps")
    assert [path.name for path in files_of_scan(here / "a.mhd")] == ["a.mhd", "a.raw"]
    assert {path.suffix for path in files_of_scan(here / "bmps")} == {".bmp", ".png"}


@given(
    st.sampled_from(sidecars.SUFFIXES),
    st.binary(max_size=30),
    st.text("0123456789.,e-+nai =\n", max_size=9),
)
def test_any_sidecar_gives_a_length_or_nothing(tmp_path_factory, suffix, junk, number):
    path = tmp_path_factory.getbasetemp() / f"a{suffix}"
    path.write_bytes(f"VoxelSizeX={number}\nPixel Size (um)={number}\nUnits=".encode() + junk)
    size = sidecars.read_sidecar(path)
    assert size is None or all(0 < length < np.inf for length in size)


@given(
    st.sampled_from(["imagej.tif", "a.ome.tif", "a.nrrd", "a.npy"]),
    st.integers(0, 250),
    st.integers(0, 255),
)
def test_any_damaged_header_reads_or_is_refused_cleanly(tmp_path_factory, name, at, byte):
    path = tmp_path_factory.getbasetemp() / name
    FORMS[name](path)
    data = bytearray(path.read_bytes())
    data[at] = byte
    path.write_bytes(data)
    with contextlib.suppress(InputError), open_scan(Scan(path=str(path))) as volume:
        assert volume.read(0, 1).shape == (1, *volume.shape[1:])


def test_files_written_by_other_software(shared_data):
    for entry in json.loads((shared_data / "formats" / "expected.json").read_text()):
        path, size = shared_data / "formats" / entry["path"], entry["voxel_size_m"]
        if entry.get("sidecar"):
            assert sidecars.read_sidecar(path) == pytest.approx(size)
            continue
        scan = Scan(path=str(path))
        with open_scan(scan) as volume:
            values = volume.read(0, volume.shape[0]) / (255 if entry["dtype"] == "bool" else 1)
            assert (list(values.shape), values.mean()) == (
                entry["shape"],
                pytest.approx(entry["mean"]),
            )
            for index, mean in entry.get("slice_means", {}).items():
                assert values[int(index)].mean() == pytest.approx(mean)
            with (
                contextlib.nullcontext() if size else pytest.raises(InputError, match="voxel size")
            ):
                assert voxel_size_of(volume, scan) == pytest.approx(size)


def test_a_real_scan_of_bone_is_voxelized_with_its_pores(here, shared_data):
    changes = {"scan.path": str(shared_data / "formats/slices/bone"), "specimen.shape": "scan"}
    tiny_run(changes, stages=["voxelize"])
    assert dataset("domain.h5", "inside").mean() > 0.99
    assert dataset("truth.h5").mean() == pytest.approx(0.815, abs=0.02)
