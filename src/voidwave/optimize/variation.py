"""What favours compact regions with short boundaries: total variation, and smoothing."""

import math
from collections.abc import Iterator

from voidwave.solver.arrays import Array, moved, namespace, slabs
from voidwave.solver.team import Team


def variation_gradient(values: Array, softness: float) -> Array:
    """Return the derivative of ``sum(sqrt(|forward differences|^2 + softness^2))``."""
    xp, flat, rises = namespace(values), values.reshape(-1), []
    length = softness**2
    for axis in range(values.ndim):  # shifts of the flat array are the quickest, also along x
        stride, rise = math.prod(values.shape[axis + 1 :]), xp.empty(flat.shape, dtype=flat.dtype)
        rise[:-stride] = flat[stride:] - flat[:-stride]
        rise.reshape(values.shape)[(slice(None),) * axis + (-1,)] = 0
        length += rise * rise
        rises.append((stride, rise))
    inverse, gradient = 1 / xp.sqrt(length), xp.zeros(flat.shape, dtype=flat.dtype)
    for stride, rise in rises:
        rise *= inverse
        gradient -= rise
        gradient[stride:] += rise[:-stride]
    return gradient.reshape(values.shape)


def variation_gradient_at(values: Array, cells: Array, softness: float) -> Array:
    """Return `variation_gradient` at some flat indices alone."""
    flat, ups, downs = values.reshape(-1), [], []
    for axis, count in enumerate(values.shape):
        stride = math.prod(values.shape[axis + 1 :])
        place = cells // stride % count
        ups.append(stride * (place < count - 1))
        downs.append(stride * (place > 0))

    def directions(at: Array, steps: list[Array]) -> list[Array]:
        own = flat[at]
        rises = [flat[at + step] - own for step in steps]
        length = namespace(values).sqrt(sum((rise * rise for rise in rises), softness**2))
        return [rise / length for rise in rises]

    gradient = -sum(directions(cells, ups))
    for axis, down in enumerate(downs):
        gradient += directions(cells - down, [*ups[:axis], down, *ups[axis + 1 :]])[axis]
    return gradient


def beside_less(values: Array, level: float) -> Array:
    """Return the cells that are below `level`, or share a face with one that is."""
    less = values < level
    near = less.copy()
    for axis in range(values.ndim):
        lower, upper = _sides(axis)
        near[lower] |= less[upper]
        near[upper] |= less[lower]
    return near


def smooth(values: Array, team: Team) -> None:
    """Blur in place, with the weights 1/4, 1/2 and 1/4 along each axis."""
    for slab, block in with_neighbours(values, team, values):
        block = block[:-2] + 2 * block[1:-1] + block[2:]
        for axis in range(1, values.ndim):
            lower, upper = _sides(axis)
            sharp, block = block, 2 * block
            block[lower] += sharp[upper]
            block[upper] += sharp[lower]
        values[slab] = block / 4**values.ndim


def _sides(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Return the indices of the cells below, and of those above, the faces along an axis."""
    before = (slice(None),) * axis
    return (*before, slice(None, -1)), (*before, slice(1, None))


def with_neighbours(values: Array, team: Team, like: Array) -> Iterator[tuple[slice, Array]]:
    """Yield each slab with one more plane on both sides, on the device of `like`.

    The planes are as they were at the start, so the caller may change each slab as it goes.
    Beyond the ends of the whole grid, the last plane is repeated.
    """
    xp = namespace(like)
    below, above = values[:1].copy(), values[-1:].copy()
    team.shift(values[-1:], below, +1)
    team.shift(values[:1], above, -1)
    for slab in slabs(values.shape):
        after = above if slab.stop == len(values) else values[slab.stop : slab.stop + 1]
        block = xp.concatenate([moved(piece, xp) for piece in (below, values[slab], after)])
        below = block[-2:-1].copy()
        yield slab, block
