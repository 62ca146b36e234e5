"""The variants of a run: those of a sweep, each for every specimen of a campaign."""

import itertools
import math
import re
import zlib
from collections import Counter
from dataclasses import dataclass
from typing import Any

from voidwave.config.model import FRAME, Settings
from voidwave.errors import InputError

MOST_VARIANTS = 64
MOST_WITH_SPECIMENS = MOST_FRAMES = 1000
SPECIMEN = "flaws.specimen"
SEEDS_APART = 1000
"""From one specimen's noise to the next, so that a sweep's seeds meet none of them."""
SWEPT = (
    "physics",
    "acquisition",
    "layout",
    "measurements",
    "grid",
    "material",
    "inversion",
    "specimen",
    "evaluation",
)


@dataclass(frozen=True)
class Variant:
    values: dict[str, str]
    """What was varied, as the config wrote it."""
    settings: Settings
    words: tuple[str, ...] = ()
    """The values as parts of a folder's name."""

    @property
    def folder(self) -> str:
        """Below the run's folder; empty where there is no sweep."""
        return f"sweep/{'_'.join(self.words)}/" if self.words else ""


def _word(key: str, text: str) -> str:
    """Return a value as a part of a folder's name. Files' names may be long, and end alike."""
    if key in ("inversion.method", "inversion.start"):
        text = re.sub(r"^results/|\.py(?=:)|/inversion\.h5$|\.h5$", "", text)
        return re.sub(r"\W+", "-", text)[-64:].strip("-")
    return re.sub(r"[^\w.]+", "", text.replace(", ", "x"))[-24:].replace(".", "p")


def _words(key: str, values: list[Any]) -> list[str]:
    """Return a word for each value. Those that would be alike get their sign, or a checksum."""
    labels = list(map(_label, values))
    words = [_word(key, label) or "default" for label in labels]
    for fuller in (
        lambda label: _word(key, label.replace("-", "minus")),
        lambda label: f"{_word(key, label)}-{zlib.crc32(label.encode()):08x}",
    ):
        counts, pairs = Counter(map(str.lower, words)), zip(words, labels, strict=True)
        words = [fuller(label) if counts[word.lower()] > 1 else word for word, label in pairs]
    return words


def variants_of(settings: Settings) -> list[Variant]:
    sweep = settings.sweep
    for key, values in sweep.items():
        if key.split(".")[0] not in SWEPT or key == "measurements.path":
            raise InputError(f"sweep: {key} cannot be varied. Vary keys of {', '.join(SWEPT)}.")
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep: {key} needs a list of the values to try.")
    count = math.prod(map(len, sweep.values()))
    if count > MOST_FRAMES and settings.joins_frames:
        raise InputError(
            f"the scan has {count} frames; the limit is {MOST_FRAMES}. List some of them, as in "
            f"sweep: {{{FRAME}: [1, 2, 3]}}."
        )
    if count > MOST_VARIANTS and not settings.joins_frames:
        raise InputError(f"sweep makes {count} variants; the limit is {MOST_VARIANTS}. Vary less.")
    variants, all_words = [], itertools.product(*itertools.starmap(_words, sweep.items()))
    for values, words in zip(itertools.product(*sweep.values()), all_words, strict=True):
        changes = dict(zip(sweep, values, strict=True))
        labels = {key: _label(value) for key, value in changes.items()}
        variants.append(Variant(labels, settings.changed({**changes, "sweep": {}}), words))
    if len({variant.folder.lower() for variant in variants}) < count:
        raise InputError("sweep lists a value twice, or two that read alike. Keep one of them.")
    if not settings.flaws.specimens:
        return variants
    _check_campaign(settings, count)
    numbers = range(1, settings.flaws.specimens + 1)
    return [_specimen(variant, number) for variant in variants for number in numbers]


def _check_campaign(settings: Settings, variants: int) -> None:
    flaws = settings.flaws
    if not flaws.random.count:
        raise InputError("flaws.specimens needs flaws.random, or all would be alike. Add that.")
    if flaws.specimen != 1:
        raise InputError(
            "flaws.specimen picks one specimen, and flaws.specimens runs all. Keep one."
        )
    if variants * (flaws.specimens or 1) > MOST_WITH_SPECIMENS:
        raise InputError(
            f"sweep and flaws.specimens make {variants * (flaws.specimens or 1)} runs; the limit "
            f"is {MOST_WITH_SPECIMENS}. Vary less."
        )


def _specimen(variant: Variant, number: int) -> Variant:
    seed = (variant.settings.measurements.seed + SEEDS_APART * (number - 1)) % 2**32
    changes = {"flaws.specimens": None, SPECIMEN: number, "measurements.seed": seed}
    values, words = variant.values | {SPECIMEN: str(number)}, (*variant.words, f"specimen{number}")
    return Variant(values, variant.settings.changed(changes), words)


def _label(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(f"{key} {_label(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_label, value))
    return "default" if value is None else str(value)
