"""Large parts, which are inverted in phases: scores, and the time against simulating the signals.

    python benchmarks/large.py [cylinder] [quarter] [eighth] [whole]

Without a name it runs the first two. The seeds played no part in choosing the recipe's constants.
"""

import json
import sys
import time

from cases import ROOT
from timing import run_studies, target

from voidwave.config.load import load_settings
from voidwave.pipeline.preflight import prepare

AT_1_MHZ = {"scan.synthetic.voxels": 300, "grid": {"spacing": "0.4 mm"}}
AT_1_MHZ |= {"acquisition.frequency": "1 MHz"}


def check(name, config, part, changes, dice, false_alarms=1, time_ratio=None):
    settings = load_settings([ROOT / "config/paper" / config]).narrowed((part,))
    (case,), seconds = prepare(settings.changed({"name": name, **changes}), []), {}
    for stage, each in case.jobs(up_to="evaluate"):
        started = time.monotonic()
        case.call(stage, each).execute()
        seconds[stage] = time.monotonic() - started
    metrics = json.loads(case.path("metrics", part).read_text())
    print(
        f"  {name}: {metrics['found']} of {metrics['true_voids']}, {metrics['trust']}; simulating "
        f"{seconds['measure']:.0f} s, inverting {seconds['invert']:.0f} s"
    )
    target(f"{name}: voids missed", metrics["missed"], most=1)
    target(f"{name}: false alarms", metrics["false_alarms"], most=false_alarms)
    target(f"{name}: Dice", metrics["dice"], least=dice)
    if time_ratio:
        ratio = seconds["invert"] / seconds["measure"]
        target(f"{name}: inverting against simulating", ratio, most=time_ratio)


def cylinder():
    changes = AT_1_MHZ | {"scan.synthetic.seed": 5151}
    check("cylinder", "whole.yaml", "1/1", changes, dice=0.92, time_ratio=2.5)


def quarter():
    """A narrow band, and an instrument that the inversion is not told of."""
    errors = {"measurements.wave_speed": 6100, "measurements.quality": 50}
    changes = AT_1_MHZ | errors | {"measurements.gains": 0.25, "scan.synthetic.seed": 7171}
    check("quarter", "whole.yaml", "1/4", changes | {"acquisition.cycles": 5}, dice=0.85)
    unknown = changes | {"measurements.pulse.cycles": 5}
    check("quarter with an unknown pulse", "whole.yaml", "1/4", unknown, dice=0.85)


def eighth():
    check("eighth", "eighth.yaml", "1/8", {"scan.synthetic.seed": 6161}, dice=0.93)


def whole():
    check("whole", "whole.yaml", "1/1", {}, dice=0.93, false_alarms=2, time_ratio=1)


if __name__ == "__main__":
    run_studies(cylinder, quarter, *[eighth, whole] * (len(sys.argv) > 1))
