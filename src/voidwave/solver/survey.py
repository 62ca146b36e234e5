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
    """Sources that fire one after another or by laws, and the sensors that record each shot.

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
    delays, weights
        Laws, of shape ``(shot, source)``: in each shot all sources send the wavelet so many seconds
        late, and so many times as strongly. That makes a plane wave or a focused beam. If one is
        given, the other is 0 or 1. Traces then have an axis of shots in place of that of sources.

    Examples
    --------
    Two plane waves from eight elements, one straight down and one at 20° in steel:

    >>> x = 1e-3 * np.arange(8)
    >>> elements, wavelet = np.c_[0 * x, x], sine_burst(2e6, 2, 1e-8, 500)
    >>> delays = np.outer(np.sin(np.radians([0, 20])), x) / 5900
    >>> Survey(elements, elements, wavelet, 1e-8, delays=delays).shots
    2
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
    delays: np.ndarray | None = None
    weights: np.ndarray | None = None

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
        if self.delays is not None or self.weights is not None:
            self._complete_laws()

    def _complete_laws(self) -> None:
        shape = np.shape(next(each for each in (self.delays, self.weights) if each is not None))
        for name, usual in (("delays", 0.0), ("weights", 1.0)):
            given = getattr(self, name)
            values = _frozen(name, np.full(shape, usual) if given is None else given)
            if values.shape != shape or shape[1:] != (len(self.sources),) or not values.size:
                raise ValueError(
                    f"{name} has shape {values.shape}. Delays and weights need one shape, (shot, "
                    f"source), with the survey's {len(self.sources)} sources."
                )
            object.__setattr__(self, name, values)
        delays, weights = self.delays, self.weights
        assert delays is not None and weights is not None
        if delays.min() < 0:
            raise ValueError(
                "delays must not be negative. Count them from each shot's first source"
            )
        if not weights.any(axis=1).all():
            raise ValueError("weights must fire at least one source in each shot")

    @property
    def shots(self) -> int:
        """The number of laws, or without them of sources."""
        return len(self.sources if self.weights is None else self.weights)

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


def fired_by(survey: Survey, strengths: np.ndarray) -> np.ndarray:
    """Return the sources that fire, if the survey's shots are mixed with these strengths."""
    laws = survey.weights
    return np.flatnonzero(strengths if laws is None else abs(strengths) @ abs(laws))


def forces_of(survey: Survey, strengths: np.ndarray, wavelet: np.ndarray) -> np.ndarray:
    """Return ``(step, source)`` for that mix. A delay need be no whole number of steps."""
    if survey.delays is None or survey.weights is None:
        return np.outer(wavelet, strengths)
    count = 2 * len(wavelet)
    turns = -2j * np.pi * np.fft.rfftfreq(count, survey.dt)[:, None]
    mix = np.zeros((len(turns), len(survey.sources)), complex)
    for shot in np.flatnonzero(strengths):
        delays = survey.delays[shot]
        in_time = delays < len(wavelet) * survey.dt
        mix += strengths[shot] * survey.weights[shot] * in_time * np.exp(turns * delays)
    return np.fft.irfft(np.fft.rfft(wavelet, count)[:, None] * mix, count, axis=0)[: len(wavelet)]


def shot_places(survey: Survey) -> np.ndarray:
    """Return ``(shot, axes)``: the middle of the sources that fire in each."""
    if survey.weights is None:
        return survey.sources
    return np.asarray(abs(survey.weights) @ survey.sources / abs(survey.weights).sum(1)[:, None])


def first_arrivals(survey: Survey, speed: float) -> np.ndarray:
    """Return ``(shot, sensor)``: when a wave of that speed comes by the straightest way."""
    times = np.linalg.norm(survey.sources[:, None] - survey.sensors, axis=2) / speed
    if survey.delays is None or survey.weights is None:
        return np.asarray(times)
    starts = np.where(survey.weights, survey.delays, np.inf)
    return np.array([(own[:, None] + times).min(axis=0) for own in starts])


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
