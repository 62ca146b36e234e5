"""What is believed of voids beforehand: that they are rare, compact and empty.

A prior is added to Adam's step, not to the gradient. The step is near 1 where the shots agree and
near 0 where they do not. So a prior's weight is the agreement that it takes to overcome it,
whatever the depth, the amplitude or the noise.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from voidwave.inversion.pieces import Piece
from voidwave.scan.masks import block_mean, enlarged
from voidwave.solver.arrays import Array, to_host

STRONGEST = 2.0
"""Twice the largest step that the signals ask for. A stronger push would only overshoot."""


@dataclass(frozen=True)
class Prior(ABC):
    weight: float
    setting: ClassVar[str | None] = None
    """The key under `inversion` that the weight is in proportion to."""

    @abstractmethod
    def push(self, piece: Piece, late: float) -> Array | float:
        """Return the push toward void on some cells, at a weight of 1.

        `late` rises from 0 to 1 as the run ends.
        """

    def at(self, solid: Array, coarser: int) -> "Prior":
        """Return itself for one update. Only a prior that needs the whole picture changes."""
        return self


@dataclass(frozen=True)
class Pull(Prior):
    """Voids are rare."""

    setting = "pull"

    def push(self, piece: Piece, late: float) -> float:
        return -1.0


@dataclass(frozen=True)
class Variation(Prior):
    """Voids are compact."""

    softness: float = 0.1
    """Differences in gamma below this are smoothed, rather than flattened."""
    setting = "total_variation"

    def push(self, piece: Piece, late: float) -> Array:
        return piece.variation(self.softness)


@dataclass(frozen=True)
class Sharpening(Prior):
    """Voids are empty: toward the end, each cell is pushed to 0 or to 1."""

    def push(self, piece: Piece, late: float) -> Array:
        return late * (1 - 2 * piece.solid)


@dataclass(frozen=True)
class OwnPrior(Prior):
    """A user's. It sees the whole picture on the user's grid, also in a coarser phase."""

    gradient: Callable[[np.ndarray], np.ndarray]
    shape: tuple[int, ...]
    pushes: np.ndarray | None = None

    def at(self, solid: Array, coarser: int) -> Prior:
        slope = block_mean(self.gradient(enlarged(to_host(solid), coarser, self.shape)), coarser)
        return replace(self, pushes=np.clip(slope, -STRONGEST, STRONGEST))

    def push(self, piece: Piece, late: float) -> Array:
        assert self.pushes is not None, "`at` comes first"
        return piece.of(self.pushes)
