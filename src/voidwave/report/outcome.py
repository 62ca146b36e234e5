"""One substructure's results, reduced to a size that a page can show."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.evaluate.cleaning import Cleaned
from voidwave.evaluate.evidence import weighed
from voidwave.evaluate.surfaces import surface
from voidwave.evaluate.voids import Row, Voids
from voidwave.report.views import Mesh
from voidwave.scan.masks import block_mean
from voidwave.scan.regions import Components, Mask
from voidwave.solver.arrays import slabs
from voidwave.solver.survey import Survey
from voidwave.store.inversion import History, read_inversion
from voidwave.store.measurements import read_first_shot, read_survey
from voidwave.store.results import Metrics, read_metrics, read_voids
from voidwave.store.specimen import FULL_CELL, Domain, Frame, read_domain, read_truth

# For the whole page; the substructures share them.
MOST_VOXELS = 4_000_000
MOST_TRIANGLES = 500_000
OUTLINE_TRIANGLES = 200_000

MESHED_CELLS = 4_000_000
JUST_VOID = 0.50001
"""A true cell is void if voids take half of it or more."""
NO_MESH = (np.zeros((0, 3)), np.zeros((0, 3), int))


@dataclass(frozen=True)
class Model:
    """A gamma, true or reconstructed. Cells outside the specimen are NaN."""

    vertical: np.ndarray
    horizontal: np.ndarray
    """The central slices, at full resolution."""
    volume: np.ndarray
    mesh: Mesh
    """Of the voids; points are in millimetres, in the order of the grid's axes."""
    unconfirmed: Mesh = NO_MESH
    """Of those that the signals do not bear out. `mesh` lacks them."""


@dataclass(frozen=True)
class Outcome:
    part: str
    frame: Frame
    metrics: Metrics
    voids: list[dict[str, str]]
    unconfirmed: list[Row]
    true_voids: list[dict[str, str]]
    history: History
    survey: Survey
    measured: np.ndarray
    """``(sensor, step)`` of the first source."""
    found: Model
    true: Model | None
    reduction: int
    """Cells along the edge of a voxel of the models' volumes."""
    outline: Mesh

    @property
    def models(self) -> dict[str, Model]:
        return {"inversion": self.found} | ({"truth": self.true} if self.true else {})

    @property
    def box(self) -> np.ndarray:
        """``(axis, 2)``: the grid's range along each axis, in millimetres."""
        origin = np.array(self.frame.origin)
        return np.column_stack([origin, origin + self.frame.grid.extent]) * 1e3

    def in_mm(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray((positions + self.frame.origin) * 1e3)

    def label(self, axis: int) -> str:
        return f"{self.frame.axes[axis]} (mm)"


def load_outcome(part: str, paths: dict[str, Path], share: float) -> Outcome:
    """`share` is this substructure's of what the page can hold."""
    metrics = read_metrics(paths["metrics"])
    with read_domain(paths["domain"]) as domain:
        frame, inside = domain.frame, Mask(domain.frame.grid.shape, domain.inside.__getitem__)
        outline = outline_of(domain, int(OUTLINE_TRIANGLES * max(share, 0.25)))
    reduction = _reduction(frame.grid.shape, MOST_VOXELS * share / 2)
    triangles = int(MOST_TRIANGLES * min(share, 0.6) / 2)
    with read_inversion(paths["inversion"]) as (raw, history):
        gamma = Cleaned(raw, inside, metrics.threshold, history.facts.fewest_cells)
        found = _model(gamma, inside, metrics.threshold, frame, reduction, triangles)
        unconfirmed = []
        if metrics.unconfirmed and history.sensitivity and metrics.echoes:
            every = Voids.measured(Components(gamma.voids, diagonal=True), frame, 0)
            split = weighed(every, gamma, frame, history.sensitivity, metrics)
            is_listed = np.arange(len(every.rows)) < len(split.confirmed)
            listed, others = (
                mesh_of(only(which, split.regions, gamma), metrics.threshold, frame, triangles)
                for which in (is_listed, ~is_listed)
            )
            found, unconfirmed = replace(found, mesh=listed, unconfirmed=others), split.unconfirmed
    true, true_voids = None, []
    if "truth" in paths:
        true_voids = read_voids(paths["true_voids"], metrics.true_voids)
        with read_truth(paths["truth"]) as truth:
            gamma = Cleaned(truth.gamma, inside, JUST_VOID, 0)
            true = _model(gamma, inside, JUST_VOID, frame, reduction, triangles)
    survey, measured = read_survey(paths["measurements"]), read_first_shot(paths["measurements"])
    voids = read_voids(paths["voids"], metrics.voids)
    return Outcome(
        part,
        frame,
        metrics,
        voids,
        unconfirmed,
        true_voids,
        history,
        survey,
        measured,
        found,
        true,
        reduction,
        outline,
    )


def outline_of(domain: Domain, triangles: int) -> Mesh:
    def air(slab: slice) -> np.ndarray:
        return np.asarray(1 - domain.share[slab] / np.float32(FULL_CELL))

    return mesh_of(air, 0.5, domain.frame, triangles)


def _reduction(shape: tuple[int, ...], most: float) -> int:
    factor = 1
    while math.prod(-(-count // factor) for count in shape) > most:
        factor += 1
    return factor


def _reduced(shape: tuple[int, ...], planes: Any, factor: int) -> np.ndarray:
    step = factor * max(1, next(slabs(shape)).stop // factor)
    pieces = (planes(slice(start, start + step)) for start in range(0, shape[0], step))
    return np.concatenate([block_mean(piece, factor) for piece in pieces])


def _model(
    gamma: Cleaned, inside: Mask, threshold: float, frame: Frame, reduction: int, triangles: int
) -> Model:
    shape = frame.with_three_axes().grid.shape

    def shown(slab: slice) -> np.ndarray:
        return frame.spatial(np.where(inside[slab], gamma[slab], np.float32("nan")))

    vertical = np.concatenate([shown(slab)[:, shape[1] // 2].copy() for slab in slabs(shape)])
    horizontal = shown(slice(shape[0] // 2, shape[0] // 2 + 1))[0]
    mesh = mesh_of(gamma.enclosed, threshold, frame, triangles)
    return Model(vertical, horizontal, _reduced(shape, shown, reduction), mesh)


def only(which: np.ndarray, regions: Components, gamma: Cleaned) -> Callable[[slice], np.ndarray]:
    """Return the planes of a gamma that is solid but for some of its voids."""
    others = np.r_[False, ~which]

    def planes(slab: slice) -> np.ndarray:
        pieces = [
            each for each in slabs(gamma.shape) if each.stop > slab.start and each.start < slab.stop
        ]
        labels = np.concatenate([regions[each] for each in pieces])[slab.start - pieces[0].start :]
        return np.where(others[labels[: slab.stop - slab.start]], 1, gamma.enclosed(slab))

    return planes


def mesh_of(
    planes: Callable[[slice], np.ndarray], threshold: float, frame: Frame, triangles: int
) -> Mesh:
    """Return the surface around values below the threshold, in at most so many `triangles`."""
    if frame.grid.ndim < 3:  # a section is drawn flat
        return NO_MESH
    whole = frame.with_three_axes()
    factor = _reduction(whole.grid.shape, MESHED_CELLS)
    while True:  # a page cannot hold every pore of a foam; the finest go first
        field = _reduced(whole.grid.shape, lambda slab: frame.spatial(planes(slab)), factor)
        points, faces = surface(field.shape, field.__getitem__, threshold)
        if len(faces) <= triangles:
            return (points * factor * frame.grid.spacing + whole.origin) * 1e3, faces
        factor = math.ceil(1.25 * factor)
