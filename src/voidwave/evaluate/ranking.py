"""Which variant of a sweep is the best, if their confidence bounds can tell."""

import math
from dataclasses import dataclass
from typing import Any

from voidwave.config.sweep import SPECIMEN
from voidwave.evaluate.detection import Detection, detection_of
from voidwave.evaluate.voids import Row


@dataclass(frozen=True)
class Contender:
    """The variants that differ only in their seeds, and in their specimen."""

    label: str
    detection: Detection
    alarms: tuple[int, ...]
    """The false alarms of each of its runs."""
    trusted: bool

    @property
    def false_alarms(self) -> float:
        return sum(self.alarms) / len(self.alarms)


def label_of(summary: dict[str, Any], keys: list[str]) -> str:
    named = (key for key in keys if not key.endswith(".seed") and key != SPECIMEN)
    return ", ".join(f"{key} = {summary[key]}" for key in named) or "all runs"


def pooled(runs: list[tuple[dict[str, Any], list[Row]]], keys: list[str]) -> list[Contender]:
    """Take each variant's summary, with its swept values, and its true voids."""
    groups: dict[str, list[tuple[dict[str, Any], list[Row]]]] = {}
    for summary, voids in runs:
        groups.setdefault(label_of(summary, keys), []).append((summary, voids))
    return [
        Contender(
            label,
            detection_of(
                [row for _, voids in group for row in voids],
                repeats=len(group) // len({summary.get(SPECIMEN) for summary, _ in group}),
            ),
            tuple(int(summary["false_alarms"]) for summary, _ in group),
            all(summary["trust"] in ("good", "") for summary, _ in group),
        )
        for label, group in groups.items()
    ]


def verdict(contenders: list[Contender]) -> str:
    """Compare a90 where every variant has one, and else the share of the voids found."""
    if len(contenders) == 1:
        return "The variants differ only in their seeds, and are pooled."
    if len({tuple(sorted(set(each.detection.diameters))) for each in contenders}) > 1:
        return "The variants have different true voids, so none is called the best."
    if not contenders[0].detection.voids:
        return "The specimen has no voids, so only the false alarms can be compared."
    measure, ranges = "a90", [_size_range(each.detection) for each in contenders]
    if not all(each.detection.a90[1] for each in contenders):
        measure = "the share of voids found"
        ranges = [(-high, -low) for low, high in (c.detection.share_bounds for c in contenders)]
    first = min(range(len(ranges)), key=lambda index: ranges[index][1])
    best, others = contenders[first], [c for i, c in enumerate(contenders) if i != first]
    if any(low <= ranges[first][1] for i, (low, _) in enumerate(ranges) if i != first):
        return f"No variant is shown to be the best: their 95% bounds on {measure} overlap."
    caveat = ""
    if not best.trusted:
        caveat = " But its fit is not trusted."
    elif best.false_alarms > max(each.false_alarms for each in others):
        caveat = " But it raises the most false alarms."
    return f"The best is {best.label}: its 95% bounds on {measure} are clear of all others.{caveat}"


def _size_range(detection: Detection) -> tuple[float, float]:
    low, _, high = detection.a90
    return low or 0.0, high or math.inf
