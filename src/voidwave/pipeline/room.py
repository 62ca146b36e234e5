"""Refusing a job that does not fit the memory."""

import math
from dataclasses import replace

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.machine.hardware import host_memory, room_here
from voidwave.machine.workers import Workers
from voidwave.pipeline import estimates
from voidwave.pipeline.call import Call
from voidwave.pipeline.estimates import Estimate, Sizes
from voidwave.solver.calibration import Speed
from voidwave.solver.survey import centre_frequency
from voidwave.store.measurements import read_survey
from voidwave.store.specimen import read_domain, read_truth


def require_room(
    job: str, settings: Settings, need: Estimate, gpus: list[int], ranks: int, allowance: float = 1
) -> None:
    """Refuse a job whose `ranks` here need over `allowance` times the memory there is."""
    on_host = ranks * (need.memory - (need.fields if gpus else 0))
    if gpus and need.fields > allowance * min(gpus):
        raise _too_large(job, settings, need.fields, min(gpus), "the GPU")
    if on_host > allowance * host_memory():
        raise _too_large(job, settings, on_host, host_memory(), "this machine")


def _too_large(
    job: str, settings: Settings, needed: float, available: float, where: str
) -> InputError:
    # Memory goes with the cube of the resolution, or its fourth power if every step is kept.
    stored = settings.solver.gradient == "stored" and job.startswith("invert")
    coarser = (needed / available / 0.9) ** (1 / 4 if stored else 1 / 3)
    advice = (
        f"Make the grid {math.ceil(coarser * 10) / 10:g} times coarser, by grid.spacing or "
        "acquisition.frequency; or use a smaller substructure, or solver.ranks on a cluster. Check "
        "the unit of scan.voxel_size too."
    )
    if settings.inversion.grid_correction is True and job.startswith("invert"):
        advice = f"Use inversion.grid_correction: auto, or else: {advice[0].lower()}{advice[1:]}"
    return InputError(
        f"{job} needs {show(needed, 'byte')} of memory, and {where} has {show(available, 'byte')}. "
        + ("Use solver.gradient: superposition, which keeps no time steps." if stored else advice)
    )


def settled(call: Call, settings: Settings, workers: Workers) -> Workers:
    """Check again as a job starts, now that its files give the true size; and allot the rest."""
    files = call.files
    if not files.get("domain"):
        return workers
    with read_domain(files["domain"][0]) as domain:
        frame, sizes = domain.frame, Sizes(domain.frame.grid.shape)
    if "truth" in files:
        with read_truth(files["truth"][0]) as truth:
            settings = settings.changed({"measurements.refinement": truth.refinement})
    elif files.get("measurements"):
        survey = read_survey(files["measurements"][0])
        sizes = Sizes(sizes.shape, survey.steps, survey.shots, len(survey.sensors))
        known = {"grid.spacing": frame.grid.spacing, "grid.time_step": survey.dt}
        known |= {"acquisition.frequency": centre_frequency(survey)}
        settings = settings.changed(
            known | {"specimen.shape": "plate"} if frame.grid.ndim < 3 else known
        )
    sizes = replace(sizes, room=1e6 * call.memory or room_here(workers.team.size))
    need = getattr(estimates, call.stage.cost)(settings, sizes, Speed.cautious(1))
    free = workers.backend.free_bytes()
    require_room(call.label, settings, need, [] if free is None else [free], ranks=1)
    return replace(workers, spare=estimates.spare(settings, sizes))
