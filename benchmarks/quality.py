"""How well voids are found, and where that ends. About half an hour on 2 cores.

    python benchmarks/quality.py [recipes] [baselines] [seeds] [noise] [porosity]

The cement, and the generated specimens of seed 0, were used in tuning. The seeds from 931 on were
not.
"""

from cases import generated, scores
from timing import run_studies, target

PAPER = {"inversion.recipe": "paper"}
CLEANED = {"inversion.recipe": "paper-cleaned"}
WHOLE, QUARTER = {"substructures": ["1/1"]}, {"substructures": ["1/4"]}


def recipes():
    tall = generated("ellipsoids") | {"substructures": ["1/8", "1/4", "1/2", "1/1"]}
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
    tall = generated("ellipsoids", 941) | QUARTER
    for name, changes in (("cement", WHOLE), ("fresh tall", tall)):
        for index, recipe in enumerate(({}, CLEANED, PAPER)):
            for threshold in (0.5, 0.1):
                print(f"  at a threshold of {threshold}:", end="")
                chosen = changes | recipe | {"evaluation.threshold": threshold}
                scores(name, chosen, measured=index > 0 or threshold < 0.5)


def seeds():
    dice = [
        scores(f"seed {seed}", generated("ellipsoids", seed))["1/1"]["dice"]
        for seed in range(931, 936)
    ]
    target("lowest Dice of five fresh seeds", min(dice), least=0.85)
    empty = generated("none") | {"measurements.noise": 0.05, "substructures": ["1/8", "1/4", "1/1"]}
    alarms = sum(part["false_alarms"] for part in scores("no voids", empty).values())
    target("false alarms without voids at 5% noise", alarms, most=0)


def noise():
    """The upper quarter of two specimens with voids, and of one without."""
    for kind, seed in (("irregular", 951), ("ellipsoids", 952), ("none", 953)):
        for level in (0.01, 0.05, 0.2, 0.5):
            print(f"  with {level:.0%} noise:", end="")
            noisy = {"measurements.noise": level, "measurements.seed": seed}
            scores(kind, generated(kind, seed) | noisy | QUARTER)


def porosity():
    """Cutting the cement's scan at a higher grey value makes more of it void."""
    for threshold in (35, 50, 65, 80):
        scores(f"cement cut at {threshold}", QUARTER | {"scan.threshold": threshold})


if __name__ == "__main__":
    run_studies(recipes, baselines, seeds, noise, porosity)
