"""Seeded flaws among the true voids. Each counts once and by its own size, on any grid."""

import numpy as np

from voidwave.evaluate.truth import TrueVoids
from voidwave.evaluate.voids import Row, Voids
from voidwave.scan.flaws import Flaw, points_in
from voidwave.scan.regions import Components, Mask


class _Numbered(Components):
    """A specimen's own voids, and then its flaws."""

    def __init__(self, own: Components, flaws: list[np.ndarray]) -> None:
        self._own, self._flaws = own, flaws
        self.cells = np.r_[own.cells, list(map(len, flaws))].astype(np.int64)

    def __getitem__(self, slab: slice) -> np.ndarray:
        labels = self._own[slab]
        _mark(labels, slab, self._flaws, len(self._own) + 1)
        return labels


def _mark(planes: np.ndarray, slab: slice, flaws: list[np.ndarray], first: int) -> None:
    """Where flaws overlap, the smaller keeps its cells."""
    for index in np.argsort([-len(cells) for cells in flaws], kind="stable"):
        own = flaws[index][(flaws[index][:, 0] >= slab.start) & (flaws[index][:, 0] < slab.stop)]
        planes[*(own - (slab.start, 0, 0)).T] = first + index


def true_voids(true: TrueVoids, flaws: list[Flaw], cell: float, top: float) -> tuple[Voids, Mask]:
    """Return the true voids, and all their cells. `cell` is the edge of the inversion's.

    A crack is a sheet one such cell thick. It is met by whatever is found within a cell of it, and
    so is a flaw too small to fill a cell: a picture that is one cell off is still right.
    """
    frame, grid = true.frame, true.frame.grid
    centres = [
        start + (np.arange(n) + 0.5) * grid.spacing
        for start, n in zip(frame.origin, grid.shape, strict=True)
    ]
    rows, bodies, regions = [], [], []
    for flaw in flaws:
        box = flaw.box(centres, 2 * cell)
        points, inside = points_in(centres, box), true.inside[box[0]][:, *box[1:]]
        is_crack = flaw.shape == "crack"
        body = inside & (flaw.shares(points, cell if is_crack else grid.spacing) >= 0.5)
        if not body.any() and not 0 <= flaw.centre[0] - frame.origin[0] <= grid.extent[0] + cell:
            continue  # it lies below this substructure
        region = body
        if is_crack or body.sum() * grid.spacing**3 < cell**3:
            region = inside & (flaw.distance(points) < 1.5 * cell)
        corner = [span.start for span in box]
        bodies.append(np.argwhere(body) + corner)
        regions.append(np.argwhere(body | region) + corner)
        rows.append(_row(flaw, points[body], true, cell, top))

    def cells_of(groups: list[np.ndarray], slab: slice) -> np.ndarray:
        planes = np.zeros((slab.stop - slab.start, *grid.shape[1:]), np.int32)
        _mark(planes, slab, groups, 1)
        return planes > 0

    rest = Mask(grid.shape, lambda slab: true.voids[slab] & ~cells_of(regions, slab))
    own = Voids.measured(Components(rest, diagonal=True), frame, top - frame.origin[0])
    rows = [{"id": number} | row for number, row in enumerate(rows, len(own.rows) + 1)]
    whole = Mask(grid.shape, lambda slab: true.voids[slab] | cells_of(bodies, slab))
    return Voids(_Numbered(own.regions, regions), own.rows + rows), whole


def _row(flaw: Flaw, cells: np.ndarray, true: TrueVoids, cell: float, top: float) -> Row:
    frame, spacing = true.frame, true.frame.grid.spacing
    places = cells if len(cells) else np.array([flaw.centre])
    middle, low, high = (
        1e3 * frame.to_scan(each[None] - frame.origin)[0]
        for each in (
            places.mean(axis=0),
            places.min(axis=0) - spacing / 2,
            places.max(axis=0) + spacing / 2,
        )
    )
    row: Row = {f"{axis}_mm": float(at) for axis, at in zip("xyz", middle, strict=True)}
    row |= {f"size_{axis}_mm": float(size) for axis, size in zip("xyz", high - low, strict=True)}
    return row | {
        "depth_mm": 1e3 * float(top - places[:, 0].mean()),
        "cells": len(cells),
        "volume_mm3": 1e9 * max(len(cells) * spacing**3, cell**3),
        "diameter_mm": 1e3 * flaw.diameter,
        "z_min_mm": float(low[2]),
        "z_max_mm": float(high[2]),
        "flaw": f"{flaw.shape}, {flaw.name}",
    }
