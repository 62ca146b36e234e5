"""Small text files, in whatever encoding an editor or a spreadsheet saved them."""

import codecs
import logging
from pathlib import Path

from voidwave.errors import InputError

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def located(path: str) -> Path:
    """Return a path from a config, which may start with ~ or have come from Windows."""
    given = Path(path).expanduser() if path.startswith("~/") else Path(path)
    forward = Path(path.replace("\\", "/"))
    try:
        return forward if not given.exists() and forward.exists() else given
    except OSError as error:
        raise InputError(
            f"{path[:200]}: cannot be used ({error.strerror}). Check the path."
        ) from None


def read_text(path: Path, limit: int) -> str:
    """Return the text with Unix line ends. Refuses a file of more than `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > limit:
        raise InputError(
            f"{path}: is larger than the limit of {limit // 1024} kB. Is it the right file?"
        )
    try:
        text = _decode(data, path)
    except UnicodeError:
        text = "\0"
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").lstrip("\ufeff")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. Save it as plain text, in UTF-8.")
    return text


def _decode(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if data[:200].count(0) > len(data[:200]) / 3:
        return data.decode("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252")
    # The micro sign is the same byte in nearly every code page; other letters are not.
    if "\0" not in text and not text.replace("µ", "").isascii():
        log.warning("%s is not UTF-8, so it was read as Windows-1252 (Western European).", path)
    return text
