"""All settings together, and what follows from them."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from voidwave.config.design import Design, Studies
from voidwave.config.fields import (
    Commas,
    Count,
    Density,
    FilePath,
    Length,
    Memory,
    Name,
    Number,
    Section,
    Seed,
    Share,
    Speed,
    Text,
    Time,
    TimeLimit,
    Whole,
    Word,
    listed,
)
from voidwave.config.flaws import Flaws
from voidwave.config.layout import Layout
from voidwave.config.method import method_name
from voidwave.config.signals import Acquisition, Measurements
from voidwave.config.specimen import Scan, Specimen

CELLS_PER_WAVELENGTH = 15
COURANT = {"scalar": 0.54, "elastic": 0.52}
"""The elastic one leaves room for a fitted pressure wave that is faster than the stated one."""
SUBSTRUCTURES = ("1/8", "1/4", "1/2", "1/1")
FRAME = "measurements.array.frame"
OF_DEFAULT_RECIPE = ("seed", "fit", "rate", "pull", "total_variation", "batch", "grid_correction")
"""The keys of `inversion` that the paper's recipes do not read."""
OF_RECIPES = ("recipe", "iterations", "rate", "pull", "total_variation", "batch")
"""Those that bear neither on a user's method, nor on how its picture is assessed."""

Fitted = Annotated[Literal["speed", "loss", "pulse", "gains"], Word]


class Material(Section):
    density: Density = 2700.0
    """Of the solid."""
    wave_speed: Speed = 6000.0
    """Of the solid's pressure wave."""
    shear_speed: Speed | None = None
    """Of its shear wave. Required with `physics: elastic`. Otherwise only the sizing of a plate's
    indications uses it, and can find it from the capture."""


class Grid(Section):
    spacing: Length | None = None
    """The edge of a cell of the inversion. Default: 15 cells per wavelength of the slowest wave;
    at least 8."""
    time_step: Time | None = None
    """Default: 0.54 of the time that the pressure wave takes to cross a cell; 0.52 if elastic."""


class Inversion(Section):
    recipe: Annotated[Literal["default", "paper", "paper-cleaned", "none"], Word] = "default"
    """Ours; exactly the paper's; or the paper's optimiser with our cut cells and speck filter. With
    `none`, a plate's flaws are found by focusing and fitted shapes alone. That is the default for a
    scan, and always so through a coupling."""
    method: Annotated[str | None, BeforeValidator(method_name)] = None
    """A function of your own that makes the picture in place of the recipe, as in
    `my_method.py:reconstruct`. **A config with this key runs that file's code.**"""
    start: FilePath | None = None
    """An earlier run's `inversion.h5`, of the same part on any grid. The inversion begins from its
    picture."""
    iterations: Annotated[tuple[Count, ...], BeforeValidator(listed), Field(min_length=1)] = (40,)
    """The most work, in gradients over all sources; the default recipe ends sooner if the fit
    levels off. One number, or a list with one for each substructure. For a plate the default gives
    about 80 updates."""
    seed: Seed = 0
    """Of the default recipe's source encoding."""
    fit: Annotated[tuple[Fitted, ...], BeforeValidator(listed)] | None = None
    """What the default recipe fits beside the voids; `[]` fits one amplitude. Default: all four if
    a trial on the signals shows that they differ from the stated ones, and else none; on a plate
    all but the loss."""
    rate: Annotated[Number, Field(gt=0, le=1)] = 0.08
    """How far the default recipe moves γ in an update. Like the next two, it scales the recipe's
    own value, which twice the default doubles; but it lifts no step above 0.3. The paper's recipes
    ignore it, as they do `seed`, `fit`, `pull`, `total_variation` and `batch`."""
    pull: Annotated[Number, Field(ge=0, le=1)] = 0.03
    """The pull toward solid. A larger value gives fewer false alarms, and misses more small
    voids."""
    total_variation: Annotated[Number, Field(ge=0, le=1)] = 0.03
    """The pull toward compact voids. A larger value gives smoother voids, and loses thin ones."""
    batch: Annotated[Whole, Field(ge=1, le=4096)] | None = None
    """Encoded shots for each update. Default: one, or one for each rank if they split the shots; a
    change in their number then reruns the inversion."""
    grid_correction: Annotated[bool | Literal["auto"], Word] = "auto"
    """Whether the default recipe corrects for the grid's own error, which would pass for voids.
    That takes one run of each source on a grid 2.5 times finer. `auto` does so where it pays and
    fits in memory, and takes a less fine grid where that serves. With `false`, a large part is not
    first inverted in a low band, and takes far longer."""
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
    halos: Annotated[Literal["host", "device"], Word] = "host"
    """How ranks on GPUs exchange the edges of their slabs. `device` needs a CUDA-aware MPI."""


class Cluster(Section):
    account: Annotated[str, Field(pattern=r"^[\w.@-]{1,80}$")] | None = None
    """The Slurm account."""
    partition: Annotated[str, Commas, Field(pattern=r"^[\w.,-]{1,80}$")] | None = None
    """The Slurm partition, or a list of them."""
    threads: Annotated[Whole, Field(ge=1, le=1024)] = 16
    """The most cores that one rank asks for; small jobs ask for fewer."""
    mpi: Annotated[str, Field(pattern=r"^\w{1,40}$")] | None = None
    """The plugin that `srun` starts MPI ranks with, such as `pmix`. Default: the site's own."""
    longest: TimeLimit = 86400.0
    """The most time that one job asks for, such as `12 h` or Slurm's `1-00:00:00`. A longer
    inversion carries on in its retries."""
    memory: Memory = 64e9
    """What a node has for one rank. `grid_correction: auto` is left out where it needs more."""


class Evaluation(Section):
    threshold: Annotated[Number, Field(gt=1e-5, lt=1)] = 0.5
    """A cell is found void below this γ. The paper's figures use 0.1, and no cell is below 1e-5."""
    truth: Annotated[Literal["grid", "scan"], Word] | None = None
    """Where the true voids are counted: on the inversion's `grid`, or in the `scan` at its own
    resolution. Default: `grid`; in a sweep `scan`, so that all variants have one truth. A sweep
    over methods needs no such thing, and keeps `grid`."""


Shape = Literal["notch", "hole", "lamination", "wall notch"]


class Sizing(Section):
    shapes: Annotated[tuple[Annotated[Shape, Word], ...], BeforeValidator(listed)] | None = None
    """What is fitted to each of a plate's strongest indications. Default: all four, of which the
    best is kept; `[]` sizes nothing."""

    @property
    def wanted(self) -> tuple[str, ...]:
        return get_args(Shape) if self.shapes is None else tuple(dict.fromkeys(self.shapes))


class Report(Section):
    part: Text = ""
    """The part's name or number. Like the next four, it is free text for the report's head, and is
    left blank there if not given."""
    inspector: Text = ""
    """Who signs the report."""
    procedure: Text = ""
    """The procedure or standard that was followed."""
    instrument: Text = ""
    """The instrument and the probe, with their serial numbers."""
    date: Text = ""
    """Of the test."""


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
    flaws: Flaws = Flaws()
    substructures: (
        Annotated[tuple[Share, ...], BeforeValidator(listed), Field(min_length=1, max_length=32)]
        | None
    ) = None
    """The upper parts to invert. Default: `[1/8, 1/4, 1/2, 1/1]`, less any that is too thin for the
    grid; `[1/1]` for a mesh, with seeded flaws, or where positions are chosen or come from a
    file."""
    physics: Annotated[Literal["scalar", "elastic"], Word] = "scalar"
    """`elastic` has the shear and surface waves of a real solid. `scalar` has pressure waves only,
    which is far quicker and optimistic."""
    material: Material = Material()
    grid: Grid = Grid()
    acquisition: Acquisition = Acquisition()
    layout: Layout = Layout()
    measurements: Measurements = Measurements()
    inversion: Inversion = Inversion()
    solver: Solver = Solver()
    evaluation: Evaluation = Evaluation()
    sizing: Sizing = Sizing()
    report: Report = Report()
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
    def sizes_indications(self) -> bool:
        return self.plate

    @property
    def has_picture(self) -> bool:
        """Whether there is an inversion, and a grid for it."""
        return self.inversion.recipe != "none"

    @property
    def joins_frames(self) -> bool:
        """Whether the run's variants are the frames of an array's scan."""
        return list(self.sweep) == [FRAME] and not self.measurements.array.frame

    @property
    def maps_coverage(self) -> bool:
        return not self.plate

    @property
    def chooses_seats(self) -> bool:
        return self.layout.transducers is not None

    @property
    def varies(self) -> bool:
        """Whether the run has variants: those of a sweep, or the specimens of a campaign."""
        return bool(self.sweep or self.flaws.specimens)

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
        placed = self.recorded or self.chooses_seats or self.acquisition.has_table
        whole = placed or self.flaws.given
        return self.substructures or (("1/1",) if whole else SUBSTRUCTURES)

    @property
    def frequency(self) -> float:
        assert self.acquisition.frequency is not None, "settings are completed before use"
        return self.acquisition.frequency

    @property
    def elastic(self) -> bool:
        return self.physics == "elastic"

    @property
    def slowest_speed(self) -> float:
        return (self.elastic and self.material.shear_speed) or self.material.wave_speed

    @property
    def wavelength(self) -> float:
        """Of the slowest wave."""
        return self.slowest_speed / self.frequency

    @property
    def spacing(self) -> float:
        return self.grid.spacing or self.wavelength / CELLS_PER_WAVELENGTH

    @property
    def time_step(self) -> float:
        return (
            self.grid.time_step or COURANT[self.physics] * self.spacing / self.material.wave_speed
        )

    @property
    def capped_faces(self) -> tuple[str, ...]:
        """The faces that carry a grid of simulated transducers."""
        placed = self.recorded or self.chooses_seats
        groups = () if placed else (self.acquisition.sources, self.acquisition.sensors)
        own = {face for group in groups if not group.path for face in group.faces}
        return tuple(sorted(own.union(self.specimen.common.faces or ())))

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
        if inversion.method and self.has_picture:  # a change to these must not rerun it
            changes = {f"inversion.{key}": getattr(Inversion(), key) for key in OF_RECIPES}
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
