"""Sizing one indication: scan all heights, polish the minima, and say which the echoes allow."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from voidwave.echoes.capture import Capture
from voidwave.echoes.probe import Probe
from voidwave.sizing.fit import Fit, Fitter, Guess, best_of
from voidwave.sizing.focus import MARGIN, Focus
from voidwave.sizing.polish import polished
from voidwave.sizing.shapes import Hole, Notch, WallNotch

# Lengths are in wavelengths of the wave that the flaw is seen by.
LOWEST, TALLEST, STEP = 0.3, 5.5, 0.1
"""The heights tried. The cost has a minimum every half wavelength, and each is two steps wide."""
LIGAMENT = 0.5
"""With less solid between it and the wall, a flaw echoes as if it reached the wall."""
WIDTHS = np.array([0.08, 0.2, 0.35, 0.52, 0.7, 0.9, 1.1, 1.3, 1.5])
TILTS = np.radians(np.arange(-36.0, 37.0, 6.0))
APART = 2.0
"""From this height on, the top's echo stands alone and gives the width. So one is tried."""
ENDLESS = 3.5
"""A notch so high has no echo of its lower end among those of its top."""
MINIMA = {"notch": 5, "hole": 3, "wall notch": 2}
MOST_GAIN = 0.5
"""Of its cost: the most that polishing takes off. Minima that would still lose are left rough."""
SURE = 3.0
"""The standard errors by which a rival must fit worse, to be ruled out."""
LEAST_MARGIN, SPEED_ERROR = 0.05, 0.015
"""Added to each side of a range: in wavelengths, and as a share of the height."""
WIDEST_RANGE = 1.5
"""Of the pressure wave, even where shear waves are used."""
LEAST_OF_TOP, LEAST_OF_REST = 0.5, 0.5
"""The shares to be explained: of the top's echo, and of what that leaves beyond the noise."""
LEAST_OF_FOOT = 0.6
"""And of all that is not noise, where the foot of a flaw on the wall echoes most."""
USUAL_SHEAR, SHEAR_SPREAD = (0.49, 0.515, 0.545), 0.015
"""Of the pressure speed: in aluminium and copper, in titanium, and in steel; and how far each
may be off."""
TOO_NEAR = "its echo is too near the surface waves or the wall's echo"
NO_END = "no echo of its lower end stands out"
NO_TOP = "it stands on the wall, and no echo of its top stands out"
MAY_REACH = "its echoes do not tell whether it reaches the wall"

Mapping = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like `map`, perhaps on several cores and with a word on its progress."""


@dataclass(frozen=True)
class Shear:
    """The shear speeds to try, and the share by which each may be off."""

    speeds: tuple[float, ...]
    spread: float

    @property
    def middle(self) -> float:
        return self.speeds[len(self.speeds) // 2]


@dataclass(frozen=True)
class Sizing:
    fitter: Fitter
    doubt: str
    """Why it is not sized; empty if it is."""
    best: Fit | None = None
    allowed: tuple[float, float] = (0.0, 0.0)
    """The least and the greatest height."""
    scans: dict[str, list[Fit]] = field(default_factory=dict)
    """By shape, the best fit at each height."""
    top_only: Fit | None = None

    @property
    def is_open(self) -> bool:
        """Whether it is not sized for want of an echo from its lower end."""
        return self.doubt.startswith((TOO_NEAR, NO_END, MAY_REACH))


def sized(
    capture: Capture,
    probe: Probe,
    near: complex,
    shear: Shear,
    shapes: Collection[str],
    mapped: Mapping = map,
    room: float = math.inf,
    others: Sequence[complex] = (),
) -> Sizing:
    """`near` is where the indication's top was found, and `room` half the way to the next one's.
    With shear waves, `others` are the spots around it, which may be its lower end or its foot.

    The echoes before the wall's are the surer. The later ones are used only where those show no
    lower end, and the wall is within reach.
    """
    unit, shear_speed = capture.wavelength, shear.middle
    ends = [
        end for end in others if abs((end - near).real) < (end - near).imag < 2 * TALLEST * unit
    ]
    # Shear waves are short, so a flaw may be taller than so many of them.
    reach = max([TALLEST * unit, *(abs(end - near) + unit for end in ends)])
    focus = Focus(capture, probe, near, reach, shear_speed, room)
    found = _sized(Fitter(focus), shear, shapes, mapped)
    is_open = found.is_open or (found.doubt and focus.is_oblique)  # a foot echoes early, aslant
    if (
        not is_open
        or focus.gap * (focus.look.imag if capture.is_shear else 1) > reach
        or focus.is_image
        or not capture.has_wall
    ):
        return found
    focus = Focus(capture, probe, near, reach, shear_speed, room, by_wall=True)
    by_wall = _sized(Fitter(focus), shear, shapes, mapped)
    found = by_wall if by_wall.best else found
    foot = next((end for end in ends if capture.wall.above(end) < LIGAMENT * unit), None)
    if not found.doubt or foot is None or WallNotch.name not in shapes:
        return found
    # A foot's echo is the stronger by far, and so places a notch better than its tip's does.
    focus = Focus(capture, probe, foot, reach, shear_speed, by_wall=True)
    buried = (
        [found.best.guess] if found.best and found.best.guess.shape.name != WallNotch.name else []
    )
    by_foot = _sized(Fitter(focus), shear, shapes, mapped, buried)
    return found if by_foot.doubt else by_foot


def _sized(
    fitter: Fitter,
    shear: Shear,
    shapes: Collection[str],
    mapped: Mapping,
    others: Sequence[Guess] = (),
) -> Sizing:
    focus, unit = fitter.focus, fitter.focus.wavelength
    heard = focus.times[focus.usable.any(axis=0)] / focus.period
    if not (abs(heard) < 0.5).any() or (heard.max() < 2 and not focus.by_wall):
        return Sizing(fitter, TOO_NEAR)
    scanner = _Scanner(fitter, shear, mapped)
    holes = [fitter.of(Guess(focus.hole(unit * h), shear.middle), True) for h in (0.5, 1, 3)]
    stands_alone = focus.gap > MARGIN * unit / 2 and not (focus.by_wall and focus.capture.is_shear)
    if stands_alone and max(_share_of_top(fitter, f) for f in scanner.tops + holes) < LEAST_OF_TOP:
        return Sizing(fitter, "no notch or hole gives an echo like that of its top")
    # A deeper echo comes too late to be heard.
    tallest = min(focus.reach, heard.max() * unit / 2 / focus.look.imag)
    scans = scanner.scans(shapes, tallest)
    if not scans:
        return Sizing(fitter, TOO_NEAR)
    starts = [fit for name, fits in scans.items() for fit in _minima(fits)[: MINIMA[name]]]
    polish = partial(polished, fitter, shear_spread=shear.spread)
    first = polish(best_of(starts))
    # Two kinds of flaw may differ in little but the wall's echo, so there each is given its best.
    kinds = [best_of(each) for each in scans.values() if focus.by_wall]
    rivals = [f for f in starts if (1 - MOST_GAIN) * f.cost < first.cost or f in kinds]
    rivals = [f for f in rivals if f is not best_of(starts)] + list(map(fitter.of, others))
    if focus.is_oblique:  # both corners of a top echo, and their spot may lie a half-wave off
        rivals += [_moved(fitter, first, side * focus.look * unit / 2) for side in (-1, 1)]
    endless = scans[WallNotch.name][-1] if focus.is_corner else best_of(scanner.tops)
    top_only, *minima = mapped(polish, [endless, *rivals])
    fits = [first, *minima, *(fit for each in scans.values() for fit in each)]
    least = best_of([first, *minima])
    best = _preferred(focus, least, [first, *minima])

    dispersed = math.sqrt(max(1.0, best.cost / focus.usable.sum()))
    ranges = [
        fit.height
        + side * (SURE * dispersed * fit.spread + LEAST_MARGIN * unit + SPEED_ERROR * fit.height)
        for fit in fits
        if _worse_by(least, fit) < SURE
        for side in (-1, 1)
    ]
    found = Sizing(fitter, "", best, (max(0.0, min(ranges)), max(ranges)), scans, top_only)
    doubt = _doubt(found, fits, best, top_only, math.inf if focus.by_wall else tallest)
    return replace(found, doubt=doubt)


class _Scanner:
    """Finds the best shape of each height."""

    def __init__(self, fitter: Fitter, shear: Shear, mapped: Mapping) -> None:
        self._fitter, self._shear, self._mapped = fitter, shear, mapped
        self._widths, focus = WIDTHS * fitter.focus.wavelength, fitter.focus
        self.tops = fitter.notches(
            min(focus.reach, ENDLESS * focus.wavelength),
            self._widths.tolist(),
            TILTS,
            shear.middle,
            top_only=True,
        )
        """For each width, the fit of a top with no lower end."""

    def scans(self, shapes: Collection[str], tallest: float) -> dict[str, list[Fit]]:
        """Return the fits by shape. An echo from below `tallest` may still start in time."""
        focus, found = self._fitter.focus, {}
        gap, unit = focus.gap, focus.wavelength
        if focus.by_wall and WallNotch.name in shapes and gap <= focus.reach + unit:
            slack = 1 + focus.is_oblique
            low, high = (
                max(LOWEST, gap / unit - 0.4 * slack),
                max(gap / unit + 0.45 * slack, MARGIN / 2),
            )
            high = focus.reach / unit if focus.is_corner else high
            found[WallNotch.name] = self._scan(WallNotch.name, np.arange(low, high, STEP) * unit)
        # High above the wall, its echo has nothing to tell of any other shape.
        least = min((fit.cost for fit in found.get(WallNotch.name, ())), default=math.inf)
        is_high = gap > ENDLESS * unit and not focus.capture.is_shear
        if focus.by_wall and is_high and least > LEAST_OF_REST * best_of(self.tops).cost:
            return {}
        highest = min(focus.reach, tallest + unit, gap - LIGAMENT * unit)
        heights = np.arange(LOWEST * unit, highest, STEP * unit)
        buried = (name for name in (Notch.name, Hole.name) if name in shapes and len(heights))
        return found | {name: self._scan(name, heights) for name in buried}

    def _scan(self, name: str, heights: np.ndarray) -> list[Fit]:
        """Few widths are tried at first, and those beside them only at the best heights."""
        likely = self._widths[[self.tops.index(best_of(self.tops))]]

        def roughly(height: float) -> Fit:
            focus = self._fitter.focus
            is_low = name != Hole.name and (height < APART * focus.wavelength or focus.is_corner)
            return self._best(name, height, self._widths[::2] if is_low else likely)

        def finely(fit: Fit) -> Fit:
            nearest = np.argsort(abs(self._widths - fit.guess.shape.width))
            return best_of([fit, self._best(name, fit.height, self._widths[nearest[1:4]])])

        fits = list(self._mapped(roughly, heights.tolist()))
        rough = _minima(fits)[: MINIMA[name] + 1] if name != Hole.name else []
        finer = dict(zip(rough, self._mapped(finely, rough), strict=True))
        return [finer.get(fit, fit) for fit in fits]

    def _best(self, name: str, height: float, widths: np.ndarray) -> Fit:
        fitter, focus, speeds = self._fitter, self._fitter.focus, self._shear.speeds
        if name == Notch.name:
            return best_of(
                f for c in speeds for f in fitter.notches(height, widths.tolist(), TILTS, c)
            )
        if name == Hole.name:
            return best_of(fitter.of(Guess(focus.hole(height), c), True) for c in speeds)
        shapes = (focus.wall_notch(height, w) for w in widths.tolist())
        return best_of(fitter.of(Guess(shape, self._shear.middle), True) for shape in shapes)


def _doubt(found: Sizing, fits: list[Fit], best: Fit, top_only: Fit, tallest: float) -> str:
    focus, shape, (low, high) = found.fitter.focus, best.guess.shape, found.allowed
    noise = float((focus.noise * focus.weights**2).sum())
    is_wide = high - low > WIDEST_RANGE * focus.capture.speed * focus.period
    if focus.is_corner:  # its top's echo is faint beside its foot's, and only has to stand out
        if best.cost - noise > (1 - LEAST_OF_FOOT) * (found.fitter.energy - noise):
            return "no notch on the wall explains its echoes"
        if not isinstance(shape, WallNotch):
            return MAY_REACH
        return NO_TOP * bool(is_wide or high > focus.reach)
    if _worse_by(best, top_only) < SURE or high > tallest:
        deeper = f", or lies over {tallest * 1e3:.1f} mm below the top" * (not focus.by_wall)
        return f"{NO_END}. That is lost in noise{deeper}"
    if top_only.cost - best.cost < LEAST_OF_REST * (top_only.cost - noise):
        return "no notch or hole explains most of the echoes that follow its top's"
    may_reach = focus.gap - high < LIGAMENT * focus.wavelength
    if isinstance(shape, WallNotch):  # it is the worse flaw, so it needs less proof
        buried = (fit for fit in fits if not _is_next_to_wall(focus, fit))
        may_reach = any(_worse_by(best, fit) < SURE / 2 for fit in buried)
    if may_reach:
        return f"{MAY_REACH}, {focus.gap * 1e3:.1f} mm below its top"
    # A wall notch's top is known, and no flaw below that top is taller.
    if is_wide and not isinstance(shape, WallNotch):
        return f"heights from {low * 1e3:.1f} to {high * 1e3:.1f} mm fit its echoes alike"
    if isinstance(shape, Notch) and (
        shape.width > (WIDTHS[-1] + STEP) * focus.wavelength or abs(shape.tilt) > 1.1 * TILTS[-1]
    ):
        return "it is wider or more tilted than any notch that is tried"
    return ""


def _preferred(focus: Focus, least: Fit, minima: list[Fit]) -> Fit:
    """Return the one that is reported. The range takes in the one of `least` cost in any case."""
    # A flaw that ends next to the wall echoes as if it reached it. And a notch that faces the beam
    # echoes much like a hole, which has fewer lengths to fit with.
    for kind, applies, slack in (
        (WallNotch, _is_next_to_wall(focus, least), SURE),
        (Hole, focus.is_oblique, SURE / 3),
    ):
        own = [fit for fit in minima if isinstance(fit.guess.shape, kind)]
        if applies and own and _worse_by(least, best_of(own)) < slack:
            return best_of(own)
    return least


def _moved(fitter: Fitter, fit: Fit, by: complex) -> Fit:
    shape = replace(fit.guess.shape, top=fit.guess.shape.top + by)
    if isinstance(shape, WallNotch):
        shape = WallNotch.on(fitter.focus.capture.wall, shape.top, shape.height, shape.width)
    return fitter.of(replace(fit.guess, shape=shape))


def _is_next_to_wall(focus: Focus, fit: Fit) -> bool:
    """Also where the scan has left off, and a step more would have been."""
    return bool(
        focus.capture.wall.above(fit.guess.shape.bottom) < (LIGAMENT + STEP) * focus.wavelength
    )


def _share_of_top(fitter: Fitter, fit: Fit) -> float:
    """Return the share of the top's echo that a fit explains; none if that is mostly noise."""
    focus = fitter.focus
    within = abs(focus.times) < 1.1 * focus.period
    noise = (focus.noise * focus.weights**2)[:, within].sum()
    left, whole = (np.square(abs(each[:, within])).sum() for each in (fit.residual, fitter.data))
    return float(1 - left / whole) if whole > 2 * noise else 0.0


def _minima(fits: list[Fit]) -> list[Fit]:
    costs = np.array([math.inf, *(fit.cost for fit in fits), math.inf])
    lowest = np.flatnonzero((costs[1:-1] <= costs[:-2]) & (costs[1:-1] < costs[2:]))
    return sorted((fits[index] for index in lowest), key=lambda fit: fit.cost)


def _worse_by(best: Fit, rival: Fit) -> float:
    """Return by how many standard errors a rival fits worse.

    What the best fit leaves is not white noise, but the same wrong echo in many channels. So the
    error is how far that would move the verdict, had it come at any other time.
    """
    left, apart = np.fft.fft(best.residual), np.fft.fft(rival.residual - best.residual)
    overlaps = (left.conj() * apart).sum(axis=0) / left.shape[1]
    return float((rival.cost - best.cost) / math.sqrt(2 * np.square(abs(overlaps)).sum() + 1e-12))
