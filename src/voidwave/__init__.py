"""Find voids inside solid parts from ultrasound, by full waveform inversion.

The names below and `voidwave.torch.simulate` are the whole public Python interface. Other
submodules may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from voidwave.api.inverting import Result, invert
    from voidwave.api.loading import load, score
    from voidwave.paper.design.problem import Design
    from voidwave.solver.grid import Grid
    from voidwave.solver.materials import Acoustic, DensityScaling, Elastic
    from voidwave.solver.solver import Solver
    from voidwave.solver.survey import Survey, sine_burst

__version__ = "0.4.0"
__all__ = [
    "Acoustic",
    "DensityScaling",
    "Design",
    "Elastic",
    "Grid",
    "Result",
    "Solver",
    "Survey",
    "__version__",
    "invert",
    "load",
    "score",
    "sine_burst",
]

# Imported on first use, so that the command line starts without NumPy.
_HOMES = {
    "Acoustic": "solver.materials",
    "Design": "paper.design.problem",
    "DensityScaling": "solver.materials",
    "Elastic": "solver.materials",
    "Grid": "solver.grid",
    "Result": "api.inverting",
    "Solver": "solver.solver",
    "Survey": "solver.survey",
    "invert": "api.inverting",
    "load": "api.loading",
    "score": "api.loading",
    "sine_burst": "solver.survey",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'voidwave' has no attribute {name!r}")
    return getattr(import_module(f"voidwave.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
