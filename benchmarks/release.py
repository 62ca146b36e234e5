"""Times and scores beside an earlier release's, in one run.

    python benchmarks/release.py PYTHON [example] [rough] [eighth]

PYTHON is the interpreter of an environment in which that release is installed.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import finish, hardware, in_own_process, target, timed

import voidwave as vw


def run_example(python):
    """Return the seconds from the command to the report, and each part's Dice."""
    with tempfile.TemporaryDirectory() as folder:

        def voidwave(command):
            words = [python, "-m", "voidwave", command]
            subprocess.run(words, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        voidwave("init")
        seconds = timed(lambda: voidwave("run"))
        files = sorted(Path(folder).glob("results/cement/*/metrics.json"))
        return seconds, {path.parent.name: json.loads(path.read_text())["dice"] for path in files}


def example(python):
    (before, theirs), (now, ours) = run_example(python), run_example(sys.executable)
    print(f"  {before:.0f} s then, and {now:.0f} s now")
    for part, dice in ours.items():
        print(f"  {part}: Dice {theirs[part]:.3f} then, and {dice:.3f} now")
    target("the example's speed against the release", before / now, least=2)
    target("least gain in Dice", min(ours[part] - theirs[part] for part in ours), least=0)


def shot_seconds(coarser, steps=1300):
    """Time one shot in a rough medium with the outline of the paper's 1/8."""
    shape, steps, dt = (122 // coarser, *[501 // coarser] * 2), steps // coarser, 9e-9 * coarser
    y, x = np.indices(shape[1:]) / shape[1] - 0.5
    inside = np.broadcast_to(np.hypot(y, x) < 0.5, shape)
    gamma = np.random.default_rng(0).random(shape, np.float32) / 2 + 0.5
    gamma[~inside] = 1e-5
    across = np.linspace(0.17, 0.83, 33) * 0.05
    sensors = [(z, y, x) for z in (0, 0.0122) for y in across for x in across]
    survey = vw.Survey([[0, 0.0165, 0.0165]], sensors, vw.sine_burst(2e6, 2, dt, steps), dt)
    grid, material = vw.Grid(shape, 1e-4 * coarser), vw.DensityScaling(2700, 6000)
    solver = vw.Solver(grid, survey, material, "cpu", inside=inside)
    silence = np.zeros((1, len(sensors), steps), np.float32)
    return {
        "forward": timed(lambda: solver.simulate(gamma)),
        "gradient": timed(lambda: solver.gradient(gamma, silence)),
    }


def rough(python):
    """The fastest of three rounds, taken in turns."""
    rounds = [
        [in_own_process("release", "shot_seconds(2)", python=each) for each in (python, None)]
        for _ in range(3)
    ]
    for kind in ("forward", "gradient"):
        before, now = (min(each[side][kind] for each in rounds) for side in (0, 1))
        target(f"{kind} in a rough medium against the release", before / now, least=1)


def eighth(python):
    """Scale release 0.1's solver time for config/paper/eighth.yaml from single shots."""
    fine, coarse = (in_own_process("release", f"shot_seconds({n})", python=python) for n in (1, 2))
    parts = {
        "measure, 4 shots on a twice finer grid": 4 * 16 * fine["forward"],
        "the coarse start, 320 shots": 320 * coarse["gradient"],
        "the refinement, 40 shots": 40 * fine["gradient"],
    }
    for name, seconds in (parts | {"in all": sum(parts.values())}).items():
        print(f"  {name}: {seconds / 60:.0f} min")


if __name__ == "__main__":
    print(hardware())
    for study in (example, rough, eighth):
        if study.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            study(Path(sys.argv[1]).absolute())
    finish()
