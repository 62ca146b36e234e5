"""The grid's correction: what a finer grid gives on the sound part, less what this one gives.

A grid draws a curved surface as steps, and slows short waves. An inversion would explain both by
voids. The difference between two grids needs no truth, and is added to every simulated trace.
"""

import logging
import math
from dataclasses import replace
from enum import IntEnum
from functools import cache

import numpy as np

from voidwave.inversion.descent import Descent
from voidwave.inversion.levels import Level
from voidwave.inversion.plan import A_LITTLE_FINER, Phase
from voidwave.inversion.recipe import Recipe
from voidwave.inversion.sound_part import Keeping, SoundPart
from voidwave.scan.embedding import FINER, finer_grid
from voidwave.scan.regridding import regridded
from voidwave.solver.arrays import inner
from voidwave.solver.survey import Survey
from voidwave.store.specimen import Domain, FinerOutline
from voidwave.traces.instrument import Dispersion, Instrument
from voidwave.traces.linear import Chain
from voidwave.traces.sampling import InBand
from voidwave.traces.steps import Situation

log = logging.getLogger(__name__)

WORTHWHILE = 0.05
"""The least that this error must be, as a share of what the sound part leaves unexplained. Among
many voids it is less. The sound part's error is then not the real one, and correcting does harm."""


class Choice(IntEnum):
    """Whether a grid was corrected, or why not. Checkpoints keep the numbers."""

    CORRECTED = 1
    TURNED_OFF = 2
    OUTWEIGHED = 3
    NO_ROOM = 4
    NO_OUTLINE = 5
    FINE_ENOUGH = 6
    NOT_IN_RECIPE = 7
    TO_FULL_GRID = 8
    """A coarser grid is corrected to the user's grid, for want of a finer one."""
    BASELINE = 9


WHY_NOT = {
    Choice.TURNED_OFF: "inversion.grid_correction is false",
    Choice.NOT_IN_RECIPE: "this recipe has none",
    Choice.OUTWEIGHED: "what a sound part leaves unexplained is far more than the grid's error",
    Choice.NO_ROOM: "the finer grid does not fit in memory",
    Choice.NO_OUTLINE: "domain.h5 has no finer outline",
    Choice.FINE_ENOUGH: "this grid is fine enough to refine the voids that a coarser one found",
    Choice.BASELINE: "the baseline takes that out, with the model's other errors",
}


class Corrector:
    """Decides and makes the correction of each of a run's phases."""

    def __init__(self, domain: Domain, survey: Survey, keeping: Keeping) -> None:
        self._domain, self._grid, self._survey = domain, domain.frame.grid, survey
        self._keeping, self._outline = keeping, cache(self._outline_at)
        self._shots: dict[float, np.ndarray] = {}
        """By how many times finer than the user's their grid is."""

    def choose(self, descent: Descent, earlier: Choice | None) -> tuple[Choice, float]:
        """Return the choice, and the grid's error as a share of the signals, or else NaN.

        `auto` goes by the outline, the signals and the memory, and while voids are refined by the
        `earlier` phase's choice. Every rank gets one answer. The error is measured also where the
        correction is turned off, since the verdict needs it.
        """
        level, asked = descent.level, descent.recipe.correction
        phase = level.phase
        if asked is None:
            return Choice.NOT_IN_RECIPE, math.nan
        if level.data.baseline is not None:
            return Choice.BASELINE, math.nan
        if asked is True:
            return Choice.CORRECTED, math.nan
        if earlier in (Choice.OUTWEIGHED, Choice.TURNED_OFF):
            return earlier, math.nan
        if phase.correction is None:
            return Choice.FINE_ENOUGH, math.nan
        best = self._at_hand(phase.correction, level)
        if best in WHY_NOT and phase.coarser > 1:
            best = Choice.TO_FULL_GRID
        if earlier:
            return best, math.nan
        probed = 1.0 if phase.coarser > 1 else A_LITTLE_FINER
        if (lack := self._at_hand(probed, level)) in WHY_NOT:
            return lack, math.nan
        shot = self._sound_part(probed, level).kept(0, self._keeping)
        found = _error_and_left(descent, level.in_own_terms(shot, self._survey.dt))
        error, left = (level.workers.team.gather(each)[0] for each in found)
        log.info(
            "the grid's error is %.2f%% of the signals; a sound part leaves %.2f%%",
            100 * error,
            100 * left,
        )
        if error <= WORTHWHILE * left:
            return Choice.OUTWEIGHED, error
        return (best if asked else Choice.TURNED_OFF), error

    def a_little_finer(self, level: Level) -> SoundPart | None:
        """Return the sound part on a slightly finer grid, if that can be run."""
        is_at_hand = self._at_hand(A_LITTLE_FINER, level) not in WHY_NOT
        return self._sound_part(A_LITTLE_FINER, level) if is_at_hand else None

    def finer(self, phase: Phase, choice: Choice) -> float | None:
        """Return how many times finer than a phase's own the grid is that corrects it."""
        if choice in WHY_NOT:
            return None
        grid = finer_grid(self._grid, _ratio(phase, choice))
        return phase.coarser * self._grid.spacing / grid.spacing

    def corrected(self, recipe: Recipe, level: Level, choice: Choice) -> Level:
        """Return the level with its correction, if that was the choice."""
        if not (finer := self.finer(level.phase, choice)):
            return level
        log.info("correcting for the grid's error, from a grid %.2g times finer", finer)
        traces = self._traces(_ratio(level.phase, choice), level)
        if isinstance(recipe.steps.sampling, InBand):
            # The voids' echoes lag as this grid makes them, and the recipe undoes that in the sum.
            # So the sound part's share of the sum must lag alike.
            lagging = Dispersion(share=-Dispersion.beyond(finer).share)
            model = InBand(lagging).axis(level.problem, level.data).model
            assert model
            traces = model.in_steps(traces)
        return level.corrected_to(traces)

    def with_sound(self, level: Level) -> Level:
        """Return the level, with the sound part's traces if correcting a coarser one runs them."""
        if level.phase.coarser > 1 or level.phase.free == "all":
            return level
        return replace(level, known_sound=self._traces(1.0, level))

    def _traces(self, ratio: float, level: Level) -> np.ndarray:
        """Return the sound part's from a finer grid. One run serves all the phases that need it."""
        if ratio not in self._shots or self._shots[ratio].shape[2] < level.phase.steps:
            self._shots[ratio] = self._sound_part(ratio, level).shots(self._keeping)
        return np.stack([level.in_own_terms(shot, self._survey.dt) for shot in self._shots[ratio]])

    def _sound_part(self, ratio: float, level: Level) -> SoundPart:
        own = level.problem.survey  # it has the directions, if they were left to be found
        survey = replace(own, wavelet=self._survey.wavelet, dt=self._survey.dt)
        outline, material = self._outline(ratio), level.problem.material
        steps = level.phase.steps if ratio > 1 else survey.steps
        return SoundPart(outline, self._grid, survey, material, level.workers, steps)

    def _outline_at(self, ratio: float) -> FinerOutline:
        if ratio == 1:
            return FinerOutline(self._grid, self._domain.share)
        if ratio < FINER:
            return regridded(self._outline(FINER), finer_grid(self._grid, ratio), sharp=False)
        if self._domain.finer:
            return self._domain.finer
        log.warning(
            "domain.h5 has no finer outline, so the grid's correction guesses one from the cells' "
            "shares. That serves smooth parts. For others, delete domain.h5 and run again."
        )
        return regridded(self._outline(1.0), finer_grid(self._grid))

    def _at_hand(self, ratio: float, level: Level) -> Choice:
        """Return whether a grid so many times finer than the user's can be run, or why not."""
        if ratio == 1:
            return Choice.CORRECTED
        if self._domain.finer is None:
            return Choice.NO_OUTLINE
        problem, workers, grid = level.problem, level.workers, finer_grid(self._grid, ratio)
        planes = workers.planes(grid)
        shape = (planes.stop - planes.start, *grid.shape[1:])
        compact = problem.precision == "single"
        needed = problem.equation.field_bytes(shape, problem.dtype, summing=False, compact=compact)
        free = workers.backend.free_bytes()
        fits = fits_in(workers.spare, needed, shape) if free is None else 1.2 * needed < free
        return Choice.CORRECTED if all(workers.team.gather(fits)) else Choice.NO_ROOM


def fits_in(spare: float, fields: float, shape: tuple[int, ...]) -> bool:
    """Whether a finer grid's fields and its outline do. The estimates go by this rule too."""
    return fields + 2 * math.prod(shape) <= spare


def _ratio(phase: Phase, choice: Choice) -> float:
    assert phase.correction, "the plan says which grid may correct"
    return 1.0 if choice is Choice.TO_FULL_GRID else phase.correction


def _error_and_left(descent: Descent, finer: np.ndarray) -> tuple[float, float]:
    """Return two shares of the signals: what a `finer` first shot changes, and the echoes."""
    steps, observed, level = descent.recipe.steps, descent.observed, descent.level
    sound, instrument = level.sound_traces, Instrument.ideal(*observed.recorded.shape)
    if descent.calibrator:
        instrument = descent.calibrator.of_sound_part()
    misfits = [
        steps.misfit(Situation(observed, strengths, instrument), Chain(), level.problem.field_unit)
        for strengths in np.eye(len(sound))
    ]
    shots = zip(misfits, sound, instrument.source_gains, strict=True)
    left = sum(misfit.of(traces * gain).cost for misfit, traces, gain in shots) / observed.energy
    left -= observed.noise_share if observed.axis.model else 0
    weighted = Chain([misfits[0].recording, misfits[0].weighting])
    own, difference = weighted.applied(sound[0]), weighted.applied(finer - sound[0])
    return inner(difference, difference) / (inner(own, own) or 1), left
