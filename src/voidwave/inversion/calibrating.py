"""Fitting the instrument in the course of a run. Its state is among the run's small arrays."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from voidwave.inversion.levels import Level
from voidwave.inversion.recipe import Calibration
from voidwave.inversion.surface import layer_with_least
from voidwave.inversion.unexplained import left_by
from voidwave.optimize.loop import Progress
from voidwave.solver.materials import Elastic
from voidwave.traces.instrument import Instrument
from voidwave.traces.learning import Learner
from voidwave.traces.observed import Observed
from voidwave.traces.steps import Steps

RUN_OF_EACH_SOURCE = 0.5
"""Its work, in gradients."""
SAME_PRESSURE = 0.012
"""Within this share of the pressure speed, traces follow it in a straight line."""

State = dict[str, np.ndarray]


class Calibrator:
    def __init__(self, rule: Calibration, level: Level, observed: Observed, steps: Steps) -> None:
        self._rule, self._level, self._observed = rule, level, observed
        self._fit = set(rule.fit) - set(rule.known)
        self._learner = Learner(observed, steps, self._fit, rule.doubts_gains)
        self._sound: np.ndarray | None = None
        """The sound part's traces at the pressure speed that was last tried."""
        self._best: Instrument | None = None
        """The one that suits those."""
        self._pressure, self._runs = 1.0, 0

    def settle(self, progress: Progress) -> None:
        """Start a new run's instrument as the one that suits its first picture best."""
        level = self._level
        if level.phase.follows:  # an earlier phase has left one
            self._learner.remember(level.sound_traces)
            return
        self._run_sound_part()
        if isinstance(self._level.problem.material, Elastic) and "speed" in self._fit:
            self._find_pressure_speed()
        if "taps" in progress.small:
            return
        if not level.phase.from_picture:
            progress.small |= self._state(self.of_sound_part())
            return
        if level.surface and level.phase.free == "none":  # no update will move it
            layer = layer_with_least(partial(self._left_with, progress), level.workers.team)
            progress.small["surface"] = level.surface.start(layer)
        simulated, instrument = self._of_picture(progress)
        progress.small |= self._state(instrument)
        progress.small |= {"simulated": simulated} if self._rule.fills_in else {}
        self._runs += 1

    def _of_picture(self, progress: Progress) -> tuple[np.ndarray, Instrument]:
        simulated = self._level.simulated(self._level.gamma(progress), self._pressure)
        return simulated, self._learner.calibrated(simulated, self._pressure)

    def _left_with(self, progress: Progress, layer: float) -> float:
        assert self._level.surface
        moved = replace(progress, small={"surface": self._level.surface.start(layer)})
        return left_by(self._observed, *self._of_picture(moved)).excess

    def of_sound_part(self) -> Instrument:
        """Return the instrument that suits the part with no voids best."""
        self._best = self._best or self._learner.calibrated(self._run_sound_part(), self._pressure)
        return self._best

    def in_this_band(self, state: State, strengths: np.ndarray, traces: np.ndarray) -> State:
        """Return an earlier phase's instrument, with its pulse fitted anew to one shot."""
        stretch, loss = state["medium"]
        # With loss the speed depends on the frequency, and it is stated at the band's centre.
        stretch *= 1 - loss * np.log(state["period"] / self._observed.axis.period) / np.pi
        earlier = replace(Instrument.of(state), medium=np.array([stretch, loss]))
        shot = self._learner.fired(strengths, traces, earlier)
        return self._state(self._learner.with_pulse(earlier, shot))

    def _state(self, instrument: Instrument) -> State:
        return asdict(instrument) | {"period": np.array(self._observed.axis.period)}

    def _run_sound_part(self) -> np.ndarray:
        if self._sound is None:
            self._sound, self._runs = self._level.sound_traces, 1
            self._learner.remember(self._sound)
        return self._sound

    def compared(self, progress: Progress) -> Observed:
        """Return the traces that updates are to match."""
        if not self._rule.fills_in:
            return self._observed
        simulated = np.asarray(progress.small.get("simulated", self._sound))
        return self._observed.filled_in(simulated, Instrument.of(progress.small))

    @property
    def learns_from_shots(self) -> bool:
        return self._rule.rates is not None

    def following(
        self, progress: Progress, shots: Iterable[tuple[np.ndarray, ...]], late: float
    ) -> tuple[State, float]:
        """Return the state after an update, and the work that it took beyond the update's.

        `shots` has the strengths, the simulated and the recorded traces of this rank's shots.
        """
        work = RUN_OF_EACH_SOURCE * self._runs * (not progress.updates)
        if progress.updates == self._rule.again_after:
            simulated = self._level.simulated(self._level.gamma(progress))
            self._learner.remember(simulated)
            state = asdict(self._learner.calibrated(simulated)) | {"simulated": simulated}
            self._learner.remember(np.asarray(self._sound))
            return state, work + RUN_OF_EACH_SOURCE
        if self._rule.rates is None:
            return {}, work
        now = Instrument.of(progress.small)
        fired = (
            replace(self._learner.fired(strengths, traces, now), recorded=recorded)
            for strengths, traces, recorded in shots
        )
        evidence = self._level.workers.shots.sum(self._learner.evidence(now, fired))
        rates = (each * (1.1 - late) for each in self._rule.rates)
        return asdict(self._learner.improved(now, evidence, *rates)), work

    def _find_pressure_speed(self) -> None:
        """A stretch of time moves both speeds together. Their ratio needs runs of its own."""
        factor = 0.99 if self._observed.model.pressures[0] < 0.99 else 1.01
        for _ in range(self._rule.pressure_runs):
            sound = self._level.simulated(self._level.sound, factor)
            self._learner.remember(sound, (sound - self._sound) / (factor - self._pressure))
            self._sound, self._pressure, self._runs = sound, factor, self._runs + 1
            self._best = None
            factor = float(self.of_sound_part().pressure)
            if abs(factor - self._pressure) < SAME_PRESSURE:
                break
