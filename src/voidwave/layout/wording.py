"""Coverage in words. Sizes are rounded up and shares down, so that what is said holds."""

import math

from voidwave.layout.coverage import ENOUGH, rounded_up
from voidwave.store.layout import Layout


def percent(share: float) -> str:
    return f"{math.floor(100 * share + 1e-9)}%"


def reach_of(flaw_mm: float, covered: float, enough_mm: float) -> str:
    """Go on from `voids` or `none`."""
    own = f"of {flaw_mm:g} mm or more, in {percent(covered)} of the part"
    enough = f"of {rounded_up(enough_mm):g} mm or more, in {percent(ENOUGH)} of "
    if covered >= ENOUGH:
        return own
    return f"{own}, and {enough}it" if covered >= 0.01 else f"{enough}the part"


def how_many(layout: Layout) -> str:
    """Say what other numbers of transducers would do, if that was tried."""
    if not layout.counts:
        return ""
    if fewest := layout.transducers_for_95:
        return (
            f"At this frequency and duration, {fewest} transducers would reach {percent(ENOUGH)}."
        )
    most = layout.counts[-1]
    return (
        f"Even {most.transducers} transducers would cover only {percent(most.covered)}. Raise "
        "acquisition.frequency, lessen the noise, or allow more of the surface."
    )
