"""The hardware that one job runs on."""

import itertools
import logging
import math
import os
import re
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from voidwave.config.model import Solver
from voidwave.errors import InputError
from voidwave.machine.hardware import job_threads, room_here
from voidwave.machine.locks import try_lock
from voidwave.solver.arrays import Array
from voidwave.solver.backends import open_backend
from voidwave.solver.backends.base import Backend, BackendUnavailableError
from voidwave.solver.grid import Grid
from voidwave.solver.materials import Material
from voidwave.solver.problem import HALO, Problem
from voidwave.solver.survey import Survey
from voidwave.solver.team import Slab, Team

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Workers:
    """A backend on each rank, and how the ranks divide the work."""

    settings: Solver
    backend: Backend
    deadline: float = math.inf
    """When the job must have stopped, on the scale of time.monotonic."""
    shots: Team = field(default_factory=Team)
    """Those that take different shots."""
    domain: Team = field(default_factory=Team)
    """Those that take different slabs of the grid."""
    spare: float = field(default_factory=room_here)
    """The bytes of the host that each rank has for a finer grid than it needs."""

    @property
    def team(self) -> Team:
        """All the ranks."""
        return self.shots if self.shots.size > 1 else self.domain

    def planes(self, grid: Grid) -> slice:
        return Slab.of(self.domain, grid.shape[0], HALO).owned

    def problem(self, grid: Grid, survey: Survey, material: Material, inside: Array) -> Problem:
        precision, shortcuts = self.settings.precision, self.settings.shortcuts
        return Problem(
            grid, survey, material, self.backend, precision, inside, shortcuts, self.domain
        )


@contextmanager
def open_workers(
    solver: Solver, team: Team | None = None, deadline: float = math.inf, gpu: bool | None = None
) -> Iterator[Workers]:
    """Yield the job's backend. A GPU is the job's alone until the block ends.

    If it is known whether the job was granted a `gpu`, that settles the backend `auto`.
    """
    team, name, why = team or Team(), solver.backend, f"solver.backend is {solver.backend}"
    if name == "auto" and gpu is not None:
        name, why = "cuda" if gpu else "cpu", f"this job was granted {'a' if gpu else 'no'} GPU"
    with ExitStack() as locks:
        try:
            backend = open_backend(name, job_threads(), lambda gpus: _claim(gpus, team, locks))
        except BackendUnavailableError as error:
            raise InputError(f"{why}, but {error}") from None
        ranks = f" on each of {team.size} ranks, split by {solver.split}" * (team.size > 1)
        why = ", as no GPU works" if name == "auto" else f", as {why}"
        why *= solver.backend == "auto" and backend.name == "cpu"
        log.info("backend %s%s%s", backend.describe(), ranks, why)
        teams = (team, Team()) if solver.split == "shots" else (Team(), team)
        yield Workers(solver, backend, deadline, *teams)


def _claim(gpus: list[str], team: Team, locks: ExitStack) -> int:
    """Return a GPU that no other job of this user is on."""
    # Like nodes have the same bus addresses and may share this folder; so do the slices of a card.
    folder = Path(tempfile.gettempdir(), f"voidwave-gpus-{os.getuid()}", socket.gethostname())
    slices = re.findall(r"MIG-[\w-]+", os.environ.get("CUDA_VISIBLE_DEVICES", "").replace("/", "-"))
    names = slices if len(slices) >= len(gpus) else gpus
    for attempt in itertools.count():
        # Each rank tries its own first, so that they part even where locks do not work.
        for index in ((team.rank + step) % len(gpus) for step in range(len(gpus))):
            if try_lock(folder / names[index], locks):
                return index
        if team.size > 1:  # waiting for a GPU that another rank holds would never end
            break
        if not attempt:
            log.info("waiting for a free GPU")
        time.sleep(1)
    raise InputError(
        f"rank {team.rank} found no free GPU among the {len(gpus)} it can see. Each rank needs its "
        "own: use fewer solver.ranks."
    )
