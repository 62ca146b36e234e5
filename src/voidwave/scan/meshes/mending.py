"""Joining triangles that meet without sharing their corners, and keeping one of each."""

from itertools import chain

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

TOUCHING, SEAM, NEAR = 2e-5, 5e-4, 4e-3
"""Of the model's size: a file's rounding; that of a CAD program, between two faces; and how far
apart two faces may draw the curve that they share."""


def mended(points: np.ndarray, faces: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Only what lies on a rim is changed: on an edge that no second triangle has."""
    numbers = numbered(points, size / 2**20)
    distinct = np.empty((numbers.max() + 1, 3))
    distinct[numbers], faces = points, numbers[faces]
    if not len(rim := _rim(faces)):
        return distinct, faces
    faces = _welded(distinct, rim, SEAM * size)[faces]
    edges, keys = edges_of(faces)
    on_rim = np.flatnonzero(np.isin(keys, edges_of(_rim(faces))[1]))
    heights = 2 * np.linalg.norm(normals_of(distinct, faces[on_rim // 3]), axis=1)
    is_needle = heights <= SEAM / 5 * size * lengths_of(distinct[edges[on_rim]])
    faces = np.delete(faces, on_rim[is_needle] // 3, axis=0)
    return distinct, np.vstack([faces, _stitches(distinct, _rim(faces), size)])


def once_each(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the triangles, how often each is listed, and that less twice its reversed copies."""
    turns = np.sign(faces - np.roll(faces, 1, axis=1)).prod(axis=1)
    faces, turns = faces[turns != 0], turns[turns != 0]
    a, b, c = np.sort(faces, axis=1).T
    order = np.lexsort((c, a << 32 | b))
    is_new = np.any([np.diff(each[order], prepend=-1) != 0 for each in (a, b, c)], axis=0)
    numbers, first = np.cumsum(is_new) - 1, order[is_new]
    return faces[first], np.bincount(numbers), np.bincount(numbers, turns[order]) * turns[first]


def _rim(faces: np.ndarray) -> np.ndarray:
    keys, counts = np.unique(edges_of(once_each(faces)[0])[1], return_counts=True)
    return np.column_stack(np.divmod(keys[counts == 1], 1 << 32))


def _welded(points: np.ndarray, rim: np.ndarray, near: float) -> np.ndarray:
    """Return for each point the one that stands for it."""
    reach, used = np.full(len(points), near), np.unique(rim)
    np.minimum.at(reach, rim, lengths_of(points[rim])[:, None] / 4)  # so that no edge collapses
    apart, nearest = KDTree(points[used]).query(points[used], 8, distance_upper_bound=near)
    own, column = np.nonzero(apart < reach[used, None])
    one, other = used[own], used[nearest[own, column]]
    is_near = apart[own, column] < reach[other]
    labels = labels_of(len(points), one[is_near], other[is_near])
    return np.asarray(np.unique(labels, return_index=True)[1][labels])


def _stitches(points: np.ndarray, rim: np.ndarray, size: float) -> np.ndarray:
    """Return triangles of no area, which join each edge to the corners that lie along it."""
    used, (own, samples, steps) = np.unique(rim), sampled(points[rim], NEAR * size)
    found = KDTree(points[used]).query_ball_point(samples, 0.6 * steps)
    own = own.repeat(list(map(len, found)))
    own, corners = np.divmod(np.unique(own << 32 | used[list(chain(*found))]), 1 << 32)
    along, arms = np.diff(points[rim[own]], axis=1)[:, 0], points[corners] - points[rim[own, 0]]
    shares = (arms * along).sum(axis=1) / (along * along).sum(axis=1)
    room = np.minimum(shares, 1 - shares) * np.linalg.norm(along, axis=1) / 20
    on = np.linalg.norm(arms - shares[:, None] * along, axis=1) < np.minimum(room, SEAM * size)
    order = np.flatnonzero(on)[np.lexsort((shares[on], own[on]))]
    own, corners = own[order], corners[order]
    following = np.where(np.diff(own, append=-1), rim[own, 1], np.roll(corners, -1))
    return np.column_stack([rim[own, 0], corners, following])


def sampled(edges: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return points from end to end of each edge: its index, the point, and their distance."""
    pieces = np.ceil(lengths_of(edges) / step).astype(int)
    own, counter = ranges(pieces + 1)
    along = (edges[own, 1] - edges[own, 0]) / pieces[own, None]
    return own, edges[own, 0] + along * counter[:, None], np.linalg.norm(along, axis=1)


def ranges(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each index as often as its count says, and a counter from 0 within each."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def labels_of(count: int, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the same number for all that are linked."""
    links = sparse.coo_array((np.ones(len(one), bool), (one, other)), shape=(count, count))
    return np.asarray(sparse.csgraph.connected_components(links, directed=False)[1], np.int64)


def numbered(points: np.ndarray, step: float, shift: float = 0.5) -> np.ndarray:
    """Return the same number for points in the same cube of a lattice, from 0 up."""
    keys = np.zeros(len(points), np.int64)
    for column in points.T:
        keys = keys << 21 | ((column - column.min(initial=np.inf)) / step + shift).astype(np.int64)
    return np.asarray(np.unique(keys, return_inverse=True)[1])


def edges_of(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each face's edges, and a key that is the same in either direction."""
    edges = np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1).reshape(-1, 2)
    return edges, np.minimum(*edges.T) << 32 | np.maximum(*edges.T)


def lengths_of(edges: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1))


def normals_of(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Each is as long as its triangle's area."""
    first = points[faces[:, 0]]
    return np.asarray(np.cross(points[faces[:, 1]] - first, points[faces[:, 2]] - first) / 2)
