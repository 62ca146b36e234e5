"""Two MPI ranks against one, with one thread each, on the paper's 1/4."""

from dataclasses import replace

import numpy as np
from speed import our_problem
from timing import (
    finish,
    hardware,
    in_own_process,
    peak_bytes,
    ratio,
    resident_bytes,
    target,
    timed,
)

from voidwave.machine.ranks import mpi_launcher
from voidwave.solver.gradient import differentiate
from voidwave.solver.shots import TraceShot

SHAPE, STEPS, ROUNDS = (244, 501, 501), 96, 3


def two_shots(split):
    from voidwave.solver.mpi import MpiTeam

    team = MpiTeam()
    problem, gamma = our_problem(SHAPE, STEPS, threads=1)
    shots = [
        TraceShot(np.ones(len(problem.survey.sources)), lambda traces: (0.0, traces))
        for _ in range(2)
    ]
    if split == "domain":
        problem = replace(problem, team=team)
        gamma = gamma[problem.slab.owned]
    else:
        shots = shots[team.rank :: team.size]

    def work():
        gradient = differentiate(problem, gamma, shots, "superposition").gradient
        if split == "shots":
            team.sum(gradient)

    before = resident_bytes()
    team.gather(0)
    seconds = timed(work)
    return {"seconds": max(team.gather(seconds)), "memory": max(team.gather(peak_bytes() - before))}


def main():
    print(hardware())
    set_ups = {"one": ("domain", ())} | {s: (s, mpi_launcher(2)) for s in ("shots", "domain")}
    runs = {name: [] for name in set_ups}
    for _ in range(ROUNDS):  # in turn, and the fastest of each: a shared machine's speed drifts
        for name, (split, launcher) in set_ups.items():
            runs[name].append(in_own_process("ranks", f"two_shots({split!r})", launcher=launcher))
    for name, results in runs.items():
        print(f"  {name}: {', '.join(format(result['seconds'], '.1f') for result in results)} s")
    best = {name: min(results, key=lambda r: r["seconds"]) for name, results in runs.items()}
    for split in ("shots", "domain"):
        efficiency = best["one"]["seconds"] / best[split]["seconds"] / 2
        ratio(f"a rank among two, split by {split}", efficiency)
    share = best["domain"]["memory"] / best["one"]["memory"]
    target("a domain rank's share of the solver's memory", share, most=0.6)
    finish()


if __name__ == "__main__":
    main()
