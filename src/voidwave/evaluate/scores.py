"""Scores of a reconstruction: cell by cell, and void by void. None stands for undefined."""

from itertools import pairwise
from typing import Any

import numpy as np

from voidwave.evaluate.detection import FOR_90_95, detection_of
from voidwave.evaluate.voids import Row
from voidwave.scan.regions import Mask
from voidwave.solver.grid import Grid

RELIABLE = 0.9
DEPTH_CLASSES = 5
SIZE_CLASSES = (0, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 10_000)
"""Diameters, in cells."""


def overlap_scores(true: Mask, found: Mask) -> dict[str, float | None]:
    real, seen, both = true.count(), found.count(), true.overlap(found)
    return {
        "dice": 2 * both / (real + seen) if real + seen else 1.0,
        "precision": both / seen if seen else None,
        "recall": both / real if real else None,
    }


def detection_scores(true: list[Row], found: list[Row], grid: Grid) -> dict[str, Any]:
    hits = [row for row in true if row["verdict"] == "found"]
    by_size = _rates(true, "diameter_mm", np.array(SIZE_CLASSES) * grid.spacing * 1e3)
    depths = np.linspace(0, grid.extent[0] * 1e3, DEPTH_CLASSES + 1)
    _, a90, a90_95 = detection_of(true).a90
    return {
        "true_voids": len(true),
        "found": len(hits),
        "missed": len(true) - len(hits),
        "merged": sum(row["verdict"] == "merged" for row in true),
        "a90_mm": a90,
        "a90_95_mm": a90_95,
        "false_alarms": sum(row["verdict"] == "false alarm" for row in found),
        "smallest_reliable_mm": _smallest_reliable(true, by_size),
        "median_position_error_mm": _median([row["position_error_mm"] for row in hits]),
        "median_volume_error": _median([r["volume_error_mm3"] / r["volume_mm3"] for r in hits]),
        "detection_by_size": by_size,
        "detection_by_depth": _rates(true, "depth_mm", depths),
    }


def _rates(true: list[Row], column: str, edges: np.ndarray) -> list[Row]:
    classes = []
    for low, high in pairwise(edges.tolist()):
        verdicts = [row["verdict"] for row in true if low <= row[column] < high]
        if verdicts:
            voids, found = len(verdicts), verdicts.count("found")
            classes.append(
                {
                    "from_mm": low,
                    "to_mm": high,
                    "voids": voids,
                    "found": found,
                    "rate": found / voids,
                }
            )
    return classes


def _smallest_reliable(true: list[Row], by_size: list[Row]) -> float | None:
    """Return the diameter from which on 9 in 10 were found in every class, if enough were."""
    start = None
    for size in reversed(by_size):
        if size["rate"] < RELIABLE:
            break
        start = size["from_mm"]
    found = [row["diameter_mm"] for row in true if row["verdict"] == "found"]
    reliable = [] if start is None else [each for each in found if each >= start]
    return float(min(reliable)) if len(reliable) >= FOR_90_95 else None


def _median(values: list[float]) -> float | None:
    return float(np.median(values)) if values else None
