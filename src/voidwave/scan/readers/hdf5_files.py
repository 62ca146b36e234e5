"""What an HDF5 file needs beyond itself: other files, and filters.

The library reads a virtual dataset's missing source as zeros, which would pass for air.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from voidwave.errors import InputError

_FILTERS = {307: "BZip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32015: "Zstandard"}


def datasets_in(
    group: h5py.Group, prefix: str = "", seen: set[Any] | None = None
) -> Iterator[tuple[str, h5py.Dataset | None]]:
    """Yield each once, by its path, also behind links. A link that leads nowhere gives None."""
    seen = {group} if seen is None else seen
    for name in sorted(
        group, key=lambda n: not isinstance(group.get(n, getlink=True), h5py.HardLink)
    ):
        if (each := group.get(name)) is None:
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
    return dataset


def linked_from(path: Path) -> list[Path]:
    files = []
    with h5py.File(path, "r", locking=False) as file:
        for _, dataset in datasets_in(file):
            with suppress(InputError):
                files += _files_behind(path, dataset) if dataset is not None else []
    return [each for each in files if not each.samefile(path)]


def _files_behind(path: Path, dataset: h5py.Dataset, depth: int = 8) -> list[Path]:
    files, own, settings = [], Path(dataset.file.filename), dataset.id.get_create_plist()
    for number, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            with suppress(ImportError):
                import hdf5plugin  # noqa: F401, since importing it adds the filters
        if not h5py.h5z.filter_avail(number):
            raise InputError(
                f"{path}: is compressed by HDF5's filter {number} "
                f"({_FILTERS.get(number) or name.decode(errors='replace')[:40] or 'unnamed'}). Add "
                "the usual ones with `pip install hdf5plugin`, or save the file with gzip."
            )
    sources = dataset.virtual_sources() if dataset.is_virtual and depth else []
    for source in (each for each in sources if "%b" not in each.file_name + each.dset_name):
        named = own.absolute() if source.file_name == "." else Path(source.file_name)
        places = (own.parent / named, named, own.parent / named.name)
        try:
            with h5py.File(next(filter(Path.is_file, places)), "r", locking=False) as file:
                files += _files_behind(path, file[source.dset_name], depth - 1)
                is_whole = file[source.dset_name].size >= _count(source.vspace)
        except (StopIteration, OSError, KeyError):
            is_whole = False
        if not is_whole:
            raise InputError(
                f"{path}: is a virtual dataset, and its piece {source.dset_name} in "
                f"{source.file_name} is missing or cut short. Copy that there too."
            )
    counts = [_count(source.vspace) for source in sources]
    if all(counts) and 0 < sum(counts) < math.prod(dataset.shape or ()):
        raise InputError(
            f"{path}: is a virtual dataset whose pieces fill only {sum(counts) / dataset.size:.0%} "
            "of it. Put it together again, with all its pieces."
        )
    return [own, *files]


def _count(selection: Any) -> int:
    """Return its values, or 0 if it grows with its source."""
    with suppress(Exception):
        return int(selection.get_select_npoints()) % (2**64 - 1)
    return 0
