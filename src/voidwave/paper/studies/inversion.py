"""The 2D inversion of the paper's FWI case, with its recipe and with ours."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.config.design import Studies
from voidwave.config.model import Inversion, Solver
from voidwave.inversion.descent import Descent
from voidwave.inversion.levels import Level
from voidwave.inversion.plan import Phase
from voidwave.inversion.recipes import SCALAR, recipe_for
from voidwave.machine.workers import Workers
from voidwave.optimize.loop import take_step
from voidwave.paper.files import write_fields
from voidwave.paper.studies.cases import FwiCase, fwi_truth
from voidwave.solver.backends.base import Backend
from voidwave.solver.survey import centre_frequency
from voidwave.store.atomic import write_table
from voidwave.store.specimen import FULL_CELL

log = logging.getLogger(__name__)


def inversion_study(
    settings: Studies, root: Path, provenance: dict[str, Any], backend: Backend
) -> None:
    case = FwiCase.measured(settings.coarsening, backend)
    problem, truth = (
        replace(case.problem(backend, "single"), shortcuts=True),
        fwi_truth(case.grid.shape[0]),
    )
    free = np.ones(truth.shape, bool)
    free[[0, -1]] = False  # the edges that carry transducers
    workers = Workers(Solver(), backend)
    survey, outline = problem.survey, np.full(truth.shape, FULL_CELL, np.uint8)
    phase = Phase(1, None, survey.steps, "all", settings.iterations)
    level = Level(phase, problem, case.data, workers, outline, free)
    periods = survey.steps * survey.dt * centre_frequency(survey)
    rows, fields = [], {"truth": truth}
    for name in ("paper", "default"):
        log.info("the %s recipe", name)
        own = Inversion.model_validate({"recipe": name, "iterations": phase.work, "fit": []})
        descent = Descent(recipe_for(own, SCALAR, len(survey.sources), periods), level)
        progress = descent.start()
        while not descent.finished(progress):
            take_step(descent, progress, descent.evaluate(progress))
            found, true = progress.arrays["solid"] < 0.5, truth < 0.5
            dice = float(2 * (found & true).sum() / (found.sum() + true.sum()))
            rows.append(
                {"recipe": name, "work": progress.spent, "misfit": progress.costs[-1], "dice": dice}
            )
        fields[name] = progress.arrays["solid"]
    write_fields(root / "inversion.h5", provenance, fields)
    write_table(root / "inversion.csv", ("recipe", "work", "misfit", "dice"), rows)
