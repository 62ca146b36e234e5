"""Loading gamma into the padded resistance array, a slab at a time."""

import numpy as np

from voidwave.solver.arrays import Array, moved, slabs, to_host
from voidwave.solver.backends.base import compacted, expanded
from voidwave.solver.equation import WALL
from voidwave.solver.materials import VOID
from voidwave.solver.problem import Problem


def load_resistance(problem: Problem, gamma: Array, *, compact: bool) -> Array:
    """Return 1/s. `gamma` may be anything that gives arrays when sliced, such as a file."""
    if tuple(gamma.shape) != problem.shape:
        raise ValueError(f"gamma has shape {tuple(gamma.shape)}, and the grid {problem.shape}")
    xp, dtype = problem.backend.xp, problem.dtype
    wall = WALL[dtype]
    offset, slope = problem.equation.stiffness

    resistance = problem.backend.zeros(problem.layout, np.uint16 if compact else dtype)
    resistance.fill(int(compacted(np.array([wall], dtype))[0]) if compact else wall)
    owned = problem.owned(resistance)
    extremes = xp.zeros((2, problem.shape[0]))  # read once at the end, which waits for a GPU
    for slab in slabs(problem.shape):
        values = moved(gamma[slab], xp).astype(np.float64 if offset else dtype, copy=False)
        extremes[0, slab], extremes[1, slab] = values.min(), values.max()
        with np.errstate(all="ignore"):
            piece = (1 / (offset + slope * values)).astype(dtype, copy=False)
        if problem.shortcuts and problem.inside is not None and problem.material._void_below > 0:
            # Void around the specimen takes 1e-5 of the wave: as a wall it need not be swept.
            idle = (moved(problem.inside[slab], xp) == 0) & (values <= 2 * VOID)
            piece = xp.where(idle, dtype.type(wall), piece)
        owned[slab] = compacted(piece) if compact else piece
    _require_within(to_host(extremes), *problem.material._limits)
    problem.exchange(resistance)
    return resistance


def _require_within(values: np.ndarray, lowest: float, highest: float) -> None:
    least, most = values.min(), values.max()
    if not lowest * (1 - 1e-6) <= least <= most <= highest:
        raise ValueError(
            f"gamma must lie between {lowest:g} and {highest:g}, but holds "
            f"{most if lowest <= least else least:g}. A void is {VOID:g}, not 0."
            if lowest > 0
            else f"gamma must lie between 0 and 1, but holds {most if most > 1 else least:g}."
        )


def offsets_of(problem: Problem, cells: np.ndarray, component: int = 0) -> np.ndarray:
    """Return the positions in this member's fields of cells indexed in the whole grid."""
    layout = problem.layout
    return layout.offsets(cells) + (
        component * layout.size - problem.slab.held.start * layout.strides[0]
    )


def inverse_mass_at(problem: Problem, resistance: Array, offsets: np.ndarray) -> np.ndarray:
    def resistance_at(cells: np.ndarray) -> np.ndarray:
        picked = resistance[problem.backend.xp.asarray(cells)]
        return np.asarray(expanded(to_host(picked)).astype(np.float64))

    return problem.equation.inverse_mass(problem.layout, resistance_at, offsets)
