"""Spots that are only a brighter flaw's echoes, come by some other route.

A flaw turns one kind of wave into the other, rings, and is reached by way of the wall and the
surface. With few firings or a narrow fan of angles, each of those echoes comes to a fair focus in
some wrong place. But its times are known, so a spot must stand out of what they can make.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, product

import numpy as np

from voidwave.echoes.spots import Spot, scatter
from voidwave.echoes.tfm import Focusing, Leg
from voidwave.echoes.waves import turned

LAGS = np.arange(0, 9, 1.5)
"""In periods: how much later than its top's a flaw's echoes come."""
LATER = 0.4
"""Of the flaw's level: how strong any of those may be."""
FADES = 0.5
"""From one echo of echoes to the next."""
MODEL_ERROR = 0.15
"""Of a spot's level."""
LEFT = 0.55
"""Of that, and of its evidence: with less left, the spot is a ghost."""
SURE = 4.5
"""Unless the evidence that is left is so much."""
LEAST_EVIDENCE = 3.0
"""A spot with less has no ghosts of its own."""

Route = tuple[np.ndarray, np.ndarray]
"""For each pair: when an echo peaks, and how strong it may be."""


def without_ghosts(focusing: Focusing, spots: list[Spot]) -> list[Spot]:
    """Return the others, each with the evidence that is left to it."""
    views = {spot.bounces: focusing.by_wall(spot.bounces) for spot in spots}
    kept, routes = [], dict[Spot, list[Route]]()
    for spot in sorted(spots, key=lambda each: (each.bounces, -each.level)):
        if own := _what_is_left(views[spot.bounces], spot, chain(*routes.values())):
            kept.append(spot)
            if own.evidence > LEAST_EVIDENCE:
                routes[spot] = list(_routes(focusing, spot))

    def weighed(spot: Spot) -> Spot:
        # A fainter neighbour's echo makes the elements disagree too, though it is no error.
        others = (
            own if kept.index(other) < kept.index(spot) else own[:1]
            for other, own in routes.items()
            if kept.index(other) < kept.index(spot) or spot.level > other.level > LEFT * spot.level
        )
        return _what_is_left(views[spot.bounces], spot, chain(*others)) or spot

    return list(map(weighed, kept))


def _routes(focusing: Focusing, spot: Spot) -> Iterator[Route]:
    """Yield them all, the straight one first."""
    capture, place = focusing.capture, np.array([spot.place])
    beams = capture.beam, capture.beam_of(is_shear=not capture.is_shear)
    legs = [
        Leg(times[:, 0], fields[:, 0] * math.sqrt(abs(beam.mirror)), weights)
        for beam, by_wall in product(beams, (False, True)[: 1 + capture.has_wall])
        for times, fields, weights in [focusing.legs(place, beam, by_wall=by_wall)]
    ]
    (first, second), level = capture.ends, spot.level * abs(focusing.unit)
    again = 2 * spot.place.imag / capture.paths.speed
    for (a, one), (b, other) in product(enumerate(legs), repeat=2):
        times = one.times[first] + other.times[second]
        sizes = level * one.fields[first] * other.fields[second]
        # The wave may go up to the surface and down again; and by the wall it meets the lower end.
        for count in range(4 if not a else 2 if capture.is_shear else 1):
            yield times + count * again, sizes * min(1, FADES ** (count - 1))
        if capture.skips and (a % 2 or b % 2):
            yield times - LAGS[3] * capture.period, sizes


def _what_is_left(focusing: Focusing, spot: Spot, routes: Iterable[Route]) -> Spot | None:
    """Fit the spot's echo together with the others', where its own pairs are read for it."""
    capture = focusing.capture
    times, weights = (each[:, 0] for each in next(focusing.terms(np.array([spot.place]))))
    # In these terms the spot's own echo is `own`, and its value is the sum of `own` times `heard`.
    own, others = np.sqrt(abs(weights) / abs(weights).sum()), []
    factors = weights / (own + 1e-20)
    heard = capture.at(times) * factors
    for due, sizes in routes:
        late = (times - due) * capture.frequency
        if ((late > -2) & (late < LAGS[-1] + 2)).any():
            echo = LATER * sizes * factors * turned(2 * np.pi * late)
            others.extend(echo * np.exp(-np.square(late - LAGS[:, None]) / 2))
    error = MODEL_ERROR * spot.level
    basis = np.array([each / error for each in others if np.linalg.norm(each) > error / 10]).T
    if not basis.size:
        return spot
    directions, sizes, _ = np.linalg.svd(basis, full_matrices=False)
    taken = sizes**2 / (1 + sizes**2)
    apart = own - directions @ (taken * (own @ directions.conj()))
    share = max(float(np.vdot(apart, own).real), 1e-9)
    value = complex(np.vdot(apart, heard)) / share
    if (level := abs(value)) < LEFT * spot.level:
        return None
    alone = heard - directions @ (taken * ((heard - value * own) @ directions.conj()))
    disagreed = min(scatter(capture, own * each) for each in (heard, alone))
    unsure = error * math.sqrt(max(1 / share - 1, 0))
    error = math.hypot(disagreed, spot.background, unsure)
    evidence = min(level, spot.level) / error
    is_in_doubt = evidence < min(SURE, LEFT * spot.evidence)
    return None if is_in_doubt else replace(spot, evidence=evidence)
