"""Laying a grid over the specimen, and cutting a substructure from it."""

import logging
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.solver.grid import Grid
from voidwave.store.specimen import Frame

log = logging.getLogger(__name__)

FEWEST_CELLS = 4
FINER = 2.5
"""The grid's correction comes from one this much finer. Simulated signals come from whole ratios,
and correcting from the very grid that made them would remove its error as no real part allows."""
SLACK = 0.02
"""A size this share of a cell from a whole number of cells is taken to be that number."""
ROUNDING = 0.015
"""The share of a scanned part's height that may be cut so that its ends are the grid's walls."""


@dataclass(frozen=True)
class Bounds:
    """The box around a specimen, in metres in the scan's frame."""

    corner: np.ndarray
    size: np.ndarray
    axes: str = "zyx"

    @property
    def middle(self) -> np.ndarray:
        return np.asarray(self.corner + self.size / 2)

    @property
    def diameter(self) -> float:
        """Of the largest upright cylinder within."""
        return float(self.size[1:].min())

    def within_wall(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return how far inside that cylinder's wall each point of a section is."""
        _, axis_y, axis_x = self.middle
        return np.asarray(self.diameter / 2 - np.hypot(y[:, None] - axis_y, x - axis_x))


def cell_counts(bounds: Bounds, settings: Settings, part: str) -> tuple[int, ...]:
    """Return the grid's shape.

    A simulated specimen is trimmed to whole cells where it has flat faces, so that the grid's walls
    are its faces. A real one cannot be, so its outermost cells are partly filled; and so are those
    of a scanned part that would lose too much.
    """
    size, shape = bounds.size.copy(), settings.specimen.shape
    if shape == "cylinder":
        size[1:] = bounds.diameter
    cells = size / settings.spacing
    trimmed = [not settings.recorded and (axis == 0 or shape == "box") for axis in range(3)]
    trimmed[0] &= shape != "scan" or cells[0] % 1 <= ROUNDING * cells[0]
    counts = [
        math.floor(count + SLACK) if trim else math.ceil(count - SLACK)
        for count, trim in zip(cells, trimmed, strict=True)
    ]
    counts[0] = math.floor(counts[0] * Fraction(part) + Fraction(1, 2))
    return tuple(counts)


def embed(bounds: Bounds, settings: Settings, part: str, *, thicken: bool = False) -> Frame:
    """Return the grid of the upper `part` of the specimen, or with `thicken` a usable one."""
    shape, spacing = cell_counts(bounds, settings, part), settings.spacing
    if thicken and shape[0] < FEWEST_CELLS <= cell_counts(bounds, settings, "1/1")[0]:
        log.warning("%s of the outline is %d cells high; taking %d.", part, shape[0], FEWEST_CELLS)
        shape = (FEWEST_CELLS, *shape[1:])
    if min(shape) < FEWEST_CELLS:
        least = min(bounds.size[0] * Fraction(part), bounds.diameter)
        raise InputError(
            f"substructure {part} measures {show(least, 'm')} where it is thinnest, which is less "
            f"than {FEWEST_CELLS} cells of {show(spacing, 'm')}. Check scan.voxel_size; raise "
            f"acquisition.frequency, use a grid.spacing of "
            f"{show(least / (FEWEST_CELLS + 1), 'm', 'down')} or less, or leave this part out."
        )
    if settings.specimen.central_void > min(shape[1:]) - 2:
        raise InputError(
            f"specimen.central_void is {settings.specimen.central_void} cells, and the specimen is "
            f"{min(shape[1:])} wide. Use {min(shape[1:]) // 2} or less."
        )
    origin = bounds.middle - np.array(shape) * spacing / 2
    if not settings.recorded:
        origin[0] = bounds.corner[0] + bounds.size[0] - shape[0] * spacing
        spare = cell_counts(bounds, settings, "1/1")[0] * spacing - bounds.size[0]
        if spare > spacing / 2 and spacing - spare > 2 * ROUNDING * bounds.size[0]:
            origin[0] += spare / 2  # or the lowest layer, under half full, would count as outside
    return Frame(Grid(shape, spacing), tuple(origin.round(14).tolist()), bounds.axes)


def finer_grid(grid: Grid, ratio: float = FINER) -> Grid:
    """Return a grid about `ratio` times finer, whose first axis ends exactly where this one's does.

    That axis usually ends in the faces that carry the transducers.
    """
    ratio = math.ceil(ratio * grid.shape[0]) / grid.shape[0]
    return Grid(tuple(math.ceil(n * ratio - 1e-9) for n in grid.shape), grid.spacing / ratio)
