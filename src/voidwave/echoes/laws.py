"""Elements that send or listen together, each with a delay and a weight.

An *end* of a trace is what sent it, or what heard it. The elements are the first ends, each alone,
and the laws follow them.
"""

from dataclasses import dataclass

import numpy as np

from voidwave.echoes.waves import turned

LASTS = 1.5
"""In periods: elements whose waves come so far apart no longer add up to one pulse."""


@dataclass(frozen=True, eq=False)
class Laws:
    weights: np.ndarray
    delays: np.ndarray
    """Both ``(law, element)``."""

    def __len__(self) -> int:
        return len(self.weights)

    def of_ends(self, ends: np.ndarray, count: int) -> "Laws":
        """Return those ends as laws, be they among the `count` elements or these laws."""
        weights = np.vstack([np.eye(count), self.weights.reshape(-1, count)])
        delays = np.vstack([np.zeros((count, count)), self.delays.reshape(-1, count)])
        return Laws(weights[ends], delays[ends])

    def mixing(self, omega: float, count: int) -> np.ndarray:
        """Return ``(end, element)`` at one frequency, for an array of `count` elements."""
        own = self.weights * turned(-omega * self.delays)
        return np.vstack([np.eye(count), own.reshape(-1, count)]).astype(np.complex64)

    def arrivals(
        self, times: np.ndarray, fields: np.ndarray, period: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """From each element's wave at some places, return each end's: its time and its amplitude.

        A law's wave comes with its first element's, or beyond a focus with its last one's.
        """
        all_times, all_fields = [times], [fields]
        for weights, delays in zip(self.weights, self.delays, strict=True):
            active = np.flatnonzero(weights)
            own, sent = (
                times[active].T + delays[active],
                fields[active].T * np.float32(weights[active]),
            )
            either = np.array([own.min(axis=-1), own.max(axis=-1)])
            late = ((own - either[..., None]) / period).astype(np.float32)
            terms = sent * turned(-2 * np.pi * late) * np.exp(-((late / LASTS) ** 2))
            sums = terms.sum(axis=-1)
            # Near a focus, all elements are within a period, and the pulse peaks amid them.
            amid = np.clip(((terms * late).sum(axis=-1) / (sums + 1e-30)).real, -1, 1)
            is_first = abs(sums[0]) >= abs(sums[1])
            all_times.append(np.where(is_first, *(either + amid * period)).T[None])
            all_fields.append(np.where(is_first, *(sums * turned(2 * np.pi * amid))).T[None])
        return np.concatenate(all_times), np.concatenate(all_fields)


NO_LAWS = Laws(np.zeros((0, 0)), np.zeros((0, 0)))
