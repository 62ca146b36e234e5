"""The voxels within a mesh: those that its shells wind around."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from voidwave.config.units import show
from voidwave.scan.meshes.mending import TOUCHING, ranges
from voidwave.scan.meshes.shells import Shells, not_closed, place
from voidwave.solver.arrays import slabs

log = logging.getLogger(__name__)

NUDGE = np.array([1.3e-4, 0.7e-4, 2.1e-4])
"""Of a voxel, so that no centre lies exactly on a face or an edge."""
PARALLEL, FEWEST_LINES = 0.9995, 9
"""A sheet's faces meet at a larger cosine than an edge's, and so many lines of voxels cross it."""
FACETS = 0.99
"""The cosine between two ways to draw one curved face."""
CROSSING = np.dtype(
    [("at", "i4", 3), ("depth", "f4"), ("normal", "f4", 3), ("sign", "i1"), ("body", "i4")]
)
"""Where a line of voxels meets a triangle: the next voxel, and the place along the line."""


def filled(
    path: Path, shells: Shells, origin: np.ndarray, voxel: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Return the solid, as (z, y, x). Bodies are added and cavities taken away, largest first."""
    points = (shells.points[:, ::-1] - origin) / voxel - 0.5 + NUDGE
    solid, bodies = np.zeros(shape, bool), np.zeros(shape, bool)
    met: list[list[np.ndarray]] = [[], [], []]
    turned, proper, vanished = 0, 0, []

    def at(index: np.ndarray) -> str:
        return place((origin + (index + 0.5) * voxel)[::-1])

    for number, (faces, outward) in enumerate(zip(shells.faces, shells.outward, strict=True), 1):
        corners = points[np.unique(faces)]
        low, high = corners.min(axis=0).astype(int) - 1, corners.max(axis=0).astype(int) + 3
        box = tuple(map(slice, low, high))
        crossings = [np.concatenate([*_crossings(points, faces, axis)]) for axis in range(3)]
        within, unclear = _within(points, faces, crossings, low, high)
        if len(unclear) > max(0.1 * within.sum(), 100):
            raise not_closed(path, f"near {at(unclear[len(unclear) // 2])}")
        if not within.any():
            vanished.append(corners.mean(axis=0))
            continue
        held = float(np.count_nonzero(bodies[box] & within) / np.count_nonzero(within))
        doubted = False
        if outward != shells.outward[0]:
            is_cavity = held > 0.5
            proper += is_cavity
            doubted = 0.02 < held < 0.98
        elif is_cavity := held == 1:
            # Programs turn normals freely. But a body may end flush, or stand in a cavity.
            around = ndimage.binary_dilation(within)
            walls = bodies if turned and not proper and solid[box][within].any() else solid
            is_cavity = bool(walls[box][around].all())
            turned += is_cavity
            doubted = (
                not is_cavity and bodies[box][around].all() and solid[box][within].mean() > 0.02
            )
        if doubted:
            log.warning(
                "%s: the surface around %s lies partly in the solid and partly in air, and may be "
                "a body or a cavity. It is taken as a %s. Unite or subtract it in CAD.",
                *(path, at(corners.mean(axis=0)), "cavity" if is_cavity else "body"),
            )
        np.copyto(solid[box], not is_cavity, where=within)
        np.copyto(bodies[box], True, where=within & (not is_cavity))
        for own, all_met in zip(crossings, met, strict=True):
            own["sign"] *= 1 if outward != is_cavity else -1
            own["body"] = 0 if is_cavity else number
            all_met.append(own)
    if turned:
        log.warning(
            "%s: %d closed surface(s) lie wholly within the solid, and are taken as cavities, "
            "though their normals are those of bodies. If they are bodies, unite them with the "
            "part.",
            *(path, turned),
        )
    lost = [_lost(solid, np.concatenate(each), axis) for axis, each in enumerate(met) if each]
    lost = [each for each in lost if len(each) >= FEWEST_LINES]
    if solid.any() and (lost or vanished):
        log.warning(
            "%s: has walls, gaps or cavities thinner than a voxel of %s, which vanish wholly or in "
            "part. One is near %s. No grid of this run resolves them. To test for a "
            "delamination, seed it as a crack under flaws.placed.",
            *(path, show(voxel.max(), "m"), at(_central(max(lost, key=len, default=vanished)))),
        )
    return solid


def _central(places: np.ndarray | list[np.ndarray]) -> np.ndarray:
    return np.asarray(places[np.linalg.norm(places - np.median(places, axis=0), axis=1).argmin()])


def _crossings(points: np.ndarray, faces: np.ndarray, axis: int) -> Iterator[np.ndarray]:
    """Yield those of the lines along an axis. The sign is 1 where a line runs into the normal."""
    across, along = (axis + 1) % 3, (axis + 2) % 3
    work = np.cumsum(np.ptp(points[faces, across], axis=1) + 4)
    for some in np.split(faces, np.searchsorted(work, np.arange(2e5, work[-1], 2e5))):
        corners = points[some]
        normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 1] - corners[:, 0])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
        # With corners in order, two triangles work out the same places along their shared edge.
        order = corners[..., across].argsort(axis=1)[..., None]
        a, b, c = np.take_along_axis(corners, order, axis=1).swapaxes(0, 1)
        own, rows = _between(a[:, across], c[:, across])
        is_early = (rows < b[own, across])[:, None]
        short = np.where(is_early, a[own], b[own]), np.where(is_early, b[own], c[own])
        one, other = _on(a[own], c[own], across, rows), _on(*short, across, rows)
        row, columns = _between(*np.sort([one[:, along], other[:, along]], axis=0))
        found = np.zeros(len(row), CROSSING)
        found["depth"] = depths = _on(one[row], other[row], along, columns)[:, axis]
        found["at"][:, [axis, across, along]] = np.c_[np.ceil(depths), rows[row], columns]
        found["normal"], found["sign"] = normals[own[row]], -np.sign(normals[own[row], axis])
        yield found


def _between(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each whole number from a `low` to below its `high`: their index, and itself."""
    first = np.ceil(low).astype(int)
    own, counter = ranges(np.ceil(high).astype(int) - first)
    return own, first[own] + counter


def _on(start: np.ndarray, end: np.ndarray, axis: int, value: np.ndarray) -> np.ndarray:
    share = (value - start[:, axis]) / (end[:, axis] - start[:, axis])
    return np.asarray(start + share[:, None] * (end - start))


def _within(
    points: np.ndarray,
    faces: np.ndarray,
    crossings: list[np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the voxels of a box that a shell winds around, and those where that is unclear.

    The winding number is the sum of the signs up to a voxel, along any line that meets no gap.
    Where one does, libigl works it out from the solid angle that the triangles fill.
    """
    winding, unsure, tree = np.zeros(0), np.zeros(high - low, bool), None
    for axis, own in enumerate(crossings):
        before, winding = winding, np.zeros(high - low, np.int8)
        np.add.at(winding, tuple((own["at"] - low).T), own["sign"])
        winding.cumsum(axis, np.int8, out=winding)
        unsure |= before != winding if axis else False
    # Three lines may agree and all be wrong. Then each is contradicted somewhere else.
    z, y, x = (unsure.any(axis, keepdims=True) for axis in range(3))
    np.logical_and(z & y, x, out=unsure)
    within, unclear = winding != 0, [np.zeros((0, 3), int)]
    for slab in (each for each in slabs(within.shape) if unsure[each].any()):
        if not tree:
            import igl

            used, own = np.unique(faces, return_inverse=True)
            (tree := igl.FastWindingNumberBVH()).init(points[used], own.reshape(-1, 3))
        places = np.argwhere(unsure[slab]) + low + (slab.start, 0, 0)
        numbers = abs(tree.winding_number(places.astype(float)))
        within[slab][unsure[slab]] = numbers > 0.5
        unclear.append(places[abs(numbers - 0.5) < 0.25].astype(np.int16))
    return within, np.concatenate(unclear)


def _lost(solid: np.ndarray, met: np.ndarray, axis: int) -> np.ndarray:
    """Return the voxels before which a line crosses a sheet, of solid or of air, that is lost."""
    met = met[np.lexsort((met["depth"], *met["at"].T))]
    one, other = met[:-1], met[1:]
    is_thin = (one["at"] == other["at"]).all(axis=1) & (one["sign"] != other["sign"])
    one, other = one[is_thin], other[is_thin]
    thickness = (other["depth"] - one["depth"]) * abs(one["normal"][:, axis])
    cosines = abs((one["normal"] * other["normal"]).sum(axis=1))
    # Two bodies that draw one curved face differently overlap about as far as they gape.
    between = (one["body"] != other["body"]) & (one["body"] > 0) & (other["body"] > 0)
    slack = 3 * thickness[between & (cosines > FACETS) & (one["sign"] > 0)].max(initial=0)
    is_sheet = thickness > np.maximum(TOUCHING * max(solid.shape), slack * between)
    is_sheet &= cosines > PARALLEL
    for beside in (one["at"], one["at"] - np.eye(3, dtype=int)[axis]):
        is_sheet &= solid[tuple(beside.T)] != (one["sign"] > 0)
    return np.asarray(one["at"][is_sheet])
