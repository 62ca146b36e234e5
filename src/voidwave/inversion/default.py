"""Our recipe, which needs no tuning."""

import math
from dataclasses import asdict, replace
from functools import cached_property, partial

import numpy as np

from voidwave.inversion import tunings
from voidwave.inversion.comparison import Comparison
from voidwave.inversion.encoding import encoding
from voidwave.inversion.fitted_misfit import FittedMisfit, Heard
from voidwave.inversion.instrument import Instrument
from voidwave.inversion.learning import Learner
from voidwave.inversion.recipe import Recipe
from voidwave.inversion.tunings import Tuning
from voidwave.inversion.weighted_misfit import WeightedMisfit
from voidwave.optimize.adam import Adam
from voidwave.optimize.loop import Progress, Trial
from voidwave.optimize.plateau import has_levelled
from voidwave.optimize.variation import smooth, variation_gradient, with_neighbours
from voidwave.solver.arrays import Array, moved, namespace, slabs
from voidwave.solver.materials import Elastic
from voidwave.solver.survey import centre_frequency


class DefaultRecipe(Recipe):
    """Adam on encoded shots, with priors that voids are rare, compact and empty.

    The priors are added to Adam's step, not to the gradient. The step is near 1 where the shots
    agree and near 0 where they do not, so a prior's weight is the agreement that it takes to
    overcome it, whatever the depth, the amplitude or the noise.
    """

    FASTEST = 0.3
    """A tuning's pace lifts the rate no higher than this."""
    COOLING = 0.75
    """The work in which the rate falls to 0 once the fit has levelled off, against that before."""
    SOFTNESS = 0.1
    """Differences in gamma below this are smoothed by total variation, rather than flattened."""
    BALANCE = 1.5
    """Beside a source the signals are far the strongest, and the grid is least accurate."""
    BLUR = 0.17
    """In periods: how much the first update's traces are smoothed."""
    LEARNING = (0.3, 0.15)
    """How far an update moves the speed, loss and pulse toward its best; and the gains."""
    WHITENING = 3.0
    """A long pulse is a narrow band, and blurs small voids. More than this lifts noise to voids."""
    GENTLE_UPDATES = 8
    LEARNS_SOURCES = True
    ONLY_AT_VOIDS = False
    PRESSURE_RUNS = 4

    intact: np.ndarray | None = None
    """The traces of the sound specimen, once the fit has needed them."""
    _intact_pressure, _intact_runs = 1.0, 1

    @cached_property
    def _learner(self) -> Learner | None:
        if not self.fit and self.data.calibrated and not self.data.conditioned:
            return None
        return Learner(FittedMisfit(self.problem, self.data), self.fit)

    @cached_property
    def _weighted(self) -> WeightedMisfit:
        return WeightedMisfit(self.problem, self.data)

    @property
    def fit(self) -> tuple[str, ...]:
        fit = self.settings.fit
        return ("speed", "loss", "pulse", "gains") * self.data.troubled if fit is None else fit

    @property
    def tuning(self) -> Tuning:
        if isinstance(self.problem.material, Elastic):
            return tunings.ELASTIC
        survey = self.problem.survey
        is_long = survey.steps * survey.dt * centre_frequency(survey) > tunings.BRISK_PERIODS
        return tunings.CAREFUL if self._learner or is_long else tunings.BRISK

    @property
    def _batch(self) -> int:
        return self.settings.batch or 1

    def ends_at(self, progress: Progress) -> float:
        return self._all_shots(progress) / self.sources

    def _all_shots(self, progress: Progress) -> int:
        return round(min(self.budget, (1 + self.COOLING) * progress.levelled_at) * self.sources)

    def _late(self, progress: Progress) -> float:
        """Return 0 until the fit levels off or half the budget is spent; then rise to 1."""
        start = min(self.budget / 2, progress.levelled_at)
        return max(0.0, (progress.spent - start) / (self.ends_at(progress) - start))

    def _shots(self, progress: Progress) -> tuple[np.ndarray, Comparison]:
        sources = self.sources
        done = round(progress.spent * sources)
        count = min(self._batch, self._all_shots(progress) - done)
        strengths = np.array([self._encoding(shot) for shot in range(done, done + count)])
        left = min(1 - progress.spent / self.tuning.blurred_work, 1 - self._late(progress))
        blur = self.BLUR * max(0.0, left)
        return strengths, Comparison(self.BALANCE, self.tuning.fading, blur, self.WHITENING)

    def _encoding(self, shot: int) -> np.ndarray:
        return encoding(self.recorded, self.settings.seed, shot)

    def settle(self, progress: Progress) -> None:
        super().settle(progress)
        if self._learner is None or (progress.small and not self.LEARNS_SOURCES):
            return
        self.intact = self.simulated(self.sound)
        self._learner.remember(self.intact)
        if isinstance(self.problem.material, Elastic) and "speed" in self.fit:
            self._find_pressure_speed(self._learner)
        if not progress.small:
            progress.small = asdict(self.calibrated(self.intact))

    def _find_pressure_speed(self, learner: Learner) -> None:
        """A stretch of time moves both speeds together. Their ratio needs runs of its own."""
        lowest = learner.misfit.model.pressures[0]
        factor = 0.99 if lowest < 0.99 else 1.01
        for _ in range(self.PRESSURE_RUNS):
            intact = self.simulated(self.sound, self.faster(factor))
            learner.remember(intact, (intact - self.intact) / (factor - self._intact_pressure))
            self.intact, self._intact_pressure = intact, factor
            self._intact_runs += 1
            factor = float(self.calibrated(intact).pressure)
            if abs(factor - self._intact_pressure) < 0.012:
                break

    def calibrated(self, simulated: np.ndarray) -> Instrument:
        assert self._learner
        how = Comparison(self.BALANCE, self.tuning.fading)
        return self._learner.calibrated(simulated, how, self._intact_pressure)

    def instrument(self, progress: Progress) -> Instrument | None:
        return Instrument.of(progress.small) if self._learner else None

    def evaluate(self, progress: Progress) -> Trial:
        strengths, how = self._shots(progress)
        if self._learner is None:
            shot = partial(self._weighted.shot, how=how)
            return self._differentiated(progress, strengths, shot, self._weighted.energy)
        instrument = Instrument.of(progress.small)
        misfit, heard = self._learner.misfit, list[Heard]()
        shot = partial(misfit.shot, how=how, instrument=instrument, heard=heard)
        trial = self._differentiated(progress, strengths, shot, misfit.energy)
        evidence = self.workers.shots.sum(self._learner.evidence(instrument, heard))
        # A run of every source in the intact part was half a gradient's work.
        work = trial.work + 0.5 * self._intact_runs * (self.LEARNS_SOURCES and not progress.updates)
        return replace(trial, work=work, evidence=evidence)

    def update(self, progress: Progress, trial: Trial) -> None:
        arrays, settings, late = progress.arrays, self.settings, self._late(progress)
        tuning = self.tuning
        rate = min(tuning.pace * settings.rate, max(self.FASTEST, settings.rate)) * (1 - late)
        if progress.small:
            # Adam's first steps move every cell, and the instrument would be fitted to that.
            rate *= min(1, (progress.updates + 1) / self.GENTLE_UPDATES)
        if trial.evidence is not None and self._learner:
            rates = (each * (1.1 - late) for each in self.LEARNING)
            instrument = self._learner.improved(
                Instrument.of(progress.small), trial.evidence, *rates
            )
            progress.small = asdict(instrument)
        if tuning.smooth_gradient:
            for slab in slabs(self.problem.shape):  # the strong gradient under a transducer stays
                trial.gradient[slab] *= moved(self.free[slab], namespace(trial.gradient))
            smooth(trial.gradient, self.workers.domain)
        adam = self._adam(progress, trial.gradient)
        variation, pull = tuning.variation * settings.total_variation, tuning.pull * settings.pull
        for slab, block in with_neighbours(arrays["solid"], self.workers.domain, trial.gradient):
            moments = (arrays["first"][slab], arrays["second"][slab])
            step = adam.direction(trial.gradient[slab], *moments, progress.updates)
            roughness = variation_gradient(block, self.SOFTNESS)[1:-1]
            step += variation * roughness
            step += late * tuning.sharpening * (1 - 2 * block[1:-1]) - pull
            if self.ONLY_AT_VOIDS:
                step *= (block[1:-1] < 1) | (roughness != 0)
            self._move(progress, slab, rate * step)
        if not late and self._has_levelled(progress, trial):
            progress.levelled_at = progress.spent + trial.work

    def _has_levelled(self, progress: Progress, trial: Trial) -> bool:
        """A larger budget buys more patience, or asking for more work would change nothing."""
        spent, costs = progress.spent + trial.work, [*progress.costs, trial.cost]
        patient = len(costs) >= self.tuning.patience and spent >= self._least_work
        window = max(self.tuning.window, self.sources // self._batch)
        unsettled = math.isinf(progress.levelled_at) and spent <= self.budget / 2 + 1e-9
        return unsettled and patient and has_levelled(costs, window)

    @property
    def _least_work(self) -> float:
        return self.settings.iterations[0] / 4

    def _adam(self, progress: Progress, gradient: Array) -> Adam:
        return self.tuning.adam

    def finished(self, progress: Progress) -> bool:
        # A shot with no residual takes half the work; the count of updates ends such a run.
        shots = self._all_shots(progress)
        return round(progress.spent * self.sources) >= shots or progress.updates >= shots

    def budget_tag(self, progress: Progress) -> str:
        cooling = self._late(progress) > 1e-9 or math.isfinite(progress.levelled_at)
        return f"ending at {self.budget}" if cooling else ""

    def forks_at(self, progress: Progress) -> bool:
        """Up to here, a larger budget makes the same updates."""
        following, patience = progress.spent + self._batch / self.sources, self.tuning.patience
        may_level = progress.updates + 1 >= patience and following >= self._least_work
        first = not (progress.updates >= patience and progress.spent >= self._least_work)
        halfway = following > self.budget / 2 + 1e-9
        return not self.budget_tag(progress) and (halfway or (may_level and first))


class Refinement(DefaultRecipe):
    """Carries on from the result on a coarser grid, which has the voids but not their walls."""

    BLUR = 0.0
    ONLY_AT_VOIDS = True
    """Cells with no void beside them stay exactly solid, which the solver sweeps faster."""
    LEARNS_SOURCES = False
    """Their gains are known by now, and learning them takes a run for each."""

    @property
    def tuning(self) -> Tuning:
        return tunings.refining(super().tuning)

    @property
    def _least_work(self) -> float:
        return self.settings.iterations[0] / 20

    def budget_tag(self, progress: Progress) -> str:
        return f"ending at {self.budget} of {self.settings.iterations}"

    def forks_at(self, progress: Progress) -> bool:
        return False
