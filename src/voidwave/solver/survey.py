"""Where and how the specimen is excited and listened to."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from voidwave.solver.arrays import Array, to_host


def sine_burst(frequency: float, cycles: float, dt: float, steps: int) -> np.ndarray:
    """Return ``sin(wt) sin^2(wt / (2 cycles))`` for `cycles` periods, then silence.

    Parameters
    ----------
    frequency
        The centre frequency, in Hz.
    cycles
        The length of the burst, in periods.
    dt
        The time step, in seconds. Sample ``n`` is at ``n * dt``.
    steps
        The number of samples.

    Examples
    --------
    >>> sine_burst(frequency=2e6, cycles=2, dt=9e-9, steps=1300).shape
    (1300,)
    """
    given = {"frequency": frequency, "cycles": cycles, "dt": dt, "steps": steps}
    for name, value in given.items():
        if not 0 < value < math.inf:
            raise ValueError(f"{name} must be positive, not {value!r}")
    phase = 2 * np.pi * frequency * dt * np.arange(steps)
    burst = np.sin(phase) * np.sin(phase / (2 * cycles)) ** 2
    return np.where(phase <= 2 * np.pi * cycles, burst, 0.0)


@dataclass(frozen=True, eq=False)
class Transducers:
    """The sources of a survey, or its sensors."""

    kind: str
    positions: np.ndarray
    sizes: np.ndarray | None
    directions: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Survey:
    """Sources that fire one after another, and the sensors that record each shot.

    Parameters
    ----------
    sources, sensors
        Positions of shape ``(count, axes)``, in metres from the grid's corner and in the grid's
        axis order, ``(z, y, x)``. They need not lie on cell centres.
    wavelet
        The force of each source, of shape ``(steps,)``. Its length is the length of the run.
    dt
        The time step, in seconds.
    source_sizes, sensor_sizes
        Each transducer's length along each axis, in metres, of the positions' shape. It pushes or
        listens evenly over that patch. By default, transducers are points.
    source_directions, sensor_directions
        For `Elastic`: the direction that each pushes or listens in, of the positions' shape and
        of any length. By default, the inward normal of the nearest surface.
    """

    sources: np.ndarray
    sensors: np.ndarray
    wavelet: np.ndarray
    dt: float
    _: KW_ONLY
    source_sizes: np.ndarray | None = None
    sensor_sizes: np.ndarray | None = None
    source_directions: np.ndarray | None = None
    sensor_directions: np.ndarray | None = None

    def __post_init__(self) -> None:
        for name in ("sources", "sensors"):
            positions = _frozen(name, getattr(self, name))
            if positions.ndim == 1:
                positions = positions[:, None]
            if positions.ndim != 2 or positions.size == 0:
                raise ValueError(f"{name} must have shape (count, axes), not {positions.shape}")
            object.__setattr__(self, name, positions)
            key = f"{name[:-1]}_sizes"
            if getattr(self, key) is not None:
                sizes = _frozen(key, getattr(self, key))
                if sizes.shape != positions.shape or (sizes < 0).any():
                    raise ValueError(
                        f"{key} must be lengths of shape {positions.shape}, like {name}"
                    )
                object.__setattr__(self, key, sizes)
            key = f"{name[:-1]}_directions"
            if getattr(self, key) is not None:
                object.__setattr__(self, key, _unit(key, getattr(self, key), positions.shape))
        wavelet = _frozen("wavelet", self.wavelet)
        if wavelet.ndim != 1 or wavelet.size == 0:
            raise ValueError(f"wavelet must have shape (steps,), not {wavelet.shape}")
        object.__setattr__(self, "wavelet", wavelet)
        if not 0 < self.dt < math.inf:
            raise ValueError(f"dt must be a positive time in seconds, not {self.dt!r}")

    @property
    def steps(self) -> int:
        """The number of time steps."""
        return len(self.wavelet)

    @property
    def _groups(self) -> tuple[Transducers, Transducers]:
        return (
            Transducers("source", self.sources, self.source_sizes, self.source_directions),
            Transducers("sensor", self.sensors, self.sensor_sizes, self.sensor_directions),
        )


def centre_frequency(survey: Survey) -> float:
    """Return the centre of the wavelet's power spectrum, in Hz."""
    return centre_of_pulse(survey.wavelet, survey.dt)


def centre_of_pulse(wavelet: np.ndarray, dt: float) -> float:
    length = 4 * len(wavelet)
    power = np.abs(np.fft.rfft(wavelet / np.abs(wavelet).max(), length)) ** 2
    return float(np.average(np.fft.rfftfreq(length, dt), weights=power))


def _unit(name: str, values: Array, shape: tuple[int, ...]) -> np.ndarray:
    vectors = _frozen(name, values)
    if vectors.shape != shape or not vectors.any(axis=1).all():
        raise ValueError(f"{name} must be vectors of shape {shape}, none of them zero")
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    # Scaling again would change the last digit of directions that were stored.
    return _frozen(name, vectors / np.where(np.abs(lengths - 1) < 1e-14, 1, lengths))


def _frozen(name: str, values: Array) -> np.ndarray:
    array = np.array(to_host(values), dtype=np.float64)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity")
    array.flags.writeable = False
    return array


def middle_of(survey: Survey) -> float:
    """Return the time at the centre of the wavelet's energy."""
    power = np.square(survey.wavelet / np.abs(survey.wavelet).max())
    return float(np.average(np.arange(survey.steps) * survey.dt, weights=power))
