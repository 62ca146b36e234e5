"""A script's arguments, checked and turned into what an inversion takes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from voidwave.config.load import FEWEST_CELLS_PER_WAVELENGTH
from voidwave.config.model import Settings
from voidwave.scan.embedding import finer_grid
from voidwave.scan.masks import block_mean
from voidwave.scan.regridding import regridded
from voidwave.signals.material import slowest_speed
from voidwave.solver.arrays import Array, to_host
from voidwave.solver.grid import Grid
from voidwave.solver.materials import DensityScaling, Elastic
from voidwave.solver.survey import Survey, centre_frequency
from voidwave.store.measurements import Measurements
from voidwave.store.specimen import FULL_CELL, Domain, FinerOutline, Frame, quantised, read_domain
from voidwave.traces.band import MOST_PERIODS
from voidwave.traces.conditioning import is_alive


def settings_of(values: dict[str, Any]) -> Settings:
    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(plain, value))
        if not isinstance(value, np.generic | np.ndarray) or value.ndim:
            return value
        # Through text, so that a float32's 0.3 does not become 0.30000001.
        return float(str(value)) if value.dtype.kind == "f" else value.item()

    try:
        return Settings.of({key: plain(value) for key, value in values.items()})
    except ValidationError as error:
        first = error.errors()[0]
        rule = first["msg"].replace("Input should", "it must").removeprefix("Value error, ")
        raise ValueError(f"{first['loc'][1]} is {first['input']!r}, but {rule}") from None


def check_setup(grid: Grid, survey: Survey, material: Any, needs_band: bool) -> None:
    if not isinstance(material, DensityScaling | Elastic):
        raise ValueError(f"material must be DensityScaling or Elastic, not {material!r}")
    if grid.ndim == 1:
        raise ValueError("the grid must have two or three axes, not one")
    if not np.ptp(survey.wavelet):
        raise ValueError("the survey's wavelet is flat. Give the pulse, as sine_burst makes one.")
    frequency = centre_frequency(survey)
    cells, periods = slowest_speed(material) / frequency / grid.spacing, survey.steps * survey.dt
    if cells < 0.9 * FEWEST_CELLS_PER_WAVELENGTH:  # a short burst's centre is not quite its own
        raise ValueError(
            f"the grid has {cells:.2g} cells per wavelength at the wavelet's {frequency:.3g} Hz, "
            f"and needs {FEWEST_CELLS_PER_WAVELENGTH} or more. Use a smaller spacing."
        )
    if periods * frequency < 2 or (needs_band and periods * frequency > MOST_PERIODS):
        raise ValueError(
            f"the record is {periods * frequency:.3g} periods long. It must have 2 or more, and "
            f"with fit or misfit at most {MOST_PERIODS}."
        )


@contextmanager
def domain_of(grid: Grid, outline: Array | None, file: Path | None) -> Iterator[Domain]:
    """Yield that of a case's `file` if the outline is the case's own, since the file knows more."""
    if file and file.is_file() and outline is not None:
        with read_domain(file) as domain:
            own = domain.share[...] / np.float32(FULL_CELL)
            if domain.frame.grid == grid and np.array_equal(to_host(outline), own):
                axes = "zyx" if grid.ndim == 3 else domain.frame.axes
                yield replace(domain, frame=Frame(grid, (0.0,) * grid.ndim, axes))
                return
    yield _domain(grid, outline)


def _domain(grid: Grid, outline: Array | None) -> Domain:
    share = np.ones(grid.shape, np.float32) if outline is None else to_host(outline)
    finer = share.shape[0] // grid.shape[0] if share.ndim else 0
    if not finer or share.shape != tuple(finer * count for count in grid.shape):
        raise ValueError(
            f"outline has shape {share.shape}. It must have the grid's, {grid.shape}, or one "
            "whole multiple of that along all axes."
        )
    if not 0 <= share.min() <= share.max() <= 1 + 1e-6:
        raise ValueError("outline must hold each cell's share of the part, from 0 to 1")
    given = FinerOutline(Grid(share.shape, grid.spacing / finer), quantised(share))
    share = block_mean(share, finer)
    if not (share >= 0.5).any():
        raise ValueError("outline has no cell that is at least half within the part")
    frame = Frame(grid, (0.0,) * grid.ndim, "zyx"[-grid.ndim :])
    held, fine = np.zeros(grid.shape, bool), regridded(given, finer_grid(grid))
    return Domain(frame, share >= 0.5, quantised(share), held, fine)


def measurements_of(survey: Survey, observed: Array, name: str) -> Measurements:
    mask = np.ma.getmaskarray(observed) if np.ma.isMaskedArray(observed) else None
    observed = observed if mask is None else observed.filled(0)
    traces, shape = to_host(observed), (survey.shots, len(survey.sensors), survey.steps)
    if traces.shape != shape or np.iscomplexobj(traces):
        raise ValueError(
            f"{name} has shape {traces.shape} and type {traces.dtype}. It must be real, with the "
            f"survey's (source, sensor, step), which is {shape}."
        )
    finite, recorded = np.isfinite(traces), is_alive(traces)
    for source, sensor in np.argwhere(finite.any(axis=2) & ~finite.all(axis=2))[:1].tolist():
        raise ValueError(
            f"{name}[{source}, {sensor}] is partly NaN or infinite. Mend it, or make it all NaN "
            "to leave the pair out."
        )
    for source in np.flatnonzero(~recorded.any(axis=1))[:1]:
        raise ValueError(f"{name}[{source}] has no signal. Leave that source out of the survey.")
    traces = np.where(recorded[..., None], traces, 0).astype(np.result_type(traces, np.float32))
    return Measurements(survey, traces, recorded, calibrated=False, masked=either_mask(mask, None))


def either_mask(one: np.ndarray | None, other: np.ndarray | None) -> np.ndarray | None:
    """Return the samples that either mask leaves out of a trace which is there, if any."""
    masks = [each & ~each.all(axis=2, keepdims=True) for each in (one, other) if each is not None]
    return np.logical_or.reduce(masks) if any(map(np.any, masks)) else None


def with_baseline(data: Measurements, then: Measurements) -> Measurements:
    both = data.recorded & then.recorded
    for source in np.flatnonzero(~both.any(axis=1))[:1]:
        raise ValueError(f"observed[{source}] and baseline[{source}] have no sensor in common.")
    traces, baseline = (each.traces * both[..., None] for each in (data, then))
    masked = data.masked if then.masked is None else either_mask(data.masked, then.masked)
    return replace(data, traces=traces, recorded=both, baseline=baseline, masked=masked)
