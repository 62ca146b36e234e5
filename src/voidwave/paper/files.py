"""design.h5, and the arrays behind the studies' figures."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.store.hdf5 import create_volume, reading, writing


@dataclass(frozen=True)
class Response:
    times: np.ndarray
    energy: np.ndarray
    """The mean squared pressure in the target, integrated up to each time."""
    frame_times: np.ndarray
    frames: np.ndarray
    """Snapshots of the pressure, thinned out."""


@dataclass(frozen=True)
class StoredDesign:
    solid: np.ndarray
    cost: np.ndarray
    """The energy in the target before each iteration, as a share of that in air."""
    seconds: float
    with_design: Response
    in_air: Response

    @property
    def gain_db(self) -> float:
        return 10 * math.log10(self.with_design.energy[-1] / self.in_air.energy[-1])


def write_design(
    path: Path, provenance: Mapping[str, Any], spacing: float, design: StoredDesign
) -> None:
    with writing(path, provenance) as file:
        file.attrs.update(spacing=spacing, seconds=design.seconds, gain_db=design.gain_db)
        create_volume(file, "solid", design.solid.shape, bool)[...] = design.solid
        file["cost"] = design.cost
        for group in ("with_design", "in_air"):
            for name, values in vars(getattr(design, group)).items():
                create_volume(file, f"{group}/{name}", values.shape, values.dtype)[...] = values


def read_design(path: Path) -> StoredDesign:
    with reading(path) as file:
        with_design, in_air = (
            Response(**{name: values[...] for name, values in file[group].items()})
            for group in ("with_design", "in_air")
        )
        seconds = float(file.attrs["seconds"])
        return StoredDesign(file["solid"][...], file["cost"][...], seconds, with_design, in_air)


def write_fields(
    path: Path, provenance: Mapping[str, Any], fields: Mapping[str, np.ndarray]
) -> None:
    with writing(path, provenance) as file:
        for name, values in fields.items():
            create_volume(file, name, values.shape, values.dtype)[...] = values


def read_fields(path: Path) -> dict[str, np.ndarray]:
    with reading(path) as file:
        return {name: values[...] for name, values in file.items()}
