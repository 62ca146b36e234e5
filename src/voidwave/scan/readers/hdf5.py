"""HDF5 and MATLAB 7.3: in the order (z, y, x), unless the file names its axes."""

import json
import logging
import re
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from voidwave.config.specimen import Crop, Scan
from voidwave.config.units import unit_factor
from voidwave.scan.readers.arrays import choose_array, volumes_among
from voidwave.scan.readers.hdf5_files import broken_link, datasets_in, readable
from voidwave.scan.volume import Triple, Volume, plausible
from voidwave.store.hdf5 import check_version

log = logging.getLogger(__name__)


def open_hdf5(path: Path, scan: Scan, stack: ExitStack) -> Volume:
    file = stack.enter_context(h5py.File(path, "r", locking=False))
    datasets: dict[str, Any] = dict(datasets_in(file))
    wanted = scan.dataset
    if "voidwave_version" in file.attrs:
        check_version(path, file.attrs)
        wanted = wanted or "solid"
    shapes = {name: each.shape or () for name, each in datasets.items() if each is not None}
    missing = [name for name in datasets if name not in shapes]
    if missing and (wanted.strip("/") in missing if wanted else not volumes_among(shapes)):
        raise broken_link(path, file, [wanted] if wanted else missing)
    if not wanted:
        own = {name: shape for name, shape in shapes.items() if datasets[name].file == file}
        shapes = own if volumes_among(own) else shapes  # links may lead to its projections
        if far := [n for n in missing if isinstance(file.get(n, getlink=True), h5py.ExternalLink)]:
            log.warning("%s Or name the volume in scan.dataset.", broken_link(path, file, far))
    if wanted and isinstance(file.get(wanted), h5py.Dataset):  # perhaps by a second name
        shapes[wanted.strip("/")] = file[wanted].shape or ()
    name = choose_array(path, shapes, wanted)
    dataset, group = readable(path, file[name]), file[name.rpartition("/")[0] or "/"]
    counts = dataset.shape or ()
    kept = [axis for axis, count in enumerate(counts) if count != 1 or len(counts) <= 3]
    labels = [] if "voidwave_version" in file.attrs else _labels(dataset, group)
    zyx = _order(path, labels, kept, scan) if labels and len(kept) == 3 else kept

    def read(start: int, stop: int) -> np.ndarray:
        where: list[Any] = [slice(None) if axis in kept else 0 for axis in range(len(counts))]
        where[zyx[0]] = slice(start, stop)
        return np.ascontiguousarray(dataset[tuple(where)].transpose([kept.index(a) for a in zyx]))

    size, hint = _voxel_size(dataset, group, labels, kept, zyx) if len(kept) == 3 else (None, "")
    return Volume(path, tuple(counts[axis] for axis in zyx), dataset.dtype, read, size, hint)


def _words(value: Any) -> list[str]:
    return [
        each.decode(errors="replace") if isinstance(each, bytes) else str(each)
        for each in np.ravel(value)
    ]


def _labels(dataset: h5py.Dataset, group: h5py.Group) -> list[str]:
    """Return the axes' names as ilastik, HDF5 itself, Data Exchange or NeXus give them."""
    options = []
    with suppress(KeyError, IndexError, TypeError, ValueError):
        tags = json.loads(_words(dataset.attrs["axistags"])[0])
        options.append([str(axis["key"]) for axis in tags["axes"]])
    options.append(_words(dataset.attrs.get("DIMENSION_LABELS", [])))
    for owner in (dataset, group):
        names = _words(owner.attrs.get("axes", []))
        if len(names) == 1:
            names = re.findall(r"[\w.]+", names[0])
        options.append(list(names[0]) if len(names) == 1 else names)
    return next((each for each in options if len(each) == dataset.ndim and any(each)), [])


def _order(path: Path, labels: list[str], kept: list[int], scan: Scan) -> list[int]:
    """Return which of the stored axes are z, y and x."""
    letters = [re.findall(r"(?<![a-z])[xyz](?![a-z])", labels[axis].lower()) for axis in kept]
    named = {found[0]: axis for found, axis in zip(letters, kept, strict=True) if len(found) == 1}
    listing = ", ".join(labels[axis] for axis in kept)
    if re.search(r"(?i)theta|angle|omega|rotation", listing):
        log.warning(
            "%s: its axes are %s, as those of projections are. If it holds projections, "
            "reconstruct the volume first.",
            *(path, listing),
        )
    elif len(named) < 3:
        taken = "the unknown one is taken as the third" if len(named) == 2 else "taken as z, y, x"
        log.warning("%s: its axes are %s, not x, y and z: %s.", path, listing, taken)
    if len(named) < 2:
        return kept
    rest = [axis for axis in kept if axis not in named.values()]
    zyx = [named[letter] if letter in named else rest[0] for letter in "zyx"]
    if zyx != kept:
        # Such a config may have been written for the stored order.
        unequal = scan.voxel_size and len(set(scan.voxel_size.zyx)) > 1
        counts_on_axes = unequal or scan.axis != "z" or scan.crop != Crop()
        log.log(
            logging.WARNING if counts_on_axes else logging.INFO,
            "%s: its axes are stored in the order %s. The config and results use these names.",
            *(path, listing),
        )
    return zyx


def _voxel_size(
    dataset: h5py.Dataset, group: h5py.Group, labels: list[str], kept: list[int], zyx: list[int]
) -> tuple[Triple | None, str]:
    stated = {**group.file.attrs, **dataset.attrs}
    if "element_size_um" in stated:  # the convention of Fiji and ilastik
        sizes = np.ravel(stated["element_size_um"]) * 1e-6
        sizes = sizes[kept] if len(sizes) == dataset.ndim else np.broadcast_to(sizes, 3)
        return plausible([sizes[kept.index(axis)] for axis in zyx]), ""
    if "voxel_size" in stated and "voidwave_version" in stated:
        return plausible(list(stated["voxel_size"])), ""
    if labels and (size := plausible([_step(group, labels[axis]) for axis in zyx])):
        return size, ""
    if "voxel_size" in stated:
        return None, f"It gives a voxel_size of {stated['voxel_size']}, but no unit."
    return None, ""


def _step(group: h5py.Group, label: str) -> float | None:
    """Return the step in metres of a NeXus axis: an array of even coordinates, with units."""
    axis = group.get(label) if label else None
    if not isinstance(axis, h5py.Dataset) or axis.ndim != 1 or axis.dtype.kind not in "uif":
        return None
    factor = unit_factor("".join(_words(axis.attrs.get("units", ""))), "m")
    steps = np.diff(axis[()].astype(float))
    if not factor or not len(steps) or not np.allclose(steps, steps.mean(), rtol=0.01, atol=0):
        return None
    return abs(float(steps.mean())) * factor
