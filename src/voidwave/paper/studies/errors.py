"""The error of the superposition method against k."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.config.design import Design, Studies
from voidwave.inversion.recipes import PAPER
from voidwave.paper.design.shaping import design_from
from voidwave.paper.files import write_fields
from voidwave.paper.studies.cases import SIDE, FwiCase, tato_case
from voidwave.solver.arrays import to_host
from voidwave.solver.backends.base import Backend
from voidwave.solver.gradient import RATIO, differentiate
from voidwave.solver.shots import TraceShot
from voidwave.store.atomic import write_table
from voidwave.traces.instrument import Instrument
from voidwave.traces.linear import Chain
from voidwave.traces.steps import Situation

log = logging.getLogger(__name__)

DECADES = range(-17, 6)
SHOWN = (-7, -6, -3, -1, 0)
"""The powers of ten of k whose gradients are drawn."""

COLUMNS = ("case", "precision", "method", "k", "relative_l2", "relative_mse")
Gradient = Callable[[str, str, float | None], np.ndarray]
"""Takes the precision, the method, and k as a share of |source| / |adjoint source|."""


def error_study(
    settings: Studies, root: Path, provenance: dict[str, Any], backend: Backend
) -> None:
    tato = tato_case(settings.coarsening)
    cases = {
        "fwi": _fwi_gradient(FwiCase.measured(settings.coarsening, backend), backend),
        "tato": _tato_gradient(tato, np.zeros(tato.shape), backend),
    }
    rows, fields = [], {}
    for case, gradient in cases.items():
        reference = fields[case] = gradient("double", "exact", None)
        for precision in ("single", "double"):
            log.info("%s in %s precision", case, precision)
            trials = [("superposition", 10.0**power) for power in DECADES]
            for method, k in [*trials, ("automatic", RATIO[precision]), ("exact", 1.0)]:
                values = gradient(
                    precision,
                    method.replace("automatic", "superposition"),
                    k if method == "superposition" else None,
                )
                rows.append(_row(case, precision, method, k, values, reference))
                if (precision, method) == ("single", "superposition") and round(
                    np.log10(k)
                ) in SHOWN:
                    fields[f"{case} {round(np.log10(k))}"] = values
    write_fields(root / "gradients.h5", provenance, fields)
    write_table(
        root / "gradients.csv", ("case", "k", "x_m", "y_m", "gradient"), _lines(fields, tato)
    )
    write_table(root / "error.csv", COLUMNS, rows)


def effects_study(
    settings: Studies, root: Path, provenance: dict[str, Any], backend: Backend
) -> None:
    """How the number of steps, and a structure in the way, move the curve."""
    usual = tato_case(settings.coarsening)
    design = design_from(usual, "suppress", backend=backend.name)
    # The whole range of beta that the paper's 300 iterations pass through, in fewer.
    solid = design.optimise(
        settings.iterations, beta_growth=1.1 ** min(300 / settings.iterations, 10)
    )
    cases = {
        f"{steps} steps": (tato_case(settings.coarsening, steps), 0 * solid)
        for steps in (1200, 1800, 4800, 9600)
    }
    rows = []
    for label, (case, gamma) in {**cases, "optimised design": (usual, solid)}.items():
        log.info("%s", label)
        gradient = _tato_gradient(case, gamma, backend)
        reference = gradient("double", "exact", None)
        for k in (10.0**power for power in range(-9, 4)):
            values = gradient("single", "superposition", k)
            rows.append(_row(label, "single", "superposition", k, values, reference))
    write_fields(root / "effects.h5", provenance, {"solid": solid})
    write_table(root / "effects.csv", COLUMNS, rows)


def _fwi_gradient(case: FwiCase, backend: Backend) -> Gradient:
    def gradient(precision: str, method: str, k: float | None) -> np.ndarray:
        problem = case.problem(backend, precision)
        observed, shots = PAPER.steps.observed(problem, case.data), []
        for strengths in np.eye(observed.sources):
            at = Situation(observed, strengths, Instrument.ideal(*observed.recorded.shape))
            misfit = PAPER.steps.misfit(at, Chain(), problem.field_unit)
            shots.append(TraceShot(strengths, misfit.cost_and_derivative))
        gamma, scale = np.ones(case.grid.shape), 1 / observed.energy
        with np.errstate(all="ignore"):  # the ends of the range are meant to overflow
            return to_host(
                differentiate(problem, gamma, shots, method, scale=scale, ratio=k).gradient
            )

    return gradient


def _tato_gradient(case: Design, gamma: np.ndarray, backend: Backend) -> Gradient:
    def gradient(precision: str, method: str, k: float | None) -> np.ndarray:
        design = design_from(
            case, "suppress", backend=backend.name, precision=precision, shortcuts=False
        )
        with np.errstate(all="ignore"):
            return to_host(design._by_gamma(gamma, method, ratio=k).gradient)

    return gradient


def _row(
    case: str, precision: str, method: str, k: float, values: np.ndarray, reference: np.ndarray
) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        mse = float(np.square(values - reference).sum() / np.square(reference).sum())
    errors = (mse**0.5, mse) if np.isfinite(mse) else (None, None)
    return dict(zip(COLUMNS, (case, precision, method, k, *errors), strict=True))


def _lines(fields: dict[str, np.ndarray], tato: Design) -> Iterable[dict[str, Any]]:
    """Yield each gradient along the line at half height; gradients.h5 has them whole."""
    for name, values in fields.items():
        case, _, power = name.partition(" ")
        spacing = tato.spacing if case == "tato" else SIDE / len(values)
        row = len(values) // 2
        for column, value in enumerate(values[row].tolist()):
            place = {"x_m": (column + 0.5) * spacing, "y_m": (row + 0.5) * spacing}
            yield {
                "case": case,
                "k": f"1e{power}" if power else "reference",
                **place,
                "gradient": value,
            }
