"""How well the signals tell a void's volume, at every place at once.

Taking out each void and simulating again would cost a run for each. But the misfit is close to a
parabola in a small void's volume. Its slope is the gradient, and its curvature is the variance of
the gradient that white noise gives. So the gradient of what is left unexplained, away from the
voids, is the size of the voids that this alone would make: their standard error. That holds for
noise and for the model's errors alike, since it takes what is left as it is.

That needs a picture at the misfit's minimum. One from elsewhere may hold a void that the signals
never asked for, so it is also asked how much of each void's echo is in what is left.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from voidwave.inversion.descent import Descent
from voidwave.inversion.levels import Level
from voidwave.inversion.spread import block_edge, block_shares, near_voids, spread_of
from voidwave.optimize.loop import Progress
from voidwave.solver.arrays import moved, namespace, to_host
from voidwave.solver.wave import Wave
from voidwave.store.inversion import Sensitivity
from voidwave.store.results import Echoes
from voidwave.traces.misfit import Probe

WORK_OF_A_SHOT = 2.5
"""In gradients of one source: two gradients, and a run in the sound part."""
MOST_WORK = 1 / 6
"""Of the inversion's."""


def shots_for(work: float, sources: int) -> int:
    """Return how many serve after so much `work`, in gradients over all sources on this grid."""
    return min(sources, max(1, int(MOST_WORK * work * sources / WORK_OF_A_SHOT)))


def sensitivity_of(
    descent: Descent, progress: Progress, shots: int, *, is_fitted: bool = True
) -> tuple[Sensitivity, Echoes]:
    """Every rank takes part, and gets the same. If it `is_fitted`, only the signals have made it.

    The picture is taken as it is listed: its voids, with plain solid between them. A haze of
    part-empty cells can explain anything, and would hide how much the voids leave.
    """
    level, numbers, solid = descent.level, range(shots), progress.arrays["solid"]
    listed = to_host(solid)
    near = near_voids(listed, 1, level)
    listed = moved(np.where(near, listed, 1), namespace(solid))
    progress, counted = replace(progress, arrays={"solid": listed}), to_host(level.free) & ~near

    def spread(probe: Callable[[int], Probe] | None) -> tuple[float, np.ndarray]:
        trial = descent.gradient(progress, numbers, probe)
        return trial.cost, spread_of(to_host(trial.gradient), counted, level)

    left, of_sound = _Residuals(), _Residuals()
    cost, of_residual = spread(None if is_fitted else left.keeping)
    _, of_noise = spread(white_noise)
    keeping = None if is_fitted else of_sound.keeping
    sound, noise, energy = without_voids(descent, progress, numbers, keeping)
    noise, cells = min(noise, cost), math.prod(level.problem.grid.shape)
    errors = filled_in(standard_errors(of_residual, of_noise, energy, level), counted, level)
    echo = filled_in(of_noise * math.sqrt(energy / 2) / cells, counted, level)
    maps = (each.astype(np.float32) for each in (errors, echo, block_shares(level.free, level)))
    result = Sensitivity(block_edge(level), level.problem.cells_per_wavelength, *maps)
    if not is_fitted:
        echoes = {shot: left[shot] - of_sound[shot] for shot in left}
        result = replace(result, overlaps=_overlaps(descent, progress, numbers, [left, echoes]))
    return result, Echoes(sound=max(sound - noise, 0), left=cost - noise)


class _Residuals(dict[int, np.ndarray]):
    """Those of this rank's shots."""

    def keeping(self, shot: int) -> Probe:
        return lambda residual: self.setdefault(shot, residual)


def _overlaps(
    descent: Descent, progress: Progress, numbers: range, traces: list[dict[int, np.ndarray]]
) -> np.ndarray:
    """Return the product of each set of `traces` with the echoes of a cell of void, by block.

    A void's echo is the integral of the traces' derivative as it empties. The gradient with all
    voids half empty is the midpoint rule for that, and holds for large voids too.
    """
    level, solid = descent.level, progress.arrays["solid"]
    half, void = replace(progress, arrays={"solid": (1 + solid) / 2}), 1 - to_host(solid)
    volume = np.maximum(block_shares(void, level), 1e-9) * math.prod(level.problem.grid.shape)

    def overlap(own: dict[int, np.ndarray]) -> np.ndarray:
        gradient = descent.gradient(half, numbers, lambda shot: lambda _: own[shot]).gradient
        return np.asarray(-block_shares(void * to_host(gradient), level) / volume, np.float32)

    return np.array(list(map(overlap, traces)))


def standard_errors(
    of_residual: np.ndarray, of_noise: np.ndarray, energy: float, level: Level
) -> np.ndarray:
    """Return those of a void's volume, from the spreads of two gradients of shots of an
    `energy`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.where(of_noise > 0, of_residual / np.square(of_noise), np.inf)
    return np.asarray(errors * math.prod(level.problem.grid.shape) / energy)


def filled_in(values: np.ndarray, counted: np.ndarray, level: Level) -> np.ndarray:
    """Give each block with no `counted` cell, as within a large void, the nearest other's value."""
    known = block_shares(counted, level) > 0
    if not known.any():
        return values
    return np.asarray(values[tuple(ndimage.distance_transform_edt(~known, None, False, True))])


def white_noise(shot: int) -> Probe:
    return lambda residual: np.random.default_rng(shot).standard_normal(residual.shape)


def without_voids(
    descent: Descent,
    progress: Progress,
    numbers: range,
    probe: Callable[[int], Probe] | None = None,
) -> tuple[float, float, float]:
    """Return the shares of these shots that a sound part and the noise leave, and their energy."""
    level, instrument = descent.level, descent.instrument(progress)
    shots, team = descent.misfits(progress, numbers), level.workers.shots
    shot: Callable[[np.ndarray], np.ndarray]
    # The surface and the pressure speed are taken as fitted, or they would count as echoes.
    if level.surface or instrument.pressure != 1:
        gamma = replace(level.gamma(progress), solid=level.sound.solid)
        shot = partial(level.shot, Wave(level.faster(float(instrument.pressure)), gamma))
    else:
        shot = partial(np.tensordot, b=level.sound_traces, axes=1)
    cost = sum(
        misfit().of(shot(firing * instrument.source_gains), probe and probe(index)).unshaped_cost
        for index, (firing, misfit) in list(enumerate(shots))[team.rank :: team.size]
    )
    noise = sum(descent.noise_cost(strengths, instrument) for strengths, _ in shots)
    energy = descent.energy_of([strengths for strengths, _ in shots])
    return team.total(cost) / energy, noise / energy, energy
