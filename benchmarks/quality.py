"""How well voids are found, and where that ends. One to three hours on 2 cores.

python benchmarks/quality.py [recipes] [baselines] [seeds] [noise] [limits]
"""

import sys
import tempfile
from contextlib import chdir

from cases import scores, stand_in
from timing import finish, hardware, target

PAPER = {"inversion.recipe": "paper"}
CLEANED = {"inversion.recipe": "paper-cleaned"}
WHOLE = {"substructures": ["1/1"]}


def recipes():
    tall = stand_in("ellipsoids") | {"substructures": ["1/8", "1/4", "1/2", "1/1"]}
    for name, changes in (("cement", {}), ("tall", tall)):
        ours, theirs = scores(name, changes), scores(name, changes | PAPER, measured=True)
        lead = min(ours[part]["dice"] - theirs[part]["dice"] for part in ours)
        target(f"{name}: smallest lead over the paper's recipe", lead, least=0)
        if name == "cement":
            target("cement 1/1, Dice", ours["1/1"]["dice"], least=0.72)
            target("cement 1/1, Dice with the paper's recipe", theirs["1/1"]["dice"], least=0.6)
    quick = scores("tall", tall | WHOLE | {"inversion.iterations": 7}, measured=True)
    target(
        "tall 1/1, Dice for a quarter of the work",
        quick["1/1"]["dice"],
        least=theirs["1/1"]["dice"],
    )


def baselines():
    """What gains what: each recipe at our threshold and at the paper's, on the same signals."""
    tall = stand_in("ellipsoids", 401) | {"substructures": ["1/4"]}
    for name, changes in (("cement", WHOLE), ("fresh tall", tall)):
        for index, recipe in enumerate(({}, CLEANED, PAPER)):
            for threshold in (0.5, 0.1):
                print(f"  at a threshold of {threshold}:", end="")
                chosen = changes | recipe | {"evaluation.threshold": threshold}
                scores(name, chosen, measured=index > 0 or threshold < 0.5)


def seeds():
    """The recipe's constants were chosen with cement and seed 0; these seeds played no part."""
    dice = [
        scores(f"seed {seed}", stand_in("ellipsoids", seed))["1/1"]["dice"]
        for seed in range(101, 106)
    ]
    target("lowest Dice of five fresh seeds", min(dice), least=0.85)
    empty = stand_in("none") | {"measurements.noise": 0.05, "substructures": ["1/8", "1/4", "1/1"]}
    alarms = sum(part["false_alarms"] for part in scores("no voids", empty).values())
    target("false alarms without voids at 5% noise", alarms, most=0)


def noise():
    """Each level of noise has a fresh seed of its own, for the specimen and the noise alike."""
    for seed, level in enumerate((0, 0.01, 0.05), start=201):
        kinds = ("irregular", "ellipsoids", "large", "crack", "none")
        for kind, changes in ({"cement": WHOLE} | {k: stand_in(k, seed) for k in kinds}).items():
            name = f"{kind} at {100 * level:g} percent"
            noisy = changes | {"measurements.noise": level, "measurements.seed": seed}
            scores(name, noisy)
            scores(name, noisy | PAPER, measured=True)


def limits():
    half = {"substructures": ["1/2"]}
    for size in scores("cement", half)["1/2"]["detection_by_size"]:
        print(
            f"    {size['from_mm']:.1f} to {size['to_mm']:.1f} mm: {size['found']} "
            f"of {size['voids']} found"
        )
    for threshold in (65, 80):
        scores(f"cement cut at {threshold}", half | {"scan.threshold": threshold})


if __name__ == "__main__":
    print(hardware())
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for study in (recipes, baselines, seeds, noise, limits):
            if study.__name__ in sys.argv or len(sys.argv) == 1:
                study()
    finish()
