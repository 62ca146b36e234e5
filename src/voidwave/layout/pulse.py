"""The frequency and the duration for a flaw, chosen before there is a grid.

Every job's size follows from these two, so no wave can be run for them. But after a few crossings
the waves fill a part evenly, and the standard error of a void's volume then has a closed form.
"""

import math
from typing import Any

import numpy as np

from voidwave.config.model import CELLS_PER_WAVELENGTH, Settings
from voidwave.config.units import rounded_up, show
from voidwave.errors import InputError
from voidwave.evaluate.evidence import CONFIRMED, ball_for
from voidwave.layout.coverage import USUAL_FLAW
from voidwave.scan.embedding import FEWEST_CELLS, Bounds
from voidwave.signals.layout import KINDS, LASTS, LONGEST, step_count
from voidwave.solver.grid import Grid

OF_THE_GRID, OF_THE_NOISE = 0.015, 4.0
"""Standard errors in the worst places, in cells, over the root of the box's cells for each pair.
The second is for noise as strong as the signals, and a record of one period."""
LARGEST_FLAW = 1 / 3
"""Of a wavelength. Beyond it, a higher frequency hardly makes an echo stronger."""
MOST_CELLS = 2_000_000
"""The frequency is not raised to give more than these. Twice the frequency is 16 times the work."""
TOO_MANY_CELLS = 50_000_000
"""Choosing seats takes some hundreds of runs, and on more cells that is days."""
USUAL_SIZE = 1 / 3
"""Of a wavelength."""


def with_pulse(settings: Settings, bounds: Bounds) -> Settings:
    """Fill in what `layout` leaves open. `bounds` is a box that holds the part."""
    if not settings.acquisition.frequency:
        settings = settings.changed({"acquisition.frequency": _frequency(settings, bounds)})
    size = settings.layout.size or rounded_up(USUAL_SIZE * settings.wavelength)
    changes: dict[str, Any] = {f"acquisition.{kind}s.size": size for kind in KINDS}
    changes |= {"layout.size": size, "acquisition.duration": _duration(settings, bounds)}
    return settings.changed(changes)


def _frequency(settings: Settings, bounds: Bounds) -> float:
    """Return the lowest at which the flaw is expected to be found, if one is affordable."""
    flaw, speed = settings.layout.flaw, settings.slowest_speed
    assert flaw
    thinnest = CELLS_PER_WAVELENGTH * float(bounds.size.min()) / (2 * FEWEST_CELLS)
    frequency = rounded_up(speed / min(flaw / USUAL_FLAW, thinnest))
    if (cells := np.prod(bounds.size * CELLS_PER_WAVELENGTH * frequency / speed)) > TOO_MANY_CELLS:
        raise InputError(
            f"layout.flaw is {show(flaw, 'm')}, which in this part takes {show(frequency, 'Hz')} "
            f"and {cells:.2g} cells. Look for a larger flaw, or in a piece of the part. To try it "
            "all the same, give acquisition.frequency."
        )
    while not settings.grid.spacing:
        own, higher = (
            settings.changed({"acquisition.frequency": frequency}),
            rounded_up(1.05 * frequency),
        )
        error = math.hypot(*_errors(own, bounds, _duration(own, bounds)))
        is_found = ball_for(2 + CONFIRMED * error, CELLS_PER_WAVELENGTH) * own.spacing <= flaw
        cells = np.prod(bounds.size * CELLS_PER_WAVELENGTH * higher / speed)
        if is_found or higher * flaw / speed > LARGEST_FLAW or cells > MOST_CELLS:
            break
        frequency = higher
    return frequency


def _duration(settings: Settings, bounds: Bounds) -> float:
    """Return the default, or longer while that lessens the noise and the loss leaves a signal."""
    if settings.acquisition.duration:
        return settings.acquisition.duration[0]
    grid = Grid(
        tuple(np.ceil(bounds.size / settings.spacing).astype(int).tolist()), settings.spacing
    )
    quality = settings.measurements.quality
    usual = step_count(settings, grid, quality) * settings.time_step
    of_grid, of_noise = _errors(settings, bounds, usual)
    longest = min(LONGEST, LASTS * (quality or math.inf)) / settings.frequency
    return rounded_up(max(usual, min(longest, usual * of_noise / of_grid)))


def _errors(settings: Settings, bounds: Bounds, seconds: float) -> tuple[float, float]:
    """Return the standard errors that the grid and the noise make, in cells."""
    assert settings.layout.transducers
    own = settings.measurements
    scale = math.sqrt(np.prod(bounds.size / settings.spacing)) / settings.layout.transducers
    # Only as many periods count as the loss leaves a signal for.
    periods = 1 / math.hypot(
        1 / (seconds * settings.frequency), 1 / LASTS / (own.quality or math.inf)
    )
    noise = own.noise * math.sqrt(2 if own.baseline else 1)
    return scale * OF_THE_GRID, scale * OF_THE_NOISE * noise / periods
