"""DICOM: a series of slices, or the frames of one file, in the order of their positions."""

import logging
import os
from collections import Counter, defaultdict
from fnmatch import fnmatch
from functools import lru_cache
from pathlib import Path

import numpy as np

from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.scan.readers.dicom_files import Header, read_frames, read_header
from voidwave.scan.readers.directions import check_directions
from voidwave.scan.readers.slices import numbers_in, refuse_gaps
from voidwave.scan.readers.tiff import in_plane_hint
from voidwave.scan.volume import Volume, damaged, parsing, plausible

log = logging.getLogger(__name__)

_UID, _SERIES_NUMBER, _DESCRIPTION = "SeriesInstanceUID", "SeriesNumber", "SeriesDescription"
_MOST_STRAYS = 2
"""Scout views and dose reports come as series of their own."""

Frame = tuple[Header, int]


def open_file(path: Path) -> Volume:
    header = read_header(path)
    if header is None:
        raise damaged(path, "it holds no DICOM image")
    if header.shape[0] == 1:
        raise InputError(
            f"{path}: is one slice of a DICOM series. Set scan.path to the folder that holds all "
            f"the slices, {path.parent}."
        )
    return _volume(path, [header])


def open_series(folder: Path, files: list[Path], pattern: str | None) -> Volume:
    """`pattern` matches the files' names or, failing that, a series' description or UID."""
    named = [file for file in files if not pattern or file.match(pattern)]
    candidates = named or files
    headers: list[Header] = []
    for file in candidates:
        with parsing(file):
            headers += filter(None, [read_header(file)])
    if not headers:
        raise damaged(candidates[0], "it holds no DICOM image")
    every = _grouped(headers)
    matching = [each for each in every if named or _is_called(each[0], pattern or "")]
    if not matching:
        raise InputError(
            f"{folder}: no DICOM file or series matches {pattern}. Set scan.pattern to "
            f"{_choices(every, files)}."
        )
    scans = [each for each in matching if _depth(each) > _MOST_STRAYS]
    if len(scans) > 1:
        raise InputError(
            f"{folder}: holds {len(scans)} DICOM series. Set scan.pattern to "
            f"{_choices(scans, files)}."
        )
    used = {header.path for header in matching[0]}
    candidates = named or [header.path for each in matching for header in each]
    if strays := [file for file in candidates if file not in used]:
        log.warning(
            "%s: left out %d DICOM file(s) that are not slices of the series, such as %s.",
            *(folder, len(strays), strays[0].name),
        )
    return _volume(folder, matching[0])


def _depth(series: list[Header]) -> int:
    return sum(header.shape[0] for header in series)


def _grouped(headers: list[Header]) -> list[list[Header]]:
    """Return the series, the deepest first."""
    uses = Counter(header.tags.get(_UID) for header in headers)
    groups: dict[tuple[object, ...], list[list[Header]]] = defaultdict(list)
    for header in headers:
        tags = header.tags
        # Converters that write slice by slice give each a series of its own.
        uid = tags.get(_UID) if uses[tags.get(_UID)] > 1 or header.shape[0] > 1 else None
        alike = groups[uid, tags.get(_SERIES_NUMBER), tags.get(_DESCRIPTION), header.shape[1:]]
        for series in alike:
            if np.allclose(series[0].axes, header.axes, atol=1e-2):
                series.append(header)
                break
        else:
            alike.append([header])
    return sorted((each for alike in groups.values() for each in alike), key=_depth, reverse=True)


def _is_called(header: Header, pattern: str) -> bool:
    names = (header.tags.get(tag, "") for tag in (_DESCRIPTION, _UID))
    return any(name == pattern or fnmatch(name, pattern) for name in names)


def _choices(every: list[list[Header]], files: list[Path]) -> str:
    """Return a pattern for each series that picks it alone."""
    choices = []
    for series in every[:8]:
        first, names = series[0], [header.path.name for header in series]
        description = first.tags.get(_DESCRIPTION, "")
        pattern = os.path.commonprefix(names) + "*"  # noqa: RUF071
        if sum(file.match(pattern) for file in files) != len(names):
            alone = description and sum(_is_called(each[0], description) for each in every) == 1
            pattern = description if alone else first.tags.get(_UID, pattern)
        about = f"{description}, " if description and description != pattern else ""
        choices.append(f'"{pattern}" ({about}{_depth(series)} slices such as {first.path.name})')
    return " or ".join(choices)


def _volume(path: Path, series: list[Header]) -> Volume:
    first = series[0]
    frames = [(header, index) for header in series for index in range(header.shape[0])]
    positions = np.array([position for header in series for position in header.positions])
    if len(positions) == len(frames) and np.ptp(positions, axis=0).any():
        order = np.argsort(positions @ first.axes[2], kind="stable")
        frames = [frames[index] for index in order]
        distance = _distance(path, frames, positions[order])
    else:
        frames, distance = _by_number(path, frames), first.distance
    pixel = _pixel_spacing(path, frames)
    if first.inverted:
        log.warning(
            "%s: says that low values are white, and is read as a viewer shows it. If the part "
            "shows black there, set scan.voids: bright.",
            path,
        )
    # Each slice may have a slope of its own, and with it a type of its own.
    dtype = np.result_type(*{header.dtype for header in series})
    by_path = {header.path: header for header in series}
    values = lru_cache(maxsize=1)(lambda file: read_frames(by_path[file]))

    def read(start: int, stop: int) -> np.ndarray:
        return np.array([values(header.path)[index] for header, index in frames[start:stop]], dtype)

    return Volume(
        path,
        (len(frames), *first.shape[1:]),
        dtype,
        read,
        plausible([length * 1e-3 for length in (distance, *pixel)]),
        in_plane_hint(pixel[1] * 1e-3),
        whole=len(series) == 1,
        source="the DICOM headers",
    )


def _name(frame: Frame) -> str:
    header, index = frame
    return header.path.name if header.shape[0] == 1 else f"frame {index + 1} of {header.path.name}"


def _pixel_spacing(path: Path, frames: list[Frame]) -> tuple[float, ...]:
    stated = [
        (frame[0].pixels[frame[1]], frame) for frame in frames if all(frame[0].pixels[frame[1]])
    ]
    usual = Counter(own for own, _ in stated).most_common(1)[0][0] if stated else (0.0, 0.0)
    for own, frame in stated:
        if not np.allclose(own, usual, rtol=2e-3):
            raise InputError(
                f"{path}: {_name(frame)} has pixels of {own[1]:g} x {own[0]:g} mm, and the others "
                f"of {usual[1]:g} x {usual[0]:g} mm. Export the series again at one pixel size."
            )
    return usual


def _distance(path: Path, frames: list[Frame], positions: np.ndarray) -> float:
    """Return the distance in mm between sorted slices, which must be even."""
    axes = frames[0][0].axes
    heights = positions @ axes[2]
    steps = np.diff(heights)
    usual, mean = np.quantile(steps, 0.5, method="lower"), float(steps.mean())
    if steps.min() <= 1e-3 * mean:
        at = int(steps.argmin())
        raise InputError(
            f"{path}: {_name(frames[at])} and {_name(frames[at + 1])} lie at the same position. "
            "Remove the copies, or choose one series with scan.pattern."
        )
    # Positions are often rounded, so that steps differ without a slice being missing.
    if (gaps := np.flatnonzero(steps > 1.75 * usual)).size:
        at = int(gaps[0])
        raise InputError(
            f"{path}: a slice is missing at {heights[at] + usual:g} mm: {_name(frames[at])} and "
            f"{_name(frames[at + 1])} are {show(steps[at] * 1e-3, 'm')} apart, and the others "
            f"{show(usual * 1e-3, 'm')}. Restore it, or choose an unbroken run with scan.pattern."
        )
    error = np.abs(heights - np.linspace(heights[0], heights[-1], len(heights))).max()
    if error > 0.5 * mean:
        log.warning(
            "%s: the slices are %s to %s apart, and are taken as evenly spaced, which moves some "
            "by %s. Resample the scan to avoid that.",
            *(path, *(show(length * 1e-3, "m") for length in (steps.min(), steps.max(), error))),
        )
    check_directions(path, np.array([axes[0], axes[1], positions[-1] - positions[0]]) @ axes.T)
    return mean


def _by_number(path: Path, frames: list[Frame]) -> list[Frame]:
    """Order slices that have no positions."""
    if any(index for _, index in frames) or len(frames) == 1:
        return frames
    counter = [int("".join(filter(str.isdigit, h.tags["InstanceNumber"])) or 0) for h, _ in frames]
    basis = "instance numbers"
    if len(set(counter)) < len(frames):
        counter = [(numbers_in(header.path) or [0])[-1] for header, _ in frames]
        basis = "names"
    if len(set(counter)) < len(frames):
        raise InputError(
            f"{path}: the DICOM slices have no positions or numbers to order them by. Export them "
            "again, or choose one series with scan.pattern."
        )
    frames = [frames[index] for index in np.argsort(counter)]
    refuse_gaps([header.path for header, _ in frames], tuple(sorted(counter)))
    log.warning(
        "%s: the DICOM slices give no positions, so they are ordered by their %s. Check the "
        "distance between them, or set scan.voxel_size.",
        *(path, basis),
    )
    return frames
