"""The specimen's outer shape and its voids, as shares of each cell of a grid."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from voidwave.config.model import Settings
from voidwave.scan.embedding import Bounds
from voidwave.scan.flaws import Flaw, shares_of
from voidwave.scan.outline import Outline
from voidwave.scan.surface import FACES
from voidwave.solver.arrays import slabs
from voidwave.store.scan import StoredScan
from voidwave.store.specimen import Frame

CAP = 1.5
"""Cells of solid under a wall with transducers: a cut through a porous scan opens voids there."""

SLAB_VOXELS = 1 << 24


def overlaps(edges: np.ndarray, cell: float, voxel: float, voxels: int) -> csr_array:
    """Return the share that each voxel takes of each cell, along one axis."""
    low, high = edges[:-1, None] / voxel, edges[1:, None] / voxel
    index = np.floor(low).astype(int) + np.arange(math.ceil(cell / voxel) + 1)
    lengths = np.minimum(high, index + 1) - np.maximum(low, index)
    rows, columns = np.nonzero((lengths > 1e-9) & (index >= 0) & (index < voxels))
    shares = (lengths[rows, columns] * voxel / cell).astype(np.float32)
    return csr_array((shares, (rows, index[rows, columns])), shape=(len(edges) - 1, voxels))


def _resampled(values: np.ndarray, matrices: list[csr_array]) -> np.ndarray:
    along_z, along_y, along_x = matrices
    planes = along_z @ values.reshape(len(values), -1).astype(np.float32)
    planes = planes.reshape(-1, *values.shape[1:])
    shares = np.stack([along_y @ (along_x @ plane.T).T for plane in planes])
    return shares.round(5)  # so that a cell cut in half is exactly half


@dataclass(frozen=True)
class Sampler:
    """The specimen on the frame's grid, or on one `refinement` times finer."""

    settings: Settings
    scan: StoredScan | None
    outline: Outline | None
    bounds: Bounds
    frame: Frame
    refinement: float
    common: Frame
    """The frame in whose cells the caps and the marker are laid out."""
    capped: bool = True

    @property
    def cell(self) -> float:
        return self.frame.grid.spacing / self.refinement

    @cached_property
    def edges(self) -> list[np.ndarray]:
        pairs = zip(self.frame.origin, self.frame.grid.shape, strict=True)
        counts = ((start, n * self.refinement) for start, n in pairs)
        return [
            start + self.cell * np.minimum(np.arange(math.ceil(count - 1e-9) + 1), count)
            for start, count in counts
        ]

    def slabs(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield planes, their cells inside, the outline's share of each, and the voids' share."""
        for slab in self._slabs():
            share, voids = self._from_scan(slab)
            inside, share = self._ideal(slab) if share is None else (share >= 0.5, share)
            voids = np.zeros(share.shape, np.float32) if voids is None else voids
            self._add_marker(voids, slab)
            yield slab, inside, share, voids

    def flawed(self, flaws: Sequence[Flaw], slab: slice) -> np.ndarray:
        """Return the flaws' share of the cells in some planes, within the outline or not."""
        centres = [edges[:-1] + self.cell / 2 for edges in self.edges]
        return shares_of(flaws, [centres[0][slab], *centres[1:]], self.cell)

    def shares(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield planes, and the outline's share of their cells. No void is looked at."""
        for slab in self._slabs():
            if self.settings.specimen.shape != "scan":
                yield slab, self._ideal(slab)[1]
                continue
            assert self.scan and self.outline
            planes, matrices = self._covering(slab)
            yield slab, _resampled(self.outline.planes(planes, self.scan.solid[planes]), matrices)

    def _slabs(self) -> Iterator[slice]:
        shape = [len(edges) - 1 for edges in self.edges]
        per_plane = shape[1] * shape[2]
        if self.scan:
            thickness = self.cell / self.scan.facts.voxel_size[0]
            per_plane = max(per_plane, math.ceil(thickness * math.prod(self.scan.solid.shape[1:])))
        return slabs((shape[0], per_plane), SLAB_VOXELS)

    def _uncapped(self, axis: int) -> np.ndarray:
        """Return the edges along an axis, with the capped layers squeezed to nothing."""
        edges, cap = self.edges[axis], CAP * self.common.grid.spacing
        ends = [FACES[face] for face in self.settings.capped_faces] * self.capped
        low, high = edges[0], edges[-1]
        if (axis, 0) in ends:
            low = max(low + CAP * self.frame.grid.spacing, self.common.origin[axis] + cap)
        if (axis, -1) in ends:
            end = self.common.origin[axis] + self.common.grid.extent[axis]
            high = min(high - CAP * self.frame.grid.spacing, end - cap)
        return np.asarray(np.clip(edges, low, high))

    def _matrix(self, axis: int, edges: np.ndarray) -> csr_array:
        assert self.scan
        facts, count = self.scan.facts, self.scan.solid.shape[axis]
        return overlaps(edges - facts.origin[axis], self.cell, facts.voxel_size[axis], count)

    def _covering(self, slab: slice) -> tuple[slice, list[csr_array]]:
        """Return the scan's planes that a slab covers, and the matrices that resample those."""
        whole = self._matrix(0, self.edges[0][slab.start : slab.stop + 1])
        planes = slice(*((whole.indices.min(), whole.indices.max() + 1) if whole.nnz else (0, 1)))
        return planes, [whole[:, planes], *(self._matrix(a, self.edges[a]) for a in (1, 2))]

    def _from_scan(self, slab: slice) -> tuple[np.ndarray | None, np.ndarray | None]:
        if self.scan is None or self.outline is None:
            return None, None
        facts, counts = self.scan.facts, self.scan.solid.shape
        planes, matrices = self._covering(slab)
        solid = self.scan.solid[planes]
        share, voids = None, ~solid
        if self.settings.specimen.shape == "scan":
            within = self.outline.planes(planes, solid)
            share, voids = _resampled(within, matrices), voids & within
        elif self.settings.specimen.shape == "cylinder":
            # Air around a scanned cylinder reaches into the cells on its wall, and is no void.
            y, x = (
                facts.origin[a] + (np.arange(counts[a]) + 0.5) * facts.voxel_size[a] for a in (1, 2)
            )
            voids &= (self.bounds.within_wall(y, x) >= 0) | self.outline.planes(planes, solid)
        uncapped = [self._matrix(axis, self._uncapped(axis)) for axis in (1, 2)]
        along = self._matrix(0, self._uncapped(0)[slab.start : slab.stop + 1])[:, planes]
        return share, _resampled(voids, [along, *uncapped])

    def _ideal(self, slab: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells inside a box or cylinder, and its share of each."""
        section_inside, section = self._section
        heights = self._interval(0)[slab, None, None]
        return (heights >= 0.5) & section_inside, heights * section

    def _interval(self, axis: int) -> np.ndarray:
        low = self.bounds.corner[axis]
        inner = np.clip(self.edges[axis], low, low + self.bounds.size[axis])
        return np.asarray((np.diff(inner) / self.cell).round(5), dtype=np.float32)

    @cached_property
    def _section(self) -> tuple[np.ndarray, np.ndarray]:
        if self.settings.specimen.shape == "box":
            share = np.outer(self._interval(1), self._interval(2))
            return np.ones(share.shape, dtype=bool), share
        depth = (
            self.bounds.within_wall(*(self.edges[a][:-1] + self.cell / 2 for a in (1, 2)))
            / self.cell
        )
        # The last cells of a grid that is no whole number of times finer end with the frame.
        within = np.outer(*((np.diff(self.edges[a]) / self.cell).round(5) for a in (1, 2)))
        return depth >= 0, np.minimum(np.clip(depth + 0.5, 0, 1), within).astype(np.float32)

    def _add_marker(self, voids: np.ndarray, slab: slice) -> None:
        edge, grid, shares = self.settings.specimen.central_void, self.common.grid, []
        if not edge:
            return
        for axis, (start, count) in enumerate(zip(self.common.origin, grid.shape, strict=True)):
            ends = start + ((count - edge) // 2 + np.array([0, edge])) * grid.spacing
            shares.append((np.diff(np.clip(self._uncapped(axis), *ends)) / self.cell).round(5))
        for plane in np.flatnonzero(shares[0][slab]):
            own = shares[0][slab][plane] * np.outer(*shares[1:])
            voids[plane] = np.maximum(voids[plane], own)
