"""Run under mpiexec: each split must give the traces and gradient of one rank."""

import itertools
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from waves import ALUMINIUM, STEEL, random_problem, relative

from voidwave.solver.backends import open_backend
from voidwave.solver.gradient import differentiate
from voidwave.solver.mpi import MpiTeam
from voidwave.solver.normals import with_directions
from voidwave.solver.problem import Problem
from voidwave.solver.shots import TraceShot, record
from voidwave.solver.wave import Wave

team, backend = MpiTeam(), open_backend(sys.argv[1], threads=1)


def shots(rows):
    return [
        TraceShot(row, lambda traces: (float((traces * traces).sum()) / 2, traces)) for row in rows
    ]


for shape, material in itertools.product([(29, 6, 7), (4, 5, 18), (31, 20)], (STEEL, ALUMINIUM)):
    grid, survey, gamma, _ = random_problem(shape, steps=70)
    survey = with_directions(survey, grid, None)
    alone = Problem(grid, survey, material, backend, "double")
    divided = replace(alone, team=team)
    boundary = grid.shape[0] // team.size * grid.spacing
    sources, sensors = survey.sources.copy(), survey.sensors.copy()
    sources[0, 0] = sensors[3, 0] = boundary
    gamma[(grid.shape[0] // team.size, *(sensors[3, 1:] // grid.spacing).astype(int))] = 1e-5
    survey = replace(survey, sources=sources, sensors=sensors)
    alone, divided = (replace(problem, survey=survey) for problem in (alone, divided))
    own, both = divided.slab.owned, np.eye(2)

    traces = record(Wave(alone, gamma), np.ones(2))
    assert relative(record(Wave(divided, gamma[own]), np.ones(2)), traces) < 1e-12
    for method, rounding in (("exact", 1e-10), ("superposition", 1e-5), ("stored", 1e-10)):
        whole = differentiate(alone, gamma, shots(both), method).gradient
        by_domain = differentiate(divided, gamma[own], shots(both), method).gradient
        assert relative(by_domain, whole[own]) < rounding, (shape, method)
        by_shots = differentiate(alone, gamma, shots(both[team.rank :: team.size]), method).gradient
        assert relative(team.sum(by_shots), whole) < rounding, (shape, method)
print("equal")
