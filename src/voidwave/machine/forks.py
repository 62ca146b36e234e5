"""Work side by side in copies of this process, where threads would wait for each other."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

_tasks: list[Callable[[], Any]] = []


def side_by_side(function: Callable[[Any], Any], items: Sequence[Any], cores: int) -> Iterator[Any]:
    """Like `map`. The copies inherit the function and the items, so only results are pickled."""
    if min(cores, len(items)) < 2:
        yield from map(function, items)
        return
    _tasks[:] = (partial(function, item) for item in items)
    with multiprocessing.get_context("fork").Pool(min(cores, len(items)), _end_quietly) as pool:
        yield from pool.imap(_run, range(len(items)))


def _run(index: int) -> Any:
    return _tasks[index]()


def _end_quietly() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
