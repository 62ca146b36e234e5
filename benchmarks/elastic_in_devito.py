"""voidwave's elastic scheme in Devito, in each of the ways that might be its fastest."""

import itertools

import devito as dv
import numpy as np
from in_devito import OPTIONS

FORMS = ("velocity and stress", "displacement and stress", "displacement")
"""What is stepped and stored. The first is the form of Devito's own elastic examples."""
EDGES = list(itertools.combinations(range(3), 2))


def means(gamma):
    """Return the faces' inverse masses, and the edges' harmonic means; cell 0 is a wall."""
    masses = [2 / (gamma + np.roll(gamma, 1, axis)) for axis in range(3)]
    pairs = [1 / gamma + np.roll(1 / gamma, 1, a) for a, _ in EDGES]
    edges = [4 / (pair + np.roll(pair, 1, b)) for pair, (_, b) in zip(pairs, EDGES, strict=True)]
    return [mass * (mass < 1e9) for mass in masses], edges


class DevitoElastic:
    """In voidwave's scaled units. All means are stored, and transducers act along z."""

    def __init__(self, gamma, lame, shear, sources, sensors, wavelet, form, option="advanced"):
        """Positions are in cells from the first cell's centre."""
        self.steps, self.form, self.opt = len(wavelet), form, OPTIONS[option]
        self.lame, self.shear = lame, shear
        gamma = np.pad(gamma, 1, constant_values=1e-12)
        self.grid = dv.Grid(shape=gamma.shape, extent=tuple(n - 1.0 for n in gamma.shape))
        masses, edges = means(gamma)
        self.gamma = self._field("gamma", gamma)
        self.mobility = [self._field(f"b{a}", each) for a, each in enumerate(masses)]
        self.edges = {
            k: self._field(f"h{k[0]}{k[1]}", e) for k, e in zip(EDGES, edges, strict=True)
        }
        self.source, self.sensors = self._points("src", sources), self._points("rec", sensors)
        self.source.data[:] = wavelet[:, None]
        levels = 1 if form == FORMS[0] else 2  # velocities and stresses are updated in place
        self.u = [self._wave(f"u{a}", levels) for a in range(3)]
        keys = [(a, a) for a in range(3)] + EDGES
        self.stress = {} if form == FORMS[2] else {k: self._wave(f"s{k[0]}{k[1]}", 1) for k in keys}

    def _field(self, name, values):
        field = dv.Function(name=name, grid=self.grid, space_order=1)
        field.data[:] = values
        return field

    def _wave(self, name, levels):
        return dv.TimeFunction(
            name=name, grid=self.grid, time_order=levels, space_order=1, save=dv.Buffer(levels)
        )

    def _points(self, name, positions):
        places = np.add(positions, (1.5, 1, 1))  # on the lower faces along z
        return dv.SparseTimeFunction(
            name=name, grid=self.grid, npoint=len(positions), nt=self.steps, coordinates=places
        )

    def _moved(self, expression, axis, by):
        dimension = self.grid.dimensions[axis]
        return expression.subs({dimension: dimension + by * dimension.spacing})

    def _strains(self, u):
        strains = {(a, a): self._moved(u[a], a, 1) - u[a] for a in range(3)}
        for a, b in EDGES:
            strains[a, b] = u[a] - self._moved(u[a], b, -1) + u[b] - self._moved(u[b], a, -1)
        return strains

    def _stresses(self, u):
        strains = self._strains(u)
        swelling = self.lame * sum(strains[a, a] for a in range(3))
        normal = {
            (a, a): self.gamma * (swelling + 2 * self.shear * strains[a, a]) for a in range(3)
        }
        return normal | {k: self.shear * self.edges[k] * strains[k] for k in EDGES}

    def _acceleration(self, stress, a):
        force = stress[a, a] - self._moved(stress[a, a], a, -1)
        for b in set(range(3)) - {a}:
            edge = stress[min(a, b), max(a, b)]
            force += self._moved(edge, b, 1) - edge
        return self.mobility[a] * force

    def _step(self, sign):
        u, stress = self.u, self._stresses(self.u)
        later, earlier = ([x.forward for x in u], [x.backward for x in u])[::sign]
        adds = int(self.form == FORMS[0])
        steps = [dv.Eq(field, adds * field + stress[k]) for k, field in self.stress.items()]
        for a in range(3):
            inertia = u[a] if adds else 2 * u[a] - earlier[a]
            steps.append(dv.Eq(later[a], inertia + self._acceleration(self.stress or stress, a)))
        return steps

    def forward_operator(self, *more):
        u = self.u[0]
        inject = self.source.inject(u.forward, expr=self.source * self.mobility[0])
        listen = self.sensors.interpolate(u)
        return dv.Operator([*more, listen, *self._step(1), inject], opt=self.opt)

    def gradient_operators(self, every):
        """Return a forward run that keeps snapshots, and an adjoint run that correlates them.

        Devito is spared the spreading of the edges' and faces' terms over the cells, which could
        be done once at the end; and its kinetic term is a plain product.
        """
        rare = dv.ConditionalDimension("rare", parent=self.grid.time_dim, factor=every)
        count = -(-self.steps // every)
        kept = [
            dv.TimeFunction(name=f"k{a}", grid=self.grid, space_order=1, save=count, time_dim=rare)
            for a in range(3)
        ]
        gradient, v = dv.Function(name="g", grid=self.grid, space_order=0), self.u
        stress, strain = self._stresses(kept), self._strains(v)
        integrand = sum(stress[k] * strain[k] for k in stress)
        integrand -= sum(one * other for one, other in zip(kept, v, strict=True))
        adjoint = [
            dv.Eq(gradient, gradient + every * integrand, implicit_dims=[rare]),
            *self._step(-1),
            self.sensors.inject(v[0].backward, expr=-self.sensors * self.mobility[0]),
        ]
        snapshots = [dv.Eq(one, other) for one, other in zip(kept, v, strict=True)]
        return self.forward_operator(*snapshots), dv.Operator(adjoint, opt=self.opt)

    def run(self, operator, **arguments):
        """Run from rest. Return Devito's own account of the run."""
        for field in (*self.u, *self.stress.values()):
            field.data[:] = 0
        return operator.apply(time_m=0, time_M=self.steps - 1, **arguments)
