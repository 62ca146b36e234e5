"""The variants of a sweep."""

import itertools
import math
import re
from dataclasses import dataclass
from typing import Any

from voidwave.config.model import Settings
from voidwave.errors import InputError

MOST_VARIANTS = 64
SWEPT = (
    "physics",
    "acquisition",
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

    @property
    def folder(self) -> str:
        """Below the run's folder; empty where there is no sweep."""
        if not self.values:
            return ""
        words = (
            re.sub(r"[^\w.]+", "", text.replace(", ", "x"))[-24:] for text in self.values.values()
        )
        return f"sweep/{'_'.join(word or 'default' for word in words).replace('.', 'p')}/"


def variants_of(settings: Settings) -> list[Variant]:
    sweep = settings.sweep
    for key, values in sweep.items():
        if key.split(".")[0] not in SWEPT or key == "measurements.path":
            raise InputError(f"sweep: {key} cannot be varied. Vary keys of {', '.join(SWEPT)}.")
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep: {key} needs a list of the values to try.")
    count = math.prod(map(len, sweep.values()))
    if count > MOST_VARIANTS:
        raise InputError(f"sweep makes {count} variants; the limit is {MOST_VARIANTS}. Vary less.")
    variants = []
    for values in itertools.product(*sweep.values()):
        changes = dict(zip(sweep, values, strict=True))
        labels = {key: _label(value) for key, value in changes.items()}
        variants.append(Variant(labels, settings.changed({**changes, "sweep": {}})))
    if len({variant.folder.lower() for variant in variants}) < count:
        raise InputError("sweep lists a value twice, or two that read alike. Keep one of them.")
    return variants


def _label(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(f"{key} {_label(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_label, value))
    return "default" if value is None else str(value)
