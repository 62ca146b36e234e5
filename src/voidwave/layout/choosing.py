"""Choosing the seats, and finding how coverage grows with the number of transducers."""

import logging
import math
from dataclasses import dataclass, field

import numpy as np

from voidwave.config.layout import MOST_TRANSDUCERS
from voidwave.config.model import Settings
from voidwave.inversion.rehearsal import rehearsed
from voidwave.layout.coverage import ENOUGH, Map, flaw_of, to_be_simulated
from voidwave.layout.light import light_of
from voidwave.layout.seats import seats_on
from voidwave.layout.skin import Skin
from voidwave.layout.wording import percent
from voidwave.machine.workers import Workers
from voidwave.signals.layout import step_count, survey_of
from voidwave.signals.material import material_of
from voidwave.signals.placing import onto_solid
from voidwave.solver.survey import Survey
from voidwave.store.layout import Count
from voidwave.store.specimen import Domain

log = logging.getLogger(__name__)

SEATS = 160
"""That are tried."""
STARTS, CHANGES = 12, 18
"""Sets of seats that get a map of their own: new ones, and then changes to the best so far. Only a
map shows what the grid gets wrong at a seat, such as one on a thin wall."""
COUNTS = (2, 4, 6, 8, 12, 16, 24, 32, 48, MOST_TRANSDUCERS)
USUAL_MAPS = STARTS + CHANGES + len(COUNTS)


@dataclass
class Chooser:
    settings: Settings
    domain: Domain
    skin: Skin
    workers: Workers
    counts: dict[int, Count] = field(default_factory=dict)

    def __post_init__(self) -> None:
        settings, layout = self.settings, self.settings.layout
        assert layout.transducers and layout.size, "settings are completed before use"
        self._count, self._chosen = layout.transducers, list[int]()
        self._seats = seats_on(layout, layout.size, self.skin, self.domain, SEATS)
        log.info("trying %d seats, with one run of each", len(self._seats))
        every = self._survey(list(range(len(self._seats))))
        self._material, conditions = material_of(settings), to_be_simulated(settings, every)[1]
        self._light = light_of(
            every, self.domain, self._material, self.workers, conditions, self._count
        )

    def seats(self) -> np.ndarray:
        """Return the places of the set whose own map is best in the worst places, side by side."""
        rng, count, every = np.random.default_rng(0), self._count, len(self._seats)
        sizes: dict[tuple[int, ...], float] = {}
        for number in range(STARTS + CHANGES):
            # Offered all seats every time, the search would always end in the same ones.
            offered = rng.permutation(every)[: every if number == 1 else max(count, every // 4)]
            kept = rng.permutation(self._chosen if number >= STARTS else [])[math.ceil(count / 4) :]
            seats = self._light.best(count, list(kept), list(offered)) if number else range(count)
            if tuple(seats) not in sizes:
                sizes[tuple(seats)] = self._mapped(list(seats)).enough_mm
            self._chosen = list(min(sizes, key=sizes.__getitem__))
            if number % 6 == 5:
                told = "mapped set %d of %d; the best finds %.3g mm in 95%% of the part"
                log.info(told, number + 1, STARTS + CHANGES, min(sizes.values()))
        places = self._seats[self._chosen]
        faces = np.abs(normals := self.skin.normals(places)).argmax(axis=1)
        sides = 2 * faces + (normals[range(count), faces] > 0)
        self._chosen = [self._chosen[at] for at in np.lexsort((*places.round(6).T, sides))]
        # In this order other sources fire together, so the luck that helped this set is left out.
        self.counts[count] = self._mapped(self._chosen)
        return np.asarray(self._seats[self._chosen])

    def fewest_that_suffice(self) -> int | None:
        """Map other numbers of transducers, and return the fewest that cover enough of the part."""
        most = min(len(self._seats), MOST_TRANSDUCERS)
        for count in sorted({min(each, most) for each in COUNTS}):
            if self._suffices(count) and count >= 2 * self._count:
                break
        enough = min(
            (n for n in self.counts if all(map(self._suffices, _from(n, self.counts)))),
            default=None,
        )
        too_few = max((n for n in self.counts if n < (enough or 0)), default=1)
        while enough and enough - too_few > 1:
            middle = (enough + too_few) // 2
            enough, too_few = (middle, too_few) if self._suffices(middle) else (enough, middle)
        return enough

    def _suffices(self, count: int) -> bool:
        """Fewer are some of those that were chosen, and more are added to them."""
        if count not in self.counts:
            every, chosen = list(range(len(self._seats))), self._chosen
            kept, offered = (chosen, every) if count > len(chosen) else ([], chosen)
            own = self.counts[count] = self._mapped(self._light.best(count, kept, offered))
            log.info("%d transducers would cover %s", count, percent(own.covered))
        return self.counts[count].covered >= ENOUGH

    def _survey(self, seats: list[int]) -> Survey:
        order = [self.domain.frame.axes.index(name) for name in "zyx"]
        places = onto_solid(self._seats[seats][:, order], self.domain, "seat", sized=True)
        steps = step_count(self.settings, self.domain.frame.grid)
        return survey_of(self.settings, self.domain, places, places, steps)

    def _mapped(self, seats: list[int]) -> Count:
        """Every rank gets the same."""
        data, conditions = to_be_simulated(self.settings, self._survey(seats))
        foretold = rehearsed(self.domain, data, self._material, self.workers, conditions)
        flaw, scores = flaw_of(self.settings), (0.0, 0.0)
        if self.workers.team.rank == 0:
            own = Map.of(foretold, self.domain)
            scores = own.covered(flaw), own.found_in(ENOUGH)
        covered, enough = (self.workers.team.gather(each)[0] for each in scores)
        return Count(transducers=len(seats), covered=covered, enough_mm=enough)


def _from(count: int, counts: dict[int, Count]) -> list[int]:
    return [each for each in counts if each >= count]
