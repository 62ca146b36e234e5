"""Running a user's method in place of our recipe."""

import hashlib
import logging
import os
import sys
import textwrap
import time
import traceback
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from voidwave.config.method import Method
from voidwave.errors import InputError
from voidwave.inversion.pictures import picture_of
from voidwave.job import Job
from voidwave.optimize.progress import show_duration
from voidwave.signals.material import material_of
from voidwave.stages.case import LoadedCase, case_of
from voidwave.stages.start import digest_of
from voidwave.store.hdf5 import digest, read_provenance
from voidwave.store.measurements import read_measurements, read_shot, write_shot
from voidwave.store.specimen import Domain

log = logging.getLogger(__name__)


@contextmanager
def method_run(
    job: Job, domain: Domain, start: np.ndarray | None
) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """Yield its picture to every rank, and the facts of its run to the first, which runs it.

    The picture is kept until the block has ended well, so that a stop within it loses nothing.
    """
    name, paths, team = str(job.settings.inversion.method), job.paths, job.workers.team
    if team.rank:
        yield team.sum(np.zeros(domain.frame.grid.shape, np.float32)), {}
        return
    files = [each for each in Method.named(name).files() if each.is_file()]
    code = hashlib.sha256(b"".join(each.read_bytes() for each in files)).hexdigest()
    own = {"code": [code, *(each.stat().st_mtime_ns for each in files)], "start": digest_of(start)}
    key = digest([paths["domain"], paths["measurements"]], job.provenance | own)
    if (picture := read_shot(kept := paths["checkpoints"] / "method.h5", key)) is None:
        log.info("running %s", name)
        data, started = read_measurements(paths["measurements"]), time.monotonic()
        case = case_of(paths["domain"], data, material_of(job.settings), start)
        picture, seconds = _picture_by(name, case, domain), time.monotonic() - started
        log.info("it took %s", show_duration(seconds))
        write_shot(kept, {"seconds": round(seconds, 2)}, key, picture)
        del data, case
    else:
        log.info("carrying on from the picture that %s has made", name)
    yield team.sum(picture), read_provenance(kept) | {"method": name, "method_checksum": code}
    kept.unlink()


def _picture_by(name: str, case: LoadedCase, domain: Domain) -> np.ndarray:
    method = Method.named(name)
    method.check()
    source, here = method.source(), os.getpid()
    try:
        with chdir(Path()):  # which comes back, wherever the method goes
            returned = _function_in(source, method)(case)
    except (Exception, SystemExit) as error:
        if os.getpid() != here:  # a process that it has forked
            raise
        raise InputError(_failure(name, error)) from None
    try:
        return picture_of(returned, domain, f"the picture of inversion.method {name}")
    except ValueError as error:
        raise InputError(str(error)) from None


def _function_in(source: bytes, method: Method) -> Any:
    # Under its own name, the processes that it starts can import it. That may be taken.
    name = "voidwave_method" if method.file.stem in sys.modules else method.file.stem
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(method.file.absolute())
    sys.path.insert(0, str(method.file.absolute().parent))  # as for a script
    exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
    return getattr(module, method.function)


def _failure(name: str, error: BaseException) -> str:
    """Return one line, and indented under it the traceback from the user's code on."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename == __file__:
        frames = frames.tb_next
    told = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
    cause = str(error).partition("\n")[0][:200]
    lead = f"inversion.method {name} failed with {type(error).__name__}{f': {cause}' * bool(cause)}"
    return f"{lead}\n{textwrap.indent(told, '  ', lambda _: True)}"
