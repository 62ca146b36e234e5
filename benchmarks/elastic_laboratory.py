"""The cylinder of laboratory.py at 250 kHz, with shear and surface waves.

    python benchmarks/elastic_laboratory.py [singly] [trust] [finer]

The signals come from voidwave's solver on a twice finer grid, and enter as a file of point
transducers. Seeds below 10 were used to choose the recipe's constants; those here played no part.
"""

from functools import cache

import h5py
import laboratory
import numpy as np
from laboratory import CELLS, SENSORS, SIZE, SOURCES, STEP, voids
from scipy import ndimage
from timing import run_studies, target

import voidwave as vw

FREQUENCY, DURATION, SPEEDS = 2.5e5, 40e-6, (6000, 3100)
SEEDS = (41, 42, 43)
ELASTIC = {"physics": "elastic", "material.shear_speed": SPEEDS[1]}
ALL_ERRORS = {"gains": 0.25, "quality": 40, "odd_pulse": True}
OFF = ((5880, 3038), (5880, 3162), (6120, 3038))
"""Both speeds 2% off: together, and against each other."""


@cache
def responses(seed, speeds, finer=1):
    """Return the acceleration (source, sensor, step) after an impulse. Seed None has no voids."""
    cells = CELLS * finer
    y, x = np.indices((cells, cells)) + 0.5 - cells / 2
    gamma = np.clip([cells / 2 - np.hypot(y, x) + 0.5] * cells, 1e-5, 1).astype("f4")
    inside = gamma > 2e-5
    if seed is not None:
        gamma[np.kron(voids(seed), np.ones((finer,) * 3, bool))] = 1e-5
    wavelet = np.zeros(finer * round(1.25 * DURATION / STEP))
    wavelet[: 2 * finer + 1 : finer] = 1, -2, 1
    wavelet = np.convolve(wavelet, np.ones(finer))[: len(wavelet)]
    places = [(np.array(each) + 0.5) * SIZE / CELLS for each in (SOURCES, SENSORS)]
    survey = vw.Survey(*places, wavelet, STEP / finer)
    grid, material = vw.Grid(gamma.shape, SIZE / cells), vw.Elastic(2700, *speeds)
    return vw.Solver(grid, survey, material, inside=inside).simulate(gamma)[..., ::finer]


def record(seed, speeds=SPEEDS, noise=0.01, finer=1, **errors):
    response = responses(seed, speeds, finer)
    return laboratory.recorded(
        response, FREQUENCY, DURATION, SOURCES, SENSORS, noise, seed or 0, errors
    )


def invert(name, seed, entries, changes=()):
    metrics = laboratory.invert(name, seed, entries, ELASTIC | dict(changes))
    if seed is not None:
        with h5py.File(f"results/{name}/1-1/inversion.h5") as result:
            found = result["gamma"][...] < 0.5
        true = laboratory.halved(voids(seed)) >= 0.5
        labels, count = ndimage.label(true, np.ones((3, 3, 3)))
        metrics["missed"] = sum(ndimage.mean(found, labels, range(1, count + 1)) < 0.25)
        print(f"    {count - metrics['missed']} of {count} voids found")
    return metrics


def singly():
    plain = [invert(f"elastic {seed}", seed, record(seed)) for seed in SEEDS]
    target("lowest Dice", min(each["dice"] for each in plain), least=0.8)
    target("voids missed", sum(each["missed"] for each in plain), most=0)
    dices, errors = [], []
    for seed, speeds in zip(SEEDS, OFF, strict=True):
        metrics = invert(f"imperfect {seed}", seed, record(seed, speeds, **ALL_ERRORS))
        fitted = np.array([metrics["fitted"][f"{wave}_speed"] for wave in ("wave", "shear")])
        dices.append(metrics["dice"])
        errors.append(np.abs(fitted / speeds - 1).max())
    target("lowest Dice with all errors", min(dices), least=0.75)
    target("largest error of a speed", max(errors), most=0.01)


def trust():
    sound = [
        invert("sound", None, record(None)),
        invert("sound and imperfect", None, record(None, OFF[0], noise=0.05, **ALL_ERRORS)),
    ]
    target("false alarms in sound parts", sum(each["voids"] for each in sound), most=0)
    seed = SEEDS[0]
    scalar = [
        invert("as scalar", seed, record(seed), {"physics": "scalar"}),
        invert("sound, as scalar", None, record(None), {"physics": "scalar"}),
    ]
    target("scalar runs that are trusted", sum(each["trust"] == "good" for each in scalar), most=0)


def finer():
    """Signals from a four times finer grid, which are nearer to a real part's."""
    seed = SEEDS[0]
    target("Dice", invert("finer", seed, record(seed, finer=2))["dice"], least=0.8)


if __name__ == "__main__":
    run_studies(singly, trust, finer)
