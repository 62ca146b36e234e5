"""Signals recorded elsewhere, conditioned and brought onto the inversion's time steps."""

import itertools
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.scan.surface import FACES
from voidwave.signals.placing import flat_on_faces, onto_solid
from voidwave.signals.recording import Recording
from voidwave.solver.normals import with_directions
from voidwave.solver.survey import Survey, centre_frequency, sine_burst
from voidwave.store.measurements import DIRECTIONS, SIZES, WHOLE, Measurements
from voidwave.store.specimen import Domain
from voidwave.traces import conditioning
from voidwave.traces.spectrum import WIDEST, band_of, centre_of

log = logging.getLogger(__name__)

OFF_TUNE = 1.7
"""A probe's echoes are within this factor of its stated frequency."""
BESIDE = 0.25
"""In shear wavelengths: this near a point force, the displacement differs from grid to grid."""


@dataclass(frozen=True)
class Treatment:
    """What an inspection asks to be done to its recordings."""

    speed_margin: float
    """How much longer than the gate is simulated."""
    muted_until: Callable[[np.ndarray, float], np.ndarray] | None = None
    """Gives the time from which pairs are used, from their distances and the grid's spacing."""
    delay: float = 0.0
    """By which the nominal pulse is put off."""
    widest: tuple[float, float] = WIDEST
    """Of the centre frequency: the limits of the band."""


def frequency_of(recording: Recording, settings: Settings) -> float:
    """Return the config's centre frequency, else the file's, its wavelet's or its signals'.

    Reads a few shots in any case, so that traces of the wrong kind are refused early.
    """
    path, dt = recording.path, recording.dt
    frequency = settings.acquisition.frequency or recording.frequency
    heard = (shot[conditioning.is_alive(shot)] for shot in recording.shots())
    first = list(itertools.islice(filter(len, heard), 4))
    if first:
        _refuse_rectified(path, np.concatenate(first))
    if not frequency and recording.wavelet is not None:
        frequency = centre_frequency(Survey([0], [0], recording.wavelet, dt))  # type: ignore[arg-type]
    frequency = frequency or (first and centre_of(np.concatenate(first), dt))  # type: ignore[assignment]
    if not frequency:
        raise InputError(
            f"{path}: has no wavelet, and no frequency stands out in its traces. Give "
            "acquisition.frequency, and check the export."
        )
    bare = math.isclose((settings.measurements.array.sampling or 0) * dt, 1)
    rate = "measurements.array.sampling" if bare else "the file's dt, in seconds"
    if not 2.5 <= 1 / (frequency * dt) <= 5000:
        raise InputError(
            f"{path}: dt = {show(dt, 's')} cannot be the sampling interval of a wave of "
            f"{show(frequency, 'Hz')}. Check {rate}, and acquisition.frequency."
        )
    rings = centre_of(np.concatenate(first), dt) if first and recording.wavelet is None else 0
    if rings and not 1 / OFF_TUNE < rings / frequency < OFF_TUNE:
        log.warning(
            "%s: its traces ring at about %s, and the probe's frequency is given as %s. Check "
            "acquisition.frequency, and the sampling rate: %s.",
            *(path, show(rings, "Hz"), show(frequency, "Hz"), rate),
        )
    if recording.end < 1 / frequency or recording.t0 > 100 * recording.samples * dt:
        raise InputError(
            f"{path}: t0 = {show(recording.t0, 's')} puts the record before the firing, or long "
            "after it. Give t0 in seconds."
        )
    return frequency


def _refuse_rectified(path: Path, traces: np.ndarray) -> None:
    """A wave swings both ways about its level at rest."""
    middle = np.median(traces, axis=1)
    below, above = middle - traces.min(axis=1), traces.max(axis=1) - middle
    upward = np.mean(below < 0.2 * above) > 0.9 and traces.min() > -0.02 * traces.max()
    downward = np.mean(above < 0.2 * below) > 0.9 and traces.max() < -0.02 * traces.min()
    if upward or downward:
        raise InputError(
            f"{path}: its traces are rectified, or envelopes, as on a flaw detector's screen. They "
            "have lost their phase. Export the radio-frequency (RF) signal."
        )


def steps_of(recording: Recording, settings: Settings, speed_margin: float) -> int:
    """No time is simulated after the record's end, nor long after the gate's."""
    ends = [recording.end, *(settings.acquisition.duration or [])]
    if gate := settings.measurements.gate:
        ends.append(speed_margin * gate[1] + 1 / settings.frequency)
    return math.floor(min(ends) / settings.time_step + 1e-6) + 1


def import_recording(
    recording: Recording, settings: Settings, domain: Domain, treatment: Treatment
) -> Measurements:
    path, dt, period = recording.path, settings.time_step, 1 / settings.frequency
    recording = _with_sizes(recording, domain)
    sources, sensors = (_placed(recording, kind, domain) for kind in ("source", "sensor"))
    times = np.arange(steps_of(recording, settings, treatment.speed_margin)) * dt
    limits, (start, end) = limits_of(recording), settings.measurements.gate or WHOLE
    from_rest = recording.t0 <= 0 and not (start or treatment.muted_until)
    traces = np.zeros((recording.shot_count, len(sensors), len(times)), np.float32)
    starts = _starts(recording)
    gaps = np.linalg.norm(sources[:, None] - sensors, axis=2)
    recorded, clipped = np.zeros(traces.shape[:2], dtype=bool), np.zeros(traces.shape, dtype=bool)
    for source, shot in enumerate(recording.shots()):
        recorded[source] = heard = conditioning.is_alive(shot)
        if not heard.any():
            continue
        shot, since = shot[heard], times - recording.t0
        marks = conditioning.clipped_samples(shot, limits)
        clipped[source, heard] = conditioning.spread(marks, recording.dt, since, period / 2)
        travel = (
            gaps[np.isfinite(starts[source])][:, heard].min(axis=0) / settings.material.wave_speed
        )
        silent = ((0.9 * travel - period - recording.t0) / recording.dt).astype(int)
        offsets = conditioning.offsets_of(shot, silent, from_rest=from_rest)
        shot = (shot - offsets[:, None]) / np.ptp(limits)
        traces[source, heard] = conditioning.resampled(shot, recording.dt, since, dt)

    masked = clipped
    if treatment.muted_until:
        until = treatment.muted_until(gaps, domain.frame.grid.spacing)
        if recording.firings:  # from the firing of the element that is nearest to each sensor
            nearest = np.array([(gaps + np.c_[0 * own]).T for own in starts])
            nearest = np.nanargmin(nearest, axis=2)
            until = np.take_along_axis(starts, nearest, 1) + np.take_along_axis(until, nearest, 0)
        since = times - until[..., None]
        masked, clipped = masked | (since < 0), clipped & (since >= 0)
        traces *= conditioning.ramp(since / period + 2)
    if recording.t0 > 0:  # nothing is known before the record, and a filter needs time to settle
        start = max(start, recording.t0 + period / 2)
    if start + period > times[-1]:
        raise InputError(
            f"{path}: the record ends at {show(times[-1], 's')}, and less than a period of it lies "
            "within the gate. Check measurements.gate, acquisition.duration and t0."
        )
    traces *= conditioning.ramp((times - start) / period + 2.5).astype(np.float32)
    within = (times >= start) & (times <= end)
    # A mute covers the time in which a sensor beside a source is modelled badly.
    near_matters = settings.elastic and not (treatment.muted_until or recording.firings)
    apart = _apart(recording, settings, recorded) if near_matters else np.ones_like(recorded)
    _tell(recording, recorded, clipped & within)
    recorded &= apart
    traces[~recorded] = 0
    gated = traces[recorded][:, within]

    fired = np.asarray(recorded.any(axis=1))
    wavelet = _wavelet(recording, settings, times - treatment.delay)
    kept = np.ones(len(sources), bool) if recording.firings else fired
    options = _options(recording, settings, domain, kept)
    if laws := recording.firings:
        options |= {"delays": laws.delays[fired], "weights": laws.weights[fired]}
    survey = Survey(sources[kept], sensors, wavelet, dt, **options)
    return Measurements(
        with_directions(survey, domain.frame.grid, domain.share) if settings.elastic else survey,
        traces[fired] / np.abs(traces).max(),
        recorded[fired],
        calibrated=False,
        band=settings.measurements.band or band_of(gated, dt, settings.frequency, treatment.widest),
        gate=(start, end),
        masked=masked[fired] if masked.any() else None,
        delay=treatment.delay,
    )


def _starts(recording: Recording) -> np.ndarray:
    """Return ``(shot, source)``: when each fires, and NaN if it does not."""
    if laws := recording.firings:
        return np.where(laws.weights, laws.delays, np.nan)
    return np.where(np.eye(len(recording.sources)), 0, np.nan)


def _placed(recording: Recording, kind: str, domain: Domain) -> np.ndarray:
    listed = kind in recording.tables and recording.tables[kind].size
    sized = bool(listed or np.any(getattr(recording, f"{kind}_sizes")))
    return onto_solid(getattr(recording, f"{kind}s"), domain, recording.label(kind), sized=sized)


def _with_sizes(recording: Recording, domain: Domain) -> Recording:
    """Lay the faces of those that a table has placed on the surface, as a simulation does."""
    for kind, group in recording.tables.items():
        if group.size and getattr(recording, f"{kind}_sizes") is None:
            places = _placed(recording, kind, domain)
            sizes = group.size * flat_on_faces(places, domain, tuple(FACES))
            in_scan: Any = sizes[:, [domain.frame.axes.index(name) for name in "zyx"]]
            recording = replace(recording, **{f"{kind}_sizes": in_scan})
    return recording


def _options(
    recording: Recording, settings: Settings, domain: Domain, fired: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the sizes and directions along the grid's axes. The config's directions come first."""
    given = {name: getattr(recording, name) for name in SIZES + DIRECTIONS}
    for kind, name in zip(("sources", "sensors"), DIRECTIONS, strict=True):
        if direction := getattr(settings.acquisition, kind).direction:
            given[name] = np.tile(direction.zyx, (len(getattr(recording, kind)), 1))
        if given[name] is not None and not settings.elastic:
            log.warning("%s: has %s, which only physics: elastic uses.", recording.path, name)
            given[name] = None
    return {
        name: domain.frame.along_axes(values)[fired if name.startswith("source") else ...]
        for name, values in given.items()
        if values is not None
    }


def _apart(recording: Recording, settings: Settings, recorded: np.ndarray) -> np.ndarray:
    """Return the pairs that are not so near a point force that no grid gets their signal right."""
    sizes, least = recording.source_sizes, BESIDE * settings.wavelength
    is_point = np.ones(len(recorded), bool) if sizes is None else sizes.max(axis=1) == 0
    gaps = np.linalg.norm(recording.sources[:, None] - recording.sensors, axis=2)
    apart = (gaps >= least) | ~is_point[:, None]
    if not (recorded & apart).any():
        raise InputError(
            f"{recording.path}: every sensor is within {show(least, 'm')} of its source, too near "
            "a point. Give source_sizes in the file, and check the positions' unit."
        )
    if (recorded & ~apart).any():
        log.warning(
            "%s: %d pair(s) are left out, whose sensor is within a quarter of a shear wavelength "
            "(%s) of a point source. With source_sizes in the file they would be used.",
            *(recording.path, (recorded & ~apart).sum(), show(least, "m")),
        )
    return np.asarray(apart)


def limits_of(recording: Recording) -> tuple[float, float]:
    """Return the lowest and the highest value in the traces that are alive."""
    low, high = math.inf, -math.inf
    for source, shot in enumerate(recording.shots()):
        finite = np.isfinite(shot)
        for sensor in np.flatnonzero(finite.any(axis=1) & ~finite.all(axis=1))[:1]:
            raise InputError(
                f"{recording.path}: the trace of source {source + 1} and sensor {sensor + 1} is "
                "partly NaN or infinite. Mend it, or make it all NaN to leave the pair out."
            )
        heard = shot[conditioning.is_alive(shot)]
        low, high = heard.min(initial=low), heard.max(initial=high)
    if low > high:
        raise InputError(f"{recording.path}: every trace is flat or NaN. Check the export.")
    return float(low), float(high)


def _wavelet(recording: Recording, settings: Settings, times: np.ndarray) -> np.ndarray:
    dt = settings.time_step
    if recording.wavelet is None:
        log.info(
            "no wavelet is given, so the pulse starts as a burst of %s",
            show(settings.frequency, "Hz"),
        )
        burst = sine_burst(settings.frequency, settings.acquisition.cycles, dt, len(times))
        return np.interp(times, np.arange(len(times)) * dt, burst)
    silence = max(0, math.ceil(times[-1] / recording.dt) + 1 - len(recording.wavelet))
    return conditioning.resampled(np.pad(recording.wavelet, (0, silence)), recording.dt, times, dt)


def _tell(recording: Recording, recorded: np.ndarray, clipped: np.ndarray) -> None:
    log.info("%d of %d pairs recorded; %d steps", recorded.sum(), recorded.size, clipped.shape[-1])
    for kind, alive in (("source", recorded.any(axis=1)), ("sensor", recorded.any(axis=0))):
        if not alive.all():
            dead = ", ".join(map(str, np.flatnonzero(~alive)[:20] + 1))
            log.warning(
                "%s: has no signal for %s(s) %s; they are left out.", recording.path, kind, dead
            )
    if clipped.any():
        log.warning(
            "%s: %d of the %d traces are clipped in places. Those samples are left out.",
            *(recording.path, clipped.any(axis=2).sum(), recorded.sum()),
        )
