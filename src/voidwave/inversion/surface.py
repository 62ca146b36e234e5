"""Letting the surface move, so that an outline that is slightly wrong is not taken for voids.

To a wave, a thin layer more or less is the same as more or less solid in the outermost cells. The
shift is smooth along the surface, which a void is not, and each side of the part has its own.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from voidwave.optimize.adam import Adam
from voidwave.optimize.variation import with_neighbours
from voidwave.solver.arrays import Array, moved, namespace, to_host
from voidwave.solver.grid import Grid
from voidwave.solver.problem import Problem
from voidwave.solver.team import Team
from voidwave.store.specimen import FULL_CELL

THINNEST, THICKEST = 0.8, 1.0
"""A shift takes at most this share of a cell's solid, and adds at most this many cells."""
LAYER_TO = 0.05
"""Of a cell: how closely an even layer is placed."""


@dataclass(frozen=True)
class Shifting:
    """A recipe's constants for it. Lengths are in wavelengths."""

    pitch: float
    """Between the points of a lattice, each of which has a shift of its own for each side."""
    rates: tuple[float, float, float]
    """How far an update moves the whole surface, each side, and each of those points."""
    reach: float
    """A point's own shift is pulled back, so that it stays within this."""
    adam: Adam


class Surface:
    """This rank's cells at the surface, and how much solid each shift adds to them.

    A state has three rows: the shifts, and Adam's two moments. It holds on every grid of a run,
    since the lattice is laid over the `users` grid.
    """

    def __init__(
        self, rule: Shifting, problem: Problem, outline: Array, users: Grid, wavelength: float
    ) -> None:
        self._rule, self._team, self._spacing = rule, problem.team, problem.grid.spacing
        self.cells, self._shares, areas = _exposed(problem, to_host(outline))
        places = np.column_stack(np.unravel_index(self.cells, problem.shape)) + 0.5
        places[:, 0] += problem.slab.owned.start
        spans = np.maximum(1, np.rint(np.divide(users.extent, rule.pitch * wavelength))).astype(int)
        hats = _hats(np.minimum(places * self._spacing / users.extent, 1 - 1e-9) * spans, spans + 1)
        self._cells_per_wavelength = wavelength / self._spacing
        self._areas, areas = areas.sum(axis=1), areas * self._cells_per_wavelength
        kinds = [areas.sum(axis=1, keepdims=True), areas]
        kinds.append(sparse.hstack([sparse.diags_array(side) @ hats for side in areas.T]))
        self._basis = sparse.hstack(kinds, "csr", problem.dtype)
        counts = [kind.shape[1] for kind in kinds]
        self._rates = np.repeat(rule.rates, counts)
        self._pulls = np.repeat([0, 0, 1 / rule.reach], counts)

    def start(self, layer: float = 0.0) -> np.ndarray:
        """Return the state in which all of it lies so many cells outside the outline."""
        state = np.zeros((3, len(self._rates)))
        state[0, 0] = layer / self._cells_per_wavelength
        return state

    def added(self, state: np.ndarray) -> np.ndarray:
        """Return the share of solid that each of the cells gains."""
        least, most = -THINNEST * self._shares, THICKEST * self._areas
        return np.asarray(np.clip(self._basis @ state[0].astype(self._basis.dtype), least, most))

    def slope(self, gradient: Array, solid: Array) -> np.ndarray:
        """Return the misfit's derivative by the shifts, from its `gradient` by gamma."""
        by_gamma, filled = (
            to_host(each.reshape(-1)[moved(self.cells, namespace(each))])
            for each in (gradient, solid)
        )
        return np.asarray(self._team.sum((self._basis.T @ (by_gamma * filled)).astype(float)))

    def following(
        self, state: np.ndarray, slope: np.ndarray, update: int, pace: float
    ) -> np.ndarray:
        shifts, first, second = state = state * [[1], [update > 0], [update > 0]]
        step = self._rule.adam.direction(slope, first, second, update)
        shifts -= pace * self._rates * (step + self._pulls * shifts)
        return state

    def summary(self, state: np.ndarray) -> dict[str, float]:
        """Return the outward shift's mean over the surface, and its root mean square, in metres."""
        added = self.added(state)
        sums = [self._areas.sum(), added.sum(), (np.square(added) / self._areas).sum()]
        area, total, squares = self._team.sum(np.array(sums, float)).tolist()
        return {
            "mean": total / area * self._spacing,
            "rms": (squares / area) ** 0.5 * self._spacing,
        }


def layer_with_least(left: Callable[[float], float], team: Team) -> float:
    """Return the cells by which all of a surface must move outward, to leave the least."""

    def agreed(layer: float) -> float:
        return float(team.gather(left(layer))[0])

    bounds = (-THINNEST, THICKEST)
    return float(minimize_scalar(agreed, bounds=bounds, options={"xatol": LAYER_TO}).x)


def even_layer(problem: Problem, outline: Array, cells: float) -> tuple[np.ndarray, np.ndarray]:
    """Return this rank's cells at the surface, and what each gains if all of it moves outward."""
    exposed, shares, areas = _exposed(problem, to_host(outline))
    return exposed, np.maximum(cells * areas.sum(axis=1), -THINNEST * shares)


def _exposed(problem: Problem, outline: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the cells with an emptier neighbour, their shares, and their areas on each side."""
    cells, areas, ndim, first = [], [], problem.grid.ndim, problem.slab.owned.start
    for slab, block in with_neighbours(outline, problem.team, outline):
        block = np.pad(block, [(0, 0)] + [(1, 1)] * (ndim - 1)) / np.float32(FULL_CELL)
        block[0] *= first + slab.start > 0
        block[-1] *= first + slab.stop < problem.grid.shape[0]
        core = (slice(1, -1),) * ndim
        drops = np.stack(
            [
                np.maximum(block - np.roll(block, way, axis), 0)[core].ravel()
                for axis, way in itertools.product(range(ndim), (1, -1))
            ],
            axis=1,
        )
        own = np.flatnonzero(drops.any(axis=1))
        cells.append(own + slab.start * math.prod(problem.shape[1:]))
        areas.append(np.square(drops[own]) / np.linalg.norm(drops[own], axis=1, keepdims=True))
    exposed = np.concatenate(cells)
    return exposed, outline.ravel()[exposed] / FULL_CELL, np.concatenate(areas)


def _hats(places: np.ndarray, lattice: np.ndarray) -> sparse.csr_array:
    """Return the weights that interpolate from the points of a lattice to `places` within it."""
    low, within = np.divmod(places, 1)
    corners = np.array(list(itertools.product((0, 1), repeat=len(lattice))))
    weights = np.where(corners, within[:, None], 1 - within[:, None]).prod(axis=2)
    points = np.ravel_multi_index(tuple((low.astype(int)[:, None] + corners).T), lattice).T
    entries = (weights.ravel(), points.ravel(), len(corners) * np.arange(len(places) + 1))
    return sparse.csr_array(entries, shape=(len(places), lattice.prod()))
