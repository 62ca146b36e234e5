"""Which sources fire together in each shot, and how strongly."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.fft import dct


class Firing(Protocol):
    def strengths(
        self, shot: int, seed: int, places: np.ndarray, recorded: np.ndarray
    ) -> np.ndarray:
        """Return each source's, given the sources' `places` and the pairs that were `recorded`."""


@dataclass(frozen=True)
class OneByOne:
    def strengths(
        self, shot: int, seed: int, places: np.ndarray, recorded: np.ndarray
    ) -> np.ndarray:
        return np.asarray(np.eye(1, len(places), shot % len(places))[0])


@dataclass(frozen=True)
class Shuffled:
    """One by one, in another order each round."""

    def strengths(
        self, shot: int, seed: int, places: np.ndarray, recorded: np.ndarray
    ) -> np.ndarray:
        order = np.random.default_rng([seed, shot // len(places)]).permutation(len(places))
        return np.asarray(np.eye(1, len(places), order[shot % len(places)])[0])


@dataclass(frozen=True)
class AllAtOnce:
    """The rows of a random orthogonal matrix in turn: cross-talk cancels in a round of them.

    A sensor can be used only if it heard every source that fires. So where pairs are missing, some
    rounds fire only some of the sources, and those sensors get their turn.
    """

    def strengths(
        self, shot: int, seed: int, places: np.ndarray, recorded: np.ndarray
    ) -> np.ndarray:
        sources = len(recorded)
        turn = shot // sources
        rng = np.random.default_rng([seed, turn])
        row = np.eye(1, sources, rng.permutation(sources)[shot % sources])[0]
        mixed = dct(row, type=2, norm="ortho") * math.sqrt(sources)
        strengths = np.asarray(rng.permutation(mixed) * rng.choice([-1, 1], sources))
        kept = sources * recorded.all(axis=0).sum() / recorded.sum()
        if kept == 1 or (kept > 0.5 and (turn + 1) % min(16, round(1 / (1 - kept)) + 1)):
            return strengths
        rng = np.random.default_rng([seed, shot, 1])
        return np.asarray(_some_of(recorded, rng) * rng.choice([-1.0, 1.0], sources))


@dataclass(frozen=True)
class Neighbours:
    """Groups of neighbours along x: for each sensor, their mutes end at about one time."""

    groups: int

    def strengths(
        self, shot: int, seed: int, places: np.ndarray, recorded: np.ndarray
    ) -> np.ndarray:
        rng = np.random.default_rng([seed, shot // self.groups])
        size, order = len(places) / self.groups, np.argsort(np.argsort(places[:, -1]))
        group = np.clip((order + rng.uniform(-0.4, 0.4) * size) // size, 0, self.groups - 1)
        firing = group == rng.permutation(self.groups)[shot % self.groups]
        return np.asarray((firing if firing.any() else 1) * rng.choice([-1.0, 1.0], len(places)))


def _some_of(recorded: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a random set of at most half the sources, of the size that uses the most pairs."""
    order = rng.permutation(len(recorded))[: max(1, len(recorded) // 2)]
    listening = np.logical_and.accumulate(recorded[order]).sum(axis=1)
    count = int((listening * np.arange(1, len(order) + 1)).argmax()) + 1
    return np.isin(np.arange(len(recorded)), order[:count])
