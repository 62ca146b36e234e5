"""sizes.json: what the size stage has found, for `evaluate` and the report."""

from pathlib import Path
from typing import Any

from voidwave.errors import InputError
from voidwave.evaluate.voids import WEIGHED_COLUMNS
from voidwave.store import results
from voidwave.store.results import MeasuredCoupling, MeasuredWall, Place

COLUMNS = (*WEIGHED_COLUMNS, "amplitude_db")
"""Of a plate's voids.csv."""
_FITTED = ("id", "shape", "x_mm", "top_mm", "height_mm", "width_mm", "tilt_deg")
_TFM = ("tfm_width_mm", "tfm_height_mm", "tfm_tip_mm")
SIZE_COLUMNS = (
    *_FITTED,
    "height_low_mm",
    "height_high_mm",
    "not_sized",
    *_TFM,
    "width_low_mm",
    "width_high_mm",
)


class Record(results.Record):
    format_version: int
    indications: list[dict[str, Any]]
    unconfirmed: list[dict[str, Any]]
    """The inversion's voids that no indication accounts for. Both are lines of voids.csv."""
    unsupported: list[int]
    """The indications that the inversion lacks, and that no shape fits."""
    laminations: int
    spots: list[Place]
    missed_spots: list[Place]
    wall: MeasuredWall
    coupling: MeasuredCoupling | None
    doubts: list[str]
    searched: tuple[tuple[float, float], tuple[float, float]]
    """The depths under the array's middle, and the range of x; in metres, like the next."""
    wavelength: float
    dead_elements: list[int]
    fits: dict[str, dict[str, Any]]
    """By indication, for each that was tried: the curves that the report draws."""
    shear: list[str]
    """Where the shear speed came from."""


def read_record(path: Path) -> Record:
    try:
        return Record.model_validate_json(path.read_bytes())
    except (OSError, ValueError):
        raise InputError(f"{path}: is missing or out of date. `voidwave size` makes it.") from None
