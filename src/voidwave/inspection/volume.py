"""A whole part, with transducers anywhere on its surface."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from voidwave.config.model import Settings
from voidwave.errors import InputError
from voidwave.evaluate import trust
from voidwave.evaluate.voids import Voids
from voidwave.inspection.base import Inspection
from voidwave.job import Job
from voidwave.scan.embedding import Bounds, embed
from voidwave.scan.regions import Components, Mask
from voidwave.scan.voxelize import voxelize
from voidwave.signals.material import Solid, slowest_speed
from voidwave.signals.recorded import Treatment
from voidwave.signals.recording import Recording
from voidwave.solver.grid import Grid
from voidwave.solver.survey import centre_frequency
from voidwave.store.measurements import Measurements
from voidwave.store.results import Facts, Metrics
from voidwave.store.specimen import Frame

if TYPE_CHECKING:
    from voidwave.inspection.listing import Listing
    from voidwave.inversion.recipe import Recipe


class Volume(Inspection):
    name = "volume"
    reads_settings_from_signals = False
    speed_margin = 1.06
    lists_indications = False
    weighs_voids = True

    def completed(self, settings: Settings, recording: Recording) -> Settings:
        if recording.is_array:
            raise InputError(
                f"{recording.path} is from a linear array. Give specimen.shape: plate."
            )
        return settings

    def frame(self, bounds: Bounds, settings: Settings, part: str) -> Frame:
        return embed(bounds, settings, part)

    def voxelize(self, job: Job) -> None:
        voxelize(job.settings, job.part, job.paths, job.provenance)

    def treatment(self, recording: Recording, job: Job) -> Treatment:
        return Treatment(self.speed_margin)

    def recipe(self, physics: str) -> "Recipe":
        from voidwave.inversion.recipes import BY_PHYSICS

        return BY_PHYSICS[physics]

    def searched(self, grid: Grid, material: Solid, data: Measurements) -> None:
        return None

    def shown_source(self, sources: int) -> int:
        return 0

    def facts(self, frame: Frame, material: Solid, data: Measurements) -> dict[str, Any]:
        return {"wavelength": slowest_speed(material) / centre_frequency(data.survey)}

    def indications(self, voids: Mask, frame: Frame, facts: Facts) -> Voids:
        return Voids.measured(Components(voids, diagonal=True), frame, frame.grid.extent[0])

    def judged(self, listing: "Listing", paths: dict[str, Path]) -> "Listing":
        return replace(
            listing, metrics=listing.metrics.changed(trust=trust.trust_in(listing.metrics))
        )

    def doubt(self, metrics: Metrics) -> str:
        return trust.verdict(metrics, trust.why_doubted, trust.likely_causes)
