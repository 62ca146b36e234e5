"""The shapes that a flaw is sized as. Places are complex numbers, x + i depth, in metres."""

import cmath
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from voidwave.echoes.paths import Wall


@dataclass(frozen=True)
class Notch:
    """A rectangle. `top` is the middle of its upper end."""

    name: ClassVar[str] = "notch"
    top: complex
    height: float
    width: float
    tilt: float = 0.0
    """In radians from upright; positive puts the lower end at a larger x."""

    @property
    def turn(self) -> complex:
        """The factor that turns an upright notch into this one."""
        return cmath.exp(-1j * self.tilt)

    @property
    def centre(self) -> complex:
        return self.top + 0.5j * self.height * self.turn

    @property
    def bottom(self) -> complex:
        return 2 * self.centre - self.top

    @property
    def outline(self) -> np.ndarray:
        corners = (
            np.array([-1, 1, 1, -1]) * self.width + 1j * np.array([-1, -1, 1, 1]) * self.height
        )
        return np.asarray(self.centre + corners / 2 * self.turn)

    def distance(self, places: Any) -> np.ndarray:
        """Return how far outside each place lies; negative is inside."""
        own = (places - self.centre) / self.turn
        return np.asarray(
            np.maximum(abs(own.real) - self.width / 2, abs(own.imag) - self.height / 2)
        )


@dataclass(frozen=True)
class WallNotch(Notch):
    """One that stands on the back wall."""

    name: ClassVar[str] = "wall notch"

    def distance(self, places: Any) -> np.ndarray:
        """It is open at the wall, so it goes on behind that."""
        return Notch(self.top, 2 * self.height, self.width, self.tilt).distance(places)

    @classmethod
    def on(cls, wall: Wall, above: complex, height: float, width: float) -> "WallNotch":
        """Return the one that stands square on the wall, in line with a place."""
        return cls(complex(wall.foot(above)) - 1j * height * wall.along, height, width, -wall.slope)


@dataclass(frozen=True)
class Lamination(Notch):
    """One that lies flat, and is so thin that its height cannot be told."""

    name: ClassVar[str] = "lamination"


@dataclass(frozen=True)
class Hole:
    """A circle, whose diameter is its `height`."""

    name: ClassVar[str] = "hole"
    tilt: ClassVar[float] = 0.0
    top: complex
    height: float

    @property
    def width(self) -> float:
        return self.height

    @property
    def centre(self) -> complex:
        return self.top + 0.5j * self.height

    @property
    def bottom(self) -> complex:
        return self.top + 1j * self.height

    @property
    def outline(self) -> np.ndarray:
        return np.asarray(self.centre + self.height / 2 * np.exp(2j * np.pi * np.arange(60) / 60))

    def distance(self, places: Any) -> np.ndarray:
        """Return how far outside each place lies; negative is inside."""
        return np.asarray(abs(places - self.centre) - self.height / 2)


Shape = Notch | Hole


def mirrored(shape: Shape, wall: Wall) -> Shape:
    """Return the shape whose image in the wall this is."""
    if isinstance(shape, Hole):
        return Hole(complex(wall.mirrored(shape.centre)) - 0.5j * shape.height, shape.height)
    return replace(
        shape, top=complex(wall.mirrored(shape.bottom)), tilt=-shape.tilt - 2 * wall.slope
    )
