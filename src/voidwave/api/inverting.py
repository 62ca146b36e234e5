"""The inversion as scripts see it: arrays in, a Result out."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import wraps
from types import ModuleType
from typing import Any, Literal

import numpy as np

from voidwave.api.arguments import (
    check_setup,
    domain_of,
    either_mask,
    measurements_of,
    settings_of,
    with_baseline,
)
from voidwave.inspection.inverting import Own, inverted
from voidwave.inspection.listing import listed
from voidwave.inversion.climb import Moment, Name
from voidwave.inversion.descent import Descent
from voidwave.inversion.pictures import frame_for, gamma_of, numbers_of, start_of
from voidwave.inversion.priors import OwnPrior
from voidwave.inversion.recipes import ALL_FOUR
from voidwave.inversion.reconstruct import Reconstruction
from voidwave.machine.workers import Workers
from voidwave.optimize.loop import Progress, Show, run_to_end
from voidwave.optimize.progress import progress_lines
from voidwave.scan.regions import Mask
from voidwave.solver.arrays import Array, moved, namespace, slabs, to_host
from voidwave.solver.backends import open_backend
from voidwave.solver.grid import Grid
from voidwave.solver.materials import DensityScaling, Elastic
from voidwave.solver.solver import ShotMisfit, cost_and_slope
from voidwave.solver.survey import Survey
from voidwave.stages.case import StoredSurvey
from voidwave.store.specimen import Domain
from voidwave.traces.own import OwnMisfit


@dataclass(frozen=True, eq=False)
class History:
    """How an inversion went, with one value for each update."""

    misfit: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Before it: the weighted squared residual, as a share of the signals' energy."""
    work: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Spent after it, in gradients over all sources."""


@dataclass(frozen=True, eq=False)
class State:
    """What a callback is given after an update."""

    update: int
    """Counted from 1."""
    misfit: float
    work: float
    """Both as in `History`."""
    gamma: Array
    """A copy of the picture, of the grid's shape also where a phase works on a coarser one."""


class _Unasked(tuple[str, ...]):
    """The default of `fit`, which can be told from an empty tuple that is given."""


UNASKED = _Unasked()


@dataclass(frozen=True, eq=False)
class Result:
    """What `invert` found.

    Attributes
    ----------
    gamma
        Of the grid's shape: 1 is solid, and 1e-5 is void or outside the part. Specks that no wave
        resolves are set to the threshold. It is a CuPy array if `observed` was one.
    voids
        One dict for each void, largest first, with the columns of ``voids.csv``. Places are in
        millimetres from the grid's corner.
    trust
        ``"good"``, ``"doubtful"`` or ``"poor"``: whether the picture explains the signals.
    unexplained
        The share of the signals' energy that it does not explain.
    fitted
        The speeds, the ``quality`` and the pulse's ``delay``, as far as they were fitted.
    unconfirmed
        Like `voids`: those in `gamma` that the signals do not bear out.
    history
        Its `misfit` and `work` have a value for each update: the weighted squared residual as a
        share of the signals' energy, and the gradients over all sources that were spent so far.
    """

    gamma: Array
    voids: list[dict[str, Any]]
    trust: str
    unexplained: float
    fitted: dict[str, float | None]
    unconfirmed: list[dict[str, Any]] = field(default_factory=list)
    history: History = field(default_factory=History)


def invert(
    grid: Grid,
    survey: Survey,
    material: DensityScaling | Elastic,
    observed: Array,
    outline: Array | None = None,
    iterations: int = 40,
    fit: Iterable[str] | None = UNASKED,
    *,
    backend: str = "auto",
    precision: str = "single",
    grid_correction: bool | Literal["auto"] = "auto",
    threshold: float = 0.5,
    seed: int = 0,
    progress: bool = False,
    baseline: Array | None = None,
    start: Array | None = None,
    misfit: ShotMisfit | None = None,
    prior: Callable[[Array], tuple[float, Array]] | None = None,
    callback: Callable[[State], bool | None] | None = None,
    pull: float = 0.03,
    total_variation: float = 0.03,
) -> Result:
    """Find the voids that explain a survey's signals, just as ``voidwave run`` does.

    Parameters
    ----------
    grid, survey, material
        As for `Solver`, with two or three axes.
    observed
        Traces ``(source, sensor, step)`` in any unit, as `Solver.simulate` returns them. A trace
        that is flat or all NaN is a missing pair. A masked array's masked samples are left out.
    outline
        Each cell's share of the part, from 0 to 1: on this grid, or on one that is a whole number
        of times finer. By default the part fills the grid.
    iterations
        The most work, in gradients over all sources.
    fit
        What is fitted beside the voids: any of ``"speed"``, ``"loss"``, ``"pulse"`` and
        ``"gains"``. Measured signals need all four. With None, the signals decide. That is the
        default for a case from `load`; otherwise it is to fit none.
    backend, precision
        As for `Solver`.
    grid_correction
        Whether to correct for the grid's own error, which would pass for voids; ``"auto"`` does
        where it pays. A curved part needs an `outline` two or more times finer for the best result.
    threshold
        A cell is void below this gamma.
    seed
        Of the random strengths with which the sources fire together.
    progress
        Whether to say on standard error how far it has come.
    baseline
        Like `observed`, from the part when it was sound. The change since then is inverted, and all
        four of `fit` are fitted, to allow for a drift between the two.
    start
        A gamma to begin from: on this grid, or on another that spans the same box.
    misfit
        ``f(simulated, observed) -> (cost, d cost / d simulated)``, as for `Solver.gradient`, in
        place of least squares. It gets one shot ``(sensor, step)`` after the recipe's own steps:
        corrected, within the band, and weighted. Its scale does not matter.
    prior
        ``g(gamma) -> (cost, d cost / d gamma)``, where gamma is 1 outside the part. The derivative
        is added to Adam's step, as the recipe's own priors are. So 0.05 is a gentle push, and 1
        outweighs the signals; beyond 2 it is cut.
    callback
        ``h(state)``, after each update. The state has `update`, `misfit`, `work` and `gamma`.
        True ends the run, with the picture as it is.
    pull, total_variation
        The weights of the recipe's own priors, as in a config. 0 turns one off.
    """
    for name, function in (("misfit", misfit), ("prior", prior), ("callback", callback)):
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function, not {type(function).__name__}")
    domain_file, stored = None, None
    if isinstance(survey, StoredSurvey):
        domain_file, stored = survey._domain, survey._data
    if fit is UNASKED and stored:
        fit = None
    fit = fit if baseline is None else ALL_FOUR
    settings = settings_of(
        {
            "inversion.iterations": [iterations],
            "inversion.fit": list(fit) if np.iterable(fit) and not isinstance(fit, str) else fit,
            "inversion.seed": seed,
            "inversion.grid_correction": grid_correction,
            "inversion.pull": pull,
            "inversion.total_variation": total_variation,
            "solver.backend": backend,
            "solver.precision": precision,
            "evaluation.threshold": threshold,
        }
    )
    check_setup(grid, survey, material, bool(settings.inversion.fit) or misfit is not None)
    data, xp = measurements_of(survey, observed, "observed"), namespace(observed)
    if stored:
        masked = stored.masked if data.masked is None else either_mask(data.masked, stored.masked)
        data = replace(stored, traces=data.traces, recorded=data.recorded, masked=masked)
    if baseline is not None:
        data = with_baseline(data, measurements_of(survey, baseline, "baseline"))
    with domain_of(grid, outline, domain_file) as domain:
        own = Own(None if start is None else _start(start, domain))
        if misfit is not None:
            slope = _slope_of(misfit, "misfit", xp)
            own = replace(own, misfit=OwnMisfit(slope, survey.dt, survey.steps))
        if prior is not None:
            own = replace(own, prior=OwnPrior(1.0, _slope_of(prior, "prior", xp), grid.shape))
        workers = Workers(settings.solver, open_backend(settings.solver.backend))
        runner = _Shown(progress, callback, domain, xp)
        result = inverted(settings.inversion, domain, data, material, workers, runner, own)
        assert result, "there is one rank"
        return _result(result, domain, settings.evaluation.threshold, xp)


def _start(start: Array, domain: Domain) -> np.ndarray:
    gamma = numbers_of(start, "start")
    return start_of(gamma, frame_for(gamma.shape, domain.frame, "start"), domain, "start")


def _slope_of(function: Callable[..., Any], name: str, xp: ModuleType) -> Callable[..., np.ndarray]:
    """Return what calls a user's function on the user's kind of arrays, for its derivative."""

    @wraps(function, assigned=("__name__",), updated=())
    def slope(*arrays: np.ndarray) -> np.ndarray:
        returned = function(*(moved(each, xp) for each in arrays))
        return to_host(cost_and_slope(name, returned, arrays[0].shape)[1])

    return slope


def _result(result: Reconstruction, domain: Domain, threshold: float, xp: ModuleType) -> Result:
    grid, history = domain.frame.grid, result.history
    gamma = np.empty(grid.shape, np.float32)
    result.fill(gamma, domain)
    inside = Mask(grid.shape, domain.inside.__getitem__)
    listing = listed(gamma, inside, domain.frame, history, threshold, {})
    for slab in slabs(grid.shape):
        gamma[slab] = listing.gamma.stored(slab)
    voids, unconfirmed = (
        [{column: row.get(column) for column in listing.columns} for row in rows]
        for rows in (listing.voids.rows, listing.unconfirmed)
    )
    metrics = listing.metrics
    return Result(
        gamma=moved(gamma, xp),
        voids=voids,
        trust=str(metrics.trust),
        unexplained=metrics.unexplained,
        fitted=metrics.fitted,
        unconfirmed=unconfirmed,
        history=History(history.misfit, history.work),
    )


@dataclass(frozen=True)
class _Shown:
    """Runs descents with no checkpoints."""

    shows: bool
    callback: Callable[[State], bool | None] | None
    domain: Domain
    xp: ModuleType

    def resumed(self, descent: Descent, name: Name) -> None:
        return None

    def older_picture(self) -> None:
        return None

    def kept(self, name: str, compute: Callable[[], np.ndarray]) -> np.ndarray:
        return compute()

    def watch(self, moment: Moment) -> bool:
        if self.callback is None:
            return False
        gamma = gamma_of(moment.solid(), self.domain, slice(None), cut_cells=True)
        state = State(moment.update, moment.misfit, moment.work, moved(gamma, self.xp))
        # A list's `append` or a plot may return anything, and only True is meant to end a run.
        answer = self.callback(state)
        is_boolean = isinstance(answer, bool) or "bool" in str(getattr(answer, "dtype", ""))
        return is_boolean and bool(answer)

    def run(self, descent: Descent, name: Name, progress: Progress, after: Show) -> None:
        coarser = descent.level.phase.coarser
        lead = f"phase {name.number}: " * (name.number > 1 or coarser > 1)

        def say(line: str) -> None:
            if self.shows:
                print(lead + line, file=sys.stderr, flush=True)

        run_to_end(descent, progress, progress_lines(descent.ends_at, "misfit", say), after)
