"""Everything that can be checked and sized before any job starts."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.config.doubts import warn_of_no_effect
from voidwave.config.load import blamed_on, check_inputs, check_resolution
from voidwave.config.model import FRAME, Settings
from voidwave.config.sweep import variants_of
from voidwave.config.text import located
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.findings import unheard
from voidwave.inspection import inspection_for
from voidwave.layout.pulse import with_pulse
from voidwave.machine.ranks import mpi_launcher
from voidwave.pipeline.case import Case, in_folders
from voidwave.pipeline.estimates import Sizes
from voidwave.pipeline.frames import with_frames
from voidwave.pipeline.room import require_room
from voidwave.pipeline.walls import with_wall
from voidwave.scan.embedding import FEWEST_CELLS, FINER, Bounds, cell_counts
from voidwave.scan.meshes import BLOCK, is_mesh, voxel_for
from voidwave.scan.readers import open_scan, voxel_size_of
from voidwave.scan.seeding import check_within
from voidwave.scan.view import View
from voidwave.signals.baseline import read_baseline
from voidwave.signals.checks import check_positions
from voidwave.signals.layout import KINDS, nominal_places, samples_of, step_count
from voidwave.signals.placing import table_of
from voidwave.signals.readers import read_recording
from voidwave.signals.recorded import frequency_of, steps_of
from voidwave.signals.recording import Recording
from voidwave.signals.samples import samples_needed
from voidwave.solver.calibration import Speed
from voidwave.stages.start import frame_of_start
from voidwave.traces.band import MOST_PERIODS

_READ_BY = ("measurements.array", "material")
"""The settings that bear on how a file is read."""
MOST_STEPS = 10_000_000
AIR_ALLOWANCE = 8
"""Before the outline is known, the specimen may be this many times smaller than its scan."""


def prepare(settings: Settings, configs: Sequence[Path]) -> list[Case]:
    """Check the settings against each other and against the headers of the user's files."""
    if is_mesh(settings.scan) and not settings.substructures:
        settings = settings.changed({"substructures": ["1/1"]})
    settings = with_frames(settings)
    with blamed_on(configs):
        variants = variants_of(with_wall(settings))
        for variant in variants:
            check_inputs(variant.settings)
            _check_tables(variant.settings)
    warn_of_no_effect([variant.settings for variant in variants])
    bounds, of_scan = _specimen(settings)
    recording, stated, completed = None, list[Settings](), list[Settings]()
    for own in (variant.settings for variant in variants):
        if completed and settings.joins_frames and not completed[0].has_picture:
            # No job's settings depend on this frame's echoes, and a scan has too many to read here.
            changes = {FRAME: own.measurements.array.frame}
            stated.append(stated[0].changed(changes))
            completed.append(completed[0].changed(changes))
            continue
        if own.recorded and (not stated or any(key.startswith(_READ_BY) for key in settings.sweep)):
            with unheard():  # `measure` says what there is to say of the file
                recording = read_recording(own.measurements, own.acquisition, own.material)
        with blamed_on(configs):
            stated.append(_stated(own, recording, bounds))
            completed.append(_completed(stated[-1], bounds, recording))
    if len({each.has_picture for each in completed}) > 1:
        raise InputError(
            "sweep: inversion.recipe: none cannot be compared with others. Run it alone."
        )
    if is_mesh(settings.scan):
        completed = _with_voxels(completed, bounds)
        bounds, of_scan = _specimen(completed[0])
    # Methods share one grid, and a sweep's truth would leave out the layers where theirs may err.
    of_methods = "inversion.method" in settings.sweep and all(
        key.startswith("inversion.") for key in settings.sweep
    )
    if settings.sweep and not of_methods:
        completed = _alike(completed)
    cases = []
    for variant, given, own in zip(variants, stated, completed, strict=True):
        with blamed_on(configs):
            sizes = {p: _sizes(own.narrowed((p,)), bounds, of_scan, recording) for p in own.parts}
        with blamed_on(configs):
            check_within(own, bounds)
            _check_start(own, bounds)
        if own.has_picture:
            check_positions(own, bounds, recording, inspection_for(own).frame)
        cases.append(Case(own, sizes, variant, stated=given))
    return in_folders(cases)


def _with_voxels(variants: list[Settings], bounds: Bounds) -> list[Settings]:
    """Give a mesh the voxels that the finest grid of any variant needs."""
    if variants[0].scan.voxel_size:
        return variants
    cell = min(each.spacing / max(FINER, each.measurements.refinement) for each in variants)
    voxel = float(f"{voxel_for(bounds.size, cell):.3g}")
    return [each.changed({"scan.voxel_size": voxel}) for each in variants]


def _alike(variants: list[Settings]) -> list[Settings]:
    """Give the variants of a sweep one specimen, and one truth to be scored against."""
    if variants[0].recorded:
        return variants
    spacings = {each.spacing for each in variants}
    faces = {each.capped_faces for each in variants}
    shared = [part for part in variants[0].parts if all(part in each.parts for each in variants)]
    alike = []
    for each in variants:
        changes: dict[str, Any] = {"evaluation.truth": each.evaluation.truth or "scan"}
        if len(spacings) > 1 and not each.specimen.common.spacing:
            changes["specimen.common.spacing"] = max(spacings)
        if len(faces) > 1:
            changes["specimen.common.faces"] = sorted(set().union(*faces))
        alike.append(each.narrowed(tuple(shared or each.parts)).changed(changes))
    return alike


def check_machine(cases: Sequence[Case], gpus: list[int]) -> None:
    """Refuse a run that this machine cannot finish."""
    ranks = cases[0].settings.solver.ranks if cases else 1
    if ranks > 1:
        mpi_launcher(ranks)
    if 0 < len(gpus) < ranks:
        raise InputError(
            f"solver.ranks is {ranks}, and each needs a GPU of its own, but there are {len(gpus)}. "
            "Use fewer ranks, or solver.backend: cpu."
        )
    for case in (each for each in cases if each.settings.has_picture):
        settings = case.settings
        # Each job checks again, once the outline has given the true size.
        allowance = AIR_ALLOWANCE if may_be_mostly_air(settings) else 1
        for part in reversed(settings.parts):
            for stage in ("measure", "invert"):
                need = case.estimate(stage, part, Speed.cautious(1))
                require_room(f"{stage} {part}", settings, need, gpus, ranks, allowance)


def may_be_mostly_air(settings: Settings) -> bool:
    """Whether the specimen's size is not known before its scan is segmented."""
    return settings.specimen.shape == "scan" and not is_mesh(settings.scan)


def _specimen(settings: Settings) -> tuple[Bounds, Sizes]:
    """Return a box that holds the specimen, and the sizes of its scan."""
    if not settings.scanned:
        given = settings.specimen.size
        size = np.array(given.zyx) if given else np.zeros(3)
        return Bounds(np.zeros(3), size), Sizes((), voxels=(0, 0, 0))
    with unheard(), open_scan(settings.scan) as volume:
        view = View.of(volume, settings.scan)
        size = np.array(voxel_size_of(volume, settings.scan)) * view.shape
    corner = volume.origin + size / view.shape * [span.start for span in view.box]
    if volume.meshed:  # without the air that was drawn around it
        corner, size = corner + BLOCK * size / view.shape, size - 2 * BLOCK * size / view.shape
    of_scan = Sizes((), voxels=view.shape, triangles=volume.triangles)
    return Bounds(corner[view.order], size[view.order], view.axes), of_scan


def _stated(settings: Settings, recording: Recording | None, bounds: Bounds) -> Settings:
    if not recording:
        return settings
    frequency = float(f"{frequency_of(recording, settings):.4g}")
    wavelength = settings.material.wave_speed / frequency
    if not settings.acquisition.frequency and wavelength > 10 * bounds.size.max() > 0:
        raise InputError(
            f"{recording.path}: dt = {show(recording.dt, 's')} makes its waves "
            f"{show(wavelength, 'm')} long, in a part of {show(bounds.size.max(), 'm')}. Give dt "
            "in seconds, and check the part's size."
        )
    settings = settings.changed({"acquisition.frequency": frequency})
    return inspection_for(settings).stated(settings, recording)


def _completed(settings: Settings, bounds: Bounds, recording: Recording | None) -> Settings:
    if recording:
        settings = inspection_for(settings).completed(settings, recording)
        if settings.measurements.baseline:
            with unheard():
                read_baseline(recording, settings, inspection_for(settings).speed_margin)
    elif settings.chooses_seats:
        settings = with_pulse(settings, bounds)
    else:
        settings = _with_sizes_of_tables(settings)
    check_resolution(settings)
    parts = settings.parts
    if settings.substructures is None and len(parts) > 1:
        heights = {part: cell_counts(bounds, settings, part)[0] for part in parts}
        parts = tuple(part for part in parts if heights[part] >= FEWEST_CELLS + 2) or parts[-1:]
    return settings.narrowed(parts)


def _with_sizes_of_tables(settings: Settings) -> Settings:
    for kind in KINDS:
        group = getattr(settings.acquisition, f"{kind}s")
        with unheard():
            if group.path and not group.size and (size := table_of(group, kind).size):
                settings = settings.changed({f"acquisition.{kind}s.size": size})
    return settings


def _check_tables(settings: Settings) -> None:
    """Refuse one that the run would replace with its own."""
    root = Path("results", settings.name).resolve()
    for kind in KINDS:
        given = getattr(settings.acquisition, f"{kind}s").path
        path = located(given or ".").resolve()
        if path.name == "transducers.csv" and path.is_relative_to(root):
            raise InputError(
                f"acquisition.{kind}s.path is {given}, which this run writes anew. Give the run "
                "another name, or copy the table out of its results."
            )


def _check_start(settings: Settings, bounds: Bounds) -> None:
    if not (settings.has_picture and (given := settings.inversion.start)):
        return
    path = located(given)
    if path.name == "inversion.h5" and path.resolve().is_relative_to(
        Path("results", settings.name).resolve()
    ):
        raise InputError(
            f"inversion.start is {given}, which this run writes anew. Give the run another name, "
            "or copy that file out of its results."
        )
    # Before a scan is segmented its part's size is not known, so the job checks again.
    frame = inspection_for(settings).frame(bounds, settings, settings.parts[-1])
    frame_of_start(given, None if may_be_mostly_air(settings) else frame)


def _sizes(
    settings: Settings, bounds: Bounds, of_scan: Sizes, recording: Recording | None
) -> Sizes:
    (part,) = settings.parts
    inspection = inspection_for(settings)
    if recording and not settings.has_picture:
        return Sizes((0,), recording.samples, 1, recording.heard or len(recording.sensors) ** 2)
    grid = inspection.frame(bounds, settings, part).grid
    if recording:
        steps = steps_of(recording, settings, inspection.speed_margin)
        sources, sensors = recording.shot_count, len(recording.sensors)
    else:
        steps = step_count(settings, grid, settings.measurements.quality)
        sources, sensors = map(len, nominal_places(settings))
    own, periods = settings.measurements, steps * settings.time_step * settings.frequency
    fits = settings.recorded or own.has_errors or own.band or own.gate or settings.inversion.fit
    if (
        fits
        and periods > MOST_PERIODS
        and settings.inversion.recipe == "default"
        and steps <= MOST_STEPS
    ):
        raise InputError(
            f"the record is {periods:.0f} periods long, and the limit for fitting the instrument "
            f"is {MOST_PERIODS}. Shorten it with acquisition.duration."
        )
    gate = own.gate
    if gate and gate[0] + 1 / settings.frequency > min(gate[1], steps * settings.time_step):
        raise InputError(
            "measurements.gate holds less than a period of the record, which ends at "
            f"{show(steps * settings.time_step, 's')}. Check its units."
        )
    if steps > MOST_STEPS:
        raise InputError(
            f"a recording of {show(steps * settings.time_step, 's')} takes {steps} steps, and the "
            f"limit is {MOST_STEPS}. Check the units of acquisition.duration and scan.voxel_size."
        )
    if settings.solver.split == "domain" and grid.shape[0] < settings.solver.ranks:
        raise InputError(
            f"substructure {part} has {grid.shape[0]} planes of cells, too few for "
            f"{settings.solver.ranks} ranks. Use fewer ranks, or solver.split: shots."
        )
    if inspection.weighs_voids:
        places = (recording.sources, recording.sensors) if recording else None
        samples = samples_of(settings, steps, places)
        needed = samples_needed(math.prod(grid.extent), settings.wavelength)
        samples.warn_if_fewer_than(needed, recorded=settings.recorded)
    return replace(of_scan, shape=grid.shape, steps=steps, sources=sources, sensors=sensors)
