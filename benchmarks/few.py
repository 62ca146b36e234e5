"""What do 8, 12 and 16 transducers find, each of which sends and listens?

    python benchmarks/few.py [plain] [lossy] [points] [baseline] [FOLDER]

Each run has ten balls of a sixth of a wavelength, a layout of its own, and the default duration.
FOLDER holds featuretype.STL and angle_block.STL from trimesh's models. Without it, only the hub
is run. The seeds played no part in tuning.
"""

import json
import logging
import sys
from itertools import product
from pathlib import Path

import numpy as np
from cases import ROOT
from scipy import ndimage
from timing import run_studies, target

from voidwave.config.model import Settings
from voidwave.pipeline.preflight import prepare
from voidwave.scan.surface import FACES, seats
from voidwave.store.specimen import read_domain

FOLDER = next((Path(word).resolve() for word in sys.argv[1:] if Path(word).is_dir()), None)
PARTS = {"hub": (ROOT / "resources/hub.stl", "mm", 8e5)}
"""Each one's file, its unit, and the frequency."""
if FOLDER:
    PARTS |= {"featuretype": (FOLDER / "featuretype.STL", "inch", 3.5e5)}
    PARTS |= {"angle_block": (FOLDER / "angle_block.STL", "inch", 1e6)}
SPEED = 5900
WRONG_MODEL = {"measurements.outline_error": 3e-4, "measurements.wave_speed": 0.99 * SPEED}
BASELINE = {"measurements.baseline": "simulated", "measurements.drift": {"speed": 0.001}}


def spread_out(domain, count, rng):
    """Return (x, y, z) of places on flat faces, each far from those that were taken before it."""
    grid, places = domain.frame.grid, []
    for face, (normal, end) in FACES.items():
        depths = seats(domain, face)
        flat = ndimage.maximum_filter(depths, 7, mode="constant", cval=-1) == depths
        flat &= (ndimage.minimum_filter(depths, 7, mode="constant", cval=-1) == depths) & (
            depths >= 0
        )
        along = grid.shape[normal] - depths[flat] - 0.5 if end else depths[flat] + 0.5
        places.append(np.insert(np.argwhere(flat) + 0.5, normal, along, axis=1))
    places = rng.permutation(np.concatenate(places))[: 5 * count] * grid.spacing
    chosen = places[:1]
    while len(chosen) < count:
        gaps = np.linalg.norm(places[:, None] - chosen, axis=2).min(axis=1)
        chosen = np.vstack([chosen, places[gaps.argmax()]])
    return domain.frame.to_scan(chosen)


def run(name, part, count, seed, changes):
    logging.getLogger("voidwave").setLevel("ERROR")
    path, unit, frequency = PARTS[part]
    wavelength, table = SPEED / frequency, Path(f"{name}.csv")
    values = {"name": name, "scan.path": str(path), "scan.unit": unit}
    values |= {"material": {"density": 7850, "wave_speed": SPEED}}
    balls = {"shape": "ball", "count": 10, "diameter": [wavelength / 6] * 2, "seed": seed}
    balls |= {"wall": wavelength / 6}
    values |= {"acquisition.frequency": frequency, "flaws.random": balls}
    values |= {"measurements.noise": 0.01, "measurements.seed": seed}
    (case,) = prepare(Settings.of(values), [])
    for stage, each in case.jobs(up_to="voxelize"):
        case.call(stage, each).execute()
    with read_domain(case.path("domain", "1/1")) as domain:
        places = spread_out(domain, count, np.random.default_rng(seed))
    np.savetxt(table, 1e3 * places, "%.4f", ",", header="x_mm,y_mm,z_mm", comments="")
    for group in ("sources", "sensors"):
        values |= {f"acquisition.{group}.path": str(table)}
        values |= {f"acquisition.{group}.size": wavelength / 3}
    (case,) = prepare(Settings.of(values | changes), [])
    for stage, each in case.jobs(up_to="evaluate")[1:]:
        case.call(stage, each).execute()
    return json.loads(case.path("metrics", "1/1").read_text())


def table(title, changes, counts=(8, 12, 16), first_seed=6100):
    """Print a row for each run, and return the share of the flaws found, and the false alarms."""
    results = []
    for (index, part), count in product(enumerate(PARTS), counts):
        seed = first_seed + 100 * index + count
        # Tables share a folder, and so those of their shots that are the same.
        results.append(each := run(f"{part}-{count}", part, count, seed, changes))
        print(
            f"| {title} | {part} | {count} | {each['independent_samples']} | {each['found']} of "
            f"{each['true_voids']} | {each['false_alarms']} | {each['unconfirmed']} | "
            f"{each['trust']} |",
            flush=True,
        )
    found, true, alarms = (
        sum(each[key] for each in results) for key in ("found", "true_voids", "false_alarms")
    )
    return found / true, alarms / len(results)


def held_to_targets(title, changes, *cases):
    found, alarms = table(title, changes, *cases)
    target(f"{title}: share of the flaws found", found, least=0.9)
    target(f"{title}: false alarms in a run", alarms, most=0.49)


def plain():
    held_to_targets("plain", {})


def lossy():
    table("lossy", {"measurements.quality": 100})


def points():
    table("points", {f"acquisition.{group}.size": None for group in ("sources", "sensors")}, [12])


def baseline():
    """The outline is 0.3 mm off and the speed 1%, which drifts by 0.1% after the baseline."""
    held_to_targets("baseline", WRONG_MODEL | BASELINE, [12], 7100)
    table("no-baseline", WRONG_MODEL, [12], 7100)


if __name__ == "__main__":
    sys.argv = [word for word in sys.argv if not Path(word).is_dir()]
    run_studies(plain, lossy, points, baseline)
