"""inversion.h5: the reconstruction, and how it came about."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from voidwave.store.hdf5 import create_volume, reading, writing

CURVES = ("band_times", "band_measured", "band_fitted", "pulse", "source_gains", "sensor_gains")


@dataclass(frozen=True)
class History:
    """How an inversion went."""

    misfit: np.ndarray
    """Before each update, as a share of the data's energy, both weighted as the recipe does."""
    work: np.ndarray
    """Spent after each update, in gradients over all sources."""
    fitted: np.ndarray
    """``(sensor, step)``: the first source's traces in the reconstruction."""
    facts: dict[str, Any]
    curves: dict[str, np.ndarray] = field(default_factory=dict)
    """Those of CURVES that the fit gave."""


@contextmanager
def write_inversion(
    path: Path, provenance: Mapping[str, Any], shape: tuple[int, ...], history: History
) -> Iterator[h5py.Dataset]:
    """Yield the dataset for gamma, to be filled."""
    with writing(path, provenance) as file:
        file["misfit"], file["work"] = history.misfit, history.work
        create_volume(file, "fitted", history.fitted.shape, np.float32)[...] = history.fitted
        file.update(history.curves)
        file.attrs["facts"] = json.dumps(history.facts)
        yield create_volume(file, "gamma", shape, np.float32)


@contextmanager
def read_inversion(path: Path) -> Iterator[tuple[h5py.Dataset, History]]:
    with reading(path) as file:
        misfit, work, fitted = (file[name][...] for name in ("misfit", "work", "fitted"))
        curves = {name: file[name][...] for name in CURVES if name in file}
        yield file["gamma"], History(misfit, work, fitted, json.loads(file.attrs["facts"]), curves)
