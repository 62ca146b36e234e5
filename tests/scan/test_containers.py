"""Files that lean on other files or on filters, and values whose type or order misleads."""

import os
import sys
from pathlib import Path

import h5py
import imagecodecs
import numpy as np
import pytest
import tifffile
from reading import VALUES, names_of, values_of

from voidwave.config.specimen import Scan
from voidwave.errors import InputError
from voidwave.scan.ingest import ingest


def write_virtual(pieces=2, name="scan/a.h5"):
    Path("scan").mkdir(exist_ok=True)
    layout = h5py.VirtualLayout(VALUES.shape, VALUES.dtype)
    for number in range(pieces):
        own = np.s_[:, 3 * number : 3 * number + 3]
        with h5py.File(f"scan/{number}.h5", "w") as file:
            file["data"] = VALUES[own]
        layout[own] = h5py.VirtualSource(f"{number}.h5", "data", VALUES[own].shape)[:, :3]
    with h5py.File(name, "w") as file:
        file.create_virtual_dataset("volume", layout)


def test_a_virtual_dataset_is_read_and_its_pieces_are_watched(here):
    write_virtual()
    np.testing.assert_array_equal(values_of("scan/a.h5"), VALUES)
    assert names_of(Path("scan/a.h5")) == {"a.h5", "0.h5", "1.h5"}


def holding(**datasets):
    with h5py.File("scan/1.h5", "w") as file:
        file.update(datasets)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda: Path("scan/1.h5").unlink(), "in 1.h5 is missing"),
        (lambda: os.truncate("scan/1.h5", 900), "in 1.h5 is missing or cut short"),
        (lambda: holding(other=VALUES), "data in 1.h5 is missing"),
        (lambda: holding(data=VALUES[:4, :3]), "in 1.h5 is missing or cut short"),
        (lambda: holding(data=VALUES[:, :2].repeat(2, axis=2)), "cut short"),
    ],
)
def test_a_lacking_piece_is_not_read_as_air(here, spoil, message):
    write_virtual()
    spoil()
    with pytest.raises(InputError, match=message):
        values_of("scan/a.h5")


@pytest.mark.parametrize("name", ["scan/a.h5", "b.h5"])
def test_what_was_never_written_is_told_of(here, caplog, name):
    write_virtual(pieces=1)
    with h5py.File("b.h5", "w") as file:
        file.create_dataset("a", VALUES.shape, VALUES.dtype, chunks=(5, 6, 8))[:5] = VALUES[:5]
    values_of(name)
    assert "only 50% of" in caplog.text


@pytest.mark.parametrize("target", ["/group", "/group/data"])
def test_links_are_followed_and_a_broken_one_is_named(here, target):
    with h5py.File("b.h5", "w") as file:
        file["group/data"] = VALUES
    with h5py.File("a.h5", "w") as file:
        file["entry/far"], file["entry/loop"] = (
            h5py.ExternalLink("b.h5", target),
            h5py.SoftLink("/"),
        )
        file["entry/again"] = h5py.SoftLink("/entry/far")
    np.testing.assert_array_equal(values_of("a.h5"), VALUES)
    assert names_of(Path("a.h5")) == {"a.h5", "b.h5"}
    Path("b.h5").unlink()
    with pytest.raises(InputError, match=r"b\.h5, which is missing"):
        values_of("a.h5")


def test_a_filter_that_is_lacking_is_named(here, monkeypatch):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File("a.h5", "w") as file:
        packing = {"chunks": VALUES.shape, "compression": 32015, "allow_unknown_filter": True}
        dataset = file.create_dataset("volume", VALUES.shape, VALUES.dtype, **packing)
        dataset.id.write_direct_chunk((0, 0, 0), imagecodecs.zstd_encode(VALUES.tobytes()))
    with pytest.raises(InputError, match=r"Zstandard.*hdf5plugin"):
        values_of("a.h5")


@pytest.mark.parametrize(("tag", "said"), [(1, ""), (2, "mirrored"), (3, "turned"), (5, "mirror")])
@pytest.mark.parametrize("path", ["a.tif", "slices"])
def test_a_tiffs_orientation_is_told_of(here, caplog, path, tag, said):
    Path("slices").mkdir()
    for name, values in [
        ("a.tif", VALUES),
        *((f"slices/{z}.tif", v) for z, v in enumerate(VALUES)),
    ]:
        tifffile.imwrite(name, values, extratags=[(274, "H", 1, tag, False)])
    np.testing.assert_array_equal(values_of(path), VALUES)
    assert said in caplog.text and len(caplog.records) == bool(said)


def block_in_air(air, *materials, noise, dtype):
    values = np.full((32, 48, 48), float(air))
    values[4:28, 8:40, 8:40] = np.repeat(materials, 32 // len(materials))
    values += np.random.default_rng(0).normal(0, noise, values.shape)
    return values.clip(0, np.iinfo(dtype).max).astype(dtype)


def test_a_material_that_is_left_out_is_named_though_the_values_look_wrapped(here, caplog):
    np.save("a.npy", block_in_air(10, 90, 240, noise=5, dtype="u1"))
    ingest(Scan(path="a.npy", voxel_size=1e-3), Path("scan.h5"), {})
    assert "three or more phases" in caplog.text and "counts as air" in caplog.text


@pytest.mark.parametrize("stated", ["int16", "uint16"])
def test_a_raw_files_wrong_sign_is_named(here, caplog, stated):
    block_in_air(12_000, 45_000, noise=300, dtype="<u2").tofile("a.raw")
    raw = {"shape": {"x": 48, "y": 48, "z": 32}, "dtype": stated}
    ingest(Scan(path="a.raw", voxel_size=1e-3, raw=raw), Path("scan.h5"), {})
    assert ("dtype should be uint16" in caplog.text) == (stated == "int16")
