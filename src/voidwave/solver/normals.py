"""The direction that a transducer pushes and listens in, where none is given."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from voidwave.solver.arrays import Array, to_host
from voidwave.solver.grid import Grid
from voidwave.solver.survey import Survey

REACH = 4
"""Cells around a transducer in which its surface is looked for."""
ALIKE = 0.85
"""The cosine below which a piece of surface is another face, beyond an edge."""


def with_directions(survey: Survey, grid: Grid, outline: Array | None) -> Survey:
    """Fill in missing directions. `outline` is each cell's share of the specimen, in any unit."""
    found = {
        f"{group.kind}_directions": inward_normals(grid, group.positions, outline)
        for group in survey._groups
        if group.directions is None and group.positions.shape[1] == grid.ndim
    }
    return replace(survey, **found)  # type: ignore[arg-type]


def inward_normals(grid: Grid, positions: np.ndarray, outline: Array | None) -> np.ndarray:
    """Return the normal of the outline near each position, or else of the grid's nearest wall."""
    places, shape = positions / grid.spacing, np.array(grid.shape)
    gaps = np.stack([places, shape - places], axis=2).reshape(len(places), -1)
    wall = gaps.round(6).argmin(axis=1)
    normals = np.eye(grid.ndim)[wall // 2] * (1 - 2 * (wall % 2))[:, None] + 0.0
    if outline is None:
        return np.asarray(normals)
    cells = np.clip(places.astype(int), 0, shape - 1)
    for plane in np.unique(cells[:, 0]).tolist():
        low, high = max(0, plane - REACH), min(shape[0], plane + REACH + 1)
        margins = [
            (low - plane + REACH, plane + REACH + 1 - high),
            *[(REACH, REACH)] * (grid.ndim - 1),
        ]
        planes = np.pad(to_host(outline[low:high]), margins)
        for index in np.flatnonzero(cells[:, 0] == plane):
            box = (slice(at, at + 2 * REACH + 1) for at in cells[index, 1:])
            block = planes[(slice(None), *box)].astype(float)
            # A full cell against the grid's wall means that the surface is that wall.
            if gaps[index].min() > 0.51 or block[(REACH,) * grid.ndim] <= 0.9 * block.max():
                own = _normal_in(block, places[index] - cells[index] + REACH - 0.5)
                normals[index] = normals[index] if own is None else own
    return np.asarray(normals)


def _normal_in(block: np.ndarray, place: np.ndarray) -> np.ndarray | None:
    slopes = np.stack([ndimage.sobel(block, axis, mode="nearest") for axis in range(block.ndim)])
    slopes = slopes.reshape(block.ndim, -1)
    squared = np.square(np.indices(block.shape).reshape(block.ndim, -1) - place[:, None]).sum(
        axis=0
    )
    normal = slopes @ np.exp(-squared)
    for _ in range(2):  # then the wider surface, as far as it is the same face
        alike = normal @ slopes > ALIKE * np.linalg.norm(normal) * np.linalg.norm(slopes, axis=0)
        normal = slopes @ (alike * np.exp(-squared / 6))
    return normal / np.linalg.norm(normal) if normal.any() else None
