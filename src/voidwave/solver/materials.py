"""Material models: a mass m and a stiffness s, both affine in gamma."""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple, Protocol

VOID = 1e-5
"""The gamma of a void in waveform inversion."""

VOID_BELOW = 1e-3
"""A cell at or below this gamma carries no transducer."""

FASTEST_SHEAR = math.sqrt(0.5)
"""As a share of the pressure wave's speed. Up to here the time step's limit is the usual one."""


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
            if getattr(value, "ndim", 0) or not hasattr(value, "__float__"):
                raise ValueError(
                    f"{field.name} must be one number, not a {type(value).__name__}. Only gamma "
                    "varies from cell to cell."
                )
            if not 0 < value < math.inf:
                raise ValueError(f"{field.name} must be positive, in SI units, not {value!r}")


@dataclass(frozen=True)
class _Solid(_PositiveConstants):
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
class DensityScaling(_Solid):
    """A solid whose density is scaled by gamma: 1 is solid and 1e-5 is void.

    Parameters
    ----------
    density
        Of the solid, in kg/m^3.
    wave_speed
        In m/s, the same at every gamma.
    """


@dataclass(frozen=True)
class Elastic(_Solid):
    """An isotropic solid with pressure, shear and surface waves. On two axes, in plane strain.

    Gamma scales density and stiffness alike: 1 is solid, and 1e-5 is a void that is free of
    traction. Traces are the displacement along each sensor's direction.

    Parameters
    ----------
    density
        Of the solid, in kg/m^3.
    wave_speed, shear_speed
        Of the pressure wave and the shear wave, in m/s.

    Examples
    --------
    >>> aluminium = Elastic(density=2700, wave_speed=6320, shear_speed=3130)
    """

    shear_speed: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shear_speed > FASTEST_SHEAR * self.wave_speed * (1 + 1e-9):
            raise ValueError(
                f"shear_speed must be at most {FASTEST_SHEAR:.3f} of wave_speed, where Poisson's "
                f"ratio is 0, but they are {self.shear_speed:g} and {self.wave_speed:g} m/s"
            )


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
