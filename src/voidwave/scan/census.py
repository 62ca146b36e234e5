"""Slices that do not belong with the others. A sample could miss them, so every one is counted."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

FEWEST = 8
LONGEST_IN_A_MASK = 3
"""In a scan with no noise, more blank slices than this are a gap between two pieces."""


class Census:
    def __init__(self, first: int) -> None:
        """`first` is the number of the first slice that is read."""
        self._first, self._rows = first, list[list[Any]]()

    def add(self, planes: np.ndarray, solid: np.ndarray) -> None:
        for plane, own in zip(planes, solid, strict=True):
            low, high = np.fmin.reduce(plane, axis=None), np.fmax.reduce(plane, axis=None)
            at_ends = [np.count_nonzero(plane == each) for each in (low, high)]
            some = plane[:: len(plane) // 64 + 1]
            noisy = np.mean(some[:, 1:] != some[:, :-1]) > 0.1
            spot = plane.argmax()
            self._rows.append([low, high, *at_ends, plane.size, own.mean(), noisy, spot])

    def doubts(self) -> Iterator[str]:
        low, high, at_low, at_high, size, solid, noisy, spots = np.array(self._rows, float).T
        blank = ~(low < high)
        if blank.all():
            return
        two_valued = at_low + at_high == size
        has_noise, odd = (noisy * ~two_valued)[~blank].mean() > 0.5, []
        # A saturated slice may keep its mask around the field of view.
        blank |= has_noise & two_valued & (solid > 0.5)
        for (run,) in ndimage.find_objects(ndimage.label(blank)[0]):
            beside = solid[[max(run.start - 1, 0), min(run.stop, len(solid) - 1)]]
            cuts = solid[run].max() == 0 and beside.min() > 0
            brief = (
                run.stop - run.start <= LONGEST_IN_A_MASK and np.ptp(beside) < 0.2 * beside.max()
            )
            if (has_noise and (cuts or solid[run].max() > 0)) or (cuts and brief):
                ends = dict.fromkeys((self._first + run.start, self._first + run.stop - 1))
                odd.append(" to ".join(map(str, ends)))
        if odd:
            yield (
                f"has blank or saturated slices, with one grey value all over: {', '.join(odd[:8])}"
                f"{' and more' * (len(odd) > 8)}, counted from 0. They cut the part, or pass for "
                "solid. Export them again, or leave them out with scan.crop.z."
            )
        # On one scale for all, the voxels that reach its end vary in number as chance has it.
        for ends, counts in ((high[~blank], at_high[~blank]), (low[~blank], at_low[~blank])):
            alike = len(ends) >= FEWEST and np.mean(ends == np.median(ends)) >= 0.95
            few = counts.mean() < 0.05 * size[0] and counts.var() < 0.4 * counts.mean()
            if alike and few and has_noise and len(set(spots)) > len(ends) / 2:
                yield (
                    "looks scaled slice by slice: each has the same extreme grey value, so no one "
                    "threshold suits them all. Export it with one scale for the whole volume."
                )
                return
