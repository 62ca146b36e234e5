"""inversion.h5: the reconstruction, and how it came about."""

import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from voidwave.errors import InputError
from voidwave.solver.arrays import slabs
from voidwave.store.hdf5 import create_volume, reading, writing
from voidwave.store.results import Facts
from voidwave.store.specimen import Frame, Planes, read_domain, read_frame, write_frame

STORED_THRESHOLD = 0.5
"""What the dataset `gamma` is cleaned for."""
_OWN_PICTURE = "Delete it and run again. To score your own, use inversion.method or vw.score."
PICTURES = ("raw_gamma", "gamma")
CURVES = ("band_times", "band_measured", "band_fitted", "pulse", "source_gains", "sensor_gains")


@dataclass(frozen=True)
class Sensitivity:
    """What the signals can tell of a small void, in each block of cells. Lengths are in cells."""

    edge: int
    wavelength: float
    standard_error: np.ndarray
    """Of its volume."""
    echo: np.ndarray
    """The amplitude of one empty cell's echoes, as a share of the signals'."""
    searched: np.ndarray
    """The share of the block's cells in which voids were looked for."""
    overlaps: np.ndarray | None = None
    """Of a picture from elsewhere, for each cell of void in the block: the product of its echoes
    with what the picture leaves, and that with the echoes of all its voids. Both are shares of the
    signals' energy."""


@dataclass(frozen=True)
class Film:
    """The picture as it formed."""

    updates: np.ndarray
    """That were made before each frame."""
    frames: np.ndarray
    """A section is shown as it is. A volume has the cells of void along each line of sight: its
    rows are those of the view along the second axis, and then of that along the first. It is NaN
    beside the part."""


@dataclass(frozen=True)
class History:
    """How an inversion went."""

    misfit: np.ndarray
    """Before each update, as a share of the data's energy, both weighted as the recipe does."""
    work: np.ndarray
    """Spent after each update, in gradients over all sources."""
    fitted: np.ndarray
    """``(sensor, step)``: the first source's traces in the reconstruction."""
    facts: Facts
    curves: dict[str, np.ndarray] = field(default_factory=dict)
    """Those of CURVES that the fit gave."""
    sensitivity: Sensitivity | None = None
    """None for a plate, and in an older release's file."""
    film: Film | None = None


@contextmanager
def write_inversion(
    path: Path, provenance: Mapping[str, Any], frame: Frame, history: History
) -> Iterator[list[h5py.Dataset]]:
    """Yield the datasets for the raw gamma and the cleaned one, to be filled."""
    with writing(path, provenance) as file:
        file["misfit"], file["work"] = history.misfit, history.work
        create_volume(file, "fitted", history.fitted.shape, np.float32)[...] = history.fitted
        file.update(history.curves)
        file.attrs["facts"] = json.dumps(history.facts.stored())
        # In no groups: programs written for earlier releases read every entry as a dataset.
        for kind, own in (("sensitivity", history.sensitivity), ("film", history.film)):
            values = vars(own).items() if own else ()
            file.update({f"{kind}_{name}": each for name, each in values if each is not None})
        write_frame(file, frame)
        shape = frame.grid.shape
        yield [create_volume(file, name, shape, np.float32) for name in PICTURES]
        for name in PICTURES:
            file[name].attrs["checksum"] = _checksum(file[name])
        file.attrs["shape_of_pictures"] = shape


@contextmanager
def read_inversion(path: Path) -> Iterator[tuple[Any, History]]:
    """Yield gamma before it was cleaned, as far as the file has it."""
    with reading(path) as file:
        if "facts" not in file.attrs or not {"misfit", "work", "fitted", "gamma"} <= set(file):
            raise InputError(f"{path}: lacks some of what an inversion writes. {_OWN_PICTURE}")
        misfit, work, fitted = (file[name][...] for name in ("misfit", "work", "fitted"))
        curves = {name: file[name][...] for name in CURVES if name in file}
        maps, frames = _of_kind(file, "sensitivity"), _of_kind(file, "film")
        facts = Facts.of_json(file.attrs["facts"])
        edited = _edited(path, file) if "shape_of_pictures" in file.attrs else None
        facts = facts.changed(edited=True) if edited else facts
        sensitivity = Sensitivity(**maps) if maps else None
        film = Film(**frames) if frames else None
        history = History(misfit, work, fitted, facts, curves, sensitivity, film)
        if edited:
            yield file[edited], history
        elif "raw_gamma" in file or facts.recipe == "paper":
            yield file.get("raw_gamma", file["gamma"]), history
        else:
            cleaned = file["gamma"]
            yield Planes(cleaned, _specks_as_solid, slice(0, len(cleaned))), history


def _of_kind(file: h5py.File, kind: str) -> dict[str, Any]:
    """Return the datasets whose names begin so, or those of a group of that name."""
    own = {n.removeprefix(f"{kind}_"): each for n, each in file.items() if n.startswith(f"{kind}_")}
    return {name: each[()] for name, each in (own or file.get(kind, {})).items()}


def _checksum(picture: h5py.Dataset) -> int:
    total = 0
    for slab in slabs(picture.shape):
        total = zlib.crc32(np.ascontiguousarray(picture[slab], "<f4").data, total)
    return total


def _edited(path: Path, file: h5py.File) -> str | None:
    """Return the name of a picture that is no longer the inversion's."""
    for name in (name for name in PICTURES if name in file):
        if file[name].shape != tuple(file.attrs["shape_of_pictures"]):
            raise InputError(f"{path}: its {name} no longer has the grid's shape. {_OWN_PICTURE}")
        if file[name].attrs.get("checksum") != _checksum(file[name]):
            return name
    return None


def frame_of_picture(path: Path) -> Frame:
    """Return where an inversion's picture lies. Up to release 0.3, only domain.h5 said so."""
    if not path.is_file():
        what = "is a folder" if path.is_dir() else "there is no such file"
        raise InputError(f"{path}: {what}. Name an earlier run's inversion.h5.")
    with reading(path) as file:
        if "facts" not in file.attrs or "gamma" not in file:
            raise InputError(f"{path}: holds no inversion. Name an earlier run's inversion.h5.")
        if "spacing" in file.attrs:
            return read_frame(file, file["gamma"].shape)
        shape = file["gamma"].shape
    if path.with_name("domain.h5").is_file():
        with read_domain(path.with_name("domain.h5")) as domain:
            if domain.frame.grid.shape == shape:
                return domain.frame
    raise InputError(
        f"{path}: is from an older release, and does not say where its cells lie. Put the "
        "domain.h5 of its run beside it."
    )


def _specks_as_solid(cleaned: np.ndarray) -> np.ndarray:
    """The files of release 0.1 have only the cleaned gamma."""
    return np.where(cleaned == STORED_THRESHOLD, np.float32(1), cleaned)
