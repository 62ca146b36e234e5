"""How large a gradient is around each place, away from the voids that are known."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from voidwave.inversion.levels import Level, coarsened
from voidwave.optimize.variation import with_neighbours
from voidwave.solver.arrays import Array, to_host


def near_voids(solid: np.ndarray, cells: int, level: Level) -> np.ndarray:
    """Return this rank's cells that are void, or within so many `cells` of one."""
    near = (solid < 0.5).view(np.uint8)
    for _ in range(cells):
        for slab, block in with_neighbours(near, level.workers.domain, near):
            near[slab] = ndimage.maximum_filter(block, 3)[1:-1]
    return near.view(bool)


def block_edge(level: Level) -> int:
    return max(1, round(level.problem.cells_per_wavelength / 4))


def block_shares(values: Array, level: Level) -> np.ndarray:
    """Return the mean in each block of cells. Every rank can hold them all."""
    return _block_means(map(to_host, values), level)


def spread_of(values: np.ndarray, counted: np.ndarray, level: Level) -> np.ndarray:
    """Return the root mean square of the `counted` cells, over the wavelength around each block."""
    problem = level.problem
    squares = (
        np.square(plane * own, dtype=float) for plane, own in zip(values, counted, strict=True)
    )
    # In a plane the window must be wider, or a peak would itself be most of the spread.
    width = problem.cells_per_wavelength / block_edge(level) / (problem.grid.ndim - 1)
    power, share = (
        ndimage.gaussian_filter(_block_means(planes, level), width) for planes in (squares, counted)
    )
    return np.asarray(np.sqrt(power / np.maximum(share, 1e-300)))


def _block_means(planes: Iterable[np.ndarray], level: Level) -> np.ndarray:
    problem, edge = level.problem, block_edge(level)
    sums = np.zeros([math.ceil(count / edge) for count in problem.grid.shape])
    blocks = np.arange(problem.grid.shape[0])[problem.slab.owned] // edge
    for block, plane in zip(blocks, planes, strict=True):
        sums[block] += coarsened(plane, edge)
    return np.asarray(problem.team.sum(sums) / edge)
