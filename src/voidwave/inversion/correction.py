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

from voidwave.inversion.levels import Level
from voidwave.inversion.recipe import Recipe
from voidwave.inversion.sound_part import Keeping, SoundPart
from voidwave.machine.hardware import fits_on_host
from voidwave.scan.embedding import finer_grid
from voidwave.scan.regridding import regridded
from voidwave.solver.arrays import inner
from voidwave.solver.grid import Grid
from voidwave.solver.survey import Survey
from voidwave.store.specimen import Domain, FinerOutline
from voidwave.traces.instrument import Dispersion, Instrument
from voidwave.traces.learning import Learner
from voidwave.traces.linear import Chain
from voidwave.traces.sampling import InBand
from voidwave.traces.steps import Situation

log = logging.getLogger(__name__)

A_LITTLE_FINER = 1.5
"""A shot on such a grid costs an eighth of one on the usual finer grid. One tells the size of the
error. And where the user's grid is fine enough for a coarse start, it serves to correct."""
WORTHWHILE = 0.05
"""The least that this error must be, as a share of what the sound part leaves unexplained. Among
many voids it is less. The sound part's error is then not the real one, and correcting does harm."""


class Choice(IntEnum):
    """Whether a grid was corrected, or why not. Checkpoints keep the numbers."""

    OLDER_RUN = 0
    CORRECTED = 1
    TURNED_OFF = 2
    OUTWEIGHED = 3
    NO_ROOM = 4
    NO_OUTLINE = 5
    FINE_ENOUGH = 6
    NOT_IN_RECIPE = 7
    TO_FULL_GRID = 8
    """A coarse start is corrected to the user's grid, for want of a finer one."""


WHY_NOT = {
    Choice.OLDER_RUN: "the run was begun by a release that had none",
    Choice.TURNED_OFF: "inversion.grid_correction is false",
    Choice.NOT_IN_RECIPE: "this recipe has none",
    Choice.OUTWEIGHED: "what a sound part leaves unexplained is far more than the grid's error",
    Choice.NO_ROOM: "the finer grid does not fit in memory",
    Choice.NO_OUTLINE: "domain.h5 has no finer outline",
    Choice.FINE_ENOUGH: "this grid only refines the voids that a coarser one found",
}


class Corrector:
    """Decides and makes the correction of each of a run's grids."""

    def __init__(self, domain: Domain, survey: Survey, keeping: Keeping) -> None:
        self._domain, self._grid, self._survey = domain, domain.frame.grid, survey
        self._own, self._keeping = FinerOutline(self._grid, domain.share), keeping
        self._shots: dict[float, np.ndarray] = {}
        self._finer = cache(self._given_or_guessed)
        little = finer_grid(self._grid, A_LITTLE_FINER)
        self._a_little_finer = cache(lambda: regridded(self._finer(), little, sharp=False))

    def choose(self, recipe: Recipe, level: Level) -> tuple[Choice, float]:
        """Return the choice, and the grid's error as a share of the signals, or else NaN.

        `auto` goes by the outline, the signals and the memory. Every rank gets one answer. The
        error is measured also where the correction is turned off, since the verdict needs it.
        """
        if recipe.correction is None:
            return Choice.NOT_IN_RECIPE, math.nan
        if recipe.correction is True:
            return Choice.CORRECTED, math.nan
        if recipe.only_at_voids:  # it follows its coarse start
            finer_known = any(spacing < self._grid.spacing for spacing in self._shots)
            return (Choice.CORRECTED if finer_known else Choice.FINE_ENOUGH), math.nan
        given, little = self._domain.finer, finer_grid(self._grid, A_LITTLE_FINER)
        at_hand = given is not None and self._fits(little, level)
        if recipe.coarser > 1:
            probed, best = self._own, Choice.CORRECTED if at_hand else Choice.TO_FULL_GRID
        elif given and at_hand:
            probed = self._a_little_finer()
            best = Choice.CORRECTED if self._fits(given.grid, level) else Choice.NO_ROOM
        else:
            return (Choice.NO_ROOM if given else Choice.NO_OUTLINE), math.nan
        found = _error_and_left(recipe, level, self._sound_part(probed, level))
        error, left = (level.workers.team.gather(each)[0] for each in found)
        log.info(
            "the grid's error is %.2f%% of the signals; a sound part leaves %.2f%%",
            100 * error,
            100 * left,
        )
        if error <= WORTHWHILE * left:
            return Choice.OUTWEIGHED, error
        return (best if recipe.correction else Choice.TURNED_OFF), error

    def corrected(self, recipe: Recipe, level: Level, choice: Choice) -> tuple[Level, float]:
        """Return the level with its correction, and how many times finer that one's grid is."""
        if choice is Choice.TO_FULL_GRID:
            outline = self._own
        elif recipe.correction == "auto" and (recipe.coarser > 1 or recipe.only_at_voids):
            outline = self._a_little_finer()
        else:
            outline = self._finer()
        finer = level.problem.grid.spacing / outline.grid.spacing
        log.info("correcting for the grid's error, from a grid %.2g times finer", finer)
        if outline.grid.spacing not in self._shots:
            shots = self._sound_part(outline, level).shots(self._keeping)
            self._shots[outline.grid.spacing] = shots
        traces = level.in_own_terms(self._shots[outline.grid.spacing], self._survey.dt)
        if isinstance(recipe.steps.sampling, InBand):
            # The voids' echoes lag as this grid makes them, and the recipe undoes that in the sum.
            # So the sound part's share of the sum must lag alike.
            lagging = Dispersion(share=-Dispersion.beyond(finer).share)
            model = InBand(lagging).axis(level.problem, level.data).model
            assert model
            traces = model.in_steps(traces)
        return level.corrected_to(traces), finer

    def sound_traces(self, level: Level) -> np.ndarray:
        """Return those on the user's grid. Correcting a coarse start may have run them already."""
        shots = self._shots.get(self._grid.spacing)
        return level.sound_traces if shots is None else level.in_own_terms(shots, self._survey.dt)

    def _sound_part(self, outline: FinerOutline, level: Level) -> SoundPart:
        own = level.problem.survey  # it has the directions, if they were left to be found
        survey = replace(own, wavelet=self._survey.wavelet, dt=self._survey.dt)
        return SoundPart(outline, self._grid, survey, level.problem.material, level.workers)

    def _given_or_guessed(self) -> FinerOutline:
        if self._domain.finer:
            return self._domain.finer
        log.warning(
            "domain.h5 has no finer outline, so the grid's correction guesses one from the cells' "
            "shares. That serves smooth parts. For others, delete domain.h5 and run again."
        )
        return regridded(self._own, finer_grid(self._grid))

    def _fits(self, grid: Grid, level: Level) -> bool:
        problem, workers = level.problem, level.workers
        planes = workers.planes(grid)
        shape = (planes.stop - planes.start, *grid.shape[1:])
        compact = problem.precision == "single"
        needed = problem.equation.field_bytes(shape, problem.dtype, summing=False, compact=compact)
        free = workers.backend.free_bytes()
        fits = fits_on_host(needed * workers.team.size) if free is None else 1.2 * needed < free
        return all(workers.team.gather(fits))


def _error_and_left(recipe: Recipe, level: Level, probe: SoundPart) -> tuple[float, float]:
    """Return two shares of the signals: the grids' difference, and the voids' echoes."""
    steps, sound = recipe.steps, level.sound_traces
    observed = steps.observed(level.problem, level.data)
    instrument = Instrument.ideal(*observed.recorded.shape)
    if recipe.calibration:
        instrument = Learner(observed, steps, recipe.fit).calibrated(sound)
    misfits = [
        steps.misfit(Situation(observed, strengths, instrument), Chain(), level.problem.field_unit)
        for strengths in np.eye(len(sound))
    ]
    shots = zip(misfits, sound, instrument.source_gains, strict=True)
    left = sum(misfit.of(traces * gain).cost for misfit, traces, gain in shots) / observed.energy
    left -= observed.noise_share if observed.axis.model else 0
    finer = level.in_own_terms(probe.shot(np.eye(len(sound))[0]), probe.dt)
    weighted = Chain([misfits[0].recording, misfits[0].weighting])
    own, difference = weighted.applied(sound[0]), weighted.applied(finer - sound[0])
    return inner(difference, difference) / (inner(own, own) or 1), left
