"""The cells that the transducers drive and hear in one medium, as matrices for a backend."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from voidwave.solver.arrays import Array
from voidwave.solver.backends.base import Coupling
from voidwave.solver.medium import inverse_mass_at, offsets_of
from voidwave.solver.problem import Problem
from voidwave.solver.transducers import Footprints


class Contacts:
    """They leave out the cells that are void. An inversion never changes which those are, so
    `of` keeps them with the problem from one medium to the next."""

    def __init__(self, problem: Problem, resistance: Array) -> None:
        slab, groups = problem.slab, problem.footprints
        owned = problem.with_end(slab.owned)
        under = [(index, each) for group in groups for index, each in enumerate(group)]
        planes = [each.cells[..., 0] for _, each in under]
        mine = [(each >= owned.start) & (each < owned.stop) for each in planes]
        self._offsets = np.concatenate(
            [
                offsets_of(problem, each.cells[m], i)
                for (i, each), m in zip(under, mine, strict=True)
            ]
        )
        self._solid = self._found_solid(problem, resistance)
        if problem.material._void_below > 0:
            solid = np.zeros(sum(each.size for each in mine))
            solid[np.concatenate([each.ravel() for each in mine])] = self._solid
            ends = np.cumsum([each.size for each in mine])
            masks = iter(np.split(problem.team.sum(solid) > 0, ends[:-1]))
            groups = [[f.over(next(masks).reshape(f.weights.shape)) for f in own] for own in groups]
        self._drives = [_by_cell(problem, *groups[:count]) for count in (1, 2)]
        self.reading = _coupling(problem, *_matrix(problem, slab.owned, groups[1]))

    @classmethod
    def of(cls, problem: Problem, resistance: Array) -> "Contacts":
        known: Contacts | None = problem.kept.get(cls)
        if not known or not all(problem.team.gather(known._holds_in(problem, resistance))):
            known = problem.kept[cls] = cls(problem, resistance)
        return known

    def drive(self, problem: Problem, resistance: Array, *, with_sensors: bool) -> Coupling:
        """Return that of the sources, and perhaps after them of the sensors."""
        cells, matrix, whole = self._drives[with_sensors]
        factors = np.repeat(inverse_mass_at(problem, resistance, cells), np.diff(matrix.indptr))
        values = (matrix.data * factors).astype(problem.dtype)
        return replace(whole, values=problem.backend.xp.asarray(values))

    def _holds_in(self, problem: Problem, resistance: Array) -> bool:
        return np.array_equal(self._solid, self._found_solid(problem, resistance))

    def _found_solid(self, problem: Problem, resistance: Array) -> np.ndarray:
        found = inverse_mass_at(problem, resistance, self._offsets)
        return np.asarray(found * problem.material._void_below < 1 - 1e-6)


def _coupling(problem: Problem, cells: np.ndarray, matrix: csr_array) -> Coupling:
    indices = (each.astype(np.int64) for each in (cells, matrix.indptr, matrix.indices))
    return Coupling(*map(problem.backend.xp.asarray, (*indices, matrix.data.astype(problem.dtype))))


def _by_cell(problem: Problem, *groups: list[Footprints]) -> tuple[np.ndarray, csr_array, Coupling]:
    cells, matrix = _matrix(problem, problem.slab.held, *groups)
    matrix = matrix.T.tocsr()
    return cells, matrix, _coupling(problem, cells, matrix)


def _matrix(
    problem: Problem, planes: slice, *groups: list[Footprints]
) -> tuple[np.ndarray, csr_array]:
    """Return the cells under the transducers, and the weights by transducer and cell."""
    rows, cells, weights, count = [], [], [], 0
    for group in groups:
        for component, footprints in enumerate(group):
            index, under, weight = footprints.entries(problem.with_end(planes))
            rows.append(index + count)
            cells.append(offsets_of(problem, under, component))
            weights.append(weight)
        count += len(group[0].positions)
    distinct, columns = np.unique(np.concatenate(cells), return_inverse=True)
    entries = (np.concatenate(weights), (np.concatenate(rows), columns))
    return distinct, csr_array(entries, shape=(count, len(distinct)))
