"""domain.h5, the outer shape that an inversion may know; truth.h5, the voids that it may not."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np

from voidwave.solver.grid import Grid
from voidwave.solver.materials import VOID
from voidwave.store.hdf5 import create_volume, reading, writing

Cells: TypeAlias = Any
"""A dataset of a file, or an array."""

FULL_CELL = 240
"""A share of a cell is kept in a byte, as this many parts: halves, thirds and eighths are exact."""


@dataclass(frozen=True)
class Frame:
    """A grid and its place in the scan."""

    grid: Grid
    origin: tuple[float, ...]
    """The grid's corner, in metres from the scan's."""
    axes: str = "zyx"
    """The scan's names for the grid's axes."""

    def to_scan(self, positions: np.ndarray) -> np.ndarray:
        """Turn positions on the grid into the scan's (x, y, z). A section lies at y = 0."""
        placed = np.zeros((len(positions), 3))
        placed[:, ["xyz".index(name) for name in self.axes]] = positions + self.origin
        return placed

    def from_scan(self, positions: np.ndarray) -> np.ndarray:
        """Turn positions in the scan's (z, y, x) into positions on the grid."""
        return self.along_axes(positions) - self.origin

    def along_axes(self, vectors: np.ndarray) -> np.ndarray:
        return vectors[:, ["zyx".index(name) for name in self.axes]]

    def with_three_axes(self) -> "Frame":
        """Return this frame with one cell along any axis that it lacks, after its first."""
        lacking, cell = "".join(sorted(set("zyx") - set(self.axes))), self.grid.spacing
        (height, *across), (low, *corner) = self.grid.shape, self.origin
        return Frame(
            Grid((height, *[1] * len(lacking), *across), cell),
            (low, *[-cell / 2] * len(lacking), *corner),
            self.axes[0] + lacking + self.axes[1:],
        )

    def spatial(self, planes: np.ndarray) -> np.ndarray:
        """Return planes of this grid as planes of that with three axes."""
        return planes.reshape(len(planes), -1, self.grid.shape[-1])


@dataclass(frozen=True)
class Planes:
    """Some planes of a dataset, read and converted only when they are sliced."""

    dataset: Cells
    convert: Callable[[np.ndarray], np.ndarray]
    within: slice

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.within.stop - self.within.start, *self.dataset.shape[1:])

    def __getitem__(self, slab: slice) -> np.ndarray:
        planes = range(self.within.start, self.within.stop)[slab]
        return self.convert(self.dataset[planes.start : planes.stop])


@dataclass(frozen=True)
class FinerOutline:
    """The outline on a finer grid with the same corner, which may end a part of a cell later."""

    grid: Grid
    share: Cells
    """How much of each cell is within the outline, where FULL_CELL is all."""

    def gamma(self, planes: slice) -> Planes:
        return Planes(self.share, share_to_gamma, planes)

    def matter(self, planes: slice) -> Planes:
        return Planes(self.share, _is_matter, planes)


@dataclass(frozen=True)
class Domain:
    frame: Frame
    inside: Cells
    """Cells whose centre is within the outline."""
    share: Cells
    """How much of each cell is within the outline, where FULL_CELL is all."""
    held: Cells
    """The first layer of each face with transducers, known to be solid."""
    finer: FinerOutline | None = None
    """For the grid's correction."""


@dataclass(frozen=True)
class Truth:
    gamma: h5py.Dataset
    fine: h5py.Dataset | None
    """The solid's share of each cell of the finer grid, where FULL_CELL is all."""
    sound: h5py.Dataset | None = None
    """The same with no voids, on the grid that is simulated, if a baseline is."""

    @property
    def refinement(self) -> int:
        if self.fine is None:
            return 1
        return int((self.fine.shape[0] - 2 * self.margin) // self.gamma.shape[0])

    @property
    def margin(self) -> int:
        """The finer grid's cells beyond each wall, for a part that is larger than its outline."""
        return 0 if self.fine is None else int(self.fine.attrs.get("margin", 0))

    @property
    def flaws(self) -> list[dict[str, Any]]:
        """Those that were seeded."""
        return list(json.loads(self.gamma.attrs.get("flaws", "[]")))

    def keep_flaws(self, flaws: list[dict[str, Any]]) -> None:
        self.gamma.attrs["flaws"] = json.dumps(flaws)

    def grid(self, coarse: Grid) -> Grid:
        """Return the one that measurements are simulated on."""
        shape = self.gamma.shape if self.fine is None else self.fine.shape
        return Grid(shape, coarse.spacing / self.refinement)

    def simulated(self, planes: slice, *, sound: bool = False) -> tuple[Planes, Planes]:
        """Return the gamma that measurements are simulated in, and where it is not void."""
        share = self.sound if sound else self.fine
        if share is None:
            return Planes(self.gamma, np.asarray, planes), Planes(self.gamma, _is_matter, planes)
        return Planes(share, share_to_gamma, planes), Planes(share, _is_matter, planes)


def _is_matter(gamma: np.ndarray) -> np.ndarray:
    return gamma > 2 * VOID


def share_to_gamma(share: np.ndarray) -> np.ndarray:
    return np.maximum(share / np.float32(FULL_CELL), np.float32(VOID))


def quantised(share: np.ndarray) -> np.ndarray:
    return np.rint(np.clip(share, 0, 1) * FULL_CELL).astype(np.uint8)


def write_frame(file: h5py.File, frame: Frame) -> None:
    file.attrs.update(spacing=frame.grid.spacing, origin=frame.origin, axes=frame.axes)


def read_frame(file: h5py.File, shape: tuple[int, ...]) -> Frame:
    grid = Grid(shape, float(file.attrs["spacing"]))
    return Frame(grid, tuple(file.attrs["origin"].tolist()), file.attrs["axes"])


@contextmanager
def write_domain(
    path: Path, provenance: Mapping[str, Any], frame: Frame, finer: Grid | None = None
) -> Iterator[Domain]:
    with writing(path, provenance) as file:
        write_frame(file, frame)
        kinds = {"inside": bool, "share": np.uint8, "held": bool}
        inside, share, held = (
            create_volume(file, n, frame.grid.shape, t) for n, t in kinds.items()
        )
        outline = None
        if finer:
            outline = FinerOutline(finer, create_volume(file, "finer_share", finer.shape, np.uint8))
            outline.share.attrs["spacing"] = finer.spacing
        yield Domain(frame, inside, share, held, outline)


@contextmanager
def read_domain(path: Path) -> Iterator[Domain]:
    with reading(path) as file:
        frame, outline = read_frame(file, file["inside"].shape), None
        if (share := file.get("finer_share")) is not None:
            outline = FinerOutline(Grid(share.shape, float(share.attrs["spacing"])), share)
        yield Domain(frame, file["inside"], file["share"], file["held"], outline)


@contextmanager
def write_truth(
    path: Path,
    provenance: Mapping[str, Any],
    grid: Grid,
    refinement: int,
    margin: int | None = None,
    with_sound: bool = False,
) -> Iterator[Truth]:
    """With a `margin`, even of 0, the signals come from `fine` whatever the refinement."""
    with writing(path, provenance) as file:
        file.attrs["spacing"], fine = grid.spacing, None
        if refinement > 1 or margin is not None:
            finer = [count * refinement + 2 * (margin or 0) for count in grid.shape]
            fine = create_volume(file, "fine", finer, np.uint8)
            fine.attrs.update({"margin": margin} if margin else {})
        shape = grid.shape if fine is None else fine.shape
        sound = create_volume(file, "sound", shape, np.uint8) if with_sound else None
        yield Truth(create_volume(file, "gamma", grid.shape, np.float32), fine, sound)


@contextmanager
def read_truth(path: Path) -> Iterator[Truth]:
    with reading(path) as file:
        yield Truth(file["gamma"], file.get("fine"), file.get("sound"))
