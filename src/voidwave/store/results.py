"""What an inversion says of itself, and what `evaluate` adds: metrics.json, as typed records.

A field that an older release did not write has a default. Only what was set is written.
"""

import json
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict

from voidwave.store.atomic import changed, read_table

Trust = Literal["good", "doubtful", "poor"]
Place = dict[str, float]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True)

    def stored(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True)

    def changed(self, **values: Any) -> Self:
        return self.model_validate(self.stored() | values)


class Fit(Record):
    """Shares are of the signals' energy, with faint echoes counted in full."""

    excess: float
    """What the picture leaves unexplained, beyond the noise."""
    noise: float
    at_limit: bool
    """Whether a fitted speed or loss is at the end of its range."""
    of: tuple[str, ...] = ()
    """What was fitted beside the voids."""
    band: tuple[float, float] = (0, 0)
    gate: tuple[float, float] = (0, 0)
    excess_intact: float | None = None
    """What a sound part leaves."""
    excess_if_fitted: float | None = None
    """What it would leave with all of the instrument fitted, if that was tried."""
    sensors: int = 0
    odd_sensors: tuple[int, ...] = ()
    """Those that leave far more than the others, counted from 1."""
    excess_odd: float = 0.0
    first_arrivals: float | None = None
    """How alike the typical pair's are, up to 1."""


class Echoes(Record):
    """Shares of the signals, beyond the noise, in the shots that the voids were weighed by."""

    sound: float
    """What the part leaves with no voids."""
    left: float
    """What it leaves with the picture's voids, and plain solid between them."""


class PhaseRun(Record):
    free: Literal["all", "voids", "seeds", "peaks", "none"]
    spacing: float
    cutoff: float | None
    duration: float
    seeds: int
    updates: int
    work: float
    seconds: float


class Correction(Record):
    """What became of the grid's error in a phase."""

    choice: str
    why_not: str | None = None
    finer: float | None = None
    grid_error: float | None = None


class Shift(Record):
    """Of the surface, outward, in metres."""

    mean: float
    rms: float


class MeasuredWall(Record):
    """Of a plate, under the array's middle. It has no depth if its echo is lost everywhere."""

    depth_mm: float | None
    slope_deg: float | None
    lost_mm: tuple[tuple[float, float], ...]
    """The ranges of x in which that is lost."""


class MeasuredCoupling(Record):
    """Water or a wedge, at the array's middle."""

    speed: float
    height_mm: float
    angle_deg: float
    wave: Literal["pressure", "shear"]
    """The one in the part that flaws were looked for with."""


class Facts(Record):
    """Of an inversion."""

    recipe: str = "default"
    budget: int = 0
    inputs: str = ""
    physics: str = "scalar"
    method: str | None = None
    """The user's function, if that made the picture. The recipe is then `own`."""
    method_checksum: str | None = None
    """The SHA-256 of its file, and of those beside it that it imports."""
    work: float | None = 0.0
    """Not known of a picture from elsewhere."""
    updates: int = 0
    misfit: float = 0.0
    seconds: float = 0.0
    backend: str = ""
    ranks: int = 1
    fewest_cells: float = 0.0
    """Of a void that is reported."""
    wavelength: float = 0.0
    pulse_peak: float = 0.0
    unexplained: float = 0.0
    unexplained_intact: float = 0.0
    fit: Fit | None = None
    fitted: dict[str, float | None] = {}
    troubled: bool = False
    phases: tuple[PhaseRun, ...] = ()
    constants: Any = None
    grid_correction: bool = False
    corrections: tuple[Correction, ...] = ()
    surface_shift: Shift | None = None
    echoes: Echoes | None = None
    independent_samples: int | None = None
    samples_needed: int | None = None
    edited: bool = False
    """Whether the file's picture is another than the one that all this was found of."""
    older_rule: Literal["0.1", "0.2", "0.3"] | None = None
    """The release whose verdict it keeps, since its file holds no more than that one judged by."""

    # Of a plate.
    searched: tuple[tuple[float, float], ...] = ()
    unsearched_depth_mm: float = 0.0
    wave_speed: float = 0.0
    dead_elements: tuple[int, ...] = ()
    spots: tuple[Place, ...] = ()

    @property
    def uncorrected_error(self) -> float:
        """The grid's error where a correction would have paid, and there was none."""
        grids = (each for each in self.corrections if each.choice in ("turned_off", "no_room"))
        return max((each.grid_error or 0.0 for each in grids), default=0.0)

    @classmethod
    def of_json(cls, text: str) -> Self:
        """Read any release's."""
        values = json.loads(text)
        if "older_rule" not in values:
            fit, is_plate = values.get("fit"), "searched" in values
            is_third = "spots" in values if is_plate else "excess_intact" in (fit or ())
            values["older_rule"] = "0.3" if is_third else "0.2" if fit else "0.1"
        return cls.model_validate(values)


class Metrics(Facts):
    """Of one substructure. The scores are None without a truth."""

    format_version: int = 1
    part: str = "1/1"
    cells: int = 0
    threshold: float = 0.5
    voids: int = 0
    unconfirmed: int = 0
    porosity: float = 0.0
    trust: Trust | None = None
    echoes_explained: float | None = None
    """The share of what a sound part leaves that the listed voids explain."""
    confirmable_mm: float | None = None
    """The diameter from which the signals would bear a void out, in 99% of the part."""
    unexplained_void_mm: float | None = None
    """The diameter of one void whose echoes would be as strong as all that is left."""
    specks: int = 0
    small_voids: int = 0
    haze: float = 0.0
    missed_spots: tuple[Place, ...] = ()
    unsupported: tuple[int, ...] = ()
    """A plate's indications that its picture lacks, and that no shape fits."""
    laminations: int = 0
    wall: MeasuredWall | None = None
    coupling: MeasuredCoupling | None = None
    doubts: tuple[str, ...] = ()
    """What there is about a plate that is not modelled."""

    truth: str | None = None
    dice: float | None = None
    precision: float | None = None
    recall: float | None = None
    paper_threshold: dict[str, float | None] = {}
    true_porosity: float | None = None
    true_voids: int | None = None
    found: int | None = None
    missed: int | None = None
    merged: int | None = None
    false_alarms: int | None = None
    a90_mm: float | None = None
    a90_95_mm: float | None = None
    smallest_reliable_mm: float | None = None
    median_position_error_mm: float | None = None
    median_volume_error: float | None = None
    detection_by_size: tuple[dict[str, Any], ...] = ()
    detection_by_depth: tuple[dict[str, Any], ...] = ()
    not_tested: int = 0
    open_flaws: tuple[dict[str, Any], ...] = ()


def read_metrics(path: Path) -> Metrics:
    try:
        metrics = Metrics.of_json(path.read_text())
    except (ValueError, TypeError, AttributeError):
        raise changed(path) from None
    if "voids" not in metrics.model_fields_set:
        raise changed(path)
    return metrics


def read_voids(path: Path, count: Any) -> list[dict[str, str]]:
    """Read a table of voids, of which the scores say that it has `count`."""
    rows = read_table(path)
    if len(rows) != int(count or 0):
        raise changed(path)
    return rows
