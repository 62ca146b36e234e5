"""Signals recorded elsewhere, conditioned and brought onto the inversion's time steps."""

import itertools
import logging
import math

import numpy as np

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.signals import conditioning
from voidwave.signals.placing import onto_solid
from voidwave.signals.recording import Recording
from voidwave.signals.spectrum import band_of, centre_of
from voidwave.solver.survey import Survey, centre_frequency, sine_burst
from voidwave.store.measurements import Measurements
from voidwave.store.specimen import Domain

log = logging.getLogger(__name__)


def frequency_of(recording: Recording, settings: Settings) -> float:
    """Return the config's centre frequency, else the wavelet's, else that of the signals.

    Reads a few shots in any case, so that traces of the wrong kind are refused early.
    """
    path, dt, frequency = recording.path, recording.dt, settings.acquisition.frequency
    heard = (shot[conditioning.is_alive(shot)] for shot in recording.shots())
    first = list(itertools.islice(filter(len, heard), 4))
    if not frequency and recording.wavelet is not None:
        frequency = centre_frequency(Survey([0], [0], recording.wavelet, dt))  # type: ignore[arg-type]
    frequency = frequency or (first and centre_of(np.concatenate(first), dt))  # type: ignore[assignment]
    if not frequency:
        raise InputError(
            f"{path}: has no wavelet, and no frequency stands out in its traces. Give "
            "acquisition.frequency, and check the export."
        )
    if not 2.5 <= 1 / (frequency * dt) <= 5000:
        raise InputError(
            f"{path}: dt = {show(dt, 's')} cannot be the sampling interval of a wave of "
            f"{show(frequency, 'Hz')}. Give dt in seconds."
        )
    if recording.end < 1 / frequency or recording.t0 > 100 * recording.samples * dt:
        raise InputError(
            f"{path}: t0 = {show(recording.t0, 's')} puts the record before the firing, or long "
            "after it. Give t0 in seconds."
        )
    return frequency


def steps_of(recording: Recording, settings: Settings) -> int:
    """No time is simulated after the record's end, nor long after the gate's."""
    ends = [recording.end, *(settings.acquisition.duration or [])]
    if gate := settings.measurements.gate:
        ends.append(1.06 * gate[1] + 2 / settings.frequency)
    return math.floor(min(ends) / settings.time_step + 1e-6) + 1


def import_recording(recording: Recording, settings: Settings, domain: Domain) -> Measurements:
    path, dt, period = recording.path, settings.time_step, 1 / settings.frequency
    sources = onto_solid(recording.sources, domain, f"{path}: source")
    sensors = onto_solid(recording.sensors, domain, f"{path}: sensor")
    times = np.arange(steps_of(recording, settings)) * dt
    limits = _limits(recording)
    traces = np.zeros((len(sources), len(sensors), len(times)), np.float32)
    recorded, clipped = np.zeros(traces.shape[:2], dtype=bool), np.zeros(traces.shape, dtype=bool)
    for source, shot in enumerate(recording.shots()):
        recorded[source] = heard = conditioning.is_alive(shot)
        if not heard.any():
            continue
        shot, since = shot[heard], times - recording.t0
        marks = conditioning.clipped_samples(shot, limits)
        clipped[source, heard] = conditioning.spread(marks, recording.dt, since, period / 2)
        travel = (
            np.linalg.norm(sensors[heard] - sources[source], axis=1) / settings.material.wave_speed
        )
        silent = ((0.9 * travel - period - recording.t0) / recording.dt).astype(int)
        shot = (shot - conditioning.offsets_of(shot, silent)[:, None]) / np.ptp(limits)
        traces[source, heard] = conditioning.resampled(shot, recording.dt, since, dt)
    _tell(recording, recorded, clipped)

    fired = recorded.any(axis=1)
    survey = Survey(sources[fired], sensors, _wavelet(recording, settings, times), dt)
    # Nothing is known of the time before the record, and a filter needs a moment to settle.
    start, end = settings.measurements.gate or (0.0, math.inf)
    start = max(start, recording.t0 + period / 2) if recording.t0 > 0 else start
    if start + period > times[-1]:
        raise InputError(
            f"{path}: the record ends at {show(times[-1], 's')}, and less than a period of it lies "
            "within the gate. Check measurements.gate, acquisition.duration and t0."
        )
    traces *= conditioning.ramp((times - start) / period + 2.5).astype(np.float32)
    gated = traces[recorded][:, (times >= start) & (times <= end)]
    band = settings.measurements.band or band_of(gated, dt, settings.frequency)
    traces = traces[fired] / np.abs(traces).max()
    marked = clipped[fired] if clipped.any() else None
    return Measurements(
        survey,
        traces,
        recorded[fired],
        calibrated=False,
        troubled=True,
        band=band,
        gate=(start, end),
        clipped=marked,
    )


def _limits(recording: Recording) -> tuple[float, float]:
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
        return sine_burst(settings.frequency, settings.acquisition.cycles, dt, len(times))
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
            "%s: %.0f%% of the traces are clipped in places. Those samples are left out.",
            *(recording.path, 100 * clipped.any(axis=2).sum() / recorded.sum()),
        )
