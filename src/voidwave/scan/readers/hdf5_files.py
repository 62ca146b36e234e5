"""What an HDF5 file needs beyond itself: other files, and filters.

The library reads a virtual dataset's missing source as zeros, which would pass for air.
"""

import logging
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from voidwave.errors import InputError
from voidwave.scan.volume import MOST_PER_AXIS

log = logging.getLogger(__name__)

_FILTERS = {307: "BZip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32015: "Zstandard"}


def datasets_in(
    group: h5py.Group, prefix: str = "", seen: set[Any] | None = None
) -> Iterator[tuple[str, h5py.Dataset | None]]:
    """Yield each once, by its path, also behind links. A link that leads nowhere gives None."""
    seen = {group} if seen is None else seen
    for name in sorted(
        group, key=lambda n: not isinstance(group.get(n, getlink=True), h5py.HardLink)
    ):
        each = None
        with suppress(RuntimeError):  # links in a ring
            each = group.get(name)
        if each is None:
            yield prefix + name, None
        elif each not in seen:
            seen.add(each)
            if isinstance(each, h5py.Group):
                yield from datasets_in(each, f"{prefix}{name}/", seen)
            elif isinstance(each, h5py.Dataset):
                yield prefix + name, each


def broken_link(path: Path, file: h5py.File, names: list[str]) -> InputError:
    """A link to another file is the likelier cause of the rest."""
    links = {name: file.get(name, getlink=True) for name in names}
    name, link = max(links.items(), key=lambda each: isinstance(each[1], h5py.ExternalLink))
    where = f"{link.path} in {getattr(link, 'filename', path.name)}"
    return InputError(
        f"{path}: {name} is a link to {where}, which is missing. Copy that there too."
    )


def readable(path: Path, dataset: Any) -> Any:
    """Return a dataset, if all its values can be read."""
    if isinstance(dataset, h5py.Dataset):
        _files_behind(path, dataset)
        if (written := _share_written(dataset)) < 1:
            log.warning(
                "%s: only %d%% of %s was ever written or has a source, and the rest reads as %s. "
                "If it was cut short, export it again.",
                *(path, 100 * written, dataset.name, dataset.fillvalue),
            )
    return dataset


def linked_from(path: Path) -> list[Path]:
    files = []
    with h5py.File(path, "r", locking=False) as file:
        for _, dataset in datasets_in(file):
            with suppress(InputError):
                files += _files_behind(path, dataset) if dataset is not None else []
    return [each for each in files if not each.samefile(path)]


def _files_behind(path: Path, dataset: h5py.Dataset, depth: int = 8) -> list[Path]:
    _check_filters(path, dataset)
    files, left = [own := Path(dataset.file.filename)], dataset.nbytes
    for name, offset, size in dataset.external or ():
        files.append(_found(name, own, "HDF5_EXTFILE_PREFIX"))
        if not files[-1].is_file() or files[-1].stat().st_size < offset + min(size, left):
            raise _lacking(path, f"its values are in {name}, which")
        left = max(0, left - size)
    for source in dataset.virtual_sources() if dataset.is_virtual and depth else ():
        for name in _numbered(source.file_name, own):
            piece = own if name == "." else _found(name, own, "HDF5_VDS_PREFIX")
            try:
                with h5py.File(piece, "r", locking=False) as file:
                    values = file[source.dset_name.replace("%b", "0").replace("%%", "%")]
                    files += _files_behind(path, values, depth - 1)
                    is_whole = _covers(values, source)
            except (OSError, KeyError):
                is_whole = False
            if not is_whole:
                raise _lacking(path, f"is virtual, and its piece {source.dset_name} in {name}")
    return files


def _lacking(path: Path, what: str) -> InputError:
    return InputError(f"{path}: {what} is missing or cut short. Copy that there too.")


def _check_filters(path: Path, dataset: h5py.Dataset) -> None:
    settings = dataset.id.get_create_plist()
    for number, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
        if h5py.h5z.filter_avail(number) or not dataset.size:
            continue
        with suppress(ImportError):
            import hdf5plugin  # noqa: F401, since importing it adds the filters
        try:
            dataset[tuple(count // 2 for count in dataset.shape)]  # it may never have been applied
        except OSError:
            raise InputError(
                f"{path}: is compressed by HDF5's filter {number} "
                f"({_FILTERS.get(number) or name.decode(errors='replace')[:40] or 'unnamed'}). Add "
                "the usual ones with `pip install hdf5plugin`, or save the file with gzip."
            ) from None


def _found(name: str, beside: Path, variable: str) -> Path:
    """Look where the library does."""
    named = Path(Path(name).name if Path(name).is_absolute() else name)
    given = os.environ.get(variable, "").replace("${ORIGIN}", str(beside.parent)).split(os.pathsep)
    folders = (*map(Path, filter(None, given)), beside.parent, Path(), beside.resolve().parent)
    places = [*[Path(name)] * Path(name).is_absolute(), *(Path(each, named) for each in folders)]
    return next(filter(Path.is_file, places), places[0])


def _numbered(name: str, beside: Path) -> list[str]:
    """Return the names of a series up to its last file. The library stops at the first gap."""
    if "%b" not in name:
        return [name.replace("%%", "%")]
    first = _found(name.replace("%b", "0"), beside, "HDF5_VDS_PREFIX")
    pattern = re.escape(Path(name).name).replace("%b", r"(\d+)")
    found = (re.fullmatch(pattern, each.name) for each in first.parent.glob("*"))
    last = max((int(each[1]) for each in found if each and each.groups()), default=0)
    return [name.replace("%b", str(number)) for number in range(min(last, MOST_PER_AXIS) + 1)]


def _covers(values: h5py.Dataset, source: Any) -> bool:
    with suppress(Exception):  # a selection that grows with its source has no bounds
        if source.src_space.get_select_type() == h5py.h5s.SEL_ALL:
            return "%b" in source.file_name or values.size >= source.vspace.get_select_npoints()
        ends = source.src_space.get_select_bounds()[1]
        return all(end < n or end > 2**62 for end, n in zip(ends, values.shape, strict=True))
    return True


def _share_written(dataset: h5py.Dataset) -> float:
    if dataset.chunks and dataset.size:
        counts = (-(-n // chunk) for n, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        return float(dataset.id.get_num_chunks() / math.prod(counts))
    with suppress(Exception):
        (filled := dataset.id.get_space()).select_none()
        for source in dataset.virtual_sources():
            low, high = np.array(source.vspace.get_select_bounds())
            filled.select_hyperslab((*low,), (*high - low + 1,), op=h5py.h5s.SELECT_OR)
        return float(filled.get_select_npoints() / dataset.size)
    return 1.0
