"""The settings of the design and the studies. The defaults are the paper's small cases."""

import math
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from voidwave.config.fields import (
    Density,
    Frequency,
    Length,
    Modulus,
    Number,
    Portion,
    Section,
    Time,
    Whole,
    Word,
    listed,
)
from voidwave.config.units import show
from voidwave.errors import InputError

FEWEST_CELLS_PER_WAVELENGTH = 6
Goal = Annotated[Literal["suppress", "amplify"], Word]


class Domain(Section):
    width: Length = 9.0
    """Along x. The walls reflect."""
    height: Length = 9.0
    """Along y."""
    cells: Annotated[Whole, Field(ge=16, le=50_000)] = 361
    """Along x, without ghost cells."""
    time_step: Time | None = None
    """Default: 0.9833 of the longest stable one, which is the paper's 34 µs in the small case."""
    duration: Time = 0.0612
    """Of the simulation."""


class Materials(Section):
    air_density: Density = 1.204
    """At γ = 0."""
    air_modulus: Modulus = 1.419e5
    """The bulk modulus at γ = 0."""
    solid_density: Density = 2643.0
    """At γ = 1."""
    solid_modulus: Modulus = 6.87e8
    """The bulk modulus at γ = 1."""


class Source(Section):
    x: Portion = 0.0
    """As a share of the width."""
    y: Portion = 0.5
    """As a share of the height."""
    frequency: Frequency = 650.0
    """Of the burst."""
    cycles: Annotated[Number, Field(ge=1, le=1000)] = 2.0
    """The length of the burst."""


class Rectangle(Section):
    x: tuple[Portion, Portion]
    y: tuple[Portion, Portion]

    def cells(self, shape: tuple[int, int]) -> tuple[slice, slice]:
        """Return the cells whose centres lie within, as (y, x)."""
        y, x = (
            slice(math.ceil(low * count - 0.5), math.floor(high * count + 0.5))
            for (low, high), count in zip((self.y, self.x), shape, strict=True)
        )
        return y, x


class Design(Section):
    goal: Annotated[tuple[Goal, ...], BeforeValidator(listed), Field(min_length=1)] = (
        "suppress",
        "amplify",
    )
    """What to do to the sound in the target: one of these, or both."""
    domain: Domain = Domain()
    materials: Materials = Materials()
    source: Source = Source()
    target: Rectangle = Rectangle(x=(5 / 6, 1), y=(3 / 8, 5 / 8))
    """`{x: [from, to], y: [from, to]}`, in shares of the domain, such as 0.5 or 5/6."""
    regions: Annotated[tuple[Rectangle, ...], BeforeValidator(listed), Field(min_length=1)] = (
        Rectangle(x=(1 / 3, 1), y=(0, 3 / 8)),
        Rectangle(x=(1 / 3, 1), y=(5 / 8, 1)),
    )
    """Rectangles like the target, where solid may be put."""
    filter_radius: Annotated[Number, Field(ge=1, le=500)] = 1.5
    """Of the density filter, in cells; 1 is no filter."""
    iterations: Annotated[Whole, Field(ge=1, le=100_000)] = 300
    """Of Adam."""
    rate: Annotated[Number, Field(gt=0, le=1)] = 0.1
    """Of Adam."""
    beta_growth: Annotated[Number, Field(ge=1, le=10)] = 1.1
    """The projection's sharpness β starts at 1, and grows by this factor every five iterations."""

    @property
    def spacing(self) -> float:
        return self.domain.width / self.domain.cells

    @property
    def shape(self) -> tuple[int, int]:
        return math.ceil(self.domain.height / self.spacing - 1e-6), self.domain.cells

    @property
    def speeds(self) -> tuple[float, float]:
        """In air and in the solid."""
        own = self.materials
        return math.sqrt(own.air_modulus / own.air_density), math.sqrt(
            own.solid_modulus / own.solid_density
        )

    @property
    def longest_step(self) -> float:
        return self.spacing / max(self.speeds) / math.sqrt(2)

    @property
    def time_step(self) -> float:
        return self.domain.time_step or 0.9833 * self.longest_step

    @property
    def steps(self) -> int:
        return max(1, round(self.domain.duration / self.time_step))


class Studies(Section):
    coarsening: Annotated[Whole, Field(ge=1, le=3)] = 1
    """Divides the cells along each axis and the steps of the paper's two small cases."""
    iterations: Annotated[Whole, Field(ge=1, le=10_000)] = 30
    """Of the 2D inversion, and of the design whose effect on the error is studied. The paper takes
    50 and 300."""
    largest: Annotated[Whole, Field(ge=1000, le=10**10)] = 4_000_000
    """Cells of the largest problem that is timed. The paper goes to 1e9."""


def check_design(design: Design) -> None:
    materials, shape = design.materials, design.shape
    if not 1 < materials.solid_density / materials.air_density <= 1e5:
        raise InputError(
            "design.materials: solid_density must be above air_density, by at most 1e5 times."
        )
    if design.time_step > design.longest_step:
        raise InputError(
            f"design.domain.time_step {show(design.time_step, 's')} is unstable. Use "
            f"{show(design.longest_step, 's', 'down')} or less."
        )
    cells = design.speeds[0] / design.source.frequency / design.spacing
    if cells < FEWEST_CELLS_PER_WAVELENGTH:
        needed = math.ceil(design.domain.cells * FEWEST_CELLS_PER_WAVELENGTH / cells)
        raise InputError(
            f"design.domain.cells gives {cells:.2g} cells per wavelength, and at least "
            f"{FEWEST_CELLS_PER_WAVELENGTH} are needed. Use {needed} or more, or a lower frequency."
        )
    if design.steps > 10**7 or shape[0] > 50_000:
        raise InputError("design.domain: over 1e7 steps or 50000 cells high. Check the units.")
    for key, rectangle in [("target", design.target), *(("regions", r) for r in design.regions)]:
        if any(span.start >= span.stop for span in rectangle.cells(shape)):
            raise InputError(f"design.{key}: a rectangle holds no cell. Give rising, wider ranges.")
    source, target, size = design.source, design.target, design.domain
    gaps = [
        max(low - at, at - high, 0) * length
        for at, (low, high), length in (
            (source.x, target.x, size.width),
            (source.y, target.y, size.height),
        )
    ]
    arrival = math.hypot(*gaps) / design.speeds[0] + source.cycles / source.frequency
    if design.domain.duration < arrival:
        raise InputError(
            "design.domain.duration ends before the burst has reached the target. Use "
            f"{show(arrival, 's', 'up')} or more."
        )
