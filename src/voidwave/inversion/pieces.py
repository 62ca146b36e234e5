"""The cells that an update works on, a slab at a time: all, or only those at the voids."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voidwave.optimize.variation import (
    beside_less,
    variation_gradient,
    variation_gradient_at,
    with_neighbours,
)
from voidwave.solver.arrays import Array, moved, namespace, to_host
from voidwave.solver.team import Team


@dataclass(frozen=True)
class Piece:
    """Cells of one slab of the solid."""

    slab: slice
    block: Array
    """The slab's solid, with one more plane on each side."""
    cells: Array = None
    """Their flat indices in the slab. None is all of it, in its own shape."""

    @cached_property
    def solid(self) -> Array:
        return self.among(self.block[1:-1])

    def among(self, planes: Array) -> Array:
        """Return its values in an array of the slab's shape, wherever that is."""
        if self.cells is None:
            return planes
        return planes.reshape(-1)[moved(self.cells, namespace(planes))]

    def of(self, whole: Array) -> Array:
        """Return its values in an array of the solid's shape, on the device of the `block`."""
        return moved(self.among(whole[self.slab]), namespace(self.block))

    def put(self, whole: Array, values: Array, elsewhere: float | None = None) -> None:
        xp, planes = namespace(whole), whole[self.slab]
        if self.cells is None:
            planes[...] = moved(values, xp)
            return
        if elsewhere is not None:
            planes.fill(elsewhere)
        planes.reshape(-1)[moved(self.cells, xp)] = moved(values, xp)

    def variation(self, softness: float) -> Array:
        """Return the derivative of the solid's total variation."""
        if self.cells is None:
            return variation_gradient(self.block, softness)[1:-1]
        plane = math.prod(self.block.shape[1:])
        return variation_gradient_at(self.block, self.cells + plane, softness)


def all_cells(solid: Array, team: Team, like: Array) -> Iterator[Piece]:
    """Yield pieces on the device of `like`. The caller may change the solid as it goes."""
    return (Piece(*each) for each in with_neighbours(solid, team, like))


def cells_at_voids(solid: Array, free: Array, team: Team, like: Array) -> Iterator[Piece]:
    """The same for the `free` cells that are not wholly solid, or share a face with such a cell."""
    xp = namespace(like)
    for slab, block in with_neighbours(solid, team, like):
        near = beside_less(block, 1)[1:-1] & moved(free[slab], xp)
        yield Piece(slab, block, xp.flatnonzero(near))


def indices_of(pieces: Iterator[Piece]) -> np.ndarray:
    """Return the flat indices in the solid of pieces that are not whole slabs."""
    return np.concatenate(
        [to_host(each.cells) + each.slab.start * math.prod(each.block.shape[1:]) for each in pieces]
    )
