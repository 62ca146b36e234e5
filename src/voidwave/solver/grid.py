"""The grid of cells that the wave lives on."""

import math
import operator
from dataclasses import dataclass


@dataclass(frozen=True)
class Grid:
    """A box of cubic cells with free (Neumann) walls.

    Cell ``i`` has its centre at ``(i + 0.5) * spacing`` from the grid's corner.

    Parameters
    ----------
    shape
        Cells along ``(z, y, x)``, ``(y, x)`` or ``(x,)``.
    spacing
        The edge of a cell, in metres.
    """

    shape: tuple[int, ...]
    spacing: float

    def __post_init__(self) -> None:
        try:
            shape = tuple(operator.index(count) for count in self.shape)
        except TypeError:
            shape = ()
        if not 1 <= len(shape) <= 3 or min(shape) < 1:
            raise ValueError(f"shape must be 1, 2 or 3 positive integers, not {self.shape!r}")
        if not 0 < self.spacing < math.inf:
            raise ValueError(f"spacing must be a positive length in metres, not {self.spacing!r}")
        object.__setattr__(self, "shape", shape)
        object.__setattr__(self, "spacing", float(self.spacing))

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def extent(self) -> tuple[float, ...]:
        """The size of the box along each axis, in metres."""
        return tuple(count * self.spacing for count in self.shape)
