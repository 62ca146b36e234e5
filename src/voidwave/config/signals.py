"""The settings of the transducers, and of their signals, simulated or recorded."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from voidwave.config.fields import (
    Angle,
    Count,
    FilePath,
    Frequency,
    Instant,
    Length,
    Number,
    Offset,
    Place,
    Section,
    Seed,
    Speed,
    Time,
    Whole,
    Word,
    listed,
    rising,
)

SIMULATED = "simulated"
"""The baseline that is no file."""

Face = Annotated[Literal["bottom", "top", "front", "back", "left", "right"], Word]
Faces = Annotated[tuple[Face, ...], BeforeValidator(listed), Field(min_length=1)]
Row = Annotated[Whole, Field(ge=1, le=256)]
Span = Annotated[Number, Field(ge=0, le=0.5)]


class Direction(Section):
    x: Number = 0.0
    y: Number = 0.0
    z: Number = 0.0

    @property
    def zyx(self) -> tuple[float, float, float]:
        return self.z, self.y, self.x


def as_vector(value: Any) -> Any:
    word = value.strip().lower() if isinstance(value, str) else None
    if word in ("x", "y", "z", "normal"):
        return None if word == "normal" else {word: 1}
    if value is not None and not isinstance(value, dict | Direction):
        raise ValueError("write normal, x, y or z, or a vector as {x: ..., y: ..., z: ...}.")
    return value


def not_zero(direction: Direction | None) -> Direction | None:
    if direction and not any(direction.zyx):
        raise ValueError("points nowhere. Give x, y or z a value other than 0.")
    return direction


class Transducers(Section):
    faces: Faces
    grid: tuple[Row, Row]
    span: Span
    path: FilePath | None = None
    """A CSV table of positions, in place of the grids, such as another run's `transducers.csv`. It
    also places recorded signals whose file has no positions."""
    size: Length | None = None
    """The edge of each one's square face. Default: as a `transducers.csv` states; else points, or
    if elastic a quarter of the shear wavelength."""
    direction: Annotated[Direction | None, BeforeValidator(as_vector), AfterValidator(not_zero)] = (
        None
    )
    """If elastic, what each pushes or listens along: `x`, `y`, `z` or `{x: , y: , z: }` in the
    scan's axes, for shear probes. Default: `normal`, into the surface."""

    @field_validator("faces")
    @classmethod
    def _distinct(cls, faces: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(faces))


class Sources(Transducers):
    faces: Faces = ("bottom",)
    """Any of `bottom`, `top` (low and high z), `front`, `back` (y), `left`, `right` (x)."""
    grid: tuple[Row, Row] = (2, 2)
    """How many on each face, along its two axes in the order x, y, z."""
    span: Span = 0.17
    """The outermost lie this share of the face's width from its middle."""


class Sensors(Transducers):
    faces: Faces = ("top", "bottom")
    """As for the sources."""
    grid: tuple[Row, Row] = (17, 17)
    """As for the sources."""
    span: Span = 0.33
    """As for the sources."""


class Acquisition(Section):
    frequency: Frequency | None = None
    """The centre frequency of the burst. Required, unless the signals were recorded elsewhere or
    `layout` chooses it."""
    cycles: Annotated[Number, Field(ge=1, le=100)] = 2.0
    """The length of the burst."""
    duration: Annotated[tuple[Time, ...], BeforeValidator(listed), Field(min_length=1)] | None = (
        None
    )
    """Of a recording: one time, or a list with one for each substructure. Default: the slowest
    wave's time for 4 crossings of the height, and at least 1.4 of the width. With few transducers
    it is longer, up to 60 periods or half as many as `measurements.quality`."""
    sources: Sources = Sources()
    sensors: Sensors = Sensors()

    @property
    def has_table(self) -> bool:
        return bool(self.sources.path or self.sensors.path)


class Pulse(Section):
    frequency: Frequency | None = None
    """Of the pulse that is really sent. Default: `acquisition.frequency`."""
    cycles: Annotated[Number, Field(ge=1, le=100)] | None = None
    """Default: `acquisition.cycles`."""
    delay: Instant = 0.0
    """How much later it starts."""
    reversed: bool = False
    """Whether it has the opposite polarity."""
    echo: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    """The size of a repeat 1.3 periods later, as from a transducer's backing."""


class Drift(Section):
    speed: Annotated[Number, Field(ge=-0.02, le=0.02)] = 0.0
    """How much faster the simulated solid has become since its baseline, such as `-0.1%`."""
    gains: Annotated[Number, Field(ge=0, le=2)] = 0.0
    """The log-normal spread by which the simulated gains have changed since then."""


class Coupling(Section):
    speed: Speed | None = None
    """Of the water or the wedge between the array and the part, such as `1480 m/s`. Like the next
    two, it replaces what the file states."""
    height: Length | None = None
    """Of the array's middle over the part's surface. The front's echo measures it, so it is needed
    only if the record has none."""
    angle: Angle | None = None
    """Of the array to that surface, likewise; a bare number is in degrees. Positive turns the beam
    toward larger x. Plane waves through a tilted coupling need it."""


class Array(Section):
    variable: FilePath | None = None
    """Picks the traces in a file that holds several arrays, MFMC sequences or `.nde` groups."""
    frame: Count | None = None
    """Picks one of a file's frames, counted from 1. Default: all, as a scan."""
    step: Length | None = None
    """From one frame of a scan to the next, at right angles to the array. Default: as the file
    places them."""
    coupling: Coupling = Coupling()
    elements: Annotated[Whole, Field(ge=2, le=1024)] | None = None
    """Like the next six, for a file of bare traces. Needed if their shape is ambiguous."""
    pitch: Length | None = None
    """From one element to the next. The array's middle is at x = 0."""
    element_width: Length | None = None
    """Default: points; but through a coupling, or with laws, as wide as the pitch allows."""
    sampling: Frequency | None = None
    """The sampling rate."""
    t0: Offset = 0.0
    """The time of the first sample, from the firing."""
    plane_waves: (
        Annotated[tuple[Angle, ...], BeforeValidator(listed), Field(min_length=1, max_length=1024)]
        | None
    ) = None
    """One firing of all elements for each of these angles in the part, as `[-10 deg, 0 deg, 10
    deg]`. Positive leans toward larger x, and time counts from the first element to fire."""
    pulse_echo: bool = False
    """Whether the traces are those of one probe, moved along a line in steps of `pitch`."""
    surface_speed: Speed | None = None
    """Of the slowest wave along a plate's face, which is muted. Default: 0.46 of the wave speed,
    or 0.93 of the shear speed if elastic."""


class Measurements(Section):
    path: FilePath | None = None
    """An HDF5, NPZ or MATLAB file of signals recorded elsewhere, in place of simulated ones:
    in our own layout, BRAIN's, MFMC, Evident's `.nde`, or an array's bare traces."""
    array: Array = Array()
    baseline: FilePath | None = None
    """A recording of the part when it was sound, with the same transducers and sampling. The change
    since then is inverted. With simulated signals, `simulated` makes one, with noise of its own."""
    drift: Drift = Drift()
    refinement: Annotated[Whole, Field(ge=1, le=8)] = 2
    """How many times finer than the inversion's the simulated grid is, in space and time. With 1
    the data come from the inversion's own grid, which flatters the result."""
    noise: Annotated[Number, Field(ge=0, le=10)] = 0.0
    """Gaussian noise, as a share of the traces' RMS."""
    seed: Seed = 0
    """Of the noise and the gains."""
    wave_speed: Speed | None = None
    """The true speed in the simulated specimen, to test an error in `material.wave_speed`."""
    shear_speed: Speed | None = None
    """The same for `material.shear_speed`."""
    quality: Annotated[Number, Field(ge=2, le=1e9)] | None = None
    """The simulated solid's Q: a wave loses π/Q of its amplitude in a period. Default: no loss."""
    gains: Annotated[Number, Field(ge=0, le=2)] = 0.0
    """The log-normal spread of the simulated sources' and sensors' gains, such as `25%`."""
    pulse: Pulse = Pulse()
    outline_error: Place = 0.0
    """How far the simulated part's real surface lies outside the outline that the inversion is
    given; negative is inside. At most a cell."""
    band: Annotated[tuple[Frequency, Frequency], AfterValidator(rising)] | None = None
    """The frequencies to compare, as `[2 MHz, 8 MHz]`. Default: from the signals' spectrum."""
    gate: Annotated[tuple[Instant, Time], AfterValidator(rising)] | None = None
    """The times to compare, from the firing, as `[4.5 us, 15 us]`. Default: the whole record;
    on a plate, from the end of the probe's ringing to that of the wall's first echo."""

    @property
    def has_errors(self) -> bool:
        """Whether simulated signals differ from what the inversion assumes, noise aside."""
        return bool(
            self.wave_speed
            or self.shear_speed
            or self.quality
            or self.gains
            or self.outline_error
            or self.baseline
            or any(value for _, value in self.pulse)
        )
