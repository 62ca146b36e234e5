"""A user's method as a config names it, `file.py:function`. Nothing here runs its code."""

import ast
import re
import symtable
from collections.abc import Iterator
from dataclasses import dataclass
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
        found = [self.file]
        for file in found:  # which grows
            for stem in _imported_by(file, self.file.parent):
                own = (stem.with_name(f"{stem.name}.py"), stem / "__init__.py")
                found += (each for each in own if each not in found and each.is_file())
        return sorted(found)


def _imported_by(file: Path, root: Path) -> Iterator[Path]:
    """Yield where each module that a file imports would lie under `root`, with no suffix."""
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):  # running it will say what is wrong
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            folder, names = root, [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level <= len(file.parents):
            folder = file.parents[node.level - 1] if node.level else root
            names = [f"{node.module or ''}.{each.name}".lstrip(".") for each in node.names]
        else:
            continue
        for parts in (name.split(".") for name in names):
            yield from (folder.joinpath(*parts[: n + 1]) for n in range(len(parts)))
