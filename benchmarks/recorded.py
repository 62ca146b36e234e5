"""Invert traces that Devito made, at another sampling rate and amplitude. Under a minute."""

import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
from cases import scores
from in_devito import DevitoModel
from speed import lattice
from timing import finish, target

import voidwave as vw
from voidwave.store.atomic import read_table

SHAPE, SPACING, DT = (60, 90, 100), 0.33e-3, 2.3e-8
CENTRE, RADIUS = np.array([12e-3, 11e-3, 20e-3]), 2.5e-3


def record_with_devito(path):
    centres = (np.moveaxis(np.indices(SHAPE), 0, -1) + 0.5) * SPACING
    gamma = np.where(np.linalg.norm(centres - CENTRE, axis=-1) < RADIUS, 1e-5, 1)
    sources = lattice([0], [30, 60], [33, 66])
    sensors = lattice([0, SHAPE[0] - 1.001], np.linspace(12, 78, 9), np.linspace(13, 87, 9))
    wavelet, traces = vw.sine_burst(5e5, 2, DT, 700), []
    model = DevitoModel(
        gamma, 6000 * DT / SPACING, sources[:1], sensors, 4321 * wavelet, "stiffness"
    )
    operator = model.forward_operator()
    for source in sources:
        model.source.coordinates.data[:] = source
        model.run(operator)
        traces.append(np.array(model.sensors.data).T)
    places = {"sources": (sources + 0.5) * SPACING, "sensors": (sensors + 0.5) * SPACING}
    np.savez(path, traces=traces, wavelet=wavelet, dt=DT, **places)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        record_with_devito("signals.npz")
        size = dict(zip("zyx", np.multiply(SHAPE, SPACING).tolist(), strict=True))
        changes = {"scan": {}, "specimen": {"shape": "box", "size": size}, "substructures": None}
        scores(
            "devito",
            changes | {"acquisition": {}, "grid": {}, "measurements": {"path": "signals.npz"}},
        )
        void, *others = read_table(Path("results/devito/1-1/voids.csv"))
    offset = [float(void[f"{axis}_mm"]) for axis in "zyx"] - CENTRE * 1e3
    target("error of the void's position, mm", np.linalg.norm(offset), most=0.5)
    target("error of its diameter, mm", abs(float(void["diameter_mm"]) - 2e3 * RADIUS), most=0.5)
    target("other voids", len(others), most=0)
    finish()
