"""Sizing on simulated captures that played no part in tuning, beside the total focusing method.

Each goes from the three-line config through the inversion to sizes.csv. The captures come from the
grid solver, at 20 cells per shear wavelength. The fit shares no code with it, and has no grid.
About 25 minutes of one core. `python sizing.py FOLDER` keeps the captures there for another time.
"""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from flawed_plates import drawn, recorded, stages_on
from timing import hardware

from voidwave.machine.hardware import usable_cores
from voidwave.signals.capture import simulate_capture
from voidwave.store.atomic import read_table

SEEDS = range(101, 125)
"""The method was developed on 1 to 12."""


def trial(seed):
    (bench, flaw), kept = drawn(seed), Path(f"{seed}.npy")
    if not kept.exists():
        np.save(kept, simulate_capture(bench, [flaw]).astype(np.float32))
    case, metrics = stages_on(f"plate{seed}", bench, recorded(bench, np.load(kept), seed), "size")
    places = read_table(case.path("voids", "1/1"))
    gaps = [abs(complex(float(p["x_mm"]), float(p["z_min_mm"])) - 1e3 * flaw.top) for p in places]
    rows = read_table(case.path("sizes", "1/1"))
    row = rows[np.argmin(gaps)] if min(gaps, default=np.inf) < 2 else {"not_sized": "not found"}
    return flaw, row, len(places), metrics["trust"]


def errors(results, key):
    return np.array(
        [abs(float(row[key]) - 1e3 * f.height) for f, row, *_ in results if row.get(key)]
    )


def main():
    with ProcessPoolExecutor(usable_cores()) as pool:
        results = list(pool.map(trial, SEEDS))
    for seed, (flaw, row, count, trust) in zip(SEEDS, results, strict=True):
        true = f"{flaw.name} {flaw.height * 1e3:.2f} x {flaw.width * 1e3:.2f} mm"
        print(
            seed, f"{true}, {np.degrees(flaw.tilt):.0f}°; {count} listed, {trust}:", *row.values()
        )
    for name in ("notch", "hole"):
        own = [each for each in results if each[0].name == name]
        for key in ("height_mm", "tfm_tip_mm", "tfm_height_mm", "tfm_width_mm"):
            found = errors(own, key)
            spread = np.percentile(found, [50, 100]).round(2) if len(found) else "-"
            print(f"{name}, {key}: given for {len(found)} of {len(own)}; median and worst {spread}")
    sized = [(flaw, row) for flaw, row, *_ in results if row.get("shape")]
    held = sum(
        float(row["height_low_mm"]) <= 1e3 * flaw.height <= float(row["height_high_mm"])
        for flaw, row in sized
    )
    right, error = sum(f.name == row["shape"] for f, row in sized), errors(results, "height_mm")
    print(f"{len(sized)} of {len(results)} sized; {right} as the right shape; {held} ranges hold")
    return len(sized) >= 0.8 * len(results) and np.median(error) < 0.2 and held >= 0.9 * len(sized)


if __name__ == "__main__":
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(*sys.argv[1:] or [scratch])
        folder.mkdir(exist_ok=True)
        with chdir(folder):
            sys.exit(not main())
