"""An array's traces with nothing else, which the config describes."""

import logging
import math
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path

import numpy as np

from voidwave.config.model import Material
from voidwave.config.signals import Array
from voidwave.echoes.laws import NO_LAWS, Laws
from voidwave.errors import InputError
from voidwave.signals.doubts import shapes_of
from voidwave.signals.readers.arrays import Arrays
from voidwave.signals.readers.captures import capture, chosen_frame
from voidwave.signals.recording import Recording
from voidwave.traces.conditioning import is_alive

log = logging.getLogger(__name__)

_SPARE = "cut off any channels that have no element"
FEWEST_SAMPLES = 8
CLEARLY = 0.8
"""Another order of the pairs is taken if it leaves this share of the usual one's differences."""


@dataclass(frozen=True)
class Reading:
    """What the axes of an array of traces may be."""

    frames: int | None
    time: int
    pairs: int


def read_bare(arrays: Arrays, given: Array, material: Material) -> Recording:
    path = arrays.path
    for key, example in (("pitch", "0.6 mm"), ("sampling", "50 MHz")):
        if not getattr(given, key):
            raise InputError(f"{path}: needs measurements.array.{key} too, such as {example}.")
    assert given.pitch and given.sampling
    shapes = {name: tuple(n for n in shape if n != 1) for name, shape in arrays.shapes.items()}
    name = _chosen(path, shapes, given.variable)
    shape = shapes[name]
    is_matrix = not (given.plane_waves or given.pulse_echo)
    traces = arrays.read(name).reshape(shape)
    if is_matrix and len(shape) == len(set(shape)) > 2:
        shape = (traces := _without_spare_channels(path, traces, given)).shape
    reading, layouts = (_reading if is_matrix else _of_firings)(path, name, shape, given)
    count = 1 if reading.frames is None else shape[reading.frames]
    if is_matrix and len(shape) == 3 and count > 1 and not (given.frame or given.step):
        raise InputError(
            f"{path}: holds {count} frame(s). Set measurements.array.frame to 1 to {count}. If "
            f"they are a scan, give measurements.array.step instead. If they are senders, {_SPARE}."
        )
    frame, frames = chosen_frame(path, np.zeros(count, complex), given)
    if is_matrix and reading.frames is not None and len(shape) == 4 and shape.count(count) == 3:
        reading = replace(reading, frames=_axis_of_frames(path, traces, reading.time))
    if reading.frames is not None:
        traces = traces.take([frame], reading.frames)
    traces = np.moveaxis(traces, reading.time, -1).reshape(-1, shape[reading.time])
    filled = np.flatnonzero(traces.any(axis=0))  # an instrument may pad its record with zeros
    traces = traces[:, : filled[-1] + 1] if filled.size else traces
    pairs = _likeliest(path, traces, layouts, told=given.elements is not None)
    if is_matrix and not given.elements and len(pairs) == (pairs.max() + 1) ** 2 in shape:
        _warn_unless_matrix(path, traces, pairs)
    count = int(pairs[:, 1].max() if given.plane_waves else pairs.max()) + 1
    centres = np.outer(np.arange(count) - (count - 1) / 2, (given.pitch, 0, 0))
    widths = np.full(count, given.element_width or 0.0)
    laws = _plane_waves(centres[:, 0], given, material) if given.plane_waves else NO_LAWS
    times = 1 / given.sampling, given.t0
    return capture(path, traces, pairs, centres, widths, times, laws, frames=frames)


def _without_spare_channels(path: Path, traces: np.ndarray, given: Array) -> np.ndarray:
    """Cut off flat channels at an end, if that leaves as many receivers as there are senders."""
    time = int(np.argmax(traces.shape))
    alive = is_alive(np.moveaxis(traces, time, -1))
    for axis, count in enumerate(alive.shape):
        used = np.flatnonzero(np.moveaxis(alive, axis, 0).reshape(count, -1).any(axis=1))
        left = int(np.ptp(used)) + 1 if len(used) else count
        if left < count and left in alive.shape and given.elements in (None, left):
            log.warning(
                "%s: %d of its %d channels are flat, and left out.", path, count - left, count
            )
            return traces.take(used[0] + np.arange(left), axis + (axis >= time))
    return traces


def _axis_of_frames(path: Path, traces: np.ndarray, time: int) -> int:
    """Of three equally long axes, senders and receivers are those that may change places."""
    some = np.moveaxis(traces, time, -1)[..., :: traces.shape[time] // 50 + 1]
    some, left = np.nan_to_num(some.astype(np.float32)), []
    for axes in ((1, 2), (0, 2), (0, 1)):
        swapped = some.swapaxes(*axes)
        left.append(np.linalg.norm((some - swapped)[(some != 0) & (swapped != 0)]))
    if min(left) >= CLEARLY * np.median(left):
        raise InputError(
            f"{path}: has as many frames as elements, and its traces do not show which axis is "
            "which. Save it with one frame more or less."
        )
    return int(np.delete(np.arange(4), time)[np.argmin(left)])


def _of_firings(
    path: Path, name: str, shape: tuple[int, ...], given: Array
) -> tuple[Reading, list[np.ndarray]]:
    """Return the one way to read the shape of plane waves or of a line, and its pairs."""
    firings, found = len(given.plane_waves or [0]), []
    for axes in permutations(range(len(shape))):
        time, along, *others = axes
        fired = others.pop(0) if others and firings > 1 else None
        fits = (1 if fired is None else shape[fired]) == firings and len(others) < 2
        fits &= shape[along] == given.elements if given.elements else shape[time] > shape[along]
        if fits and all(shape[each] < shape[time] for each in others):
            is_first = fired is None or fired < along
            reading = Reading(others[0] if others else None, time, shape[along])
            found.append((reading, is_first, [abs(each - time) for each in axes]))
    if not found or len({each.pairs for each, *_ in found}) > 1:
        needs = f"{firings} firing(s), element" if given.plane_waves else "place"
        raise InputError(
            f"{path}: {name} has the shape {shape}. It needs axes for {needs} and sample, in any "
            "order. Set measurements.array.elements, and check plane_waves or pulse_echo."
        )
    reading, is_first, _ = min(found, key=lambda each: each[2])
    if len(found) > 1:
        log.warning(
            "%s: %s has the shape %s, with equally long axes. From the samples' axis on, they are "
            "taken for elements, firings and frames; save it so.",
            *(path, name, shape),
        )
    pairs = np.indices((firings, reading.pairs)).transpose((1, 2, 0) if is_first else (2, 1, 0))
    pairs = pairs.reshape(-1, 2) + np.array([reading.pairs, 0])
    return reading, [pairs if given.plane_waves else pairs[:, [1, 1]]]


def _plane_waves(x: np.ndarray, given: Array, material: Material) -> Laws:
    """Beyond the critical angle of a coupling, the angles are those of shear waves."""
    speed, own = material.wave_speed, given.coupling.speed or material.wave_speed
    tilt = math.radians(given.coupling.angle or 0)
    if abs(math.sin(tilt)) * speed >= own:
        speed = material.shear_speed or speed  # without one, the run is refused later
    sines = np.sin(np.radians(given.plane_waves or ())) * own / speed
    if abs(sines).max() >= 1:
        raise InputError(
            "measurements.array.plane_waves has an angle that this coupling cannot give. Check "
            "the angles, and the speeds."
        )
    delays = np.outer(np.sin(np.arcsin(sines) - tilt), x) / own
    return Laws(np.ones(delays.shape), delays - delays.min(axis=1, keepdims=True))


def _chosen(path: Path, shapes: dict[str, tuple[int, ...]], wanted: str | None) -> str:
    names = [name for name, shape in shapes.items() if 2 <= len(shape) <= 4]
    outer = [name for name in names if not {"/", "."} & set(name)] or names
    name = (wanted or "").strip("/") or (outer[0] if len(outer) == 1 else "")
    if not names:
        raise InputError(
            f"{path}: holds no array of traces. Save them as (sender, receiver, sample)."
        )
    if name not in names:
        raise InputError(
            f"{path}: set measurements.array.variable to one of: {', '.join(names[:10])}."
        )
    return name


def _reading(
    path: Path, name: str, shape: tuple[int, ...], given: Array
) -> tuple[Reading, list[np.ndarray]]:
    """Return the one way to read a shape, and the lists of pairs that it allows, usual ones
    first."""
    found = []
    for reading, square in _readings(shape):
        layouts = _layouts(reading.pairs)[: 1 if square else None]
        if layouts := [each for each in layouts if given.elements in (None, each.max() + 1)]:
            found.append((reading, layouts))
    # Few instruments leave the diagonal out of a full matrix.
    found = [each for each in found if _has_diagonal(each[1][0])] or found
    if len(found) == 1:
        return found[0]
    counts = " or ".join(dict.fromkeys(str(layouts[0].max() + 1) for _, layouts in found))
    problem = f"could be from {counts} elements. Set measurements.array.elements."
    problem += f" Or {_SPARE}." * (len(set(shape)) == 3)
    if not found:
        problem = (
            "is no full or half matrix. It needs sender, receiver and sample, or pair and sample, "
            f"in any order. Check measurements.array.elements, and {_SPARE}."
        )
    if len(shape) == 2 and shape[0] == shape[1]:
        problem += " If it is a MATLAB cell array, save it through cell2mat."
    raise InputError(f"{path}: {name} has the shape {shape}, which {problem}")


def _readings(shape: tuple[int, ...]) -> list[tuple[Reading, bool]]:
    """Each comes with whether it has an axis for the senders and one for the receivers."""
    axes = range(len(shape))
    for one, other in ((a, b) for a in axes for b in axes if a < b and shape[a] == shape[b]):
        if rest := sorted(set(axes) - {one, other}, key=lambda axis: (shape[axis], axis)):
            return [(Reading(rest[0] if rest[1:] else None, rest[-1], shape[one] ** 2), True)]
    frames = int(np.argmin(shape)) if len(shape) == 3 else None
    others = permutations(sorted(set(axes) - {frames}), 2) if len(shape) < 4 else ()
    return [
        (Reading(frames, time, shape[axis]), False)
        for axis, time in others
        if shape[time] >= FEWEST_SAMPLES
    ]


def _layouts(pairs: int) -> list[np.ndarray]:
    """Return each list of (sender, receiver) of that length: a full matrix, or either half."""
    root, twice = math.isqrt(pairs), math.isqrt(2 * pairs)
    masks = [np.ones((root, root)), np.tri(twice).T, np.tri(twice)]
    masks += [np.tri(twice + 1, k=-1).T, np.tri(twice + 1, k=-1), 1 - np.eye(root + 1)]
    return [np.argwhere(mask) for mask in masks if mask.sum() == pairs]


def _has_diagonal(pairs: np.ndarray) -> bool:
    return bool((pairs[:, 0] == pairs[:, 1]).any())


def _spread(shapes: np.ndarray, kinds: np.ndarray) -> float:
    """Return how much the traces of one kind differ."""
    groups = [shapes[kinds == kind] for kind in set(kinds)]
    spread = sum(each.var(axis=0).sum() * len(each) for each in groups)
    return float(spread / max(1, len(kinds) - len(groups)))


def _warn_unless_matrix(path: Path, traces: np.ndarray, pairs: np.ndarray) -> None:
    """In a full matrix, a trace is more like its reverse than like any odd one."""
    own, twins = shapes_of(traces), np.sort(pairs) @ (len(pairs), 1)
    if _spread(own, twins) >= CLEARLY * _spread(own, 0 * twins):
        log.warning(
            "%s: its %d traces are taken as the pairs of %d elements, but nothing in them bears "
            "that out. If each is one place of a B-scan, set measurements.array.pulse_echo: true; "
            "and else measurements.array.elements.",
            *(path, len(pairs), pairs.max() + 1),
        )


def _likeliest(
    path: Path, traces: np.ndarray, layouts: list[np.ndarray], *, told: bool
) -> np.ndarray:
    """In the right list, pairs that lie equally far apart hear a plate alike."""
    if len(layouts) == 1:
        return layouts[0]
    own = shapes_of(traces)
    # With the diagonal or with one element more, the same pairs lie equally far apart.
    counts, left = (
        [int(each.max()) + 1 for each in layouts],
        [_spread(own, np.ptp(each, axis=1)) for each in layouts],
    )
    best = next(i for i, own in enumerate(left) if CLEARLY * own <= min(left))
    if not told and len(set(counts)) > 1:
        log.warning(
            "%s: its %d pairs are a half matrix of %d or %d elements, with the diagonal or "
            "without. %d are taken; set measurements.array.elements, or for a B-scan pulse_echo.",
            *(path, len(traces), min(counts), max(counts), counts[best]),
        )
    return layouts[best]
