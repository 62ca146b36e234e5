"""Telling from a noisy misfit alone that it has stopped falling."""

from collections.abc import Sequence

GAIN = 1 / 3
"""The share by which the misfit must fall from one window of updates to the next."""


def has_levelled(costs: Sequence[float], window: int) -> bool:
    """Whether the last `window` costs are hardly lower than those before them.

    >>> has_levelled([8, 7, 4, 3], 2), has_levelled([8, 7, 4, 3, 4, 2], 2)
    (False, True)
    """
    if len(costs) < 2 * window:
        return False
    return sum(costs[-window:]) > (1 - GAIN) * sum(costs[-2 * window : -window])
