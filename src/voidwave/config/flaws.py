"""The settings of the flaws that are seeded in a simulated specimen."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from voidwave.config.fields import Length, Place, Section, Seed, Whole, Word, listed
from voidwave.config.signals import Direction, as_vector, not_zero

MOST_FLAWS, MOST_SPECIMENS = 1000, 500


class Point(Section):
    x: Place
    y: Place
    z: Place

    @property
    def zyx(self) -> tuple[float, float, float]:
        return self.z, self.y, self.x


def _named_axes(value: Any) -> Any:
    if not isinstance(value, dict | Point | None):
        raise ValueError("needs its axes named. Write {x: ..., y: ..., z: ...}.")
    return value


class Placed(Section):
    shape: Annotated[Literal["ball", "crack", "hole"], Word]
    """A crack is a disc with no thickness, and a hole a drilled cylinder with flat ends."""
    at: Annotated[Point, BeforeValidator(_named_axes)]
    """Its centre, or one end of a hole, as `{x: , y: , z: }` in the scan's or the model's frame."""
    diameter: Length
    """Of a crack, this is its length."""
    to: Annotated[Point | None, BeforeValidator(_named_axes)] = None
    """A hole's other end."""
    normal: Annotated[Direction | None, BeforeValidator(as_vector), AfterValidator(not_zero)] = None
    """Across a crack: `x`, `y`, `z` or `{x: , y: , z: }`."""

    @model_validator(mode="after")
    def _suits_its_shape(self) -> Self:
        for key, shape in (("to", "hole"), ("normal", "crack")):
            if (getattr(self, key) is None) == (self.shape == shape):
                advice = "Add it." if self.shape == shape else "Remove it."
                raise ValueError(
                    f"`{key}` goes with a {shape}, and this is a {self.shape}. {advice}"
                )
        if self.to == self.at:
            raise ValueError("a hole's `to` is the same as its `at`. Give its other end.")
        return self


def _range(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else (value, value)


class Random(Section):
    shape: Annotated[Literal["ball", "ellipsoid", "crack"], Word] = "ball"
    """Ellipsoids and cracks are turned at random. An ellipsoid's diameter is that of a ball of
    equal volume."""
    count: Annotated[Whole, Field(ge=0, le=MOST_FLAWS)] = 0
    """In each specimen."""
    diameter: Annotated[tuple[Length, Length] | None, BeforeValidator(_range)] = None
    """The least and the greatest, as `[1 mm, 5 mm]`; sizes are even in their logarithm."""
    seed: Seed = 0
    """Chooses the sizes and the places."""
    wall: Annotated[Place, Field(ge=0)] | None = None
    """The least solid between a flaw and the surface. Default: 0. Results that release 0.3 seeded
    keep its wall, which is the least diameter."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.count and not self.diameter) or (
            self.diameter and "count" not in self.model_fields_set
        ):
            raise ValueError("needs both `count` and `diameter`.")
        if self.diameter and self.diameter[0] > self.diameter[1]:
            raise ValueError("`diameter` needs the lower value first.")
        return self

    @property
    def least_wall(self) -> float:
        """Once settings are completed, only release 0.3's results are left without a `wall`."""
        assert self.diameter
        return self.diameter[0] if self.wall is None else self.wall


class Flaws(Section):
    placed: Annotated[
        tuple[Placed, ...], BeforeValidator(listed), Field(max_length=MOST_FLAWS)
    ] = ()
    """A list of flaws, each with the keys below. They enter the truth, and never the outline."""
    random: Random = Random()
    specimens: Annotated[Whole, Field(ge=1, le=MOST_SPECIMENS)] | None = None
    """Makes the run a campaign of so many specimens, each with the placed flaws and with random
    ones and noise of its own. Raising it runs only the new ones."""
    specimen: Annotated[Whole, Field(ge=1, le=MOST_SPECIMENS)] = 1
    """Without `specimens`: which of a campaign's specimens has these random flaws."""

    @property
    def given(self) -> bool:
        return bool(self.placed or self.random.count)
