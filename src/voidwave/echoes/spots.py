"""The places at which echoes come to a focus, and the evidence for each."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from skimage.morphology import reconstruction
from skimage.segmentation import watershed

from voidwave.echoes.capture import Capture
from voidwave.echoes.tfm import Focusing, decibels

PIXELS = 4
"""In a wavelength."""
APART = 2.5
"""In dB: the dip between two spots."""
MOST_SCATTER = 0.1
"""Of the wall's echo. The elements disagree on a wide flat face, but nothing else is so bright."""
LEFT_OF_FACES = (0.08, 0.18)
"""The least and the greatest share of the wall's echo that is left when it is taken out."""
TIPS = (0.0, 0.75, 1.0, 1.25)
"""In wavelengths over a spot on the wall: where its evidence is looked for."""
TANDEM_WITHIN = 1.1 + 3.5j
"""In wavelengths, along x and the depth."""
HINTED = (2.6, 3.7)
"""The least evidence of a spot, and of one in that view which bears it out."""
MOST_SPOTS = 60


@dataclass(frozen=True)
class Spot:
    place: complex
    level: float
    """As a share of the wall's echo."""
    evidence: float
    """That level, in standard errors."""
    across: tuple[float, float]
    """The range of x in which it is within 6 dB."""
    turn: float
    """Its phase, from that of the wall's echo."""
    bounces: int = 0
    """How many of its echo's two ways go by the wall."""
    background: float = 0.0
    """The usual level at its depth."""
    tandem: float = 0.0
    """The level of a spot at the same place whose echo goes by the wall one way, if any."""


def spots_in(focusing: Focusing, *, to_wall: bool, faces: Focusing | None = None) -> list[Spot]:
    """Return them brightest first, down `to_wall` if its echo is taken out.

    What was taken out are the echoes of the `faces`, of which a little is always left.
    """
    capture, (places, levels) = focusing.capture, focusing.section(PIXELS)
    wavelength, image = capture.wavelength, decibels(levels)
    is_above = capture.wall.above(places) > (-1 if to_wall else 2) * wavelength
    searched = is_above & (places.imag > capture.dead_zone) & focusing.lit(places)
    if focusing.bounces == 2:  # this view sees up to the surface, and leaves the wall to the others
        searched = (capture.wall.above(places) > wavelength) & focusing.lit(places)
    is_peak = image - reconstruction(image - APART, image) >= APART - 1e-3
    is_peak &= searched & (levels == ndimage.maximum_filter(levels, 3))
    peaks = np.argwhere(is_peak)[np.argsort(-levels[is_peak], kind="stable")]
    markers = np.zeros(levels.shape, int)
    markers[*peaks.T] = np.arange(len(peaks)) + 1
    basins, spots = watershed(-levels, markers), []
    steps, left = np.linspace(-1, 1, 9) * wavelength / PIXELS, faces and _left_of(faces, focusing)
    for number, (row, column) in enumerate(peaks[:MOST_SPOTS], start=1):
        near = (places[row, column] + steps + 1j * steps[:, None]).ravel()
        place = complex(near[focusing.levels(near).argmax()])
        x = places.real[(basins == number) & (levels >= levels[row, column] / 2)]
        around = levels[searched & (abs(places.imag - place.imag) < 3 * wavelength)]
        across = float(x.min() + steps[2]), float(x.max() - steps[2])
        background = float(np.median(around))
        spot = _spot(focusing, place, across, background)
        if faces and left and capture.wall.above(place) < 2 * wavelength:
            spot = _beside_wall(spot, focusing, faces, float(np.interp(place.real, *left)))
        spots.append(spot)
    return sorted(spots, key=lambda spot: -spot.level)


def with_tandems(spots: list[Spot], tandems: list[Spot], wavelength: float) -> list[Spot]:
    """Add the evidence of the view that goes by the wall one way, and its spots that are alone.

    A notch that shear waves meet aslant sends back little but the faint echoes of its ends, and
    mirrors the rest to the wall. That view tells depth poorly, so it only bears others out.
    """
    own, alone = dict(enumerate(spots)), []
    for tandem in (each for each in tandems if each.evidence > HINTED[1]):
        apart = {n: (spot.place - tandem.place) / wavelength for n, spot in enumerate(spots)}
        near = [
            n
            for n, by in apart.items()
            if abs(by.real) < TANDEM_WITHIN.real
            and abs(by.imag) < TANDEM_WITHIN.imag
            and spots[n].evidence > HINTED[0]
        ]
        alone += [tandem] * (not near)
        for n in (n for n in near if not own[n].tandem):
            is_main = spots[n].level > 0.7 * max(spots[other].level for other in near)
            evidence = math.hypot(spots[n].evidence, tandem.evidence * is_main)
            own[n] = replace(spots[n], evidence=evidence, tandem=tandem.level)
    return [*own.values(), *alone]


def _beside_wall(spot: Spot, focusing: Focusing, faces: Focusing, left: float) -> Spot:
    """Weigh it against what is `left` of the wall's echo, which fades upward. A low notch's tip is
    one spot with its foot, and stands out better."""
    capture = focusing.capture
    steps, is_foot = (
        np.linspace(-1, 1, 9) * capture.wavelength,
        spot.place.imag > capture.wall.depth - capture.wavelength / 2,
    )
    on_wall, weighed = faces.levels(capture.wall.foot(spot.place) + 1j * steps).max() + 1e-30, []
    for place in spot.place - 1j * capture.wavelength * np.array(TIPS[: None if is_foot else 1]):
        share = min(1, faces.levels(place + 1j * steps / 8).max() / on_wall)
        weighed.append(
            _spot(focusing, place, spot.across, math.hypot(spot.background, share * left))
        )
    surest = max(weighed, key=lambda each: each.evidence)
    background = surest.background * spot.level / (surest.level or 1)
    return replace(spot, evidence=surest.evidence, background=background)


def _left_of(faces: Focusing, focusing: Focusing) -> tuple[np.ndarray, np.ndarray]:
    """Return x, and how much of the wall's echo may be left there: as much as elsewhere."""
    capture = focusing.capture
    x, across = np.linspace(*capture.sides, 60), np.linspace(-1, 1, 5)[:, None] * capture.wavelength
    places = x + 1j * (capture.wall.depth_at(x) + across)
    left, taken = (each.levels(places).max(axis=0) for each in (focusing, faces))
    share = np.quantile((left / (taken + 1e-30))[taken >= taken.max() / 4], 0.25)
    # Where each end has few pairs, its gain has followed the shadows on the wall.
    reach = round(np.ptp(capture.x) / 4 / (x[1] - x[0])) * bool(capture.laws or capture.is_line)
    return x, np.clip(1.5 * share, *LEFT_OF_FACES) * ndimage.maximum_filter(taken, 2 * reach + 1)


def spot_at(focusing: Focusing, top: complex, width: float) -> Spot:
    """Return the brightest point at a flaw that is known from elsewhere, a peak or not."""
    capture, steps = focusing.capture, np.linspace(-0.5, 0.5, 9) * focusing.capture.wavelength
    near = top + 1j * steps
    around = focusing.levels(np.linspace(*capture.sides, 40) + 1j * (top.imag + 6 * steps[:, None]))
    place, across = (
        complex(near[focusing.levels(near).argmax()]),
        (top.real - width / 2, top.real + width / 2),
    )
    return _spot(focusing, place, across, float(np.median(around)))


def _spot(
    focusing: Focusing, place: complex, across: tuple[float, float], background: float
) -> Spot:
    value = complex(focusing.values(np.array(place)))
    terms = [(w * focusing.capture.at(t))[:, 0] for t, w in focusing.terms(np.array([place]))]
    error = math.hypot(scatter(focusing.capture, np.sum(terms, axis=0)), background)
    evidence = abs(value) / (error or 1e-30)
    return Spot(
        place, abs(value), evidence, across, cmath.phase(value), focusing.bounces, background
    )


def scatter(capture: Capture, terms: np.ndarray) -> float:
    """Return the standard error of a level, from how much the ends disagree on its pairs' `terms`.

    They agree on an echo from that place. One from elsewhere turns from element to element.
    """
    shares = np.zeros(capture.end_count, complex)
    for end in capture.ends:
        np.add.at(shares, end, terms / 2)
    askew = (shares * np.exp(-1j * np.angle(shares.sum()))).imag
    return min(float(np.linalg.norm(askew)) * (1 if capture.is_line else 2), MOST_SCATTER)
