"""The frames of a film of the picture as it forms. `store/inversion.py` says what they hold."""

import math
from collections.abc import Callable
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
    coarser, is_section = level.phase.coarser, users.ndim == 2

    def void(slab: slice) -> Array:
        lacking = 1 - solid[slab]
        # Squared, or the haze along a line would outweigh a void.
        return lacking if is_section else lacking * lacking * coarser

    sizes = [(users.shape[0], users.shape[-1]), users.shape[1:]]
    if (matter := level.problem.kept.get(frame_of)) is None:
        matter = level.problem.kept[frame_of] = _views(lambda slab: level.outline[slab] > 0, level)
    views = (np.where(m, each, np.nan) for m, each in zip(matter, _views(void, level), strict=True))
    whole = (enlarged(view, coarser, size) for view, size in zip(views, sizes, strict=False))
    return np.vstack([block_mean(each, reduction_of(users)) for each in whole]).astype(np.float16)


def _views(planes: Callable[[slice], Array], level: Level) -> list[np.ndarray]:
    """Return a section as it is, or a volume's sums along its second axis and along its first."""
    problem, shape, first = level.problem, level.problem.grid.shape, level.problem.slab.owned.start
    side, top = np.zeros((shape[0], shape[-1])), np.zeros(shape[1:])
    for slab in slabs(problem.shape):
        values, rows = planes(slab), slice(first + slab.start, first + slab.stop)
        side[rows] = to_host(values if len(shape) == 2 else values.sum(axis=1))
        top += to_host(values.sum(axis=0))
    return [problem.team.sum(each) for each in (side, top)[: len(shape) - 1]]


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
