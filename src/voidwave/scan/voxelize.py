"""One substructure on the grids, and what that has cost of the part."""

import logging
import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.findings import noting, unheard
from voidwave.scan.embedding import Bounds, embed, finer_grid
from voidwave.scan.flaws import Flaw
from voidwave.scan.meshes import BLOCK
from voidwave.scan.outline import Outline
from voidwave.scan.resampling import Sampler
from voidwave.scan.seeding import flaws_of
from voidwave.scan.shifting import gained
from voidwave.scan.surface import down_to_seats, seats
from voidwave.solver.arrays import slabs
from voidwave.solver.materials import VOID
from voidwave.store.hdf5 import keep_findings
from voidwave.store.scan import StoredScan, read_scan
from voidwave.store.specimen import (
    FULL_CELL,
    Domain,
    Frame,
    Truth,
    quantised,
    write_domain,
    write_truth,
)

log = logging.getLogger(__name__)

NOTABLE = 0.04
"""A share of the part whose loss is warned of."""
MOST_FINER_CELLS = 2**33
"""Beyond this the finer outline takes minutes to write, and no correction would be affordable."""


def voxelize(
    settings: Settings,
    part: str,
    paths: Mapping[str, Path],
    provenance: Mapping[str, Any],
    is_preview: bool = False,
) -> None:
    """Write `paths["domain"]`, and `paths["truth"]` unless the signals are recorded ones.

    A preview leaves out what only the solver needs.
    """
    with ExitStack() as stack:
        findings = stack.enter_context(noting())
        scan = stack.enter_context(read_scan(paths["scan"])) if "scan" in paths else None
        outline = Outline(scan) if scan else None
        bounds = bounds_of(settings, scan, outline)
        frame = frame_of(bounds, settings, part)
        common = (
            common_frame(settings, scan, outline, part)
            if settings.specimen.common.spacing
            else frame
        )
        flaws = (
            flaws_of(settings, scan, outline, box_of(settings, scan, outline))
            if scan and outline
            else []
        )
        finer = finer_grid(frame.grid)
        kept_finer = (
            finer if not is_preview and math.prod(finer.shape) <= MOST_FINER_CELLS else None
        )
        domain = stack.enter_context(write_domain(paths["domain"], provenance, frame, kept_finer))
        truth, refinement = None, settings.measurements.refinement
        if not settings.recorded:
            error = settings.measurements.outline_error * refinement / frame.grid.spacing
            margin = max(0, math.ceil(error)) if error else None
            with_sound = not is_preview and bool(settings.measurements.baseline)
            truth = stack.enter_context(
                write_truth(paths["truth"], provenance, frame.grid, refinement, margin, with_sound)
            )

        coarse = Sampler(settings, scan, outline, bounds, frame, 1, common)
        _fill(coarse, domain, truth, part)
        by_face = {face: seats(domain, face) for face in settings.capped_faces}
        _cap(by_face, domain, truth)
        if domain.finer:
            ratio = frame.grid.spacing / finer.spacing
            sampler = Sampler(settings, scan, outline, bounds, frame, ratio, common)
            for slab, share in sampler.shares():
                domain.finer.share[slab] = quantised(share)
        if truth and truth.fine is not None:
            _fill_fine(
                Sampler(settings, scan, outline, bounds, frame, refinement, common), by_face, truth
            )
        if truth and flaws:
            _seed(flaws, coarse, truth)

        size = " x ".join(map(str, frame.grid.shape[::-1]))
        summary = f"{size} cells of {show(frame.grid.spacing, 'm')}"
        if scan and outline:
            kept = _kept(settings, scan, outline, bounds)
            summary += f"; {'it' if part == '1/1' else '1/1'} holds {kept:.1%} of the part"
        findings.facts[f"Specimen {part}"] = summary
        log.info("%s", summary)
        keep_findings(domain.inside.file, findings)
        if truth:  # the inversion reads domain.h5, so what is known of the voids stays out of it
            with noting() as about_voids:
                _check_voids(settings, domain, truth, part)
                if flaws:
                    sizes = [show(f(each.diameter for each in flaws), "m") for f in (min, max)]
                    told = f"{len(flaws)}, of {' to '.join(dict.fromkeys(sizes))}"
                    about_voids.facts["Seeded flaws"] = told
                    log.info("seeded flaws: %s", told)
            keep_findings(truth.gamma.file, about_voids)


def bounds_of(settings: Settings, scan: StoredScan | None, outline: Outline | None) -> Bounds:
    """Return the box around the specimen, less any uneven ends that the grid cuts flat."""
    return box_of(settings, scan, outline, None if settings.recorded else settings.spacing)


def box_of(
    settings: Settings, scan: StoredScan | None, outline: Outline | None, cell: float | None = None
) -> Bounds:
    if scan is None:
        assert settings.specimen.size
        return Bounds(np.zeros(3), np.array(settings.specimen.size.zyx))
    voxel, origin = scan.facts.voxel_size, scan.facts.origin
    if outline is None or settings.specimen.shape != "scan":
        air = BLOCK * voxel * scan.facts.meshed  # as drawn around a mesh
        return Bounds(origin + air, voxel * scan.solid.shape - 2 * air, scan.facts.axes)
    low, high = outline.bounds(cell).T
    return Bounds(origin + low * voxel, (high - low) * voxel, scan.facts.axes)


def frame_of(bounds: Bounds, settings: Settings, part: str) -> Frame:
    # The substructures were chosen before it was known how much of the scan is air.
    return embed(bounds, settings, part, thicken=settings.specimen.shape == "scan")


def common_frame(
    settings: Settings, scan: StoredScan | None, outline: Outline | None, part: str
) -> Frame:
    """Return the frame of a sweep's coarsest variant."""
    coarsest = settings.changed(
        {"grid.spacing": settings.specimen.common.spacing or settings.spacing}
    )
    with unheard():
        return frame_of(bounds_of(coarsest, scan, outline), coarsest, part)


def _fill(sampler: Sampler, domain: Domain, truth: Truth | None, part: str) -> None:
    cells, cut_cells, solid_cells, filled = 0, 0, 0, 0.0
    for slab, inside, share, voids in sampler.slabs():
        domain.inside[slab] = inside
        domain.share[slab] = quantised(inside if truth and truth.fine is None else share)
        cells += int(inside.sum())
        cut_cells += int((inside & (share < 0.9)).sum())
        solid_cells += int((inside & (voids < 0.5)).sum())
        filled += float(share.sum(dtype=np.float64))
        if truth:
            truth.gamma[slab] = np.where(inside, np.maximum(1 - voids, VOID), VOID)
        if truth and truth.fine is None and truth.sound is not None:
            truth.sound[slab] = quantised(inside)
    if not solid_cells:
        raise InputError(
            f"substructure {part} holds no solid as thick as a cell. Look at segmentation.png; "
            "check scan.threshold, scan.voids and specimen.shape, or raise acquisition.frequency."
        )
    if sampler.settings.specimen.shape == "scan" and cells < (1 - NOTABLE) * filled:
        log.warning(
            "%.0f%% of %s is in walls or edges thinner than a cell, and is left out of the search "
            "for voids. Raise acquisition.frequency, or lower grid.spacing.",
            *(100 * (1 - cells / filled), part),
        )
    elif sampler.settings.specimen.shape == "scan" and cut_cells > cells / 4:
        log.warning(
            "the surface of %s cuts %.0f%% of its cells, so voids near it are less certain. A "
            "lower grid.spacing follows thin walls better.",
            *(part, 100 * cut_cells / cells),
        )


def _cap(by_face: dict[str, np.ndarray], domain: Domain, truth: Truth | None) -> None:
    """Make the cells solid, and known to be, down to where transducers may sit."""
    shape = domain.frame.grid.shape
    for slab in slabs(shape):
        held = domain.inside[slab] & down_to_seats(by_face, shape, np.arange(shape[0])[slab])
        domain.held[slab] = held
        if truth and (truth.gamma[slab][held] < 1).any():
            truth.gamma[slab] = np.where(held, 1, truth.gamma[slab])


def _fill_fine(sampler: Sampler, by_face: dict[str, np.ndarray], truth: Truth) -> None:
    assert truth.fine is not None
    scale, ideal = truth.refinement, sampler.settings.specimen.shape != "scan"
    margin, error = truth.margin, sampler.settings.measurements.outline_error
    across = [slice(margin, count - margin) for count in truth.fine.shape[1:]]
    outline = np.zeros(truth.fine.shape, np.uint8) if error else None
    shares = [each for each in (truth.fine, truth.sound) if each is not None]
    for slab, _, share, voids in sampler.slabs():
        planes = np.arange(slab.start, slab.stop) // scale
        capped = down_to_seats(by_face, sampler.frame.grid.shape, planes)
        voids[capped.repeat(scale, 1).repeat(scale, 2)] = 0
        box = (slice(slab.start + margin, slab.stop + margin), *across)
        truth.fine[box] = quantised(share * (1 - voids) if ideal else share - voids)
        for each in (outline, truth.sound):
            if each is not None:
                each[box] = quantised(share)
    for slab, gain in gained(outline, error / sampler.cell) if outline is not None else ():
        for each in shares:
            each[slab] = quantised(each[slab] / np.float32(FULL_CELL) + gain)


def _seed(flaws: list[Flaw], coarse: Sampler, truth: Truth) -> None:
    """Take the flaws out of the finished truth, so that they break any cap and any surface."""
    truth.keep_flaws([flaw.stored for flaw in flaws])
    for slab in slabs(truth.gamma.shape):
        if (shares := coarse.flawed(flaws, slab)).any():
            truth.gamma[slab] = np.clip(np.minimum(truth.gamma[slab], 1 - shares), VOID, 1)
    if truth.fine is None:
        return
    grid = truth.grid(coarse.frame.grid)
    corner = np.subtract(coarse.frame.origin, truth.margin * grid.spacing)
    fine = replace(coarse, frame=Frame(grid, tuple(corner)))
    for slab in slabs(grid.shape):
        if (shares := fine.flawed(flaws, slab)).any():
            truth.fine[slab] = np.rint(truth.fine[slab] * (1 - shares)).astype(np.uint8)


def _kept(settings: Settings, scan: StoredScan, outline: Outline, bounds: Bounds) -> float:
    """Return the share of the outline within the whole specimen, and warn if much is cut."""
    frame, shape = embed(bounds, settings, "1/1"), settings.specimen.shape
    voxel, overlaps, centres = scan.facts.voxel_size, [], []
    for axis, count in enumerate(scan.solid.shape):
        edges = scan.facts.origin[axis] + voxel[axis] * np.arange(count + 1)
        low = frame.origin[axis]
        overlaps.append(np.diff(np.clip(edges, low, low + frame.grid.extent[axis])) / voxel[axis])
        centres.append(edges[:-1] + voxel[axis] / 2)
    section = np.outer(*overlaps[1:])
    boxed = outline.volume([overlaps[0], section]) / outline.volume()
    if shape == "cylinder":
        section = section * (bounds.within_wall(*centres[1:]) >= 0)
    held = outline.volume([overlaps[0], section])
    kept, air = (
        held / outline.volume(),
        1 - held / (overlaps[0].sum() * section.sum() * voxel.prod()),
    )
    if shape != "scan" and air > NOTABLE:
        log.warning(
            "%.0f%% of the %s is air around the part, and counts as void. Use specimen.shape: "
            "scan, or a tighter scan.crop.",
            *(100 * air, shape),
        )
    if 1 - (overlaps[0].mean() if shape == "cylinder" else boxed) > NOTABLE:
        log.warning(
            "%.0f%% of the part is cut off to fit whole cells of %s. Raise acquisition.frequency, "
            "or choose a grid.spacing that divides its size.",
            *(100 * (1 - kept), show(frame.grid.spacing, "m")),
        )
    return min(kept, 1.0)


def _check_voids(settings: Settings, domain: Domain, truth: Truth, part: str) -> None:
    shape, cells, voids = domain.frame.grid.shape, 0, 0
    for slab in slabs(shape):
        inside = domain.inside[slab]
        cells += int(inside.sum())
        voids += int((inside & (truth.gamma[slab] <= 0.5)).sum())
    middle = tuple(count // 2 for count in shape)
    if settings.specimen.central_void and domain.share[middle] < FULL_CELL / 2:
        log.warning("specimen.central_void misses %s, whose middle lies in air.", part)
    if not (voids or settings.flaws.given or settings.chooses_seats):
        log.warning(
            "%s has no voids to find: none fills half a cell of %s. Its scores can only show false "
            "alarms. Raise acquisition.frequency, or seed some with `flaws`.",
            *(part, show(domain.frame.grid.spacing, "m")),
        )
    elif voids > 0.2 * cells:
        log.warning(
            "%.0f%% of %s is void, and above about 20%% the inversion finds little. If the scan's "
            "voids look wrong in segmentation.png, set scan.threshold.",
            *(100 * voids / cells, part),
        )
