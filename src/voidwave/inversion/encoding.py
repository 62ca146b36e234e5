"""Which sources fire together in each shot, and how strongly."""

import math

import numpy as np
from scipy.fft import dct


def encoding(recorded: np.ndarray, seed: int, shot: int) -> np.ndarray:
    """Return rows of a random orthogonal matrix in turn: cross-talk cancels in a round.

    A sensor can be used only if it heard every source that fires. So where pairs are missing, some
    rounds fire only some of the sources, and those sensors get their turn.
    """
    sources = len(recorded)
    rng = np.random.default_rng([seed, shot // sources])
    row = np.eye(1, sources, rng.permutation(sources)[shot % sources])[0]
    mixed = dct(row, type=2, norm="ortho") * math.sqrt(sources)
    strengths = np.asarray(rng.permutation(mixed) * rng.choice([-1, 1], sources))
    kept = sources * recorded.all(axis=0).sum() / recorded.sum()
    if kept == 1 or (kept > 0.5 and (shot // sources + 1) % min(16, round(1 / (1 - kept)) + 1)):
        return strengths
    rng = np.random.default_rng([seed, shot, 1])
    return np.asarray(_some_of(recorded, rng) * rng.choice([-1.0, 1.0], sources))


def _some_of(recorded: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a random set of at most half the sources, of the size that uses the most pairs."""
    order = rng.permutation(len(recorded))[: max(1, len(recorded) // 2)]
    listening = np.logical_and.accumulate(recorded[order]).sum(axis=1)
    count = int((listening * np.arange(1, len(order) + 1)).argmax()) + 1
    return np.isin(np.arange(len(recorded)), order[:count])
