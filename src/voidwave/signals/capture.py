"""A simulated full matrix capture of a plate with side-drilled holes, written as MFMC."""

from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from voidwave.signals.readers.mfmc import SIMULATED
from voidwave.solver.grid import Grid
from voidwave.solver.materials import VOID, DensityScaling
from voidwave.solver.solver import Solver
from voidwave.solver.survey import Survey, sine_burst
from voidwave.store.atomic import replacing
from voidwave.traces.conditioning import resampled

THICKNESS, SPEED, FREQUENCY = 20e-3, 5900.0, 4e6
ELEMENTS, PITCH, WIDTH = 24, 0.7e-3, 0.6e-3
DURATION, SAMPLING, DELAY = 10e-6, 2e-8, 0.2e-6
HOLES = ((-3.5e-3, 9e-3, 1.5e-3), (3e-3, 13e-3, 2.5e-3))
"""Each one's x, depth and diameter."""

Hole = tuple[float, float, float]


def simulate_capture(
    holes: Sequence[Hole], seed: int, cells_per_wavelength: float = 25
) -> np.ndarray:
    """Return ``(sender, receiver, sample)``, with uneven coupling, a delay and 1% noise."""
    spacing = THICKNESS / round(THICKNESS * FREQUENCY / SPEED * cells_per_wavelength)
    half = (ELEMENTS * PITCH + SPEED * DURATION) / 2
    grid = Grid((round(THICKNESS / spacing), 2 * round(half / spacing)), spacing)
    z, x = (np.indices(grid.shape) + 0.5) * spacing
    gamma = np.ones(grid.shape)
    for across, depth, diameter in holes:
        outside = np.hypot(x - grid.extent[1] / 2 - across, z - depth) - diameter / 2
        gamma = np.minimum(gamma, np.clip(outside / spacing + 0.5, VOID, 1))
    places = np.column_stack([np.zeros(ELEMENTS), grid.extent[1] / 2 + _centres()])
    dt, sizes = 0.68 * spacing / SPEED, np.tile([0, WIDTH], (ELEMENTS, 1))
    wavelet = sine_burst(FREQUENCY, 2.5, dt, round(DURATION / dt))
    survey = Survey(places, places, wavelet, dt, source_sizes=sizes, sensor_sizes=sizes)
    traces = Solver(grid, survey, DensityScaling(7850, SPEED)).simulate(gamma).astype(np.float64)
    times = np.arange(0, DURATION, SAMPLING)
    traces = resampled(np.gradient(traces, axis=-1), dt, times - DELAY, SAMPLING)  # velocity
    rng = np.random.default_rng(seed)
    gains = np.exp(0.15 * rng.standard_normal(ELEMENTS))
    traces *= np.outer(gains, gains)[..., None]
    traces /= np.abs(traces[..., times > 2 * THICKNESS / SPEED]).max()
    return np.asarray(traces + 0.01 * rng.standard_normal(traces.shape), np.float32)


def _centres() -> np.ndarray:
    return (np.arange(ELEMENTS) - (ELEMENTS - 1) / 2) * PITCH


def write_capture(path: Path, traces: np.ndarray) -> None:
    with replacing(path) as temporary, h5py.File(temporary, "w") as file:
        file.attrs.update(TYPE="MFMC", VERSION="2.0.0")
        probe, sequence = file.create_group("PROBE<1>"), file.create_group("SEQUENCE<1>")
        probe.attrs.update(TYPE="PROBE", CENTRE_FREQUENCY=FREQUENCY)
        probe["ELEMENT_POSITION"] = np.outer(_centres(), (1, 0, 0))
        probe["ELEMENT_MAJOR"] = np.tile((0, -5e-3, 0), (ELEMENTS, 1))
        probe["ELEMENT_MINOR"] = np.tile((WIDTH / 2, 0, 0), (ELEMENTS, 1))
        probe["ELEMENT_SHAPE"] = np.ones(ELEMENTS, np.int32)
        sequence.attrs.update(TYPE="SEQUENCE", TIME_STEP=SAMPLING, START_TIME=0.0, TAG=SIMULATED)
        sequence.attrs["SPECIMEN_VELOCITY"] = (np.nan, SPEED)  # the model has no shear waves
        sequence["MFMC_DATA"] = traces.reshape(1, ELEMENTS**2, -1)
        sequence["PROBE_PLACEMENT_INDEX"] = np.ones((1, ELEMENTS**2), np.int32)
        for name, vector in zip(
            ("POSITION", "X_DIRECTION", "Y_DIRECTION"), np.eye(3, k=-1), strict=True
        ):
            sequence[f"PROBE_{name}"] = [[vector]]
        sequence.create_dataset("PROBE_LIST", data=[probe.ref], dtype=h5py.ref_dtype)
        laws = [sequence.create_group(f"LAW<{index + 1}>") for index in range(ELEMENTS)]
        for index, law in enumerate(laws):
            law.attrs["TYPE"], law["ELEMENT"] = "LAW", [index + 1]
            law.create_dataset("PROBE", data=[probe.ref], dtype=h5py.ref_dtype)
        references = np.array([law.ref for law in laws], h5py.ref_dtype)
        sequence["TRANSMIT_LAW"] = references.repeat(ELEMENTS)
        sequence["RECEIVE_LAW"] = np.tile(references, ELEMENTS)
