"""A whole inversion: the phases of its plan, and then the picture and how well it fits."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from voidwave.inversion.assessment import assess
from voidwave.inversion.climb import Climb
from voidwave.inversion.pictures import gamma_of
from voidwave.inversion.priors import OwnPrior
from voidwave.inversion.recipe import Recipe
from voidwave.inversion.sensitivity import sensitivity_of, shots_for
from voidwave.optimize.progress import show_duration
from voidwave.solver.arrays import slabs, to_host
from voidwave.store.inversion import History
from voidwave.store.specimen import Domain

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reconstruction:
    recipe: Recipe
    solid: Iterator[np.ndarray]
    """A few planes at a time, as the ranks hand them in."""
    history: History
    given: np.ndarray | None = None
    """The gamma that was only assessed. It stays as it is, also where no cell is free."""

    def told(self, **facts: Any) -> "Reconstruction":
        """Return it with more facts in its history."""
        history = replace(self.history, facts=self.history.facts.changed(**facts))
        return replace(self, history=history)

    def fill(self, gamma: Any, domain: Domain) -> None:
        """Write the picture into an array or a dataset. This can be done once."""
        start = 0
        for piece in self.solid:
            slab, start = slice(start, start + len(piece)), start + len(piece)
            if self.given is None:
                gamma[slab] = gamma_of(piece, domain, slab, cut_cells=self.recipe.cut_cells)
            else:
                gamma[slab] = self.given[slab]


def reconstruct(climb: Climb, shown: int, *, weighs_voids: bool) -> Reconstruction | None:
    """Every rank takes part, and the first gets the result. It has the traces of source `shown`."""
    descent, progress = climb.run()
    recipe, level, whole = descent.recipe, descent.level, climb.whole
    workers, instrument = level.workers, descent.instrument(progress)
    solid, sensitivity, echoes = progress.arrays["solid"], None, None
    progress.arrays = {"solid": solid}  # Adam's moments make room
    if weighs_voids:
        started, work = time.monotonic(), whole.spent / climb.outset.cost(level.phase)
        shots = descent.observed.sources  # a picture from elsewhere has no work to go by
        if climb.start is None:
            shots = shots_for(work, shots)
        has_prior = any(isinstance(each, OwnPrior) for each in descent.pace.priors)
        is_fitted = climb.start is None and not has_prior
        sensitivity, echoes = sensitivity_of(descent, progress, shots, is_fitted=is_fitted)
        took = show_duration(time.monotonic() - started)
        log.info("the evidence for the voids, from %d shot(s), took %s", shots, took)
    simulated = level.simulated(level.gamma(progress), float(instrument.pressure))
    sound = level.sound_traces
    shift = level.surface.summary(progress.small["surface"]) if level.surface else None
    if layer := level.layer * level.problem.grid.spacing:
        shift = {"mean": layer, "rms": abs(layer)}
    if workers.shots.rank:
        return None
    pieces = workers.domain.funnel(to_host(solid[slab]) for slab in slabs(solid.shape))
    if workers.domain.rank:
        list(pieces)
        return None
    assessment = assess(descent, simulated, sound, instrument, shown, climb.recipe.on_trial)
    last_round = -(-descent.observed.sources // recipe.batch)
    facts = assessment.facts.changed(
        physics=level.problem.equation.name,
        work=round(whole.spent, 6),
        updates=whole.updates,
        misfit=float(np.mean(whole.costs[-last_round:])),
        seconds=round(whole.seconds, 2),
        backend=workers.backend.describe(),
        ranks=workers.team.size,
        fewest_cells=(recipe.finest * level.problem.cells_per_wavelength) ** solid.ndim,
        troubled=bool(recipe.fit),
        phases=[each.told for each in climb.ran],
        constants=[each.constants for each in climb.ran],
        grid_correction=level.correction is not None,
        corrections=[each.correction for each in climb.ran],
        surface_shift=shift,
        echoes=echoes,
        older_rule=None,
        method=None,
        method_checksum=None,
    )
    costs, work_done = np.array(whole.costs), np.array(whole.work)
    uncompared = climb.outset.steps - level.phase.steps
    first_shot = np.pad(assessment.first_shot, [(0, 0), (0, uncompared)])
    film = climb.reel.film() if climb.budget else None
    history = History(costs, work_done, first_shot, facts, assessment.curves, sensitivity, film)
    return Reconstruction(recipe, pieces, history)
