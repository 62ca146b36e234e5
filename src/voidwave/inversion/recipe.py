"""A recipe: all that decides what an inversion's updates do. `recipes.py` has the values."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Literal

from voidwave.inversion.firing import Firing
from voidwave.inversion.priors import Prior
from voidwave.inversion.schedule import Cooling, Steady
from voidwave.inversion.surface import Shifting
from voidwave.optimize.adam import Adam
from voidwave.traces.steps import Steps


@dataclass(frozen=True)
class Calibration:
    """How the instrument is fitted: first to the sound part, and then as the voids appear."""

    fit: tuple[str, ...]
    """Any of speed, loss, pulse and gains. One amplitude is fitted in any case."""
    known: tuple[str, ...] = ()
    """Those of them that were found before the inversion, and stay as they are."""
    rates: tuple[float, float] | None = None
    """How far each update moves the speed, loss and pulse toward its best; and the gains."""
    pressure_runs: int = 0
    """The most runs of the sound part that look for an elastic solid's ratio of speeds."""
    again_after: int | None = None
    """The updates after which it is calibrated anew, on a run of each source."""
    fills_in: bool = False
    """Whether those runs stand in for what is muted, clipped or missing."""
    inherited: bool = False
    """Whether a coarse start has calibrated it, which saves a run of each source."""


@dataclass(frozen=True)
class Recipe:
    steps: Steps
    firing: Firing
    adam: Adam
    priors: tuple[Prior, ...]
    schedule: Cooling | Steady
    calibration: Calibration | None = None
    shifting: Shifting | None = None
    """If the surface may move."""
    smooth_gradient: bool = False
    dim_share: float = 0.0
    """Of Adam's largest second moment, added to all: cells that are hardly lit then stay solid."""
    only_at_voids: bool = False
    """Cells with no void beside them stay exactly solid, which the solver sweeps faster."""
    cut_cells: bool = True
    """Whether cells that the outline cuts keep their share of it, or are wholly in or out."""
    finest: float = 1 / 12
    """Of a wavelength. No void is reported that is smaller than a cube with this edge."""
    may_start_coarse: bool = False
    correction: bool | Literal["auto"] | None = None
    """Of the grid's error. None stays so whatever the settings say."""

    # These follow from the settings and the grid.
    work: int = 1
    """The most, in gradients over all sources."""
    batch: int = 1
    seed: int = 0
    coarser: int = 1
    """How many times coarser its grid is than the user's."""

    @property
    def fit(self) -> tuple[str, ...]:
        return self.calibration.fit if self.calibration else ()


def described(value: Any) -> Any:
    """Return a recipe, or a part of one, as plain values that name each part's kind."""
    if is_dataclass(value):
        own = {each.name: described(getattr(value, each.name)) for each in fields(value)}
        return {"kind": type(value).__name__, **own}
    return list(map(described, value)) if isinstance(value, tuple) else value
