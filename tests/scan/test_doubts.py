"""Scans that would be misread with no word, and sound ones that must not gain one."""

import struct
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from reading import VALUES, assert_reads, size_of
from scipy import ndimage

from voidwave.config.specimen import Scan
from voidwave.scan.ingest import ingest

Z, Y, X = np.indices((24, 36, 44)) + 0.5
PORE = (Z - 11) ** 2 + (Y - 16) ** 2 + (X - 24) ** 2 < 9
PART = (np.hypot(Y - 18, X - 22) < 13) & (abs(Z - 12) < 9) & ~PORE
SOFT = ndimage.gaussian_filter(PART.astype(float), 0.7)
NOISE = np.random.default_rng(0).normal(size=PART.shape)
GREY = 5000 + 15000 * SOFT + 250 * NOISE
SPONGE = ndimage.gaussian_filter(NOISE, 1.5)
DOUBTS = ("blank or", "slice by slice", "wrapped", "sheared", "inverted", "fringe")


def with_slices(values, where, value):
    values = values.copy()
    values[where] = value
    return values


def stretched(share, top):
    low, high = np.percentile(GREY, [share, 100 - share], axis=(1, 2), keepdims=True)
    return np.clip((GREY - low) / (high - low), 0, 1) * top


def doubts(caplog, **settings):
    ingest(Scan(**{"voxel_size": "0.5 mm"} | settings), Path("scan.h5"), {})
    return [word for word in DOUBTS if word in caplog.text]


@pytest.mark.parametrize(
    ("values", "dtype", "doubt"),
    [
        (with_slices(GREY, 9, 0), "u2", "blank or"),
        (with_slices(GREY, np.s_[8:14], np.nan), "f4", "blank or"),
        (with_slices(GREY, -1, 65535), "u2", "blank or"),
        (with_slices(GREY, 0, 65535) * (np.hypot(Y - 18, X - 22) < 18), "u2", "blank or"),
        (with_slices(PART, 6, 0), "u1", "blank or"),
        (stretched(0, 65535), "u2", "slice by slice"),
        (stretched(0.35, 255), "u1", "slice by slice"),
        (GREY / GREY.max(axis=(1, 2), keepdims=True), "f4", "slice by slice"),
        ((GREY / 8 - 1600).astype("i2").view("u2"), "u2", "wrapped"),
        ((2 * GREY).astype("u2").view("i2"), "i2", "wrapped"),
        (np.quantile(SPONGE, 0.7) < SPONGE, "u1", "inverted"),
        (20000 + 4000 * SOFT - 14000 * ndimage.laplace(SOFT) + 150 * NOISE, "u2", "fringe"),
        # Sound scans:
        (GREY, "u2", None),
        (20000 - 15000 * PORE + 250 * NOISE, "u2", None),
        (with_slices(GREY, np.s_[:2], 0), "u2", None),
        (np.clip(GREY / 55 - 95, 0, 255), "u1", None),
        (GREY / 8 - 1600, "i2", None),
        (GREY + 2500 * NOISE + 9000, "u2", None),
        (255 * PART, "u1", None),
        (np.quantile(SPONGE, 0.7) > SPONGE, "u1", None),
    ],
)
def test_a_scan_gets_the_doubt_that_it_deserves(here, caplog, values, dtype, doubt):
    tifffile.imwrite("a.tif", values.astype(dtype))
    found = doubts(caplog, path="a.tif")
    assert doubt in found if doubt else not found


@pytest.mark.parametrize("given", [(24, 36, 44), (24, 44, 36), (44, 36, 24), (36, 24, 44)])
def test_the_right_order_of_a_raw_files_counts_is_named(here, caplog, given):
    GREY.astype("f4").tofile("a.raw")
    raw = {"shape": dict(zip("zyx", given, strict=True)), "dtype": "float32"}
    doubts(caplog, path="a.raw", raw=raw)
    assert ("{x: 44, y: 36, z: 24}" in caplog.text) == (given != PART.shape)


def test_bytes_after_a_raw_files_voxels_are_told_of(here, caplog):
    Path("a.raw").write_bytes(bytes(10) + VALUES.tobytes() + bytes(30))
    raw = {"shape": {"x": 8, "y": 6, "z": 10}, "dtype": "uint16", "offset": 10}
    assert_reads("a.raw", size=[1] * 3, raw=raw, voxel_size="1 mm")
    assert "The last 30 are left over" in caplog.text


@pytest.mark.parametrize("dtype", ["<f4", "<u2"])
def test_a_scanners_own_file_describes_its_bare_volume(here, dtype):
    VALUES.astype(dtype).tofile("a.vol")
    Path("a.xtekct").write_text("[XTekCT]\nVoxelsX=8\nVoxelsY=6\nVoxelsZ=10\nVoxelSizeX=0.5")
    assert_reads("a.vol", size=[0.5] * 3)


@pytest.mark.parametrize(("steps", "size"), [((0.5, 0.5, 0.75), 0.75), ((1, 1, 1), 0.5)])
def test_a_nifti_header_that_contradicts_itself(here, caplog, steps, size):
    image = sitk.GetImageFromArray(VALUES)
    image.SetSpacing([0.5] * 3)
    sitk.WriteImage(image, "a.nii")
    with Path("a.nii").open("r+b") as file:
        file.seek(252)
        file.write(struct.pack("<2h", 0, 1))
        file.seek(280)
        file.write(np.diag([*steps, 1])[:3].astype("<f4").tobytes())
    assert size_of("a.nii")[0] == pytest.approx([size, 0.5, 0.5])
    assert "contradicts itself" in caplog.text
