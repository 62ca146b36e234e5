"""Every setting, with its default and meaning. config/README.md is generated from this file."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from voidwave.config.design import Design, Studies
from voidwave.config.fields import (
    Density,
    FilePath,
    Frequency,
    Instant,
    Length,
    Name,
    Number,
    Offset,
    Place,
    Section,
    Share,
    Speed,
    Time,
    Whole,
    Word,
    listed,
)

CELLS_PER_WAVELENGTH = 15
COURANT = 0.54
SUBSTRUCTURES = ("1/8", "1/4", "1/2", "1/1")

Face = Annotated[Literal["bottom", "top", "front", "back", "left", "right"], Word]
Fitted = Annotated[Literal["speed", "loss", "pulse", "gains"], Word]
Count = Annotated[Whole, Field(ge=1, le=100_000)]
Faces = Annotated[tuple[Face, ...], BeforeValidator(listed), Field(min_length=1)]
Row = Annotated[Whole, Field(ge=1, le=256)]
Span = Annotated[Number, Field(ge=0, le=0.5)]
Seed = Annotated[Whole, Field(ge=0, le=2**32)]
Range = tuple[Annotated[Whole, Field(ge=0)], Count]


class Lengths(Section):
    x: Length
    y: Length
    z: Length

    @property
    def zyx(self) -> tuple[float, float, float]:
        return self.z, self.y, self.x


def _cubic(value: Any) -> Any:
    if isinstance(value, list):
        raise ValueError("a list does not say which axis is which. Write {x: ..., y: ..., z: ...}.")
    return value if isinstance(value, dict | Lengths) else dict.fromkeys("xyz", value)


class Counts(Section):
    x: Count
    y: Count
    z: Count


class Crop(Section):
    x: Range | None = None
    y: Range | None = None
    z: Range | None = None


class Raw(Section):
    shape: Counts
    """Voxels along each axis, as `{x: , y: , z: }`; x runs fastest in the file."""
    dtype: Annotated[
        Literal["uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"], Word
    ]
    """The type of a voxel."""
    byte_order: Annotated[Literal["little", "big"], Word] = "little"
    """Of the values in the file."""
    offset: Annotated[Whole, Field(ge=0)] = 0
    """Bytes of header to skip."""


class Synthetic(Section):
    kind: Annotated[Literal["irregular", "ellipsoids", "large", "crack", "none"], Word]
    """The voids of a generated cylinder, 50 mm wide and 97.3 mm high, used in place of a scan."""
    seed: Seed = 0
    """Chooses the voids' places and sizes."""
    voxels: Annotated[Whole, Field(ge=16, le=2000)] = 128
    """Across the diameter."""


class Scan(Section):
    path: FilePath | None = None
    """A file or a folder of slices."""
    synthetic: Synthetic | None = None
    pattern: FilePath | None = None
    """Picks the slices in a folder that holds several series, such as `"*_rec*.bmp"`; or a
    DICOM series, by its description or UID."""
    dataset: FilePath | None = None
    """Picks the volume in an HDF5, MATLAB or NPZ file that holds several."""
    raw: Raw | None = None
    voxel_size: Annotated[Lengths, BeforeValidator(_cubic)] | None = None
    """One length, or `{x: , y: , z: }`. Default: from the file or the scanner's sidecar."""
    crop: Crop = Crop()
    """Voxels to keep, as `{x: [first, past the last], y: , z: }`, counted from 0."""
    axis: Annotated[Literal["x", "y", "z"], Word] = "z"
    """The scan's axis along which the specimen stands; its top is at the high end."""
    smooth: Annotated[Number, Field(ge=0, le=10)] | None = None
    """Gaussian sigma in voxels, applied before the threshold. Default: `auto`, which is 0 unless
    noise would pass for pores; with a threshold of your own, 0."""
    threshold: Number | None = None
    """The grey value between void and solid. Default: `auto`."""
    voids: Annotated[Literal["dark", "bright"], Word] = "dark"
    """How voids look in the scan."""
    pieces: Annotated[Literal["all", "largest"], Word] = "all"
    """Which separate bodies are the part. `all` leaves out those under 2% of the largest."""
    openings: Annotated[Literal["auto", "outside"], Word] = "auto"
    """With `auto`, a small gap that the scan's edge or a narrow mouth opens is still a void. With
    `outside`, all that is open is outer shape."""

    @field_validator("threshold", "voxel_size", "smooth", mode="before")
    @classmethod
    def _auto(cls, value: Any) -> Any:
        return None if isinstance(value, str) and value.strip().lower() == "auto" else value


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("needs the lower value first.")
    return pair


class Specimen(Section):
    shape: Annotated[Literal["scan", "cylinder", "box", "plate"], Word] = "scan"
    """The outline found in the scan, the largest cylinder in the scan, the whole scan, or the 2D
    section under a linear array."""
    thickness: Length | None = None
    """Of a plate."""
    sides: Annotated[tuple[Place, Place], AfterValidator(_rising)] | None = None
    """The x of a plate's two edges, if they are near enough to echo. Default: too far for that."""
    size: Annotated[Lengths, BeforeValidator(_cubic)] | None = None
    """`{x: , y: , z: }` of a box or cylinder, for recorded signals with no scan."""
    central_void: Annotated[Whole, Field(ge=0, le=10_000)] = 0
    """The edge, in cells, of a marker cube added at the centre of each substructure."""


class Material(Section):
    density: Density = 2700.0
    """Of the solid."""
    wave_speed: Speed = 6000.0
    """Of the solid."""


class Grid(Section):
    spacing: Length | None = None
    """The edge of a cell of the inversion. Default: 15 cells per wavelength; at least 8."""
    time_step: Time | None = None
    """Default: 0.54 of the time that the wave takes to cross a cell."""


class Transducers(Section):
    faces: Faces
    grid: tuple[Row, Row]
    span: Span
    path: FilePath | None = None
    """A CSV table of positions, in place of the grids."""
    size: Length | None = None
    """The edge of each one's square face. Default: points."""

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
    """The centre frequency of the burst. Required, unless the signals were recorded elsewhere."""
    cycles: Annotated[Number, Field(ge=1, le=100)] = 2.0
    """The length of the burst."""
    duration: Annotated[tuple[Time, ...], BeforeValidator(listed), Field(min_length=1)] | None = (
        None
    )
    """Of a recording: one time, or a list with one for each substructure. Default: 4 crossings of
    the height, and at least 1.4 of the width."""
    sources: Sources = Sources()
    sensors: Sensors = Sensors()


class Pulse(Section):
    frequency: Frequency | None = None
    """Of the pulse that is really sent. Default: `acquisition.frequency`."""
    cycles: Annotated[Number, Field(ge=1, le=100)] | None = None
    """Default: `acquisition.cycles`."""
    delay: Instant = 0.0
    """How much later it starts."""
    reversed: bool = False
    """Whether its polarity is."""
    echo: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    """The size of a repeat 1.3 periods later, as from a transducer's backing."""


class Array(Section):
    variable: FilePath | None = None
    """Picks the traces in a file that holds several arrays, or several MFMC sequences."""
    frame: Count | None = None
    """Picks one of an MFMC file's frames, counted from 1."""
    elements: Annotated[Whole, Field(ge=2, le=1024)] | None = None
    """Like the next four, for a file of bare traces. Needed if their shape is ambiguous."""
    pitch: Length | None = None
    """From one element to the next. The array's middle is at x = 0."""
    element_width: Length | None = None
    """Default: points."""
    sampling: Frequency | None = None
    """The sampling rate."""
    t0: Offset = 0.0
    """The time of the first sample, from the firing."""
    surface_speed: Speed | None = None
    """Of the slowest wave along a plate's face, which is muted. Default: 0.46 of the wave speed."""


class Measurements(Section):
    path: FilePath | None = None
    """An HDF5, NPZ or MATLAB file of signals recorded elsewhere, in place of simulated ones:
    in our own layout, BRAIN's, MFMC, or an array's bare traces."""
    array: Array = Array()
    refinement: Annotated[Whole, Field(ge=1, le=8)] = 2
    """How many times finer than the inversion's the simulated grid is, in space and time. With 1
    the data come from the inversion's own grid, which flatters the result."""
    noise: Annotated[Number, Field(ge=0, le=10)] = 0.0
    """Gaussian noise, as a share of the traces' RMS."""
    seed: Seed = 0
    """Of the noise and the gains."""
    wave_speed: Speed | None = None
    """The true speed in the simulated specimen, to test an error in `material.wave_speed`."""
    quality: Annotated[Number, Field(ge=2, le=1e9)] | None = None
    """The simulated solid's Q: a wave loses π/Q of its amplitude in a period. Default: no loss."""
    gains: Annotated[Number, Field(ge=0, le=2)] = 0.0
    """The log-normal spread of the simulated sources' and sensors' gains, such as `25%`."""
    pulse: Pulse = Pulse()
    band: Annotated[tuple[Frequency, Frequency], AfterValidator(_rising)] | None = None
    """The frequencies to compare, as `[2 MHz, 8 MHz]`. Default: from the signals' spectrum."""
    gate: Annotated[tuple[Instant, Time], AfterValidator(_rising)] | None = None
    """The times to compare, from the firing, as `[4.5 us, 15 us]`. Default: the whole record;
    on a plate, from the end of the probe's ringing to that of the wall's first echo."""

    @property
    def troubled(self) -> bool:
        """Whether simulated signals differ from what the inversion assumes, noise aside."""
        return bool(
            self.wave_speed or self.quality or self.gains or any(value for _, value in self.pulse)
        )


class Inversion(Section):
    recipe: Annotated[Literal["default", "paper"], Word] = "default"
    """Ours, or exactly the paper's."""
    iterations: Annotated[tuple[Count, ...], BeforeValidator(listed), Field(min_length=1)] = (40,)
    """The budget: the work of this many gradients over all sources. One number, or a list with one
    for each substructure. For a plate the default gives about 80 updates."""
    seed: Seed = 0
    """Of the default recipe's source encoding."""
    fit: Annotated[tuple[Fitted, ...], BeforeValidator(listed)] | None = None
    """What the default recipe fits beside the voids; `[]` fits one amplitude. Default: all four for
    recorded signals, and for simulated ones with another speed, loss, pulse or gains."""
    rate: Annotated[Number, Field(gt=0, le=1)] = 0.08
    """The default recipe's step in γ. Like the next three, it does not affect `paper`."""
    pull: Annotated[Number, Field(ge=0, le=1)] = 0.03
    """The pull toward solid, as a share of the step. More finds less, true or false."""
    total_variation: Annotated[Number, Field(ge=0, le=1)] = 0.03
    """The pull toward compact voids, as a share of the step."""
    batch: Annotated[Whole, Field(ge=1, le=4096)] | None = None
    """Encoded shots for each update. Default: one, or one for each rank if they split the shots; a
    change in their number then reruns the inversion."""
    checkpoint_every: Time = 300.0
    """Elapsed time between checkpoints."""


class Solver(Section):
    backend: Annotated[Literal["auto", "cpu", "cuda", "numpy"], Word] = "auto"
    """`auto` takes a GPU if one works."""
    precision: Annotated[Literal["single", "double"], Word] = "single"
    """Of the wave fields."""
    gradient: Annotated[Literal["superposition", "exact", "stored"], Word] = "superposition"
    """`exact` takes half as long again; `stored` keeps every time step."""
    shortcuts: bool = True
    """Skip cells outside the specimen or ahead of the wave, and sample the gradient in time only
    as finely as the wavelet needs."""
    ranks: Annotated[Whole, Field(ge=1, le=4096)] = 1
    """MPI processes for each `measure` and `invert` job; more than 1 needs the `[mpi]` extra."""
    split: Annotated[Literal["domain", "shots"], Word] = "domain"
    """What the ranks divide: the grid, in slabs along z, or the shots."""


class Cluster(Section):
    account: Annotated[str, Field(pattern=r"^[\w.@-]{1,80}$")] | None = None
    """The Slurm account."""
    partition: Annotated[str, Field(pattern=r"^[\w.,-]{1,80}$")] | None = None
    """The Slurm partition."""
    threads: Annotated[Whole, Field(ge=1, le=1024)] = 16
    """The most cores that one rank asks for; small jobs ask for fewer."""
    mpi: Annotated[str, Field(pattern=r"^\w{1,40}$")] | None = None
    """The plugin that `srun` starts MPI ranks with, such as `pmix`. Default: the site's own."""
    longest: Time = 86400.0
    """The most time that one job asks for. A longer inversion carries on in its retries."""


class Evaluation(Section):
    threshold: Annotated[Number, Field(gt=0, lt=1)] = 0.5
    """A cell is found void below this γ. The paper's figures use 0.1."""


def leaves(given: Any, prefix: str = "") -> Any:
    """Flatten nested sections to dotted keys."""
    if not isinstance(given, dict):
        return given
    flat: dict[str, Any] = {}
    for key, value in given.items():
        flat |= (
            leaves(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def _put(document: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    for key, value in changes.items():
        *sections, last = key.split(".")
        section = document
        for name in sections:
            if not isinstance(section.get(name), dict):
                section[name] = {}
            section = section[name]
        section[last] = value
    return document


def _readable(section: Section, prefix: str = "") -> Iterator[str]:
    for name, value in section:
        if isinstance(value, Section):
            yield from _readable(value, f"{prefix}{name}.")
        else:
            yield prefix + name


class Settings(Section):
    name: Name = "run"
    """Results go to `results/<name>/`."""
    scan: Scan = Scan()
    specimen: Specimen = Specimen()
    substructures: (
        Annotated[tuple[Share, ...], BeforeValidator(listed), Field(min_length=1, max_length=32)]
        | None
    ) = None
    """The upper parts to invert. Default: `[1/8, 1/4, 1/2, 1/1]`, less any that is too thin for the
    grid; `[1/1]` where positions come from a file."""
    material: Material = Material()
    grid: Grid = Grid()
    acquisition: Acquisition = Acquisition()
    measurements: Measurements = Measurements()
    inversion: Inversion = Inversion()
    solver: Solver = Solver()
    evaluation: Evaluation = Evaluation()
    cluster: Cluster = Cluster()
    design: Design = Design()
    studies: Studies = Studies()
    sweep: Annotated[dict[str, Any], BeforeValidator(leaves)] = Field(default_factory=dict)
    """Lists of values by dotted key, such as `measurements.noise: [0, 0.05]`. Every combination is
    run, and the report compares them."""

    @property
    def recorded(self) -> bool:
        """Whether the signals come from elsewhere."""
        return self.measurements.path is not None

    @property
    def plate(self) -> bool:
        return self.specimen.shape == "plate"

    @property
    def scanned(self) -> bool:
        return self.scan.path is not None or self.scan.synthetic is not None

    @property
    def inverts(self) -> bool:
        """Whether the config describes an inversion, rather than only a design or the studies."""
        given = self.model_fields_set
        return self.scanned or self.recorded or not given & {"design", "studies"}

    @property
    def parts(self) -> tuple[str, ...]:
        placed = self.recorded or self.acquisition.sources.path or self.acquisition.sensors.path
        return self.substructures or (("1/1",) if placed else SUBSTRUCTURES)

    @property
    def frequency(self) -> float:
        assert self.acquisition.frequency is not None, "settings are completed before use"
        return self.acquisition.frequency

    @property
    def wavelength(self) -> float:
        return self.material.wave_speed / self.frequency

    @property
    def spacing(self) -> float:
        return self.grid.spacing or self.wavelength / CELLS_PER_WAVELENGTH

    @property
    def time_step(self) -> float:
        return self.grid.time_step or COURANT * self.spacing / self.material.wave_speed

    @property
    def capped_faces(self) -> tuple[str, ...]:
        """The faces that carry a grid of simulated transducers."""
        groups = () if self.recorded else (self.acquisition.sources, self.acquisition.sensors)
        return tuple(sorted({face for group in groups if not group.path for face in group.faces}))

    @classmethod
    def of(cls, values: dict[str, Any]) -> "Settings":
        """Return the defaults with values replaced by dotted key, such as ``grid.spacing``."""
        return cls.model_validate(_put({}, values))

    def changed(self, changes: dict[str, Any]) -> "Settings":
        """Return a copy with values replaced by dotted key. What `only` took away stays away."""
        whole = Settings.model_validate(
            _put(self.model_dump(mode="json", exclude_unset=True), changes)
        )
        return whole.only([*_readable(self), *changes])

    def by_key(self, keys: tuple[str, ...]) -> dict[str, Any]:
        """Return the settings at or below the dotted `keys`, as plain values."""
        values = leaves(self.model_dump(mode="json"))
        return {
            k: v for k, v in values.items() if any(f"{k}.".startswith(f"{key}.") for key in keys)
        }

    def resolved(self) -> "Settings":
        """Fill in the defaults that depend on other settings, so that a stage needs only these."""
        solver, inversion = self.solver, self.inversion
        shared = solver.split == "shots" and inversion.recipe == "default"
        changes: dict[str, Any] = {
            "inversion.batch": inversion.batch or (solver.ranks if shared else 1)
        }
        if self.grid.spacing or self.acquisition.frequency:
            changes |= {"grid.spacing": self.spacing, "grid.time_step": self.time_step}
        return self.changed(changes)

    def narrowed(self, parts: tuple[str, ...]) -> "Settings":
        """Return the settings for some of the substructures."""
        changes: dict[str, Any] = {"substructures": parts}
        for key, values in self.by_part.items():
            if len(values) > 1:
                changes[key] = [values[self.parts.index(part)] for part in parts]
        return self.changed(changes)

    @property
    def by_part(self) -> dict[str, tuple[float, ...]]:
        """The settings that take one value, or one for each substructure."""
        return {
            "acquisition.duration": self.acquisition.duration or (),
            "inversion.iterations": self.inversion.iterations,
        }
