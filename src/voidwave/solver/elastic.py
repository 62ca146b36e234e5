"""The isotropic elastic equation, ``rho gamma u'' = div(gamma C strain(u)) + f``.

Each component of the displacement lives on the cells' lower faces along its axis, with the mean
gamma of two cells as mass. Normal stresses live in the cells, and shear stresses on the edges, with
the harmonic mean gamma of four. In two dimensions this is plane strain.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from voidwave.solver.arrays import Array, namespace
from voidwave.solver.equation import Equation, stable_cells_per_step
from voidwave.solver.grid import Grid
from voidwave.solver.layout import Layout
from voidwave.solver.materials import Affine, Elastic
from voidwave.solver.survey import Transducers
from voidwave.solver.transducers import Footprints


@dataclass(frozen=True)
class ElasticEquation(Equation):
    name = "elastic"
    staggered = True
    rounding = 2.0

    wall: float

    @classmethod
    def scaled(cls, material: Elastic, grid: Grid, dt: float, wall: float) -> "ElasticEquation":
        if grid.ndim == 1:
            raise ValueError("Elastic needs a grid of 2 or 3 axes. On one, use DensityScaling.")
        return cls(
            dimensions=grid.ndim,
            fastest=stable_cells_per_step(material.wave_speed, grid, dt),
            slowest=material.shear_speed * dt / grid.spacing,
            field_unit=dt**2 / (material.density * grid.spacing**grid.ndim),
            stiffness=Affine(0.0, 1.0),
            wall=wall,
        )

    @property
    def shear(self) -> float:
        return self.slowest**2

    @property
    def lame(self) -> float:
        return self.fastest**2 - 2 * self.shear

    @property
    def terms(self) -> tuple[float, ...]:
        return self.lame, self.shear, self.wall

    def footprints(self, grid: Grid, group: Transducers) -> list[Footprints]:
        assert group.directions is not None, "directions are filled in before a problem is made"
        found = []
        for along, shares in zip(np.eye(grid.ndim, dtype=int), group.directions.T, strict=True):
            # The faces are the cells of a grid that starts half a cell sooner.
            faces = Grid(tuple(grid.shape + along), grid.spacing)
            positions = group.positions + along * grid.spacing / 2
            on_faces = Footprints.on(faces, positions, group.kind, group.sizes)
            found.append(replace(on_faces, positions=group.positions, shares=shares))
        return found

    def inverse_mass(
        self, layout: Layout, resistance_at: Callable[[np.ndarray], np.ndarray], offsets: np.ndarray
    ) -> np.ndarray:
        axes, cells = np.divmod(offsets, layout.size)
        below = cells - np.array(layout.strides)[axes]
        return np.asarray(2 / (1 / resistance_at(cells) + 1 / resistance_at(below)))

    def advance(self, layout: Layout, resistance: Array, u: Array, other: Array) -> None:
        gamma, strides = 1 / resistance, layout.strides
        stretches = _stretches(layout, u)
        swelling = self.lame * sum(stretches)
        forces = []
        for stretch, stride in zip(stretches, strides, strict=True):
            stress = gamma * (swelling + 2 * self.shear * stretch)
            forces.append(stress - _shifted(stress, -stride))
        for a, b in itertools.combinations(range(self.dimensions), 2):
            stress = self.shear * _edge_gamma(layout, resistance, a, b) * _shear(layout, u, a, b)
            forces[a] += _shifted(stress, strides[b]) - stress
            forces[b] += _shifted(stress, strides[a]) - stress
        now, then = (each.reshape(-1, layout.size) for each in (u, other))
        for a, force in enumerate(forces):
            mass = (gamma + _shifted(gamma, -strides[a])) / 2
            moves = mass > 1 / self.wall
            then[a] = now[a] + (now[a] - then[a] + force / mass) * moves

    def strain_product(self, layout: Layout, resistance: Array, u: Array, v: Array) -> Array:
        of_u, of_v, strides = _stretches(layout, u), _stretches(layout, v), layout.strides
        total = self.lame * sum(of_u) * sum(of_v)
        total += 2 * self.shear * sum(one * other for one, other in zip(of_u, of_v, strict=True))
        for a, b in itertools.combinations(range(self.dimensions), 2):
            mean = _edge_gamma(layout, resistance, a, b)
            product = self.shear * _shear(layout, u, a, b) * _shear(layout, v, a, b)
            for shift in (0, strides[a], strides[b], strides[a] + strides[b]):
                share = _shifted(mean, shift) * resistance / 2  # the mean's derivative, its root
                total += share * share * _shifted(product, shift)
        return layout.interior(total)

    def kinetic_product(self, layout: Layout, u: Array, v: Array) -> Array:
        products = (u * v).reshape(-1, layout.size)
        faces = (products[a] + _shifted(products[a], by) for a, by in enumerate(layout.strides))
        return layout.interior(sum(faces) / 2)


def _shifted(flat: Array, by: int) -> Array:
    """Return the values `by` positions further on. What wraps around is wall, and at rest."""
    return namespace(flat).concatenate([flat[by:], flat[:by]])


def _stretches(layout: Layout, u: Array) -> list[Array]:
    components = u.reshape(-1, layout.size)
    return [_shifted(components[a], by) - components[a] for a, by in enumerate(layout.strides)]


def _shear(layout: Layout, u: Array, a: int, b: int) -> Array:
    one, other = (u.reshape(-1, layout.size)[axis] for axis in (a, b))
    return (one - _shifted(one, -layout.strides[b])) + (other - _shifted(other, -layout.strides[a]))


def _edge_gamma(layout: Layout, resistance: Array, a: int, b: int) -> Array:
    pair = resistance + _shifted(resistance, -layout.strides[a])
    return 4 / (pair + _shifted(pair, -layout.strides[b]))
