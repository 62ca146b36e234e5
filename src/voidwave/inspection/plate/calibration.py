"""A capture as it is understood, with its wall and its probe; and capture.h5, which keeps that."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import ndimage

from voidwave.echoes.capture import Capture
from voidwave.echoes.paths import Wall
from voidwave.echoes.probe import Probe, probe_of
from voidwave.echoes.sounding import Sounding
from voidwave.echoes.tfm import Focusing
from voidwave.findings import Findings
from voidwave.store.hdf5 import keep_findings, reading, writing

LOST = 0.5
"""Of the wall's echo in a sound plate."""
DEAD = 0.15
"""Of the typical gain."""

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Calibration:
    capture: Capture
    probe: Probe | None = None
    wall_echo: np.ndarray | None = None
    """The traces that a sound plate would give. Like the probe, they need a clear wall."""

    @classmethod
    def of(cls, capture: Capture, shear_speed: float) -> "Calibration":
        is_clear = capture.sounding.seen != "nothing" and capture.clear_of_surface.any()
        return cls(capture, *probe_of(capture, shear_speed)) if is_clear else cls(capture)

    @cached_property
    def without_wall(self) -> Capture:
        """The capture with the flaws' echoes alone, as far as the wall's is known."""
        capture = self.capture
        if self.wall_echo is None:
            return capture
        is_lost = capture.clipped & (self.wall_echo != 0)
        return replace(capture, traces=(capture.traces - self.wall_echo) * ~is_lost)

    @cached_property
    def _along_wall(self) -> tuple[np.ndarray, np.ndarray]:
        """Places on the wall, and the echo that a sound plate has there."""
        capture = self.capture
        x = np.arange(*capture.sides, capture.wavelength / 8)
        places = x + 1j * capture.wall.depth_at(x)
        sound = capture if self.wall_echo is None else replace(capture, traces=self.wall_echo)
        return places, Focusing(sound).values(places)

    @cached_property
    def _unit(self) -> complex:
        if self.probe is None:  # then the brightest point stands in for the wall
            return float(Focusing(self.capture.muted()).section(2)[1].max()) or 1.0
        return complex(max(self._along_wall[1], key=abs))

    @cached_property
    def whole(self) -> Focusing:
        """The usual picture."""
        return Focusing(self.capture.muted(), self._unit)

    @cached_property
    def flaws(self) -> Focusing:
        """The same without the wall."""
        return Focusing(self.without_wall.muted(), self._unit)

    @cached_property
    def lost(self) -> list[Span]:
        """The ranges of x in which the wall should echo, and does not."""
        capture = self.capture
        if capture.sounding.seen != "wall" or self.probe is None:
            return [(float(capture.x[0]), float(capture.x[-1]))] * (capture.sounding.seen != "wall")
        places, sound = self._along_wall
        is_seen = abs(sound) > abs(sound).max() / 4
        is_lost = is_seen & (self.whole.levels(places) < LOST * abs(sound / self._unit))
        # Clipping takes the top off the echo, and an edge's own echo leaves brief gaps.
        if (capture.clipped & (self.wall_echo != 0)).any():
            is_lost &= self.flaws.levels(places) > LOST * abs(sound / self._unit)
        runs = ndimage.find_objects(ndimage.label(ndimage.binary_closing(is_lost, np.ones(9)))[0])
        return [(places[run][0].real, places[run][-1].real) for run in runs if len(places[run]) > 4]

    @property
    def dead(self) -> np.ndarray:
        """The elements that hear nothing, counted from 0."""
        if self.probe is None:
            return np.setdiff1d(np.arange(len(self.capture.x)), self.capture.ends)
        return np.flatnonzero(self.probe.gains < DEAD)


def write_calibration(
    path: Path, provenance: Mapping[str, Any], calibration: Calibration, findings: Findings
) -> None:
    with writing(path, provenance) as file:
        keep_findings(file, findings)
        capture = {each.name: getattr(calibration.capture, each.name) for each in fields(Capture)}
        file.attrs["sounding"] = json.dumps(asdict(capture.pop("sounding")))
        file.update(capture)
        if calibration.probe:
            file.create_group("probe").update(vars(calibration.probe))
            file["wall_echo"] = calibration.wall_echo


def read_calibration(path: Path) -> Calibration:
    def values(group: h5py.Group, kind: type) -> dict[str, Any]:
        return {each.name: group[each.name][()] for each in fields(kind) if each.name in group}

    with reading(path) as file:
        stored = json.loads(file.attrs["sounding"])
        sounding = Sounding(
            **stored | {"wall": Wall(**stored["wall"]), "kept": tuple(stored["kept"])}
        )
        capture = Capture(**values(file, Capture), sounding=sounding)
        if "probe" not in file:
            return Calibration(capture)
        return Calibration(capture, Probe(**values(file["probe"], Probe)), file["wall_echo"][...])
