"""Does the map of coverage foretell hits and misses, and do chosen seats find more?

    python benchmarks/layout.py [foretelling] [elastic] [choosing] [choosing_with_loss] FOLDER

FOLDER holds featuretype.STL and angle_block.STL from trimesh's models. The map was tuned on none of
the flaws and levels of noise of `foretelling`.
"""

import json
import logging
import sys
from pathlib import Path

import numpy as np
import tifffile
from timing import run_studies, target

from voidwave.config.model import Settings
from voidwave.layout.seats import seats_on
from voidwave.layout.skin import Skin
from voidwave.pipeline.preflight import prepare
from voidwave.report.planned import ROLES, Forecast, Planned
from voidwave.store.atomic import read_table
from voidwave.store.scan import read_scan
from voidwave.store.specimen import read_domain

FOLDER = next((Path(word).resolve() for word in sys.argv[1:] if Path(word).is_dir()), None)
STEEL = {"material": {"density": 7850, "wave_speed": 5900}}
FLAWS, SPECIMENS = 12, 5
PROBES = {"featuretype": (6e-3, 3e-3), "angle_block": (2.5e-3, 1.1e-3), "bracket": (4e-3, 2e-3)}
"""For `choosing`: the size of the transducers, and the flaw that they are placed for."""


def scan_of(part):
    if part in ("featuretype", "angle_block"):
        return {"scan.path": str(FOLDER / f"{part}.STL"), "scan.unit": "inch"}
    if part == "flange":  # a hub on a disc, with a bore and four bolt holes
        z, y, x = np.ogrid[-16:16:0.25, -26:26:0.25, -26:26:0.25]
        radius, bolts = np.hypot(x, y), np.hypot(abs(x) - 13.6, abs(y) - 13.6) < 2.6
        solid = (
            (abs(z) < 14.9) & (radius < np.where(z < -3.1, 24.8, 15.7)) & (radius > 4.3) & ~bolts
        )
    else:  # a bracket: a leg of 130 mm with two holes, and an upright one at its far end
        z, y, x = np.ogrid[-1:51:0.25, -1:31:0.25, -1:131:0.25]
        solid = (x > 0) & (x < 130) & (y > 0) & (y < 30) & (z > 0) & (z < np.where(x > 114, 50, 17))
        solid &= np.hypot(abs(x - 72) - 16, y - 13) > 3.5
    tifffile.imwrite(f"{part}.tif", 200 * solid.astype(np.uint8))
    return {"scan.path": f"{part}.tif", "scan.voxel_size": "0.25 mm"}


def run(values, up_to):
    """Return the cases, with whatever they lack of the stages up to one."""
    logging.getLogger("voidwave").setLevel("ERROR")
    cases = prepare(Settings.of(values), [])
    for case in cases:
        for call in (case.call(*job) for job in case.jobs(up_to)):
            if not call.files[next(iter(call.stage.writes))][0].exists():
                call.execute()
    return cases


def planned(values):
    (case,) = run(values | {"substructures": ["1/1"]}, "coverage")
    case.call("layout", "1/1").execute()
    with read_domain(case.path("domain", "1/1")) as domain:
        return case, Planned.read({role: case.path(role, "1/1") for role in ROLES}, domain.frame)


def campaign(values, low_mm, high_mm, seed, specimens=SPECIMENS):
    """Return the true voids of all specimens, and the false alarms."""
    balls = {"count": FLAWS, "diameter": [low_mm / 1e3, high_mm / 1e3], "seed": seed}
    cases = run(values | {"flaws.random": balls, "flaws.specimens": specimens}, "evaluate")
    rows = [row for case in cases for row in read_table(case.path("true_voids", "1/1"))]
    metrics = (json.loads(case.path("metrics", "1/1").read_text()) for case in cases)
    return rows, sum(each["false_alarms"] for each in metrics)


def at_random(values, size, seed, avoid=()):
    """Return the settings of twelve seats, any of those that `layout` could choose."""
    layout = {"layout": {"transducers": 12, "size": size, "avoid": avoid}}
    (case,) = run(values | layout | {"name": f"{values['name']}-seats"}, "voxelize")
    with read_domain(case.path("domain", "1/1")) as domain, read_scan(case.path("scan")) as scan:
        skin = Skin.of(case.settings, scan, domain.frame, "1/1")
        seats = seats_on(case.settings.layout, size, skin, domain, 160)
    places = 1e3 * np.random.default_rng(seed).choice(seats, 12, replace=False)
    table = f"{values['name']}-{seed}.csv"
    np.savetxt(table, places, "%.4f", ",", header="z_mm,y_mm,x_mm", comments="")
    return both({"path": table, "size": size})


def both(group):
    return {"acquisition.sources": group, "acquisition.sensors": group}


def foretold(name, values, seed, specimens=SPECIMENS):
    """Print a row, and return the forecast and the errors of the best threshold on the diameter."""
    own = planned(values | {"name": name})[1].map
    low, high = 0.65 * own.found_in(0.1), min(1.5 * own.found_in(0.9), 3.5 * own.found_in(0.1))
    rows, alarms = campaign(values | {"name": name}, low, high, seed, specimens)
    sizes = np.array([float(row["diameter_mm"]) for row in rows])
    hits, forecast = np.array([row["verdict"] == "found" for row in rows]), Forecast.of(own, rows)
    by_size = min(int(((sizes >= each) != hits).sum()) for each in (*sizes, np.inf))
    print(
        f"| {name} | {low:.2g} to {high:.2g} | {hits.sum()} of {len(hits)} | {forecast.right} | "
        f"{forecast.hopeful} | {forecast.cautious} | {by_size} | {alarms} |",
        flush=True,
    )
    return forecast, by_size


def foretelling():
    parts = {
        "flange": {"acquisition.frequency": 5e5},
        "angle_block": {"acquisition.frequency": 9e5},
        "bracket": {"acquisition.frequency": 5e5, "acquisition.duration": "42 us"},
    }
    total = Forecast()
    for index, (part, own) in enumerate(parts.items()):
        values = STEEL | scan_of(part) | own | {"name": part}
        if part == "angle_block":
            values |= at_random(values, 2.5e-3, 1)
        if part == "bracket":  # all twelve are at one end
            values |= at_random(values, 4e-3, 1, [{"x": ["35 mm", "1 m"]}])
        for noise in (0.02, 0.3):
            seed = 8500 + 10 * index + round(10 * noise)
            noisy = values | {"measurements.noise": noise, "measurements.seed": seed}
            forecast, by_size = foretold(f"{part}-{100 * noise:g}", noisy, seed)
            total += forecast
            if part == "bracket":
                wrong = forecast.flaws - forecast.right
                target("errors, over those of the best threshold", wrong / by_size, most=0.5)
    target("share of hits and misses foretold", total.right / total.flaws, least=0.85)
    target("hopeful errors, less the cautious ones", total.hopeful - total.cautious, most=0)


def elastic():
    values = STEEL | scan_of("flange") | {"physics": "elastic", "material.shear_speed": 3230}
    values |= {"acquisition.frequency": 2.5e5, "measurements.noise": 0.03}
    foretold("flange-elastic", values, 8200, 3)


def compared(limits_mm, quality=None):
    """All layouts of a part have the frequency, the duration and the size that `layout` chose, and
    meet the same flaws. Those are within 20% of a size near the limit."""
    for index, (part, limit) in enumerate(limits_mm.items()):
        size, flaw = PROBES[part]
        values = STEEL | scan_of(part) | {"measurements.noise": 0.03}
        label = f"{part}-Q{quality}" if quality else part
        values |= {"name": f"{label}-chosen", "measurements.quality": quality}
        case, _ = planned(values | {"layout": {"transducers": 12, "size": size, "flaw": flaw}})
        acquisition = case.settings.acquisition
        values |= {"acquisition.frequency": acquisition.frequency}
        values |= {"acquisition.duration": acquisition.duration}
        layouts = {"chosen": both({"path": str(case.path("transducers", "1/1"))})}
        layouts["even"] = both(
            {"faces": ["top", "bottom"], "grid": [3, 2], "span": 0.3, "size": size}
        )
        layouts |= {f"random-{seed}": at_random(values, size, seed) for seed in range(11, 16)}
        runs = {name: values | each | {"name": f"{label} {name}"} for name, each in layouts.items()}
        maps = {name: planned(each)[1].coverage for name, each in runs.items()}
        found = {}
        for name, each in runs.items():
            rows, alarms = campaign(each, limit / 1.2, 1.2 * limit, 8300 + index)
            found[name] = sum(row["verdict"] == "found" for row in rows)
            print(
                f"| {label} | {limit:.3g} | {name} | {maps[name].enough_mm:.3g} | {found[name]} of "
                f"{len(rows)} | {alarms} |",
                flush=True,
            )
        chosen, even, *random = found.values()
        target(f"{label}: found beyond the even grid", chosen - even, least=1)
        target(
            f"{label}: found beyond the median random layout", chosen - np.median(random), least=1
        )


def choosing():
    compared({"featuretype": 2.532, "angle_block": 0.9854, "bracket": 1.55})


def choosing_with_loss():
    compared({"featuretype": 2.867}, quality=30)


if __name__ == "__main__":
    sys.argv = [word for word in sys.argv if not Path(word).is_dir()]
    run_studies(elastic, *[foretelling, choosing, choosing_with_loss] * bool(FOLDER))
