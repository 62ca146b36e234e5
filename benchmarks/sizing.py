"""Sizing on simulated captures that played no part in tuning, beside the total focusing method.

    python benchmarks/sizing.py [ideal] [ordinary] [FOLDER]

Each goes from the three-line config through the inversion to its verdict. The captures come from
the grid solver, at 20 cells per shear wavelength. The fit shares no code with it, and has no grid.
Each study takes about 15 minutes of one core. A FOLDER keeps the captures for another time.
"""

import logging
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import flawed_plates
import numpy as np
from timing import run_studies, target

from voidwave.machine.hardware import usable_cores
from voidwave.signals.capture import Bench, simulate_capture
from voidwave.sizing.shapes import Shape
from voidwave.store.atomic import read_table

FOLDER = next((Path(word).resolve() for word in sys.argv[1:] if Path(word).is_dir()), None)
IDEAL, ORDINARY = range(101, 125), range(401, 425)
"""The seeds. The method was developed on others, which found faults in it."""


@dataclass
class Trial:
    seed: int
    bench: Bench
    flaw: Shape
    stated: float | None
    metrics: dict
    row: dict
    """Of sizes.csv; empty if the flaw was missed."""

    @property
    def length(self):
        """The name of the length that counts, and its true value in mm."""
        name = "width" if self.flaw.name == "lamination" else "height"
        return name, 1e3 * getattr(self.flaw, name)

    @property
    def is_sized(self):
        return bool(self.row.get(f"{self.length[0]}_high_mm"))

    @property
    def holds(self):
        (name, true), row = self.length, self.row
        return self.is_sized and float(row[f"{name}_low_mm"]) <= true <= float(
            row[f"{name}_high_mm"]
        )


def trial(seed):
    logging.getLogger("voidwave").setLevel("ERROR")
    bench, flaw = flawed_plates.drawn(seed)
    bench, flaw, stated = (
        flawed_plates.ordinary(seed) if seed in ORDINARY else (bench, flaw, bench.thickness)
    )
    if not (kept := Path(f"{seed}.npy")).exists():
        np.save(kept, simulate_capture(bench, [flaw]).astype(np.float32))
    traces = flawed_plates.recorded(bench, np.load(kept), seed)
    case, metrics = flawed_plates.stages_on(f"plate{seed}", bench, traces, stated)
    voids, sizes = (read_table(case.path(role, "1/1")) for role in ("voids", "sizes"))
    tops = (complex(float(row["x_mm"]), float(row["z_min_mm"])) / 1e3 for row in voids)
    own = [row for row, top in zip(sizes, tops, strict=True) if flaw.distance(top) < 1e-3]
    return Trial(seed, bench, flaw, stated, metrics, own[0] if own else {})


def study(seeds):
    with chdir(FOLDER or "."), ProcessPoolExecutor(usable_cores()) as pool:
        trials = list(pool.map(trial, seeds))
    for each in trials:
        bench, wall = each.bench, each.metrics["wall"]
        print(
            f"{each.seed} {each.flaw.name} of {each.length[1]:.2f};",
            f"wall {bench.thickness * 1e3:.0f} at {np.degrees(bench.slope):.1f}°,",
            f"stated {each.stated}, measured {wall['depth_mm']} at {wall['slope_deg']}°;",
            f"{each.metrics['voids']} listed, {each.metrics['trust']}:",
            *each.row.values(),
        )
    for name in sorted({each.flaw.name for each in trials}):
        own = [each for each in trials if each.flaw.name == name]
        for key in (f"{own[0].length[0]}_mm", "tfm_tip_mm", "tfm_height_mm", "tfm_width_mm"):
            errors = [
                abs(float(each.row[key]) - each.length[1]) for each in own if each.row.get(key)
            ]
            spread = np.percentile(errors, [50, 100]).round(2) if errors else "-"
            print(
                f"{name}, {key}: given for {len(errors)} of {len(own)}; median and worst {spread}"
            )
    sized, good = (
        [t for t in trials if t.is_sized],
        [t for t in trials if t.metrics["trust"] == "good"],
    )
    right = sum(each.flaw.name == each.row["shape"] for each in sized)
    print(f"{len(sized)} of {len(trials)} sized; {right} as the right shape; {len(good)} good")
    target("share that is sized", len(sized) / len(trials), least=0.8)
    target("share of the ranges that hold the truth", np.mean([t.holds for t in sized]), least=0.9)
    depths = [abs((t.metrics["wall"]["depth_mm"] or 0) - 1e3 * t.bench.thickness) for t in trials]
    slopes = [
        abs((t.metrics["wall"]["slope_deg"] or 0) - np.degrees(t.bench.slope)) for t in trials
    ]
    print(
        "the wall's depth and slope; median and worst:",
        np.percentile([depths, slopes], [50, 100], axis=1).T.round(2).tolist(),
    )
    target("the wall's worst error in mm", max(depths), most=0.15)
    wrong = sum(each.metrics["voids"] != 1 or not each.row for each in good)
    target("good, with a false or a missed indication", wrong, most=0)


def ideal():
    study(IDEAL)


def ordinary():
    study(ORDINARY)


if __name__ == "__main__":
    sys.argv = [word for word in sys.argv if not Path(word).is_dir()]
    run_studies(ideal, ordinary)
