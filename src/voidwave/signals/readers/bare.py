"""An array's traces with nothing else, which the config describes."""

import math

import numpy as np

from voidwave.config.signals import Array
from voidwave.errors import InputError
from voidwave.signals.readers.arrays import Arrays
from voidwave.signals.readers.captures import capture
from voidwave.signals.recording import Recording


def read_bare(arrays: Arrays, given: Array) -> Recording:
    path = arrays.path
    for key, example in (("pitch", "0.6 mm"), ("sampling", "50 MHz")):
        if not getattr(given, key):
            raise InputError(f"{path}: needs measurements.array.{key} too, such as {example}.")
    assert given.pitch and given.sampling
    names = [n for n, shape in arrays.shapes.items() if len(shape) in (2, 3) and min(shape) > 1]
    name = given.variable or (names[0] if len(names) == 1 else "")
    if name not in names:
        raise InputError(
            f"{path}: set measurements.array.variable to one of: {', '.join(names[:10])}."
        )
    shape = arrays.shapes[name]
    readings = [each for each in _readings(shape) if given.elements in (None, each[1])]
    if len(readings) != 1:
        counts = " or ".join(str(count) for _, count, _ in readings)
        problem = f"could be from {counts} elements. Set measurements.array.elements."
        if not readings:
            problem = (
                "is no full or half matrix. It needs (sender, receiver, sample) or (pair, sample); "
                "check measurements.array.elements."
            )
        raise InputError(f"{path}: {name} has the shape {shape}, which {problem}")
    ((time_axis, count, half),) = readings
    traces = np.moveaxis(arrays.read(name), time_axis, -1).reshape(-1, shape[time_axis])
    filled = np.flatnonzero(traces.any(axis=0))  # an instrument may pad its record with zeros
    traces = traces[:, : filled[-1] + 1] if filled.size else traces
    pairs = np.argwhere(np.triu(np.ones((count, count))) if half else np.ones((count, count)))
    centres = np.outer(np.arange(count) - (count - 1) / 2, (given.pitch, 0, 0))
    widths = np.full(count, given.element_width or 0.0)
    return capture(path, traces, pairs, centres, widths, (1 / given.sampling, given.t0))


def _readings(shape: tuple[int, ...]) -> list[tuple[int, int, bool]]:
    """Return each way to read a shape: the axis of time, the elements, and whether it is half."""
    if len(shape) == 3:
        return [(axis, shape[1], False) for axis in (2, 0) if shape[2 - axis] == shape[1]][:1]
    readings = []
    for axis in (1, 0):
        pairs = shape[1 - axis]
        full, half = math.isqrt(pairs), math.isqrt(2 * pairs)
        readings += [(axis, full, False)] * (full**2 == pairs)
        readings += [(axis, half, True)] * (half * (half + 1) == 2 * pairs)
    return readings
