"""Checkpoints of an optimisation: one file for each rank that holds a slab of the arrays."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.errors import InputError
from voidwave.optimize.loop import Progress
from voidwave.solver.arrays import slabs, to_host
from voidwave.solver.team import Slab, Team
from voidwave.store.hdf5 import NewerFormatError, reading, writing

log = logging.getLogger(__name__)

_NAME = re.compile(r"(\d+)(-fork)?\.(\d+)of(\d+)\.h5")
_DAMAGE = (InputError, OSError, KeyError, ValueError, TypeError, RuntimeError)


@dataclass(frozen=True)
class Checkpoints:
    """The last two states, and the last one that a larger budget can carry on from."""

    folder: Path
    keys: Callable[[Progress], Sequence[str]]
    """Identify the inputs and settings that lead to a state, of which they need no arrays. The
    first is written; any others are what earlier releases wrote."""
    provenance: Mapping[str, Any]
    team: Team

    def save(self, progress: Progress, *, fork: bool) -> None:
        name = f"{progress.updates:06}{'-fork' * fork}.{self.team.rank}of{self.team.size}.h5"
        with writing(self.folder / name, self.provenance) as file:
            file.attrs.update(key=self.keys(progress)[0], seconds=progress.seconds)
            file.attrs["levelled_at"] = progress.levelled_at
            for label, values in (("costs", progress.costs), ("work", progress.work)):
                file.create_dataset(label, data=np.array(values), fletcher32=True)
            for label, values in progress.small.items():
                file.create_dataset(f"small/{label}", data=values, fletcher32=values.ndim > 0)
            for updates, frame in progress.frames.items():
                file.create_dataset(f"frames/{updates}", data=frame, fletcher32=True)
            for label, array in progress.arrays.items():
                chunks = (next(slabs(array.shape, 1 << 18)).stop, *array.shape[1:])
                dataset = file.create_dataset(
                    f"arrays/{label}", array.shape, array.dtype, chunks=chunks, fletcher32=True
                )
                for slab in slabs(array.shape, 1 << 18):
                    dataset[slab] = to_host(array[slab])
        self.team.gather(0)  # every rank's file is whole before older ones go
        if self.team.rank == 0:
            self._prune(progress.updates)

    def load(self) -> Progress | None:
        """Return this rank's part of the latest sound state that belongs to this run."""
        for (_, _, size), paths in sorted(_sets(self.folder).items(), reverse=True):
            progress = None
            try:
                if len(paths) == size and all(histories := [self._history(p) for p in paths]):
                    progress = self._with_arrays(histories[0], paths)
            except _DAMAGE as error:
                if isinstance(error, NewerFormatError):
                    raise
                log.warning("%s is damaged; trying the checkpoint before it.", paths[0])
            if all(self.team.gather(progress is not None)):
                return progress
        return None

    def _history(self, path: Path) -> Any:
        """Return a state without its arrays, or None if it belongs to another run."""
        with reading(path) as file:
            history = (file["costs"][...].tolist(), file["work"][...].tolist())
            progress = Progress({}, *history, seconds=float(file.attrs["seconds"]))
            progress.levelled_at = float(file.attrs.get("levelled_at", progress.levelled_at))
            progress.small = {label: values[...] for label, values in file.get("small", {}).items()}
            return progress if file.attrs["key"] in self.keys(progress) else None

    def _with_arrays(self, progress: Progress, paths: list[Path]) -> Progress:
        planes: dict[str, list[int]] = defaultdict(list)
        with reading(paths[0]) as file:
            progress.frames = {int(n): each[...] for n, each in file.get("frames", {}).items()}
        for path in paths:
            with reading(path) as file:
                for label, dataset in file["arrays"].items():
                    planes[label].append(len(dataset))
        for label, counts in planes.items():
            mine, pieces = Slab.of(self.team, sum(counts), 0).owned, []
            for path, start in zip(paths, np.cumsum([0, *counts[:-1]]), strict=True):
                with reading(path) as file:
                    span = slice(max(0, mine.start - start), max(0, mine.stop - start))
                    pieces.append(file["arrays"][label][span])
            progress.arrays[label] = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        return progress

    def _prune(self, updates: int) -> None:
        sets = _sets(self.folder)
        ours = [
            name for name in sorted(sets) if name[0] <= updates and self._ours(name, sets[name])
        ]
        kept = {*ours[-2:], *[name for name in ours if name[1]][-1:]}
        for name in sets.keys() - kept:
            for path in sets[name]:
                path.unlink(missing_ok=True)

    def _ours(self, name: tuple[int, bool, int], paths: list[Path]) -> bool:
        try:
            return len(paths) == name[2] and self._history(paths[0]) is not None
        except _DAMAGE:
            return False


def latest_array(
    folder: Path, label: str, belongs: Callable[[str], bool]
) -> tuple[int, np.ndarray] | None:
    """Return the updates and one whole array of the latest sound state whose key `belongs`."""
    for (updates, _, size), paths in sorted(_sets(folder).items(), reverse=True):
        pieces = []
        try:
            for path in paths:
                with reading(path) as file:
                    if belongs(file.attrs["key"]):
                        pieces.append(file["arrays"][label][...])
        except NewerFormatError:
            raise
        except _DAMAGE:
            continue
        if len(pieces) == size:
            return updates, np.concatenate(pieces)
    return None


def _sets(folder: Path) -> dict[tuple[int, bool, int], list[Path]]:
    """Return the ranks' files by the updates, whether it is a fork, and the number of ranks."""
    sets = defaultdict(list)
    named = [(m, path) for path in folder.glob("*.h5") if (m := _NAME.fullmatch(path.name))]
    for match, path in sorted(named, key=lambda pair: int(pair[0][3])):
        sets[int(match[1]), bool(match[2]), int(match[4])].append(path)
    return sets
