"""Transducers on a grid: multilinear weights over the nearest solid cells, or over a patch."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from voidwave.solver.grid import Grid
from voidwave.solver.survey import Survey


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
    shares: np.ndarray | None = None
    """Of each transducer's direction, where these are the footprints on one component."""

    @classmethod
    def on(
        cls, grid: Grid, positions: np.ndarray, kind: str, sizes: np.ndarray | None = None
    ) -> "Footprints":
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
        if sizes is not None and sizes.any():
            return cls(kind, positions, *_patches(in_cells, sizes / grid.spacing, shape))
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
        return replace(self, weights=weights / totals)

    def entries(self, planes: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the transducer, cell and weight of each non-zero weight within `planes`."""
        plane = self.cells[..., 0]
        weights = self.weights if self.shares is None else self.weights * self.shares[:, None]
        kept = (weights != 0) & (plane >= planes.start) & (plane < planes.stop)
        return np.nonzero(kept)[0], self.cells[kept], weights[kept]


def footprints_of(grid: Grid, survey: Survey) -> list[Footprints]:
    """Return the cells under the sources, and those under the sensors."""
    return [Footprints.on(grid, each.positions, each.kind, each.sizes) for each in survey._groups]


def _patches(
    middles: np.ndarray, sizes: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells and weights of points spread evenly over each patch; all is in cells."""
    count = len(middles)
    cells, weights = np.zeros((count, 1, 0), np.int64), np.ones((count, 1))
    for middle, size, length in zip(middles.T, sizes.T, shape, strict=True):
        points = 8 * math.ceil(size.max()) or 1
        at = middle[:, None] + size[:, None] * ((np.arange(points) + 0.5) / points - 0.5)
        on_grid = (at > -1e-3) & (at < length + 1e-3)  # a patch may overhang an edge
        centred = np.clip(at - 0.5, 0, length - 1)
        index = np.floor(centred[:, :1]).astype(np.int64) + np.arange(math.ceil(size.max()) + 2)
        hats = np.maximum(0, 1 - np.abs(centred[:, None] - index[..., None])) * on_grid[:, None]
        own = np.minimum(index, length - 1)[:, None, :, None].repeat(cells.shape[1], 1)
        cells = np.concatenate([cells[:, :, None].repeat(index.shape[1], 2), own], axis=3)
        cells = cells.reshape(count, -1, cells.shape[-1])
        weights = (weights[..., None] * hats.sum(axis=2)[:, None]).reshape(count, -1)
    # Patches on different faces share one table, of which each uses a small part.
    used = np.argsort(weights == 0, axis=1, kind="stable")[:, : (weights > 0).sum(axis=1).max()]
    weights = np.take_along_axis(weights, used, axis=1)
    return np.take_along_axis(cells, used[..., None], axis=1), weights / weights.sum(
        axis=1, keepdims=True
    )


def _point(position: np.ndarray) -> str:
    return f"({', '.join(f'{value:.4g}' for value in position)})"
