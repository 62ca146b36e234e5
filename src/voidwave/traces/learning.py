"""Fitting the instrument: first to the intact part, and then a little with every update.

All of it works on traces that the solver has made anyway, apart from one run for each source at
the start.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from voidwave.traces.instrument import FASTEST, SLOWEST, Instrument
from voidwave.traces.observed import Observed
from voidwave.traces.steps import Situation, Steps

RIDGE = 1e-4
"""Keeps the pulse's filter small at frequencies that the wavelet lacks."""
MOST_PAIRS = 2000
"""For the search over speeds. Half as many serve for the pulse, with each source fired alone."""
ENOUGH_SENSORS = 64
"""To fit the few numbers that they all share. Of many more, an even selection serves."""
ROUNDS = 8


@dataclass(frozen=True)
class FiredShot:
    """One shot, for the instrument to learn from. The arrays are ``(time, sensor)``."""

    strengths: np.ndarray
    simulated: np.ndarray
    """At the solver's steps."""
    weights: np.ndarray
    observed: np.ndarray
    recorded: np.ndarray | None = None
    """`simulated` through the instrument but for its gains, if that is at hand."""


class Learner:
    def __init__(
        self, observed: Observed, steps: Steps, fit: Collection[str], doubts_gains: bool = False
    ) -> None:
        self._doubts_gains = doubts_gains
        self._observed, self._steps, self._model, self._fit = observed, steps, observed.model, fit
        # With no pulse to fit, the one tap at no lag is the amplitude.
        self._free_taps = (self._model.band.lags == 0) | ("pulse" in fit)
        self._intact: np.ndarray | None = None
        self._by_pressure: np.ndarray | None = None
        self._every = max(0, observed.recorded.shape[1] // ENOUGH_SENSORS - 1) | 1

    @property
    def _free(self) -> np.ndarray:
        """Which are fitted of the taps, the pressure speed, the stretch and the loss."""
        others = (self._by_pressure is not None, "speed" in self._fit, "loss" in self._fit)
        return np.r_[self._free_taps, others]  # type: ignore[no-any-return]

    def calibrated(self, intact: np.ndarray, pressure: float = 1.0) -> Instrument:
        """Return the best instrument for ``(source, step, sensor)`` traces of the intact part.

        They were simulated with the factor `pressure` on the pressure speed.
        """
        ideal = Instrument.ideal(*self._observed.recorded.shape)
        # Every speed is tried on the times that a fast solid's simulation still reaches.
        fast = replace(ideal, medium=np.array([0.95, 0.0]))
        instrument = self._searched(ideal, list(self._singly(intact, fast)))
        instrument, traces = replace(instrument, pressure=np.array(pressure)), intact
        every = max(self._every, 2 * self._observed.recorded.size // MOST_PAIRS | 1)
        for _ in range(ROUNDS):
            if self._by_pressure is not None:
                traces = intact + float(instrument.pressure - pressure) * self._by_pressure
            shots = self._singly(traces, instrument)
            before, evidence = instrument, self.evidence(instrument, shots, every)
            instrument = self.improved(instrument, evidence, 0.8, 0.8)
            if _has_settled(before, instrument):
                break
        return instrument

    def remember(self, intact: np.ndarray, by_pressure: np.ndarray | None = None) -> None:
        """Keep the intact part's traces, by which each source is told apart in an encoded shot.

        With their derivative `by_pressure`, the pressure speed is fitted apart from the shear's.
        """
        self._by_pressure = by_pressure
        if "gains" in self._fit:
            self._intact = np.ascontiguousarray(intact[..., :: self._every])

    def evidence(
        self, instrument: Instrument, shots: Iterable[FiredShot], every: int = 0
    ) -> np.ndarray:
        """Return the sums that `improved` needs, in one array; those of several ranks add up."""
        model, gains, count = self._model, instrument.sensor_gains, len(self._free)
        pulse = model.filter(instrument.taps)
        rises = model.rises(instrument.medium)[self._free[-2:]] if self._free[-2:].any() else ()
        whole, free = model.through(instrument), np.flatnonzero(self._free)
        normal, by_sensor = np.zeros((count + 1, count + 1)), np.zeros((3, len(gains)))
        by_source = np.zeros((2, self._observed.sources))
        some = np.s_[..., :: every or self._every]
        for shot in shots:
            real = shot.simulated.dtype
            own = shot.weights.astype(real)
            recorded = whole @ shot.simulated if shot.recorded is None else shot.recorded
            weights, bare = own * gains.astype(real), own * recorded
            modelled = bare * gains.astype(real)
            residual = own * shot.observed - modelled
            pairs = ((bare, residual), (bare, bare), (residual, residual))
            by_sensor += [np.einsum("ts,ts->s", *each) for each in pairs]
            simulated = shot.simulated[some].astype(np.float64)
            wide = model.applied(instrument.medium, simulated)
            columns = list(compress(np.moveaxis(model.lagged(wide), 2, 0), self._free_taps))
            if self._by_pressure is not None:
                mix = (shot.strengths * instrument.source_gains).astype(self._by_pressure.dtype)
                columns.append(whole @ np.tensordot(mix, self._by_pressure[some], 1))
            columns += [pulse @ (rise @ simulated) for rise in rises]
            rows = np.stack([*columns, residual[some]])
            rows[:-1] *= weights[some].astype(np.float64)
            rows = rows.reshape(len(rows), -1)
            normal[np.ix_(*[np.r_[free, count]] * 2)] += rows @ rows.T
            if self._intact is not None:
                few = np.s_[:, :: self._every]
                back = whole.T @ (weights[few] * residual[few])
                firing = np.flatnonzero(shot.strengths)
                # Each source's own power is about its share of the shot's, by its gain.
                fired = np.square(shot.strengths * instrument.source_gains).sum()
                power = np.square(modelled[few]).sum(dtype=float) / (fired or 1)
                for source in firing:
                    strength = shot.strengths[source]
                    overlap = np.vdot(back, self._intact[source])
                    by_source[:, source] += (strength * overlap, strength**2 * power)
        return np.concatenate([normal.ravel(), by_sensor.ravel(), by_source.ravel()])

    def improved(
        self, instrument: Instrument, evidence: np.ndarray, rate: float, gain_rate: float
    ) -> Instrument:
        """Go part of the way to the least squares, by Gauss and Newton."""
        count, sensors = len(self._free), len(instrument.sensor_gains)
        normal, by_sensor, by_source = np.split(
            evidence, np.cumsum([(count + 1) ** 2, 3 * sensors])
        )
        normal, step = normal.reshape(count + 1, -1), np.zeros(count)
        free = self._free.copy()
        for _ in range(2):
            step[:], step[free] = 0, _solved(normal, free, instrument.taps)
            # A solid cannot amplify, so no loss stays none, and the rest is fitted without it.
            if not free[-1] or instrument.medium[1] > 0 or step[-1] > 0:
                break
            free[-1] = False
        step *= rate / max(1, abs(step[-3]) / 0.015, abs(step[-2]) / 0.005, abs(step[-1]) / 0.03)
        changes = {"taps": instrument.taps + step[:-3], "medium": instrument.medium + step[-2:]}
        if step[-3]:
            changes["pressure"] = np.array(
                np.clip(instrument.pressure + step[-3], *self._model.pressures)
            )
        if "gains" in self._fit:
            for name, sums in (("sensor_gains", by_sensor), ("source_gains", by_source)):
                gains = getattr(instrument, name)
                overlap, power, *left = sums.reshape(-1, len(gains))
                firm = np.maximum(power + 1e-3 * power.mean(), 1e-300)
                shift = overlap / firm
                if left and self._doubts_gains:
                    periods = self._model.band.times[-1] / self._model.band.period
                    variance = np.median((left[0] - overlap * shift) / firm) / periods
                    shift -= _by_chance(gains + shift - 1, variance, power > 0)
                # What all gains have in common is the pulse's to take.
                common = np.vdot(shift, gains * power) / (np.vdot(gains, gains * power) or 1)
                changes[name] = gains + gain_rate * (shift - common * gains) * (power > 0)
        return replace(instrument, **changes).normalised()

    def with_pulse(self, instrument: Instrument, shot: FiredShot) -> Instrument:
        """Return the instrument with the pulse that suits a shot best, whichever it had."""
        taps = np.zeros(len(self._free_taps))
        taps[self._free_taps] = _ridged(self._for_taps(shot, instrument, self._every))
        return replace(instrument, taps=taps)

    def _for_taps(self, shot: FiredShot, instrument: Instrument, every: int) -> np.ndarray:
        """Return the products of the free taps' columns and the data's, at `every` sensor."""
        some = np.s_[..., ::every]
        wide = self._model.applied(
            instrument.medium, shot.simulated[some] * instrument.sensor_gains[some]
        )
        rows = np.dstack([self._model.lagged(wide)[..., self._free_taps], shot.observed[some]])
        rows *= shot.weights[some][..., None]
        return np.asarray(np.tensordot(rows, rows, ((0, 1), (0, 1))))

    def fired(self, strengths: np.ndarray, simulated: np.ndarray, by: Instrument) -> FiredShot:
        weights = self._steps.weights(Situation(self._observed, strengths, by))
        return FiredShot(strengths, simulated, weights, self._observed.mixed(strengths))

    def _singly(self, intact: np.ndarray, instrument: Instrument) -> Iterable[FiredShot]:
        for source, strengths in enumerate(np.eye(len(intact))):
            simulated = intact[source] * instrument.source_gains[source]
            yield self.fired(strengths, simulated, instrument)

    def _searched(self, instrument: Instrument, shots: Sequence[FiredShot]) -> Instrument:
        """Try every speed, since a fit from the wrong one would pair the wrong echoes.

        Each source gets a pulse of its own here, so that a reversed one does no harm.
        """
        band, free = self._model.band, self._free_taps
        pitch = min(0.01, 0.2 * band.period / band.times[-1])
        half = np.arange(0, (SLOWEST - FASTEST) / 2 - 0.015, pitch) if "speed" in self._fit else [0]
        few = max(self._every, self._observed.recorded.size // MOST_PAIRS | 1)

        def equations(stretch: float, every: int) -> list[np.ndarray]:
            stretched = replace(instrument, medium=np.array([stretch, 0.0]))
            return [self._for_taps(shot, stretched, every) for shot in shots]

        def explained(normal: np.ndarray) -> float:
            return float(normal[-1, :-1] @ _ridged(normal))

        stretches = 1 + np.unique(np.r_[half, np.negative(half)])
        stretch = max(stretches, key=lambda each: sum(map(explained, equations(each, few))))
        normals = equations(stretch, self._every)
        taps, gains = np.zeros(len(free)), np.ones(len(shots))
        taps[free] = own = _ridged(
            max(normals, key=explained) if "gains" in self._fit else np.sum(normals, axis=0)
        )
        if "gains" in self._fit:
            gains = np.array([n[-1, :-1] @ own / (own @ n[:-1, :-1] @ own or 1) for n in normals])
        medium = np.array([stretch, 0.0])
        return replace(instrument, medium=medium, taps=taps, source_gains=gains).normalised()


def _has_settled(before: Instrument, now: Instrument) -> bool:
    """The speeds must stand still, since a small error in them adds up over many periods."""
    sizes = (
        (getattr(before, name), getattr(now, name))
        for name in ("taps", "source_gains", "sensor_gains")
    )
    speeds = np.r_[now.medium - before.medium, now.pressure - before.pressure]
    is_near = all(np.linalg.norm(a - b) < 0.02 * np.linalg.norm(a) for a, b in sizes)
    return is_near and bool(abs(speeds).max() < 1e-6)


def _by_chance(deviations: np.ndarray, variance: float, heard: np.ndarray) -> np.ndarray:
    """Return the part of the gains' deviations from 1 that unexplained echoes would give anyway.

    That is the share of their spread that is the fit's own `variance` (James and Stein), but at
    most three standard errors, so that a loose sensor keeps its gain.
    """
    spread, most = np.square(deviations)[heard].sum() / (heard.sum() or 1), 3 * abs(variance) ** 0.5
    return np.asarray(np.clip(deviations * min(1, variance / (spread or 1)), -most, most))


def _ridged(normal: np.ndarray) -> np.ndarray:
    """Solve for the taps, given the products of their columns and, last, of the data's."""
    gram = normal[:-1, :-1]
    ridge = RIDGE * gram.diagonal().mean() or 1.0
    return np.linalg.solve(gram + ridge * np.eye(len(gram)), normal[-1, :-1])


def _solved(normal: np.ndarray, free: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Solve for a step in the `free` ones of the taps and the three that follow them."""
    gram, pull = normal[:-1, :-1].copy(), normal[-1, :-1].copy()
    ridge = RIDGE * gram.diagonal()[:-3][free[:-3]].mean()
    pull[:-3] -= ridge * taps
    diagonal = np.r_[np.full(len(taps), ridge), 1e-3 * gram.diagonal()[-3:]] + 1e-300
    return np.linalg.solve((gram + np.diag(diagonal))[np.ix_(free, free)], pull[free])
