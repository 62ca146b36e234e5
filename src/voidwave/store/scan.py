"""scan.h5: the segmented scan, turned so that the specimen stands along the first axis."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from voidwave.findings import Findings
from voidwave.store.hdf5 import create_volume, keep_findings, reading, writing

PLANES = 16
"""Of the source file, written at a time."""


@dataclass(frozen=True)
class ScanFacts:
    voxel_size: np.ndarray
    origin: np.ndarray
    """The corner of the crop in the source file's frame, in metres."""
    axes: str
    """The source file's names for the three axes."""
    threshold: float
    """NaN for a mesh, which has no grey values."""
    checksum: str
    """SHA-256 of the grey values that were read."""
    reduction: int
    """Voxels along the edge of a cell of the outline."""

    @property
    def meshed(self) -> bool:
        return bool(np.isnan(self.threshold))


@dataclass(frozen=True)
class Greys:
    """A glimpse of the grey values, in the source file's axis order."""

    sections: list[np.ndarray]
    """The smoothed central slice across z, y and x."""
    counts: np.ndarray
    edges: np.ndarray
    """Of a histogram."""


@dataclass(frozen=True)
class StoredScan:
    solid: h5py.Dataset
    outline: np.ndarray
    facts: ScanFacts


class ScanWriter:
    def __init__(self, file: h5py.File, shape: tuple[int, ...], slab_axis: int) -> None:
        chunks = [128] * 3 if slab_axis == 0 else [PLANES, 512, 512]
        chunks[slab_axis] = PLANES
        self._file = file
        self.solid = create_volume(file, "solid", shape, bool, chunks)

    def finish(
        self, outline: np.ndarray, facts: ScanFacts, greys: Greys, findings: Findings
    ) -> None:
        create_volume(self._file, "outline", outline.shape, bool)[...] = outline
        self._file.attrs.update(asdict(facts))
        for name, values in zip("zyx", greys.sections, strict=True):
            create_volume(self._file, f"grey_{name}", values.shape, values.dtype)[...] = values
        self._file["grey_counts"], self._file["grey_edges"] = greys.counts, greys.edges
        keep_findings(self._file, findings)


@contextmanager
def write_scan(
    path: Path, provenance: Mapping[str, Any], shape: tuple[int, ...], slab_axis: int
) -> Iterator[ScanWriter]:
    with writing(path, provenance) as file:
        yield ScanWriter(file, shape, slab_axis)


@contextmanager
def read_scan(path: Path) -> Iterator[StoredScan]:
    with reading(path) as file:
        facts = ScanFacts(**{name: file.attrs[name] for name in ScanFacts.__annotations__})
        yield StoredScan(file["solid"], file["outline"][...], facts)


def read_greys(path: Path) -> Greys | None:
    """Return None for a file from release 0.1, which kept none."""
    with reading(path) as file:
        if "grey_counts" not in file:
            return None
        *sections, counts, edges = (file[f"grey_{n}"][...] for n in (*"zyx", "counts", "edges"))
    return Greys(sections, counts, edges)
