"""One update of an inversion, for any recipe.

`evaluate` fires a few shots in the present picture, compares their traces with the measured ones,
and returns the misfit's gradient. `update` turns that into Adam's step, adds the priors, and moves
the cells that are free. A recipe that fits the instrument also moves that, and the surface.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from voidwave.inversion.calibrating import Calibrator
from voidwave.inversion.levels import Gamma, Level
from voidwave.inversion.pieces import Piece, all_cells, cells_at_voids, indices_of
from voidwave.inversion.recipe import Recipe
from voidwave.inversion.schedule import Budget
from voidwave.optimize.adam import Adam
from voidwave.optimize.loop import Progress, Scheme, Trial
from voidwave.optimize.variation import beside_less
from voidwave.solver.arrays import Array, moved, namespace, slabs, to_host
from voidwave.solver.gradient import differentiate
from voidwave.solver.materials import VOID
from voidwave.solver.shots import TraceShot
from voidwave.solver.survey import shot_places
from voidwave.solver.wave import Wave
from voidwave.traces.instrument import Instrument
from voidwave.traces.misfit import Measure, Misfit, Probe
from voidwave.traces.steps import Situation, chain

ARRAYS = ("solid", "first", "second")
"""The solid's share of what the outline leaves of each cell, and Adam's two moments."""
SETTLED = 0.1
"""While walls are refined, the step of a cell that is all solid or all void, against a half
one's."""


class Descent(Scheme):
    def __init__(self, recipe: Recipe, level: Level) -> None:
        self.recipe, self.level, self._all_free = recipe, level, level.phase.free == "all"
        self.pace = recipe.pace(level.phase.free)
        self._schedule = self.pace.schedule
        self.observed = recipe.steps.observed(level.problem, level.data)
        self.measure = recipe.misfit.measure(self.observed) if recipe.misfit else None
        self._budget = Budget(level.phase.work, self.observed.sources, recipe.batch)
        self.calibrator = recipe.calibration and Calibrator(
            recipe.calibration, level, self.observed, recipe.steps
        )

    def start(self) -> Progress:
        shape, dtype = self.level.problem.shape, self.level.problem.dtype
        return Progress({name: np.full(shape, float(name == "solid"), dtype) for name in ARRAYS})

    def settle(self, progress: Progress) -> None:
        """Make ready to go on from a state, be it the start or a checkpoint."""
        self.level.move_to_device(progress.arrays, ARRAYS)
        if self.level.surface:
            progress.small.setdefault("surface", self.level.surface.start())
        if self.calibrator:
            self.calibrator.settle(progress)
            self.observed = self.calibrator.compared(progress)

    def take_over(self, progress: Progress, gamma: Gamma) -> np.ndarray:
        """Bring an earlier phase's instrument into this band, by one shot of all sources.

        Return that shot's misfit: in the picture, in the sound part, and from the noise alone.
        """
        level, instrument, strengths = self.level, self.instrument(progress), self._strengths(0)
        firing = strengths * instrument.source_gains
        wave = Wave(level.faster(float(instrument.pressure)), gamma)
        traces, sound = level.shot(wave, firing), np.tensordot(firing, level.sound_traces, 1)
        if self.calibrator and not level.phase.from_picture:
            progress.small |= self.calibrator.in_this_band(progress.small, strengths, traces)
        ((_, misfit),) = self.misfits(progress, range(1))
        costs = [misfit().of(each).unshaped_cost for each in (traces, sound)]
        costs.append(self.noise_cost(strengths, instrument))
        return np.array(costs) / self.energy_of([strengths])

    def noise_cost(self, strengths: np.ndarray, instrument: Instrument) -> float:
        """Return what the noise alone would leave of a shot."""
        observed = self.observed
        weights = self.recipe.steps.weights(Situation(observed, strengths, instrument))
        noise = np.square(strengths) @ observed.noise if observed.axis.model else 0
        return float((np.square(weights) * noise).sum()) / 2

    def instrument(self, progress: Progress) -> Instrument:
        if self.calibrator:
            return Instrument.of(progress.small)
        return Instrument.ideal(*self.observed.recorded.shape)

    def misfits(
        self, progress: Progress, numbers: range
    ) -> list[tuple[np.ndarray, "partial[Misfit]"]]:
        """Return the strengths of some shots, each with what builds its misfit."""
        steps, instrument = self.recipe.steps, self.instrument(progress)
        early = self._schedule.early(progress, self._budget)
        situations = [
            Situation(self.observed, self._strengths(shot), instrument, early) for shot in numbers
        ]
        shaping, unit = chain(steps.shaping, situations[0]), self.level.problem.field_unit
        return [(at.strengths, partial(steps.misfit, at, shaping, unit)) for at in situations]

    def evaluate(self, progress: Progress) -> Trial:
        shots = self._schedule.shots(progress, self._budget)
        trial = self.gradient(progress, shots, measure=self.measure, cells=self._wanted(progress))
        if not self.calibrator:
            return trial
        late = self._schedule.late(progress, self._budget)
        state, more = self.calibrator.following(progress, trial.evidence, late)
        return Trial(trial.cost, trial.gradient, trial.work + more, state)

    def gradient(
        self,
        progress: Progress,
        numbers: range,
        probe: Callable[[int], Probe] | None = None,
        measure: Measure | None = None,
        cells: np.ndarray | None = None,
    ) -> Trial:
        """Return that of some shots, with what the instrument may learn from them.

        The cost is a share of the data's energy, and the gradient is that times the cells. That
        makes the gradient of order 1 whatever the amplitude, the units and the grid. A
        `probe` gives each shot what takes the place of its residual. A `measure` changes the
        gradient, and not the cost. With `cells`, the gradient is 0 but at those flat indices.
        """
        level, instrument = self.level, self.instrument(progress)
        shots = self.misfits(progress, numbers)
        team, method = level.workers.shots, level.workers.settings.gradient
        costs: dict[int, float] = {}  # by shot, since one may be fired twice
        fired: dict[int, tuple[np.ndarray, ...]] = {}

        def compared(shot: int, traces: Array) -> tuple[float, Array]:
            strengths, misfit = shots[shot]
            traces = level.corrected(strengths * instrument.source_gains, traces)
            evaluation = misfit().of(traces, probe(shot) if probe else None, measure)
            costs[shot] = evaluation.unshaped_cost
            if self.calibrator and self.calibrator.learns_from_shots:
                fired[shot] = strengths, to_host(traces), to_host(evaluation.recorded)
            return evaluation.cost, evaluation.derivative

        mine = (
            TraceShot(shots[shot][0] * instrument.source_gains, partial(compared, shot))
            for shot in range(team.rank, len(shots), team.size)
        )
        energy = self.energy_of([strengths for strengths, _ in shots])
        scale = math.prod(level.problem.grid.shape) / energy
        problem = level.faster(float(instrument.pressure))
        result = differentiate(
            problem, level.gamma(progress), mine, method, scale=scale, cells=cells
        )
        gradient = team.sum(result.gradient)
        total = float(sum(gradient[slab].sum() for slab in slabs(gradient.shape)))
        if not math.isfinite(level.workers.domain.total(total)):
            raise FloatingPointError("the gradient holds NaN or infinity")
        work = team.total(result.passes) / (3 if method == "exact" else 2) / self.observed.sources
        cost = team.total(sum(costs.values())) / energy
        return Trial(cost, gradient, work, list(fired.values()))

    def update(self, progress: Progress, trial: Trial) -> None:
        arrays, gradient = progress.arrays, trial.gradient
        late = self._schedule.late(progress, self._budget)
        rate = self._schedule.rate_at(progress, self._budget)
        if surface := self.level.surface:
            state, slope = progress.small["surface"], surface.slope(gradient, arrays["solid"])
            progress.small["surface"] = surface.following(state, slope, progress.updates, 1 - late)
        adam = self._adam(progress, gradient)
        priors = [each.at(arrays["solid"], self.level.phase.coarser) for each in self.pace.priors]
        for piece in self._pieces(progress, gradient):
            own, first, second = map(piece.of, (gradient, arrays["first"], arrays["second"]))
            if not self._all_free:
                second = adam.joining(own, second, progress.updates)
            step = adam.direction(own, first, second, progress.updates)
            for prior in priors:
                step += prior.weight * prior.push(piece, late)
            stepped = piece.solid - rate * step * self._freedom(piece)
            piece.put(arrays["solid"], namespace(own).clip(stepped, VOID, 1))
            piece.put(arrays["first"], first, elsewhere=0)
            piece.put(arrays["second"], second, elsewhere=0)

        if self.calibrator and trial.evidence:
            progress.small |= trial.evidence
            self.observed = self.calibrator.compared(progress)
        costs, spent = [*progress.costs, trial.cost], progress.spent + trial.work
        if math.isinf(progress.levelled_at) and self._schedule.levels_off(
            costs, spent, self._budget
        ):
            progress.levelled_at = spent

    def finished(self, progress: Progress) -> bool:
        return self._schedule.finished(progress, self._budget)

    def ends_at(self, progress: Progress) -> float:
        """Return the work by which the run will have finished."""
        if self.finished(progress):
            return progress.spent
        return self._schedule.ends_at(progress, self._budget)

    def budget_tag(self, progress: Progress) -> str:
        return self._schedule.tag(progress, self._budget)

    def forks_at(self, progress: Progress) -> bool:
        return self._schedule.forks_at(progress, self._budget)

    def energy_of(self, shots: list[np.ndarray]) -> float:
        """A shot of some sources and some sensors has that share of the data's energy."""
        recorded = self.observed.recorded
        pairs = sum(np.square(each).sum() * recorded[each != 0].all(axis=0).sum() for each in shots)
        return float(self.observed.energy * pairs / recorded.sum())

    def _pieces(self, progress: Progress, like: Array) -> Iterator[Piece]:
        solid, team = progress.arrays["solid"], self.level.workers.domain
        if self._all_free:
            return all_cells(solid, team, like)
        return cells_at_voids(solid, self.level.free, team, like)

    def _wanted(self, progress: Progress) -> np.ndarray | None:
        """Return the cells at which the next update reads the gradient, unless it reads all."""
        if self._all_free:
            return None
        cells = indices_of(self._pieces(progress, progress.arrays["solid"]))
        return np.r_[cells, self.level.surface.cells] if self.level.surface else cells

    def _freedom(self, piece: Piece) -> Array:
        """Return the share of its step that each cell takes."""
        if self._all_free:
            return piece.of(self.level.free)
        moving = piece.among(beside_less(piece.block, self.pace.front)[1:-1]) | (piece.solid < 1)
        return moving * (SETTLED + (1 - SETTLED) * 4 * piece.solid * (1 - piece.solid))

    def _strengths(self, shot: int) -> np.ndarray:
        places, recorded = shot_places(self.level.problem.survey), self.observed.recorded
        return self.recipe.firing.strengths(shot, self.recipe.seed, places, recorded)

    def _adam(self, progress: Progress, gradient: Array) -> Adam:
        adam = self.pace.adam
        if not self.recipe.dim_share:
            return adam
        power = progress.arrays["second"] if progress.updates else gradient * gradient
        largest = float((power * moved(self.level.free, namespace(power))).max())
        largest /= 1 - adam.beta2**progress.updates or 1
        largest = max(self.level.workers.domain.gather(largest))
        return replace(adam, floor=self.recipe.dim_share * largest)
