"""The voxelize stage: the specimen's outer shape and its voids, as shares of each cell."""

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from voidwave.config.model import Settings
from voidwave.errors import InputError
from voidwave.scan.embedding import FACES, Bounds, embed
from voidwave.scan.outline import Outline
from voidwave.solver.arrays import slabs
from voidwave.solver.materials import VOID
from voidwave.store.scan import StoredScan, read_scan
from voidwave.store.specimen import Frame, quantised, write_domain, write_truth

log = logging.getLogger(__name__)

CAP = 1.5
"""Cells of solid under a face with transducers: a cut through a porous scan opens voids there."""

SLAB_VOXELS = 1 << 24


def voxelize(settings: Settings, part: str, paths: dict[str, Path], record: dict[str, Any]) -> None:
    """Write `paths["domain"]`, and `paths["truth"]` unless the signals are recorded ones."""
    with ExitStack() as stack:
        scan = stack.enter_context(read_scan(paths["scan"])) if "scan" in paths else None
        outline = Outline(scan) if scan else None
        bounds = _bounds(settings, scan, outline)
        # The substructures were chosen before it was known how much of the scan is air.
        frame = embed(bounds, settings, part, thicken=settings.specimen.shape == "scan")
        domain = stack.enter_context(write_domain(paths["domain"], record, frame))
        truth, refinement = None, settings.measurements.refinement
        if not settings.recorded:
            truth = stack.enter_context(write_truth(paths["truth"], record, frame.grid, refinement))

        solid_cells = 0
        coarse = _Sampler(settings, scan, outline, bounds, frame, 1)
        for slab, inside, share, voids in coarse.slabs():
            domain.inside[slab] = inside
            domain.share[slab] = quantised(inside if truth and refinement == 1 else share)
            domain.held[slab] = _first_layers(inside, slab, frame, settings.capped_faces)
            solid_cells += int((inside & (voids < 0.5)).sum())
            if truth:
                truth.gamma[slab] = np.where(inside, np.maximum(1 - voids, VOID), VOID)
        if not solid_cells:
            raise InputError(
                f"substructure {part} holds no solid. Look at segmentation.png beside scan.h5, and "
                "check scan.threshold, scan.voids and specimen.shape."
            )
        if truth and truth.fine is not None:
            fine = _Sampler(settings, scan, outline, bounds, frame, refinement)
            for slab, _, share, voids in fine.slabs():
                ideal = settings.specimen.shape != "scan"
                truth.fine[slab] = quantised(share * (1 - voids) if ideal else share - voids)
    log.info("%d x %d x %d cells", *frame.grid.shape[::-1])


def _bounds(settings: Settings, scan: StoredScan | None, outline: Outline | None) -> Bounds:
    if scan is None:
        assert settings.specimen.size
        return Bounds(np.zeros(3), np.array(settings.specimen.size.zyx))
    voxel, origin = scan.facts.voxel_size, scan.facts.origin
    if outline is None or settings.specimen.shape != "scan":
        return Bounds(origin, voxel * scan.solid.shape, scan.facts.axes)
    low, high = outline.bounds(trimmed=not settings.recorded).T
    return Bounds(origin + low * voxel, (high - low) * voxel, scan.facts.axes)


def _first_layers(inside: np.ndarray, slab: slice, frame: Frame, faces: tuple[str, ...]) -> Any:
    held = np.zeros_like(inside)
    for axis, end in (FACES[face] for face in faces):
        if axis:
            held |= inside & (_depth(inside, axis, end) == 0)
        elif slab.start <= end % frame.grid.shape[0] < slab.stop:
            held[end] |= inside[end]
    return held


def _depth(share: np.ndarray, axis: int, end: int) -> np.ndarray:
    """Return how many cells' worth of specimen lie between each cell and one side of the grid."""
    flipped = np.flip(share, axis) if end else share
    depth = flipped.cumsum(axis, dtype=np.float32) - flipped
    return np.asarray(np.flip(depth, axis) if end else depth)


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
class _Sampler:
    """The specimen on the frame's grid, or on one `refinement` times finer."""

    settings: Settings
    scan: StoredScan | None
    outline: Outline | None
    bounds: Bounds
    frame: Frame
    refinement: int

    @property
    def cell(self) -> float:
        return self.frame.grid.spacing / self.refinement

    @cached_property
    def edges(self) -> list[np.ndarray]:
        pairs = zip(self.frame.origin, self.frame.grid.shape, strict=True)
        return [start + self.cell * np.arange(n * self.refinement + 1) for start, n in pairs]

    def slabs(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield planes, their cells inside, the outline's share of each, and the voids' share."""
        shape = [len(edges) - 1 for edges in self.edges]
        per_plane = shape[1] * shape[2]
        if self.scan:
            thickness = self.cell / self.scan.facts.voxel_size[0]
            per_plane = max(per_plane, math.ceil(thickness * math.prod(self.scan.solid.shape[1:])))
        for slab in slabs((shape[0], per_plane), SLAB_VOXELS):
            share, voids = self._from_scan(slab)
            inside, share = self._ideal(slab) if share is None else (share >= 0.5, share)
            voids = np.zeros(share.shape, np.float32) if voids is None else voids
            self._add_marker(voids, slab)
            for axis, end in (FACES[face] for face in self.settings.capped_faces):
                if axis:
                    voids *= np.clip(_depth(share, axis, end) + 1 - CAP * self.refinement, 0, 1)
            yield slab, inside, share, voids

    def _uncapped(self, slab: slice) -> np.ndarray:
        """Return the slab's edges along z, with the capped layers squeezed to nothing."""
        edges, faces = self.edges[0], self.settings.capped_faces
        cap = CAP * self.frame.grid.spacing
        low, high = edges[0] + cap * ("bottom" in faces), edges[-1] - cap * ("top" in faces)
        return np.asarray(np.clip(edges[slab.start : slab.stop + 1], low, high))

    def _from_scan(self, slab: slice) -> tuple[np.ndarray | None, np.ndarray | None]:
        if self.scan is None or self.outline is None:
            return None, None
        facts, counts = self.scan.facts, self.scan.solid.shape

        def matrix(axis: int, edges: np.ndarray) -> csr_array:
            return overlaps(
                edges - facts.origin[axis], self.cell, facts.voxel_size[axis], counts[axis]
            )

        whole = matrix(0, self.edges[0][slab.start : slab.stop + 1])
        across = [matrix(axis, self.edges[axis]) for axis in (1, 2)]
        planes = slice(*((whole.indices.min(), whole.indices.max() + 1) if whole.nnz else (0, 1)))
        solid = self.scan.solid[planes]
        share, voids = None, ~solid
        if self.settings.specimen.shape == "scan":
            within = self.outline.planes(planes, solid)
            share, voids = _resampled(within, [whole[:, planes], *across]), voids & within
        elif self.settings.specimen.shape == "cylinder":
            # Air around a scanned cylinder reaches into the cells on its wall, and is no void.
            y, x = (
                facts.origin[a] + (np.arange(counts[a]) + 0.5) * facts.voxel_size[a] for a in (1, 2)
            )
            voids &= (self._within_wall(y, x) >= 0) | self.outline.planes(planes, solid)
        return share, _resampled(voids, [matrix(0, self._uncapped(slab))[:, planes], *across])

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
        depth = self._within_wall(*(self.edges[a][:-1] + self.cell / 2 for a in (1, 2))) / self.cell
        return depth >= 0, np.clip(depth + 0.5, 0, 1).astype(np.float32)

    def _within_wall(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return how far inside the cylinder's wall each point of a section is."""
        _, axis_y, axis_x = self.bounds.middle
        return np.asarray(self.bounds.diameter / 2 - np.hypot(y[:, None] - axis_y, x - axis_x))

    def _add_marker(self, voids: np.ndarray, slab: slice) -> None:
        edge, scale = self.settings.specimen.central_void, self.refinement
        z, y, x = (
            slice(max(0, (n - edge) // 2) * scale, ((n - edge) // 2 + edge) * scale)
            for n in self.frame.grid.shape
        )
        open_share = (np.diff(self._uncapped(slab)) / self.cell).round(5)
        for plane in range(max(z.start, slab.start), min(z.stop, slab.stop)):
            voids[plane - slab.start, y, x] = open_share[plane - slab.start]
