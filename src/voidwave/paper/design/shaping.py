"""The design's one long job: optimise for a goal, then simulate the thresholded result afresh."""

import logging
import math
from typing import Any

import numpy as np

from voidwave.config import design as config
from voidwave.job import Job
from voidwave.optimize.loop import Clock, optimise
from voidwave.optimize.progress import progress_lines
from voidwave.paper.design.problem import Design, DesignScheme
from voidwave.paper.files import Response, StoredDesign, write_design
from voidwave.solver.arrays import to_host
from voidwave.solver.grid import Grid
from voidwave.solver.materials import Acoustic
from voidwave.solver.shots import TargetShot
from voidwave.solver.survey import sine_burst
from voidwave.solver.team import Team
from voidwave.solver.wave import Summing, Watch, Wave
from voidwave.store.checkpoint import Checkpoints
from voidwave.store.hdf5 import digest

log = logging.getLogger(__name__)

AMPLITUDE = 100.0
"""The paper's, in 1/s^2."""

FRAMES, SAMPLES_PER_FRAME, FRAME_PIXELS = 36, 16, 400


def design_from(settings: config.Design, goal: str, **options: Any) -> Design:
    shape, source, dt = settings.shape, settings.source, settings.time_step
    grid = Grid(shape, settings.spacing)
    target, region = np.zeros(shape, bool), np.zeros(shape, bool)
    target[settings.target.cells(shape)] = True
    for rectangle in settings.regions:
        region[rectangle.cells(shape)] = True
    return Design(
        grid,
        source=(source.y * grid.extent[0], source.x * grid.extent[1]),
        wavelet=AMPLITUDE * sine_burst(source.frequency, source.cycles, dt, settings.steps),
        dt=dt,
        target=target,
        region=region,
        goal=goal,
        material=Acoustic(**settings.materials.model_dump()),
        filter_radius=settings.filter_radius,
        **options,
    )


def run(job: Job) -> None:
    settings, goal, provenance, backend = (
        job.settings,
        job.part,
        job.provenance,
        job.workers.backend.name,
    )
    own, solver = settings.design, settings.solver
    design = design_from(
        own, goal, backend=backend, precision=solver.precision, shortcuts=solver.shortcuts
    )
    scheme = DesignScheme(design, own.iterations, own.rate, own.beta_growth, solver.gradient)
    # A checkpoint stays good when the budget or the backend changes.
    made_from = {f"design.{name}": value for name, value in own.model_dump(mode="json").items()}
    made_from |= {key: value for key, value in provenance.items() if key.startswith("solver.")}
    key = digest([], {**made_from, "design.iterations": None, "solver.backend": None, "goal": goal})
    checkpoints = Checkpoints(
        job.paths["iterates"], lambda state: [key + scheme.budget_tag(state)], provenance, Team()
    )
    progress = checkpoints.load() or scheme.start()
    clock = Clock(settings.inversion.checkpoint_every, job.workers.deadline)
    optimise(
        scheme,
        progress,
        checkpoints.save,
        clock,
        progress_lines(lambda _: own.iterations, "energy"),
    )

    solid = scheme.solid(progress)
    progress.arrays.clear()
    with_design, in_air = (_response(design, mask) for mask in (solid, np.zeros_like(solid)))
    result = StoredDesign(solid, np.array(progress.costs), progress.seconds, with_design, in_air)
    write_design(job.paths["design"], provenance, own.spacing, result)
    log.info("the thresholded design changes the energy in the target by %+.1f dB", result.gain_db)


def _response(design: Design, solid: np.ndarray) -> Response:
    problem = design._problem
    steps, dt = problem.survey.steps, problem.survey.dt
    wave, shot = Wave(problem, solid), TargetShot(np.ones(1), design._cells, 1.0)
    every = math.ceil(steps / FRAMES / SAMPLES_PER_FRAME)
    stride = math.ceil(max(solid.shape) / FRAME_PIXELS)
    taken, energies, frames, frame_steps = [0], [0.0], [], []

    def look(done: int) -> None:
        taken.append(done)
        energies.append(shot.energy * design._unit)
        if done % (every * SAMPLES_PER_FRAME) == 0 or done == steps:
            pressure = to_host(wave.problem.owned(wave.state.current)[::stride, ::stride])
            frames.append(pressure * problem.field_unit)
            frame_steps.append(done)

    shot.forward(wave, Summing(), Watch(look, every))
    return Response(
        np.array(taken) * dt, np.array(energies), np.array(frame_steps) * dt, np.array(frames)
    )
