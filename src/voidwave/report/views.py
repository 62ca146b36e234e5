"""A 3D view as plain values. Its projection is parallel, so millimetres on the page are exact."""

from dataclasses import dataclass
from itertools import product

import numpy as np

_UP, _AROUND = np.radians([22, -58])
TOWARD = np.array([np.sin(_UP), np.cos(_UP) * np.sin(_AROUND), np.cos(_UP) * np.cos(_AROUND)])
"""From the part to the viewer. All vectors here are in the order of the grid's axes."""
RIGHT = np.array([0, np.cos(_AROUND), -np.sin(_AROUND)])
UPWARD = np.cross(RIGHT, TOWARD)

Mesh = tuple[np.ndarray, np.ndarray]
"""Points in millimetres, and triangles."""


@dataclass(frozen=True)
class Dots:
    points: np.ndarray
    colour: str
    radius: float


@dataclass(frozen=True)
class View:
    outline: Mesh
    voids: dict[str, Mesh]
    """By colour."""
    window: np.ndarray
    """``(2, 2)``: the range that is shown, rightward and upward, in millimetres."""
    dots: tuple[Dots, ...] = ()


def projected(points: np.ndarray) -> np.ndarray:
    return np.asarray(points @ np.column_stack([RIGHT, UPWARD]))


def window_around(box: np.ndarray, margin: float) -> np.ndarray:
    """`margin` is a share of the box's longest side."""
    corners = projected(np.array(list(product(*box))))
    spare = margin * np.ptp(box, axis=1).max()
    return np.column_stack([corners.min(axis=0) - spare, corners.max(axis=0) + spare])
