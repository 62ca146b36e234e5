"""The frames of a film of the picture as it forms. `store/inversion.py` says what they hold."""

import math
from dataclasses import dataclass, field

import numpy as np

from voidwave.inversion.levels import Level
from voidwave.scan.masks import block_mean, enlarged
from voidwave.solver.arrays import Array, slabs, to_host
from voidwave.solver.grid import Grid
from voidwave.store.inversion import Film

MOST_PIXELS = 256
"""Along a frame's edge."""
MOST_FRAMES = 32


def is_filmed(update: int) -> bool:
    """The picture changes ever more slowly, so each doubling of the updates gets four frames.

    >>> [update for update in range(7, 33) if is_filmed(update)]
    [7, 8, 10, 12, 14, 16, 20, 24, 28, 32]
    """
    return update % (1 << max(0, update.bit_length() - 3)) == 0


def reduction_of(users: Grid) -> int:
    """Return the cells along the edge of a pixel."""
    return math.ceil(max(users.shape) / MOST_PIXELS)


def frame_of(solid: Array, level: Level, users: Grid) -> np.ndarray:
    """Every rank takes part, and gets the same."""
    problem, coarser = level.problem, level.phase.coarser
    shape, first = problem.grid.shape, problem.slab.owned.start
    side, top = np.zeros((shape[0], shape[-1])), np.zeros(shape[1:])
    for slab in slabs(problem.shape):
        void, rows = 1 - solid[slab], slice(first + slab.start, first + slab.stop)
        if len(shape) == 2:
            side[rows] = to_host(void)
            continue
        void = void * void * coarser  # squared, or the haze along a line would outweigh a void
        side[rows] = to_host(void.sum(axis=1))
        top += to_host(void.sum(axis=0))
    sized = [((users.shape[0], users.shape[-1]), side), (users.shape[1:], top)][: len(shape) - 1]
    whole = (enlarged(problem.team.sum(view), coarser, size) for size, view in sized)
    return np.vstack([block_mean(each, reduction_of(users)) for each in whole]).astype(np.float16)


@dataclass
class Reel:
    """The frames of all phases, by the updates before each."""

    frames: dict[int, np.ndarray] = field(default_factory=dict)

    def add(self, before: int, frames: dict[int, np.ndarray]) -> None:
        self.frames |= {before + update: frame for update, frame in frames.items()}

    def film(self) -> Film:
        updates = np.array(sorted(self.frames))
        updates = updates[
            np.unique(np.linspace(0, len(updates) - 1, MOST_FRAMES).round()).astype(int)
        ]
        return Film(updates, np.array([self.frames[update] for update in updates.tolist()]))
