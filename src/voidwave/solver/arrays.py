"""Arrays that may be NumPy's or CuPy's."""

import math
import sys
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any
"""A NumPy or a CuPy array. The two share no base class."""

SLAB_CELLS = 1 << 20


def namespace(array: Array) -> ModuleType:
    """Return the module, numpy or cupy, whose functions take `array`."""
    cupy = sys.modules.get("cupy")
    return cupy if cupy is not None and isinstance(array, cupy.ndarray) else np


def to_host(array: Array) -> np.ndarray:
    """Return `array` as a NumPy array, copying it from the device if it is there."""
    if isinstance(array, np.ma.MaskedArray) and np.ma.is_masked(array):
        raise ValueError("this array's mask would be lost. Fill it first, with its `filled`.")
    return np.asarray(array if namespace(array) is np else array.get())


def moved(array: Array, xp: ModuleType) -> Array:
    """Return `array` as an array of `xp`."""
    if xp is np:
        return to_host(array)
    if namespace(array) is xp or np.size(array) <= SLAB_CELLS:
        return xp.asarray(array)
    # CuPy stages an upload in pinned host memory, and keeps that; so a large one goes in pieces.
    uploaded = xp.empty(array.shape, dtype=array.dtype)
    for slab in slabs(array.shape):
        uploaded[slab] = xp.asarray(array[slab])
    return uploaded


def slabs(shape: Sequence[int], cells: int | None = None) -> Iterator[slice]:
    """Cut the first axis into pieces small enough that their temporaries do not count."""
    step = max(1, (cells or SLAB_CELLS) // max(1, math.prod(shape[1:])))
    for start in range(0, shape[0], step):
        yield slice(start, min(start + step, shape[0]))


def inner(one: Array, other: Array) -> float:
    """Return the sum of products, in double precision and in an order that no thread changes."""
    return float(
        sum((one[slab].astype(np.float64) * other[slab]).sum() for slab in slabs(one.shape))
    )
