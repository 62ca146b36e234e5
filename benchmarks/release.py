"""The example's time and Dice beside an earlier release's, from the command to the report.

    python benchmarks/release.py PYTHON

PYTHON is the interpreter of an environment in which that release is installed.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import finish, hardware, target, timed


def example(python):
    """Return the seconds, and each part's metrics."""
    with tempfile.TemporaryDirectory() as folder:

        def voidwave(command):
            words = [python, "-m", "voidwave", command]
            subprocess.run(words, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        voidwave("init")
        seconds = timed(lambda: voidwave("run"))
        files = sorted(Path(folder).glob("results/cement/*/metrics.json"))
        return seconds, {path.parent.name: json.loads(path.read_text()) for path in files}


def main(python):
    print(hardware())
    (before, theirs), (now, ours) = example(Path(python).absolute()), example(sys.executable)
    print(f"  {before:.0f} s then, and {now:.0f} s now")
    for part, metrics in ours.items():
        print(f"  {part}: Dice {theirs[part]['dice']:.3f} then, and {metrics['dice']:.3f} now")
    target("speed against the release", before / now, least=2)
    gains = [metrics["dice"] - theirs[part]["dice"] for part, metrics in ours.items()]
    target("least gain in Dice", min(gains), least=0)
    finish()


if __name__ == "__main__":
    main(sys.argv[1])
