"""Our recipe for an array on one face of a plate, which lights only part of it, and from above."""

from dataclasses import asdict, replace
from functools import partial

import numpy as np

from voidwave.inversion.comparison import Comparison
from voidwave.inversion.default import DefaultRecipe
from voidwave.inversion.fitted_misfit import FittedMisfit
from voidwave.inversion.instrument import Instrument
from voidwave.inversion.learning import Learner
from voidwave.inversion.tunings import PLATE, Tuning
from voidwave.optimize.adam import Adam
from voidwave.optimize.loop import Progress, Trial
from voidwave.solver.arrays import Array, moved, namespace
from voidwave.solver.problem import Problem
from voidwave.store.measurements import Measurements

BESIDE = 0.2
"""Of the thickness: how far beside the array flaws are searched for."""


def searched(problem: Problem, data: Measurements) -> tuple[slice, slice]:
    """Return the cells, as (z, x), whose echoes fall within the gate and apart from the wall's."""
    (depth, width), cell = problem.grid.shape, problem.grid.spacing
    speed, wavelength = problem.equation.fastest / problem.survey.dt, problem.longest_wavelength
    top = speed * max(0, data.gate[0] - data.delay) / 2
    bottom = min(depth - wavelength, speed * (data.gate[1] - data.delay) / 2 - wavelength)
    across = np.r_[data.survey.sources[:, 1], data.survey.sensors[:, 1]] / cell
    left, right = across.min() - BESIDE * depth, across.max() + BESIDE * depth
    return slice(max(1, round(top)), round(bottom)), slice(
        max(0, round(left)), min(width, round(right))
    )


class PlateRecipe(DefaultRecipe):
    """The wall's echo gives the instrument: in the intact plate, and once more with the flaws.

    What is muted, clipped or missing in a pair is then filled in from those same runs, so that
    shots can be encoded.
    """

    GROUPS = 4
    AGAIN_AFTER = 24
    """Updates, by when the flaws' shadows are there, and no longer pass for low gains."""
    BALANCE = WHITENING = 0.0
    FLOOR = 0.05
    """Of Adam's largest second moment, added to all: cells that are hardly lit then stay solid."""

    @property
    def fit(self) -> tuple[str, ...]:
        """One echo of the wall cannot tell loss from the pulse."""
        return ("speed", "pulse", "gains") if self.settings.fit is None else self.settings.fit

    @property
    def tuning(self) -> Tuning:
        return PLATE

    def settle(self, progress: Progress) -> None:
        lit = np.zeros(self.problem.grid.shape, dtype=bool)
        lit[searched(self.problem, self.data)] = True
        self.free = moved(self.free, np) & lit[self.problem.slab.owned]
        self.move_to_device(progress)
        self.intact = self.simulated(self.sound)
        if not progress.small:
            progress.small = asdict(self.calibrated(self.intact))
        self._fill_in(progress)

    def calibrated(self, simulated: np.ndarray) -> Instrument:
        # The speed is from the wall's echoes, some of which lie beyond the gate.
        learner = Learner(FittedMisfit(self.problem, self.data), set(self.fit) - {"speed"})
        learner.remember(simulated)
        return learner.calibrated(simulated, Comparison())

    def _fill_in(self, progress: Progress) -> None:
        self._misfit = FittedMisfit(self.problem, self.data)
        simulated = np.asarray(progress.small.get("simulated", self.intact))
        self._misfit.fill_in(simulated, self.instrument(progress))

    def instrument(self, progress: Progress) -> Instrument:
        return Instrument.of(progress.small)

    def evaluate(self, progress: Progress) -> Trial:
        strengths, how = self._shots(progress)
        shot = partial(self._misfit.shot, how=how, instrument=self.instrument(progress))
        trial = self._differentiated(progress, strengths, shot, self._misfit.energy)
        # A run of each source is half a gradient's work.
        if progress.updates == self.AGAIN_AFTER and self._again:
            simulated = self.simulated(self.gamma(progress))
            return replace(
                trial,
                work=trial.work + 0.5,
                evidence=asdict(self.calibrated(simulated)) | {"simulated": simulated},
            )
        return replace(trial, work=trial.work + 0.5 * (not progress.updates))

    def update(self, progress: Progress, trial: Trial) -> None:
        super().update(progress, replace(trial, evidence=None))
        if trial.evidence:
            progress.small = trial.evidence
            self._fill_in(progress)

    @property
    def _again(self) -> bool:
        """Whether the budget has room to calibrate a second time."""
        return self.budget - self.AGAIN_AFTER * self._batch / self.sources > 1.25

    def _late(self, progress: Progress) -> float:
        """Only the updates count, and not the runs that calibrate."""
        updated = progress.updates * self._batch / self.sources
        return float(np.clip(2 * updated / (self.budget - 0.5 - 0.5 * self._again) - 1, 0, 1))

    def _encoding(self, shot: int) -> np.ndarray:
        """Fire neighbours together: for each sensor, their mutes then end at about one time."""
        rng = np.random.default_rng([self.settings.seed, shot // self.GROUPS])
        size = self.sources / self.GROUPS
        places = np.argsort(np.argsort(self.problem.survey.sources[:, 1]))
        group = np.clip((places + rng.uniform(-0.4, 0.4) * size) // size, 0, self.GROUPS - 1)
        firing = group == rng.permutation(self.GROUPS)[shot % self.GROUPS]
        return np.asarray((firing if firing.any() else 1) * rng.choice([-1.0, 1.0], self.sources))

    @property
    def recorded(self) -> np.ndarray:
        return self._misfit.recorded

    def _adam(self, progress: Progress, gradient: Array) -> Adam:
        if not progress.updates:
            largest = float((gradient * gradient * moved(self.free, namespace(gradient))).max())
        else:
            second = progress.arrays["second"]
            largest = float((second * moved(self.free, namespace(second))).max())
            largest /= 1 - PLATE.adam.beta2**progress.updates
        return replace(PLATE.adam, floor=self.FLOOR * max(self.workers.domain.gather(largest)))
