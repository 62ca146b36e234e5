"""A linear array on one face of a plate, which sees the section under it: z is the depth."""

import logging
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from voidwave.cleaning.regions import Mask
from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.evaluate.trust import verdict
from voidwave.evaluate.voids import Row, Voids
from voidwave.inspection.base import Inspection
from voidwave.inspection.plate import trust
from voidwave.inspection.plate.echoes import muted_until, plate_defaults, pulse_delay
from voidwave.inspection.plate.indications import Indications
from voidwave.inspection.plate.wording import size_in_words
from voidwave.inversion.recipe import Recipe
from voidwave.inversion.recipes import PLATE
from voidwave.job import Job
from voidwave.scan.embedding import Bounds
from voidwave.signals.material import Solid
from voidwave.signals.recorded import Treatment
from voidwave.signals.recording import Recording
from voidwave.solver.grid import Grid
from voidwave.solver.survey import centre_frequency, middle_of
from voidwave.store.atomic import read_table
from voidwave.store.inversion import History
from voidwave.store.measurements import Measurements
from voidwave.store.results import Facts, Metrics
from voidwave.store.specimen import FULL_CELL, Frame, write_domain

if TYPE_CHECKING:
    from voidwave.report.outcome import Outcome
    from voidwave.report.report import Page

log = logging.getLogger(__name__)

BESIDE = 0.2
"""Of the thickness: how far beside the array flaws are searched for."""
DEAD = 0.15
"""Of the typical gain."""
WIDEST_BAND = (0.3, 1.4)
"""Of the centre frequency. A plate's grid is coarser than a volume's, and its paths are longer."""


class Plate(Inspection):
    reads_settings_from_signals = True
    speed_margin = 1.0  # the wall's echoes have given the speed
    lists_indications = True
    weighs_voids = False

    def completed(self, settings: Settings, recording: Recording) -> Settings:
        return settings.changed(plate_defaults(settings, recording))

    def frame(self, bounds: Bounds, settings: Settings, part: str) -> Frame:
        return section_of(settings)

    def voxelize(self, job: Job) -> None:
        frame = section_of(job.settings)
        with write_domain(job.paths["domain"], job.provenance, frame) as domain:
            domain.inside[...], domain.share[...] = True, FULL_CELL
        log.info("%d x %d cells of %s", *frame.grid.shape[::-1], show(frame.grid.spacing, "m"))

    def treatment(self, recording: Recording, settings: Settings) -> Treatment:
        delay = pulse_delay(recording, settings)
        muted = partial(muted_until, recording, settings)
        return Treatment(self.speed_margin, muted, delay, WIDEST_BAND)

    def first_look(self, frame: Frame, material: Solid, data: Measurements, folder: Path) -> None:
        from voidwave.inspection.plate.section import Section, tfm_figure
        from voidwave.inspection.plate.tfm import Focusing
        from voidwave.report.figure import save

        # The pulse has been delayed to suit the wall's echo.
        facts = Facts(pulse_peak=middle_of(data.survey), **self._zone(frame.grid, material, data))
        save(tfm_figure(Section(Focusing(data, frame, facts))), folder / "tfm.png")
        log.info("a first picture, by the total focusing method: %s", folder / "tfm.png")

    def recipe(self, physics: str) -> Recipe:
        return PLATE

    def searched(self, grid: Grid, material: Solid, data: Measurements) -> tuple[slice, slice]:
        """These are the cells whose echoes fall within the gate, and apart from the wall's."""
        (depth, width), speed = grid.shape, material.wave_speed / grid.spacing
        wavelength = speed / centre_frequency(data.survey)
        top = speed * max(0, data.gate[0] - data.delay) / 2
        bottom = min(depth, speed * (data.gate[1] - data.delay) / 2) - wavelength
        across = np.r_[data.survey.sources[:, 1], data.survey.sensors[:, 1]] / grid.spacing
        left, right = across.min() - BESIDE * depth, across.max() + BESIDE * depth
        return (
            slice(max(1, round(top)), round(bottom)),
            slice(max(0, round(left)), min(width, round(right))),
        )

    def shown_source(self, sources: int) -> int:
        return sources // 2

    def facts(
        self, frame: Frame, material: Solid, data: Measurements, history: History
    ) -> dict[str, Any]:
        from voidwave.inspection.plate.tfm import Focusing

        zone, gains = self._zone(frame.grid, material, data), history.curves.get("sensor_gains")
        believed = gains is not None and history.facts.unexplained <= trust.MOST_LEFT
        alive = np.abs(np.asarray(gains)) >= DEAD if believed else data.recorded.any(axis=0)
        dead = np.flatnonzero(~alive)
        if len(dead):
            across = 1e3 * (data.survey.sensors[dead, 1] + frame.origin[1])
            named = (f"{n + 1} (x = {x:.1f} mm)" for n, x in zip(dead, across, strict=True))
            log.warning(
                "dead or uncoupled element(s), which count for nothing: %s.", ", ".join(named)
            )
        spots = Focusing(data, frame, history.facts.changed(**zone)).spots()
        return zone | {"dead_elements": (dead + 1).tolist(), "spots": spots}

    def _zone(self, grid: Grid, material: Solid, data: Measurements) -> dict[str, Any]:
        spans = self.searched(grid, material, data)
        return {
            "searched": [[span.start * grid.spacing, span.stop * grid.spacing] for span in spans],
            "unsearched_depth_mm": 1e3 * spans[0].start * grid.spacing,
            "wave_speed": material.wave_speed,
            "wavelength": material.wave_speed / centre_frequency(data.survey),
        }

    def indications(self, voids: Mask, frame: Frame, facts: Facts) -> Voids:
        return Indications(voids, facts.wavelength / frame.grid.spacing).measured(frame)

    def judged(self, metrics: Metrics, rows: list[Row]) -> Metrics:
        metrics = trust.with_missed_spots(metrics, rows)
        return metrics.changed(trust=trust.trust_in(metrics))

    def doubt(self, metrics: Metrics) -> str:
        return verdict(metrics, trust.what_is_left, trust.likely_causes)

    def listed(self, paths: dict[str, Path]) -> list[dict[str, str]]:
        rows = read_table(paths["sizes"]) if paths["sizes"].exists() else []
        sizes = {row["id"]: size_in_words(row) for row in rows}
        return [
            {
                "indication": row["id"],
                "x (mm)": f"{float(row['x_mm']):.1f}",
                "depth of its top (mm)": f"{float(row['z_min_mm']):.1f}",
                "width (mm)": f"{float(row['size_x_mm']):.1f}",
                **({"size": sizes[row["id"]]} if sizes else {}),
            }
            for row in read_table(paths["voids"])
        ]

    def page(self, outcomes: "list[Outcome]", main: "Outcome", paths: dict[str, Path]) -> "Page":
        from voidwave.inspection.plate.page import page

        return page(main, paths)


def section_of(settings: Settings) -> Frame:
    """Return the grid: z is the depth below the probe's face, and x is the array's own."""
    specimen, spacing = settings.specimen, settings.spacing
    assert specimen.thickness and specimen.sides, "settings are completed before use"
    left, right = specimen.sides
    shape = (round(specimen.thickness / spacing), max(1, round((right - left) / spacing)))
    return Frame(Grid(shape, spacing), (0.0, (left + right - shape[1] * spacing) / 2), "zx")
