"""The voxel size in the text files that scanners leave beside a scan."""

import re
from dataclasses import dataclass
from pathlib import Path

from voidwave.config.text import read_text
from voidwave.config.units import parse_number, unit_factor
from voidwave.errors import InputError
from voidwave.scan.readers import folders, vgi
from voidwave.scan.volume import Triple, plausible

# A reconstruction may be binned, so its file (.pcr) counts before the acquisition's (.pca).
SUFFIXES = (".pcr", ".pca", ".xtekct", ".log", ".vgi")
MOST_BYTES = 1 << 20

_COUNTS = (
    ("volume_sizez", "voxelsz", "sectionscount"),
    ("volume_sizey", "voxelsy", "resultimageheight(pixels)"),
    ("volume_sizex", "voxelsx", "resultimagewidth(pixels)"),
)


@dataclass(frozen=True)
class Sidecar:
    name: str
    voxel_size: Triple
    shape: tuple[int, ...]
    """(z, y, x) of the volume that it describes, with 0 for a count that it does not give."""

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Exports may turn a volume, which does not change cubic voxels."""
        if len(set(self.voxel_size)) == 1 and sorted(self.shape) == sorted(shape):
            return True
        return all(own in (0, count) for own, count in zip(self.shape, shape, strict=True))


def sidecars_of(scan: Path) -> list[Path]:
    """Return the files that may describe `scan`: its own, or else those of no other scan."""
    scan = folders.only_scan_in(scan).absolute()
    beside = _listed(scan.parent)
    named = [p for p in beside if p.stem.removesuffix("_rec") == scan.stem.removesuffix("_rec")]
    if own := (_listed(scan) if scan.is_dir() else []) + named:
        return own
    others = (
        {p.stem for p in scan.parent.iterdir() if p.suffix.lower() not in SUFFIXES}
        if beside
        else ()
    )
    return [p for p in beside if p.stem.removesuffix("_rec") not in others and p.stem not in others]


def find_sidecar(scan: Path, shape: tuple[int, ...]) -> tuple[Sidecar | None, str]:
    """Return the sidecar that gives the voxel size, or None and what stands in the way."""
    candidates = sidecars_of(scan)
    for suffix in SUFFIXES:
        found = list(filter(None, (_read(p) for p in candidates if p.suffix.lower() == suffix)))
        found = [each for each in found if any(each.shape) and each.fits(shape)] or found
        if len({each.voxel_size for each in found}) > 1:
            return None, f"The files beside it disagree: {', '.join(each.name for each in found)}."
        if found:
            return found[0], ""
    return None, ""


def stated_shapes(scan: Path) -> list[tuple[int, ...]]:
    return [each.shape for each in map(_read, sidecars_of(scan)) if each]


def read_sidecar(path: Path) -> Triple | None:
    """Return the (z, y, x) voxel size in metres of a Phoenix, Nikon, Bruker or VGStudio file."""
    sidecar = _read(path)
    return sidecar.voxel_size if sidecar else None


def _read(path: Path) -> Sidecar | None:
    try:
        size, shape = vgi.geometry(path) if path.suffix.lower() == ".vgi" else _geometry(path)
    except InputError:
        return None
    return Sidecar(path.name, size, shape) if size else None


def _geometry(path: Path) -> tuple[Triple | None, tuple[int, ...]]:
    text = read_text(path, MOST_BYTES)
    pairs = (line.partition("=") for line in text.split("\n"))
    entries = {re.sub(r"\s", "", key).lower(): value.strip() for key, _, value in pairs}

    def number(*keys: str) -> float | None:
        for key in keys:
            try:
                return parse_number(entries[key], decimal=",")
            except (KeyError, ValueError):
                continue
        return None

    shape = tuple(int(number(*keys) or 0) for keys in _COUNTS)
    if path.suffix.lower() == ".log":
        x = (number("pixelsize(um)", "imagepixelsize(um)") or 0) * 1e-6
        return plausible([x * (number("sectiontosectionstep") or 1), x, x]), shape
    unit = unit_factor(entries.get("units", "mm"), "m") or 0
    x = number("voxelsizerec", "voxelsizex") or 0
    z, y = (number(f"voxelsize{axis}") or x for axis in "zy")
    return plausible([z * unit, y * unit, x * unit]), shape


def _listed(folder: Path) -> list[Path]:
    try:
        return sorted(p for p in folder.iterdir() if p.suffix.lower() in SUFFIXES and p.is_file())
    except OSError:
        return []
