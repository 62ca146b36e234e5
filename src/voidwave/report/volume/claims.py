"""What a volume's report may claim of the voids that it does not list."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.config.units import show
from voidwave.inversion.rehearsal import Foretold
from voidwave.layout.coverage import ENOUGH, Map
from voidwave.layout.wording import reach_of
from voidwave.report import coverage
from voidwave.report.outcome import Outcome
from voidwave.report.planned import Forecast, Planned
from voidwave.store.specimen import read_domain

NOTABLE = 0.03
"""Of the part. Two maps of the same signals differ by less, by chance."""


def cleared(main: Outcome, planned: Planned | None, paths: dict[str, Path]) -> str:
    """Say which voids an empty list rules out.

    The map takes the model to be right. What the inversion has really left unexplained may hide
    more.
    """
    if planned is None or main.metrics.voids:
        return ""
    own, maps = planned.coverage, main.history.sensitivity
    if maps:
        fewest, free = math.ceil(main.metrics.fewest_cells), np.ones(main.frame.grid.shape, bool)
        with read_domain(paths["domain"]) as domain:
            real = Map.of(
                Foretold(maps.standard_error, maps.edge, maps.wavelength, fewest, free), domain
            )
        real = Map(real.frame, np.maximum(real.smallest, planned.map.smallest))
        if real.covered(own.flaw_mm) < own.covered - NOTABLE or real.found_in(ENOUGH) > 1.2 * max(
            own.enough_mm, own.flaw_mm
        ):
            reach = reach_of(own.flaw_mm, real.covered(own.flaw_mm), real.found_in(ENOUGH))
            return f"none {reach}. That is less than the map shows, since the fit is not exact"
    return f"none {reach_of(own.flaw_mm, own.covered, own.enough_mm)}"


def in_words(main: Outcome, planned: Planned) -> dict[str, Any]:
    lasts, remarks = (
        main.survey.steps * main.survey.dt,
        [str(Forecast.of(planned.map, main.true_voids))],
    )
    if lasts < 0.9 * planned.coverage.duration:  # an older release's default
        remarks.append(f"These signals last only {show(lasts, 's')}, and show less than the map.")
    return coverage.in_words(planned) | {"remarks": " ".join(filter(None, remarks))}
