"""What is believed of voids beforehand: that they are rare, compact and empty.

A prior is added to Adam's step, not to the gradient. The step is near 1 where the shots agree and
near 0 where they do not. So a prior's weight is the agreement that it takes to overcome it,
whatever the depth, the amplitude or the noise.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from voidwave.optimize.variation import variation_gradient
from voidwave.solver.arrays import Array


@dataclass(frozen=True)
class Prior(ABC):
    weight: float
    setting: ClassVar[str | None] = None
    """The key under `inversion` that the weight is in proportion to."""

    @abstractmethod
    def push(self, block: Array, late: float) -> Array | float:
        """Return the push toward void on some planes of the solid, at a weight of 1.

        `block` has one more plane on each side, and `late` rises from 0 to 1 as the run ends.
        """


@dataclass(frozen=True)
class Pull(Prior):
    """Voids are rare."""

    setting = "pull"

    def push(self, block: Array, late: float) -> float:
        return -1.0


@dataclass(frozen=True)
class Variation(Prior):
    """Voids are compact."""

    softness: float = 0.1
    """Differences in gamma below this are smoothed, rather than flattened."""
    setting = "total_variation"

    def push(self, block: Array, late: float) -> Array:
        return variation_gradient(block, self.softness)[1:-1]


@dataclass(frozen=True)
class Sharpening(Prior):
    """Voids are empty: toward the end, each cell is pushed to 0 or to 1."""

    def push(self, block: Array, late: float) -> Array:
        return late * (1 - 2 * block[1:-1])
