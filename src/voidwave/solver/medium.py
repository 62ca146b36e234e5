"""Loading gamma into the padded resistance array, a slab at a time."""

import numpy as np

from voidwave.solver.arrays import Array, moved, slabs, to_host
from voidwave.solver.backends.base import compacted, expanded
from voidwave.solver.equation import WALL
from voidwave.solver.materials import VOID
from voidwave.solver.problem import Problem
from voidwave.solver.transducers import Footprints


def load_resistance(problem: Problem, gamma: Array, *, compact: bool) -> Array:
    """Return 1/s. `gamma` may be anything that gives arrays when sliced, such as a file."""
    if tuple(gamma.shape) != problem.shape:
        raise ValueError(f"gamma has shape {tuple(gamma.shape)}, and the grid {problem.shape}")
    xp, dtype = problem.backend.xp, problem.dtype
    wall = WALL[dtype]
    lowest, highest = problem.material._limits
    offset, slope = problem.equation.stiffness

    resistance = problem.backend.zeros(problem.layout, np.uint16 if compact else dtype)
    resistance.fill(int(compacted(np.array([wall], dtype))[0]) if compact else wall)
    held = problem.layout.interior(resistance)
    for slab in slabs(problem.shape):
        values = moved(gamma[slab], xp).astype(np.float64 if offset else dtype, copy=False)
        least, most = float(values.min()), float(values.max())
        if not lowest * (1 - 1e-6) <= least <= most <= highest:
            raise ValueError(
                f"gamma must lie between {lowest:g} and {highest:g}, but holds "
                f"{most if lowest <= least else least:g}. A void is {VOID:g}, not 0."
                if lowest > 0
                else f"gamma must lie between 0 and 1, but holds {most if most > 1 else least:g}."
            )
        piece = (1 / (offset + slope * values)).astype(dtype, copy=False)
        if problem.shortcuts and problem.inside is not None and problem.material._void_below > 0:
            # Void around the specimen takes 1e-5 of the wave: as a wall it need not be swept.
            idle = (moved(problem.inside[slab], xp) == 0) & (values <= 2 * VOID)
            piece = xp.where(idle, dtype.type(wall), piece)
        held[problem.slab.core][slab] = compacted(piece) if compact else piece
    problem.slab.exchange(problem.layout.planes(resistance))
    return resistance


def active_spans(problem: Problem, resistance: Array) -> Array:
    """Return the range of x on each line that is not wall."""
    layout, xp = problem.layout, problem.backend.xp
    spans = layout.full_spans()
    if layout.dimensions == 3 and problem.shortcuts and problem.inside is not None:
        for slab in slabs(layout.shape):
            live = expanded(layout.interior(resistance)[slab]) < WALL[problem.dtype]
            spans[slab, :, 0] = to_host(live.argmax(axis=2))
            spans[slab, :, 1] -= to_host(live[:, :, ::-1].argmax(axis=2))
            spans[slab] *= to_host(live.any(axis=2))[..., None]
    return xp.asarray(spans)


def on_solid(problem: Problem, resistance: Array, footprints: Footprints) -> Footprints:
    """Return the footprints without their void cells."""
    if problem.material._void_below <= 0:
        return footprints
    plane, owned = footprints.cells[..., 0], problem.slab.owned
    mine = (plane >= owned.start) & (plane < owned.stop)
    found = resistance_at(problem, resistance, offsets_of(problem, footprints.cells[mine]))
    solid = np.zeros(plane.shape)
    solid[mine] = found < (1 - 1e-6) / problem.material._void_below
    return footprints.over(problem.team.sum(solid) > 0)


def offsets_of(problem: Problem, cells: np.ndarray) -> np.ndarray:
    """Return the positions in this member's arrays of cells indexed in the whole grid."""
    return problem.layout.offsets(cells) - problem.slab.held.start * problem.layout.strides[0]


def resistance_at(problem: Problem, resistance: Array, offsets: np.ndarray) -> np.ndarray:
    picked = resistance[problem.backend.xp.asarray(offsets)]
    return expanded(to_host(picked)).astype(np.float64)
