"""The picture that a phase starts from: that of the phase before, or of an earlier run."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import minimum_filter, uniform_filter

from voidwave.inversion.levels import Level, coarsened
from voidwave.optimize.variation import beside_less, with_neighbours
from voidwave.scan.resampling import overlaps
from voidwave.solver.arrays import Array, slabs, to_host
from voidwave.solver.grid import Grid
from voidwave.solver.materials import VOID
from voidwave.solver.team import Slab, Team

WALL = 0.6
"""The gamma at a void's wall on a coarser grid. It is over a half, since a part-empty cell blocks
more of a wave than its share."""
THIN, SUSPECT = 0.8, 0.75
"""A coarse grid's errors come back as specks. So where the cells around have more solid than the
first, a void starts with the second at least: solid, but free to become void again."""
COARSER = 1.25
"""A picture with cells so many times larger has walls that are too blurred to keep."""


def laid_on(picture: np.ndarray, users: Grid, level: Level) -> np.ndarray:
    """Return a whole picture on the level's grid. Its own is the `users` grid, or a coarser one."""
    problem, factor = level.problem, level.phase.coarser
    theirs = -(-users.shape[-1] // picture.shape[-1])
    result, first = np.empty(problem.shape, problem.dtype), problem.slab.owned.start
    across = [np.arange(count) // theirs for count in users.shape[1:]]
    for slab in slabs(problem.shape):
        planes = np.arange(users.shape[0])[(first + slab.start) * factor :]
        planes = planes[: (slab.stop - slab.start) * factor] // theirs
        void = coarsened(1 - picture[np.ix_(planes, *across)], factor)
        result[slab] = np.where(to_host(level.free[slab]), np.maximum(1 - void, VOID), 1)
    return result


def without_haze(solid: np.ndarray, front: float, team: Team) -> None:
    """Make the cells solid that are not at one with less than `front`."""
    for slab, block in with_neighbours(solid, team, solid):
        solid[slab][~beside_less(block, front)[1:-1]] = 1


def refined(solid: Array, coarse: Grid, level: Level) -> np.ndarray:
    """Return the result from a `coarse` grid on the level's finer grid.

    A void's wall is put where the coarse cells' shares say, and made one fine cell thick. The haze
    and ripples away from the voids become exactly solid.
    """
    problem, own = level.problem, to_host(solid)
    factor = round(coarse.spacing / problem.grid.spacing)
    # The two grids' slabs may part up to one coarse plane apart.
    wider, result = _with_halo(own, problem.team), np.empty(problem.shape, problem.dtype)
    fields = _walls_of(wider, lambda each: _with_halo(each[1:-1], problem.team))
    places = [(np.arange(count) + 0.5) / factor - 0.5 for count in problem.grid.shape]
    z = places[0][problem.slab.owned] - Slab.of(problem.team, coarse.shape[0], 0).owned.start + 1
    for slab in slabs(problem.shape):
        steep = _sharpened(fields, [z[slab], *places[1:]], factor)
        result[slab] = np.where(to_host(level.free[slab]), steep, 1)
    return result


def on_grid(
    solid: np.ndarray, spacing: float, corner: np.ndarray, grid: Grid, *, sharp: bool = True
) -> np.ndarray:
    """Return a whole picture on another `grid`, from whose corner its own lies at `corner`.

    Where it does not reach, the part is solid.
    """
    factor, result = spacing / grid.spacing, np.empty(grid.shape, np.float32)
    edges = [np.arange(n + 1) * grid.spacing - at for n, at in zip(grid.shape, corner, strict=True)]
    if sharp and factor > COARSER:
        fields = _walls_of(np.pad(solid, 1, constant_values=1), lambda each: each)
        places = [(each[:-1] + grid.spacing / 2) / spacing + 0.5 for each in edges]
        for slab in slabs(grid.shape):
            result[slab] = _sharpened(fields, [places[0][slab], *places[1:]], factor)
        return result
    void = 1 - solid
    for own, count in zip(edges, solid.shape, strict=True):
        flat = overlaps(own, grid.spacing, spacing, count) @ void.reshape(count, -1)
        void = np.moveaxis(flat.reshape(-1, *void.shape[1:]), 0, -1)
    return np.asarray(np.clip(1 - void, VOID, 1, out=result))


def _walls_of(solid: np.ndarray, mended: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray]:
    """Return the solid, the cells at its voids, and its local mean. Filters' ends are `mended`."""
    least, mean = (mended(each(solid, 3)) for each in (minimum_filter, uniform_filter))
    return [solid, (least < WALL).astype(solid.dtype), mean]


def _sharpened(fields: list[np.ndarray], places: list[np.ndarray], factor: float) -> np.ndarray:
    values, at_void, around = (_between(each, places) for each in fields)
    steep = np.clip(0.5 + factor * (values - WALL), np.where(around > THIN, SUSPECT, VOID), 1)
    return np.where(at_void > 0.5, steep, 1)


def _with_halo(values: np.ndarray, team: Team) -> np.ndarray:
    below, above = values[:1].copy(), values[-1:].copy()
    team.shift(values[-1:], below, +1)
    team.shift(values[:1], above, -1)
    return np.concatenate([below, values, above])


def _between(values: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
    """Interpolate linearly, at fractional indices along each axis."""
    for axis, place in enumerate(places):
        low = np.floor(place).astype(int)
        share = (place - low).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1 - axis))
        below, above = (values.take(at, axis, mode="clip") for at in (low, low + 1))
        values = below + share * (above - below)
    return values
