"""A substructure's signals and outline as arrays, for scripts and for a user's method."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from voidwave.signals.material import Solid
from voidwave.solver.grid import Grid
from voidwave.solver.materials import Elastic
from voidwave.solver.normals import with_directions
from voidwave.solver.survey import Survey
from voidwave.store.measurements import Measurements
from voidwave.store.specimen import FULL_CELL, read_domain


@dataclass(frozen=True, eq=False, repr=False)
class LoadedCase:
    """All that an inversion may know of a substructure. It has no truth.

    Attributes
    ----------
    grid, survey, material
        As `Solver` and `invert` take them. The material is the stated one.
    observed
        Traces ``(source, sensor, step)``: in SI units if simulated, and else in the file's own.
    outline
        Each cell's share of the part, from 0 to 1.
    gamma
        The picture, or None if it was not inverted. A method gets that of ``inversion.start``.
    usable
        Like `observed`: False where a pair is missing, or a sample is clipped, muted or gated out.
    baseline
        Like `observed`, from the part when it was sound; or None.
    origin, axes
        The grid's corner in the part's own frame, in metres; and that frame's names for the axes.
    """

    grid: Grid
    survey: Survey
    material: Solid
    observed: np.ndarray
    outline: np.ndarray
    gamma: np.ndarray | None
    usable: np.ndarray
    baseline: np.ndarray | None
    origin: tuple[float, ...]
    axes: str
    _folder: Path | None = field(default=None)
    """A method's case has none, so it cannot be scored."""

    def __repr__(self) -> str:
        cells, (shots, sensors, steps) = " x ".join(map(str, self.grid.shape)), self.observed.shape
        return f"<case of {cells} cells: {shots} shot(s), {sensors} sensor(s), {steps} steps>"


BEHIND: "WeakKeyDictionary[Survey, tuple[Path, Measurements]]" = WeakKeyDictionary()
"""For each case's survey, its domain.h5 and its signals. They hold what the arrays cannot: the
finer outline, the cells that are known to be solid, the band, the gate and the mutes."""


def case_of(
    domain_file: Path, data: Measurements, material: Solid, gamma: np.ndarray | None
) -> LoadedCase:
    with read_domain(domain_file) as domain:
        frame, outline, survey = domain.frame, domain.share[...], data.survey
    if isinstance(material, Elastic):
        survey = with_directions(survey, frame.grid, outline)
    times = np.arange(survey.steps) * survey.dt
    usable = data.recorded[..., None] & (times >= data.gate[0]) & (times <= data.gate[1])
    if data.masked is not None:
        usable &= ~data.masked
    survey = replace(survey)  # a key that its own value holds would never be let go
    BEHIND[survey] = domain_file.absolute(), data
    return LoadedCase(
        grid=frame.grid,
        survey=survey,
        material=material,
        observed=data.traces,
        outline=outline / np.float32(FULL_CELL),
        gamma=gamma,
        usable=usable,
        baseline=data.baseline,
        origin=frame.origin,
        axes=frame.axes,
    )
