"""The smallest void that should be found at each place, and the zones in which a flaw would not.

A void is listed if it fills a few cells, and confirmed if its volume is so many standard errors.
So it is expected to be found where it has the sum of both.
"""

import math
from dataclasses import dataclass
from string import ascii_uppercase

import numpy as np
from scipy import ndimage

from voidwave.config.model import Settings
from voidwave.config.units import rounded_up
from voidwave.evaluate.evidence import CONFIRMED, ball_for
from voidwave.inversion.rehearsal import Conditions, Foretold
from voidwave.solver.arrays import slabs
from voidwave.solver.survey import Survey
from voidwave.store.layout import Zone
from voidwave.store.measurements import WHOLE, Measurements
from voidwave.store.specimen import Domain, Frame

EXPECTED = CONFIRMED + 0.5
"""Standard errors. The half is to spare, so that the map errs toward caution."""
ENOUGH = 0.95
"""Of the part."""
USUAL_FLAW = 1 / 6
"""Of a wavelength: what a dozen transducers find."""
MOST_CELLS = 2_000_000
"""That shares and zones are counted in. Of a finer grid, every few are taken."""
LEAST_ZONE, MOST_ZONES = 0.002, 8
"""The share of the part from which a blind zone is named, and how many are."""
_ENDS = ("low", "", "high")


def flaw_of(settings: Settings) -> float:
    """Return the diameter that coverage is stated for, in millimetres."""
    given = settings.layout.flaw
    return round(1e3 * given, 9) if given else rounded_up(1e3 * USUAL_FLAW * settings.wavelength)


def to_be_simulated(settings: Settings, survey: Survey) -> tuple[Measurements, Conditions]:
    """Return signals as the settings describe them, but with no traces."""
    own, pairs = settings.measurements, (len(survey.sources), len(survey.sensors))
    blank = np.broadcast_to(np.float32(0), (*pairs, survey.steps))
    data = Measurements(survey, blank, np.ones(pairs, bool), True, own.band, own.gate or WHOLE)
    return data, Conditions(own.noise * math.sqrt(2 if own.baseline else 1), own.quality)


@dataclass(frozen=True)
class Map:
    frame: Frame
    smallest: np.ndarray
    """The diameter in each cell, in millimetres; NaN outside the part."""

    @classmethod
    def of(cls, foretold: Foretold, domain: Domain) -> "Map":
        grid, edge = domain.frame.grid, foretold.edge
        errors = np.nan_to_num(foretold.standard_error, nan=np.inf)
        # With too few samples other places echo much like a void's own, and take a share of it.
        heard = (foretold.fewest_cells + EXPECTED * errors) * math.sqrt(foretold.shortage)
        # No void is larger than the part, so its length stands for none at all.
        blocks = np.log(np.minimum(ball_for(heard, foretold.wavelength), max(grid.shape)))
        along, *across = (_between(count, edge) for count in grid.shape)
        # Under a transducer nothing is looked for, so a void there must reach out from under it.
        hidden = ndimage.distance_transform_cdt(~foretold.free)
        smallest = np.empty(grid.shape, np.float32)
        for slab in slabs(grid.shape):
            cells = np.exp(across[0] @ np.tensordot(along[slab], blocks, 1) @ across[1].T)
            cells += np.maximum(hidden[slab] - 0.5, 0)
            smallest[slab] = np.where(domain.inside[slab], 1e3 * grid.spacing * cells, np.nan)
        return cls(domain.frame, smallest)

    @property
    def stride(self) -> int:
        return math.ceil(np.cbrt(self.smallest.size / MOST_CELLS))

    @property
    def sample(self) -> np.ndarray:
        return self.smallest[(slice(self.stride // 2, None, self.stride),) * 3]

    def covered(self, flaw_mm: float) -> float:
        return float((self.sample <= flaw_mm).sum() / np.isfinite(self.sample).sum())

    def found_in(self, share: float) -> float:
        """Return the diameter that is expected to be found in this share of the part."""
        return float(np.nanquantile(self.sample, share, method="higher"))

    def at(self, places_mm: np.ndarray) -> np.ndarray:
        """Return the diameters at places in the scan's (x, y, z), or at the nearest cell inside."""
        cells = self.frame.from_scan(places_mm[:, ::-1] / 1e3) / self.frame.grid.spacing
        cells = np.clip(cells.astype(int), 0, np.array(self.smallest.shape) - 1)
        found = self.smallest[tuple(cells.T)]
        for index in np.flatnonzero(np.isnan(found)):
            near = self.smallest[tuple(slice(max(0, at - 1), at + 2) for at in cells[index])]
            found[index] = np.nan_to_num(near, nan=np.inf).min()
        return np.asarray(found)

    def blind_zones(self, flaw_mm: float, free: np.ndarray) -> tuple[Zone, ...]:
        """Return the largest first. Voids are looked for in the `free` cells."""
        sample = self.sample
        labels, _ = ndimage.label(sample > flaw_mm, np.ones((3, 3, 3)))
        shares = np.bincount(labels.ravel())[1:] / np.isfinite(sample).sum()
        largest = [each for each in np.argsort(-shares)[:MOST_ZONES] if shares[each] >= LEAST_ZONE]
        return tuple(
            self._zone(name, np.argwhere(labels == each + 1), float(shares[each]), free)
            for name, each in zip(ascii_uppercase, largest, strict=False)
        )

    def _zone(self, name: str, cells: np.ndarray, share: float, free: np.ndarray) -> Zone:
        frame, values = self.frame, self.sample[tuple(cells.T)]
        pitch = self.stride * frame.grid.spacing
        places = cells * pitch + (self.stride // 2 + 0.5) * frame.grid.spacing
        ends = np.array([places.min(axis=0) - pitch / 2, places.max(axis=0) + pitch / 2])
        worst, low, high = 1e3 * frame.to_scan(np.vstack([places[values.argmax()], ends]))
        thirds = (3 * places.mean(axis=0) / frame.grid.extent).astype(int).clip(0, 2)
        sides = sorted((axis, _ENDS[third]) for axis, third in zip(frame.axes, thirds, strict=True))
        toward = " and ".join(f"{end} {axis}" for axis, end in sides if end)
        where = f"toward {toward}" if toward else "in the middle"
        if free[tuple((cells * self.stride + self.stride // 2).T)].mean() < 0.5:
            where = f"under transducers, {where}"
        elif not toward and (np.ptp(ends, axis=0) > 0.8 * np.array(frame.grid.extent)).all():
            where = "all over the part"
        return Zone(
            name=name,
            where=where,
            share=share,
            smallest_mm=float(np.median(values)),
            worst_at_mm=dict(zip("xyz", worst.round(4).tolist(), strict=True)),
            range_mm=dict(zip("xyz", np.c_[low, high].round(4).tolist(), strict=True)),
        )


def _between(cells: int, edge: int) -> np.ndarray:
    """Return the matrix that interpolates from the middles of blocks to those of cells."""
    blocks = np.arange(math.ceil(cells / edge))
    places = np.clip((np.arange(cells) + 0.5) / edge - 0.5, 0, blocks[-1])
    return np.asarray(np.maximum(0, 1 - np.abs(places[:, None] - blocks)))
