"""The settings that let voidwave choose where the transducers go."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from voidwave.config.fields import Length, Place, Section, Whole, listed, rising
from voidwave.config.signals import Faces

MOST_TRANSDUCERS = 64

Between = Annotated[tuple[Place, Place], AfterValidator(rising)]


class Zone(Section):
    x: Between | None = None
    """As `[0 mm, 20 mm]`, in the scan's or the model's frame. Default: all of x."""
    y: Between | None = None
    """As for x."""
    z: Between | None = None
    """As for x."""

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if not (self.x or self.y or self.z):
            raise ValueError("a zone needs a range of x, y or z, as in {x: [0 mm, 20 mm]}.")
        return self


def _zones(value: Any) -> Any:
    if not all(isinstance(each, dict | Zone) for each in listed(value)):
        raise ValueError("needs its axes named, as in [{x: [0 mm, 20 mm], y: [-5 mm, 5 mm]}].")
    return listed(value)


class Layout(Section):
    transducers: Annotated[Whole, Field(ge=2, le=MOST_TRANSDUCERS)] | None = None
    """How many are to be placed, in place of `acquisition.sources` and `.sensors`. Each sends and
    listens. The frequency and the duration are chosen too, unless `acquisition` gives them."""
    size: Length | None = None
    """The edge of each one's square face. Default: a third of a wavelength."""
    flaw: Length | None = None
    """The diameter of the void that is to be found. Coverage is stated for it, also where the
    layout is your own. Default: a sixth of a wavelength."""
    faces: Faces | None = None
    """The sides that they may be placed from, named as in `acquisition.sources.faces`. Default:
    all."""
    avoid: Annotated[tuple[Zone, ...], BeforeValidator(_zones), Field(max_length=1000)] = ()
    """A list of boxes that no transducer's face may reach into, each with the keys below."""
