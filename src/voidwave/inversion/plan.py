"""The plan of an inversion: a list of phases, from a low band on a coarse grid to the user's.

The run, `voidwave plan`, the checkpoints and the report all read what `planned` returns.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

from voidwave.config.load import FEWEST_CELLS_PER_WAVELENGTH
from voidwave.inversion.recipe import Recipe
from voidwave.scan.embedding import FINER
from voidwave.signals.samples import ENOUGH, FINEST, Samples
from voidwave.solver.grid import Grid
from voidwave.traces.spectrum import Spectrum

WHOLE_BAND_CELLS, CUTOFF_CELLS = 12, 10.5
"""Cells per wavelength. With the first at the centre frequency, a grid carries the whole band. A
coarser one gets the band up to the frequency that has the second."""
FEWEST_PLANES = 8
"""That a coarser grid keeps along each axis."""
FEWEST_CELLS = 1 << 16
"""That it keeps in all, if it costs a part of the band. On fewer, the traces take as long as the
sweeps, so little time is gained, and thin walls are lost."""
MOST_NOISE = 0.1
"""Its share of a low band that stands clear of it."""
MOST_LAG = 0.15
"""A record's periods over the square of the cells per wavelength. At this, the grid has delayed
the last echoes by a twelfth of a period, give or take as much with their direction."""
REFINING_UPDATES, SEEDING_UPDATES = 8, 16
"""The fewest that move the walls of known voids, and that tell real seeds from false ones."""
AN_UPDATE = 160
"""Each of those may take one part in so many of the budget, if that is more than its own shots."""
FEWEST_TO_SEED = 8
"""Of the budget's gradients."""
FEWEST_FOR_A_ROUND = 3
"""The same, for a run from a picture: to fit its instrument, to seed, and to update."""
A_LITTLE_FINER = 1.5
"""A shot on such a grid costs an eighth of one on the finest that corrects."""
CORRECTING_CELLS = {"roughly": 22, "finely": 36}
"""Cells per wavelength of the grid that corrects a phase. Where every cell is free and the band is
whole, any error that is left turns into voids."""


@dataclass(frozen=True)
class Phase:
    coarser: int
    """How many times coarser its grid is than the user's."""
    cutoff: float | None
    """The top of its band, in Hz. None is the whole band."""
    steps: int
    """How many of the record's steps it compares."""
    free: Literal["all", "voids", "seeds", "peaks", "none"]
    """The cells that may change: all; those in or beside a void; or those and new seeds. `peaks`
    are seeds too, but for few transducers, and need no earlier phase. With `none`, the picture is
    only assessed."""
    work: float
    """The most, in gradients over all sources on its own grid."""
    correction: float | None = None
    """How many times finer than the user's the grid is that may correct this one's error."""
    from_picture: bool = False
    """Whether it starts from a picture that the user has given."""

    @property
    def finds(self) -> bool:
        """Whether it can start from a part with no voids."""
        return self.free in ("all", "peaks")

    @property
    def follows(self) -> bool:
        """Whether it needs the instrument that an earlier phase has fitted."""
        return not (self.finds or self.from_picture)

    @property
    def sows(self) -> bool:
        """Whether it starts with a gradient over all sources, which places its seeds."""
        return self.free in ("seeds", "peaks")

    def grid(self, users: Grid) -> Grid:
        shape = tuple(-(-count // self.coarser) for count in users.shape)
        return Grid(shape, users.spacing * self.coarser)

    def in_si_units(self, spacing: float, dt: float) -> dict[str, Any]:
        """Return what it works on, given the user's grid `spacing` and time step."""
        own = {"spacing": self.coarser * spacing, "cutoff": self.cutoff}
        return {"free": self.free, **own, "duration": self.steps * dt}


@dataclass(frozen=True)
class Outset:
    """What a plan is made from. All but the spectrum's noise is known before there are signals."""

    grid: Grid
    speed: float
    """Of the slowest wave."""
    frequency: float
    """The pulse's centre."""
    dt: float
    steps: int
    sources: int
    sensors: int
    spectrum: Spectrum
    gate_opens: float = 0.0
    ranks: int = 1
    """That split the grid. Each must keep one plane of a coarser one."""

    @property
    def periods(self) -> float:
        return self.steps * self.dt * self.frequency

    @property
    def samples_of_a_shot(self) -> int:
        return Samples(self.sensors, self.steps * self.dt, self.frequency).independent

    @property
    def pieces(self) -> float:
        """How many places in the grid its echoes can tell apart."""
        return math.prod(each * self.frequency / self.speed / FINEST for each in self.grid.extent)

    def cost(self, phase: Phase) -> float:
        """Return that of a phase's gradient, in gradients over the record on the user's grid."""
        return float(phase.steps / self.steps / phase.coarser ** (self.grid.ndim + 1))

    def cells_per_wavelength(self, coarser: int, cutoff: float | None) -> float:
        frequency = self.spectrum.below(cutoff)[0] if cutoff else self.frequency
        return self.speed / frequency / (coarser * self.grid.spacing)


def planned(
    recipe: Recipe, outset: Outset, budget: int, *, porous: bool = False
) -> tuple[Phase, ...]:
    """Return the phases of a run. Those for a `porous` part all have the whole band."""
    # Uncorrected, a low band's grid errs too much. And a dozen sensors have no samples to spare.
    climbs = bool(recipe.correction) and not porous and outset.samples_of_a_shot >= ENOUGH
    rungs = _rungs(outset, climbs) if recipe.refining and budget > 1 else [(1, None)]
    phases = [Phase(*rungs[0], outset.steps, "all", budget)]

    def work(updates: int) -> float:
        """A larger budget buys more than the fewest updates, and a small one has no room."""
        shots = max(
            updates * recipe.batch, math.ceil(budget * outset.sources * updates / AN_UPDATE)
        )
        return min(shots, max(1, budget // 4) * outset.sources) / outset.sources

    # With far more places than samples, free cells fill with a haze that outshines a small void.
    has_few = outset.samples_of_a_shot < ENOUGH < outset.pieces
    if has_few and recipe.picking and budget >= FEWEST_TO_SEED:
        picking = replace(phases[0], free="peaks", work=work(SEEDING_UPDATES))
        finding = replace(phases[0], work=budget - math.ceil(picking.work + 1))
        phases = [finding, picking] if porous else [picking]

    for (_, below), (coarser, cutoff) in itertools.pairwise(rungs):
        steps = _steps_in_phase(outset, coarser, cutoff)
        less = 1 if phases[-1].finds else 2  # walls that were refined before have not far to go
        phases.append(Phase(coarser, cutoff, steps, "voids", work(REFINING_UPDATES // less)))
        # A wider band shows voids that the narrower one could not.
        if below and budget >= FEWEST_TO_SEED:
            phases.append(replace(phases[-1], free="seeds", work=work(SEEDING_UPDATES // less)))
    if recipe.correction is None:
        return tuple(phases)
    ratios = (_correcting(phase, outset, recipe) for phase in phases)
    return tuple(
        replace(phase, correction=ratio if ratio * phase.coarser > 1 else None)
        for phase, ratio in zip(phases, itertools.accumulate(ratios, max), strict=True)
    )


def planned_from_picture(
    recipe: Recipe, outset: Outset, budget: int, *, porous: bool = False
) -> tuple[Phase, ...]:
    """Return the phases of a run that has a picture with voids. With no `budget` it is assessed.

    With work enough, a small or a porous part follows its usual plan. Otherwise, setting all cells
    free would bury the picture in noise, or on a coarse grid. So it stays on the user's grid, and
    is treated as a few transducers' is between two rounds: its voids move, and seeds add to them.
    """
    usual = planned(recipe, outset, max(budget, FEWEST_TO_SEED), porous=porous)
    first = replace(usual[-1], from_picture=True, work=budget)
    if not budget:
        return (replace(first, free="none", work=usual[-1].work),)
    if budget >= FEWEST_TO_SEED and (porous or first.free == "all"):
        return usual
    if not recipe.picking:
        return (first,)
    if budget < FEWEST_FOR_A_ROUND:
        return (replace(first, free="voids"),)
    work = max(
        SEEDING_UPDATES * recipe.batch / outset.sources, budget * SEEDING_UPDATES / AN_UPDATE
    )
    return (replace(first, free="peaks", work=min(math.ceil(work), budget - 1)),)


def _rungs(outset: Outset, climbs: bool) -> list[tuple[int, float | None]]:
    """Return how much coarser each grid is, and its cut-off, from the coarsest on."""
    most = min(min(outset.grid.shape) // FEWEST_PLANES, outset.grid.shape[0] // outset.ranks)
    whole = max(1, min(int(outset.cells_per_wavelength(1, None) / WHOLE_BAND_CELLS), most))
    low = list(_low_rungs(outset, whole, most)) if climbs else []
    return [*low[::-1], *((coarser, None) for coarser in dict.fromkeys((whole, 1)))]


def _low_rungs(outset: Outset, coarser: int, most: int) -> Iterator[tuple[int, float]]:
    grid = outset.grid
    while (coarser := 2 * coarser) <= most:
        cutoff = outset.speed / (CUTOFF_CELLS * coarser * grid.spacing)
        centre, noise = outset.spectrum.below(cutoff)
        if (
            math.prod(grid.shape) < FEWEST_CELLS * coarser**grid.ndim
            or not centre  # the signals' band begins above it
            or noise > MOST_NOISE
            or outset.cells_per_wavelength(coarser, cutoff) < FEWEST_CELLS_PER_WAVELENGTH
        ):
            return
        yield coarser, cutoff


def _steps_in_phase(outset: Outset, coarser: int, cutoff: float | None) -> int:
    """Return the steps for which a grid keeps echoes in phase, or else those of one round trip."""
    cells = outset.cells_per_wavelength(coarser, cutoff)
    period = cells * coarser * outset.grid.spacing / outset.speed
    round_trip = 2 * max(outset.grid.extent) / outset.speed + 4 * period
    seconds = outset.gate_opens + max(MOST_LAG * cells**2 * period, round_trip)
    return min(outset.steps, math.ceil(seconds / outset.dt))


def _correcting(phase: Phase, outset: Outset, recipe: Recipe) -> float:
    """Return how many times finer than the user's the coarsest grid is that can correct a phase."""
    if recipe.correction is True or (phase.finds and phase.coarser == 1):
        return FINER
    wanted = CORRECTING_CELLS["finely" if phase.finds and not phase.cutoff else "roughly"]
    return 1.0 if outset.cells_per_wavelength(1, phase.cutoff) >= wanted else A_LITTLE_FINER
