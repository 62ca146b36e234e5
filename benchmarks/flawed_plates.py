"""Plates with one flaw each, and their elastic captures by an imperfect instrument."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from voidwave.config.model import Settings
from voidwave.echoes.paths import Wall
from voidwave.pipeline.preflight import prepare
from voidwave.signals.capture import SAMPLING, Bench, as_recorded, write_capture
from voidwave.sizing.shapes import Hole, Lamination, Notch, WallNotch

SOLIDS = ((5900.0, 3230.0), (6350.0, 3120.0), (6100.0, 3120.0))
"""Steel, aluminium and titanium."""


def drawn(seed):
    """Return a plate with its array, and a flaw in it. Every third is a hole."""
    rng = np.random.default_rng(seed)
    speed, shear = SOLIDS[rng.integers(len(SOLIDS))]
    frequency, thickness = rng.uniform(3.5e6, 4.5e6), rng.integers(22, 27) * 1e-3
    pitch = round(0.5 * speed / frequency, 5)
    duration = 2.15 * thickness / speed + 8 / frequency
    bench = Bench(thickness, speed, shear, frequency, 20, pitch, 0.85 * pitch, duration)
    top = 1e-3 * complex(rng.uniform(-5, 5), rng.uniform(9, 13))
    if seed % 3 == 0:
        return bench, Hole(top, 1e-3 * rng.uniform(1, 3))
    lengths = 1e-3 * rng.uniform(1, 5), 1e-3 * rng.uniform(0.2, 1)
    return bench, Notch(top, *lengths, np.radians(rng.uniform(-20, 20)))


def ordinary(seed):
    """Return a plate that is not ideal, a flaw in it, and the thickness that its config states.

    Every second wall slopes. The thickness is in turn right, 5% off either way, and not given.
    """
    (bench, flaw), rng = drawn(seed), np.random.default_rng([seed, 2])
    slope = np.radians(rng.uniform(-3, 3)) * (seed % 2)
    bench, wall = replace(bench, slope=slope), Wall(bench.thickness, slope)
    kind = seed // 2 % 6
    if kind in (0, 2, 4):
        height, x = 1e-3 * rng.uniform(1, 6), flaw.top.real
        foot = complex(x, wall.depth_at(x))
        flaw = WallNotch.on(wall, foot, height, 1e-3 * rng.uniform(0.2, 1))
    elif kind in (1, 3):
        top = complex(flaw.top.real / 2, 1e-3 * rng.uniform(9, 17))
        flaw = Lamination(top, 2e-4, 1e-3 * rng.uniform(3, 9), np.radians(rng.uniform(-3, 3)))
    error = (1, 0.95, None, 1.05, None)[seed % 5]
    return bench, flaw, error and round(error * bench.thickness, 5)


def rung(traces, periods, rng):
    """Return them as a probe gives them that rings at a frequency of its own."""
    tone, decay, share = rng.uniform(0.85, 1.15), rng.uniform(0.6, 1.2), rng.uniform(0.5, 1.5)
    ringing = np.exp(-periods / decay) * np.sin(2 * np.pi * tone * periods) * periods[1]
    response = 1 + 2 * share * np.fft.rfft(ringing, 2 * len(periods))
    return np.fft.irfft(np.fft.rfft(traces, 2 * len(periods)) * response)[..., : len(periods)]


def recorded(bench, traces, seed):
    """The probe rings, and noise is 0.5 to 2% of the wall's echo."""
    rng = np.random.default_rng([seed, 1])
    traces = rung(traces, np.arange(traces.shape[-1]) * SAMPLING * bench.frequency, rng)
    return as_recorded(bench, traces, seed, noise=rng.uniform(0.005, 0.02))


def stages_on(name, bench, traces, thickness, changes=None):
    """Write a capture, and run it from the shortest config up to its verdict."""
    write_capture(Path(f"{name}.mfmc"), bench, traces)
    plate = {"specimen.shape": "plate", "specimen.thickness": thickness} | (changes or {})
    (case,) = prepare(Settings.of({"name": name, "measurements.path": f"{name}.mfmc", **plate}), [])
    for job in case.jobs("evaluate"):
        case.call(*job).execute()
    return case, json.loads(case.path("metrics", "1/1").read_text())
