"""NRRD and MetaImage: a text header, with the values behind it or in a file beside it."""

import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from voidwave.config.units import unit_factor
from voidwave.errors import InputError
from voidwave.scan.volume import Triple, Volume, contiguous, damaged, loaded_once, plausible


def open_nrrd(path: Path) -> Volume:
    with path.open("rb") as file:
        header = nrrd.read_header(file)
        offset = file.tell()
    shape = tuple(int(count) for count in header["sizes"][::-1])
    # pynrrd has no public table of types, but will say what it makes of one value.
    probe = {"type": header["type"], "endian": header.get("endian", "little")}
    probe |= {"dimension": 1, "sizes": np.array([0]), "encoding": "ascii"}
    native = nrrd.read_data(probe, io.BytesIO(b"")).dtype
    dtype = native.newbyteorder(">" if probe["endian"] == "big" else "<")
    detached = header.get("data file") or header.get("datafile")
    data = _beside(path, detached) if detached else path
    plain = header["encoding"] == "raw" and not any("skip" in key for key in header)
    if plain:
        reader = contiguous(data, 0 if detached else offset, shape, dtype)
    else:
        reader = loaded_once(lambda: nrrd.read(str(path), index_order="C")[0])
    return Volume(path, shape, dtype, reader, *_nrrd_voxel_size(header), whole=not plain)


def _nrrd_voxel_size(header: dict[str, Any]) -> tuple[Triple | None, str]:
    if "space directions" in header:
        steps = [
            float(np.linalg.norm(row)) for row in header["space directions"] if row is not None
        ]
    else:
        steps = [abs(float(step)) for step in header.get("spacings", [])]
    units = header.get("space units") or header.get("units") or []
    if len(steps) != 3:
        return None, ""
    if len(units) != 3:
        return None, f"It gives a spacing of {steps[0]:g}, but no unit."
    sizes = [step * (unit_factor(unit, "m") or 0) for step, unit in zip(steps, units, strict=True)]
    return plausible([*sizes[::-1]]), ""


def open_metaimage(path: Path) -> Volume:
    import SimpleITK as sitk

    reader = sitk.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(path))
    with _quiet():
        reader.ReadImageInformation()
    if reader.GetNumberOfComponents() > 1:
        raise InputError(f"{path}: has several values in each voxel. Export one grey value.")
    size = reader.GetSize()
    dtype = sitk.GetArrayFromImage(sitk.Image([1, 1], reader.GetPixelID())).dtype
    with path.open("rb") as file:
        head = file.read(1 << 16).decode("latin-1")
    whole = bool(re.search(r"(?im)^CompressedData\s*=\s*true", head))

    def read(start: int, stop: int) -> np.ndarray:
        reader.SetExtractIndex([0, 0, start])
        reader.SetExtractSize([size[0], size[1], stop - start])
        with _quiet():
            return sitk.GetArrayFromImage(reader.Execute())

    # The format has no unit, and means millimetres; writers that know no spacing put 1.
    spacing = reader.GetSpacing()[::-1]
    known = len(size) == 3 and set(spacing) != {1.0}
    volume = Volume(
        path,
        size[::-1],
        dtype,
        loaded_once(lambda: read(0, size[2])) if whole else read,
        plausible([step * 1e-3 for step in spacing]) if known else None,
        whole=whole,
    )
    _refuse_short_data(volume, head)
    return volume


def _refuse_short_data(volume: Volume, head: str) -> None:
    named = re.search(r"(?m)^ElementDataFile\s*=\s*(.*?)\s*?\n", head + "\n")
    if not named or named[1].startswith("LIST") or "%" in named[1]:
        return
    local = named[1].upper() == "LOCAL"
    data = volume.path if local else _beside(volume.path, os.fsdecode(named[1].encode("latin-1")))
    packed = re.search(r"(?m)^CompressedDataSize\s*=\s*(\d+)", head)
    needed = (int(packed[1]) if packed else 1) if volume.whole else volume.bytes
    size = data.stat().st_size - (named.end() if local else 0)
    if size < needed:
        raise damaged(data, f"it has {size} bytes of values, and its header calls for {needed}")


def _beside(header: Path, name: str) -> Path:
    data = header.parent / name
    if not data.is_file():
        raise InputError(
            f"{header}: its values are in {name}, which is missing. Copy it there too."
        )
    return data


@contextmanager
def _quiet() -> Iterator[None]:
    """ITK prints its complaints as well as raising them."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as sink:
            os.dup2(sink.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
