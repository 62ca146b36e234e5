"""Checking a user's own positions before any long work: against the scan's box, then the part."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from voidwave.config.model import Settings
from voidwave.findings import unheard
from voidwave.scan.embedding import Bounds
from voidwave.scan.outline import Outline
from voidwave.scan.voxelize import bounds_of, frame_of
from voidwave.signals.placing import NEAR, in_a_void, off_the_specimen, table_of
from voidwave.signals.readers import read_recording
from voidwave.signals.recording import Recording
from voidwave.store.scan import StoredScan, read_scan
from voidwave.store.specimen import Frame


def check_positions(
    settings: Settings,
    bounds: Bounds,
    recording: Recording | None,
    embed: Callable[[Bounds, Settings, str], Frame],
) -> None:
    """Refuse positions outside `bounds`, a box that holds the specimen and that `embed` grids."""
    # Where the part's top lies in the scan is not known yet, and so neither are its substructures.
    for part in ["1/1"] if settings.specimen.shape == "scan" else settings.parts:
        for label, given in _given(settings, recording):
            _check_within(given, embed(bounds, settings, part), bounds, settings, label)


def check_positions_on_part(variants: Sequence[Settings]) -> None:
    """Segment the scan, if there are positions to hold against it."""
    first = variants[0]
    recording = None
    if first.recorded:
        recording = read_recording(first.measurements, first.acquisition)
    else:
        groups = {"source": first.acquisition.sources, "sensor": first.acquisition.sensors}
        for kind in {own.path: kind for kind, own in groups.items() if own.path}.values():
            table_of(groups[kind], kind)  # for its warnings, which the later reads keep quiet
    if not first.scanned or not any(list(_given(each, recording)) for each in variants):
        return
    from voidwave.scan.ingest import ingest

    with tempfile.TemporaryDirectory() as folder, unheard():
        ingest(first.scan, Path(folder, "scan.h5"), {})
        with read_scan(Path(folder, "scan.h5")) as scan:
            outline = Outline(scan)
            for settings in variants:
                bounds = bounds_of(settings, scan, outline)
                for frame in (frame_of(bounds, settings, part) for part in settings.parts):
                    for label, given in _given(settings, recording):
                        _check_within(given, frame, bounds, settings, label)
                        _check_on_scan(given, frame, scan, outline, settings, label)


def _given(settings: Settings, recording: Recording | None) -> Iterator[tuple[str, np.ndarray]]:
    for kind in ("source", "sensor"):
        group = getattr(settings.acquisition, f"{kind}s")
        if recording:
            yield recording.label(kind), getattr(recording, f"{kind}s")
        elif group.path:
            with unheard():
                positions = table_of(group, kind).positions
            yield f"{group.path}: {kind}", positions


def _check_within(
    given: np.ndarray, frame: Frame, bounds: Bounds, settings: Settings, label: str
) -> None:
    wanted, grid = frame.from_scan(given), frame.grid
    beyond = np.linalg.norm(wanted - np.clip(wanted, 0, grid.extent), axis=1)
    if settings.specimen.shape == "cylinder":
        radii = np.linalg.norm((wanted + frame.origin - bounds.middle)[:, 1:], axis=1)
        beyond = np.maximum(beyond, radii - bounds.diameter / 2 - grid.spacing)
    for index in np.flatnonzero(beyond > NEAR * grid.spacing)[:1]:
        raise off_the_specimen(label, index, given[index], frame)


def _check_on_scan(
    given: np.ndarray,
    frame: Frame,
    scan: StoredScan,
    outline: Outline,
    settings: Settings,
    label: str,
) -> None:
    voxel, shape = scan.facts.voxel_size, np.array(scan.solid.shape)

    def around(place: np.ndarray, cells: float) -> tuple[slice, ...]:
        reach = cells * frame.grid.spacing / voxel
        low = np.clip(np.floor(place - reach), 0, shape - 1)
        high = np.clip(np.ceil(place + reach), low + 1, shape)
        return tuple(map(slice, low.astype(int), high.astype(int)))

    ideal = settings.specimen.shape != "scan"
    places = (frame.from_scan(given) + frame.origin - scan.facts.origin) / voxel
    for index, place in enumerate(places):
        if not ideal and not outline.meets(around(place, NEAR)):
            raise off_the_specimen(label, index, given[index], frame)
        within = ideal or outline.meets(around(place, 0))
        if within and not settings.recorded and not scan.solid[around(place, 1)].any():
            raise in_a_void(label, index, given[index])
