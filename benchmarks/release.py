"""Speed beside release 0.3's, in one run.

    python benchmarks/release.py PYTHON [sweeps] [refining] [host] [examples]

PYTHON is the interpreter of an environment in which that release is installed. `refining` and
`host` do not need it.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, contextmanager
from pathlib import Path

import numpy as np
from timing import finish, hardware, in_own_process, target, timed

import voidwave as vw

ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
WHOLE = (243, 125, 125)
"""The cells of the paper's whole cylinder at 1 MHz. Its record has 1800 steps."""


def cylinder(shape, voids):
    """Return its share of each cell, and the share of that which is solid. No voids is rough."""
    rng, (z, y, x) = np.random.default_rng(0), np.ogrid[tuple(map(slice, shape))]
    radius = np.hypot(y + 0.5 - shape[1] / 2, x + 0.5 - shape[2] / 2)
    share = np.broadcast_to(np.clip(shape[1] / 2 - radius + 0.5, 0, 1), shape)
    solid = np.ones(shape, np.float32) if voids else rng.random(shape, np.float32) / 2 + 0.5
    for centre in rng.uniform((0.1, 0.2, 0.2), (0.9, 0.8, 0.8), (voids, 3)) * shape:
        distance = np.sqrt((z - centre[0]) ** 2 + (y - centre[1]) ** 2 + (x - centre[2]) ** 2)
        solid *= np.clip(distance - rng.uniform(1.5, 4) + 0.5, 0, 1)
    return share, solid


def survey_on(grid, steps, frequency, sources=1):
    height, width, _ = grid.extent
    across, thirds = np.linspace(0.17, 0.83, 33) * width, (width / 3, 2 * width / 3)
    sensors = [(z, y, x) for z in (0, height) for y in across for x in across]
    places = [(0, y, x) for y in thirds for x in thirds][:sources]
    return vw.Survey(places, sensors, vw.sine_burst(frequency, 2, 36e-9, steps), 36e-9)


def shot_seconds(kind, shape, steps, voids, elastic=False):
    """With cells of 0.4 mm, at 15 to a wavelength, and with 2178 sensors."""
    grid, (share, solid) = vw.Grid(shape, 4e-4), cylinder(shape, voids)
    gamma = np.maximum(share * solid, 1e-5).astype(np.float32)
    survey = survey_on(grid, steps, 5e5 if elastic else 1e6)
    material = vw.Elastic(2700, 6000, 3100) if elastic else vw.DensityScaling(2700, 6000)
    solver = vw.Solver(grid, survey, material, "cpu", inside=share > 0)
    silence = np.zeros((1, len(survey.sensors), steps), np.float32)
    work = solver.simulate if kind == "forward" else lambda gamma: solver.gradient(gamma, silence)
    return {"seconds": min(timed(lambda: work(gamma)) for _ in range(2))}


def sweeps(python):
    """One thread each. The fastest of a few rounds, taken in turns."""
    rows = {
        "a forward run, the whole cylinder with 61 voids": (("forward", WHOLE, 1800, 61), 1.4),
        "a gradient, rough, in 64 cubed": (("gradient", (64,) * 3, 1800, 0), 1),
        "a gradient, rough, 501 across": (("gradient", (30, 501, 501), 500, 0), 1),
        "an elastic forward run, with voids": (("forward", (100, 125, 125), 600, 20, True), 1),
    }
    for label, (arguments, least) in rows.items():
        call = f"shot_seconds{arguments}"
        rounds = [
            [
                in_own_process("release", call, python=each, env=ONE_THREAD)
                for each in (python, None)
            ]
            for _ in range(3)
        ]
        before, now = (min(each["seconds"] for each in side) for side in zip(*rounds, strict=True))
        print(f"  {before:.2f} s then, and {now:.2f} s now")
        target(label, before / now, least=least)


@contextmanager
def timing_updates():
    """Yield a list that gets each update's phase, its seconds, and those of its sweeps."""
    from voidwave.inversion.climb import Climb
    from voidwave.inversion.descent import Descent
    from voidwave.solver.backends.cpu import CpuBackend

    rows, clock = [], {"sweeps": 0.0}
    sweep, evaluate, after = CpuBackend.sweep, Descent.evaluate, Climb._after_update

    def sweeping(*arguments):
        clock["sweeps"] += timed(lambda: sweep(*arguments))

    def evaluating(*arguments):
        clock.update(sweeps=0.0, started=time.perf_counter())
        return evaluate(*arguments)

    def ending(climb, descent, progress):
        after(climb, descent, progress)
        seconds, grey = time.perf_counter() - clock["started"], progress.arrays["solid"] < 1
        rows.append((descent, seconds, clock["sweeps"], float(grey.mean())))

    CpuBackend.sweep, Descent.evaluate, Climb._after_update = sweeping, evaluating, ending
    yield rows
    CpuBackend.sweep, Descent.evaluate, Climb._after_update = sweep, evaluate, after


def refining_seconds(fit):
    """Refine voids that start too small. The signals are from the same grid, to save time."""
    steps, grid, (share, solid) = 1012, vw.Grid(WHOLE, 4e-4), cylinder(WHOLE, 61)
    survey, material = survey_on(grid, steps, 1e6, sources=4), vw.DensityScaling(2700, 6000)
    gamma = np.maximum(share * solid, 1e-5).astype(np.float32)
    solver = vw.Solver(grid, survey, material, "cpu", inside=share > 0)
    one = vw.Solver(grid, survey_on(grid, steps, 1e6), material, "cpu", inside=share > 0)
    observed = solver.simulate(gamma)
    observed += 0.01 * observed.std() * np.random.default_rng(0).standard_normal(observed.shape)
    start = np.maximum(share * np.where(solid > 0.3, 1, 0.3), 1e-5)
    options = {"start": start, "backend": "cpu", "grid_correction": False}
    with timing_updates() as rows:
        vw.invert(grid, survey, material, observed, share, 2, fit, **options)
    forward = min(timed(lambda: one.simulate(gamma)) for _ in range(3))
    assert {each[0].level.phase.free for each in rows} == {"voids"}
    assert rows[0][0].level.problem.survey.steps == steps
    seconds, swept, grey = np.median([each[1:] for each in rows], axis=0).tolist()
    return {"update": seconds, "sweeps": swept, "grey": grey, "forward": forward}


def refining(_):
    """An update of the whole cylinder, against a forward run of as many steps."""
    for label, fit in (("", ()), (", all four fitted", ("speed", "loss", "pulse", "gains"))):
        own = in_own_process("release", f"refining_seconds({fit})", env=ONE_THREAD)
        print(
            f"  {own['update']:.2f} s, of which {own['sweeps']:.2f} in the sweeps, with "
            f"{own['grey']:.1%} of the cells not solid; a forward run takes {own['forward']:.2f} s"
        )
        target(
            f"a refining update{label}, in forward runs", own["update"] / own["forward"], most=2.3
        )


def example_updates():
    from cases import scores

    changes = {"substructures": ["1/1"], "inversion.fit": ["speed", "loss", "pulse", "gains"]}
    with tempfile.TemporaryDirectory() as folder, chdir(folder), timing_updates() as rows:
        scores("cement", changes | {"solver.backend": "cpu"}, quiet=True)
    seconds, swept = np.mean([each[1:3] for each in rows], axis=0).tolist()
    return {"update": seconds, "sweeps": swept}


def host(_):
    """What a GPU would have to wait for."""
    own = in_own_process("release", "example_updates()", env=ONE_THREAD)
    print(f"  {1e3 * own['update']:.0f} ms, of which {1e3 * own['sweeps']:.0f} in the sweeps")
    target("the example's update: outside the sweeps", 1 - own["sweeps"] / own["update"], most=0.1)


def run_example(python, config):
    """Return the seconds from the command to the report, and the mean Dice."""
    with tempfile.TemporaryDirectory() as folder:

        def voidwave(*words):
            command = [python, "-m", "voidwave", *words]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        voidwave("init")
        seconds = timed(lambda: voidwave("run", config))
        files = Path(folder).glob("results/**/metrics.json")
        return seconds, np.mean([json.loads(path.read_text())["dice"] for path in files])


def examples(python):
    for config, least, rounds in (("config.yaml", 1.4, 2), ("cad.yaml", 1, 1)):
        runs = [
            [run_example(each, config) for each in (python, sys.executable)] for _ in range(rounds)
        ]
        (before, theirs), (now, ours) = map(min, zip(*runs, strict=True))
        print(f"  {before:.0f} s then, and {now:.0f} s now; Dice {theirs:.3f}, and {ours:.3f}")
        target(f"{config}: from the command to the report", before / now, least=least)


if __name__ == "__main__":
    print(hardware())
    for study in (sweeps, refining, host, examples):
        if study.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            study(Path(sys.argv[1]).absolute())
    finish()
