"""Which voxel size counts: the config's, the header's or a sidecar's; and doubts about it."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from voidwave.config.specimen import Scan
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.scan.readers.sidecars import Sidecar, find_sidecar
from voidwave.scan.volume import Triple, Volume

log = logging.getLogger(__name__)

ODD_RATIO = 4
"""Of slice distance to pixel size, either way up."""
ABSURD_RATIO = 100
USUAL_VOXELS = (1e-7, 5e-3)


@dataclass(frozen=True)
class _Statement:
    size: Triple | None
    source: str
    """Without a size, what stands in the way."""
    sidecar: Sidecar | None = None


def voxel_size_of(volume: Volume, scan: Scan) -> Triple:
    """Return the (z, y, x) voxel size: the config's, else the file's, else a sidecar's."""
    stated = _stated(volume, scan)
    if volume.meshed and stated.size:
        return stated.size
    if scan.voxel_size:
        _compare(volume, scan.voxel_size.zyx, stated)
        return scan.voxel_size.zyx
    if stated.size is None:
        hints = filter(None, [volume.hint, stated.source, "Set scan.voxel_size, such as 25 um."])
        raise InputError(f"{volume.path}: does not state its voxel size. {' '.join(hints)}")
    if stated.sidecar:
        _check_sidecar(volume, stated.sidecar)
    elif volume.unit_assumed and not USUAL_VOXELS[0] <= stated.size[2] <= USUAL_VOXELS[1]:
        log.warning(
            "%s: names no unit, and millimetres give voxels of %s, which is unusual for CT. Set "
            "scan.voxel_size if that is wrong.",
            *(volume.path, _shown(stated.size)),
        )
    _check_slice_distance(volume, stated.size, stated.source)
    return stated.size


def voxel_size_source(volume: Volume, scan: Scan) -> str:
    """Return what completes "voxels of 0.5 mm, from ..."."""
    if volume.meshed:
        return "the mesh"
    if scan.voxel_size:
        return "scan.voxel_size"
    return "scan.synthetic" if scan.synthetic else _stated(volume, scan).source


def _stated(volume: Volume, scan: Scan) -> _Statement:
    if scan.synthetic or (volume.voxel_size and not volume.unit_assumed):
        return _Statement(volume.voxel_size, volume.source)
    sidecar, obstacle = find_sidecar(volume.path, volume.shape)
    if sidecar:
        return _Statement(sidecar.voxel_size, sidecar.name, sidecar)
    if volume.voxel_size:
        return _Statement(volume.voxel_size, f"{volume.source} (it names no unit; mm is assumed)")
    return _Statement(None, obstacle)


def _compare(volume: Volume, given: Triple, stated: _Statement) -> None:
    if not stated.size:
        return
    # The config may be supplying the unit that the header lacks: mm, µm, nm, cm or m.
    factors = (1, 1e-3, 1e-6, 10, 1e3) if volume.unit_assumed and not stated.sidecar else (1,)
    if not any(np.allclose(np.multiply(stated.size, f), given, rtol=2e-3, atol=0) for f in factors):
        log.warning(
            "%s: scan.voxel_size is %s, but %s says %s. The config's is used.",
            volume.path,
            _shown(given),
            stated.source if stated.sidecar else "the file",
            _shown(stated.size),
        )


def _check_sidecar(volume: Volume, sidecar: Sidecar) -> None:
    path, size = volume.path, _shown(sidecar.voxel_size)
    if not sidecar.fits(volume.shape):
        axes = [axis for axis in (2, 1, 0) if sidecar.shape[axis]]
        own, scans = (" x ".join(str(s[a]) for a in axes) for s in (sidecar.shape, volume.shape))
        z, y, x = (
            length * (count or actual) / actual
            for length, count, actual in zip(
                sidecar.voxel_size, sidecar.shape, volume.shape, strict=True
            )
        )
        log.warning(
            "%s: the dimensions in %s (%s) differ from the scan's (%s). Its voxel size of %s is "
            "used, which is right if the scan was only cropped. If it was binned or resized, set "
            "scan.voxel_size, perhaps to %s.",
            *(path, sidecar.name, own, scans, size),
            _shown((z, y, x)) if sidecar.shape[0] else show(x, "m"),
        )
    elif not ((path / sidecar.name).exists() or sidecar.name.startswith(path.stem)):
        log.warning("%s: taking voxels of %s from %s.", path, size, sidecar.name)


def _check_slice_distance(volume: Volume, size: Triple, source: str) -> None:
    distance, pixels = size[0], size[1:]
    ratio = max(distance / max(pixels), min(pixels) / distance)
    # Bio-Formats writes a lost distance as 1 µm.
    lost = math.isclose(distance, 1e-6) and ratio >= 2
    if ratio <= ODD_RATIO and not lost:
        return
    text = (
        f"{volume.path}: the voxels in {source} are {_shown(size)}, so the slice distance is far "
        "from the pixel size. It may have been lost in an export."
    )
    if ratio > ABSURD_RATIO:
        raise InputError(f"{text} Set scan.voxel_size.")
    log.warning("%s If so, set scan.voxel_size.", text)


def _shown(size: Triple) -> str:
    z, y, x = (show(length, "m") for length in size)
    return x if x == y == z else f"(x {x}, y {y}, z {z})"
