"""The probability of detection against a void's diameter, from hits and misses.

This is the hit/miss analysis of MIL-HDBK-1823A: a logistic curve over the log of the size, with
confidence bounds from the likelihood ratio.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import betaincinv, expit, log_expit, logit

from voidwave.evaluate.voids import Row

FEWEST_VOIDS = 20
ONE_SIDED_95, FEW_VOIDS = 1.645, 3.3
"""A bound lies where the signed root of the likelihood ratio is the first, plus the second over the
root of the number of voids. The first alone holds only for very many. With few, the fitted curve
comes out too steep, and a bound is stated just when it is low. The second was found by simulation,
so that 95% of the stated bounds hold."""
FOR_90_95 = 29
"""Voids that must all be found to show 90% with 95% confidence, with no curve assumed."""


def binomial_bounds(found: float, voids: float) -> tuple[float, float]:
    """Return Clopper and Pearson's two one-sided 95% bounds on the share that is found."""
    missed = max(0.0, voids - found)
    return (
        float(betaincinv(found, missed + 1, 0.05)) if found > 1e-9 else 0.0,
        float(betaincinv(found + 1, missed, 0.95)) if missed > 1e-9 else 1.0,
    )


@dataclass(frozen=True)
class Detection:
    diameters: np.ndarray
    hits: np.ndarray
    repeats: int = 1
    """How often each void was tried. Its tries are alike, so together they count as one void."""

    @property
    def voids(self) -> int:
        return len(self.hits) // self.repeats

    @property
    def has_one_size(self) -> bool:
        return self.voids > 1 and bool(self.diameters.max() < 1.001 * self.diameters.min())

    @cached_property
    def obstacle(self) -> str:
        """Why there is no curve, if there is none."""
        found, missed = self.diameters[self.hits], self.diameters[~self.hits]
        if self.has_one_size:
            return "all voids have one size"
        if self.voids < FEWEST_VOIDS:
            return f"a curve needs {FEWEST_VOIDS} voids or more"
        if not found.size or not missed.size:
            return "no void was found" if missed.size else "no void was missed"
        if missed.max() <= found.min():
            return "hits and misses do not overlap in size"
        if found.max() <= missed.min() or np.log(found).mean() <= np.log(missed).mean():
            return "larger voids were not found more often"
        return ""

    def probability(self, diameters: np.ndarray) -> np.ndarray:
        level, slope = self._best
        return np.asarray(expit(level + slope * (np.log(diameters) - self._middle)))

    def lower_bound(self, diameter: float) -> float:
        """Return the probability that is reached at this diameter with 95% confidence."""
        place = math.log(diameter) - self._middle
        best = self._best[0] + self._best[1] * place
        if self._spare(place, -30) > 0 or best < -30:
            return 0.0
        return float(expit(brentq(lambda odds: self._spare(place, odds), -30, best, xtol=1e-4)))

    @cached_property
    def a90(self) -> tuple[float | None, float | None, float | None]:
        """The diameter found 9 times in 10, between its two one-sided 95% bounds.

        Each is None where it would lie beyond the largest void: nothing was tried there.
        """
        if self.obstacle:
            return None, None, None
        (level, slope), odds, largest = self._best, logit(0.9), self._places.max()
        best = (odds - level) / slope

        def bound(end: float, start: float) -> float | None:
            if self._spare(end, odds) > 0 or self._spare(start, odds) <= 0:
                return None
            place = brentq(self._spare, start, end, args=(odds,), xtol=1e-5)
            return math.exp(place + self._middle)

        if best > largest:
            return None, None, None
        lower = bound(min(best, self._places.min()) - 3, best)
        return lower, math.exp(best + self._middle), bound(largest, best)

    @property
    def above_every_miss(self) -> np.ndarray:
        """The diameters of the voids that are larger than any that was missed."""
        largest = self.diameters[~self.hits].max(initial=0)
        return np.asarray(self.diameters[self.diameters > largest])

    @property
    def share_bounds(self) -> tuple[float, float]:
        return binomial_bounds(self.hits.sum() / self.repeats, self.voids)

    @cached_property
    def _middle(self) -> float:
        return float(np.log(self.diameters).mean())

    @cached_property
    def _places(self) -> np.ndarray:
        return np.asarray(np.log(self.diameters) - self._middle)

    def _likelihood(self, odds: np.ndarray) -> float:
        return float(log_expit(np.where(self.hits, odds, -odds)).sum()) / self.repeats

    @cached_property
    def _best(self) -> np.ndarray:
        """The log odds at the mean log diameter, and their slope; by Newton's method."""
        columns, best = np.column_stack([np.ones(len(self.hits)), self._places]), np.zeros(2)
        for _ in range(100):
            chance = expit(columns @ best)
            curvature = columns.T * (chance * (1 - chance)) @ columns + 1e-12 * np.eye(2)
            step = np.linalg.solve(curvature, columns.T @ (self.hits - chance))
            while self._likelihood(columns @ (best + step)) < self._likelihood(columns @ best):
                step /= 2
            best = best + step
            if np.abs(step).max() < 1e-8:
                break
        return best

    def _spare(self, place: float, odds: float) -> float:
        """Return how far within the bound the best curve through one point is."""
        level, slope = self._best
        through = minimize_scalar(
            lambda each: -self._likelihood(odds + math.exp(each) * (self._places - place)),
            bounds=(math.log(slope) - 12, math.log(slope) + 6),
            method="bounded",
        )
        drop = (ONE_SIDED_95 + FEW_VOIDS / math.sqrt(self.voids)) ** 2 / 2
        return float(drop - through.fun - self._likelihood(level + slope * self._places))


def detection_of(true_voids: list[Row], repeats: int = 1) -> Detection:
    """Take the rows of true_voids.csv. A merged void is a miss."""
    diameters = np.array([float(row["diameter_mm"]) for row in true_voids])
    hits = np.array([row["verdict"] == "found" for row in true_voids], dtype=bool)
    return Detection(diameters, hits, repeats)
