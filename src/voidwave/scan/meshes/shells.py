"""A mesh's closed surfaces: each body, and each cavity."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from voidwave.config.units import show
from voidwave.errors import InputError

log = logging.getLogger(__name__)

SAME_POINT = 2e-6
"""Of the model's size. An STL file keeps six or seven digits."""
LARGEST_GAP = 0.02
"""Of a surface's area. A smaller gap is closed."""
FLAT = 1e-4
"""A surface encloses nothing if that is thinner than this share of its size."""


@dataclass(frozen=True, eq=False)
class Shell:
    points: np.ndarray
    faces: np.ndarray

    @cached_property
    def _normals(self) -> np.ndarray:
        a, b, c = self.points[self.faces.T]
        return np.asarray(np.cross(b - a, c - a) / 2)

    @property
    def area(self) -> float:
        return float(np.linalg.norm(self._normals, axis=1).sum())

    @property
    def volume(self) -> float:
        """Negative where the normals point inward."""
        arms = self.points[self.faces[:, 0]] - self.points.mean(axis=0)
        return float((arms * self._normals).sum() / 3)

    @property
    def size(self) -> float:
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))


def shells_of(path: Path, points: np.ndarray, faces: np.ndarray) -> list[Shell]:
    """Return the surfaces that enclose something, largest first, with their small gaps closed."""
    points, faces = _welded(points, faces)
    edges = faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    keys = edges.min(axis=1) * len(points) + edges.max(axis=1)
    # Where bodies touch, four triangles share an edge. A file lists each body's together.
    order = np.argsort(keys, kind="stable")
    rank = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    second = np.flatnonzero(rank % 2)
    one, other = order[second - 1], order[second]
    flipped, bodies = _against_the_rest(
        len(faces), one // 3, other // 3, edges[one, 0] == edges[other, 0]
    )
    faces = np.where(flipped[:, None], faces[:, ::-1], faces)
    edges = np.where(flipped.repeat(3)[:, None], edges[:, ::-1], edges)
    lone = np.ones(len(keys), bool)
    lone[one] = lone[other] = False

    shells, sheets, gaps = list[Shell](), list[Shell](), []
    by_body = np.argsort(bodies, kind="stable")
    for own in (
        np.split(by_body, np.flatnonzero(np.diff(bodies[by_body])) + 1) if len(faces) else ()
    ):
        rim = edges.reshape(-1, 3, 2)[own][lone.reshape(-1, 3)[own]]
        patches = _patches(points, rim)
        shell = _joined([_part(points, faces[own]), *patches])
        hollow = abs(shell.volume) > FLAT * shell.size * shell.area
        (shells if hollow else sheets).append(shell)
        gaps += [(patch, patch.area / shell.area) for patch in patches if hollow]
    if not shells:
        raise InputError(
            f"{path}: encloses nothing: its triangles form sheets, and no closed surface. Export "
            "the part as a solid."
        )
    # Faces whose edges do not meet leave gaps as large as themselves.
    whole = sum(shell.area for shell in shells)
    gaps += [
        (sheet, sheet.area / 2 / whole) for sheet in sheets if sheet.area > 2 * LARGEST_GAP * whole
    ]
    _tell(path, gaps, len(sheets))
    return sorted(shells, key=lambda shell: -abs(shell.volume))


def _labels(count: int, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    links = sparse.coo_array((np.ones(len(one), bool), (one, other)), shape=(count, count))
    return np.asarray(sparse.csgraph.connected_components(links, directed=False)[1], np.int64)


def _welded(points: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Make one of the corners that lie together, and drop the triangles that collapse."""
    distinct, indices = np.unique(points[faces.ravel()], axis=0, return_inverse=True)
    near = SAME_POINT * np.ptp(distinct, axis=0).max()
    labels = _labels(len(distinct), *KDTree(distinct).query_pairs(near, output_type="ndarray").T)
    faces = labels[indices].reshape(-1, 3)
    whole = (faces != np.roll(faces, 1, axis=1)).all(axis=1)
    return distinct[np.unique(labels, return_index=True)[1]], faces[whole]


def _against_the_rest(
    count: int, one: np.ndarray, other: np.ndarray, opposed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return which triangles face another way than most of their body's, and the body of each.

    Each triangle has two sides, and a body's sides fall into two sets that do not meet.
    """
    across = other + count * opposed
    sides = _labels(
        2 * count, np.r_[one, one + count], np.r_[across, (across + count) % (2 * count)]
    )
    front, back = sides[:count], sides[count:]
    votes = np.bincount(front, minlength=2 * count) + np.arange(2 * count) / (2 * count + 1)
    return votes[back] > votes[front], np.minimum(front, back)


def _part(points: np.ndarray, faces: np.ndarray) -> Shell:
    used, indices = np.unique(faces, return_inverse=True)
    return Shell(points[used], indices.reshape(-1, 3))


def _patches(points: np.ndarray, rim: np.ndarray) -> list[Shell]:
    """Close each loop of edges with a fan of triangles around its middle."""
    used, ends = np.unique(rim, return_inverse=True)
    ends = ends.reshape(-1, 2)
    loops, patches = _labels(len(used), *ends.T)[ends[:, 0]], []
    for loop in np.unique(loops):
        own = ends[loops == loop]
        corners = np.vstack([points[used], points[used[own]].mean(axis=(0, 1))])
        patches.append(
            _part(corners, np.column_stack([own[:, ::-1], np.full(len(own), len(used))]))
        )
    return patches


def _joined(pieces: list[Shell]) -> Shell:
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    faces = np.vstack([piece.faces + start for piece, start in zip(pieces, starts, strict=False)])
    points = np.vstack([piece.points for piece in pieces])
    if len(pieces) > 1:
        points, indices = np.unique(points, axis=0, return_inverse=True)
        faces = indices.ravel()[faces]
    return Shell(points, faces)


def _tell(path: Path, gaps: list[tuple[Shell, float]], sheets: int) -> None:
    if gaps:
        largest, share = max(gaps, key=lambda gap: gap[1])
        place = ", ".join(f"{1e3 * each:.3g}" for each in largest.points.mean(axis=0))
        where = f"{show(largest.size, 'm')} across, around (x, y, z) = ({place}) mm"
        if share > LARGEST_GAP:
            raise InputError(
                f"{path}: is not closed: it has a gap {where}, which is {share:.0%} of its "
                "surface. Mend that in your CAD program or in MeshLab, and export a solid."
            )
        log.warning("%s: %d small gap(s) were closed. The largest is %s.", path, len(gaps), where)
    if sheets:
        log.warning("%s: %d small sheet(s) enclose nothing, and are left out.", path, sheets)
