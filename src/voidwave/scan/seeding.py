"""Where a specimen's flaws lie. That depends on the scan and on no grid, so that all layouts and
frequencies of a sweep meet the same flaws."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from voidwave.config.flaws import Placed, Random
from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.scan.embedding import Bounds
from voidwave.scan.flaws import Flaw, points_in
from voidwave.scan.outline import Outline
from voidwave.store.scan import StoredScan
from voidwave.store.specimen import Domain

TRIES = 4000
MOST_ASPECT = 2.5
"""An ellipsoid's longest axis over its shortest."""
MOST_PORES = 0.005
"""Of the room that a random flaw needs. A noisy scan has specks everywhere."""
MOST_ACROSS = 48
"""Voxels that are looked at, along a flaw."""
MOST_SAMPLED = 1_000_000
"""Cells in which the share of the part that flaws can reach is counted."""


def placed_flaws(settings: Settings, axes: str) -> list[Flaw]:
    order = ["zyx".index(name) for name in axes]
    return [_flaw(each, order, number) for number, each in enumerate(settings.flaws.placed, 1)]


def _flaw(given: Placed, order: list[int], number: int) -> Flaw:
    centre, axes = np.array(given.at.zyx)[order], []
    if given.to:
        axes = [(np.array(given.to.zyx)[order] - centre) / 2]
        centre = centre + axes[0]
    if given.normal:
        axes = [np.array(given.normal.zyx)[order] / np.linalg.norm(given.normal.zyx)]
    return Flaw(
        given.shape, tuple(centre.tolist()), given.diameter, _plain(axes), f"placed {number}"
    )


def _plain(vectors: list[np.ndarray] | np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(tuple(each.tolist()) for each in vectors)


def described(flaw: Flaw, axes: str) -> str:
    x, y, z = (1e3 * flaw.centre[axes.index(name)] for name in "xyz")
    return (
        f"{flaw.shape} of {show(flaw.diameter, 'm')} at (x, y, z) = ({x:.4g}, {y:.4g}, {z:.4g}) mm"
    )


def check_within(settings: Settings, bounds: Bounds) -> None:
    """Refuse placed flaws that miss the box around the part, or that dwarf it."""
    for flaw in placed_flaws(settings, bounds.axes):
        if (abs(flaw.centre - bounds.middle) > bounds.size / 2 + flaw.reach).any():
            raise _outside(flaw, bounds)
    sizes = [each.diameter for each in settings.flaws.placed]
    if max([*sizes, *(settings.flaws.random.diameter or [0])]) > 2 * bounds.size.max():
        raise InputError(
            f"flaws: one is far larger than the part, which is {show(bounds.size.max(), 'm')} "
            "long. Give each diameter its unit, as in 3 mm."
        )


def _outside(flaw: Flaw, bounds: Bounds) -> InputError:
    ends = dict(
        zip(bounds.axes, np.c_[bounds.corner, bounds.corner + bounds.size] * 1e3, strict=True)
    )
    spans = ", ".join(
        "{} {:.3g} to {:.3g}".format(name, *ends[name].round(6) + 0) for name in "xyz"
    )
    return InputError(
        f"flaws.placed: flaw {flaw.name.split()[1]}, a {described(flaw, bounds.axes)}, lies "
        f"outside the part's solid. The part is within {spans} mm. Move the flaw, or check its "
        "units."
    )


@dataclass(frozen=True)
class _Part:
    scan: StoredScan
    outline: Outline
    bounds: Bounds
    shape: str

    def around(self, flaw: Flaw, margin: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the voxels near a flaw, return their distance, which are the part, and which
        solid."""
        facts, counts = self.scan.facts, self.scan.solid.shape
        places = zip(facts.origin, facts.voxel_size, counts, strict=True)
        centres = [start + (np.arange(count) + 0.5) * voxel for start, voxel, count in places]
        box = flaw.box(centres, margin + facts.voxel_size.max())
        box = tuple(slice(s.start, s.stop, 1 + (s.stop - s.start) // MOST_ACROSS) for s in box)
        points = points_in(centres, box)
        if not points.size:
            return points[..., 0], points[..., 0] > 0, points[..., 0] > 0
        solid = self.scan.solid[box]
        if self.shape == "scan":
            blocks = (np.arange(s.start, s.stop, s.step) // facts.reduction for s in box)
            within = self.scan.outline[np.ix_(*blocks)] | solid
        else:
            within = np.ones(solid.shape, bool)
        if self.shape == "cylinder":
            within &= self.bounds.within_wall(centres[1][box[1]], centres[2][box[2]]) >= 0
        return flaw.distance(points), within, solid

    def meets(self, flaw: Flaw) -> bool:
        distances, within, solid = self.around(flaw, 0)
        near = max(self.scan.facts.voxel_size.max(), 2 * flaw.reach.max() / MOST_ACROSS)
        return bool((within & solid)[distances < 0.87 * near].any())

    def has_room_for(self, flaw: Flaw, wall: float) -> bool:
        if (abs(flaw.centre - self.bounds.middle) + flaw.reach + wall > self.bounds.size / 2).any():
            return False
        index = (flaw.centre - self.scan.facts.origin) // self.scan.facts.voxel_size
        if self.shape == "scan" and not self.outline.meets(
            tuple(slice(int(at), int(at) + 1) for at in index)
        ):
            return False
        distances, within, solid = self.around(flaw, wall)
        voxel = self.scan.facts.voxel_size.max()
        # With no wall, the voxels that the flaw itself cuts must still be the part's.
        near = distances < (max(wall, voxel) if wall else voxel / 2)
        return bool(near.any() and within[near].all() and (~solid[near]).mean() <= MOST_PORES)


def flaws_of(settings: Settings, scan: StoredScan, outline: Outline, bounds: Bounds) -> list[Flaw]:
    """Return the placed flaws, and then the random ones, largest first.

    A random flaw is as far from any other as the larger of the two is large.
    """
    part, random = _Part(scan, outline, bounds, settings.specimen.shape), settings.flaws.random
    flaws = placed_flaws(settings, bounds.axes)
    for flaw in (flaw for flaw in flaws if not part.meets(flaw)):
        raise _outside(flaw, bounds)
    if not (random.count and random.diameter):
        return flaws
    # Each has numbers of its own, so that one which lands elsewhere leaves the others in place.
    streams = [
        np.random.default_rng([random.seed, settings.flaws.specimen, n])
        for n in range(random.count)
    ]
    sizes = [math.exp(rng.uniform(*np.log(random.diameter))) for rng in streams]
    for number, index in enumerate(np.argsort(sizes)[::-1].tolist(), 1):
        for _ in range(TRIES):
            flaw = _drawn(random, sizes[index], bounds, streams[index])
            if all(_are_apart(flaw, f) for f in flaws) and part.has_room_for(
                flaw, random.least_wall
            ):
                flaws.append(replace(flaw, name=f"random {number}"))
                break
        else:
            wall = random.least_wall
            thinner = f" Or lower flaws.random.wall, which is {show(wall, 'm')}." if wall else ""
            raise InputError(
                f"flaws.random: the part has no room for flaw {number} of {random.count}, a "
                f"{random.shape} of {show(sizes[index], 'm')} with solid all round. Seed fewer or "
                f"smaller flaws in more specimens, with flaws.specimens.{thinner}"
            )
    return flaws


def shares_sampled(random: Random, domain: Domain) -> tuple[float, float]:
    """Return the shares of the part that the smallest random flaw can reach, and be centred in."""
    assert random.diameter
    grid = domain.frame.grid
    stride = math.ceil(np.cbrt(math.prod(grid.shape) / MOST_SAMPLED))
    inside = domain.inside[(slice(stride // 2, None, stride),) * 3]
    radius, wall = np.array([random.diameter[0] / 2, random.least_wall]) / (stride * grid.spacing)
    depth = ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1, 1:-1] - 0.5
    centred, walled = (np.clip(depth - least + 0.5, 0, 1) for least in (wall + radius, wall))
    if not centred.any():
        return 0.0, 0.0
    near = ndimage.distance_transform_edt(centred == 0) <= radius + 0.5
    return float((walled * near).sum() / inside.sum()), float(centred.sum() / inside.sum())


def _drawn(random: Random, diameter: float, bounds: Bounds, rng: np.random.Generator) -> Flaw:
    centre, turn = (
        bounds.corner + bounds.size * rng.random(3),
        np.linalg.qr(rng.normal(size=(3, 3)))[0],
    )
    stretch = MOST_ASPECT ** rng.random(3)
    axes = {
        "ball": turn[:0],
        "crack": turn.T[:1],
        "ellipsoid": turn.T * (diameter / 2 * stretch / np.cbrt(stretch.prod()))[:, None],
    }
    return Flaw(random.shape, tuple(centre.tolist()), diameter, _plain(axes[random.shape]))


def _are_apart(flaw: Flaw, other: Flaw) -> bool:
    if other.shape == "hole":
        gap = float(other.distance(np.array(flaw.centre)))
    else:
        gap = math.dist(flaw.centre, other.centre) - other.radius
    return gap - flaw.radius >= max(flaw.diameter, other.diameter)
