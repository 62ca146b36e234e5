"""What headers may say: NIfTI, NRRD, MetaImage, VGStudio, HDF5 and MATLAB."""

import bz2
import gzip
import json
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import SimpleITK as sitk
from reading import SIZE_MM, VALUES, assert_reads, names_of, size_of, values_of
from scipy.io import savemat

from voidwave.config.specimen import Scan
from voidwave.errors import InputError
from voidwave.scan.readers import open_scan

DATA = VALUES.tobytes()


def through_itk(name, values=VALUES, compressed=False):
    image = sitk.GetImageFromArray(values)
    image.SetSpacing(SIZE_MM[::-1])
    sitk.WriteImage(image, name, compressed)


def patched_nifti(*changes):
    through_itk("a.nii")
    data = bytearray(Path("a.nii").read_bytes())
    for layout, offset, *values in changes:
        struct.pack_into(layout, data, offset, *values)
    Path("a.nii").write_bytes(data)
    return "a.nii"


@pytest.mark.parametrize(
    "name", ["a.nii", "a.nii.gz", "a.hdr", "a.img", "a.img.gz", "a.nrrd", "a.mhd"]
)
@pytest.mark.parametrize("dtype", ["i1", "i2", "u4", "i8", "f4"])
def test_files_from_itk(here, caplog, name, dtype):
    through_itk(name, VALUES.astype(dtype), compressed=dtype == "i2")
    assert_reads(name, VALUES.astype(dtype))
    assert names_of(here / name) == {path.name for path in here.iterdir()}
    assert not caplog.text


def test_nifti_units_scaling_and_a_fourth_axis(here):
    microns = [("<3f", 80, 500, 400, 300), ("B", 123, 3 | 8)]
    assert_reads(patched_nifti(*microns, ("<2f", 112, 0.5, -7), ("<h", 40, 4)), VALUES * 0.5 - 7)
    assert_reads(patched_nifti(("<2f", 112, np.nan, np.nan), ("B", 123, 0)))
    assert "mm is assumed" in size_of("a.nii")[1]


def test_big_endian_nifti_2(here):
    header = bytearray(544)
    struct.pack_into(">i8s2h4q", header, 0, 540, b"n+2\0\r\n\x1a\n", 512, 16, 3, 8, 6, 10)
    struct.pack_into(">4d", header, 104, 1, 5e-4, 4e-4, 3e-4)
    struct.pack_into(">q", header, 168, 544)
    struct.pack_into(">i", header, 500, 1)
    (here / "a.nii").write_bytes(header + VALUES.astype(">u2").tobytes())
    assert_reads("a.nii")


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.img"])
@pytest.mark.parametrize("kept", [0.02, 0.2, 0.9])
def test_nifti_cut_short(here, name, kept):
    through_itk(name)
    data = (here / name).read_bytes()
    (here / name).write_bytes(data[: int(kept * len(data))])
    with pytest.raises(InputError, match=name):
        values_of(name)


def test_a_nifti_time_series_is_refused(here):
    with pytest.raises(InputError, match="holds 2 volumes"):
        values_of(patched_nifti(("<5h", 40, 4, 8, 6, 5, 2)))


def test_a_real_nifti(shared_data):
    path = shared_data / "parts/engine/engine.nii.gz"
    assert_reads(path.parent, sitk.GetArrayFromImage(sitk.ReadImage(path)), (1, 1, 1))


def nrrd(*lines, data=DATA, encoding="raw", sizes="8 6 10", text="utf-8"):
    head = ["NRRD0005", "type: ushort", f"dimension: {len(sizes.split())}", f"sizes: {sizes}"]
    head += ["endian: little", f"encoding: {encoding}", *lines, "", ""]
    Path("a.nrrd").write_bytes("\n".join(head).encode(text) + data)
    return Path("a.nrrd")


def metaimage(*lines, data=DATA, file="LOCAL"):
    head = ["NDims = 3", "DimSize = 8 6 10", "ElementType = MET_USHORT", *lines]
    Path("a.mhd").write_bytes("\r\n".join([*head, f"ElementDataFile = {file}", ""]).encode() + data)
    return Path("a.mhd")


MM = "spacings: 0.5 0.4 0.3"
MICRONS = ("space directions: (500,0,0) (0,400,0) (0,0,300)", 'space units: "µm" "µm" "µm"')
SPACING = "ElementSpacing = 0.5 0.4 0.3"
NAMES = [f"é{z:02}.raw" for z in range(10, 0, -1)]
HEADERS = {
    "utf-8": lambda: nrrd(*MICRONS),
    "latin-1": lambda: nrrd(*MICRONS, text="latin-1"),
    "skips": lambda: nrrd(MM, "line skip: 1", "byte skip: 3", data=b"line\nabc" + DATA),
    "from the end": lambda: nrrd(MM, "byte skip: -1", data=b"abc" + DATA),
    "gzip skip": lambda: nrrd(MM, "byte skip: 1", data=gzip.compress(b"a" + DATA), encoding="gz"),
    "bzip2": lambda: nrrd(MM, data=bz2.compress(DATA), encoding="bzip2"),
    "text": lambda: nrrd(MM, data=" ".join(map(str, VALUES.flat)).encode(), encoding="ascii"),
    "one layer": lambda: nrrd(MICRONS[0].replace(":", ": none"), MICRONS[1], sizes="1 8 6 10"),
    "nrrd pattern": lambda: nrrd(MM, "data file: é%02d.raw 10 1 -1", data=b""),
    "nrrd list": lambda: nrrd(MM, "data file: LIST", *NAMES, data=b""),
    "units": lambda: metaimage("ElementSpacing = 500 400 300", "DistanceUnits = um"),
    "big-endian": lambda: metaimage(
        SPACING, "ElementByteOrderMSB = True", data=VALUES.byteswap().tobytes()
    ),
    "header size": lambda: metaimage(SPACING, "HeaderSize = -1", data=b"abc" + DATA),
    "meta pattern": lambda: metaimage(SPACING, file="é%02d.raw 10 1 -1", data=b""),
    "meta list": lambda: metaimage(SPACING, file="\n".join(["LIST 2D", *NAMES]), data=b""),
}


@pytest.mark.parametrize("name", HEADERS)
def test_nrrd_and_metaimage_headers(here, caplog, name):
    for file, plane in zip(NAMES, VALUES, strict=True):
        plane.tofile(file)
    path = HEADERS[name]()
    assert_reads(path)
    assert not caplog.text
    if name.endswith(("pattern", "list")):
        assert names_of(path) == {path.name, *NAMES}
        (here / NAMES[3]).unlink()
        with pytest.raises(InputError, match=f"{NAMES[3]}, which is missing"):
            values_of(path)


def test_skipping_nothing_needs_no_whole_read(here):
    with open_scan(Scan(path=str(nrrd("byte skip: 0")))) as volume:
        assert not volume.whole


def test_millimetres_are_assumed_only_where_nothing_else_is_said(here, caplog):
    assert size_of(nrrd(MM))[1] == "the file's header (it names no unit; mm is assumed)"
    assert size_of(nrrd("spacings: 25 25 25"), voxel_size="25 um")[1] == "scan.voxel_size"
    assert not caplog.text
    size_of("a.nrrd")
    assert "unusual for CT" in caplog.text
    (here / "a.pca").write_text("VoxelSizeX=0.025")
    assert_reads("a.nrrd", size=0.025)


@pytest.mark.parametrize(
    ("write", "warning"),
    [
        (lambda: metaimage("ElementSpacing = 0.5 0.4 -0.3"), "mirrored"),
        (lambda: metaimage(SPACING, "TransformMatrix = -1 0 0 0 1 0 0 0 -1"), "upside down"),
        (lambda: metaimage(SPACING, "TransformMatrix = 1 0 0 0 1 0 0 0.5 0.866"), "sheared by 30"),
        (lambda: nrrd("space directions: (-0.5,0,0) (0,0.4,0) (0,0,0.3)"), "mirrored"),
        (lambda: patched_nifti(("<f", 280, 0.5)), "mirrored"),
    ],
)
def test_flipped_or_sheared_axes_are_warned_of(here, caplog, write, warning):
    assert_reads(write())
    assert warning in caplog.text


VGI = """{{volume1}}
[representation]
size = 8 6 10
datatype = unsigned integer
bitsperelement = 16
[file1]
SkipHeader = 4
FileFormat = raw
Size = 8 6 10
Name = {name}
Datatype = float
BitsPerElement = 32
{{volumeprimitive1}}
[geometry]
resolution = 500 400 300
unit = µm
"""


@pytest.mark.parametrize(
    ("named", "file"),
    [("b.vol", "b.vol"), ("D:\\scans\\b c.vol", "b c.vol"), ("before renaming.vol", "a.vol")],
)
def test_either_file_of_a_vgstudio_pair_may_be_named(here, named, file):
    (here / "a.vgi").write_text(VGI.format(name=named), "cp1252", newline="\r\n")
    (here / file).write_bytes(b"BMxx" + VALUES.astype("<f4").tobytes())
    for path in (here / "a.vgi", here / file, here):
        assert_reads(path)
        assert names_of(path) == {"a.vgi", file}
    (here / file).write_bytes(DATA)
    with pytest.raises(InputError, match=r"has 960 bytes, and a\.vgi describes 1924"):
        values_of(file)


def axistags(dataset, order):
    dataset.attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in order]})


def dimension_labels(dataset, order):
    for dimension, label in zip(dataset.dims, order, strict=True):
        dimension.label = label.upper()


def data_exchange(dataset, order):
    dataset.attrs["axes"] = np.bytes_(":".join(order))


def nexus(dataset, order):
    dataset.parent.attrs["axes"] = list(order)


@pytest.mark.parametrize("label", [axistags, dimension_labels, data_exchange, nexus])
@pytest.mark.parametrize("order", ["txyzc", "yxz", "czyx"])
def test_hdf5_axes_are_taken_as_named(here, label, order):
    spatial = ["zyx".index(name) for name in order if name in "zyx"]
    extra = [at for at, name in enumerate(order) if name in "tc"]
    with h5py.File("a.h5", "w") as file:
        file["entry/data"] = np.expand_dims(VALUES.transpose(spatial), extra)
        label(file["entry/data"], order)
        if label is nexus:
            for name, count, step in zip("zyx", VALUES.shape, SIZE_MM, strict=True):
                file[f"entry/{name}"] = np.arange(count) * step
                file[f"entry/{name}"].attrs["units"] = "mm"
        else:
            file["entry/data"].attrs["element_size_um"] = np.take(SIZE_MM, spatial) * 1e3
    assert_reads("a.h5")


@pytest.mark.parametrize(("first", "warning"), [("theta", "projections"), ("t", "not x, y and z")])
def test_hdf5_axes_that_are_not_a_volumes(here, caplog, first, warning):
    with h5py.File("a.h5", "w") as file:
        file["data"] = VALUES
        data_exchange(file["data"], [first, "y", "x"])
    np.testing.assert_array_equal(values_of("a.h5"), VALUES)
    assert warning in caplog.text


@pytest.mark.parametrize("values", [VALUES, VALUES / 2, VALUES > 99])
def test_matlabs_last_index_is_z(here, values):
    savemat("a.mat", {"volume": values.T, "size": 0.5, "by": "me"}, do_compression=True)
    np.testing.assert_array_equal(values_of("a.mat"), values)
