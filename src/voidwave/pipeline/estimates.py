"""The memory, disk and time that each job needs, from sizes alone."""

import math
from dataclasses import dataclass

from voidwave.config.model import Settings
from voidwave.inversion.levels import coarsening
from voidwave.inversion.recipes import ARRAYS, budgets_with_coarse_start
from voidwave.scan.outline import reduction_for
from voidwave.solver.layout import Layout
from voidwave.solver.problem import HALO, PRECISIONS
from voidwave.solver.sampling import Sampling
from voidwave.solver.survey import sine_burst
from voidwave.solver.wave import field_bytes
from voidwave.store.scan import PLANES

# Measured on the stages as they run: the interpreter with its libraries, and slab temporaries.
LIBRARIES = {
    "ingest": 150e6,
    "voxelize": 115e6,
    "solver": 120e6,
    "evaluate": 200e6,
    "report": 370e6,
}
START_UP = 2.0
"""Seconds."""


@dataclass(frozen=True)
class Speed:
    """Cell-steps a second of one rank: in a plain step, and in one that also sums the gradient."""

    plain: float
    summing: float

    @classmethod
    def cautious(cls, threads: int) -> "Speed":
        """For asking a scheduler for time, on a machine that we have not seen."""
        return cls(0.6e9 * threads**0.8, 0.4e9 * threads**0.8)


@dataclass(frozen=True)
class Sizes:
    """Of one substructure."""

    shape: tuple[int, ...]
    steps: int
    sources: int
    sensors: int
    voxels: tuple[int, ...]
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


def estimate(stage: str, settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    """For settings narrowed to one substructure."""
    cells, voxels = math.prod(sizes.shape), math.prod(sizes.voxels)
    if stage == "ingest":
        smooth = settings.scan.smooth or 0
        slab = (PLANES + 8 * smooth) * math.prod(sizes.voxels[1:])
        outline = voxels / reduction_for(sizes.voxels) ** 3
        sample = min(voxels, 6e6)
        memory = max(14 * slab + outline, 12 * outline, 30 * sample) + 16 * sample
        seconds = voxels * (8e-9 + 25e-9 * (smooth > 0)) + outline * 2e-7 + 1
        return Estimate(voxels, 0, LIBRARIES[stage] + memory, voxels / 20, START_UP + seconds)
    if stage == "voxelize":
        fine = 0 if settings.recorded else cells * settings.measurements.refinement**3
        memory = 20 * min(max(fine, cells, voxels), 1 << 24)
        seconds = (fine + 3 * cells) * 2e-8 + voxels * 6e-9
        return Estimate(cells, 0, LIBRARIES[stage] + memory, cells / 2, START_UP + seconds)
    if stage == "measure":
        return _measure(settings, sizes, speed)
    if stage == "invert":
        return _invert(settings, sizes, speed)
    memory = (
        LIBRARIES[stage] + 25 * min(cells, 1 << 21) + cells * (4.6 if stage == "evaluate" else 2)
    )
    if stage == "evaluate":
        return Estimate(cells, 0, memory, 4 * cells, START_UP + cells * 3e-7)
    return Estimate(cells, 0, memory + 25 * min(cells, 4e6), 12e6, 15 + cells * 3e-7)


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


def _measure(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    samples = sizes.sensors * sizes.steps
    traces = 4 * sizes.sources * samples
    if settings.recorded:
        return Estimate(0, sizes.steps, LIBRARIES["solver"] + 8 * traces, traces, 3 + traces * 3e-7)
    refinement, solver = settings.measurements.refinement, settings.solver
    fine, steps = tuple(n * refinement for n in sizes.shape), sizes.steps * refinement
    own, compact = _share_of_rank(settings, fine), refinement > 1 and solver.precision == "single"
    fields = field_bytes(Layout(own), PRECISIONS[solver.precision], summing=False, compact=compact)
    shots = -(-sizes.sources // solver.ranks) if solver.split == "shots" else sizes.sources
    seconds = shots * _swept(settings, own, steps) / speed.plain + math.prod(own) * 1e-8
    memory = LIBRARIES["solver"] + max(fields + 4 * samples * (refinement + 2), 2.2 * traces)
    return Estimate(math.prod(fine), steps, memory, 2 * traces, START_UP + seconds, fields)


def _work(settings: Settings, sizes: Sizes) -> float:
    """Return the inversion's cost, in gradients on the user's grid."""
    (budget,) = settings.inversion.iterations
    if settings.inversion.recipe == "paper" or not settings.acquisition.frequency:
        return budget
    factor = coarsening(sizes.shape, settings.wavelength / settings.spacing)
    coarse, fine = budgets_with_coarse_start(budget)
    # A coarser grid sums the gradient more often, so a cell-step there costs more.
    return budget if factor == 1 else fine + 1.5 * coarse / factor**4


def _invert(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    solver, own = settings.solver, _share_of_rank(settings, sizes.shape)
    dtype, cells = PRECISIONS[solver.precision], math.prod(own)
    fields = field_bytes(Layout(own), dtype, summing=True)
    interval, passes = 1, 3 if solver.gradient == "exact" else 2
    if solver.gradient == "stored":
        fields, passes = fields * (sizes.steps + 16) // 4, 60
    elif solver.gradient == "superposition" and solver.shortcuts and settings.acquisition.frequency:
        burst = (settings.frequency, settings.acquisition.cycles, settings.time_step, sizes.steps)
        interval = Sampling.suited_to(sine_burst(*burst)).interval
    samples = sizes.sensors * sizes.steps
    state = (len(ARRAYS) * dtype.itemsize + 2) * cells
    traces = dtype.itemsize * samples * (sizes.sources + 7)
    shots = (
        _work(settings, sizes) * sizes.sources / (solver.ranks if solver.split == "shots" else 1)
    )
    per_step = (1 - 1 / interval) / speed.plain + 1 / interval / speed.summing
    per_shot = (
        passes * _swept(settings, own, sizes.steps) * per_step + 5e-8 * cells + 1.5e-7 * samples
    )
    seconds = START_UP + shots * per_shot * (2 / 3 if solver.gradient == "exact" else 1)
    disk = (3 * len(ARRAYS) * dtype.itemsize + 4) * math.prod(sizes.shape)
    memory = LIBRARIES["solver"] + fields + state + traces
    return Estimate(math.prod(sizes.shape), sizes.steps, memory, disk, seconds, fields)


def design_needs(settings: Settings, speed: Speed) -> tuple[float, float]:
    """Return the bytes and seconds of optimising one design."""
    design, item = settings.design, PRECISIONS[settings.solver.precision].itemsize
    cells = math.prod(design.shape)
    return 300e6 + 16 * item * cells, (
        2 * design.iterations + 2
    ) * cells * design.steps / speed.summing
