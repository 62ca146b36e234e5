"""A user's method as a config names it, `file.py:function`. Nothing here runs its code."""

import re
import symtable
from contextlib import suppress
from dataclasses import dataclass
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Any

from voidwave.config.text import located
from voidwave.errors import InputError

LARGEST = 10 << 20
"""Bytes of its file."""


def method_name(value: Any) -> str | None:
    """Check the form of `inversion.method`. In a sweep, `default` stands for our recipe."""
    if value is None or str(value).strip().lower() == "default":
        return None
    match = re.fullmatch(r"([^\x00-\x1f]{1,1000}\.py):([^\W\d]\w*)", str(value).strip())
    if not (match and isinstance(value, str)):
        raise ValueError(
            f"{str(value)[:80]!r} names no function. Write the file, a colon and the function with "
            "no space between, as in my_method.py:reconstruct. Ours are chosen by inversion.recipe."
        )
    return match[0]


@dataclass(frozen=True)
class Method:
    file: Path
    function: str

    @classmethod
    def named(cls, name: str) -> "Method":
        file, _, function = name.rpartition(":")
        return cls(located(file), function)

    def source(self) -> bytes:
        try:
            if self.file.stat().st_size > LARGEST:
                raise InputError(f"{self.file}: is over {LARGEST >> 20} MB. Is it the right file?")
            return self.file.read_bytes()
        except OSError as error:
            raise InputError(
                f"inversion.method: {self.file} cannot be read ({error.strerror}). Check the path."
            ) from None

    def check(self) -> None:
        """Refuse a file that is missing, is no Python, or lacks the function."""
        try:
            table = symtable.symtable(source := self.source(), str(self.file), "exec")  # type: ignore[arg-type]
        except (SyntaxError, ValueError) as error:
            line = f", line {error.lineno}" if getattr(error, "lineno", None) else ""  # type: ignore[union-attr]
            cause = getattr(error, "msg", error)
            raise InputError(
                f"inversion.method: {self.file}{line}: {type(error).__name__}: {cause}. Mend that."
            ) from None
        names = {each.get_name() for each in table.get_symbols() if each.is_local()}
        if self.function not in names and not re.search(rb"import\s*\*", source):
            own = [each.get_name() for each in table.get_symbols() if each.is_namespace()]
            known = f"It has {', '.join(own[:10])}." if own else "Define it there."
            raise InputError(f"inversion.method: {self.file} has no {self.function}. {known}")

    def files(self) -> list[Path]:
        """Return its file, and those beside it that it imports."""
        finder = ModuleFinder([str(self.file.parent)])
        with suppress(Exception):  # whatever is wrong with them, running it will say
            finder.run_script(str(self.file))
        found = (getattr(each, "__file__", None) for each in finder.modules.values())
        return sorted({self.file, *map(Path, filter(None, found))})
