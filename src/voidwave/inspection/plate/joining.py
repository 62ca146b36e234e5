"""A scan's frames as one list of flaws, each with its length along the scan."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from voidwave.evaluate.voids import Row
from voidwave.inspection.plate.record import Record

DROP = 6.0
"""In dB: a flaw ends where its echo has fallen so far, as half of the beam has left it."""
NEAR = 1.5
"""In wavelengths: indications of neighbouring frames that lie so near in the section are one."""
NEIGHBOURS = 1.6
"""In steps of the scan."""
COLUMNS = (
    *("id", "x_mm", "y_mm", "z_min_mm", "z_max_mm", "y_min_mm", "y_max_mm", "length_mm"),
    *("open_ended", "first_frame", "last_frame", "frame", "indication", "amplitude_db", "evidence"),
    *("shape", "height_mm", "height_low_mm", "height_high_mm", "width_mm"),
)
"""Of the scan's voids.csv."""


@dataclass(frozen=True)
class Frame:
    number: int
    place: complex
    """In mm: x along the array, + i y."""
    record: Record
    sizes: dict[int, Row]
    """By indication."""


@dataclass(frozen=True)
class Sighting:
    frame: Frame
    void: Row

    @property
    def x(self) -> float:
        return float(self.void["x_mm"] + self.frame.place.real)

    @property
    def y(self) -> float:
        return self.frame.place.imag

    @property
    def size(self) -> Row:
        return self.frame.sizes.get(self.void["id"], {})


@dataclass(frozen=True)
class Flaw:
    sightings: list[Sighting]
    ends: tuple[float, float]
    """Its range of y."""
    is_open: bool
    """Whether it goes on past the frames that there are."""

    @property
    def strongest(self) -> Sighting:
        return max(self.sightings, key=lambda each: each.void["amplitude_db"])

    @property
    def tallest(self) -> Sighting:
        """Of those that are sized, where the flaw fills half of the beam; else the strongest."""
        low, high = self.ends
        sized = (s for s in self.sightings if s.size.get("shape") and low <= s.y <= high)
        return max(sized, key=lambda s: float(s.size["height_mm"] or 0), default=self.strongest)

    def row(self, number: int) -> Row:
        shown, (low, high) = self.tallest, self.ends
        numbers = [each.frame.number for each in self.sightings]
        lengths = {"x": shown.x, "y": (low + high) / 2, "y_min": low, "y_max": high}
        return {
            **shown.size,
            **shown.void,
            **{f"{name}_mm": round(value, 3) for name, value in lengths.items()},
            "id": number,
            "length_mm": round(high - low, 3) or None,
            "open_ended": "yes" if self.is_open else "no",
            "first_frame": min(numbers),
            "last_frame": max(numbers),
            "frame": shown.frame.number,
            "indication": shown.void["id"],
            **{key: self.strongest.void[key] for key in ("amplitude_db", "evidence")},
        }


def lines_of(frames: list[Frame]) -> tuple[np.ndarray, float]:
    """Return the distinct y of the frames, and the usual step from one to the next."""
    lines = np.unique(np.round([each.place.imag for each in frames], 3))
    return lines, float(np.median(np.diff(lines))) if len(lines) > 1 else 0.0


def joined(frames: list[Frame]) -> list[Flaw]:
    """Return them strongest first. A flaw that one frame misses is still one flaw."""
    seen = [Sighting(frame, void) for frame in frames for void in frame.record.indications]
    if not seen:
        return []
    (lines, step), near = lines_of(frames), 1e3 * NEAR * frames[0].record.wavelength
    y = np.array([[each.y] for each in seen])
    pairs = KDTree(y).query_pairs((1 + NEIGHBOURS) * step + 1e-3, output_type="ndarray")
    boxes = np.array([_box(each) for each in seen])
    (one, other), links = boxes[pairs.T], np.zeros((len(seen),) * 2, bool)
    gaps = np.maximum(one[..., 0] - other[..., 1], other[..., 0] - one[..., 1]).max(axis=1)
    numbers = np.array([each.frame.number for each in seen])
    # Each is tied to the nearest in any other frame, so that flaws side by side stay apart.
    apart = np.linalg.norm((one - other).mean(axis=2), axis=1)
    taken = set[tuple[int, int]]()
    for a, b in pairs[np.argsort(apart)][gaps[np.argsort(apart)] < near].tolist():
        claims = {(a, numbers[b]), (b, numbers[a])}
        if numbers[a] != numbers[b] and not claims & taken:
            links[a, b], taken = True, taken | claims
    count, labels = connected_components(links, directed=False)
    groups = ([s for s, own in zip(seen, labels, strict=True) if own == n] for n in range(count))
    flaws = [_measured(group, lines, step) for group in groups]
    return sorted(flaws, key=lambda flaw: -flaw.strongest.void["amplitude_db"])


def _box(seen: Sighting) -> list[list[float]]:
    half = seen.void["size_x_mm"] / 2
    return [[seen.x - half, seen.x + half], [seen.void["z_min_mm"], seen.void["z_max_mm"]]]


def _measured(sightings: list[Sighting], lines: np.ndarray, step: float) -> Flaw:
    levels = np.zeros(len(lines))
    for each in sightings:
        line = abs(lines - each.y).argmin()
        levels[line] = max(levels[line], 10 ** (each.void["amplitude_db"] / 20))
    least = levels.max() * 10 ** (-DROP / 20)
    first, last = np.flatnonzero(levels >= least)[[0, -1]]
    ends, is_open = [], False
    for inside, outside in ((first, first - 1), (last, last + 1)):
        gap = abs(lines[outside] - lines[inside]) if 0 <= outside < len(lines) else math.inf
        if gap > NEIGHBOURS * step:
            share, gap, is_open = 0.5, step, bool(step)
        else:
            share = (levels[inside] - least) / (levels[inside] - levels[outside])
        ends.append(float(lines[inside] + math.copysign(share * gap, outside - inside)))
    return Flaw(sightings, (ends[0], ends[1]), is_open)
