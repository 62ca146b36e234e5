"""The default recipe's constants, for each kind of problem."""

import math
from dataclasses import dataclass, replace

from voidwave.optimize.adam import Adam

STEADY = Adam(beta2=0.99)


@dataclass(frozen=True)
class Tuning:
    adam: Adam = STEADY
    pace: float = 1.0
    pull: float = 1.0
    variation: float = 1.0
    """Factors on the settings' rate, pull and total variation."""
    sharpening: float = 0.2
    """The final push toward 0 or 1."""
    smooth_gradient: bool = False
    fading: float = 1.5
    """Late echoes have gathered most of the grid's dispersion."""
    blurred_work: float = 10.0
    """The first updates fit the low frequencies, whose echoes are hardest to pair wrongly."""
    patience: float = 80
    """The updates that run at the full rate even if the fit has levelled off."""
    window: int = 12
    """The updates over which the misfit is averaged to tell that."""


CAREFUL = Tuning()
"""For long, recorded or troubled signals, where large steps turn errors into specks."""

BRISK = Tuning(
    # The gradient shrinks fast, and a long memory of its size would shrink the steps with it.
    adam=Adam(beta1=0.95, beta2=0.83),
    pace=2.8,
    pull=1.3,
    variation=1.6,
    sharpening=0.45,
    fading=2.0,
    blurred_work=5.0,
    patience=48,
)
"""For simulated signals from a known instrument. It takes about half the work."""
BRISK_PERIODS = 24
"""The longest such recording. On a longer path, large steps' ripples add up to false voids."""

ELASTIC = Tuning(pull=2.7, variation=3.3, sharpening=0.5, smooth_gradient=True)
"""One void cell cuts the shear on twelve edges, so a few specks can mimic a whole void."""

PLATE = Tuning(pull=5.0, fading=0.0, patience=math.inf)
"""The few updates of a plate's budget differ too much to show when the fit levels off."""


def refining(tuning: Tuning) -> Tuning:
    """Return the constants for moving the walls of voids that a coarser grid has found."""
    return replace(tuning, adam=STEADY, pace=1.5, patience=8, window=4)
