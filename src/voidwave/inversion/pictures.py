"""Pictures that come from a user or go to one, and the solid that an inversion works on.

In a result's gamma, a cell is 1 less the share of it that voids take, and VOID outside the part.
The solid is the share of what the outline leaves of a cell, and 1 outside.
"""

import logging
from typing import Any

import numpy as np

from voidwave.config.units import show
from voidwave.inversion.starts import on_grid
from voidwave.solver.arrays import slabs, to_host
from voidwave.solver.grid import Grid
from voidwave.solver.materials import VOID
from voidwave.store.specimen import FULL_CELL, Domain, Frame

log = logging.getLogger(__name__)

ROUNDING = 1e-3
"""By which a gamma may leave its range without a word."""
SAME_SIDES = 0.1
"""Of a part's width, plus two cells: by this much the sides of two of its grids may differ."""


def gamma_of(solid: np.ndarray, domain: Domain, slab: slice, *, cut_cells: bool) -> np.ndarray:
    if cut_cells:
        solid = 1 - (1 - solid) * (domain.share[slab] / np.float32(FULL_CELL))
    return np.where(domain.inside[slab], np.maximum(solid, VOID), VOID)


def solid_of(gamma: np.ndarray, domain: Domain, *, cut_cells: bool) -> np.ndarray:
    solid = np.empty(gamma.shape, np.float32)
    for slab in slabs(gamma.shape):
        share = np.maximum(domain.share[slab], 1) / np.float32(FULL_CELL) if cut_cells else 1
        own = np.maximum(1 - (1 - gamma[slab]) / share, VOID)
        solid[slab] = np.where(domain.inside[slab], own, 1)
    return solid


def numbers_of(picture: Any, name: str) -> np.ndarray:
    """Return a copy of a user's array or tensor, from VOID to 1. Raises ValueError."""
    picture = getattr(picture, "gamma", picture)  # of a Result
    if hasattr(picture, "detach"):  # PyTorch's
        picture = picture.detach().cpu().double()
    try:
        values = to_host(picture.data if np.ma.isMA(picture) else picture)
    except (TypeError, ValueError):
        values = np.array(None)
    if values.dtype.kind not in "fiub" or not values.ndim or not values.size:
        raise ValueError(f"{name} must be an array of numbers, not {_kind(picture)}")
    lacking = ~np.isfinite(values) | np.ma.getmaskarray(picture if np.ma.isMA(picture) else values)
    if lacking.any():
        what = "is masked" if np.ma.is_masked(picture) else "holds NaN or infinity"
        raise ValueError(
            f"{name} {what} in {lacking.sum()} cell(s), the first at "
            f"{tuple(np.argwhere(lacking)[0].tolist())}. Gamma is 1 in solid, and 0 in a void."
        )
    values = np.array(values, np.float32)
    if (least := values.min()) < -ROUNDING or values.max() > 1 + ROUNDING:
        log.warning(
            "%s goes from %.3g to %.3g, and is cut to gamma's range: 0 in a void, and 1 in solid.",
            *(name, least, values.max()),
        )
    return np.asarray(np.clip(values, VOID, 1, out=values))


def _kind(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"one of shape {value.shape} and type {value.dtype}"
    return "None" if value is None else f"a {type(value).__name__}"


def picture_of(picture: Any, domain: Domain, name: str) -> np.ndarray:
    """Return a user's picture on the domain's grid as a result's gamma. Raises ValueError.

    It may have the outline in it, as the solver's has. The cells that the outline cuts tell that.
    """
    gamma, shape = numbers_of(picture, name), domain.frame.grid.shape
    if gamma.shape != shape:
        raise ValueError(f"{name} has shape {gamma.shape}, and must have the grid's, {shape}.")
    inside, lacks = domain.inside[...], FULL_CELL - domain.share[...]
    cut = inside & (lacks > FULL_CELL // 10)
    if cut.any() and np.median((1 - gamma[cut]) * FULL_CELL / lacks[cut]) > 0.5:
        np.minimum(gamma + lacks / np.float32(FULL_CELL), 1, out=gamma)
    gamma[~inside] = VOID
    if (empty := float(np.mean(gamma[inside] < 0.5))) > 0.5:
        log.warning(
            "%s makes %.0f%% of the part void. Gamma is 1 in solid: is this 1 - gamma?",
            *(name, 100 * empty),
        )
    return gamma


def start_of(gamma: np.ndarray, theirs: Frame, domain: Domain, name: str) -> np.ndarray:
    """Return a picture of the same part as a result's gamma on the domain's grid."""
    ours, grid = domain.frame, domain.frame.grid
    corner = np.subtract(theirs.origin, ours.origin)
    if theirs.grid == grid and np.abs(corner).max() < 1e-3 * grid.spacing:
        return picture_of(gamma, domain, name)
    # Only this outline can tell the air around their part from a void.
    share = np.pad(domain.share[...] / np.float32(FULL_CELL), 1)
    share = on_grid(share, grid.spacing, -corner - grid.spacing, theirs.grid, sharp=False)
    is_air = (share < 0.999) & (gamma <= np.maximum(share + 0.05, 2 * VOID))
    solid = on_grid(np.where(is_air, np.float32(1), gamma), theirs.grid.spacing, corner, grid)
    return gamma_of(solid, domain, slice(None), cut_cells=True).astype(np.float32)


def frame_for(shape: tuple[int, ...], ours: Frame, name: str) -> Frame:
    """Return the place of a bare array, which spans the same box as our grid, to a cell."""
    grid = ours.grid
    if len(shape) == grid.ndim:
        counts, own = np.array(shape), np.array(grid.shape)
        ratio = float(own.max() / counts[own.argmax()])
        for each in (max(1, round(ratio)), ratio):
            if np.all(np.abs(counts * each - own) < max(1, each)):
                return Frame(Grid(shape, each * grid.spacing), ours.origin, ours.axes)
    raise ValueError(
        f"{name} has shape {shape}. It must have the grid's, {grid.shape}, or span the same box "
        "with larger or smaller cells."
    )


def why_another_part(theirs: Frame, ours: Frame) -> str:
    """Return nothing if two grids can be of one part. Substructures differ in their lower ends."""
    if theirs.axes != ours.axes:
        return f"its axes are {theirs.axes}, and this part's {ours.axes}"
    own, other = (np.array([e.origin, np.add(e.origin, e.grid.extent)]) for e in (ours, theirs))
    cells = 2 * max(ours.grid.spacing, theirs.grid.spacing)
    is_off = np.abs(own - other) > SAME_SIDES * np.array(ours.grid.extent) + cells
    if ours.grid.ndim == 3:
        is_off[0, 0] = False
    else:  # a plate's section is as wide as its record is long
        is_off[:, 1] = False
    for axis in np.flatnonzero(is_off.any(axis=0))[:1]:
        a, b = (" to ".join(show(end, "m") for end in each[:, axis]) for each in (other, own))
        return f"its {ours.axes[axis]} goes from {a}, and this part's from {b}"
    return ""
