"""Material models: the m and s of ``m u'' - div(s grad u) = f``, both affine in gamma."""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple, Protocol

VOID = 1e-5
"""The gamma of a void in waveform inversion."""

VOID_BELOW = 1e-3
"""A cell at or below this gamma carries no transducer."""


class Affine(NamedTuple):
    """A coefficient ``offset + slope * gamma``."""

    offset: float
    slope: float

    def at(self, gamma: float) -> float:
        return self.offset + self.slope * gamma


class Material(Protocol):
    """What the solver asks of a material model."""

    @property
    def _mass(self) -> Affine: ...

    @property
    def _stiffness(self) -> Affine: ...

    @property
    def _limits(self) -> tuple[float, float]:
        """The lowest and highest gamma that the solver accepts."""

    @property
    def _void_below(self) -> float:
        """The gamma at or below which a cell is empty."""


def top_speed(material: Material) -> float:
    """Return the fastest wave speed; s/m is monotonic in gamma, so it is at an end."""
    return max(
        math.sqrt(material._stiffness.at(gamma) / material._mass.at(gamma))
        for gamma in material._limits
    )


@dataclass(frozen=True)
class _PositiveConstants:
    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not 0 < value < math.inf:
                raise ValueError(f"{field.name} must be positive, in SI units, not {value!r}")


@dataclass(frozen=True)
class DensityScaling(_PositiveConstants):
    """A solid whose density is scaled by gamma: 1 is solid and 1e-5 is void.

    Parameters
    ----------
    density
        Of the solid, in kg/m^3.
    wave_speed
        In m/s, the same at every gamma.
    """

    density: float
    wave_speed: float

    @property
    def _mass(self) -> Affine:
        return Affine(0.0, self.density)

    @property
    def _stiffness(self) -> Affine:
        return Affine(0.0, self.density * self.wave_speed**2)

    @property
    def _limits(self) -> tuple[float, float]:
        return 1e-7, 1e4

    @property
    def _void_below(self) -> float:
        return VOID_BELOW


@dataclass(frozen=True)
class Acoustic(_PositiveConstants):
    """Sound pressure in a mix of air (gamma 0) and a solid (gamma 1).

    The inverse density and the inverse bulk modulus are both linear in gamma. The defaults are the
    paper's, whose solid is a hundred times softer than aluminium, to allow a longer time step.

    Parameters
    ----------
    air_density, solid_density
        In kg/m^3.
    air_modulus, solid_modulus
        Bulk moduli, in Pa.
    """

    air_density: float = 1.204
    air_modulus: float = 1.419e5
    solid_density: float = 2643.0
    solid_modulus: float = 6.87e8

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 < self.solid_density / self.air_density <= 1e5:
            raise ValueError("solid_density must be above air_density, by at most 1e5 times")

    @property
    def _mass(self) -> Affine:
        return Affine(1 / self.air_modulus, 1 / self.solid_modulus - 1 / self.air_modulus)

    @property
    def _stiffness(self) -> Affine:
        return Affine(1 / self.air_density, 1 / self.solid_density - 1 / self.air_density)

    @property
    def _limits(self) -> tuple[float, float]:
        return 0.0, 1.0

    @property
    def _void_below(self) -> float:
        return -math.inf
