"""A seeded flaw, and the cells that it takes. Lengths are metres, along the specimen's axes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from voidwave.solver.arrays import slabs

Box = tuple[slice, ...]
SAMPLES_ACROSS, MOST_SAMPLES = 10, 8
"""A flaw is sampled so often across its diameter, but a cell no more often than this along an
edge."""


@dataclass(frozen=True)
class Flaw:
    shape: str
    centre: tuple[float, ...]
    diameter: float
    axes: tuple[tuple[float, ...], ...] = ()
    """An ellipsoid's three half axes; half a hole's length along it; or a crack's unit normal."""
    name: str = ""

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "Flaw":
        centre, axes = tuple(stored["centre"]), tuple(map(tuple, stored["axes"]))
        return cls(stored["shape"], centre, stored["diameter"], axes, stored["name"])

    @property
    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def reach(self) -> np.ndarray:
        """From its centre to the sides of the box around it."""
        axes, radius = np.array(self.axes), self.diameter / 2
        if self.shape == "ellipsoid":
            return np.asarray(np.linalg.norm(axes, axis=0))
        if self.shape == "ball":
            return np.full(3, radius)
        rim = radius * np.sqrt(np.maximum(0, 1 - axes[0] ** 2 / (axes[0] @ axes[0])))
        return np.asarray(rim + abs(axes[0]) * (self.shape == "hole"))

    @cached_property
    def radius(self) -> float:
        """Of the ball around it."""
        lengths = np.linalg.norm(np.reshape(self.axes, (-1, 3)), axis=1)
        if self.shape == "ellipsoid":
            return float(lengths.max())
        return math.hypot(self.diameter / 2, lengths[0] if self.shape == "hole" else 0)

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Return about how far outside each point lies; negative is inside."""
        apart, axes = points - self.centre, np.array(self.axes)
        if self.shape == "ball":
            return np.asarray(np.linalg.norm(apart, axis=-1) - self.diameter / 2)
        lengths = np.linalg.norm(axes, axis=1)
        along = apart @ (axes / lengths[:, None]).T
        if self.shape == "ellipsoid":
            level, slope = (np.linalg.norm(along / lengths**n, axis=-1) + 1e-30 for n in (1, 2))
            return np.asarray(
                (level - 1) * np.maximum(level / slope * (level > 1e-20), lengths.min())
            )
        aside = np.sqrt(np.maximum(0, np.square(apart).sum(axis=-1) - along[..., 0] ** 2))
        half = lengths[0] * (self.shape == "hole")
        return np.asarray(np.maximum(aside - self.diameter / 2, abs(along[..., 0]) - half))

    def box(self, centres: Sequence[np.ndarray], margin: float) -> Box:
        """Return the cells near it, given their centres along each axis."""
        ends = zip(centres, self.centre, self.reach + margin, strict=True)
        return tuple(slice(*np.searchsorted(c, (at - by, at + by)).tolist()) for c, at, by in ends)

    def shares(self, points: np.ndarray, cell: float) -> np.ndarray:
        """Return its share of the cells around these points.

        A crack empties the thinnest sheet of cells through which no two others touch. Any share of
        a cell less than all would let the wave through.
        """
        if self.shape == "crack":
            normal, apart = np.array(self.axes[0]), points - self.centre
            height = apart @ normal
            steps = height / (cell * abs(normal).max()) + 1e-6
            within = np.square(apart).sum(axis=-1) - height**2 <= (self.diameter / 2) ** 2
            return np.asarray((steps >= -0.5) & (steps < 0.5) & within, np.float32)
        count = min(math.ceil(SAMPLES_ACROSS * cell / self.diameter), MOST_SAMPLES)
        total, pitch = np.zeros(points.shape[:-1], np.float32), cell / count
        shifts = (np.indices((count,) * 3).reshape(3, -1).T + 0.5) * pitch - cell / 2
        for some in slabs((len(shifts), total.size), 1 << 15):
            distances = self.distance(points[..., None, :] + shifts[some])
            total += np.clip(0.5 - distances / pitch, 0, 1).sum(axis=-1)
        return np.asarray(total / count**3)


def points_in(centres: Sequence[np.ndarray], box: Box) -> np.ndarray:
    spans = (each[span] for each, span in zip(centres, box, strict=True))
    return np.stack(np.meshgrid(*spans, indexing="ij"), axis=-1)


def shares_of(flaws: Iterable[Flaw], centres: Sequence[np.ndarray], cell: float) -> np.ndarray:
    """Return the share that any of the flaws takes of each cell of a block."""
    shares = np.zeros([len(each) for each in centres], np.float32)
    for flaw in flaws:
        planes, *across = flaw.box(centres, cell)
        shape = [span.stop - span.start for span in (planes, *across)]
        for slab in slabs(tuple(shape), 1 << 20) if min(shape) > 0 else ():
            box = (slice(planes.start + slab.start, planes.start + slab.stop), *across)
            shares[box] = np.maximum(shares[box], flaw.shares(points_in(centres, box), cell))
    return shares
