"""Runs that start from a picture: their own result, a coarser grid's, and a wrong one.

    python benchmarks/starts.py [cement] [sparse] [laboratory] [few]

About a quarter of an hour on 2 cores. The generated specimens and flaws played no part in tuning.
"""

import math

import numpy as np
from cases import ROOT, generated, scores
from timing import run_studies, target

import voidwave as vw

SEED = 1311


def shown(label, metrics):
    counts = f"found {metrics['found']} of {metrics['true_voids']}, {metrics['false_alarms']} false"
    print(
        f"  {label}: work {metrics['work']:.3g}, Dice {metrics['dice']:.3f}, {counts}, "
        f"{metrics['trust']}; {' '.join(each['free'] for each in metrics['phases'])}",
        flush=True,
    )
    return metrics


def compare(name, changes, coarser):
    """`coarser` has the changes that make a run on a coarser grid."""
    (part,) = changes["substructures"]

    def run(label, more):
        return shown(label, scores(f"{name} {label}", changes | more, quiet=True)[part])

    def start(label):
        return {"inversion.start": f"results/{name} {label}/{part.replace('/', '-')}/inversion.h5"}

    print(name)
    cold = run("cold", {"inversion.iterations": 40})
    own = run("own", start("cold") | {"inversion.iterations": 4})
    target(f"{name}: Dice from its own result, less that", own["dice"] - cold["dice"], least=-0.02)
    run(
        "own and less", start("cold") | {"inversion.iterations": math.ceil(cold["work"] // 10 or 1)}
    )
    run("cold and brief", {"inversion.iterations": 4})
    run("coarse", coarser | {"inversion.iterations": 40})
    for budget in (4, 40):
        warm = run(f"from coarse {budget}", start("coarse") | {"inversion.iterations": budget})
    target(f"{name}: Dice from a coarser grid, less that", warm["dice"] - cold["dice"], least=-0.05)

    case = vw.load(f"results/{name} cold/{part.replace('/', '-')}")
    mirrored = np.where(case.outline[..., ::-1] == 1, case.gamma[..., ::-1], 1)
    arrays = case.grid, case.survey, case.material, case.observed, case.outline
    result = vw.invert(*arrays, start=mirrored)
    own = {"work": result.history.work[-1], "phases": []}
    shown("from its mirror image", vw.score(case, result) | own)


def cement():
    coarser = {"acquisition.frequency": "350 kHz", "grid.spacing": "1.1 mm"}
    compare("cement", {"substructures": ["1/1"]}, coarser)


def sparse():
    fine = {"acquisition.frequency": "1 MHz", "grid.spacing": None, "substructures": ["1/4"]}
    compare("sparse", generated("ellipsoids", SEED) | fine, {"acquisition.frequency": "500 kHz"})


def laboratory():
    errors = {"wave_speed": 5900, "quality": 100, "gains": 0.2, "outline_error": "-0.15 mm"}
    changes = generated("irregular", SEED) | {f"measurements.{k}": v for k, v in errors.items()}
    coarser = {"acquisition.frequency": "300 kHz", "grid.spacing": "1.3 mm"}
    compare("laboratory", changes | {"substructures": ["1/2"]}, coarser)


def few():
    faces = {"faces": ["top", "bottom"], "grid": [3, 2], "size": "4 mm"}
    changes = {
        "scan": {"path": str(ROOT / "resources/hub.stl"), "unit": "mm"},
        "specimen": {},
        "flaws.random": {"count": 5, "diameter": ["2 mm", "4 mm"], "seed": SEED},
        "substructures": ["1/1"],
        "acquisition": {"frequency": "500 kHz", "sources": faces, "sensors": faces},
    }
    compare("few", changes, {"acquisition.frequency": "350 kHz", "grid.spacing": "1.1 mm"})


if __name__ == "__main__":
    run_studies(cement, sparse, laboratory, few)
