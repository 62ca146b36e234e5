"""The voids that a reconstruction is scored against, on its own grid or on the scan's."""

import math
from dataclasses import dataclass

import numpy as np

from voidwave.config.model import Settings
from voidwave.evaluate.cleaning import with_islands
from voidwave.scan.outline import Outline
from voidwave.scan.regions import Components, Mask
from voidwave.scan.resampling import CAP, Sampler
from voidwave.scan.surface import FACES
from voidwave.scan.voxelize import bounds_of, common_frame
from voidwave.solver.arrays import slabs
from voidwave.solver.grid import Grid
from voidwave.store.scan import StoredScan
from voidwave.store.specimen import Frame

SLACK = 0.5
"""Of a coarsest cell: by this much the grids of a sweep may differ in where they end."""


@dataclass(frozen=True)
class TrueVoids:
    frame: Frame
    inside: Mask
    """What is scored."""
    voids: Mask

    def sampled(self, volume: np.ndarray, frame: Frame, slab: slice) -> np.ndarray:
        """Return a volume on another frame at the centres of some planes of this one's cells."""
        indices, known = [], self.inside[slab]
        for axis, count in enumerate(self.frame.grid.shape):
            centres = self.frame.origin[axis] + (np.arange(count) + 0.5) * self.frame.grid.spacing
            cells = np.floor((centres - frame.origin[axis]) / frame.grid.spacing + 1e-6).astype(int)
            indices.append(np.clip(cells, 0, frame.grid.shape[axis] - 1))
        return np.asarray(volume[np.ix_(indices[0][slab], *indices[1:])] * known)


def scans_own(settings: Settings, scan: StoredScan, outline: Outline, part: str) -> TrueVoids:
    """Return the scan's voids at its own resolution, in what all variants of a sweep contain."""
    common = common_frame(settings, scan, outline, part)
    bounds = bounds_of(settings, scan, outline)
    cell = common.grid.spacing
    low, high = np.array(common.origin), np.add(common.origin, common.grid.extent)
    for axis, end in (FACES[face] for face in settings.capped_faces):
        (high if end else low)[axis] += (CAP + SLACK) * cell * (-1 if end else 1)
    if part != "1/1" and "bottom" not in settings.capped_faces:
        low[0] += SLACK * cell

    voxel = math.prod(scan.facts.voxel_size) ** (1 / 3)  # the scan's own, if its voxels are cubes
    first = np.ceil((low - scan.facts.origin) / voxel - 1e-6)
    counts = np.maximum(np.floor((high - scan.facts.origin) / voxel + 1e-6) - first, 1)
    origin = tuple((scan.facts.origin + first * voxel).tolist())
    frame = Frame(Grid(tuple(counts.astype(int)), voxel), origin, common.axes)
    sampler = Sampler(settings, scan, outline, bounds, frame, 1, common, capped=False)
    pieces = ((inside, inside & (voids >= 0.5)) for _, inside, _, voids in sampler.slabs())
    inside, voids = Mask.of_pieces(frame.grid.shape, pieces)
    return TrueVoids(frame, inside, with_islands(inside, voids.__getitem__))


def whole(regions: Components, shape: tuple[int, ...]) -> np.ndarray:
    labels = np.empty(shape, np.min_scalar_type(len(regions)))
    for slab in slabs(shape):
        labels[slab] = regions[slab]
    return labels
