"""New voids, where the gradient stands out. Refining the known ones can find no other."""

import math

import numpy as np
from scipy import ndimage

from voidwave.inversion.levels import Level, coarsened
from voidwave.optimize.variation import beside_less, smooth, with_neighbours
from voidwave.solver.arrays import Array, slabs, to_host

STANDS_OUT = 4.5
"""A peak of the gradient, against its root mean square over the wavelength around it."""
SEED = 0.6
"""The gamma of a seed's cell and those beside it. The signals then empty them, or fill them."""
CLEARANCE = 3
"""Cells from a known void, within which the gradient is that of its wall."""


def sow(solid: np.ndarray, gradient: Array, level: Level) -> int:
    """Put seeds into this rank's `solid`, and return how many all ranks have."""
    team, free = level.workers.domain, to_host(level.free)
    near = (solid < 0.5).view(np.uint8)
    for _ in range(CLEARANCE):
        for slab, block in with_neighbours(near, team, near):
            near[slab] = ndimage.maximum_filter(block, 3)[1:-1]
    searched = free & (near == 0)
    push = to_host(gradient)  # toward void, where it is positive
    push *= searched
    for _ in range(2):
        smooth(push, team)
    _in_units_of_its_spread(push, searched, level)
    peaks = np.empty(solid.shape, np.uint8)
    for slab, block in with_neighbours(push, team, push):
        highest = (block == ndimage.maximum_filter(block, 3))[1:-1]
        peaks[slab] = highest & (push[slab] > STANDS_OUT) & searched[slab]
    for slab, block in with_neighbours(peaks, team, peaks):
        seeded = beside_less(1 - block, 1)[1:-1] & free[slab]
        np.minimum(solid[slab], SEED, out=solid[slab], where=seeded)
    return round(team.total(int(peaks.sum())))


def _in_units_of_its_spread(push: np.ndarray, searched: np.ndarray, level: Level) -> None:
    """The spread is smooth, so it is worked out on blocks, which every rank can hold."""
    problem, edge = level.problem, max(1, round(level.problem.cells_per_wavelength / 4))
    blocks = [np.arange(count) // edge for count in problem.grid.shape]
    sums = np.zeros((2, *(math.ceil(count / edge) for count in problem.grid.shape)))
    own = blocks[0][problem.slab.owned]
    for plane, block in enumerate(own):
        sums[0, block] += coarsened(np.square(push[plane], dtype=np.float64), edge)
        sums[1, block] += coarsened(searched[plane], edge)
    # In a plane the window must be wider, or a peak would itself be most of the spread.
    width = problem.cells_per_wavelength / edge / (problem.grid.ndim - 1)
    power, share = (ndimage.gaussian_filter(each, width) for each in problem.team.sum(sums))
    spread = np.sqrt(power / np.maximum(share, 1e-300))
    for slab in slabs(push.shape):
        push[slab] /= np.maximum(spread[np.ix_(own[slab], *blocks[1:])], 1e-30)
