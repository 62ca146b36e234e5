"""A tiny run, which is nearly all starting and drawing, beside another installation's.

python benchmarks/startup.py PYTHON_OF_THE_FIRST_RELEASE
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import finish, hardware, target, timed

TINY = Path(__file__).resolve().parents[1] / "tests/fixtures/release-0.1"


def seconds(python):
    """Return the time of a run, and of one with nothing to do."""
    with tempfile.TemporaryDirectory() as folder:
        for name in ("scan.tif", "finished.yaml"):
            shutil.copy(TINY / name, folder)
        command = [python, "-m", "voidwave", "run", "finished.yaml"]
        options = {"cwd": folder, "check": True, "stdout": subprocess.DEVNULL}
        return [timed(lambda: subprocess.run(command, **options)) for _ in range(2)]


def main(other):
    print(hardware())
    rounds = [[seconds(python) for python in (sys.executable, other)] for _ in range(3)]
    (ours, idle), (theirs, their_idle) = (
        map(min, zip(*each, strict=True)) for each in zip(*rounds, strict=True)
    )
    print(
        f"a tiny run: {ours:.1f} s against {theirs:.1f}; "
        f"with nothing to do: {idle:.1f} against {their_idle:.1f}"
    )
    target("share of the other's time", ours / theirs, most=0.5)
    finish()


if __name__ == "__main__":
    main(sys.argv[1])
