"""Running a user's method in place of our recipe."""

import os
import sys
import textwrap
import traceback
from contextlib import chdir
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from voidwave.config.method import Method
from voidwave.errors import InputError
from voidwave.inversion.pictures import picture_of
from voidwave.stages.case import LoadedCase
from voidwave.store.specimen import Domain

MODULE = "voidwave_method"
"""The name that its file runs under. Its own might be that of a module which is in use."""


def picture_by(name: str, case: LoadedCase, domain: Domain) -> np.ndarray:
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
    module = sys.modules[MODULE] = ModuleType(MODULE)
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
