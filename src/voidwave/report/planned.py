"""A layout and its coverage, as the pages show them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from voidwave.errors import InputError
from voidwave.evaluate.paraview import read_image
from voidwave.evaluate.voids import Row
from voidwave.layout.coverage import Map
from voidwave.store.layout import Coverage, Layout, Probes, read_probes
from voidwave.store.specimen import Frame

ROLES = ("transducers", "layout", "coverage", "map")


@dataclass(frozen=True)
class Planned:
    probes: Probes
    layout: Layout
    coverage: Coverage
    map: Map

    @classmethod
    def read(cls, paths: Mapping[str, Path], frame: Frame) -> "Planned | None":
        """Return None where stages that were run by hand have left none for this grid."""
        if not all(role in paths and paths[role].exists() for role in ROLES):
            return None
        try:
            smallest = read_image(paths["map"], frame, "smallest_mm")
            probes = read_probes(paths["transducers"], frame.axes)
            layout = Layout.model_validate_json(paths["layout"].read_bytes())
            coverage = Coverage.model_validate_json(paths["coverage"].read_bytes())
        except (ValueError, KeyError, IndexError):
            names = ", ".join(paths[role].name for role in ROLES)
            raise InputError(
                f"{paths['map'].parent}: one of {names} was edited or is damaged. Delete them and "
                "run again. To move transducers, name a copy of the table in the config."
            ) from None
        return None if smallest is None else cls(probes, layout, coverage, Map(frame, smallest))


@dataclass(frozen=True)
class Forecast:
    """How a map has fared with seeded flaws."""

    flaws: int = 0
    hopeful: int = 0
    """Those that were expected to be found, and were missed."""
    cautious: int = 0
    """Those that were found against the map."""

    @classmethod
    def of(cls, own: Map, true_voids: Sequence[Row]) -> "Forecast":
        """The map is for voids that have a volume, so cracks and holes are left out."""
        rows = [r for r in true_voids if r.get("flaw", "").startswith(("ball", "ellipsoid"))]
        if not rows:
            return cls()
        places = np.array([[row[f"{axis}_mm"] for axis in "xyz"] for row in rows], float)
        expected = np.array([float(row["diameter_mm"]) for row in rows]) >= own.at(places)
        found = np.array([row["verdict"] == "found" for row in rows])
        return cls(len(rows), int((expected & ~found).sum()), int((found & ~expected).sum()))

    def __add__(self, other: "Forecast") -> "Forecast":
        return Forecast(
            self.flaws + other.flaws, self.hopeful + other.hopeful, self.cautious + other.cautious
        )

    @property
    def right(self) -> int:
        return self.flaws - self.hopeful - self.cautious

    def __str__(self) -> str:
        if not self.flaws:
            return ""
        return (
            f"The map of coverage foretold the hit or miss of {self.right} of {self.flaws} seeded "
            f"flaws. It was too hopeful for {self.hopeful}, and too cautious for {self.cautious}."
        )
