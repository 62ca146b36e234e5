"""A recording as sizing wants it: whole, at its own samples, and with each pair once."""

import numpy as np

from voidwave.config.model import Settings
from voidwave.inspection.plate.echoes import CLEAR_WALL, Echoes, surface_wave_passed
from voidwave.signals.recorded import limits_of
from voidwave.signals.recording import Recording
from voidwave.sizing.probe import AFTER, Capture
from voidwave.traces.conditioning import clipped_samples, is_alive


def capture_of(recording: Recording, settings: Settings) -> Capture | None:
    """Return None if the wall's echo is not clear."""
    thickness, speed = settings.specimen.thickness, settings.material.wave_speed
    assert thickness
    delay, likeness = Echoes(recording, thickness, settings.frequency).wall(speed)
    if likeness < CLEAR_WALL:
        return None
    across = np.r_[recording.sources[:, 2], recording.sensors[:, 2]]
    x, elements = np.unique(across.round(9), return_inverse=True)
    senders, receivers = np.split(elements, [len(recording.sources)])
    times = recording.t0 + np.arange(recording.samples) * recording.dt
    last = np.hypot(2 * thickness, np.ptp(x)) / speed + delay + AFTER / settings.frequency
    times, limits = times[times <= last], limits_of(recording)

    pairs = np.array(np.triu_indices(len(x)))
    rows = np.zeros((len(x), len(x)), int)
    rows[*pairs] = rows[*pairs[::-1]] = np.arange(pairs.shape[1])
    sums, counts = np.zeros((pairs.shape[1], len(times)), np.float32), np.zeros(pairs.shape[1])
    clipped = np.zeros(sums.shape, bool)
    for sender, shot in zip(senders, recording.shots(), strict=True):
        if (alive := is_alive(shot)).any():
            own, heard = rows[sender, receivers[alive]], shot[alive]
            centred = heard - np.median(heard, axis=1, keepdims=True)
            sums[own] += centred[:, : len(times)] / np.ptp(limits)
            clipped[own] |= clipped_samples(heard, limits)[:, : len(times)]
            counts[own] += 1
    pairs, kept = pairs[:, counts > 0], counts > 0
    offsets, sizes = x[pairs[1]] - x[pairs[0]], recording.sensor_sizes
    return Capture(
        x,
        pairs,
        sums[kept] / counts[kept, None].astype(np.float32),
        clipped[kept],
        times,
        quiet_from=surface_wave_passed(settings, offsets),
        width=0.0 if sizes is None else float(np.median(sizes[:, 2])),
        frequency=settings.frequency,
        thickness=thickness,
        speed=speed,
        delay=delay,
    )
