"""A linear array on one face of a plate, which sees the section under it: z is the depth."""

import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.echoes.capture import BESIDE, Capture
from voidwave.echoes.paths import Wall
from voidwave.evaluate.trust import verdict
from voidwave.evaluate.voids import Voids
from voidwave.findings import unheard
from voidwave.inspection.base import Inspection
from voidwave.inspection.plate import trust
from voidwave.inspection.plate.calibration import read_calibration
from voidwave.inspection.plate.earlier import as_begun
from voidwave.inspection.plate.reading import capture_of, decided, stated_by, surface_wave_passed
from voidwave.inspection.plate.record import COLUMNS, read_record
from voidwave.inspection.plate.wording import size_in_words
from voidwave.job import Job
from voidwave.scan.embedding import Bounds
from voidwave.scan.regions import Mask
from voidwave.signals.material import Solid
from voidwave.signals.recorded import Treatment
from voidwave.signals.recording import Recording
from voidwave.solver.grid import Grid
from voidwave.solver.survey import centre_frequency
from voidwave.store import older_verdicts
from voidwave.store.atomic import read_table
from voidwave.store.measurements import Measurements
from voidwave.store.results import Facts, Metrics
from voidwave.store.specimen import Frame, quantised, write_domain

if TYPE_CHECKING:
    from voidwave.inspection.listing import Listing
    from voidwave.inversion.recipe import Recipe

log = logging.getLogger(__name__)

WIDEST_BAND = (0.3, 1.4)
"""Of the centre frequency. A plate's grid is coarser than a volume's, and its paths are longer."""


class Plate(Inspection):
    name = "plate"
    reads_settings_from_signals = True
    speed_margin = 1.0  # the wall's echoes have given the speed
    lists_indications = True
    weighs_voids = False

    def stated(self, settings: Settings, recording: Recording) -> Settings:
        return settings.changed(stated_by(recording, settings))

    def completed(self, settings: Settings, recording: Recording) -> Settings:
        with unheard():  # `calibrate` says what there is to say of it
            capture = capture_of(recording, settings)
        if not settings.has_picture:
            return settings
        return settings.changed(decided(as_begun(capture, settings), recording, settings))

    def frame(self, bounds: Bounds, settings: Settings, part: str) -> Frame:
        return section_of(settings)

    def voxelize(self, job: Job) -> None:
        """Without capture.h5 the wall is level, as it was in the releases that had no such file."""
        capture, wall, wavelength = _stored_capture(job), None, 0.0
        if capture and not capture.is_level:
            wall, wavelength = capture.wall, capture.wavelength
        frame, spacing = section_of(job.settings, wall), job.settings.spacing
        z, x = (np.indices(frame.grid.shape) + 0.5) * spacing
        above = wall.above(x + frame.origin[1] + 1j * z) if wall else np.full(z.shape, np.inf)
        with write_domain(job.paths["domain"], job.provenance, frame) as domain:
            domain.inside[...], domain.held[...] = above >= 0, above < wavelength
            domain.share[...] = quantised(np.clip(above / spacing + 0.5, 0, 1))
        log.info("%d x %d cells of %s", *frame.grid.shape[::-1], show(spacing, "m"))

    def treatment(self, recording: Recording, job: Job) -> Treatment:
        settings = job.settings
        capture = _stored_capture(job) or capture_of(recording, settings, as_stated=False)

        def muted_until(offsets: np.ndarray, spacing: float) -> np.ndarray:
            order = np.argsort(capture.offsets)
            quiet = np.interp(
                offsets, capture.offsets[order], (capture.quiet - capture.leads)[order]
            )
            return np.asarray(np.maximum(quiet, surface_wave_passed(settings, offsets, spacing)))

        # A nominal burst must start so long after the firing, to meet the wall's echo.
        late = capture.sounding.delay - settings.acquisition.cycles * capture.period / 2
        delay = max(0.0, late) * (recording.wavelet is None)
        return Treatment(self.speed_margin, muted_until, delay, WIDEST_BAND)

    def recipe(self, physics: str) -> "Recipe":
        from voidwave.inversion.recipes import PLATE

        return PLATE

    def searched(self, grid: Grid, material: Solid, data: Measurements) -> tuple[slice, slice]:
        """These are the cells whose echoes fall within the gate, and apart from the wall's."""
        (depth, width), speed = grid.shape, material.wave_speed / grid.spacing
        wavelength = speed / centre_frequency(data.survey)
        top = speed * max(0, data.gate[0] - data.delay) / 2
        bottom = min(depth, speed * (data.gate[1] - data.delay) / 2) - wavelength
        across = np.r_[data.survey.sources[:, 1], data.survey.sensors[:, 1]] / grid.spacing
        # A steered wave lights more.
        beside = depth * (
            BESIDE if data.survey.delays is None or not data.survey.delays.any() else 1
        )
        left, right = across.min() - beside, across.max() + beside
        return (
            slice(max(1, round(top)), round(bottom)),
            slice(max(0, round(left)), min(width, round(right))),
        )

    def shown_source(self, sources: int) -> int:
        return sources // 2

    def facts(self, frame: Frame, material: Solid, data: Measurements) -> dict[str, Any]:
        grid = frame.grid
        spans = self.searched(grid, material, data)
        return {
            "searched": [[span.start * grid.spacing, span.stop * grid.spacing] for span in spans],
            "unsearched_depth_mm": 1e3 * spans[0].start * grid.spacing,
            "wave_speed": material.wave_speed,
            "wavelength": material.wave_speed / centre_frequency(data.survey),
        }

    def indications(self, voids: Mask, frame: Frame, facts: Facts) -> Voids:
        from voidwave.inspection.plate.layers import Layers

        return Layers(voids, facts.wavelength / frame.grid.spacing).measured(frame)

    def judged(self, listing: "Listing", paths: dict[str, Path]) -> "Listing":
        """The size stage has weighed the picture's voids against the echoes."""
        if "fits" not in paths:  # a script has only the picture, and that alone is never `good`
            verdict = trust.trust_in(listing.metrics).replace("good", "doubtful")
            return replace(listing, metrics=listing.metrics.changed(trust=verdict))
        metrics, record = listing.metrics, read_record(paths["fits"])
        if metrics.older_rule:
            return replace(listing, metrics=older_verdicts.of_plate(metrics, listing.voids.rows))
        metrics = trust.concluded(metrics, record)
        voids = replace(listing.voids, rows=record.indications)
        return replace(
            listing, voids=voids, unconfirmed=record.unconfirmed, columns=COLUMNS, metrics=metrics
        )

    def doubt(self, metrics: Metrics) -> str:
        return verdict(metrics, trust.what_is_left, trust.likely_causes)

    def listed(self, paths: dict[str, Path]) -> list[dict[str, str]]:
        sizes = {str(row["id"]): size_in_words(row) for row in read_table(paths["sizes"])}
        return [
            {
                "indication": str(row["id"]),
                "x (mm)": f"{row['x_mm']:z.1f}",
                "depth of its top (mm)": f"{row['z_min_mm']:.1f}",
                "echo (dB)": str(round(row["amplitude_db"])),
                "size": sizes.get(str(row["id"]), f"its spot is {row['size_x_mm']:.1f} mm wide"),
            }
            for row in read_record(paths["fits"]).indications
        ]


def _stored_capture(job: Job) -> Capture | None:
    is_there = "capture" in job.paths and job.paths["capture"].exists()
    return read_calibration(job.paths["capture"]).capture if is_there else None


def section_of(settings: Settings, sloping: Wall | None = None) -> Frame:
    """Return the grid: z is the depth below the probe's face, and x is the array's own."""
    specimen, spacing = settings.specimen, settings.spacing
    assert specimen.thickness and specimen.sides, "settings are completed before use"
    left, right = specimen.sides
    deepest = (
        math.ceil(sloping.depth_at(np.array(specimen.sides)).max() / spacing) if sloping else 0
    )
    shape = (
        deepest or round(specimen.thickness / spacing),
        max(1, round((right - left) / spacing)),
    )
    return Frame(Grid(shape, spacing), (0.0, (left + right - shape[1] * spacing) / 2), "zx")
