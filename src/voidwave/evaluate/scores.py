"""Scores of a reconstruction: cell by cell, and void by void. None stands for undefined."""

from itertools import pairwise
from typing import Any

import numpy as np

from voidwave.cleaning.regions import Mask
from voidwave.evaluate.voids import Row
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
    return {
        "true_voids": len(true),
        "found": len(hits),
        "missed": len(true) - len(hits),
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
    """Return the smallest void in the classes from which on every class is found reliably."""
    start = None
    for size in reversed(by_size):
        if size["rate"] < RELIABLE:
            break
        start = size["from_mm"]
    if start is None:
        return None
    reliable = (row for row in true if row["diameter_mm"] >= start and row["verdict"] == "found")
    return float(min(row["diameter_mm"] for row in reliable))


def _median(values: list[float]) -> float | None:
    return float(np.median(values)) if values else None
