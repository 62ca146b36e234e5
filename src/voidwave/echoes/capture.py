"""An array's traces with the times of their echoes: the wall's, and when each pair is quiet."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from voidwave.echoes.beams import Beam
from voidwave.echoes.bounces import Bounce
from voidwave.echoes.front import Front
from voidwave.echoes.pairs import Pairs, fields_of
from voidwave.echoes.paths import Coupling, Paths, Wall
from voidwave.echoes.sounding import MOST_PAIRS, Sounding
from voidwave.traces.conditioning import ramp

BEFORE, AFTER = 3.5, 16.0
"""The periods around its peak that belong to the wall's echo. A probe may echo within itself."""
LOUD = 1 / 6
"""Of the wall's echo, and about a small flaw's: a pair is muted while its ringing is louder."""
FIRST_PAIRS = 0.1
"""Echoes are listened to once this share of the pairs is quiet."""
LEVEL = 1 / 30
"""Of a wavelength. A wall that is no further off level under the array counts as level."""
BESIDE = 0.2
"""Of the thickness: how far beside the array flaws are searched for."""
SHEAR_FAN, STEEPEST = np.radians([35, 72]), np.radians(70)
"""The angles at which shear waves are used, and the greatest for pressure waves."""


@dataclass(frozen=True, eq=False)
class Capture(Pairs):
    sounding: Sounding
    passed: np.ndarray
    """For each pair, when the waves along the surface have passed."""
    quiet: np.ndarray
    """And when the probe has rung down too."""
    gate: tuple[float, float]
    shear_speed: float = field(kw_only=True)
    """As far as it is known."""
    front: Front | None = field(default=None, kw_only=True)
    """Under water or a wedge."""
    is_shear: bool = field(default=False, kw_only=True)
    """Whether flaws are looked for with shear waves, which is what the array's beam turns into."""

    @property
    def coupling(self) -> Coupling | None:
        return self.front.coupling if self.front else None

    @cached_property
    def is_plain(self) -> bool:
        """Whether single elements in contact hear each other. They light all that is searched."""
        return not (self.front or self.laws or self.is_line)

    @property
    def has_wall(self) -> bool:
        """Whether the wall is measured or stated. Otherwise it is where the record ends."""
        return self.sounding.seen != "nothing" or "thickness" in self.sounding.kept

    @property
    def speed(self) -> float:
        return self.sounding.speed

    @property
    def wavelength(self) -> float:
        return self.paths.speed / self.frequency

    @property
    def wall(self) -> Wall:
        return self.sounding.wall

    @property
    def is_level(self) -> bool:
        return bool(abs(self.wall.slope) * np.ptp(self.x) / 2 < LEVEL * self.wavelength)

    @property
    def expects_wall(self) -> bool:
        """Whether a sound plate would send the wall's echo back to the array."""
        if self.sounding.seen != "nothing":
            return not self.is_shear
        is_aslant = self.is_shear or abs(self.fan).max() > BESIDE
        return self.has_wall and not is_aslant

    def beam_of(self, *, is_shear: bool, shear_speed: float = 0.0) -> Beam:
        shear_speed = shear_speed or self.shear_speed
        paths = Paths(self.x, shear_speed if is_shear else self.speed, self.wall, self.coupling)
        return Beam(self, paths, self.speed / shear_speed, is_shear)

    @cached_property
    def beam(self) -> Beam:
        return self.beam_of(is_shear=self.is_shear)

    @property
    def paths(self) -> Paths:
        return self.beam.paths

    @cached_property
    def wall_due(self) -> np.ndarray:
        """When the wall's echo of pressure waves peaks in each pair."""
        if self.is_plain:
            return np.asarray(self.paths.by_wall(self.ends) + self.sounding.delay)
        return Bounce(self, 2).due

    @property
    def clear_of_surface(self) -> np.ndarray:
        """The pairs that the waves along the surface have left, before the wall's echo starts."""
        return np.asarray(self.passed <= self.wall_due - BEFORE * self.period)

    def due(self, places: Any) -> np.ndarray:
        """Return ``(pair, ...)``: when the echo from each place peaks."""
        times = (self.beam.times(places) + self.sounding.delay / 2).astype(np.float32)
        return np.asarray(times[self.ends[0]] + times[self.ends[1]])

    @property
    def dead_zone(self) -> float:
        """The depth from which an echo starts within the gate."""
        start = max(0, self.sounding.delay - self.period)
        if self.coupling:
            start += 2 * self.coupling.height / self.coupling.speed
        return self.paths.speed * max(0, self.gate[0] - start) / 2

    @cached_property
    def fan(self) -> np.ndarray:
        """The least and the greatest angle at which the array looks into the part."""
        own = self.coupling or Coupling(self.speed, 0.0)
        if self.is_shear:
            return np.sort(np.copysign(SHEAR_FAN, own.angle))
        steered = np.arcsin(np.clip(self.steering * own.speed, -1, 1))
        sines = np.sin(own.angle + np.nan_to_num(steered)) * self.speed / own.speed
        angles = np.arcsin(np.clip([min(0, sines.min()), max(0, sines.max())], -1, 1))
        return np.asarray(np.clip(angles, -STEEPEST, STEEPEST))

    def edges(self, depths: Any) -> np.ndarray:
        """Return ``(2, ...)``: the range of x that is searched at these depths, unfolded."""
        entries, beside = self.paths.entry(np.sin(self.fan)), BESIDE * self.wall.depth
        starts = entries[:, 0].min() - beside, entries[:, 1].max() + beside
        return np.array([x + depths * t for x, t in zip(starts, np.tan(self.fan), strict=True)])

    @property
    def skips(self) -> bool:
        """Whether flaws are looked for by way of the wall too."""
        return self.is_shear and self.has_wall

    @cached_property
    def sides(self) -> tuple[float, float]:
        """The range of x that is searched, as far as the record reaches."""
        depths = np.linspace(0, self.wall.depth * (1 + self.skips), 41)
        left, right = self.edges(depths)
        if not self.is_plain:
            places = np.linspace(left, right, 41) + 1j * depths
            is_heard = 2 * self.beam.times(places).min(axis=0) < self.times[-1]
            left = right = np.r_[places.real[is_heard], left[0], right[0]]
        return float(left.min()), float(right.max())

    @property
    def last_due(self) -> float:
        """When the last echo from the searched zone is due, less the probe's delay."""
        last = float(self.wall_due.max())
        if not self.is_plain:
            deepest = self.wall.depth * (1 + self.skips)
            corners = self.due(self.edges(deepest) + 1j * deepest)
            last = max(last, float(np.median(corners, axis=0).max()))
        return last - self.sounding.delay

    def shortened(self) -> "Capture":
        """Return it without the times after that echo."""
        end = self.last_due + self.sounding.delay + AFTER * self.period
        return replace(self, **fields_of(self.until(end)))

    def muted(self) -> "Capture":
        quiet = self.quiet if self.front else np.maximum(self.quiet, self.gate[0])
        since = (self.times - quiet[:, None]) * self.frequency
        return replace(self, traces=self.traces * ramp((since + 2).astype(np.float32)))


def rung_down(pairs: Pairs, due: float, passed: np.ndarray) -> np.ndarray:
    """Return when each pair is quiet, once the surface wave has `passed`. The wall's echo is `due`.

    Ringing is alike in all pairs that lie equally far apart, and a flaw's echo is not.
    """
    some, step = pairs.some(MOST_PAIRS), pairs.period / 4
    times = np.arange(pairs.times[0], min(pairs.times[-1], 1.3 * due + 8 * pairs.period), step)
    envelopes = ndimage.uniform_filter1d(abs(some.at(times[None])), 4)
    near = np.median(envelopes[some.offsets <= np.percentile(some.offsets, 30)], axis=0)
    later = near[(times > 0.4 * due) & (times < 0.9 * due)]
    quiet = max(3 * np.median(later) if later.size else 0, LOUD * near[times > 0.9 * due].max())
    offsets, ends = pairs.offsets.round(7), passed.copy()
    for offset in np.unique(offsets):
        gaps, these = np.abs(some.offsets - offset), offsets == offset
        alike = gaps <= np.sort(gaps)[:8].max() + 1e-7
        # An echo that follows a quiet spell is a flaw's.
        loud = (np.median(envelopes[alike], axis=0) > quiet) & (times < 0.4 * due)
        start, after = passed[these].max(), times >= passed[these].max()
        if after.any() and loud[after][0]:
            ends[these] = min(times[after & ~loud], default=start)
    return ends
