"""The CUDA kernels' source, and the variants that it is compiled in."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from voidwave.solver.backends.base import State

_PACKAGE = Path(__file__).resolve().parents[2]


def kernel_source(equation: str = "scalar") -> str:
    """Return one text with the headers in it, so that CuPy's cache notices a change to any."""
    folder = _PACKAGE / "bundled" / "kernels"
    if not folder.is_dir():  # an editable install
        folder = _PACKAGE.parents[1] / "kernels"
    names = ("inline.h", "scalar.h", "elastic.h", "cuda/sweep.cu", f"cuda/{equation}.cu")
    text = "".join((folder / name).read_text() for name in names)
    return text.replace("#pragma once", "").replace('#include "inline.h"', "")


@dataclass(frozen=True)
class Variant:
    dimensions: int
    double: bool
    affine: bool
    summing: bool
    """Whether the step itself sums."""
    compact: bool
    equation: str = "scalar"

    @classmethod
    def of(cls, state: State) -> "Variant":
        return cls(
            dimensions=state.layout.dimensions,
            double=state.current.dtype == np.float64,
            affine=state.equation.affine,
            summing=state.sum.size > 0 and not state.equation.staggered,
            compact=state.resistance.dtype == np.uint16,
            equation=state.equation.name,
        )

    @property
    def options(self) -> tuple[str, ...]:
        real = "double" if self.double else "float"
        return (
            "--std=c++17",
            f"-DVW_REAL={real}",
            f"-DVW_STORED={'Half' if self.compact else real}",
            f"-DVW_DIMENSIONS={self.dimensions}",
            f"-DVW_AFFINE={str(self.affine).lower()}",
            f"-DVW_SUMMING={str(self.summing).lower()}",
        )


def all_variants() -> Iterator[Variant]:
    for dimensions in (1, 2, 3):
        for double, affine, summing in itertools.product((False, True), repeat=3):
            yield Variant(dimensions, double, affine, summing, compact=False)
        yield Variant(dimensions, double=False, affine=False, summing=False, compact=True)
    for dimensions, double in itertools.product((2, 3), (False, True)):
        yield Variant(dimensions, double, False, False, False, "elastic")
