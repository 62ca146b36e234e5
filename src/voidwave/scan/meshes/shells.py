"""A mesh's triangles, sorted into its bodies and cavities.

No edge needs a partner. Those that have one show which way a triangle should face. The others are
rims, and rims that lie together close each other if they enclose no area between them.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.scan.meshes import mending
from voidwave.scan.meshes.mending import NEAR, SEAM, edges_of, labels_of, numbered

LARGEST_GAP, SHEET = 0.02, 0.25
"""Of a surface's area. A smaller gap is closed; a small surface with over `SHEET` is no body."""


@dataclass(frozen=True, eq=False)
class Shells:
    points: np.ndarray
    faces: list[np.ndarray]
    """Of each shell, from the one that encloses most to the one that encloses least."""
    outward: np.ndarray
    """Whether each one's normals point away from what it encloses."""
    warnings: tuple[str, ...]


def shells_of(path: Path, points: np.ndarray, faces: np.ndarray) -> Shells:
    size = float(np.ptp(points, axis=0).max()) or 1.0
    points, faces = mending.mended(points, faces, size)
    faces, copies, net = mending.once_each(faces)
    if not len(faces):
        raise _no_body(path)
    normals = mending.normals_of(points, faces)
    areas = np.linalg.norm(normals, axis=1)
    flipped, patches, meeting = _patches(faces, areas * net)
    faces, signs = np.where(flipped[:, None], faces[:, ::-1], faces), np.where(flipped, -1, 1)
    meeting[flipped] = meeting[flipped][:, [1, 0, 2]]
    owners, rim, branching = _rims(faces, patches, meeting)
    seams, count = _seams(points[rim], NEAR * size), patches.max(initial=-1) + 1
    bodies = labels_of(count + len(seams), owners, count + seams)
    body_of_seam, bodies = bodies[count:][: seams.max(initial=-1) + 1], bodies[:count]

    # Where two bodies share a face, each has its own copy of it. Any other copy is spare.
    shared = (np.bincount(patches, copies < 2) == 0) & np.isin(np.arange(count), owners[branching])
    # So has an insert that fills a cavity, unless the whole mesh is written with both its sides.
    cancels, sizes = np.bincount(patches, abs(net)) == 0, np.bincount(patches, areas)
    shared |= cancels & ~np.isin(np.arange(count), owners) & ~cancels[sizes.argmax()]
    weights = np.where(shared, np.bincount(patches, net * signs) / np.bincount(patches), 1).round()
    spans = np.cross(*(points[rim.T] - points.mean(axis=0))) / 2
    forked = np.bincount(owners, branching, count) > 0
    given = weights.copy()
    gaps = _close(weights, sizes, bodies, forked, owners, seams, spans)

    body, own = bodies[patches], weights[patches]
    # An open surface's volume depends on where it is seen from, so see it from its own middle.
    arms = points[faces[:, 0]]
    arms -= (_sums(body, arms) / np.maximum(np.bincount(body), 1)[:, None])[body]
    area = np.bincount(body, areas * abs(own))
    volume = np.bincount(body, (arms * normals).sum(axis=1) * signs * own / 3)
    opened = np.bincount(body_of_seam, gaps, len(area))
    curved = np.linalg.norm(_sums(patches, normals * signs[:, None]), axis=1) < 0.9 * sizes
    is_flat = (opened >= SHEET * area) & (np.bincount(bodies, curved) == 0) | (area == 0)
    if is_flat.all():
        raise _no_body(path)
    is_sheet = is_flat | (opened > SHEET * area) & (area < area[~is_flat].max() / 20)

    warnings, lengths = [], mending.lengths_of(points[rim])
    real = np.flatnonzero(gaps > SEAM * size * np.bincount(seams, lengths) / 5)
    if len(real := real[~is_sheet[body_of_seam[real]]]):
        shares = gaps[real] / area[body_of_seam[real]]
        where = _where(points[rim[seams == real[shares.argmax()], 0]])
        if shares.max() > LARGEST_GAP:
            raise not_closed(path, f"{where}, which is {shares.max():.0%} of its surface")
        warnings.append(f"{len(real)} small gap(s) were closed. The largest is {where}.")
    loose = (is_sheet[body] | (own == 0)) & (given[patches] != 0)
    if areas[loose].sum() > (NEAR * size) ** 2:
        warnings.append(
            f"{len(np.unique(patches[loose]))} loose sheet(s) enclose nothing, and are left out. "
            f"Together they are {_where(points[faces[loose].ravel()])}."
        )
    faces = np.where(own[:, None] < 0, faces[:, ::-1], faces)
    kept = np.repeat(np.arange(len(faces)), np.where(loose, 0, abs(own)).astype(int))
    largest = np.where(is_sheet, 0, abs(volume)).argmax()
    # A cavity comes before a body that just fills it.
    ranks = abs(volume) * np.where(volume * volume[largest] < 0, 1.01, 1)
    ranks[largest] = np.inf
    kept = kept[np.lexsort((body[kept], -ranks[body[kept]]))]
    firsts = np.flatnonzero(np.diff(body[kept], prepend=-1))
    outward = volume[body[kept[firsts]]] > 0
    return Shells(points, np.split(faces[kept], firsts[1:]), outward, tuple(warnings))


def not_closed(path: Path, where: str) -> InputError:
    return InputError(
        f"{path}: is not closed: it has a gap {where}. Mend that in your CAD program or in "
        "MeshLab, or remove it if it is a loose sheet; and export a solid."
    )


def _no_body(path: Path) -> InputError:
    return InputError(
        f"{path}: encloses nothing: its triangles form sheets, and no closed surface. Export the "
        "part as a solid."
    )


def place(point: np.ndarray) -> str:
    return f"(x, y, z) = ({', '.join(f'{1e3 * each:.3g}' for each in point)}) mm"


def _where(points: np.ndarray) -> str:
    across = show(float(np.linalg.norm(np.ptp(points, axis=0))), "m")
    return f"{across} across, around {place(points.mean(axis=0))}"


def _sums(labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(labels, column) for column in vectors.T])


def _patches(faces: np.ndarray, votes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return which triangles face against most of their patch, the patch of each, and how many
    meet at each of their edges. A patch goes on across the edges where just two do.

    Each triangle has two sides, and a patch's sides fall into two sets that do not meet.
    """
    count, (edges, keys) = len(faces), edges_of(faces)
    order, meeting = np.argsort(keys), np.empty(len(keys), np.int32)
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.diff(firsts, append=len(keys))
    meeting[order] = counts.repeat(counts)
    one, other = order[firsts[counts == 2]], order[firsts[counts == 2] + 1]
    own, across = one // 3, other // 3 + count * (edges[one, 0] == edges[other, 0])
    del edges, keys, order, one, other
    sides = labels_of(
        2 * count, np.r_[own, own + count], np.r_[across, (across + count) % (2 * count)]
    )
    front, back = sides[:count], sides[count:]
    votes = np.bincount(front, votes, 2 * count).argsort().argsort()
    patches = np.unique(np.minimum(front, back), return_inverse=True)[1]
    return votes[back] > votes[front], patches, meeting.reshape(-1, 3)


def _rims(
    faces: np.ndarray, patches: np.ndarray, meeting: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the edges at which a patch ends: the patch, the two corners, and whether a third
    triangle meets there that has no fourth."""
    some = (meeting != 2).any(axis=1)
    (edges, keys), own = edges_of(faces[some]), np.flatnonzero(meeting[some] != 2)
    edges, owners, counts = edges[own], patches[some][own // 3], meeting[some].ravel()[own]
    numbers = np.unique(keys[own], return_inverse=True)[1]
    numbers = np.unique(owners << 32 | numbers, return_inverse=True)[1]
    ends = np.bincount(numbers, np.sign(edges[:, 1] - edges[:, 0]))[numbers] != 0
    return owners[ends], edges[ends], ((counts > 2) & (counts % 2 == 1))[ends]


def _seams(edges: np.ndarray, step: float) -> np.ndarray:
    """Return the same number for all edges that run along or touch one another."""
    own, samples, _ = mending.sampled(edges, step)
    # A seam may lie on a face of one lattice's cubes, but not on those of both.
    cubes = np.r_[numbered(samples, step, 0.25), len(own) + numbered(samples, step, 0.75)]
    labels = labels_of(len(edges) + 2 * len(own), np.tile(own, 2), len(edges) + cubes)
    return np.asarray(np.unique(labels[: len(edges)], return_inverse=True)[1])


def _close(
    weights: np.ndarray,
    areas: np.ndarray,
    bodies: np.ndarray,
    forked: np.ndarray,
    owners: np.ndarray,
    seams: np.ndarray,
    spans: np.ndarray,
) -> np.ndarray:
    """Turn a patch over, or give it no weight, where that closes a gap. Return each seam's gap.

    `spans` are the areas that the rims' edges sweep, as vectors. Around a tight seam they cancel.
    """
    keys, numbers = np.unique(owners << 32 | seams, return_inverse=True)
    (owners, seams), spans = np.divmod(keys, 1 << 32), _sums(numbers, spans)
    gaps, largest = _sums(seams, spans * weights[owners, None]), np.zeros(len(bodies))
    np.maximum.at(largest, bodies, areas)
    sizes = np.linalg.norm(gaps[seams], axis=1), np.linalg.norm(spans, axis=1)
    some = np.unique(owners[(sizes[0] > sizes[1] / 4) & (areas < largest[bodies])[owners]])
    for patch in some[np.argsort(areas[some])]:
        own = slice(*np.searchsorted(owners, [patch, patch + 1]))
        for factor in (0, -1) if forked[patch] else (-1, 0):
            before, change = gaps[seams[own]], (factor - 1) * weights[patch] * spans[own]
            was, left, moved = np.linalg.norm([before, before + change, change], axis=2).sum(axis=1)
            if was - left > moved / 3:
                gaps[seams[own]], weights[patch] = before + change, factor * weights[patch]
                break
    return np.asarray(np.linalg.norm(gaps, axis=1))
