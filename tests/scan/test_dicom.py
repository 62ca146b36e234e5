"""DICOM series and multi-frame files, written tag by tag or by ITK."""

import locale
import re
import struct
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from reading import SIZE_MM, VALUES, assert_reads, names_of, size_of, values_of

from voidwave.errors import InputError

CT_IMAGE = "1.2.840.10008.5.1.4.1.1.2"


@pytest.fixture(autouse=True)
def _own_locale():
    """ITK's DICOM writer leaves the process in the C locale."""
    before = locale.setlocale(locale.LC_ALL)
    yield
    locale.setlocale(locale.LC_ALL, before)


def element(tag, kind, value, implicit=False):
    data = struct.pack("<H", value) if kind == "US" else value
    data = data if isinstance(data, bytes) else str(data).encode("latin-1")
    data += (b"\0" if kind == "UI" else b" ") * (len(data) % 2)
    head = struct.pack("<HH", tag >> 16, tag & 0xFFFF)
    if implicit:
        return head + struct.pack("<I", len(data)) + data
    return head + kind.encode() + struct.pack("<2xI" if kind == "OW" else "<H", len(data)) + data


def write_slice(path, plane, position=None, *, bare=False, **given):
    tags = {
        0x00080016: ("UI", CT_IMAGE),
        0x00080008: ("CS", "ORIGINAL"),
        0x00080018: ("UI", "1.2.3.4"),
        0x00080060: ("CS", "CT"),
        0x0008103E: ("LO", given.get("description")),
        0x00180050: ("DS", given.get("thickness", 2)),
        0x0020000E: ("UI", given.get("uid", "1.2.3")),
        0x00200013: ("IS", given.get("number")),
        0x00200032: ("DS", position and "\\".join(f"{each:g}" for each in position)),
        0x00200037: ("DS", given.get("axes", "1\\0\\0\\0\\1\\0")),
        0x00280002: ("US", 1),
        0x00280004: ("CS", given.get("photometric", "MONOCHROME2")),
        0x00280010: ("US", plane.shape[0]),
        0x00280011: ("US", plane.shape[1]),
        0x00280030: ("DS", given.get("pixel", "0.4\\0.5")),
        0x00280100: ("US", 16),
        0x00280101: ("US", 16),
        0x00280102: ("US", 15),
        0x00280103: ("US", 0),
        0x00281052: ("DS", given.get("intercept")),
        0x00281053: ("DS", given.get("slope")),
        0x7FE00010: ("OW", plane.tobytes()),
    }
    meta = element(0x00020002, "UI", CT_IMAGE) + element(0x00020010, "UI", "1.2.840.10008.1.2.1")
    start = bytes(128) + b"DICM" + element(0x00020000, "UL", struct.pack("<I", len(meta))) + meta
    body = [element(tag, *tags[tag], bare) for tag in sorted(tags) if tags[tag][1] is not None]
    path.parent.mkdir(exist_ok=True, parents=True)
    path.write_bytes((b"" if bare else start) + b"".join(body))


def write_series(folder, name="IM{}", values=VALUES, at=lambda z: (0, 0, 0.3 * z - 1), **given):
    """Neither the names nor the instance numbers are in the order of the slices."""
    for z, plane in enumerate(values):
        options = {"number": 10 - z} | given
        write_slice(Path(folder, name.format(z * 3 % 10)), plane, at(z), **options)


@pytest.mark.parametrize("options", [{}, {"name": "é {}.DCM"}, {"bare": True}])
def test_slices_are_ordered_and_spaced_by_their_positions(here, caplog, options):
    write_series("s", **options)
    (here / "s/DICOMDIR").write_bytes(bytes(128) + b"DICM")
    (here / "s/notes.txt").write_text("not a slice")
    assert_reads("s")
    assert len(names_of(here / "s")) == 10
    assert not caplog.text


def test_slices_that_stand_on_edge(here, caplog):
    write_series("s", at=lambda z: (0, 0.3 * z, 0), axes="1\\0\\0\\0\\0\\-1")
    assert_reads("s")
    assert not caplog.text


def test_each_slice_is_rescaled_by_its_own_slope(here):
    for z, plane in enumerate(VALUES):
        write_slice(here / f"s/{z}", plane, (0, 0, 0.3 * z), slope=1 + z / 2, intercept=-1000)
    assert_reads("s", VALUES * (1 + np.arange(10) / 2)[:, None, None] - 1000)


@pytest.mark.parametrize("compressed", [False, True])
def test_files_from_itk_as_slices_and_as_frames(here, compressed, capfd):
    image = sitk.GetImageFromArray(VALUES)
    image.SetSpacing(SIZE_MM[::-1])
    (here / "s").mkdir()
    for z in range(10):
        plane = image[:, :, z]
        plane.SetMetaData("0008|0060", "CT")
        plane.SetMetaData("0020|0032", f"0\\0\\{0.3 * z:g}")
        sitk.WriteImage(plane, f"s/{z}.dcm", compressed)
    sitk.WriteImage(image, "frames.dcm", compressed)
    assert_reads("s")
    assert_reads("frames.dcm")
    data = (here / "frames.dcm").read_bytes()
    (here / "frames.dcm").write_bytes(data[:-40])
    with pytest.raises(InputError, match="ends within its pixels"):
        values_of("frames.dcm")
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    ("names", "descriptions"),
    [(("a{}", "b{}"), (None, None)), (("{}0", "{}1"), ("bone", "soft")), (("{}0", "{}1"), "xx")],
)
def test_several_series_are_named_with_patterns_that_choose_them(here, names, descriptions):
    for k in range(2):
        write_series("s", names[k], VALUES + k, uid=f"1.2.{k}", description=descriptions[k])
    with pytest.raises(InputError, match="holds 2 DICOM series") as error:
        values_of("s")
    patterns = re.findall(r'"(.*?)"', str(error.value))
    assert {values_of("s", pattern=pattern).min() for pattern in patterns} == {0, 1}


def test_a_scout_view_and_a_report_are_left_out_with_a_warning(here, caplog):
    write_series("s")
    write_slice(here / "s/scout", VALUES[0], (0, 0, 0), axes="1\\0\\0\\0\\0\\-1")
    (here / "s/report.dcm").write_bytes((here / "s/scout").read_bytes().partition(b"(\0\2\0")[0])
    assert_reads("s")
    assert "left out 2 DICOM file(s)" in caplog.text


def test_a_disc_is_followed_to_its_only_series(here):
    write_series("disc/DICOM/PA1/ST1/SE1")
    (here / "disc/DICOMDIR").write_bytes(bytes(128) + b"DICM")
    assert_reads("disc")
    assert_reads("disc/DICOMDIR")


def test_slices_without_positions_go_by_number(here, caplog):
    write_series("s", at=lambda z: None, thickness=0.3)
    assert_reads("s", VALUES[::-1])
    assert "ordered by their instance numbers" in caplog.text


def test_rounded_positions_give_the_mean_distance(here, caplog):
    write_series("s", at=lambda z: (0, 0, round(z / 3, 1)))
    assert_reads("s", size=(1 / 3, 0.4, 0.5))
    assert not caplog.text


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"at": lambda z: (0, 0.1 * z, 0.3 * z)}, "sheared by 18.4 degrees"),
        ({"at": lambda z: (0, 0, 0.3 * z + 0.15 * max(z - 5, 0))}, "taken as evenly spaced"),
        ({"photometric": "MONOCHROME1"}, "low values are white"),
    ],
)
def test_doubts_are_warned_of(here, caplog, options, warning):
    write_series("s", **options)
    values = values_of("s")
    assert (values[0].mean() > values[-1].mean()) == ("photometric" in options)
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda path: path.unlink(), r"missing at 0\.2 mm: IM9 and IM5"),
        (lambda path: path.with_name("copy").write_bytes(path.read_bytes()), "same position"),
        (lambda path: path.write_bytes(path.read_bytes()[:-10]), "IM2: .*within its pixels"),
        (lambda path: path.write_bytes(path.read_bytes()[:-120]), "IM2: .*before its pixels"),
        (lambda path: write_series("s", pixel=None), "does not state its voxel size"),
    ],
)
def test_a_faulty_series_gets_its_cause(here, capfd, change, message):
    write_series("s")
    change(here / "s/IM2")
    with pytest.raises(InputError, match=message):
        size_of("s")
    assert not capfd.readouterr().err


def test_one_slice_points_to_its_folder(here):
    write_series("series")
    with pytest.raises(InputError, match=r"one slice of a DICOM series.*series"):
        values_of("series/IM3")


def test_a_real_series(shared_data):
    np.testing.assert_allclose(size_of(shared_data / "parts/rock")[0], (0.5, 0.43, 0.43))
    assert values_of(shared_data / "parts/rock/dicom").shape == (11, 512, 512)


def dataset(values, **tags):
    data = pydicom.Dataset()
    data.file_meta = pydicom.dataset.FileMetaDataset()
    data.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    data.update({"SOPClassUID": CT_IMAGE, "SOPInstanceUID": "1.2.3.4"})
    data.set_pixel_data(values, "MONOCHROME2", 16)
    data.update(tags)
    return data


def item(**tags):
    own = pydicom.Dataset()
    own.update(tags)
    return [own]


@pytest.mark.parametrize("form", ["plain", "compressed", "floats", "security"])
def test_each_frame_has_a_place_and_a_scale_of_its_own(here, form):
    order = np.random.default_rng(0).permutation(len(VALUES))
    frames = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, round(0.3 * z, 3)]),
            PixelValueTransformationSequence=item(RescaleSlope=0.5**z, RescaleIntercept=-z),
        )[0]
        for z in order.tolist()
    ]
    shared = item(PixelMeasuresSequence=item(PixelSpacing=[0.4, 0.5]))
    data = dataset(
        VALUES[order],
        PerFrameFunctionalGroupsSequence=frames,
        SharedFunctionalGroupsSequence=shared,
    )
    if form == "compressed":
        data.compress(pydicom.uid.RLELossless)
    if form == "floats":
        del data.PixelData, data.BitsStored, data.HighBit, data.PixelRepresentation
        data.BitsAllocated, data.FloatPixelData = 32, VALUES[order].astype("<f4").tobytes()
    if form == "security":
        data.SOPClassUID = "1.2.840.10008.5.1.4.1.1.501.1"  # DICOS
    data.save_as("a.dcm", enforce_file_format=True)
    z = np.arange(len(VALUES))[:, None, None]
    assert_reads("a.dcm", VALUES * 0.5**z - z)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (
            pydicom.uid.JPEGLosslessSV1,
            partial(imagecodecs.jpeg8_encode, lossless=True, bitspersample=16),
        ),
        (pydicom.uid.JPEGLosslessSV1, imagecodecs.ljpeg_encode),
        (pydicom.uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (pydicom.uid.JPEG2000Lossless, partial(imagecodecs.jpeg2k_encode, codecformat="J2K")),
    ],
)
def test_signed_values_in_each_kind_of_jpeg_are_read(here, syntax, encode):
    values = (7 * VALUES.astype("i2") - 1000).astype("i2")
    data = dataset(values, PixelRepresentation=1)
    data.PixelData = pydicom.encaps.encapsulate([bytes(encode(each)) for each in values.view("u2")])
    data.file_meta.TransferSyntaxUID = syntax
    data.save_as("a.dcm", enforce_file_format=True)
    np.testing.assert_array_equal(values_of("a.dcm"), values)


def test_a_table_stands_in_place_of_a_slope(here):
    table = item(ModalityLUTType="US")
    table[0].add_new("LUTDescriptor", "US", [500, 0, 16])
    table[0].add_new("LUTData", "US", list(range(1500, 0, -3)))
    Path("series").mkdir()
    for z, plane in enumerate(VALUES):
        place = {"ImagePositionPatient": [0, 0, round(0.3 * z, 3)], "PixelSpacing": [0.4, 0.5]}
        data = dataset(plane, ModalityLUTSequence=table, **place)
        data.save_as(f"series/{z}.dcm", enforce_file_format=True)
    assert_reads("series", 1500 - 3 * VALUES)


def test_a_slice_with_other_pixels_is_named(here):
    write_series(Path("series"))
    write_slice(Path("series/odd"), VALUES[0], (0, 0, 2), pixel="0.4\\0.4")
    with pytest.raises(InputError, match=r"odd has pixels of 0\.4 x 0\.4 mm"):
        values_of("series")
