"""Times and scores beside release 0.2's, in one run.

    python benchmarks/release.py PYTHON [sweeps] [example] [eighth]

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
    target("the example's speed against the release", before / now, least=1.25)
    target("least gain in Dice", min(ours[part] - theirs[part] for part in ours), least=-0.01)


def rates(shape, steps, rough=True, elastic=False, cylinder=False, threads=None, tries=1):
    """Return the cell-steps a second of one shot, at 15 cells a wavelength on the smaller grids."""
    gamma, inside, dt = np.ones(shape, np.float32), None, 9e-9
    if rough:
        gamma = np.random.default_rng(0).random(shape, np.float32) / 2 + 0.5
    if cylinder:
        y, x = (np.indices(shape[1:]) + 0.5) / shape[1] - 0.5
        share = np.clip((0.5 - np.hypot(y, x)) * shape[1] + 0.5, 1e-5, 1).astype(np.float32)
        gamma, inside = gamma * share + 1e-5 * (share < 1e-4), np.broadcast_to(share > 1e-4, shape)
    grid = vw.Grid(shape, 1e-4)
    height, width, _ = grid.extent
    across = np.linspace(0.17, 0.83, 17) * width
    sensors = [(z, y, x) for z in (0, height) for y in across for x in across]
    frequency = 2e6 if elastic or shape[1] > 256 else 4e6
    wavelet = vw.sine_burst(frequency, 2, dt, steps)
    survey = vw.Survey([[0, width / 3, width / 3]], sensors, wavelet, dt)
    material = vw.Elastic(2700, 6000, 3100) if elastic else vw.DensityScaling(2700, 6000)
    solver = vw.Solver(grid, survey, material, "cpu", inside=inside, threads=threads)
    silence = np.zeros((1, len(sensors), steps), np.float32)
    work = {
        "forward": lambda: solver.simulate(gamma),
        "gradient": lambda: solver.gradient(gamma, silence),
    }
    return {
        kind: gamma.size * steps / min(timed(each) for _ in range(tries))
        for kind, each in work.items()
    }


def sweeps(python):
    """The fastest of a few rounds, taken in turns. The release's medium is rough in every row."""
    small, lines = "(64,) * 3, 480, threads=1, tries=5", "(61, 250, 250), 650"
    rows = {
        "rough, 64 cells": (small, "", 1.3),
        "rough, the paper's 1/8": ("(122, 501, 501), 1300, cylinder=True", "", 1.3),
        "elastic and rough, 64 cells": (f"{small}, elastic=True", "", 1.2),
        "plain, 64 cells": (small, ", rough=False", 1.6),
        "plain, 250 cells": (lines, ", rough=False", 2.0),
    }
    for label, (arguments, own, least) in rows.items():
        calls = ((f"rates({arguments})", python), (f"rates({arguments}{own})", None))
        rounds = [
            [in_own_process("release", call, python=each) for call, each in calls]
            for _ in range(2 if "1300" in arguments else 3)
        ]
        before, now = (
            {kind: max(each[kind] for each in side) for kind in side[0]}
            for side in zip(*rounds, strict=True)
        )
        print(f"  a forward run is {now['forward'] / before['forward']:.2f} times as fast")
        target(
            f"{label}: a gradient against the release",
            now["gradient"] / before["gradient"],
            least=least,
        )


def eighth(python):
    """Scale the release's solver time for config/paper/eighth.yaml from single shots."""
    fine, coarse = (
        in_own_process("release", f"rates({arguments}, cylinder=True)", python=python)
        for arguments in ("(122, 501, 501), 1300, rough=False", "(61, 251, 251), 650")
    )
    shot = 122 * 501 * 501 * 1300
    parts = {
        "measure, 4 shots on a twice finer grid": 4 * 16 * shot / fine["forward"],
        "the coarse start, 140 shots": 140 * shot / 16 / coarse["gradient"],
        "the refinement, 14 shots": 14 * shot / fine["gradient"],
        "the assessment, 8 forward runs": 8 * shot / fine["forward"],
    }
    for name, seconds in (parts | {"in all": sum(parts.values())}).items():
        print(f"  {name}: {seconds / 60:.1f} min")


if __name__ == "__main__":
    print(hardware())
    for study in (sweeps, example, eighth):
        if study.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            study(Path(sys.argv[1]).absolute())
    finish()
