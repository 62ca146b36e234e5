"""Progress as plain lines, which read the same in a terminal and in a log file; and errors."""

import codecs
import io
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from voidwave.errors import InputError

ERROR = "error: "
STOPPED = 75
"""The exit code of a job that was told to stop: a temporary failure, in sysexits.h."""


class _Console(logging.Handler):
    label = ""
    file: Path | None = None

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno >= logging.ERROR:
            line, stream = ERROR + text, sys.stderr
        else:
            prefix = f"{self.label:<13} " if self.label else ""
            line, stream = (
                prefix + "warning: " * (record.levelno == logging.WARNING) + text,
                sys.stdout,
            )
        if self.file:
            with suppress(OSError), self.file.open("a", encoding="utf-8", errors="replace") as file:
                print(line, file=file)
        with suppress(OSError):  # a closed terminal must not end a long job
            print(
                line.encode(stream.encoding, "replace").decode(stream.encoding),
                file=stream,
                flush=True,
            )


_console = _Console()
log = logging.getLogger("voidwave")


def speak_as(label: str, file: Path | None = None, *, only_errors: bool = False) -> None:
    """Start each line with `label`, and copy it to `file`."""
    _console.label, _console.file = label, file
    _console.setLevel(logging.ERROR if only_errors else logging.INFO)


def allow_any_letter() -> None:
    """Let names with accents be opened and printed, whatever the locale.

    Python fixes the encoding of file names as it starts, so under ASCII it is started again in
    UTF-8 mode, which the jobs inherit. Other encodings are kept: files on disk are named in them.
    """
    held_to_ascii = codecs.lookup(sys.getfilesystemencoding()).name == "ascii"
    if held_to_ascii and os.environ.get("PYTHONUTF8") != "1":
        command = [sys.executable, "-P", "-m", "voidwave", *sys.argv[1:]]
        os.execve(sys.executable, command, {**os.environ, "PYTHONUTF8": "1"})
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def reported() -> Iterator[None]:
    """Show the package's log, and end with one line for whatever the user can put right."""
    log.addHandler(_console)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    except InputError as error:
        log.error("%s", error)
        sys.exit(1)
    except UnicodeEncodeError as error:
        log.error(
            "%s cannot be written in the encoding %s. Use plain letters in names and paths, or a "
            "UTF-8 locale such as LC_ALL=C.UTF-8.",
            *(ascii(error.object[max(error.start - 40, 0) : error.end + 40]), error.encoding),
        )
        sys.exit(1)
    except MemoryError as error:
        log.error(
            "out of memory. %s", error if str(error).endswith(".") else "See `voidwave plan`."
        )
        sys.exit(1)
    except FloatingPointError as error:
        log.error("%s. The last good state is kept. Check the signals and the material.", error)
        sys.exit(1)
