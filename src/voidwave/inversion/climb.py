"""Running a plan, phase by phase. What the signals say in each decides how the run goes on."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from voidwave.inversion.baseline import best_layer, with_baseline
from voidwave.inversion.correction import WHY_NOT, Choice, Corrector
from voidwave.inversion.descent import Descent
from voidwave.inversion.film import Reel, frame_of, is_filmed
from voidwave.inversion.levels import Level
from voidwave.inversion.plan import FEWEST_TO_SEED, Outset, Phase, planned, planned_from_picture
from voidwave.inversion.recipe import Recipe, described
from voidwave.inversion.recipes import with_one_amplitude
from voidwave.inversion.seeds import count_voids, gradient_for_seeds, sow
from voidwave.inversion.sensitivity import without_voids
from voidwave.inversion.starts import WALL, laid_on, refined, without_haze
from voidwave.inversion.unexplained import fitting_pays
from voidwave.inversion.wording import in_words
from voidwave.optimize.loop import Progress, Show
from voidwave.optimize.plateau import GAIN
from voidwave.scan.embedding import FINER
from voidwave.scan.masks import enlarged
from voidwave.solver.arrays import moved, namespace, slabs, to_host
from voidwave.store.results import Correction, PhaseRun

log = logging.getLogger(__name__)

CLOSE = 0.01
"""Of the echoes: what a sound part leaves beyond the noise. A picture that leaves less gets no
updates, unless it has new seeds."""
MOST_EMPTY = 0.02
"""Of the part. If the lowest band finds more, the part is porous, and all cells must be free."""
MOST_LEFT = (0.004, 0.08)
"""Of the signals, and of the echoes. If the voids and the seeds leave more than the sum of both in
the whole band, the part has pores that no seed stood out for, and the same holds."""


@dataclass(frozen=True)
class Name:
    """What a phase's checkpoints are kept under."""

    number: int
    deciding: dict[str, Any]
    """Its constants, and those of the phases that led to it."""


@dataclass(frozen=True)
class Moment:
    """A run after one of its updates. The counts are over all phases."""

    update: int
    misfit: float
    work: float
    frame: np.ndarray
    """As the film has it."""
    solid: Callable[[], np.ndarray]
    """Gives the picture on the user's grid, if one rank has it all, until the next update."""


class _Enough(Exception):
    """The runner has seen enough."""


class Runner(Protocol):
    """What differs between a job and a script: the states that are kept, and what is shown."""

    def resumed(self, descent: Descent, name: Name) -> Progress | None:
        """Return the state that an earlier run of this phase has left, if there is one."""

    def older_picture(self) -> np.ndarray | None:
        """Return the whole picture that an older release's recipe has left, if there is one."""

    def kept(self, name: str, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """Return a shot of the grid's correction: as an earlier run has left it, or computed."""

    def run(self, descent: Descent, name: Name, progress: Progress, after: Show) -> None:
        """Update until the descent has finished, and call `after` each update."""

    def watch(self, moment: Moment) -> bool:
        """Return whether the run is to end here."""


@dataclass(frozen=True)
class Ran:
    """A phase as it ran, and its entries in the lists of metrics.json."""

    phase: Phase
    told: PhaseRun
    constants: dict[str, Any]
    correction: Correction


@dataclass
class Climb:
    recipe: Recipe
    outset: Outset
    budget: int
    level_for: Callable[[Phase], Level]
    corrector: Corrector
    runner: Runner
    start: np.ndarray | None = None
    """The solid on the user's grid. With a `budget` of 0, it is only assessed."""
    cells: int = 0
    """Of the part, if there is a `start`."""
    reel: Reel = field(default_factory=Reel)
    ran: list[Ran] = field(default_factory=list)
    whole: Progress = field(default_factory=lambda: Progress({}))
    """The history of all phases. Its work is in gradients over the record on the user's grid."""
    _is_stopped: bool = False

    def run(self) -> tuple[Descent, Progress]:
        """Return the last phase's descent, and the state that it has reached."""
        phases, progress = list(self._planned()), Progress({})
        while True:
            phase = phases.pop(0)
            if phases or self.ran or phase.sows:
                what = phase.in_si_units(self.outset.grid.spacing, self.outset.dt)
                log.info("phase %d: %s", len(self.ran) + 1, in_words(**what))
            descent, progress = self._phase(phase, progress, is_last=not phases)
            if self._is_stopped:
                phases = [replace(each, free="none") for each in phases[-1:] if phase.coarser > 1]
            elif phase.sows:
                phases = self._after_seeds(descent, progress, phases)
            elif phase.cutoff and phase.free == "all" and _empty(descent, progress) > MOST_EMPTY:
                phases = self._with_all_free("the part is porous")
            if not phases:
                return descent, progress
            del descent  # the next phase needs its memory

    def _planned(self) -> tuple[Phase, ...]:
        start = self.start
        if start is None or (self.budget and start.min() >= WALL):  # it has no void to refine
            return planned(self.recipe, self.outset, self.budget)
        is_porous = bool(np.count_nonzero(start < 0.5) > MOST_EMPTY * self.cells)
        return planned_from_picture(self.recipe, self.outset, self.budget, porous=is_porous)

    def _phase(self, phase: Phase, before: Progress, *, is_last: bool) -> tuple[Descent, Progress]:
        started, name, pays = time.monotonic(), self._name(phase), True
        descent = self._descent(self.level_for(phase), fits=True)
        progress = self.runner.resumed(descent, name)
        handed_on = before.small if phase.free != "all" else {}
        if progress is None:
            descent, small = self._decided(descent, handed_on)
            progress = self._start(descent, before, small)
            pays = _made_ready(descent, progress)
            progress.seconds = time.monotonic() - started
        elif is_last or not descent.finished(progress):
            before.arrays.clear()
            # What was decided then stands, whatever this machine's memory.
            handed_on = handed_on | {"layer": progress.small.get("layer", 0)}
            level = self._corrected(descent, _choice(progress.small), handed_on)
            descent = self._descent(level, fits="taps" in progress.small)
            descent.settle(progress)
        if not self.ran:
            progress.frames.setdefault(0, self._first_frame(descent))
        try:
            if pays:
                self.runner.run(descent, name, progress, partial(self._after_update, descent))
        except _Enough:
            self._is_stopped = True
        self._record(descent, progress)
        return descent, progress

    def _first_frame(self, descent: Descent) -> np.ndarray:
        level, grid = descent.level, self.outset.grid
        solid = level.sound.solid if self.start is None else laid_on(self.start, grid, level)
        return frame_of(solid, level, grid)

    def _after_update(self, descent: Descent, progress: Progress) -> None:
        work = self._work_after(descent.level.phase, progress.spent)
        update = self.whole.updates + progress.updates
        moment = self._moment(descent, progress, update, progress.costs[-1], work)
        if is_filmed(progress.updates):
            progress.frames[progress.updates] = moment.frame
        if self.runner.watch(moment):
            raise _Enough

    def _moment(
        self, descent: Descent, progress: Progress, update: int, misfit: float, work: float
    ) -> Moment:
        level, grid, solid = descent.level, self.outset.grid, progress.arrays["solid"]

        def whole() -> np.ndarray:
            return enlarged(to_host(solid), level.phase.coarser, grid.shape)

        return Moment(update, misfit, work, frame_of(solid, level, grid), whole)

    def _work_after(self, phase: Phase, spent: float) -> float:
        """Return the whole run's, once so much is `spent` in the updates of this phase."""
        return self.whole.spent + (phase.sows + spent) * self.outset.cost(phase)

    def _name(self, phase: Phase) -> Name:
        """Its own work is left out, since a phase carries on when its budget grows."""
        phases = [*(each.phase for each in self.ran), replace(phase, work=0)]
        deciding = {"recipe": described(self.recipe), "phases": list(map(asdict, phases))}
        return Name(len(phases), deciding)

    def _decided(self, descent: Descent, small: dict[str, Any]) -> tuple[Descent, dict[str, Any]]:
        """Let the signals decide on the grid's correction, and then on fitting the instrument.

        `small` is the state of the phase before, where that one's decisions are followed.
        """
        follows, is_new_grid = bool(small), not (small and descent.level.phase.sows)
        choice, error = self.corrector.choose(descent, _choice(small) if follows else None)
        if choice is Choice.BASELINE and is_new_grid:
            small = small | {"layer": np.array(best_layer(descent))}
        if self.recipe.correction and choice in WHY_NOT:
            log.info("the grid's error is not corrected: %s", WHY_NOT[choice])
        level = self._corrected(descent, choice, small)
        if level is not descent.level:
            descent = self._descent(level, fits=True)
        if self.recipe.on_trial and not ("taps" in small if follows else fitting_pays(descent)):
            descent = self._descent(level, fits=False)
        return descent, small | {"correction": np.array([choice, error])}

    def _corrected(self, descent: Descent, choice: Choice, handed_on: dict[str, Any]) -> Level:
        if choice is Choice.BASELINE:
            return with_baseline(descent, handed_on)
        level = self.corrector.with_sound(descent.level)
        return self.corrector.corrected(self.recipe, level, choice)

    def _descent(self, level: Level, fits: bool) -> Descent:
        recipe = self._recipe(level.phase, fits, level.correction is not None)
        if level.surface and not recipe.shifting:
            level = replace(level, surface=None, known_sound=level.sound_traces)
        return Descent(recipe, level)

    def _recipe(self, phase: Phase, fits: bool, is_corrected: bool) -> Recipe:
        if self.recipe.correction is None or (fits and self.recipe.fit):
            return self.recipe
        return with_one_amplitude(self.recipe, FINER * phase.coarser if is_corrected else None)

    def _start(self, descent: Descent, before: Progress, small: dict[str, Any]) -> Progress:
        level, grid = descent.level, self.outset.grid
        carries_on = self.ran and level.phase.free != "all"
        solid = to_host(before.arrays["solid"]) if carries_on else None
        before.arrays.clear()
        if solid is not None and level.phase.free == "none":  # a script has stopped the run
            solid = laid_on(enlarged(solid, self.ran[-1].phase.coarser, grid.shape), grid, level)
        elif solid is not None and level.phase.free == "voids":
            solid = refined(solid, self.ran[-1].phase.grid(grid), level)
        elif solid is None and self.start is not None:
            solid = laid_on(self.start, grid, level)
        elif not self.ran and (older := self.runner.older_picture()) is not None:
            solid = laid_on(older, grid, level)
        if solid is not None and level.phase.free == "peaks":
            without_haze(solid, descent.pace.front, level.workers.domain)
        progress = descent.start()
        progress.small = small
        if solid is not None:
            progress.arrays["solid"] = solid
        descent.settle(progress)
        return progress

    def _after_seeds(self, descent: Descent, progress: Progress, rest: list[Phase]) -> list[Phase]:
        """Return how the run goes on: with all cells free, with more seeds, or as planned."""
        phase, small = descent.level.phase, progress.small
        first, sound, noise = small["misfits"].tolist()
        last_round = progress.costs[-math.ceil(self.outset.sources / self.recipe.batch) :]
        left, spare = np.mean(last_round or first) - noise, self.budget - self.whole.spent
        gains = small["seeds"] and 0 < left < (1 - GAIN) * (first - noise)
        wanted = sum(self.outset.cost(each) * (each.work + 1) for each in (phase, *rest))
        # Few sensors leave much of the model's error, against which one void gains little.
        has_more = phase.free == "peaks" and (
            gains
            or (phase.from_picture and len(self.ran) == 1)  # its seeds were blinded by wrong walls
            or count_voids(progress.arrays["solid"], descent.level) > small["voids"]
        )
        if has_more and wanted <= spare:
            return [phase, *rest]
        was_free = any(each.phase.free == "all" and not each.phase.cutoff for each in self.ran)
        # A user's picture is not given up for a run that has no work left.
        is_last_try = was_free or (self.ran[0].phase.from_picture and spare < FEWEST_TO_SEED)
        if not (phase.cutoff or is_last_try) and left > MOST_LEFT[0] + MOST_LEFT[1] * (
            sound - noise
        ):
            return self._with_all_free("these voids leave too much unexplained")
        return [phase, *rest] if gains and wanted <= spare else rest

    def _with_all_free(self, why: str) -> list[Phase]:
        log.info("%s, so all cells are set free", why)
        spare = max(1, int(self.budget - self.whole.spent))
        return list(planned(self.recipe, self.outset, spare, porous=True))

    def _record(self, descent: Descent, progress: Progress) -> None:
        whole, small, outset = self.whole, progress.small, self.outset
        phase, before = descent.level.phase, whole.updates
        seeding = float(phase.sows)
        whole.work += [self._work_after(phase, work) for work in progress.work]
        whole.costs += progress.costs
        if is_idle := not progress.work and (seeding or not before):  # it found nothing to update
            whole.work.append(self._work_after(phase, 0))
            whole.costs.append(float(small["misfits"][0]))
        whole.seconds += progress.seconds
        last = self._moment(descent, progress, whole.updates, whole.costs[-1], whole.spent)
        if is_idle and self.runner.watch(last):
            self._is_stopped = True
        self.reel.add(before, progress.frames | {last.update - before: last.frame})
        told = PhaseRun(
            **phase.in_si_units(outset.grid.spacing, outset.dt),
            seeds=int(small.get("seeds", 0)),
            updates=progress.updates,
            work=round(seeding + progress.spent, 6),
            seconds=round(progress.seconds, 2),
        )
        choice, error = _choice(small), float(small["correction"][1])
        correction = Correction(
            choice=choice.name.lower(),
            why_not=WHY_NOT.get(choice),
            finer=self.corrector.finer(phase, choice),
            grid_error=None if math.isnan(error) else error,
        )
        recipe = self._recipe(phase, "taps" in small, choice not in WHY_NOT)
        constants = described(recipe.pace(phase.free)) | described(recipe)
        del constants["finding"], constants["refining"], constants["picking"]
        constants |= {"work": phase.work, "coarser": phase.coarser}
        self.ran.append(Ran(phase, told, constants, correction))


def _empty(descent: Descent, progress: Progress) -> float:
    """Return the share of the free cells' solid that the picture lacks."""
    solid, free, team = progress.arrays["solid"], descent.level.free, descent.level.workers.domain
    empty = sum(float((1 - to_host(solid[slab])).sum(dtype=float)) for slab in slabs(solid.shape))
    return team.total(empty) / (team.total(int(free.sum())) or 1)


def _choice(small: dict[str, Any]) -> Choice:
    """The paper's recipes have no correction. Old checkpoints have 0 for that, or nothing."""
    number = small.setdefault("correction", np.array([0, math.nan]))[0]
    return Choice(int(number) or Choice.NOT_IN_RECIPE)


def _made_ready(descent: Descent, progress: Progress) -> bool:
    """Take over from the phase before, and return whether updates have anything to gain.

    This leaves three `misfits` in the state: the picture's, the sound part's and the noise's.
    """
    level, arrays, small, seeds = descent.level, progress.arrays, progress.small, 0
    if level.phase.free == "all":
        return True
    if not level.phase.sows:
        misfits = descent.take_over(progress, level.gamma(progress)).tolist()
    else:
        shots, solid = range(descent.observed.sources), to_host(arrays["solid"])
        trial = gradient_for_seeds(descent, progress)
        if "misfits" not in small:  # no phase has run the sound part
            small["misfits"] = np.array([0, *without_voids(descent, progress, shots)[:2]])
        misfits = [trial.cost, *small["misfits"][1:]]
        if level.phase.free == "peaks":
            small["voids"] = np.array(count_voids(solid, level))
        seeds = sow(solid, trial.gradient, level)
        arrays["solid"] = moved(solid, namespace(arrays["solid"]))
        log.info("%d new seed(s)", seeds)
    small["misfits"] = np.array([level.workers.team.gather(each)[0] for each in misfits])
    small["seeds"] = np.array(seeds)
    left, echoes = np.maximum(small["misfits"][:2] - small["misfits"][2], 0)
    is_close = not seeds and left <= CLOSE * echoes
    may_move = level.phase.free != "none"
    log.info(
        "the picture leaves %.2f%% of the signals, and a sound part %.2f%%%s",
        *(100 * left, 100 * echoes, ", so no update is needed" * int(is_close and may_move)),
    )
    return may_move and not is_close
