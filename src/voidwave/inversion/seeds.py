"""New voids, where the gradient stands out. Refining the known ones can find no other."""

import numpy as np
from scipy import ndimage

from voidwave.inversion.descent import Descent
from voidwave.inversion.levels import Level
from voidwave.inversion.spread import block_edge, near_voids, spread_of
from voidwave.optimize.loop import Progress, Trial
from voidwave.optimize.variation import beside_less, smooth, with_neighbours
from voidwave.solver.arrays import Array, slabs, to_host

STANDS_OUT = {"seeds": 4.5, "peaks": 3.5}
"""A peak of the gradient, against its root mean square over the wavelength around it. With few
sensors, much of that is the void's own side lobes."""
SEED = 0.6
"""The gamma of a seed's cell and those beside it. The signals then empty them, or fill them."""
CLEARANCE = 3
"""Cells from a known void, within which the gradient is that of its wall."""


def gradient_for_seeds(descent: Descent, progress: Progress) -> Trial:
    """Return that over all sources.

    Among few sensors, a void beside one of them has a loud echo in a single trace. That tells its
    distance alone, and would drown the many faint echoes that tell its place. So it is clipped.
    """
    clips, shots = descent.level.phase.free == "peaks", range(descent.observed.sources)
    probe = (lambda _: _clipped) if clips else None
    return descent.gradient(progress, shots, probe, descent.measure)


def _clipped(residual: np.ndarray) -> np.ndarray:
    usual = np.abs(residual).mean()
    return np.asarray(np.clip(residual, -usual, usual))


def sow(solid: np.ndarray, gradient: Array, level: Level) -> int:
    """Put seeds into this rank's `solid`, and return how many all ranks have."""
    team, free = level.workers.domain, to_host(level.free)
    searched = free & ~near_voids(solid, CLEARANCE, level)
    push = to_host(gradient)  # toward void, where it is positive
    push *= searched
    for _ in range(2):
        smooth(push, team)
    _in_units_of_its_spread(push, searched, level)
    peaks = np.empty(solid.shape, np.uint8)
    for slab, block in with_neighbours(push, team, push):
        highest = (block == ndimage.maximum_filter(block, 3))[1:-1]
        peaks[slab] = highest & (push[slab] > STANDS_OUT[level.phase.free]) & searched[slab]
    for slab, block in with_neighbours(peaks, team, peaks):
        seeded = beside_less(1 - block, 1)[1:-1] & free[slab]
        np.minimum(solid[slab], SEED, out=solid[slab], where=seeded)
    return round(team.total(int(peaks.sum())))


def count_voids(solid: Array, level: Level) -> int:
    """Count the cells that are void, and none of whose neighbours is emptier."""
    solid, team = to_host(solid), level.workers.domain
    emptiest = (
        ((block == ndimage.minimum_filter(block, 3)) & (block < 0.5))[1:-1].sum()
        for _, block in with_neighbours(solid, team, solid)
    )
    return round(team.total(int(sum(emptiest))))


def _in_units_of_its_spread(push: np.ndarray, searched: np.ndarray, level: Level) -> None:
    spread, problem = spread_of(push, searched, level), level.problem
    blocks = [np.arange(count) // block_edge(level) for count in problem.grid.shape]
    own = blocks[0][problem.slab.owned]
    for slab in slabs(push.shape):
        push[slab] /= np.maximum(spread[np.ix_(own[slab], *blocks[1:])], 1e-30)
