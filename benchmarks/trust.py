"""Does the verdict tell right pictures from wrong ones?

    python benchmarks/trust.py [chosen] [held-out]

Each half has the same kinds of run, on parts and seeds of its own. The second played no part in
choosing the rule.

A picture is wrong if its false indications number over three and over a tenth of all, or if
it misses a void over a third of a wavelength across. What was done to a run does not decide that.
"""

import json
import logging
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from dataclasses import replace
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from specimens import SHAPES, VOXEL, WAVELENGTH, outline, with_voids, write_scan
from timing import finish, hardware, target

from voidwave.config.model import Settings
from voidwave.findings import Findings
from voidwave.pipeline.preflight import prepare
from voidwave.store.atomic import read_table
from voidwave.store.measurements import read_measurements, write_measurements

HALVES = {"chosen": (0, 1), "held-out": (1106, 1107)}
FIT = {"inversion.fit": ["speed", "loss", "pulse", "gains"]}
PLAIN = {"inversion.fit": []}
LABORATORY = {"measurements.wave_speed": 5900, "measurements.quality": 50}
LABORATORY |= {"measurements.gains": 0.2, "measurements.pulse": {"cycles": 3, "delay": 5e-7}}
ELASTIC = {"physics": "elastic", "material.shear_speed": 3100, "acquisition.frequency": 2.6e5}
ELASTIC |= {"measurements.refinement": 2, "size": 0.8}
UNCORRECTED = {"inversion.grid_correction": False}
ONE_LARGE, LARGER = {"voids": 1, "diameters": (8, 10)}, {"size": 1.5}
SHORT = {"acquisition.duration": 1.5e-5}


def few(rows, columns, size=4e-3):
    """Return the settings of so many transducers on top, and as many below. All send and listen."""
    own = {"faces": ["top", "bottom"], "grid": [rows, columns], "span": 0.3, "size": size}
    groups = ("acquisition.sources", "acquisition.sensors")
    values = {f"{group}.{key}": value for group in groups for key, value in own.items()}
    return values | {"measurements.refinement": 2}


# Beside settings: `voids`, their `diameters` and the part's `size`; and what is wrong in what the
# inversion is told: the sensors' `order`, or its own `told` settings.
KINDS = {
    "nothing unusual": {},
    "a laboratory's signals": LABORATORY,
    "a sound part": {"voids": 0},
    "a sound part, fitted": {"voids": 0} | LABORATORY,
    "one large void": ONE_LARGE,
    "40 small voids": {"voids": 40, "diameters": (1.2, 3.5)},
    "an outline 0.15 mm off": {"measurements.outline_error": -1.5e-4},
    "noise of 10%": {"measurements.noise": 0.1},
    "elastic waves": ELASTIC,
    "an outline 0.15 mm off, nothing fitted": {"measurements.outline_error": 1.5e-4} | PLAIN,
    "a part 1 mm too small, nothing fitted": {"measurements.outline_error": -5e-4} | PLAIN,
    "a part 1.5 mm too large, fitted": {"measurements.outline_error": 7.5e-4},
    "a speed 1% off, nothing fitted": {"measurements.wave_speed": 5940} | PLAIN,
    "a speed 12% off, fitted": {"measurements.wave_speed": 5300},
    "sensors in random order": {"order": "random"} | FIT,
    "six sensors swapped": {"order": "swapped"} | FIT,
    "elastic waves taken as scalar": ELASTIC | {"told": {"physics": "scalar"}} | FIT,
    "noise of 40%": {"measurements.noise": 0.4},
    "noise of 100%, fitted": {"measurements.noise": 1.0} | FIT,
    "1 iteration": {"inversion.iterations": 1},
    "4 iterations, fitted": {"inversion.iterations": 4} | FIT,
    "no correction": UNCORRECTED,
    "no correction, fitted": UNCORRECTED | FIT,
    "no correction, a sound part, fitted": {"voids": 0} | UNCORRECTED | FIT,
    "12 transducers": few(2, 3),
    "12 points": few(2, 3, None),
    "8 transducers, a sound part": few(2, 2) | {"voids": 0},
    "8 transducers, a short record": few(2, 2) | SHORT,
    "8 transducers, an outline 0.3 mm off": few(2, 2) | {"measurements.outline_error": 3e-4},
    "2 transducers": few(1, 1),
    "12 transducers, a larger part": few(2, 3) | LARGER,
    "12 transducers, a larger part, one large void": few(2, 3) | LARGER | ONE_LARGE,
    "8 transducers, a larger part, a short record": few(2, 2) | LARGER | SHORT,
}


def run(kind, seed, folder):
    """Return a run's metrics, and whether its picture is wrong."""
    logging.getLogger("voidwave").setLevel("ERROR")
    changes, index = dict(KINDS[kind]), list(KINDS).index(kind)
    rng, shape = np.random.default_rng([seed, index]), SHAPES[(index + seed) % len(SHAPES)]
    solid = outline(shape, rng, changes.pop("size", 1.0))
    solid = with_voids(solid, rng, changes.pop("voids", 5), changes.pop("diameters", (2.5, 5.5)))
    order, told = changes.pop("order", None), changes.pop("told", {})
    (home := Path(folder, f"{seed}-{index}")).mkdir(parents=True, exist_ok=True)
    with chdir(home):
        write_scan("scan.tif", solid)
        values = {"scan.path": "scan.tif", "scan.voxel_size": VOXEL / 1e3, "substructures": ["1/1"]}
        values |= {"acquisition.frequency": 5e5, "acquisition.sensors.grid": [13, 13]}
        values |= {"measurements.refinement": 3, "measurements.noise": 0.01}
        values |= {"measurements.seed": seed, "inversion.iterations": 30}
        (case,) = prepare(Settings.of(values | changes), [])
        for stage, part in (("ingest", ""), ("voxelize", "1/1"), ("measure", "1/1")):
            case.call(stage, part).execute()
        if order:
            miswire(case.path("measurements", "1/1"), order, rng)
        case = replace(case, settings=case.settings.resolved().changed(told))
        for stage in ("invert", "evaluate"):
            case.call(stage, "1/1").execute()
        metrics = json.loads(case.path("metrics", "1/1").read_text())
        missed = [
            row for row in read_table(case.path("true_voids", "1/1")) if row["verdict"] != "found"
        ]
    large = sum(float(row["diameter_mm"]) > WAVELENGTH / 3 for row in missed)
    wrong = large > 0 or metrics["false_alarms"] > max(3, metrics["voids"] / 10)
    return metrics | {"kind": kind, "shape": shape, "wrong": wrong}


def miswire(path, order, rng):
    data = read_measurements(path)
    sensors = np.arange(data.traces.shape[1])
    moved = rng.choice(sensors, len(sensors) if order == "random" else 6, replace=False)
    sensors[moved] = np.roll(moved, 1)
    write_measurements(path, {}, replace(data, traces=data.traces[:, sensors]), Findings())


def half(name, folder):
    kinds, seeds = zip(*product(KINDS, HALVES[name]), strict=True)
    os.environ["OMP_NUM_THREADS"], results = "1", []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for each in pool.map(run, kinds, seeds, [folder] * len(kinds)):
            results.append(each)
            print(
                f"| {each['kind']} | {each['shape']} | {each['found']} of {each['true_voids']} "
                f"| {each['false_alarms']} | {each['unconfirmed']} "
                f"| {'wrong' if each['wrong'] else 'right'} | {each['trust']} |",
                flush=True,
            )
    good = {
        wrong: [r["trust"] == "good" for r in results if r["wrong"] == wrong] for wrong in (0, 1)
    }
    print(f"  {name}: {len(good[0])} right pictures and {len(good[1])} wrong ones")
    target(f"{name}: wrong pictures that are good", sum(good[1]), most=0)
    target(f"{name}: share of right pictures that are good", np.mean(good[0]), least=0.9)


if __name__ == "__main__":
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        for name in HALVES:
            if name in sys.argv or len(sys.argv) == 1:
                half(name, folder)
    finish()
