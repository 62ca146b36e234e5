"""The evidence for each void: by how many standard errors the fit is worse without it."""

import math
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy import ndimage

from voidwave.evaluate.cleaning import Cleaned
from voidwave.evaluate.voids import Row, Voids
from voidwave.scan.regions import Components
from voidwave.solver.arrays import slabs
from voidwave.store.inversion import Sensitivity
from voidwave.store.results import Facts
from voidwave.store.specimen import Frame

CONFIRMED = 4.5
"""Standard errors. Among the thousands of places in a part, chance gives up to about four."""
ONE_ECHO = 1 / 3
"""Of a wavelength: the edge of a piece of the part within which voids have much the same echo."""
NEARLY_ALL = 0.99
"""Of a part. The very worst of its places would be the worse, the more places it has."""
MOST_SPILL = 3
"""The factor by which the energy of a void's echo may differ from what its size suggests."""


@dataclass(frozen=True)
class Weighed:
    regions: Components
    """The confirmed voids have the first numbers."""
    confirmed: list[Row]
    unconfirmed: list[Row]
    metrics: dict[str, Any]


def weighed(voids: Voids, gamma: Cleaned, frame: Frame, maps: Sensitivity, facts: Facts) -> Weighed:
    """Sort the voids into those that the signals bear out, and the others."""
    echoes, samples = facts.echoes, facts.independent_samples
    assert echoes and samples is not None, "they are stored with the maps"
    rows, grid, cell = voids.rows, frame.grid, 1e3 * frame.grid.spacing
    places, sizes = (
        np.array([[row[name.format(axis)] for axis in frame.axes] for row in rows]).reshape(
            -1, grid.ndim
        )
        for name in ("{}_mm", "size_{}_mm")
    )
    blocks = tuple(((places - 1e3 * np.array(frame.origin)) / cell // maps.edge).astype(int).T)
    volumes = _volumes(voids.regions, gamma)
    heard = volumes * _form_factor(sizes / cell, maps.wavelength)
    if maps.overlaps is not None:
        heard *= _borne_out(voids.regions, gamma, maps, heard, maps.echo[blocks])

    errors = _standard_errors(maps, blocks, volumes, heard, samples)
    evidence = heard / errors[blocks]
    doubted = evidence < CONFIRMED

    order, count = np.argsort(doubted, kind="stable"), int((~doubted).sum())
    rows = [
        rows[index] | {"id": number, "evidence": float(evidence[index])}
        for number, index in enumerate(order.tolist(), 1)
    ]
    power = np.square(heard * maps.echo[blocks])
    explained = max(0.0, echoes.sound - echoes.left) * power[~doubted].sum() / (power.sum() or 1)
    searched = maps.searched >= min(0.5, maps.searched.max())
    rest = math.sqrt(max(echoes.sound - explained, 0)) / max(np.median(maps.echo[searched]), 1e-30)
    worst = np.quantile(errors[searched], NEARLY_ALL, method="higher")
    metrics = {
        "unconfirmed": len(rows) - count,
        "echoes_explained": explained / (echoes.sound or 1),
        "confirmable_mm": cell * float(ball_for(CONFIRMED * worst, maps.wavelength, grid.ndim)),
        "unexplained_void_mm": cell * float(ball_for(rest, maps.wavelength, grid.ndim)),
    }
    others = [row | {"verdict": "unconfirmed"} for row in rows[count:]]
    return Weighed(voids.regions.reordered(order), rows[:count], others, metrics)


def _borne_out(
    regions: Components, gamma: Cleaned, maps: Sensitivity, heard: np.ndarray, echo: np.ndarray
) -> np.ndarray:
    """Return the factor on each void's evidence, where the picture was not fitted to the signals.

    If a share q of a void's echo is in what is left, the signals lack that much of it. From a half
    on, the fit is better without the void. Up to a quarter is what chance gives a fitted one.
    """
    assert maps.overlaps is not None
    lacking, energy = (_volumes(regions, gamma, each, maps.edge) for each in maps.overlaps)
    # Louder neighbours spill into an echo's energy. A void's size bounds it, but a large one's
    # volume says too much.
    small = np.minimum(heard, (maps.wavelength / 5) ** len(gamma.shape))
    least, most = (2 * np.square(each * echo) for each in (small, heard))
    share = lacking / np.maximum(np.clip(energy, least / MOST_SPILL, most * MOST_SPILL), 1e-30)
    return np.asarray(np.sqrt(np.clip(2 - 4 * share, 0, 1)))


def _standard_errors(
    maps: Sensitivity,
    blocks: tuple[np.ndarray, ...],
    volumes: np.ndarray,
    heard: np.ndarray,
    samples: int,
) -> np.ndarray:
    """Return that of a void's volume in each block.

    A false void has taken up some of the errors, which what is left then no longer shows. So those
    that fail count as errors around them. Each has also used up one of the independent `samples`
    for its volume, and one for each coordinate. That may fail others in turn.
    """
    errors = own = np.maximum(maps.standard_error, 1e-9)
    counted = np.zeros(len(volumes), bool)
    while ((failing := heard < CONFIRMED * errors[blocks]) & ~counted).any():
        counted |= failing
        spare = max(1, samples - (1 + own.ndim) * counted.sum())
        errors = np.hypot(
            own * math.sqrt(samples / spare), _clutter(maps, blocks, volumes * counted)
        )
    return np.asarray(errors)


def _volumes(
    regions: Components, gamma: Cleaned, weights: np.ndarray | None = None, edge: int = 1
) -> np.ndarray:
    """Return the solid that each void lacks, with the part-empty cells that touch it.

    A cell counts by the `weights` of its block, which has an `edge` of so many cells.
    """
    pieces, volumes = list(slabs(gamma.shape)), np.zeros(len(regions) + 1)
    upcoming = regions[pieces[0]]
    below = nothing = np.zeros_like(upcoming[:1])
    for slab, following in zip_longest(pieces, pieces[1:]):
        labels, upcoming = upcoming, regions[following] if following else nothing
        grown = ndimage.maximum_filter(np.concatenate([below, labels, upcoming[:1]]), 3)[1:-1]
        lacking = 1 - gamma.enclosed(slab)
        if weights is not None:
            cells = [np.arange(gamma.shape[0])[slab], *map(np.arange, gamma.shape[1:])]
            lacking = lacking * weights[np.ix_(*(each // edge for each in cells))]
        volumes += np.bincount(grown.ravel(), lacking.ravel(), len(volumes))
        below = labels[-1:]
    return volumes[1:]


def _form_factor(sizes: np.ndarray, wavelength: float) -> np.ndarray:
    """Return how much weaker a void of these widths echoes than its volume would from one point.

    Its parts answer out of phase. This is the mean over all directions, for a bell of equal spread.
    """
    variances = np.square(2 * np.pi * sizes / wavelength) / 20
    return np.asarray(np.prod(1 + 4 / 3 * variances, axis=-1) ** -0.25)


def _clutter(maps: Sensitivity, blocks: tuple[np.ndarray, ...], volumes: np.ndarray) -> np.ndarray:
    """Return the root mean square of the volume that these voids put into one echo's place."""
    squares = np.zeros(maps.searched.shape)
    np.add.at(squares, blocks, np.square(volumes))
    power, share = (
        ndimage.gaussian_filter(each, maps.wavelength / maps.edge / 2)
        for each in (squares, maps.searched)
    )
    piece = (ONE_ECHO * maps.wavelength / maps.edge) ** squares.ndim
    return np.asarray(np.sqrt(power * piece / np.maximum(share, 1e-9)))


def ball_for(heard: float | np.ndarray, wavelength: float, axes: int = 3) -> np.ndarray:
    """Return the diameter of the ball, or in a plane the disc, that echoes like so much volume."""
    diameters = wavelength * np.geomspace(1e-3, 100, 500)
    volumes = np.pi / (2 * axes) * diameters**axes
    factors = _form_factor(np.repeat(diameters[:, None], axes, 1), wavelength)
    return np.asarray(np.interp(heard, volumes * factors, diameters))
