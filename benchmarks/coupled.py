"""Finding and sizing through water and wedges, on captures that played no part in tuning.

    python benchmarks/coupled.py [plates] [scan] [FOLDER]

The plates' captures come from Devito, with the water or the wedge on its grid; each takes about a
minute of one core. A FOLDER keeps them for another time. The config gives neither the height nor
the tilt. The scan has 20 frames, and is killed halfway.
"""

import json
import logging
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import coupled_plates
import flawed_plates
import numpy as np
from timing import run_studies, target

from voidwave.config.model import Settings
from voidwave.machine.hardware import usable_cores
from voidwave.pipeline.preflight import prepare
from voidwave.store.atomic import read_table

FOLDER = next((Path(word).resolve() for word in sys.argv[1:] if Path(word).is_dir()), None)
SEEDS = range(301, 317)
"""The method was developed on others, which found faults in it."""
STEP, ELEMENT_LENGTH, ENDS = 2e-3, 10e-3, (9.3e-3, 26.1e-3)
"""Of the scan, and of the flaw along it."""


def recorded(plate, traces, seed):
    """The probe rings, and noise is 0.5 to 2% of the wall's echo in an element's own trace."""
    rng = np.random.default_rng([seed, 1])
    periods = np.arange(traces.shape[-1]) * coupled_plates.SAMPLING * plate.frequency
    traces = flawed_plates.rung(traces, periods, rng)
    gains = np.exp(0.15 * rng.standard_normal(len(plate.centres)))
    traces = traces * np.outer(gains, gains)[..., None]
    heights = plate.height + plate.centres * np.sin(plate.angle)
    due = 2 * (heights / plate.coupling[0] + plate.thickness / plate.solid[0]) * plate.frequency
    own = abs(np.einsum("...iit->...it", traces)) * (abs(periods - due[:, None] - 1.5) < 1.5)
    noise = rng.uniform(0.005, 0.02) * rng.standard_normal(traces.shape)
    return np.float32(traces / np.median(own.max(axis=-1)) + noise)


def settings_of(name, plate):
    array = {"pitch": plate.pitch, "element_width": 0.9 * plate.pitch}
    array |= {"sampling": 1 / coupled_plates.SAMPLING, "coupling": {"speed": plate.coupling[0]}}
    return {
        "name": name,
        "specimen": {"shape": "plate", "thickness": float(plate.thickness)},
        "material": {"wave_speed": plate.solid[0], "shear_speed": plate.solid[1]},
        "acquisition": {"frequency": plate.frequency},
        "measurements": {"path": f"{name}.npy", "array": array},
    }


def trial(seed):
    """Return the plate, the verdict, and each indication's top with its line of sizes.csv."""
    logging.getLogger("voidwave").setLevel("ERROR")
    plate = coupled_plates.drawn(seed)
    np.save(f"plate{seed}.npy", recorded(plate, coupled_plates.kept(".", seed), seed))
    (case,) = prepare(Settings.model_validate(settings_of(f"plate{seed}", plate)), [])
    for job in case.jobs("evaluate"):
        case.call(*job).execute()
    voids, sizes = (read_table(case.path(role, "1/1")) for role in ("voids", "sizes"))
    tops = [complex(float(row["x_mm"]), float(row["z_min_mm"])) / 1e3 for row in voids]
    trust = json.loads(case.path("metrics", "1/1").read_text())["trust"]
    return plate, trust, sorted(zip(tops, sizes, strict=True), key=lambda a: abs(a[0] - plate.top))


def plates():
    with chdir(FOLDER or "."), ProcessPoolExecutor(usable_cores()) as pool:
        trials = list(pool.map(trial, SEEDS))
    errors, sized, held = [], [], []
    for seed, (plate, trust, listed) in zip(SEEDS, trials, strict=True):
        top, row = listed[0] if listed else (1.0, {})
        # A flaw with no fitted shape is listed where it echoes, which need not be its top.
        errors.append(1e3 * abs(top - plate.top if row.get("shape") else plate.distance(top)))
        if row.get("shape"):
            low, best, high = (float(row[f"height{n}_mm"]) for n in ("_low", "", "_high"))
            sized.append((abs(best - 1e3 * plate.size), high - low, row["shape"] == plate.kind))
            held.append(low <= 1e3 * plate.size <= high)
        print(
            f"{seed} {'wedge' if plate.coupling[1] else 'water'}",
            f"at {np.degrees(plate.angle):.0f}°,",
            f"{plate.kind} of {plate.size * 1e3:.2f}: {len(listed)} listed, {trust};",
            f"{errors[-1]:.2f} mm off;",
            *(row.get(key) for key in ("shape", "height_mm", "height_low_mm", "height_high_mm")),
            row.get("not_sized"),
        )
    print("place; median and worst:", np.percentile(errors, [50, 100]).round(2))
    print("height, and range:", np.percentile(np.array(sized)[:, :2], [50, 100], axis=0).T.round(2))
    print(f"{sum(each[2] for each in sized)} of {len(sized)} as the right shape")
    print("other indications:", sum(max(len(listed) - 1, 0) for *_, listed in trials))
    target("the worst place, in mm", max(errors), most=0.5)
    target("share that is sized", len(sized) / len(trials), least=0.75)
    target("share of the ranges that hold the truth", np.mean(held), least=0.9)


def scan():
    """Each frame has the flaw's echo as far as the flaw lies under its elements."""
    plate = coupled_plates.drawn(SEEDS[3])
    flawed = coupled_plates.kept(FOLDER or ".", SEEDS[3])
    sound = coupled_plates.kept(FOLDER or ".", SEEDS[3], is_sound=True)
    y = STEP * np.arange(20)
    under = np.minimum(y + ELEMENT_LENGTH / 2, ENDS[1]) - np.maximum(
        y - ELEMENT_LENGTH / 2, ENDS[0]
    )
    shares = np.maximum(under, 0)[:, None, None, None] / ELEMENT_LENGTH
    np.save("scan.npy", recorded(plate, sound + shares * (flawed - sound), 0))
    settings = settings_of("scan", plate)
    settings["measurements"]["array"] |= {"step": STEP, "elements": len(plate.centres)}
    Path("scan.yaml").write_text(json.dumps(settings))
    command, started = [sys.executable, "-m", "voidwave", "run", "scan.yaml"], time.monotonic()
    run = subprocess.Popen(command, start_new_session=True, stdout=subprocess.DEVNULL)
    while len(done := list(Path("results/scan").glob("sweep/*/1-1/sizes.csv"))) < 10:
        assert run.poll() is None, "it ended before it could be killed"
        time.sleep(0.5)
    os.killpg(run.pid, signal.SIGKILL)
    dates = [path.stat().st_mtime for path in done]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    again = sum(path.stat().st_mtime != date for path, date in zip(done, dates, strict=True))
    print(f"{time.monotonic() - started:.0f} s; {again} of 10 frames were sized again")
    rows = read_table(Path("results/scan/voids.csv"))
    print(*rows, sep="\n")
    target("flaws listed", len(rows), most=1)
    error = abs(float(rows[0]["length_mm"]) / 1e3 - np.ptp(ENDS))
    target("the length's error, in steps", error / STEP, most=1)


if __name__ == "__main__":
    sys.argv = [word for word in sys.argv if not Path(word).is_dir()]
    run_studies(plates, scan)
