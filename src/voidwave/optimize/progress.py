"""Saying how far an optimisation has come."""

import logging
import time
from collections.abc import Callable

from voidwave.optimize.loop import Progress

log = logging.getLogger(__name__)


def show_duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def progress_lines(
    ends_at: Callable[[Progress], float], cost: str, say: Callable[[str], None] = log.info
) -> Callable[[Progress], None]:
    """Tell of each tenth of the way, but neither more than every 2 s nor less than every minute."""
    shown_at, shown_tenth = time.monotonic(), -1
    began, updates = shown_at, 0  # what came before this says nothing of the pace

    def show(progress: Progress) -> None:
        nonlocal shown_at, shown_tenth, updates
        updates += 1
        share = min(1.0, progress.spent / ends_at(progress) + 1e-9)
        waited = time.monotonic() - shown_at
        if share == 1 or waited > 60 or (waited > 2 and int(10 * share) > shown_tenth):
            shown_at, shown_tenth = time.monotonic(), int(10 * share)
            pace = (shown_at - began) / (progress.spent - [0.0, *progress.work][-1 - updates])
            left = f"up to {show_duration(pace * (ends_at(progress) - progress.spent))} left"
            when = left if share < 1 else f"done in {show_duration(progress.seconds)}"
            say(f"{share:4.0%}  {cost} {progress.costs[-1]:.2e}  {when}")

    return show
