"""Matching the voids that were found with the true ones, one to one."""

from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np

from voidwave.evaluate.voids import Row, Voids
from voidwave.solver.arrays import slabs

COVERED = 0.25
"""A true void is covered when this share of it is found void."""
LARGEST = 8
"""A found void may have this many times the volume of the true voids that it covers."""


def match(
    true: Voids, found: list[Row], labels: Callable[[slice], np.ndarray], shape: tuple[int, ...]
) -> None:
    """Add a verdict to every row. `labels` gives the found voids' numbers on the truth's grid.

    A higher number than `found` has rows is an unconfirmed void, which counts for nothing.
    """
    shared: Counter[tuple[int, int]] = Counter()
    scored = np.zeros(len(found) + 1, np.int64)
    for slab in slabs(shape):
        one, other = true.regions[slab], labels(slab)
        other = np.where(other <= len(found), other, 0)
        scored += np.bincount(other[other > 0], minlength=len(scored))
        both = (one > 0) & (other > 0)
        pairs, counts = np.unique([one[both], other[both]], axis=1, return_counts=True)
        shared.update(dict(zip(map(tuple, pairs.T.tolist()), counts.tolist(), strict=True)))

    for row in true.rows:
        row.update(verdict="missed", share_found=0.0)
    within, mostly_in = np.zeros_like(scored), defaultdict(list)
    for (true_id, found_id), cells in sorted(shared.items(), key=lambda item: (-item[1], item[0])):
        real = true.rows[true_id - 1]
        real["share_found"] = min(1.0, real["share_found"] + cells / max(1, real["cells"]))
        within[found_id] += cells
        found[found_id - 1].setdefault("true_id", true_id)
        if real.setdefault("found_id", found_id) == found_id:
            mostly_in[found_id].append(real)

    for found_id, seen in enumerate(found, 1):
        covered = [real for real in mostly_in[found_id] if real["share_found"] >= COVERED - 1e-9]
        fits = bool(covered) and seen["volume_mm3"] <= LARGEST * (1 + 1e-9) * _volume(covered)
        # A piece of a true void answers for nothing, and is no false alarm either.
        is_piece = not covered and within[found_id] >= COVERED * scored[found_id]
        seen["verdict"] = "real" if fits or is_piece else "false alarm"
        if not scored[found_id]:
            seen["verdict"] = "not scored"
        for real in covered if len(covered) > 1 else ():
            real["verdict"] = "merged"
        if fits:
            _answer(seen, covered)


def _volume(rows: list[Row]) -> float:
    return float(sum(row["volume_mm3"] for row in rows))


def _answer(seen: Row, covered: list[Row]) -> None:
    """The void that it overlaps most is found. Errors are against all that it covers."""
    places = np.array([[row[f"{axis}_mm"] for axis in "xyz"] for row in (seen, *covered)])
    centre = np.average(places[1:], axis=0, weights=[row["volume_mm3"] for row in covered])
    seen["true_id"] = covered[0]["id"]
    covered[0].update(
        verdict="found",
        position_error_mm=float(np.linalg.norm(places[0] - centre)),
        volume_error_mm3=covered[0]["volume_mm3"] * (seen["volume_mm3"] / _volume(covered) - 1),
    )
