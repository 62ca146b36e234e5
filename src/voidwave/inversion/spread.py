"""How large a gradient is around each place, away from the voids that are known."""

import itertools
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


def finest_detail(values: np.ndarray, level: Level) -> np.ndarray:
    """Return how sharp a volume's `values` are around each block, along their smoothest direction.

    That is the least eigenvalue of their structure tensor: a squared wavenumber, in cells.
    """
    problem, edge = level.problem, block_edge(level)
    sums = np.zeros((3, 3, *(math.ceil(count / edge) for count in problem.grid.shape)))
    squares, first = np.zeros(sums.shape[2:]), problem.slab.owned.start
    for slab, block in with_neighbours(values, level.workers.domain, values):
        padded = np.pad(block.astype(float), [(0, 0), (1, 1), (1, 1)])
        slopes = np.array(np.gradient(padded))[:, 1:-1, 1:-1, 1:-1]
        for plane in range(slab.stop - slab.start):
            at = (first + slab.start + plane) // edge
            squares[at] += coarsened(np.square(block[plane + 1], dtype=float), edge)
            for a, b in itertools.combinations_with_replacement(range(3), 2):
                sums[b, a, at] += coarsened(slopes[a, plane] * slopes[b, plane], edge)
    width = problem.cells_per_wavelength / edge / 2
    tensor, power = (
        ndimage.gaussian_filter(problem.team.sum(each), width, axes=(-3, -2, -1))
        for each in (sums, squares)
    )
    tensor = np.moveaxis(tensor / np.maximum(power, 1e-300), (0, 1), (-2, -1))
    return np.asarray(np.linalg.eigvalsh(tensor)[..., 0])


def _block_means(planes: Iterable[np.ndarray], level: Level) -> np.ndarray:
    problem, edge = level.problem, block_edge(level)
    sums = np.zeros([math.ceil(count / edge) for count in problem.grid.shape])
    blocks = np.arange(problem.grid.shape[0])[problem.slab.owned] // edge
    for block, plane in zip(blocks, planes, strict=True):
        sums[block] += coarsened(plane, edge)
    return np.asarray(problem.team.sum(sums) / edge)
