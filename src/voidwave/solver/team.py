"""Processes that share one grid, each holding a slab of it along the first axis."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from voidwave.solver.arrays import Array


class Team:
    """A team of one, and what a larger team must provide."""

    rank = 0
    size = 1

    def sum(self, array: Array) -> Array:
        """Overwrite each member's array with the sum of them all, and return it."""
        return array

    def gather(self, value: float) -> list[float]:
        """Return every member's value, in the order of their ranks."""
        return [value]

    def shift(self, send: Array, receive: Array, direction: int) -> None:
        """Send to the member `direction` ranks on, and receive from the one as far back."""

    def funnel(self, pieces: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        """Yield all members' pieces on rank 0, in order, and none on the others."""
        return pieces

    def total(self, value: float) -> float:
        return float(np.sum(self.gather(value)))


@dataclass(frozen=True)
class Slab:
    """The planes that one member owns, and the halo of its neighbours' planes that it copies."""

    team: Team
    planes: int
    depth: int
    """Of the halo; as many steps can be taken between two exchanges."""

    @classmethod
    def of(cls, team: Team, planes: int, depth: int) -> "Slab":
        if planes < team.size:
            raise ValueError(f"{planes} planes of cells cannot be split over {team.size} ranks")
        return cls(team, planes, min(depth, planes // team.size))

    @property
    def owned(self) -> slice:
        rank, size = self.team.rank, self.team.size
        return slice(self.planes * rank // size, self.planes * (rank + 1) // size)

    @property
    def held(self) -> slice:
        """The owned planes and the halo."""
        owned = self.owned
        return slice(max(0, owned.start - self.depth), min(self.planes, owned.stop + self.depth))

    @property
    def core(self) -> slice:
        """The owned planes, counted within the held ones."""
        return slice(self.owned.start - self.held.start, self.owned.stop - self.held.start)

    def exchange(self, held: Array) -> None:
        """Fill the halo of `held` from the neighbours."""
        if self.team.size > 1:
            low, high = self.core.start, self.core.stop
            self.team.shift(held[high - self.depth : high], held[:low], +1)
            self.team.shift(held[low : low + self.depth], held[high:], -1)
