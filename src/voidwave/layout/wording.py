"""Coverage in words. Sizes are rounded up and shares down, so that what is said holds."""

import math

from voidwave.config.units import rounded_up, show
from voidwave.layout.coverage import ENOUGH
from voidwave.store.layout import Coverage, Layout

MARGIN = 1.15
"""The smallest void shrinks more slowly than the wavelength does."""


def percent(share: float) -> str:
    return f"{math.floor(100 * share + 1e-9)}%"


def reach_of(flaw_mm: float, covered: float, enough_mm: float) -> str:
    """Go on from `voids` or `none`."""
    own = f"of {flaw_mm:g} mm or more, in {percent(covered)} of the part"
    enough = f"of {rounded_up(enough_mm):g} mm or more, in {percent(ENOUGH)} of "
    if covered >= ENOUGH:
        return own
    return f"{own}, and {enough}it" if covered >= 0.01 else f"{enough}the part"


def expected(own: Coverage) -> str:
    reach = reach_of(own.flaw_mm, own.covered, own.enough_mm)
    return f"In an otherwise sound part, expect to find voids {reach}."


def how_many(layout: Layout, coverage: Coverage) -> str:
    """Say what other numbers of transducers would do, if that was tried, and what else would."""
    if not layout.counts:
        return ""
    most, fewest = layout.counts[-1], layout.transducers_for_95
    told = (
        f"At this frequency and duration, {fewest} transducers would reach {percent(ENOUGH)}."
        if fewest
        else f"Even {most.transducers} transducers would cover only {percent(most.covered)}."
    )
    if coverage.covered >= ENOUGH:
        return told
    if coverage.enough_mm > 2 * coverage.median_mm:  # no frequency helps where no wave comes
        return f"{told} Try a longer acquisition.duration, or allow more of the surface."
    higher = rounded_up(MARGIN * coverage.frequency * coverage.enough_mm / coverage.flaw_mm)
    return f"{told} For a better coverage, try an acquisition.frequency of {show(higher, 'Hz')}."
