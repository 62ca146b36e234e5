from dataclasses import replace

import numpy as np
import pytest
from runs import tiny_run
from waves import STEEL

from voidwave.inversion.levels import level_of, refined
from voidwave.inversion.recipes import BRISK
from voidwave.machine.workers import Workers
from voidwave.scan.masks import block_mean
from voidwave.solver.backends import open_backend
from voidwave.store.measurements import read_measurements
from voidwave.store.specimen import read_domain


def levels(here):
    settings = tiny_run({"grid.spacing": "0.5 mm", "measurements.refinement": 1})
    part, workers = here / "results/tiny/1-1", Workers(settings.solver, open_backend("cpu"))
    data = read_measurements(part / "measurements.h5")
    with read_domain(part / "domain.h5") as domain:
        return [
            level_of(domain, data, STEEL, workers, None, replace(BRISK, coarser=f)) for f in (1, 2)
        ]


def test_refining_rounds_a_wide_void_doubts_thin_ones_and_drops_ripples(here):
    fine, coarse = levels(here)
    z, y, x = np.indices(fine.problem.shape)
    ball = np.sqrt((z - 11.2) ** 2 + (y - 15.7) ** 2 + (x - 24.4) ** 2) < 5
    solid = block_mean(1.0 - ball, 2).astype(np.float32)
    solid[3:5, 6:9, 0] = 0  # along the wall
    solid[2, 5:9, 3:6] = 0.7
    solid[9, 3, 4:9] = 0
    start = refined(solid, coarse.problem, fine)

    in_steps = (solid < 0.5).repeat(2, 0).repeat(2, 1).repeat(2, 2) & (x > 18)
    wide = slice(8, 15)
    assert ((start < 0.5) != ball)[wide].sum() < 0.6 * (in_steps != ball)[wide].sum()
    assert start[11, 16, 24] == pytest.approx(1e-5)
    assert (start[7:9, 13:17, :2] == 0.75).all()
    assert (start[18:20, 6:8, 9:17] == 0.75).all()
    assert (start[3:7, 9:19, 5:13] == 1).all()
