"""The transducers as a workshop sees them: numbered, and on the real surface."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from voidwave.layout.skin import Skin, edges_of, outward
from voidwave.scan.surface import FACES, REACH
from voidwave.store.layout import Probes
from voidwave.store.specimen import Frame

log = logging.getLogger(__name__)

MOST_GAP = 1 / 5
"""Of its size. A face that is further from the surface anywhere overhangs."""
MOST_NAMED = 8


@dataclass(frozen=True)
class Group:
    """The sources, or the sensors. Places are in the scan's frame, along the grid's axes."""

    places: np.ndarray
    sizes: np.ndarray
    faces: Sequence[str] | None = None
    """Those that they were laid out from, in cells under the surface. None if they were given."""


def probes_of(sources: Group, sensors: Group, frame: Frame, skin: Skin | None) -> Probes:
    """A source and a sensor of one size in one place are one probe. A plate has no `skin`."""
    numbers: dict[tuple[float, ...], int] = {}
    rows: list[tuple[np.ndarray, np.ndarray, float, list[int]]] = []
    for role, group in enumerate((sources, sensors)):
        places, normals = group.places, np.tile(outward("bottom"), (len(group.places), 1))
        if skin:
            places, normals = _on_surface(group, skin, REACH * frame.grid.spacing)
        for number, row in enumerate(zip(places, normals, group.sizes, strict=True), 1):
            key = tuple((np.r_[row[0], row[2]] / frame.grid.spacing).round(3).tolist())
            if key not in numbers or rows[numbers[key]][3][role]:
                numbers[key] = len(rows)
                rows.append((*row, [0, 0]))
            rows[numbers[key]][3][role] = number
    places, normals, sizes, roles = map(np.array, zip(*rows, strict=True))
    return Probes(places, normals, sizes, roles, frame.with_three_axes().axes)


def _on_surface(group: Group, skin: Skin, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the places and the normals. One that lies deep within the part has no normal."""
    given, every = group.places, np.arange(len(group.places))
    directions = np.array([outward(face) for face in group.faces or FACES])
    ways = np.array([skin.way_out(given, each, reach + skin.cell) for each in directions])
    nearest = np.abs(ways).argmin(axis=0)
    way, is_near = ways[nearest, every], np.isfinite(ways).any(axis=0)
    places = given + np.where(is_near, way, 0)[:, None] * directions[nearest]
    normals = skin.normals(places) * is_near[:, None]
    if group.faces is None:  # a place that was given moves straight out, and only if it must
        way = skin.way_out(given, normals, reach + skin.cell)
        must = np.isfinite(way) & (np.abs(way) > skin.cell / 2)
        places = given + np.where(must, way, 0)[:, None] * normals
    return places, normals


def warn_of_misfits(probes: Probes, skin: Skin) -> None:
    sized = np.flatnonzero((probes.sizes > 0) & probes.normals.any(axis=1))
    probes = replace(
        probes, **{key: getattr(probes, key)[sized] for key in ("places", "normals", "sizes")}
    )
    overhangs = np.zeros(len(sized), bool)
    for size in np.unique(probes.sizes):
        own = probes.sizes == size
        overhangs[own] = ~skin.supports(
            probes.places[own], probes.normals[own], size, MOST_GAP * size
        )
    if overhangs.any():
        log.warning(
            "transducer(s) %s of transducers.csv overhang an edge or a hole, or do not lie flat on "
            "the part. Move them, or use smaller ones.",
            _some([str(number) for number in sized[overhangs] + 1]),
        )
    if len(pairs := _overlapping(probes)):
        log.warning(
            "transducers %s of transducers.csv overlap. Move them apart, or use smaller ones.",
            _some([f"{one} and {other}" for one, other in sized[pairs] + 1]),
        )


def _overlapping(probes: Probes) -> np.ndarray:
    """Return the pairs that lie on one piece of the surface, and share some of it."""
    reach = np.sqrt(2) * probes.sizes.max(initial=0)
    pairs = np.unique(KDTree(probes.places).query_pairs(reach, output_type="ndarray"), axis=0)
    (one, other), (normal, others) = probes.places[pairs.T], probes.normals[pairs.T]
    size = probes.sizes[pairs].mean(axis=1)
    aside = np.abs(np.einsum("pij,pj->pi", edges_of(normal), other - one)).max(axis=1)
    above = np.abs((normal * (other - one)).sum(axis=1))
    alike = (normal * others).sum(axis=1) > 0.5
    return np.asarray(pairs[alike & (aside < 0.99 * size) & (above < size / 2)])


def _some(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
    return ", ".join(names[:MOST_NAMED]) + more
