"""A recipe: all that decides what an inversion's updates do. `recipes.py` has the values."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Literal

from voidwave.inversion.firing import Firing
from voidwave.inversion.priors import Prior
from voidwave.inversion.schedule import Cooling, Steady
from voidwave.inversion.surface import Shifting
from voidwave.optimize.adam import Adam
from voidwave.traces.own import OwnMisfit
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
    doubts_gains: bool = False
    """Whether the sensors' gains are drawn toward 1, as far as voids' shadows could make them."""
    pressure_runs: int = 0
    """The most runs of the sound part that look for an elastic solid's ratio of speeds."""
    again_after: int | None = None
    """The updates after which it is calibrated anew, on a run of each source."""
    fills_in: bool = False
    """Whether those runs stand in for what is muted, clipped or missing."""
    on_trial: bool = False
    """Whether it is fitted only if a trial on the sound part shows that it must be."""


@dataclass(frozen=True)
class Pace:
    """How the free cells move."""

    adam: Adam
    priors: tuple[Prior, ...]
    schedule: Cooling | Steady
    front: float = 1.0
    """Where not all cells are free, a void grows only from its cells with less solid than this."""


@dataclass(frozen=True)
class Recipe:
    steps: Steps
    firing: Firing
    finding: Pace
    """While all cells are free."""
    refining: Pace | None = None
    """While only the cells at the voids are. Without it, a plan has one phase."""
    picking: Pace | None = None
    """The same, for the seeds of a few transducers."""
    calibration: Calibration | None = None
    shifting: Shifting | None = None
    """If the surface may move."""
    dim_share: float = 0.0
    """Of Adam's largest second moment, added to all: cells that are hardly lit then stay solid."""
    cut_cells: bool = True
    """Whether cells that the outline cuts keep their share of it, or are wholly in or out."""
    finest: float = 1 / 12
    """Of a wavelength. No void is reported that is smaller than a cube with this edge."""
    correction: bool | Literal["auto"] | None = None
    """Of the grid's error. None stays so whatever the settings say."""
    misfit: OwnMisfit | None = None
    """What the picture is to lower, in place of least squares."""
    batch: int = 1
    seed: int = 0

    def pace(self, free: str) -> Pace:
        """Return that of a phase with these cells free."""
        paces = {"all": self.finding, "peaks": self.picking, "none": self.refining or self.finding}
        pace = paces.get(free, self.refining)
        assert pace, "a plan has only the phases that its recipe has a pace for"
        return pace

    def with_paces(self, changed: Callable[[Pace], Pace]) -> "Recipe":
        return replace(
            self,
            finding=changed(self.finding),
            refining=self.refining and changed(self.refining),
            picking=self.picking and changed(self.picking),
        )

    @property
    def fit(self) -> tuple[str, ...]:
        return self.calibration.fit if self.calibration else ()

    @property
    def on_trial(self) -> bool:
        return bool(self.calibration and self.calibration.on_trial)


def described(value: Any) -> Any:
    """Return a recipe, or a part of one, as plain values that name each part's kind."""
    if is_dataclass(value):
        own = {each.name: described(getattr(value, each.name)) for each in fields(value)}
        return {"kind": type(value).__name__, **own}
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    return list(map(described, value)) if isinstance(value, tuple) else value
