"""An array on a plate: what its geometry and its wall's echoes settle before anything is fitted."""

import logging
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.signals.recording import Recording
from voidwave.traces.conditioning import analytic, is_alive

log = logging.getLogger(__name__)

CELLS_PER_WAVELENGTH = {"scalar": 12, "elastic": 8.1}
"""Of the slowest wave. The pressure wave, which makes most of an array's echoes, has twice that."""
COURANT = 0.68
UPDATES = 80
RAYLEIGH = {"scalar": 0.46, "elastic": 0.93}
"""The surface wave's speed in most metals, over the pressure wave's and over the shear wave's."""
MUTED_PERIODS, WALL_PERIODS = 5, 9
"""How long the surface wave and the wall's echo last."""
HIGHEST = 1.6
"""Of the centre frequency: where a probe's band ends."""
LOUD = 1 / 6
"""Of the wall's echo, and about a small flaw's: a pair is muted while its ringing is louder."""
FIRST_PAIRS = 0.1
"""The gate opens when this share of the pairs is quiet."""
ALIKE, CLEAR_WALL = 0.6, 0.5
"""How alike the wall's echo must be in all pairs: to correct the speed, and to give the pulse."""
CLEARLY, MOST_OFF = 1.1, 0.03
"""Another speed is named if the wall's echo adds up to so much more, and it is so far off."""
MOST_PAIRS = 1000


@dataclass(frozen=True)
class Echoes:
    """Some of a capture's traces, as analytic signals around the centre frequency."""

    recording: Recording
    thickness: float
    frequency: float

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        recording, traces, offsets = self.recording, [], []
        every = math.ceil(len(recording.sources) * len(recording.sensors) / MOST_PAIRS)
        for index, shot in enumerate(recording.shots()):
            if index % every == every // 2:
                alive = is_alive(shot)
                traces.append(shot[alive])
                offsets.append(np.abs(recording.sensors[alive, 2] - recording.sources[index, 2]))
        if not sum(map(len, traces)):
            raise InputError(f"{recording.path}: its traces are flat or NaN. Check the export.")
        return analytic(np.concatenate(traces), recording.dt, self.frequency), np.concatenate(
            offsets
        )

    def stacked(self, speed: float, bounce: int, lags: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the envelope at `lags` after a wall's echo is due, and how alike traces are."""
        (traces, offsets), recording = self._pairs, self.recording
        times = np.hypot(2 * bounce * self.thickness, offsets)[:, None] / speed + lags
        at = (times - recording.t0) / recording.dt
        # Between samples the carrier turns a long way, and the envelope hardly changes.
        turn = 2j * np.pi * self.frequency * recording.dt
        slow = traces * np.exp(-turn * np.arange(traces.shape[1]))
        low = np.clip(np.floor(at).astype(int), 0, traces.shape[1] - 2)
        before, after = (np.take_along_axis(slow, low + step, axis=1) for step in (0, 1))
        values = (
            (before + (at - low) * (after - before)) * np.exp(turn * at) * (np.abs(at - low) <= 1)
        )
        envelope = np.abs(values.mean(axis=0))
        return envelope, float(envelope.max() / (np.abs(values).mean(axis=0).max() or 1))

    def wall(self, speed: float, bounce: int = 1, after: float = 0.0) -> tuple[float, float]:
        """Return when an echo peaks after it is due, and how alike the traces are, or 0 if faint.

        It is looked for around `after`, or over the delays that a probe may have.
        """
        due, period = 2 * self.thickness / speed, 1 / self.frequency
        slack, pitch = 0.06 * due + period, period / 16
        lags = np.arange(after - slack, after + slack + 5 * period * (not after), pitch)
        envelope, likeness = self.stacked(speed, bounce, lags)
        before = self.stacked(speed, bounce, np.linspace(-0.4 * due, lags[0], 40))[0]
        return float(lags[envelope.argmax()]), likeness * (envelope.max() > 3 * np.median(before))

    def speed(self, stated: float) -> float:
        """Return the speed from two echoes, else from one across the offsets, else as stated."""
        period, (lag, likeness) = 1 / self.frequency, self.wall(stated)
        if likeness < 0.3:
            return stated
        due, offsets = 2 * self.thickness / stated, self._pairs[1]
        if 2.06 * due + lag + period < self.recording.end:
            second, likeness = self.wall(stated, 2, lag)
            if likeness > 0.5:
                return 2 * self.thickness / (due + second - lag)
        if (np.hypot(2 * self.thickness, offsets.max()) / stated - due) < 4 * period:
            return stated  # too little curvature to tell speed from delay
        speeds, around = stated * np.linspace(0.96, 1.04, 81), np.linspace(-1, 1, 9) * period
        lagged = ((speed, due + lag - 2 * self.thickness / speed + around) for speed in speeds)
        best = int(np.argmax([np.square(self.stacked(c, 1, lags)[0]).sum() for c, lags in lagged]))
        # A flaw's shadow bends the echo too, and then the traces are not alike at any speed.
        sure = 0 < best < len(speeds) - 1 and self.wall(speeds[best])[1] > ALIKE
        return float(speeds[best]) if sure else stated

    def speed_by_curve(self, speed: float) -> float:
        """Return the speed that the wall's curve across the array gives, whatever the thickness.

        It is the one given, unless another makes the traces clearly more alike.
        """
        factors, lag = np.linspace(0.85, 1.15, 61), self.wall(speed)[0]
        lags = lag + np.linspace(-1, 1, 9) / self.frequency
        scaled = (replace(self, thickness=self.thickness * each) for each in factors)
        powers = []
        for factor, other in zip(factors, scaled, strict=True):
            vars(other)["_pairs"] = self._pairs
            powers.append(np.square(other.stacked(speed * factor, 1, lags)[0]).sum())
        best = int(np.argmax(powers))
        clear = 0 < best < len(factors) - 1 and powers[best] > CLEARLY * powers[len(factors) // 2]
        return float(speed * factors[best]) if clear else speed

    def quiet_from(self, speed: float, offsets: np.ndarray, passed: np.ndarray) -> np.ndarray:
        """Return when pairs so far apart have rung down, once the surface wave has `passed`.

        Ringing is alike in all pairs that lie equally far apart, and a flaw's echo is not.
        """
        (traces, own), recording, due = self._pairs, self.recording, 2 * self.thickness / speed
        times = recording.t0 + np.arange(traces.shape[1]) * recording.dt
        envelopes = ndimage.uniform_filter1d(
            np.abs(traces), max(1, round(1 / self.frequency / recording.dt))
        )
        near = np.median(envelopes[own <= np.percentile(own, 30)], axis=0)
        later = near[(times > 0.4 * due) & (times < 0.9 * due)]
        quiet = max(3 * np.median(later) if later.size else 0, LOUD * near[times > 0.9 * due].max())
        distinct, ends = np.unique(offsets.round(7)), np.empty_like(offsets)
        for offset in distinct:
            gaps, these = np.abs(own - offset), offsets.round(7) == offset
            alike = gaps <= np.sort(gaps)[:8].max() + 1e-7
            # An echo that follows a quiet spell is a flaw's.
            loud = (np.median(envelopes[alike], axis=0) > quiet) & (times < 0.4 * due)
            start = passed[these].max()
            ends[these] = min(times[(times >= start) & ~loud], default=start)
        return np.asarray(np.maximum(passed, ends))


def plate_defaults(settings: Settings, recording: Recording) -> dict[str, Any]:
    """Return the settings that the config leaves to the capture. The frequency is known by now."""
    thickness, period, path = settings.specimen.thickness, 1 / settings.frequency, recording.path
    assert thickness
    elements = np.vstack([recording.sources, recording.sensors])
    if np.abs(elements[:, 0]).max() > 1e-3 * thickness or np.ptp(elements[:, 1]) > 1e-3 * thickness:
        raise InputError(
            f"{path}: on a plate, all transducers need z = 0 and one y. Check their order, "
            "(z, y, x)."
        )
    _check_directions(settings, recording)
    given = "wave_speed" in settings.material.model_fields_set
    speed = settings.material.wave_speed if given else recording.speed
    if not speed:
        raise InputError(
            f"{path}: states no speed. Set material.wave_speed, such as 5900 m/s for steel."
        )
    due, (left, right) = 2 * thickness / speed, (elements[:, 2].min(), elements[:, 2].max())
    if not recording.t0 < due < recording.end - 2 * period or thickness < 3 * speed * period:
        raise InputError(
            f"{path}: runs from {show(recording.t0, 's')} to {show(recording.end, 's')}, and the "
            f"wall's echo is due at {show(due, 's')}. That echo gives the pulse, so it must be in "
            "the record, and 6 periods or more after the firing. Check specimen.thickness and "
            "material.wave_speed."
        )
    echoes, fit = Echoes(recording, thickness, settings.frequency), settings.inversion.fit
    speed = float(f"{echoes.speed(speed):.4g}") if fit is None or "speed" in fit else speed
    offsets = np.abs(recording.sources[:, 2:] - recording.sensors[:, 2])
    passed = surface_wave_passed(settings.changed({"material.wave_speed": speed}), offsets)
    start = float(np.quantile(echoes.quiet_from(speed, offsets, passed), FIRST_PAIRS))
    start = max(min(start, 0.4 * due), MUTED_PERIODS * period, recording.t0 + period / 2)
    end = math.hypot(2 * thickness, right - left) / speed + WALL_PERIODS * period
    gate = settings.measurements.gate or [
        float(f"{t:.3g}") for t in (start, min(end, recording.end))
    ]
    if not gate[0] < due < gate[1] - period:
        raise InputError(
            f"measurements.gate runs from {show(gate[0], 's')} to {show(gate[1], 's')}, and the "
            f"wall's echo is due at {show(due, 's')}. That echo gives the pulse: widen the gate."
        )
    slowest = settings.slowest_speed if settings.elastic else speed
    wanted = settings.grid.spacing or slowest * period / CELLS_PER_WAVELENGTH[settings.physics]
    spacing = thickness / math.ceil(thickness / wanted - 0.02)  # so that the wall is where it is
    # No echo from this far beside the array is back within the gate.
    beside = speed * (min(gate[1], recording.end) + period) / 2
    changes = {
        "material.wave_speed": speed,
        "measurements.gate": gate,
        "grid.spacing": spacing,
        "grid.time_step": settings.grid.time_step or COURANT * spacing / speed,
        "specimen.sides": settings.specimen.sides
        or [round(left - beside, 7), round(right + beside, 7)],
    }
    if "iterations" not in settings.inversion.model_fields_set:
        changes["inversion.iterations"] = max(1, round(UPDATES / len(recording.sources) + 1))
    return changes


def pulse_delay(recording: Recording, settings: Settings) -> float:
    """Return how long after the firing a nominal burst must start, to meet the wall's echo."""
    thickness = settings.specimen.thickness
    assert thickness
    speed, echoes = settings.material.wave_speed, Echoes(recording, thickness, settings.frequency)
    lag, likeness = echoes.wall(speed)
    if likeness < CLEAR_WALL:
        log.warning(
            "%s: shows no clear echo of a wall at %s, so speed and pulse are uncertain. Check "
            "specimen.thickness and material.wave_speed.",
            *(recording.path, show(thickness, "m")),
        )
        return 0.0
    if abs((other := echoes.speed_by_curve(speed)) / speed - 1) > MOST_OFF:
        log.warning(
            "%s: the curve of the wall's echo fits about %.0f m/s and a thickness of %s better "
            "than %.0f m/s and %s. If the thickness was taken from a stated speed, measure it, and "
            "check specimen.thickness: all depths scale with it.",
            *(
                recording.path,
                other,
                show(thickness * other / speed, "m"),
                speed,
                show(thickness, "m"),
            ),
        )
    log.info("the wall's echo peaks %s after it is due at %.0f m/s", show(lag, "s"), speed)
    late = lag - settings.acquisition.cycles / settings.frequency / 2
    return max(0.0, late) * (recording.wavelet is None)


def _check_directions(settings: Settings, recording: Recording) -> None:
    for kind in ("source", "sensor"):
        stated = getattr(settings.acquisition, f"{kind}s").direction
        given = np.array([stated.zyx]) if stated else getattr(recording, f"{kind}_directions")
        if settings.elastic and given is not None and given[:, 1].any():
            raise InputError(
                f"{recording.path}: on a plate, {kind}s must push and listen within the section, "
                "along x and z. Waves polarised along y are not modelled."
            )


def muted_until(
    recording: Recording, settings: Settings, offsets: np.ndarray, spacing: float
) -> np.ndarray:
    """Return when the waves along the surface and within the probe have passed each pair."""
    assert settings.specimen.thickness
    echoes = Echoes(recording, settings.specimen.thickness, settings.frequency)
    passed = surface_wave_passed(settings, offsets, spacing)
    return echoes.quiet_from(settings.material.wave_speed, offsets, passed)


def surface_wave_passed(settings: Settings, offsets: np.ndarray, spacing: float = 0) -> np.ndarray:
    """`spacing` is that of the grid, if the wave is to have passed on that too."""
    usual = RAYLEIGH[settings.physics] * settings.slowest_speed
    speed = settings.measurements.array.surface_speed or usual
    if settings.elastic:
        # The model has a surface wave of its own, whose highest frequencies the grid slows down.
        half_phase = math.pi * spacing * HIGHEST * settings.frequency / usual
        speed = min(speed, usual * math.sqrt(max(1 - half_phase**2, 0.25)))
    return np.asarray(offsets / speed + MUTED_PERIODS / settings.frequency)
