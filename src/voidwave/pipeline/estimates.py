"""The memory, disk and time that each job needs, from sizes alone."""

import math
from dataclasses import dataclass

from voidwave.config.model import Settings
from voidwave.inversion.correction import A_LITTLE_FINER
from voidwave.inversion.descent import ARRAYS
from voidwave.inversion.levels import budgets_with_coarse_start, coarsening
from voidwave.machine.hardware import fits_on_host
from voidwave.scan.embedding import FINER
from voidwave.scan.outline import reduction_for
from voidwave.solver.calibration import Speed
from voidwave.solver.problem import EQUATIONS, HALO, PRECISIONS
from voidwave.solver.sampling import Sampling
from voidwave.solver.survey import sine_burst
from voidwave.store.scan import PLANES

# Measured on the stages as they run: the interpreter with its libraries, and slab temporaries.
LIBRARIES, WITH_PLOTS, RENDERER = 120e6, 370e6, 500e6
START_UP = 1.0
"""Seconds."""
SIZING_SECONDS = {"notch": 40.0, "hole": 5.0}
USUAL_SHARE = 0.4
"""Of their budgets: about what a coarse start and its refinement spend."""


@dataclass(frozen=True)
class Sizes:
    """Of one substructure."""

    shape: tuple[int, ...]
    steps: int = 1
    sources: int = 1
    sensors: int = 1
    voxels: tuple[int, ...] = ()
    """The shape of the scan, in the file's order."""


@dataclass(frozen=True)
class Estimate:
    cells: int
    steps: int
    memory: float
    """Bytes on the host, for each rank."""
    disk: float
    seconds: float
    fields: float = 0.0
    """The bytes of `memory` that must be on the GPU, if one is used."""


NOTHING = Estimate(0, 0, 0, 0, 0)

# Each function takes settings narrowed to one substructure.


def small(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    return Estimate(math.prod(sizes.shape), 0, WITH_PLOTS, 1e6, 5)


def ingest(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    voxels, smooth = math.prod(sizes.voxels), settings.scan.smooth or 0
    slab = (PLANES + 8 * smooth) * math.prod(sizes.voxels[1:])
    outline, sample = voxels / reduction_for(sizes.voxels) ** 3, min(voxels, 4e6)
    memory = max(14 * slab + outline, 20 * outline, 30 * sample) + 8 * sample
    seconds = voxels * (8e-9 + 25e-9 * (smooth > 0)) + (outline + sample) * 4e-7
    return Estimate(voxels, 0, LIBRARIES + memory, voxels / 20, START_UP + seconds)


def preview(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    cells, voxels = min(math.prod(sizes.shape), 4_000_000), math.prod(sizes.voxels)
    memory = WITH_PLOTS / 2 + 20 * min(max(8 * cells, voxels), 1 << 24)
    return Estimate(cells, 0, memory, 5e5, 3 + cells * 5e-7 + voxels * 6e-9)


def voxelize(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    cells, voxels = math.prod(sizes.shape), math.prod(sizes.voxels)
    fine = 0 if settings.recorded else cells * settings.measurements.refinement**3
    memory = 20 * min(max(fine, FINER**3 * cells, voxels), 1 << 24)
    seconds = (fine + 3 * cells) * 2e-8 + FINER**3 * cells * 1e-8 + voxels * 6e-9
    return Estimate(cells, 0, LIBRARIES + memory, cells / 2, START_UP + seconds)


def evaluate(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    cells = math.prod(sizes.shape)
    memory = 200e6 + 25 * min(cells, 1 << 21) + 4.6 * cells
    return Estimate(cells, 0, memory, 4 * cells, START_UP + cells * 3e-7)


def size(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    """For one indication. Its shapes are sized in wavelengths, so the plate hardly matters."""
    traces = 4 * sizes.sources * sizes.sensors * sizes.steps
    seconds = sum(SIZING_SECONDS[name] for name in settings.sizing.wanted)
    return Estimate(0, 0, WITH_PLOTS + 150e6 + 6 * traces, 3e5, 3 + traces * 1e-7 + seconds)


def report(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    cells = math.prod(sizes.shape)
    memory = 265e6 + RENDERER + 25 * (min(cells, 1 << 21) + min(cells, 4e6)) + 5 * cells
    return Estimate(cells, 0, memory, 12e6, 12 + cells * 6e-7)


def _share_of_rank(settings: Settings, shape: tuple[int, ...]) -> tuple[int, ...]:
    ranks = settings.solver.ranks
    if ranks == 1 or settings.solver.split == "shots":
        return shape
    return (min(shape[0], -(-shape[0] // ranks) + HALO * min(2, ranks - 1)), *shape[1:])


def _swept(settings: Settings, shape: tuple[int, ...], steps: int) -> float:
    """Return the cell-steps of one pass."""
    if not settings.solver.shortcuts:
        return math.prod(shape) * steps
    filled = 0.85 if settings.specimen.shape == "cylinder" else 1.0
    return filled * math.prod(shape) * max(steps - max(shape) / 2, steps / 2)


def _mixed_step(speed: Speed) -> float:
    """Return the seconds of a cell-step where half of the specimen is plain solid."""
    return (1 / speed.solid + 1 / speed.rough) / 2


def measure(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    samples = sizes.sensors * sizes.steps
    traces = 4 * sizes.sources * samples
    if settings.recorded:
        return Estimate(0, sizes.steps, WITH_PLOTS + 8 * traces, traces, 5 + traces * 3e-7)
    refinement, solver = settings.measurements.refinement, settings.solver
    fine, steps = tuple(n * refinement for n in sizes.shape), sizes.steps * refinement
    own, compact = _share_of_rank(settings, fine), refinement > 1 and solver.precision == "single"
    fields = EQUATIONS[settings.physics].field_bytes(
        own, PRECISIONS[solver.precision], summing=False, compact=compact
    )
    shots = -(-sizes.sources // solver.ranks) if solver.split == "shots" else sizes.sources
    seconds = shots * _swept(settings, own, steps) * _mixed_step(speed) + math.prod(own) * 1e-8
    memory = LIBRARIES + max(fields + 4 * samples * (refinement + 2), 2.2 * traces)
    return Estimate(math.prod(fine), steps, memory, 2 * traces, START_UP + seconds, fields)


def _work(settings: Settings, sizes: Sizes) -> float:
    """Return the inversion's cost, in gradients on the user's grid."""
    (budget,) = settings.inversion.iterations
    if settings.inversion.recipe != "default" or not settings.acquisition.frequency:
        return budget
    factor = coarsening(sizes.shape, settings.wavelength / settings.spacing)
    coarse, fine = budgets_with_coarse_start(budget)
    if factor == 1:
        return budget
    # A coarser grid sums the gradient more often, so a cell-step there costs more.
    return USUAL_SHARE * (fine + 1.5 * coarse / factor**4)


def _correction(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    """Return what the grid's correction adds to an inversion, if it may be made."""
    solver, asked = settings.solver, settings.inversion.grid_correction
    if not asked or settings.inversion.recipe != "default" or len(sizes.shape) < 3:
        return NOTHING
    coarse_start = (
        settings.acquisition.frequency
        and coarsening(sizes.shape, settings.wavelength / settings.spacing) > 1
    )
    finer = A_LITTLE_FINER if coarse_start and asked == "auto" else FINER
    own = _share_of_rank(settings, tuple(math.ceil(finer * count) for count in sizes.shape))
    fields = EQUATIONS[settings.physics].field_bytes(
        own, PRECISIONS[solver.precision], summing=False, compact=solver.precision == "single"
    )
    if asked == "auto" and not fits_on_host(fields * solver.ranks):
        return NOTHING
    shots = -(-sizes.sources // solver.ranks) if solver.split == "shots" else sizes.sources
    steps = math.ceil(finer * sizes.steps)
    seconds = shots * _swept(settings, own, steps) / speed.solid + 2e-8 * math.prod(own)
    disk = 8 * sizes.sources * sizes.sensors * sizes.steps
    # `auto` leaves it out where the GPU is too small.
    return Estimate(math.prod(own), steps, fields, disk, seconds, fields * (asked is True))


def invert(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    solver, own = settings.solver, _share_of_rank(settings, sizes.shape)
    dtype, cells = PRECISIONS[solver.precision], math.prod(own)
    fields = EQUATIONS[settings.physics].field_bytes(own, dtype, summing=True)
    interval, passes = 1, 3 if solver.gradient == "exact" else 2
    if solver.gradient == "stored":
        fields, passes = fields * (sizes.steps + 16) // 4, 60
    elif solver.gradient == "superposition" and solver.shortcuts and settings.acquisition.frequency:
        burst = (settings.frequency, settings.acquisition.cycles, settings.time_step, sizes.steps)
        interval = Sampling.suited_to(sine_burst(*burst)).interval
    samples = sizes.sensors * sizes.steps
    state = (len(ARRAYS) * dtype.itemsize + 2) * cells
    # The data, their copy in the misfit, and each source's run in the intact part and at the end.
    traces = dtype.itemsize * samples * (3.5 * sizes.sources + 7)
    shots = (
        (_work(settings, sizes) + 0.5)
        * sizes.sources
        / (solver.ranks if solver.split == "shots" else 1)
    )
    per_step = (1 - 1 / interval) * _mixed_step(speed) + 1 / interval / speed.summing
    per_shot = (
        passes * _swept(settings, own, sizes.steps) * per_step + 5e-8 * cells + 1.5e-7 * samples
    )
    seconds = START_UP + shots * per_shot * (2 / 3 if solver.gradient == "exact" else 1)
    disk = (3 * len(ARRAYS) * dtype.itemsize + 4) * math.prod(sizes.shape)
    added = _correction(settings, sizes, speed)  # it is made before the inversion's own arrays
    return Estimate(
        math.prod(sizes.shape),
        sizes.steps,
        LIBRARIES + max(fields + state, added.memory + 2 * cells) + traces,
        disk + added.disk,
        seconds + added.seconds,
        max(fields, added.fields),
    )


def shape(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    design, item = settings.design, PRECISIONS[settings.solver.precision].itemsize
    cells = math.prod(design.shape)
    seconds = (2 * design.iterations + 2) * cells * design.steps / speed.summing
    return Estimate(cells, design.steps, 300e6 + 16 * item * cells, 30 * cells, seconds)


def study(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    return Estimate(0, 0, 3e9, 1e7, 2400)
