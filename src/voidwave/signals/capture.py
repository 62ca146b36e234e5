"""A simulated full matrix capture of a plate with flaws, written as MFMC."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from voidwave.echoes.paths import Wall
from voidwave.signals.readers.mfmc import SIMULATED
from voidwave.sizing.shapes import Hole, Notch, Shape
from voidwave.solver.grid import Grid
from voidwave.solver.materials import VOID, DensityScaling, Elastic
from voidwave.solver.solver import Solver
from voidwave.solver.survey import Survey, sine_burst
from voidwave.store.atomic import replacing
from voidwave.traces.conditioning import resampled

SAMPLING, DELAY = 2e-8, 0.2e-6


@dataclass(frozen=True)
class Bench:
    """A plate, and the array on it."""

    thickness: float = 20e-3
    speed: float = 5900.0
    shear_speed: float | None = None
    """Without one, the waves are scalar."""
    frequency: float = 4e6
    elements: int = 24
    pitch: float = 0.7e-3
    width: float = 0.6e-3
    duration: float = 10e-6
    slope: float = 0.0
    """Of the wall, in radians; positive is deeper at a larger x."""

    @property
    def centres(self) -> np.ndarray:
        return (np.arange(self.elements) - (self.elements - 1) / 2) * self.pitch


EXAMPLES: dict[str, tuple[Bench, tuple[Shape, ...]]] = {
    "scalar": (Bench(), (Hole(-3.5e-3 + 8.25e-3j, 1.5e-3), Hole(3e-3 + 11.75e-3j, 2.5e-3))),
    "elastic": (
        Bench(thickness=25e-3, shear_speed=3230.0, duration=12e-6),
        (Notch(-4e-3 + 11e-3j, 3e-3, 0.6e-3, np.radians(10)), Hole(4.5e-3 + 13e-3j, 2e-3)),
    ),
}
"""What `voidwave capture` makes."""


def simulate_capture(
    bench: Bench, flaws: Sequence[Shape], cells_per_wavelength: float | None = None
) -> np.ndarray:
    """Return ``(sender, receiver, sample)`` as a perfect instrument would record it.

    The wavelength is that of the slowest wave.
    """
    fineness = cells_per_wavelength or (20 if bench.shear_speed else 25)
    wavelength = (bench.shear_speed or bench.speed) / bench.frequency
    spacing = bench.thickness / round(bench.thickness / wavelength * fineness)
    half = (bench.elements * bench.pitch + bench.speed * bench.duration) / 2
    wall = Wall(bench.thickness, bench.slope)
    deepest = wall.depth_at(np.array([-half, half])).max()
    grid = Grid((round(deepest / spacing), 2 * round(half / spacing)), spacing)
    z, x = (np.indices(grid.shape) + 0.5) * spacing
    cells = x - grid.extent[1] / 2 + 1j * z
    within = np.min([wall.above(cells), *(flaw.distance(cells) for flaw in flaws)], axis=0)
    gamma = np.clip(within / spacing + 0.5, VOID, 1)
    places = np.column_stack([np.zeros(bench.elements), grid.extent[1] / 2 + bench.centres])
    dt, sizes = 0.68 * spacing / bench.speed, np.tile([0, bench.width], (bench.elements, 1))
    wavelet = sine_burst(bench.frequency, 2.5, dt, round(bench.duration / dt))
    survey = Survey(places, places, wavelet, dt, source_sizes=sizes, sensor_sizes=sizes)
    solid = Elastic(7850, bench.speed, bench.shear_speed) if bench.shear_speed else None
    traces = Solver(grid, survey, solid or DensityScaling(7850, bench.speed)).simulate(gamma)
    velocity = np.gradient(traces.astype(np.float64), axis=-1)
    return resampled(velocity, dt, np.arange(0, bench.duration, SAMPLING) - DELAY, SAMPLING)


def as_recorded(bench: Bench, traces: np.ndarray, seed: int, noise: float = 0.01) -> np.ndarray:
    """Add uneven coupling, and `noise` as a share of the wall's echo."""
    rng, times = np.random.default_rng(seed), np.arange(traces.shape[-1]) * SAMPLING
    gains = np.exp(0.15 * rng.standard_normal(bench.elements))
    traces = traces * np.outer(gains, gains)[..., None]
    elements = np.arange(bench.elements)  # no surface wave passes these pairs so late
    traces /= np.abs(traces[elements, elements][:, times > 2 * bench.thickness / bench.speed]).max()
    return np.asarray(traces + noise * rng.standard_normal(traces.shape), np.float32)


def write_capture(path: Path, bench: Bench, traces: np.ndarray) -> None:
    count = bench.elements
    with replacing(path) as temporary, h5py.File(temporary, "w") as file:
        file.attrs.update(TYPE="MFMC", VERSION="2.0.0")
        probe, sequence = file.create_group("PROBE<1>"), file.create_group("SEQUENCE<1>")
        probe.attrs.update(TYPE="PROBE", CENTRE_FREQUENCY=bench.frequency)
        probe["ELEMENT_POSITION"] = np.outer(bench.centres, (1, 0, 0))
        probe["ELEMENT_MAJOR"] = np.tile((0, -5e-3, 0), (count, 1))
        probe["ELEMENT_MINOR"] = np.tile((bench.width / 2, 0, 0), (count, 1))
        probe["ELEMENT_SHAPE"] = np.ones(count, np.int32)
        sequence.attrs.update(TYPE="SEQUENCE", TIME_STEP=SAMPLING, START_TIME=0.0, TAG=SIMULATED)
        sequence.attrs["SPECIMEN_VELOCITY"] = (
            np.nan,
            bench.speed,
        )  # the shear speed is left to find
        sequence["MFMC_DATA"] = traces.reshape(1, count**2, -1)
        sequence["PROBE_PLACEMENT_INDEX"] = np.ones((1, count**2), np.int32)
        for name, vector in zip(
            ("POSITION", "X_DIRECTION", "Y_DIRECTION"), np.eye(3, k=-1), strict=True
        ):
            sequence[f"PROBE_{name}"] = [[vector]]
        sequence.create_dataset("PROBE_LIST", data=[probe.ref], dtype=h5py.ref_dtype)
        laws = [sequence.create_group(f"LAW<{index + 1}>") for index in range(count)]
        for index, law in enumerate(laws):
            law.attrs["TYPE"], law["ELEMENT"] = "LAW", [index + 1]
            law.create_dataset("PROBE", data=[probe.ref], dtype=h5py.ref_dtype)
        references = np.array([law.ref for law in laws], h5py.ref_dtype)
        sequence["TRANSMIT_LAW"] = references.repeat(count)
        sequence["RECEIVE_LAW"] = np.tile(references, count)
