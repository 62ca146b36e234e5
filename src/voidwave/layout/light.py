"""How much any set of seats would tell of each place, from one run of each seat.

The echo of a void reaches a sensor with the power that the source puts into the void's place,
convolved in time with the power that the sensor would put there. Summed over all pairs, that is a
product of two sums over the seats. So a set is judged in a few operations, with no wave.
"""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from voidwave.inversion.rehearsal import Conditions
from voidwave.machine.workers import Workers
from voidwave.optimize.progress import show_duration
from voidwave.signals.material import Solid
from voidwave.solver.arrays import to_host
from voidwave.solver.shots import record
from voidwave.solver.survey import Survey, centre_frequency
from voidwave.solver.wave import Wave
from voidwave.store.specimen import Domain, FinerOutline

log = logging.getLogger(__name__)

PLACES, TIMES = 1500, 12
"""That stand for the part, and for the record."""
MODEL_ERROR = 0.03
"""Of a sensor's own signal: about what a corrected grid gets wrong."""
HOPELESS = 0.01
"""Of what the typical place is told. Places under this are not fought for."""
ROUNDS = 2
"""In which each seat is swapped for the best that there is."""
TELLS_EVERY = 5.0
"""Seconds."""


@dataclass(frozen=True)
class Light:
    """Each is ``(seat, time, place)``."""

    sent: np.ndarray
    """The power that a seat puts into a place at a time."""
    heard: np.ndarray
    """What a seat makes of an echo that leaves a place at a time, against its own errors."""

    def best(self, count: int, kept: Sequence[int], offered: Sequence[int]) -> list[int]:
        """Add seats to those `kept` and swap them, until the worst places can gain no more."""
        typical = np.median((self.sent.mean(axis=0) * self.heard.mean(axis=0)).sum(axis=0))
        floor, free = HOPELESS * count**2 * typical + 1e-30, np.setdiff1d(offered, kept)
        sends, hears = self.sent[free], self.heard[free]
        alone = (sends * hears).sum(axis=1)

        def best_beside(others: list[int]) -> int:
            sent, heard = (each[[*kept, *others]].sum(axis=0) for each in (self.sent, self.heard))
            told = alone + (sent * heard).sum(axis=0)
            told += np.einsum("stp,tp->sp", sends, heard) + np.einsum("stp,tp->sp", hears, sent)
            # The variance of a void's volume is 1 / told. Its square lets the worst places rule.
            costs = np.square(floor / (told + floor)).mean(axis=1)
            return int(free[np.where(np.isin(free, others), np.inf, costs).argmin()])

        added: list[int] = []
        while len(kept) + len(added) < count:
            added.append(best_beside(added))
        for _ in range(ROUNDS * len(added)):
            added = [*added[1:], best_beside(added[1:])]
        return sorted([*kept, *added])


def light_of(
    survey: Survey,
    domain: Domain,
    material: Solid,
    workers: Workers,
    conditions: Conditions,
    count: int,
) -> Light:
    """The `survey` has a source and a sensor on every seat, of which `count` will be used."""
    grid, seats = domain.frame.grid, len(survey.sources)
    outline, planes = FinerOutline(grid, domain.share), workers.planes(grid)
    listening = _with_places(survey, domain)
    problem = workers.problem(grid, listening, material, outline.matter(planes))
    wave, team = Wave(problem, outline.gamma(planes)), workers.shots
    powers = np.zeros((seats, TIMES, len(listening.sensors)))
    starts = np.arange(TIMES) * (survey.steps - 1) // TIMES
    started = told = time.monotonic()
    for seat in range(team.rank, seats, team.size):
        speeds = np.diff(to_host(record(wave, np.eye(1, seats, seat)[0])), axis=0)
        powers[seat] = np.add.reduceat(np.square(speeds), starts)
        if (now := time.monotonic()) - told > TELLS_EVERY:
            told, left = now, show_duration((now - started) * (seats / (seat + 1) - 1))
            log.info("tried seat %d of %d; %s left", seat + 1, seats, left)
    powers = team.sum(powers)
    if conditions.quality:
        periods = (starts + starts[1] / 2) * survey.dt * centre_frequency(survey)
        powers *= np.exp(-2 * np.pi * periods / conditions.quality)[:, None]
    at_seats, sent = powers[..., :seats], powers[..., seats:] / powers[..., seats:].max()
    own = np.einsum("sts->st", at_seats)
    signals = (own + (count - 1) * (at_seats.sum(axis=0).T - own) / (seats - 1)) / count
    errors = (
        MODEL_ERROR**2 * (signals + signals.mean() / 100) + conditions.noise**2 * signals.mean()
    )
    weights = errors.min() / errors
    heard = np.stack(
        [np.einsum("st,stp->sp", weights[:, at:], sent[:, : TIMES - at]) for at in range(TIMES)], 1
    )
    return Light(sent.astype(np.float32), heard.astype(np.float32))


def _with_places(survey: Survey, domain: Domain) -> Survey:
    """Return the survey with more sensors, at random in the solid."""
    grid, rng = domain.frame.grid, np.random.default_rng(0)
    cells = np.flatnonzero(domain.inside[...])
    cells = rng.choice(cells, min(PLACES, len(cells)), replace=False)
    places = (np.transpose(np.unravel_index(np.sort(cells), grid.shape)) + 0.5) * grid.spacing
    directions = np.asarray(rng.normal(size=places.shape))
    more = {"sensors": places, "sensor_sizes": 0 * places, "sensor_directions": directions}
    known = {name: each for name in more if (each := getattr(survey, name)) is not None}
    return replace(survey, **{name: np.vstack([known[name], more[name]]) for name in known})  # type: ignore[arg-type]
