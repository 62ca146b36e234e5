from dataclasses import replace

import numpy as np
from runs import tiny_run
from waves import STEEL

from voidwave.inversion.levels import level_of, refined
from voidwave.inversion.recipes import BRISK
from voidwave.machine.workers import Workers
from voidwave.solver.backends import open_backend
from voidwave.store.measurements import read_measurements
from voidwave.store.specimen import read_domain


def test_refining_doubts_thin_voids_keeps_a_wide_one_and_drops_ripples(here):
    settings = tiny_run({"grid.spacing": "0.5 mm", "measurements.refinement": 1})
    part, workers = here / "results/tiny/1-1", Workers(settings.solver, open_backend("cpu"))
    data = read_measurements(part / "measurements.h5")
    with read_domain(part / "domain.h5") as domain:
        fine, coarse = (
            level_of(domain, data, STEEL, workers, None, replace(BRISK, coarser=f)) for f in (1, 2)
        )
    solid = np.ones(coarse.problem.shape, np.float32)
    solid[3:5, 6:9, 0] = 0
    solid[2, 5:9, 5:9] = 0.9
    solid[7:9, 6:9, 12:] = 0
    solid[9, 3, 4:9] = 0
    expected = np.ones(fine.problem.shape)
    expected[6:10, 12:18, :2] = 0.75
    expected[18:20, 6:8, 8:18] = 0.75
    expected[14:18, 12:18, 24:] = 0
    np.testing.assert_array_equal(refined(solid, coarse.problem, fine), expected)
