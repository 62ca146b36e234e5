"""The questions that an inspection answers, in the order in which a run asks them."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any

from voidwave.errors import InputError

if TYPE_CHECKING:  # a job imports only what its own stage needs
    from voidwave.config.model import Settings
    from voidwave.evaluate.voids import Voids
    from voidwave.inspection.listing import Listing
    from voidwave.inversion.recipe import Recipe
    from voidwave.job import Job
    from voidwave.scan.embedding import Bounds
    from voidwave.scan.regions import Mask
    from voidwave.signals.material import Solid
    from voidwave.signals.recorded import Treatment
    from voidwave.signals.recording import Recording
    from voidwave.solver.grid import Grid
    from voidwave.store.measurements import Measurements
    from voidwave.store.results import Facts, Metrics
    from voidwave.store.specimen import Frame


class Inspection(ABC):
    name: str
    """Of its module here, and of its pages in report/."""
    reads_settings_from_signals: bool
    """Whether even `invert` and `evaluate` need the recording, to know their settings."""
    speed_margin: float
    """How much longer than the gate is simulated, in case the solid is faster than stated."""
    lists_indications: bool
    """Whether a run ends with a line on the console for each, or only with their count."""
    weighs_voids: bool
    """Whether each void needs evidence of its own, and the part enough independent samples."""

    def stated(self, settings: "Settings", recording: "Recording") -> "Settings":
        """Return the settings with what the file states, where the config does not."""
        is_scan = recording.frames and not settings.measurements.array.frame
        if recording.coupling or recording.listenings or is_scan:
            raise InputError(
                f"{recording.path}: is a scan, or was recorded through a wedge, in immersion or "
                "with laws that listen. Those need specimen.shape: plate."
            )
        return settings

    @abstractmethod
    def completed(self, settings: "Settings", recording: "Recording") -> "Settings":
        """Return the settings with what a recording decides, or refuse it."""

    @abstractmethod
    def frame(self, bounds: "Bounds", settings: "Settings", part: str) -> "Frame":
        """Return the grid, for a specimen within `bounds`."""

    @abstractmethod
    def voxelize(self, job: "Job") -> None:
        """Write domain.h5, and truth.h5 if there is a truth."""

    @abstractmethod
    def treatment(self, recording: "Recording", job: "Job") -> "Treatment":
        """Return what is muted in a recording, and how its pulse and band are found."""

    @abstractmethod
    def recipe(self, physics: str) -> "Recipe":
        """Return its default recipe."""

    @abstractmethod
    def searched(
        self, grid: "Grid", material: "Solid", data: "Measurements"
    ) -> tuple[slice, ...] | None:
        """Return the box of cells in which voids are looked for; None is all."""

    @abstractmethod
    def shown_source(self, sources: int) -> int:
        """Return the source whose shot the report draws."""

    @abstractmethod
    def facts(self, frame: "Frame", material: "Solid", data: "Measurements") -> dict[str, Any]:
        """Return what its answers below need to find among an inversion's facts."""

    @abstractmethod
    def indications(self, voids: "Mask", frame: "Frame", facts: "Facts") -> "Voids":
        """Join void cells into what is listed, and measure that."""

    @abstractmethod
    def judged(self, listing: "Listing", paths: dict[str, Path]) -> "Listing":
        """Return the list as it stands at last, with the verdict on it."""

    @abstractmethod
    def doubt(self, metrics: "Metrics") -> str:
        """Return what must be said before any count of voids; nothing if the fit is good."""

    def listed(self, paths: dict[str, Path]) -> list[dict[str, str]]:
        """Return those lines, by heading."""
        return []
