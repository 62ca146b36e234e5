"""The scalar equation, ``m u'' - div(s grad u) = f``, with the field in the cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from voidwave.solver.arrays import Array
from voidwave.solver.equation import Equation, stable_cells_per_step
from voidwave.solver.grid import Grid
from voidwave.solver.layout import Layout
from voidwave.solver.materials import Affine, Material, top_speed
from voidwave.solver.survey import Transducers
from voidwave.solver.transducers import Footprints


@dataclass(frozen=True)
class ScalarEquation(Equation):
    name = "scalar"
    staggered = False

    mass: Affine
    courant: float
    """``2 (c dt / dx)^2``, with c the speed in the stiffest material."""

    @classmethod
    def scaled(cls, material: Material, grid: Grid, dt: float) -> "ScalarEquation":
        cells_per_step = stable_cells_per_step(top_speed(material), grid, dt)
        stiffest = max((0.0, 1.0), key=material._stiffness.at)
        s, m = material._stiffness.at(stiffest), material._mass.at(stiffest)
        return cls(
            dimensions=grid.ndim,
            fastest=cells_per_step,
            slowest=cells_per_step,
            field_unit=dt**2 / (m * grid.spacing**grid.ndim),
            stiffness=Affine(material._stiffness.offset / s, material._stiffness.slope / s),
            mass=Affine(material._mass.offset / m, material._mass.slope / m),
            courant=2 * s / m * (dt / grid.spacing) ** 2,
        )

    @property
    def affine(self) -> bool:
        return self.mass != self.stiffness

    @property
    def terms(self) -> tuple[float, ...]:
        strain, kinetic = self.courant * self.stiffness.slope, self.mass.slope / 2
        return (self.courant, *self._mass_by_stiffness, strain, kinetic)

    def footprints(self, grid: Grid, group: Transducers) -> list[Footprints]:
        return [Footprints.on(grid, group.positions, group.kind, group.sizes)]

    def inverse_mass(
        self, layout: Layout, resistance_at: Callable[[np.ndarray], np.ndarray], offsets: np.ndarray
    ) -> np.ndarray:
        return np.asarray(self._inverse_mass(resistance_at(offsets)))

    def advance(self, layout: Layout, resistance: Array, u: Array, other: Array) -> None:
        cells, r = layout.interior, layout.interior(resistance)
        flux = sum(_shared_rises(layout, resistance, u))
        before = cells(u) - cells(other)
        cells(other)[...] = cells(u) + (before + self.courant * self._inverse_mass(r) / r * flux)

    def strain_product(self, layout: Layout, resistance: Array, u: Array, v: Array) -> Array:
        pairs = zip(*(_shared_rises(layout, resistance, each) for each in (u, v)), strict=True)
        return self.courant * self.stiffness.slope * sum(one * other for one, other in pairs)

    def kinetic_product(self, layout: Layout, u: Array, v: Array) -> Array:
        return self.mass.slope * layout.interior(u) * layout.interior(v)

    @property
    def _mass_by_stiffness(self) -> Affine:
        slope = self.mass.slope / self.stiffness.slope
        return Affine(self.mass.offset - slope * self.stiffness.offset, slope)

    def _inverse_mass(self, resistance: Array) -> Array:
        offset, slope = self._mass_by_stiffness
        return resistance / (offset * resistance + slope)


def _shared_rises(layout: Layout, resistance: Array, u: Array) -> Iterator[Array]:
    """Yield ``s_j / (s_i + s_j) (u_j - u_i)`` toward each neighbour j."""
    cells = layout.interior
    for stride in layout.strides:
        for shift in (-stride, stride):
            share = cells(resistance) / (cells(resistance) + cells(resistance, shift))
            yield share * (cells(u, shift) - cells(u))
