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
from voidwave.echoes.front import Front
from voidwave.echoes.ghosts import without_ghosts
from voidwave.echoes.laws import Laws
from voidwave.echoes.paths import Coupling, Wall
from voidwave.echoes.probe import Probe, later_echoes, probe_at_front, probe_of
from voidwave.echoes.sounding import Sounding
from voidwave.echoes.spots import Spot, spots_in, with_tandems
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
    """The traces that a sound plate would give. Like the probe, they need a clear face."""
    doubts: tuple[str, ...] = ()
    """What there is about the part that is not modelled."""

    @classmethod
    def of(cls, capture: Capture) -> "Calibration":
        """Pressure waves take the probe from the wall if they can, since it is seldom clipped."""
        probe, left = None, capture
        if capture.front and capture.front.level:
            probe, echo = probe_at_front(capture)
            left = replace(capture, traces=capture.traces - echo)
        if capture.sounding.seen != "nothing" and capture.clear_of_surface.any():
            # No flaw shades the front. But where an end has few pairs, the wall is not flat enough.
            gains = probe.gains if probe and not (capture.laws or capture.is_line) else None
            own, echo = probe_of(left, capture.shear_speed, gains)
            if capture.is_plain:
                return cls(capture, own, echo)
            left = replace(left, traces=left.traces - echo)
            probe = probe if probe and capture.is_shear else own
        if not probe:
            return cls(capture)
        if capture.sounding.seen != "nothing":
            left = replace(left, traces=left.traces - later_echoes(left, probe.gains))
        return cls(capture, probe, capture.traces - left.traces)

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
        return places, Focusing(sound, gains=self._gains).values(places)

    @property
    def _gains(self) -> np.ndarray | None:
        """A weak element is given less weight, and never more."""
        return np.minimum(self.probe.gains, 1.5) if self.probe else None

    @cached_property
    def _unit(self) -> complex:
        if self.probe is None:  # then the brightest point stands in for the wall
            return float(Focusing(self.capture.muted()).section(2)[1].max()) or 1.0
        if not self.capture.is_plain:
            return self.probe.peak
        return complex(max(self._along_wall[1], key=abs))

    @cached_property
    def whole(self) -> Focusing:
        """The usual picture."""
        return Focusing(self.capture.muted(), self._unit, self._gains)

    @cached_property
    def flaws(self) -> Focusing:
        """The same without the wall."""
        return Focusing(self.without_wall.muted(), self._unit, self._gains)

    @property
    def sees_to_wall(self) -> bool:
        """Whether no echo of the wall is in the way."""
        capture = self.capture
        return capture.is_shear or (self.probe is not None and capture.sounding.seen != "nothing")

    @property
    def deepest(self) -> float:
        """To where the search goes under the array's middle."""
        return self.capture.wall.depth - 2 * self.capture.wavelength * (not self.sees_to_wall)

    def spots(self) -> list[Spot]:
        """Return those of all views that flaws are looked for in."""
        capture, to_wall = self.capture, self.sees_to_wall
        if capture.is_plain:
            return spots_in(self.flaws, to_wall=to_wall)
        faces = None
        if self.wall_echo is not None and not capture.is_shear:
            faces = replace(self.whole, capture=replace(capture, traces=self.wall_echo))
        views = (self.flaws.by_wall(each) for each in (0, 2)[: 1 + capture.skips])
        found = [spot for view in views for spot in spots_in(view, to_wall=to_wall, faces=faces)]
        found = without_ghosts(self.flaws, found)
        tandems = spots_in(self.flaws.by_wall(1), to_wall=True) if capture.skips else []
        return with_tandems(found, tandems, capture.wavelength)

    @cached_property
    def lost(self) -> list[Span]:
        """The ranges of x in which the wall should echo, and does not."""
        capture = self.capture
        if not capture.expects_wall:
            return []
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
        count, capture = len(self.capture.x), self.capture
        if self.probe is None:
            return np.setdiff1d(np.arange(0 if capture.laws else count), capture.ends)
        is_used = np.isin(np.arange(count), capture.ends) | (not capture.laws)
        return np.flatnonzero((self.probe.gains[:count] < DEAD) & is_used)


def write_calibration(
    path: Path, provenance: Mapping[str, Any], calibration: Calibration, findings: Findings
) -> None:
    with writing(path, provenance) as file:
        keep_findings(file, findings)
        capture = {each.name: getattr(calibration.capture, each.name) for each in fields(Capture)}
        file.attrs["sounding"] = json.dumps(asdict(capture.pop("sounding")))
        front, laws = capture.pop("front"), capture.pop("laws")
        file.attrs["front"] = json.dumps(asdict(front) if front else None)
        file.attrs["doubts"] = json.dumps(calibration.doubts)
        file.create_group("laws").update(vars(laws))
        file.update(capture)
        if calibration.probe:
            file.create_group("probe").update(vars(calibration.probe))
            file["wall_echo"] = calibration.wall_echo


def read_calibration(path: Path) -> Calibration:
    def values(group: h5py.Group, kind: type) -> dict[str, Any]:
        stored = {each.name: group.get(each.name) for each in fields(kind)}
        plain = {name: own[()] for name, own in stored.items() if isinstance(own, h5py.Dataset)}
        return {name: own if own.ndim else own.item() for name, own in plain.items()}

    with reading(path) as file:
        stored = json.loads(file.attrs["sounding"])
        sounding = Sounding(
            **stored | {"wall": Wall(**stored["wall"]), "kept": tuple(stored["kept"])}
        )
        front, doubts = (json.loads(file.attrs[name]) for name in ("front", "doubts"))
        capture = Capture(
            **values(file, Capture),
            sounding=sounding,
            laws=Laws(**values(file["laws"], Laws)),
            front=front and Front(**front | {"coupling": Coupling(**front["coupling"])}),
        )
        if "probe" not in file:
            return Calibration(capture, doubts=tuple(doubts))
        probe = Probe(**values(file["probe"], Probe))
        return Calibration(capture, probe, file["wall_echo"][...], tuple(doubts))
