"""Point transducers on a grid: multilinear weights over the nearest solid cells."""

import itertools
from dataclasses import dataclass

import numpy as np

from voidwave.solver.grid import Grid


class InVoidError(ValueError):
    """A transducer has no solid cell under it."""

    def __init__(self, kind: str, index: int, position: np.ndarray) -> None:
        super().__init__(
            f"{kind} {index} at {_point(position)} m touches only void cells. Move it onto solid."
        )
        self.kind, self.index = kind, index


@dataclass(frozen=True)
class Footprints:
    """The cells under each transducer, ``(count, corners, axes)``, and their weights."""

    kind: str
    positions: np.ndarray
    cells: np.ndarray
    weights: np.ndarray

    @classmethod
    def on(cls, grid: Grid, positions: np.ndarray, kind: str) -> "Footprints":
        if positions.shape[1] != grid.ndim:
            raise ValueError(
                f"{kind}s must have shape (count, {grid.ndim}) on this grid, not {positions.shape}"
            )
        shape = np.array(grid.shape)
        in_cells = positions / grid.spacing
        beyond = np.flatnonzero(((in_cells < -1e-3) | (in_cells > shape + 1e-3)).any(axis=1))
        if beyond.size:
            raise ValueError(
                f"{kind} {beyond[0]} at {_point(positions[beyond[0]])} m lies outside the grid, "
                f"which ends at {_point(np.array(grid.extent))} m. Positions are in metres from "
                "the grid's corner, in the order (z, y, x)."
            )
        # A transducer on a face lies half a cell beyond the outermost centre.
        centred = np.clip(in_cells - 0.5, 0, shape - 1)
        centred = np.where(np.abs(centred - centred.round()) < 1e-9, centred.round(), centred)
        low = np.floor(centred).astype(np.int64)
        corners = np.array(list(itertools.product((0, 1), repeat=grid.ndim)))
        fraction = (centred - low)[:, None]
        weights = np.where(corners, fraction, 1 - fraction).prod(axis=2)
        return cls(kind, positions, np.minimum(low[:, None] + corners, shape - 1), weights)

    def over(self, solid: np.ndarray) -> "Footprints":
        """Move all weight to the cells marked in `solid`: a void's 1/m is 1e5 times larger."""
        weights = self.weights * solid
        totals = weights.sum(axis=1, keepdims=True)
        if not totals.all():
            index = int(np.argmin(totals))
            raise InVoidError(self.kind, index, self.positions[index])
        return Footprints(self.kind, self.positions, self.cells, weights / totals)

    def entries(self, planes: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the transducer, cell and weight of each non-zero weight within `planes`."""
        plane = self.cells[..., 0]
        kept = (self.weights > 0) & (plane >= planes.start) & (plane < planes.stop)
        return np.nonzero(kept)[0], self.cells[kept], self.weights[kept]


def _point(position: np.ndarray) -> str:
    return f"({', '.join(f'{value:.4g}' for value in position)})"
