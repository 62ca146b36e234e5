"""A checksum of each file that a job wrote, so that an edit or damage is noticed."""

import hashlib
import logging
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path

from voidwave.errors import InputError
from voidwave.pipeline.call import Call
from voidwave.store.atomic import replacing, write_text

log = logging.getLogger(__name__)


def lift(call: Call) -> None:
    """Before a job, since it may be killed between writing a file and sealing it."""
    for path, seal in _sealed(call, call.stage.writes):
        if _is_changed(path, seal):
            _keep(path, _checksum(path), "so it is made again")
        seal.unlink(missing_ok=True)


def apply(call: Call) -> None:
    for path, seal in _sealed(call, call.stage.writes):
        if path.is_file():
            write_text(seal, _checksum(path))


def warn_of_inputs(call: Call) -> None:
    for path, seal in _sealed(call, call.stage.reads):
        if _is_changed(path, seal):
            log.warning(
                "%s was edited or damaged after it was written, and is used as it is. To have it "
                "made again, delete it and use `voidwave run`.",
                path,
            )


def must_be_remade(call: Call) -> bool:
    """Whether one of a job's files is gone or changed. What was changed is kept beside it.

    An HDF5 file may hold hours of work, and may have been edited on purpose. So it is used as
    it is, if it can be opened.
    """
    found = False
    for path, seal in _sealed(call, call.stage.writes):
        if _is_changed(path, seal):
            stays = path.suffix == ".h5" and _opens(path)
            found |= not stays
            _keep(path, _checksum(path), "and is used as it is" if stays else "so it is made again")
        found |= seal.exists() and not path.exists()
    return found


def _opens(path: Path) -> bool:
    from voidwave.store.hdf5 import reading

    with suppress(InputError), reading(path):
        return True
    return False


@cache
def _keep(path: Path, checksum: str, fate: str) -> None:
    names = (path.with_name(f"{path.stem}.edited-{number}{path.suffix}") for number in count(1))
    copy = next(each for each in names if not each.exists() or _checksum(each) == checksum)
    if not copy.exists():
        with replacing(copy) as temporary:
            shutil.copyfile(path, temporary)
    log.warning("%s was edited or damaged, %s. %s is a copy of it.", path, fate, copy.name)


def _sealed(call: Call, roles: Iterable[str]) -> Iterator[tuple[Path, Path]]:
    """A seal belongs to a file, since different jobs may write the same one in different runs."""
    root = call.receipt.parents[1]
    for path in (path for role in roles for path in call.files[role]):
        if path.is_relative_to(root) and path.suffix not in ("", ".done"):
            name = hashlib.sha256(bytes(path.relative_to(root))).hexdigest()[:24]
            yield path, call.receipt.parent / "seals" / name


def _is_changed(path: Path, seal: Path) -> bool:
    with suppress(OSError):
        return seal.read_bytes() != _checksum(path).encode()
    return False


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
