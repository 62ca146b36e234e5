"""The part's real surface, finer than any cell of the inversion and with no end cut flat.

Places are metres in the scan's frame, in the order of the grid's axes.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from voidwave.config.model import Settings
from voidwave.scan.embedding import FINER
from voidwave.scan.outline import Outline
from voidwave.scan.resampling import Sampler
from voidwave.scan.surface import FACES
from voidwave.scan.voxelize import box_of
from voidwave.solver.grid import Grid
from voidwave.solver.normals import inward_normals
from voidwave.store.scan import StoredScan
from voidwave.store.specimen import FULL_CELL, Frame, quantised

MOST_CELLS = 8_000_000
ROUGH = 3
"""Degrees. The voxels tilt a flat side by up to this, near its edges."""
BLUR = 1.5
"""Cells to either side of the surface, within which the share of solid falls from 1 to 0."""


def outward(face: str) -> np.ndarray:
    axis, end = FACES[face]
    return np.asarray(np.eye(3)[axis] * (1 if end else -1))


def footprints(places: np.ndarray, normals: np.ndarray, size: float, across: int) -> np.ndarray:
    """Return ``(count, across**2, 3)``: points all over square faces, from edge to edge."""
    steps = np.linspace(-size / 2, size / 2, across)
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    return np.asarray(places[:, None] + offsets @ edges_of(normals))


def edges_of(normals: np.ndarray) -> np.ndarray:
    """Return ``(count, 2, 3)``: the directions of each face's edges, as near the axes as can be."""
    first = np.eye(3)[(np.abs(normals).argmax(axis=1) + 1) % 3]
    first = first - normals * (first * normals).sum(axis=1, keepdims=True)
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(normals, first)], axis=1)


@dataclass(frozen=True)
class Skin:
    frame: Frame
    share: np.ndarray

    @classmethod
    def of(cls, settings: Settings, scan: StoredScan | None, frame: Frame, part: str) -> "Skin":
        """A substructure, on the inversion's `frame`, ends where it was cut from the part."""
        outline = Outline(scan) if scan and settings.specimen.shape == "scan" else None
        bounds = box_of(settings, scan, outline)
        low, high = bounds.corner.copy(), bounds.corner + bounds.size
        if part != "1/1":
            low[0] = frame.origin[0]
        cell = max(frame.grid.spacing / FINER, np.cbrt(np.prod(high - low) / MOST_CELLS))
        cell = (high - low)[0] / math.ceil((high - low)[0] / cell)
        grid = Grid(tuple(math.ceil(each / cell - 1e-6) for each in high - low), cell)
        own, share = Frame(grid, tuple(low.tolist()), frame.axes), np.empty(grid.shape, np.uint8)
        for slab, planes in Sampler(settings, scan, outline, bounds, own, 1, own).shares():
            share[slab] = quantised(planes)
        return cls(own, share)

    @property
    def cell(self) -> float:
        return self.frame.grid.spacing

    def solid(self, points: np.ndarray) -> np.ndarray:
        """Return the share of solid at ``(..., 3)`` points."""
        cells = np.moveaxis((points - self.frame.origin) / self.cell - 0.5, -1, 0)
        shares = ndimage.map_coordinates(self.share, cells, np.float32, 1, "grid-constant")
        return np.asarray(shares / FULL_CELL)

    def normals(self, places: np.ndarray) -> np.ndarray:
        """Return the outward ones, at places on the surface."""
        if not len(places):
            return places
        within = np.clip(places - self.frame.origin, 0, self.frame.grid.extent)
        normals = -inward_normals(self.frame.grid, within, self.share)
        is_square = np.abs(normals).max(axis=1, keepdims=True) > math.cos(math.radians(ROUGH))
        return np.where(is_square, normals.round(), normals)

    def way_out(self, points: np.ndarray, directions: np.ndarray, reach: float) -> np.ndarray:
        """Return how far along its direction each point's nearest passage from solid to air is.

        It may lie behind the point. Where none is within `reach`, the way is infinite.
        """
        directions = np.broadcast_to(directions, points.shape)[:, None]
        half = math.ceil(reach / self.cell)
        steps = self.cell * np.arange(-half, half + 1)
        is_solid = self.solid(points[:, None] + steps[:, None] * directions) >= 0.5
        ways = np.where(is_solid[:, :-1] & ~is_solid[:, 1:], steps[1:] - self.cell / 2, np.inf)
        rough = ways[np.arange(len(points)), np.abs(ways).argmin(axis=1)]
        # The solid along a line through the surface, summed, places that within a cell.
        across = BLUR * self.cell * np.linspace(-11 / 12, 11 / 12, 12)
        steps = np.nan_to_num(rough, posinf=0)[:, None] + across
        solid = self.solid(points[:, None] + steps[..., None] * directions).mean(axis=1)
        return np.asarray(rough + BLUR * self.cell * (2 * solid - 1))

    def supports(
        self, places: np.ndarray, normals: np.ndarray, size: float, gap: float
    ) -> np.ndarray:
        """Return which square faces have the surface within `gap` of every point of them."""
        across = int(np.clip(size / self.cell / 2 + 1, 3, 15))
        # On the very edge of the part, a point has only half the solid under it.
        points = footprints(places, normals, max(0, size - self.cell), across)
        gap, up = gap + self.cell / 2, normals[:, None]
        under = np.max([self.solid(points - depth * up) for depth in (self.cell, gap)], axis=0)
        return np.asarray(((under >= 0.5) & (self.solid(points + gap * up) < 0.5)).all(axis=1))
