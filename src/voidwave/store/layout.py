"""transducers.csv and layout.json, which say where the probes go; and coverage.json."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from voidwave.store.atomic import read_table, write_table
from voidwave.store.hdf5 import FORMAT_VERSION
from voidwave.store.results import Record

ROLES = ("as_source", "as_sensor")
COLUMNS = ("number", "x_mm", "y_mm", "z_mm", "face", "size_mm", *ROLES)
COLUMNS += ("normal_x", "normal_y", "normal_z")  # type: ignore[assignment]
_FACES = ("bottom", "top", "front", "back", "left", "right")


@dataclass(frozen=True)
class Probes:
    """Lengths are metres in the scan's frame, along `axes`."""

    places: np.ndarray
    normals: np.ndarray
    """Outward; zero for one that lies within the part."""
    sizes: np.ndarray
    """The edge of each one's square face; 0 is a point."""
    roles: np.ndarray
    """``(count, 2)``: its number among the sources and among the sensors, or else 0."""
    axes: str

    @property
    def faces(self) -> list[str]:
        """The side of the part that each is best seen from."""
        sides = np.stack([-self.normals, self.normals], axis=2).reshape(-1, 6)
        return [_FACES[each.argmax()] if each.any() else "inside" for each in sides]


def write_probes(path: Path, probes: Probes) -> None:
    rows = []
    for index, face in enumerate(probes.faces):
        row = {"number": index + 1, "face": face, "size_mm": 1e3 * probes.sizes[index] or None}
        row |= {
            name: number or None for name, number in zip(ROLES, probes.roles[index], strict=True)
        }
        for axis, name in enumerate(probes.axes):
            row[f"{name}_mm"] = round(1e3 * probes.places[index, axis], 5) + 0.0
            row[f"normal_{name}"] = round(probes.normals[index, axis], 2) + 0.0
        rows.append(row)
    write_table(path, COLUMNS, rows)


def read_probes(path: Path, axes: str) -> Probes:
    rows = read_table(path)

    def numbers(*columns: str) -> np.ndarray:
        return np.array([[float(row[name] or 0) for name in columns] for row in rows])

    normals = numbers(*(f"normal_{name}" for name in axes))
    return Probes(
        numbers(*(f"{name}_mm" for name in axes)) / 1e3,
        normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9),
        numbers("size_mm")[:, 0] / 1e3,
        numbers(*ROLES).astype(int),
        axes,
    )


class Count(Record):
    """What so many well-placed transducers cover."""

    transducers: int
    covered: float
    enough_mm: float


class Layout(Record):
    format_version: int = FORMAT_VERSION
    warnings: tuple[str, ...] = ()
    counts: tuple[Count, ...] = ()
    """Where the seats were chosen."""
    transducers_for_95: int | None = None
    """The fewest that cover 95% of the part, if any of the `counts` does."""


class Zone(Record):
    """A piece of the part in which the flaw is not expected to be found."""

    name: str
    where: str
    share: float
    smallest_mm: float
    """In the median."""
    worst_at_mm: dict[str, float]
    range_mm: dict[str, tuple[float, float]]


class Coverage(Record):
    format_version: int = FORMAT_VERSION
    flaw_mm: float
    covered: float
    """The share of the part's volume in which that flaw is expected to be found."""
    median_mm: float
    enough_mm: float
    """The diameter that is expected to be found in 95% of the part."""
    blind_zones: tuple[Zone, ...]
    frequency: float
    duration: float
    noise: float
    quality: float | None
    """These four are what the map holds for."""
