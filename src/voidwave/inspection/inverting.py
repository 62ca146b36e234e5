"""An inversion as an inspection wants it. The invert stage and `voidwave.invert` both run this."""

from functools import partial

from voidwave.config.model import Inversion
from voidwave.inspection import inspection_on
from voidwave.inversion.correction import Corrector
from voidwave.inversion.levels import level_of
from voidwave.inversion.recipes import choose
from voidwave.inversion.reconstruct import Reconstruction, Runner, reconstruct
from voidwave.machine.workers import Workers
from voidwave.signals.material import Solid
from voidwave.store.measurements import Measurements
from voidwave.store.specimen import Domain


def inverted(
    settings: Inversion,
    domain: Domain,
    data: Measurements,
    material: Solid,
    workers: Workers,
    runner: Runner,
) -> Reconstruction | None:
    """Every rank takes part, and the first gets the result."""
    inspection, grid = inspection_on(domain.frame), domain.frame.grid
    planes = grid.shape[0] // workers.domain.size  # each rank keeps one of a coarser grid
    recipes = choose(settings, grid, material, data, inspection.recipe(), coarsest=planes)
    searched = inspection.searched(grid, material, data)
    level_for = partial(level_of, domain, data, material, workers, searched)
    corrector = Corrector(domain, data.survey, runner.kept)
    shown = inspection.shown_source(len(data.traces))
    result = reconstruct(recipes, level_for, corrector, runner, shown)
    if result:
        result.history.facts.update(inspection.facts(domain.frame, material, data, result.history))
    return result
