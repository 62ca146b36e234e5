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
from voidwave.signals.readers.arrays import Arrays
from voidwave.signals.readers.captures import capture, chosen_frame
from voidwave.signals.recording import Recording

log = logging.getLogger(__name__)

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
    reading, layouts = (_reading if is_matrix else _of_firings)(path, name, shape, given)
    count = 1 if reading.frames is None else shape[reading.frames]
    frame, frames = chosen_frame(path, np.zeros(count, complex), given)
    traces = arrays.read(name).reshape(shape)
    if is_matrix and reading.frames is not None and len(shape) == 4 and shape.count(count) == 3:
        reading = replace(reading, frames=_axis_of_frames(path, traces, reading.time))
    if reading.frames is not None:
        traces = traces.take([frame], reading.frames)
    traces = np.moveaxis(traces, reading.time, -1).reshape(-1, shape[reading.time])
    filled = np.flatnonzero(traces.any(axis=0))  # an instrument may pad its record with zeros
    traces = traces[:, : filled[-1] + 1] if filled.size else traces
    pairs = _likeliest(path, traces, layouts, told=given.elements is not None)
    count = int(pairs[:, 1].max() if given.plane_waves else pairs.max()) + 1
    centres = np.outer(np.arange(count) - (count - 1) / 2, (given.pitch, 0, 0))
    widths = np.full(count, given.element_width or 0.0)
    laws = _plane_waves(centres[:, 0], given, material) if given.plane_waves else NO_LAWS
    times = 1 / given.sampling, given.t0
    return capture(path, traces, pairs, centres, widths, times, laws, frames=frames)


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
    if not found:
        problem = (
            "is no full or half matrix. It needs sender, receiver and sample, or pair and sample, "
            "in any order; check measurements.array.elements."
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


def _likeliest(
    path: Path, traces: np.ndarray, layouts: list[np.ndarray], *, told: bool
) -> np.ndarray:
    """In the right list, pairs that lie equally far apart hear a plate alike."""
    if len(layouts) == 1:
        return layouts[0]
    own = np.nan_to_num(traces[:, :: traces.shape[1] // 2000 + 1].astype(np.float32))
    own -= np.median(own, axis=1, keepdims=True)
    own /= np.linalg.norm(own, axis=1, keepdims=True) + 1e-30

    def differences(pairs: np.ndarray) -> float:
        offsets = abs(pairs[:, 0] - pairs[:, 1])
        return float(
            sum(own[offsets == n].var(axis=0).sum() * (offsets == n).sum() for n in set(offsets))
        )

    # With the diagonal or with one element more, the same pairs lie equally far apart.
    counts, left = [int(each.max()) + 1 for each in layouts], list(map(differences, layouts))
    best = next(i for i, own in enumerate(left) if CLEARLY * own <= min(left))
    if not told and len(set(counts)) > 1:
        log.warning(
            "%s: its %d pairs are a half matrix of %d or %d elements, with the diagonal or "
            "without. %d are taken; set measurements.array.elements.",
            *(path, len(traces), min(counts), max(counts), counts[best]),
        )
    return layouts[best]
