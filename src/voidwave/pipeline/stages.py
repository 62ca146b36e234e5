"""The table of stages. Commands, file names, reruns, resources and `plan` all follow from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Literal


@dataclass(frozen=True)
class Stage:
    name: str
    function: str
    """`module:name` of a function of one Job. It is imported only when the stage runs."""
    settings: tuple[str, ...]
    """The keys and sections that it may read. A change to one of them reruns it."""
    reads: tuple[str, ...]
    """The roles of its input files."""
    writes: Mapping[str, str]
    """Its outputs, by role. A name with `{part}` makes it a job for each substructure."""
    keeps: Mapping[str, str] = field(default_factory=dict)
    """What it carries on from. These are no outputs, since Snakemake would delete them."""
    pooled: tuple[str, ...] = ()
    """Those of them that all variants keep in one place, since each file names what it holds."""
    optional: tuple[str, ...] = ()
    """The roles that it can do without, as it did before a later release added them."""
    only_if: Mapping[str, str] = field(default_factory=dict)
    """Those of them that it reads only where this property of the settings holds."""
    user_files: tuple[str, ...] = ()
    """The keys that name files of the user's. A change to such a file reruns it."""
    cost: str = "small"
    """The function in estimates.py that gives its memory, disk and time."""
    solves: bool = False
    """Whether it runs waves, and so takes threads, GPUs and ranks."""
    in_sweep: Literal["once", "shared", "each"] = "shared"
    """Whether a sweep does it once, for each group of variants alike up to it, or for each."""
    target: str = ""
    """`design` or `studies`, for a stage that is no part of an inversion."""
    command: str = ""
    """The help of its command, if users may run it alone."""
    of_outline: bool = False
    """Whether it depends on no flaw, so that a campaign does it once."""
    as_stated: bool = False
    """Whether it gets the settings as the config and the file state them, before any echo has
    corrected them."""

    @property
    def by_part(self) -> bool:
        return any("{part}" in name for name in self.writes.values())

    def solves_with(self, values: Mapping[str, Any]) -> bool:
        """Recorded signals need not be simulated, nor given seats be chosen."""
        if self.name == "layout":
            return bool(values["layout.transducers"])
        return self.solves and not (self.name == "measure" and values["measurements.path"])


TUNING = (
    "solver.ranks",
    "solver.split",
    "solver.halos",
    "inversion.checkpoint_every",
    "cluster.mpi",
)
"""Settings that say how a stage that solves runs, and not what it gives. They rerun nothing."""

_SOLVER = ("solver.backend", "solver.precision", "solver.shortcuts")
_TABLES = ("acquisition.sources.path", "acquisition.sensors.path")
_SPECIMEN = ("specimen", "grid.spacing", "measurements.refinement", "measurements.path")
_OUTLINE = (*_SPECIMEN, *_TABLES, "acquisition.sources.faces", "acquisition.sensors.faces")
_OUTLINE += ("layout.transducers",)  # type: ignore[assignment]
_SHOTS = ("acquisition", "physics", "material", "grid.time_step", *_SOLVER)
_SHOTS += ("measurements.path", "measurements.pulse")  # type: ignore[assignment]
_SHOTS += ("measurements.wave_speed", "measurements.shear_speed")  # type: ignore[assignment]
_SHOTS += ("measurements.baseline", "measurements.drift.speed")  # type: ignore[assignment]
_SHOTS += ("layout.transducers",)  # type: ignore[assignment]
_PLANNED = ("transducers", "layout", "coverage", "map")
_SEATED = {"transducers": "chooses_seats"}
_CONDITIONS = tuple(
    f"measurements.{key}" for key in ("noise", "quality", "band", "gate", "baseline")
)
_REHEARSAL = ("acquisition", "physics", "material", "grid", "measurements.path", *_CONDITIONS)
_REHEARSAL += (*_SOLVER, "solver.gradient")
_EVERYTHING = (
    "name",
    "scan",
    "specimen",
    "substructures",
    "material",
    "grid",
    "acquisition",
    "layout",
)
_EVERYTHING += (
    "physics",
    "measurements",
    "inversion",
    "solver",
    "evaluation",
    "sizing",
    "flaws",
    "report",
)  # type: ignore[assignment]

_TABLE = (
    Stage(
        "ingest",
        "stages.ingest:run",
        settings=("scan",),
        reads=(),
        writes={"scan": "scan.h5"},
        user_files=("scan.path",),
        cost="ingest",
        in_sweep="once",
        command="segment the scan, and draw a picture to check that by.",
    ),
    Stage(
        "preview",
        "stages.preview:run",
        settings=(
            *_SPECIMEN,
            "flaws",
            "substructures",
            "acquisition.sources",
            "acquisition.sensors",
            "layout.transducers",
        ),
        reads=("scan",),
        writes={"segmentation": "segmentation.png"},
        user_files=_TABLES,
        cost="preview",
    ),
    Stage(
        "calibrate",
        "stages.calibrate:run",
        settings=(
            "physics",
            "material",
            "acquisition",
            "measurements",
            "specimen.thickness",
            "inversion.fit",
        ),
        reads=(),
        writes={"capture": "{part}/capture.h5"},
        user_files=("measurements.path",),
        cost="calibrate",
        command="measure a plate's wall and the probe, and draw a first picture.",
        as_stated=True,
    ),
    Stage(
        "voxelize",
        "stages.voxelize:run",
        settings=(*_OUTLINE, "flaws", "measurements.outline_error", "measurements.baseline"),
        reads=("scan", "capture"),
        optional=("capture",),
        writes={"domain": "{part}/domain.h5", "truth": "{part}/truth.h5"},
        cost="voxelize",
        command="cut the substructures, and lay them on the grids.",
    ),
    Stage(
        "layout",
        "stages.layout:run",
        settings=(*_REHEARSAL, "layout", "specimen", "measurements.array"),
        reads=("scan", "domain"),
        writes={"transducers": "{part}/transducers.csv", "layout": "{part}/layout.json"},
        keeps={"choices": "{part}/choices"},
        pooled=("choices",),
        user_files=("measurements.path", *_TABLES),
        cost="layout",
        solves=True,
        of_outline=True,
    ),
    Stage(
        "shot",
        "stages.measure:run_shot",
        settings=_SHOTS,
        reads=("domain", "truth", "transducers"),
        optional=("transducers",),
        only_if=_SEATED,
        writes={"shot": "{part}/shots/{source}.done"},
        keeps={"shots": "{part}/shots"},
        user_files=_TABLES,
        cost="measure",
        solves=True,
    ),
    Stage(
        "measure",
        "stages.measure:run",
        settings=(*_SHOTS, "measurements", "specimen.thickness"),
        reads=("domain", "truth", "shots", "transducers", "capture"),
        optional=("transducers", "capture"),
        only_if=_SEATED,
        writes={"measurements": "{part}/measurements.h5"},
        user_files=("measurements.path", "measurements.baseline", *_TABLES),
        cost="measure",
        solves=True,
        command="simulate the signals, or import recorded ones.",
    ),
    Stage(
        "coverage",
        "stages.coverage:run",
        settings=(*_REHEARSAL, "layout.transducers", "layout.flaw"),
        reads=("domain", "transducers", "measurements"),
        optional=("transducers", "measurements"),
        only_if=_SEATED | {"measurements": "recorded"},
        writes={"coverage": "{part}/coverage.json", "map": "{part}/coverage.vti"},
        user_files=_TABLES,
        cost="coverage",
        solves=True,
        command="map the smallest void that should be found at each place.",
        of_outline=True,
    ),
    Stage(
        "sheet",
        "stages.sheet:run",
        settings=("name", "physics"),
        reads=("domain", *_PLANNED),
        writes={"sheet": "layout.html"},
        cost="report",
        of_outline=True,
    ),
    Stage(
        "invert",
        "stages.invert:run",
        settings=("inversion", "physics", "material", *_SOLVER, "solver.gradient"),
        reads=("domain", "measurements"),
        writes={"inversion": "{part}/inversion.h5"},
        keeps={"checkpoints": "{part}/checkpoints", "correction": "{part}/correction"},
        pooled=("correction",),
        optional=("correction",),
        user_files=("inversion.method", "inversion.start"),
        cost="invert",
        solves=True,
        command="reconstruct the specimen from its outer shape and the signals.",
    ),
    Stage(
        "size",
        "stages.size:run",
        settings=(
            "sizing",
            "evaluation.threshold",
            "material.shear_speed",
            "measurements.array.surface_speed",
        ),
        reads=("capture", "domain", "inversion"),
        writes={"sizes": "{part}/sizes.csv", "fits": "{part}/sizes.json"},
        cost="size",
        in_sweep="each",
        command="weigh a plate's indications, and fit a shape to each of the strongest.",
    ),
    Stage(
        "evaluate",
        "stages.evaluate:run",
        settings=("evaluation", *_OUTLINE),
        reads=("scan", "domain", "truth", "inversion", "fits"),
        writes={
            "metrics": "{part}/metrics.json",
            "voids": "{part}/voids.csv",
            "unconfirmed": "{part}/unconfirmed.csv",
            "true_voids": "{part}/true_voids.csv",
            "surface": "{part}/voids.vtp",
            "image": "{part}/gamma.vti",
        },
        optional=("unconfirmed", "fits"),
        cost="evaluate",
        in_sweep="each",
        command="list the voids in the reconstruction, and score them.",
    ),
    Stage(
        "report",
        "stages.report:run",
        settings=_EVERYTHING,
        reads=(
            *("scan", "segmentation", "domain", "truth", "measurements", "inversion"),
            *("metrics", "voids", "true_voids", "sizes", "fits", "capture", *_PLANNED),
        ),
        optional=("sizes", "fits", "capture", *_PLANNED),
        writes={"report": "report.html", "summary": "summary.csv", "picture": "figures/voids.png"},
        cost="report",
        in_sweep="each",
        command="write report.html and summary.csv.",
    ),
    Stage(
        "compare",
        "stages.compare:run",
        settings=(*_EVERYTHING, "sweep"),
        reads=("summary", "true_voids", "voids", "domain", *_PLANNED),
        writes={"comparison": "report.html", "table": "summary.csv", "campaign": "campaign.json"},
        optional=("voids", "domain", "campaign", *_PLANNED),
        in_sweep="once",
    ),
    Stage(
        "join",
        "stages.join:run",
        settings=(*_EVERYTHING, "sweep"),
        reads=("summary", "capture", "fits", "sizes"),
        writes={"joined": "report.html", "frames": "summary.csv", "flaws": "voids.csv"},
        cost="calibrate",
        in_sweep="once",
    ),
    Stage(
        "shape",
        "paper.design.shaping:run",
        settings=("design", *_SOLVER, "solver.gradient"),
        reads=(),
        writes={"design": "{part}/design.h5"},
        keeps={"iterates": "{part}/checkpoints"},
        cost="shape",
        solves=True,
        target="design",
    ),
    Stage(
        "design-report",
        "paper.design.page:run",
        settings=("design",),
        reads=("design",),
        writes={"design_page": "report.html", "gains": "summary.csv"},
        cost="study",
        target="design",
    ),
    Stage(
        "study",
        "paper.studies:run",
        settings=("studies", "solver.backend"),
        reads=(),
        writes={"study": "{part}.csv"},
        cost="study",
        solves=True,
        target="studies",
    ),
    Stage(
        "studies-report",
        "paper.studies.page:run",
        settings=("studies",),
        reads=("study",),
        writes={"studies_page": "report.html"},
        cost="study",
        target="studies",
    ),
)
STAGES = {stage.name: stage for stage in _TABLE}
MAKERS = {role: stage for stage in _TABLE for role in {**stage.writes, **stage.keeps}}
"""The stage that makes the file in each role."""


def loaded(reference: str) -> Callable[..., Any]:
    """Import the function that the table names."""
    module, _, name = reference.partition(":")
    return getattr(import_module(f"voidwave.{module}"), name)  # type: ignore[no-any-return]
