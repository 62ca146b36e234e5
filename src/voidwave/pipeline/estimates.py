"""The memory, disk and time that each job needs, from sizes alone."""

import math
from dataclasses import dataclass, replace

from voidwave.config.model import Settings
from voidwave.inspection import inspection_for
from voidwave.inversion.correction import fits_in
from voidwave.inversion.descent import ARRAYS
from voidwave.inversion.plan import A_LITTLE_FINER, Outset, Phase, planned, planned_from_picture
from voidwave.inversion.recipes import recipe_for
from voidwave.inversion.sensitivity import WORK_OF_A_SHOT, shots_for
from voidwave.layout.choosing import SEATS, USUAL_MAPS
from voidwave.machine.hardware import room_here
from voidwave.scan.embedding import FINER
from voidwave.scan.outline import reduction_for
from voidwave.solver.calibration import Speed
from voidwave.solver.grid import Grid
from voidwave.solver.problem import EQUATIONS, HALO, PRECISIONS
from voidwave.solver.sampling import Sampling
from voidwave.solver.survey import centre_of_pulse, sine_burst
from voidwave.store.scan import PLANES
from voidwave.traces.spectrum import Spectrum

# Measured on the stages as they run: the interpreter with its libraries, and slab temporaries.
LIBRARIES, WITH_PLOTS, RENDERER = 180e6, 370e6, 500e6
MARGIN, AROUND_A_JOB = 1.2, 400e6
"""A cluster's job asks for so many times its estimate, and for two processes of Snakemake."""
START_UP = 1.0
"""Seconds."""
SIZING_SECONDS = {"notch": 18.0, "hole": 2.0, "lamination": 1.0, "wall notch": 5.0}
USUAL_SHARE = 0.75
"""Of its budget: about what a phase spends that ends once the fit has levelled off."""
PLACING_THE_SURFACE = 4
"""Gradients' worth of runs in the sound part, on each grid, where there is a baseline."""
USUAL_ROUNDS = 3
"""Of seeds, with few transducers: two that find voids, and one that finds no more."""
A_METHOD = 100
"""The gradients that a user's method is taken to need."""
A_TRIANGLE, A_DRAWN_VOXEL = 650, 6
"""Bytes. The first is that of a text file, or of a mesh with gaps."""
A_PICTURE = 16
"""Bytes a cell, for a user's picture and the copies that bring it onto the grid."""


@dataclass(frozen=True)
class Sizes:
    """Of one substructure."""

    shape: tuple[int, ...]
    steps: int = 1
    sources: int = 1
    sensors: int = 1
    voxels: tuple[int, ...] = ()
    """The shape of the scan, in the file's order."""
    triangles: int = 0
    """If the scan is a mesh."""
    room: float | None = None
    """The bytes that one rank may fill. By default, those that it has on this machine."""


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
    if sizes.triangles:  # it is drawn whole
        memory += A_TRIANGLE * sizes.triangles + A_DRAWN_VOXEL * voxels
        seconds += 4e-6 * sizes.triangles + 3e-8 * voxels
    return Estimate(voxels, 0, LIBRARIES + memory, voxels / 20, START_UP + seconds)


def _seeding(settings: Settings) -> float:
    """Return the seconds that it takes to place and draw the flaws."""
    count = len(settings.flaws.placed) + (settings.flaws.random.count or 0)
    return 3e-3 * count + 1e-6 * count**2


def preview(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    cells, voxels = min(math.prod(sizes.shape), 4_000_000), math.prod(sizes.voxels)
    memory = LIBRARIES + 22 * min(max(8 * cells, voxels), 1 << 24)
    return Estimate(cells, 0, memory, 5e5, 3 + _seeding(settings) + cells * 5e-7 + voxels * 6e-9)


def voxelize(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    cells, voxels = math.prod(sizes.shape), math.prod(sizes.voxels)
    fine = 0 if settings.recorded else cells * settings.measurements.refinement**3
    memory = 30 * min(max(fine, FINER**3 * cells, voxels), 1 << 24)
    seconds = (fine + 3 * cells) * 2e-8 + FINER**3 * cells * 1e-8 + voxels * 6e-9
    return Estimate(
        cells, 0, LIBRARIES + memory, cells / 2, START_UP + _seeding(settings) + seconds
    )


def evaluate(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    cells = math.prod(sizes.shape)
    memory = 230e6 + 25 * min(cells, 1 << 21) + 4.6 * cells
    return Estimate(cells, 0, memory, 4 * cells, START_UP + cells * 3e-7)


def _focusing(settings: Settings, traces: float) -> float:
    """Through a coupling there may be three views, with shorter waves."""
    return 3 + traces * (3e-7 if settings.measurements.array.coupling.speed else 1e-7)


def calibrate(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    traces = 4 * sizes.sources * sizes.sensors * sizes.steps
    return Estimate(0, 0, WITH_PLOTS + 50e6 + 10 * traces, traces, _focusing(settings, traces))


def size(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    """For one indication. Its shapes are sized in wavelengths, so the plate hardly matters."""
    traces = 4 * sizes.sources * sizes.sensors * sizes.steps
    seconds = sum(SIZING_SECONDS[name] for name in settings.sizing.wanted)
    return Estimate(
        0, 0, WITH_PLOTS + 400e6 + 6 * traces, 3e5, _focusing(settings, traces) + seconds
    )


def report(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    cells = math.prod(sizes.shape)
    memory = 265e6 + RENDERER + 25 * (min(cells, 1 << 21) + min(cells, 4e6)) + 5 * cells
    memory += 24 * sizes.sources * sizes.sensors * sizes.steps * settings.plate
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
    records = 2 if settings.measurements.baseline else 1
    shots, traces = records * -(-sizes.sources // _ranks(settings, "shots")), records * traces
    seconds = shots * _swept(settings, own, steps) * _mixed_step(speed) + math.prod(own) * 1e-8
    memory = LIBRARIES + max(fields + 4 * samples * (refinement + 2), 2.2 * traces)
    return Estimate(math.prod(fine), steps, memory, 2 * traces, START_UP + seconds, fields)


def plan_of(settings: Settings, sizes: Sizes, *, porous: bool = False) -> tuple[Phase, ...]:
    """Return an inversion's plan, for signals that have the pulse's spectrum and no noise."""
    dt, steps = settings.time_step, sizes.steps
    wavelet = sine_burst(settings.frequency, settings.acquisition.cycles, dt, steps)
    frequency, ranks = centre_of_pulse(wavelet, dt), _ranks(settings, "domain")
    outset = Outset(
        Grid(sizes.shape, settings.spacing),
        settings.slowest_speed,
        frequency,
        dt,
        steps,
        sizes.sources,
        sizes.sensors,
        Spectrum.of_pulse(wavelet, dt),
        gate_opens=(settings.measurements.gate or (0.0,))[0],
        ranks=ranks,
    )
    default = inspection_for(settings).recipe(settings.physics)
    recipe = recipe_for(settings.inversion, default, sizes.sources, outset.periods)
    own, budget = settings.inversion, settings.inversion.iterations[0]
    if own.method or own.start:
        return planned_from_picture(recipe, outset, 0 if own.method else budget, porous=porous)
    return planned(recipe, outset, budget, porous=porous)


def usual_work(settings: Settings, phase: Phase) -> float:
    """Return the gradients that a phase is likely to take, on its own grid."""
    may_level_off = settings.inversion.recipe == "default" and not settings.plate
    if phase.free == "none":
        return PLACING_THE_SURFACE
    if phase.free == "all":
        return phase.work * (USUAL_SHARE if may_level_off and phase.work > 20 else 1)
    work = (phase.work + phase.sows) * (USUAL_ROUNDS if phase.free == "peaks" else 1)
    return min(work, settings.inversion.iterations[0]) if phase.from_picture else work


def _ranks(settings: Settings, split: str) -> int:
    return settings.solver.ranks if settings.solver.split == split else 1


def _held(settings: Settings, sizes: Sizes) -> float:
    """Return the bytes that an inversion holds throughout."""
    own, data = settings.inversion, 16 * sizes.sources * sizes.sensors * sizes.steps
    pictures = A_PICTURE * math.prod(sizes.shape) if own.method or own.start else 0
    return LIBRARIES + data * (2 if settings.measurements.baseline else 1) + pictures


def room_on_cluster(settings: Settings) -> float:
    """Return the largest estimate for which a job asks for no more than a node has."""
    return max(1e6, (settings.cluster.memory - AROUND_A_JOB) / MARGIN)


def spare(settings: Settings, sizes: Sizes) -> float:
    """Return the bytes that are left for a finer grid."""
    room = sizes.room or room_here(settings.solver.ranks)
    return room - _held(settings, sizes) - _finer_traces(sizes, sizes.steps, FINER)


def _finer_traces(sizes: Sizes, steps: int, ratio: float) -> float:
    return 8 * sizes.sensors * steps * (sizes.sources + 4 * ratio)


def _sound_part(
    settings: Settings, sizes: Sizes, speed: Speed, ratio: float, steps: int
) -> Estimate:
    """Return what a run of each source takes, on a grid `ratio` times finer than the user's."""
    solver, asked = settings.solver, settings.inversion.grid_correction
    own = _share_of_rank(settings, tuple(math.ceil(ratio * count) for count in sizes.shape))
    fields = EQUATIONS[settings.physics].field_bytes(
        own, PRECISIONS[solver.precision], summing=False, compact=solver.precision == "single"
    )
    if asked is not True and ratio > 1 and not fits_in(spare(settings, sizes), fields, own):
        return NOTHING
    shots = -(-sizes.sources // _ranks(settings, "shots"))
    seconds = shots * _swept(settings, own, math.ceil(ratio * steps)) / speed.solid
    disk = 8 * sizes.sources * sizes.sensors * steps
    memory = fields + 2 * math.prod(own) + _finer_traces(sizes, steps, ratio)
    seconds += 5e-8 * math.prod(own)
    # `auto` leaves it out where the GPU is too small.
    return Estimate(math.prod(own), steps, memory, disk, seconds, fields * (asked is True))


def _corrections(
    settings: Settings, sizes: Sizes, speed: Speed, phases: tuple[Phase, ...]
) -> list[Estimate]:
    """One run of each source serves all the phases that its grid corrects."""
    if settings.measurements.baseline:
        firsts = {phase.coarser: phase for phase in reversed(phases)}.values()
        return [_phase(settings, sizes, speed, phase, PLACING_THE_SURFACE) for phase in firsts]
    if not settings.inversion.grid_correction:
        return []
    steps = {phase.correction: phase.steps for phase in reversed(phases) if phase.correction}
    return [_sound_part(settings, sizes, speed, *each) for each in steps.items()]


def _phase(settings: Settings, sizes: Sizes, speed: Speed, phase: Phase, work: float) -> Estimate:
    """Return what so many gradients take in a phase."""
    solver, grid = settings.solver, phase.grid(Grid(sizes.shape, settings.spacing))
    own, steps = _share_of_rank(settings, grid.shape), -(-phase.steps // phase.coarser)
    dtype, cells = PRECISIONS[solver.precision], math.prod(own)
    fields = EQUATIONS[settings.physics].field_bytes(own, dtype, summing=True)
    interval, passes = 1, 2
    if solver.gradient == "stored":
        fields, passes = fields * (steps + 16) // 4, 60
    elif solver.gradient == "superposition" and solver.shortcuts:
        dt = settings.time_step * phase.coarser
        frequency = min(settings.frequency, phase.cutoff or math.inf)
        burst = sine_burst(frequency, settings.acquisition.cycles, dt, steps)
        interval = Sampling.suited_to(burst).interval
    step = (1 - 1 / interval) * _mixed_step(speed) + 1 / interval / speed.summing
    if phase.free != "all":  # in a nearly solid part, summing adds half to a step
        step = (1 + 0.5 / interval) / speed.solid
    samples = sizes.sensors * steps
    per_shot = passes * _swept(settings, own, steps) * step + 5e-8 * cells + 1.5e-7 * samples
    seconds = work * sizes.sources / _ranks(settings, "shots") * per_shot
    state = (len(ARRAYS) * dtype.itemsize + 2) * cells
    # The data, their copy in the misfit, and each source's run in the intact part and at the end.
    traces = dtype.itemsize * samples * (3.5 * sizes.sources + 7)
    disk = 3 * len(ARRAYS) * dtype.itemsize * math.prod(grid.shape)
    return Estimate(math.prod(grid.shape), steps, fields + state + traces, disk, seconds, fields)


def invert(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    """The time is that of a part with few voids, and the memory serves a porous one too."""
    plans = [plan_of(settings, sizes, porous=porous) for porous in (False, True)]
    usual, porous = (
        [
            *(_phase(settings, sizes, speed, each, usual_work(settings, each)) for each in plan),
            *_corrections(settings, sizes, speed, plan),
        ]
        for plan in plans
    )
    last, after = plans[0][-1], 0.5
    if inspection_for(settings).weighs_voids:
        work = sum(usual_work(settings, each) / each.coarser**4 for each in plans[0])
        is_given = bool(settings.inversion.method or settings.inversion.start)
        shots = sizes.sources if is_given else shots_for(work, sizes.sources)
        after += (WORK_OF_A_SHOT + 2 * is_given) * shots / sizes.sources
    assessing = _phase(settings, sizes, speed, last, after)
    cells, own, more = math.prod(sizes.shape), settings.inversion, NOTHING
    if own.method:
        more = _phase(settings, sizes, speed, replace(last, steps=sizes.steps), A_METHOD)
        more = replace(more, memory=WITH_PLOTS + more.memory)
    return Estimate(
        cells,
        sizes.steps,
        _held(settings, sizes) + max(each.memory for each in [*usual, *porous, more]),
        4 * cells + sum(each.disk for each in usual),
        START_UP + assessing.seconds + more.seconds + sum(each.seconds for each in usual),
        max(each.fields for each in usual + porous),
    )


def coverage(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    """One shot of all sources: two gradients and a run, and one on a finer grid."""
    one, phase = replace(sizes, sources=1), Phase(1, None, sizes.steps, "voids", 1)
    own = _phase(settings, one, speed, phase, 2.5 + settings.recorded * sizes.sources / 2)
    finer = _sound_part(settings, one, speed, A_LITTLE_FINER, sizes.steps)
    seconds = own.seconds * _ranks(settings, "shots") + finer.seconds
    traces = (16 + 40 * settings.recorded) * sizes.sources * sizes.sensors * sizes.steps
    memory = WITH_PLOTS + max(own.memory, finer.memory) + traces
    return Estimate(own.cells, own.steps, memory, 4 * own.cells, 2 * START_UP + seconds, own.fields)


def layout(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    table = Estimate(0, 0, LIBRARIES + 300e6, 1e5, START_UP + math.prod(sizes.voxels) * 2e-8)
    if not settings.chooses_seats:
        return table
    a_map = coverage(settings, sizes, speed)
    runs = _sound_part(settings, replace(sizes, sources=SEATS), speed, 1, sizes.steps)
    seconds = table.seconds + runs.seconds + USUAL_MAPS * (a_map.seconds - START_UP)
    return replace(a_map, memory=a_map.memory + 300e6, disk=table.disk, seconds=seconds)


def shape(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    design, item = settings.design, PRECISIONS[settings.solver.precision].itemsize
    cells = math.prod(design.shape)
    seconds = (2 * design.iterations + 2) * cells * design.steps / speed.summing
    return Estimate(cells, design.steps, 300e6 + 16 * item * cells, 30 * cells, seconds)


def study(settings: Settings, sizes: Sizes, speed: Speed) -> Estimate:
    return Estimate(0, 0, 3e9, 1e7, 2400)
