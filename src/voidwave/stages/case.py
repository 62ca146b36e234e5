"""A substructure's signals and outline as arrays, for scripts and for a user's method."""

from dataclasses import dataclass, field, replace
from pathlib import Path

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


@dataclass(frozen=True, eq=False)
class StoredSurvey(Survey):
    """A case's survey, which tells `invert` of what the case's arrays cannot hold.

    A copy or a pickle keeps that. One with other values, as `dataclasses.replace` makes, does not.
    """

    _domain: Path | None = field(default=None, init=False, repr=False)
    """It has the finer outline, and the cells that are known to be solid."""
    _data: Measurements | None = field(default=None, init=False, repr=False)
    """For the band, the gate and the mutes. It has no traces."""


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
    survey = StoredSurvey(**vars(survey))
    object.__setattr__(survey, "_domain", domain_file.absolute())
    object.__setattr__(survey, "_data", replace(data, traces=np.zeros(0), baseline=None))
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
