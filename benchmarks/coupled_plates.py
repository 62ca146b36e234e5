"""Plates under water or a wedge with one flaw each, and their captures as Devito works them out.

    python benchmarks/coupled_plates.py FOLDER SEED...

The water or the wedge is on the grid, which voidwave itself never does. The scheme is staggered, in
velocity and stress, and of fourth order but beside a face. Nothing here comes from voidwave.
"""

import os
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

SOLIDS = ((5900.0, 3230.0, 7850.0), (6350.0, 3120.0, 2700.0), (6100.0, 3120.0, 4500.0))
WATER, REXOLITE = (1480.0, 0.0, 1000.0), (2330.0, 1160.0, 1050.0)
"""Both speeds, and the density."""
SAMPLING, ELEMENTS, POINTS = 4e-8, 20, 7


@dataclass(frozen=True)
class Plate:
    solid: tuple
    coupling: tuple
    thickness: float
    frequency: float
    pitch: float
    height: float
    angle: float
    kind: str
    top: complex
    """The middle of the flaw's upper end, as x + i depth."""
    size: float
    width: float
    tilt: float

    @property
    def centres(self):
        return (np.arange(ELEMENTS) - (ELEMENTS - 1) / 2) * self.pitch

    def distance(self, places):
        """Return how far outside the flaw each place lies."""
        if self.kind == "hole":
            return abs(places - self.top - 0.5j * self.size) - self.size / 2
        own, half = (places - self.top) * np.exp(1j * self.tilt), self.size / 2
        half *= 1 + (self.kind == "wall notch")
        return np.maximum(abs(own.real) - self.width / 2, abs(own.imag - half) - half)


def axis_of(coupling, solid, angle):
    """Return the speed and the angle of the wave that the array's axis becomes in the part."""
    slowness = np.sin(angle) / coupling[0]
    speed = solid[0] if abs(slowness) * solid[0] < 1 else solid[1]
    return speed, np.arcsin(slowness * speed)


def drawn(seed):
    """Holes, notches and wall notches take turns. So do level water, a wedge, water at a tilt that
    gives pressure waves or shear waves, and a wedge again."""
    rng = np.random.default_rng([seed, 7])
    solid, thickness = SOLIDS[rng.integers(3)], 1e-3 * rng.integers(15, 19)
    coupling = REXOLITE if seed % 2 else WATER
    tilts = (32, 37) if seed % 2 else {2: (4, 7), 6: (18, 20)}.get(seed % 8, (-2, 2))
    angle, height = np.radians(rng.uniform(*tilts)) * rng.choice([-1, 1]), rng.uniform(8e-3, 10e-3)
    kind, size = ("hole", "notch", "wall notch")[seed % 3], 1e-3 * rng.uniform(1.5, 4.5)
    size *= 0.65 if kind == "hole" else 1
    depth = thickness - size if kind == "wall notch" else thickness * rng.uniform(0.42, 0.55)
    x = height * np.tan(angle) + (depth + size / 2) * np.tan(axis_of(coupling, solid, angle)[1])
    probe = rng.uniform(2.25e6, 2.75e6), round(rng.uniform(0.8e-3, 1e-3), 5), height, angle
    flaw = complex(x + rng.uniform(-3e-3, 3e-3), depth), size, 1e-3 * rng.uniform(0.3, 0.9)
    tilt = np.radians(rng.uniform(-20, 20)) * (kind == "notch")
    return Plate(solid, coupling, thickness, *probe, kind, *flaw, tilt)


def _medium(plate):
    """Return the cells' edge and places, and the scheme's coefficients by x and depth."""
    edge = min(plate.solid[1] / 16, plate.coupling[0] / 7) / plate.frequency
    edge = plate.thickness / round(plate.thickness / edge)
    ends, beside = 0.5 * ELEMENTS * plate.pitch * np.array([-1, 1]), 7e-3
    left, right = min(ends[0], plate.top.real - 6e-3), max(ends[1], plate.top.real + 6e-3)
    highest = plate.height + ends[1] * abs(np.sin(plate.angle)) + 0.5e-3
    x = np.arange(left - beside, right + beside, edge)
    z = edge * (np.arange(-round((highest + 3e-3) / edge), round(plate.thickness / edge) + 3) + 0.5)
    places = x[:, None] + 1j * z
    share = np.clip(plate.distance(places) / edge + 0.5, 0, 1) * (z < plate.thickness)
    speed, shear, density = np.where(z > 0, np.c_[list(plate.solid)], np.c_[list(plate.coupling)])
    mass, mu = density * share, density * shear**2 * share
    compliance = 1 / np.maximum(mu, 1e-9)
    compliance += np.roll(compliance, -1, 0)
    twisting = 4 / (compliance + np.roll(compliance, -1, 1))
    twisting[:, abs(z + edge / 2) < edge / 4] = 0  # a wedge slips on its film of couplant
    faces = [(mass + np.roll(mass, -1, axis)) / 2 for axis in (0, 1)]
    is_plain = (
        (plate.distance(places) > 3 * edge) & (abs(z) > 2 * edge) & (z < plate.thickness - 2 * edge)
    )
    sponge = np.maximum(np.maximum(left - x, x - right), 0)[:, None] ** 2 * 14 * 6e3 / beside**3
    sponge = sponge + np.maximum(-highest - z, 0) ** 2 * 14 * plate.coupling[0] / 3e-3**3
    dt = SAMPLING / np.ceil(SAMPLING / (0.58 * edge / plate.solid[0]))
    scaled = {"lame": mass * speed**2 - 2 * mu, "mu": mu, "twisting": twisting}
    scaled |= {f"b{n}": (m > 1) / np.maximum(m, 1) for n, m in zip("xz", faces, strict=True)}
    scaled = {name: values * dt / edge for name, values in scaled.items()}
    return edge, dt, places, scaled | {"fourth": is_plain / 24, "kept": np.exp(-sponge * dt)}


def simulated(plate):
    """Return ``(sender, receiver, sample)`` of the pressure on the elements."""
    import devito as dv

    edge, dt, places, values = _medium(plate)
    speed, angle = axis_of(plate.coupling, plate.solid, plate.angle)
    way = (plate.height + 3e-3 * abs(np.sin(plate.angle))) / plate.coupling[0] / np.cos(plate.angle)
    steps = round((2 * (way + plate.thickness / speed / np.cos(angle)) + 18 / plate.frequency) / dt)
    grid = dv.Grid(places.shape, extent=tuple(np.subtract(places.shape, 1.0)))
    (x, z), c = grid.dimensions, {}
    for name, each in values.items():
        c[name] = dv.Function(name=name, grid=grid, space_order=2)
        c[name].data[:] = each
    vx, vz, sx, sz, sxz = (
        dv.TimeFunction(name=name, grid=grid, space_order=2, save=dv.Buffer(1))
        for name in ("vx", "vz", "sx", "sz", "sxz")
    )

    def differences(f, axis, up):
        a, b, d, e = (f.subs(axis, axis + n + up) for n in (-2, -1, 0, 1))
        return d - b, e - 3 * d + 3 * b - a

    def strain(v, axis, up):
        first, third = differences(v.forward, axis, up)
        return first - c["fourth"] * third

    def force(s, axis, up):  # the transpose of that, so energy is kept
        return differences(s, axis, up)[0] - differences(c["fourth"] * s, axis, up)[1]

    along, down = strain(vx, x, 0), strain(vz, z, 0)
    changes = {
        vx: c["bx"] * (force(sx, x, 1) + force(sxz, z, 0)),
        vz: c["bz"] * (force(sxz, x, 0) + force(sz, z, 1)),
        sx: c["lame"] * (along + down) + 2 * c["mu"] * along,
        sz: c["lame"] * (along + down) + 2 * c["mu"] * down,
        sxz: c["twisting"] * (strain(vx, z, 1) + strain(vz, x, 1)),
    }
    across = 0.9 * plate.pitch * ((np.arange(POINTS) + 0.5) / POINTS - 0.5)
    points = (plate.centres[:, None] + across) * np.exp(-1j * plate.angle) - 1j * plate.height
    points = (points - places[0, 0]) / edge
    points = np.stack([points.real, points.imag], axis=-1)
    sender, receivers = (
        dv.SparseTimeFunction(name=name, grid=grid, npoint=count, nt=steps)
        for name, count in (("sender", POINTS), ("receivers", POINTS * ELEMENTS))
    )
    phase = 2 * np.pi * plate.frequency * dt * np.arange(steps)
    sender.data[:] = 1e6 * np.c_[np.sin(phase) * np.sin(phase / 5) ** 2 * (phase < 5 * np.pi)]
    receivers.coordinates.data[:] = points.reshape(-1, 2)
    operator = dv.Operator(
        [dv.Eq(f.forward, c["kept"] * (f + change)) for f, change in changes.items()]
        + sender.inject((sx.forward, sz.forward), (sender, sender))
        + receivers.interpolate(sx.forward + sz.forward),
        subs=grid.spacing_map,
    )
    shots = []
    for own in points:
        sender.coordinates.data[:] = own
        for field in changes:
            field.data_with_halo[:] = 0
        operator.apply(time_M=steps - 1)
        heard = np.array(receivers.data[:: round(SAMPLING / dt)])
        shots.append(heard.reshape(-1, ELEMENTS, POINTS).mean(axis=2).T)
    return np.array(shots)


def kept(folder, seed, *, is_sound=False):
    if not (path := Path(folder, f"{'sound' if is_sound else 'coupled'}{seed}.npy")).exists():
        os.environ.setdefault("DEVITO_LOGGING", "WARNING")
        np.save(path, simulated(replace(drawn(seed), size=-1.0) if is_sound else drawn(seed)))
    return np.load(path)


if __name__ == "__main__":
    for word in sys.argv[2:]:
        kept(sys.argv[1], int(word))
