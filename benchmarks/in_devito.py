"""voidwave's equation in Devito, in each of the ways that might be its fastest."""

import devito as dv
import numpy as np

FORMS = ("stiffness", "resistance", "faces")
"""What is stored: gamma; its inverse; or a weight for each face, and the inverse mass."""

OPTIONS = {
    "advanced": ("advanced", {"openmp": True}),
    "two-level blocks": ("advanced", {"openmp": True, "blocklevels": 2}),
}

dv.configuration["log-level"] = "ERROR"
dv.configuration["profiling"] = "basic"


class DevitoModel:
    """In voidwave's scaled units: a spacing of 1, a step of 1, and a unit mass in solid."""

    def __init__(self, gamma, courant, sources, sensors, wavelet, form, option="advanced"):
        """Positions are in cells from the first cell's centre."""
        self.steps, self.courant, self.form, self.opt = len(wavelet), courant, form, OPTIONS[option]
        self.grid = dv.Grid(shape=gamma.shape, extent=tuple(n - 1.0 for n in gamma.shape))
        padded = np.pad(gamma, 1, constant_values=1e-12)
        self.r = self._field("r", 1 / padded)
        if form == "stiffness":
            self.s = self._field("s", padded)
        if form == "faces":
            weights = (1 / (1 / padded + np.roll(1 / padded, -1, axis)) for axis in range(3))
            self.faces = [self._field(f"w{axis}", w) for axis, w in enumerate(weights)]
        self.source, self.sensors = self._points("src", sources), self._points("rec", sensors)
        self.source.data[:] = wavelet[:, None]
        self.u = dv.TimeFunction(
            name="u", grid=self.grid, time_order=2, space_order=1, save=dv.Buffer(2)
        )

    def _field(self, name, padded):
        field = dv.Function(name=name, grid=self.grid, space_order=1)
        field.data_with_halo[:] = padded
        return field

    def _points(self, name, positions):
        return dv.SparseTimeFunction(
            name=name, grid=self.grid, npoint=len(positions), nt=self.steps, coordinates=positions
        )

    def _neighbours(self, u):
        """Yield the rise of u toward each neighbour, and its share of the stiffness."""
        for axis, dimension in enumerate(self.grid.dimensions):
            for step in (-1, 1):
                shift = {dimension: dimension + step * dimension.spacing}
                if self.form == "stiffness":
                    share = self.s.subs(shift) / (self.s + self.s.subs(shift))
                elif self.form == "resistance":
                    share = self.r / (self.r + self.r.subs(shift))
                else:
                    share = self.r * (
                        self.faces[axis] if step > 0 else self.faces[axis].subs(shift)
                    )
                yield u.subs(shift) - u, share

    def _acceleration(self, u):
        return 2 * self.courant**2 * sum(rise * share for rise, share in self._neighbours(u))

    def forward_operator(self, *more):
        u = self.u
        update = dv.Eq(u.forward, 2 * u - u.backward + self._acceleration(u))
        inject = self.source.inject(u.forward, expr=self.source * self.r)
        return dv.Operator([update, inject, self.sensors.interpolate(u), *more], opt=self.opt)

    def gradient_operators(self, every=4):
        """Return a forward run that keeps snapshots, and an adjoint run driven by the traces."""
        rare = dv.ConditionalDimension("rare", parent=self.grid.time_dim, factor=every)
        count = -(-self.steps // every)
        kept = dv.TimeFunction(
            name="kept", grid=self.grid, space_order=1, save=count, time_dim=rare
        )
        self.gradient, v = dv.Function(name="g", grid=self.grid, space_order=0), self.u
        pairs = zip(self._neighbours(kept), self._neighbours(v), strict=True)
        strain = sum(share**2 * one * other for (one, share), (other, _) in pairs)
        integrand = 2 * self.courant**2 * strain + kept * self._acceleration(v)
        adjoint = [
            dv.Eq(v.backward, 2 * v - v.forward + self._acceleration(v)),
            dv.Eq(self.gradient, self.gradient + every * integrand, implicit_dims=[rare]),
            self.sensors.inject(v.backward, expr=-self.sensors * self.r),
        ]
        return self.forward_operator(dv.Eq(kept, self.u)), dv.Operator(adjoint, opt=self.opt)

    def run(self, operator, **arguments):
        """Run from rest. Return Devito's own account of the run."""
        self.u.data[:] = 0
        return operator.apply(time_m=0, time_M=self.steps - 1, **arguments)
