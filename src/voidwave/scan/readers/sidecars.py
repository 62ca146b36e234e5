"""The voxel size in the text files that scanners leave beside a scan."""

import re
from pathlib import Path

from voidwave.config.text import read_text
from voidwave.config.units import parse_number, unit_factor
from voidwave.errors import InputError
from voidwave.scan.volume import Triple, plausible

# A reconstruction may be binned, so its file (.pcr) counts before the acquisition's (.pca).
SUFFIXES = (".pcr", ".pca", ".xtekct", ".log")
MOST_BYTES = 1 << 20


def sidecars_of(scan: Path) -> list[Path]:
    """Return the files that may describe `scan`: its own, or else those of no other scan."""
    scan = scan.absolute()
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


def find_voxel_size(scan: Path) -> tuple[Triple | None, str]:
    """Return the size and the file that gave it, or None and what stands in the way."""
    candidates = sidecars_of(scan)
    for suffix in SUFFIXES:
        sizes = {p.name: read_sidecar(p) for p in candidates if p.suffix.lower() == suffix}
        found = {name: size for name, size in sizes.items() if size}
        if len(set(found.values())) > 1:
            return None, f"The files beside it disagree: {', '.join(found)}."
        if found:
            return next(iter(found.values())), next(iter(found))
    return None, ""


def read_sidecar(path: Path) -> Triple | None:
    """Return the (z, y, x) voxel size in metres of a Phoenix, Nikon or Bruker file."""
    try:
        text = read_text(path, MOST_BYTES)
    except InputError:
        return None
    pairs = (line.partition("=") for line in text.split("\n"))
    entries = {re.sub(r"\s", "", key).lower(): value.strip() for key, _, value in pairs}

    def number(*keys: str) -> float | None:
        for key in keys:
            try:
                return parse_number(entries[key], decimal=",")
            except (KeyError, ValueError):
                continue
        return None

    if path.suffix.lower() == ".log":
        x = (number("pixelsize(um)", "imagepixelsize(um)") or 0) * 1e-6
        return plausible([x * (number("sectiontosectionstep") or 1), x, x])
    unit = unit_factor(entries.get("units", "mm"), "m") or 0
    x = number("voxelsizerec", "voxelsizex") or 0
    return plausible([(number(f"voxelsize{axis}") or x) * unit for axis in "zy"] + [x * unit])


def _listed(folder: Path) -> list[Path]:
    try:
        return sorted(p for p in folder.iterdir() if p.suffix.lower() in SUFFIXES and p.is_file())
    except OSError:
        return []
