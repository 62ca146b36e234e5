"""What a laboratory adds to ideal signals: another pulse, loss, uneven coupling and noise.

The inversion fits these with code, and a law of loss, of its own.
"""

import math

import numpy as np

from voidwave.config.model import Settings
from voidwave.solver.survey import sine_burst

ECHO_AFTER = 1.3
"""Periods."""


def true_pulse(settings: Settings, dt: float, steps: int) -> np.ndarray:
    pulse, nominal = settings.measurements.pulse, settings.acquisition
    frequency, cycles = pulse.frequency or settings.frequency, pulse.cycles or nominal.cycles
    burst, times = sine_burst(frequency, cycles, dt, steps), np.arange(steps) * dt
    if pulse.delay or pulse.echo:
        starts = (pulse.delay, pulse.delay + ECHO_AFTER / frequency)
        first, echo = (np.interp(times - start, times, burst, left=0) for start in starts)
        burst = first + pulse.echo * echo
    return -burst if pulse.reversed else burst


def with_loss(shot: np.ndarray, dt: float, frequency: float, quality: float) -> np.ndarray:
    """Return ``(sensor, step)`` in a solid of constant Q, by Kjartansson's law (1979).

    The speed grows as a small power of the frequency, and is the lossless one at `frequency`.
    Time counts from the middle of a burst of two cycles.
    """
    steps, power = shot.shape[1], math.atan(1 / quality) / math.pi
    # Pushes are summed twice to give places, so nothing that lasts is cut off at the end.
    mirrored = np.pad(shot, [(0, 0), (0, steps // 8)], "reflect", reflect_type="odd")
    pushes = np.diff(mirrored.astype(np.float64), 2, prepend=np.zeros((len(shot), 2)))
    pushes[:, steps:] *= np.linspace(1, 0, steps // 8)
    length = 2 * pushes.shape[1]
    omega = 2 * np.pi * np.fft.rfftfreq(length, dt)
    omega = omega[: np.searchsorted(omega, 12 * np.pi * frequency)]
    slowness = np.maximum(omega / (2 * np.pi * frequency), 1e-9) ** -power
    complex_omega = omega * slowness * (1 - 1j * math.tan(math.pi * power / 2))
    times = np.arange(pushes.shape[1]) * dt
    travel = np.maximum(times - 1 / frequency, 0)
    phases = np.outer(travel, complex_omega) + np.outer(times - travel, omega)
    lossy = np.fft.irfft(pushes @ np.exp(-1j * phases), length)[:, :steps]
    return np.asarray(lossy.cumsum(axis=1).cumsum(axis=1), dtype=shot.dtype)


def add_errors(traces: np.ndarray, settings: Settings, *, baseline: bool = False) -> None:
    """Change ``(source, sensor, step)`` in place. A `baseline` has noise of its own."""
    own = settings.measurements
    if own.quality:
        for shot in traces:
            shot[...] = with_loss(shot, settings.time_step, settings.frequency, own.quality)
    for stream, spread in enumerate((own.gains, own.drift.gains * baseline), 1):
        if spread:
            rng = np.random.default_rng([own.seed, stream])
            traces *= np.exp(spread * rng.standard_normal((len(traces), 1, 1)))
            traces *= np.exp(spread * rng.standard_normal((traces.shape[1], 1)))
    power = sum(float(np.square(shot, dtype=np.float64).mean()) for shot in traces)
    deviation = own.noise * math.sqrt(power / len(traces))
    rng = np.random.default_rng([own.seed, 3] if baseline else own.seed)
    for shot in traces:
        shot += deviation * rng.standard_normal(shot.shape)
