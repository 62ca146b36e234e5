"""The size stage: a plate's indications, and the best shape for each of the strongest."""

import math

import numpy as np

from voidwave.echoes.capture import Capture
from voidwave.echoes.spots import Spot, spot_at
from voidwave.evaluate.cleaning import Cleaned
from voidwave.evaluate.voids import Row
from voidwave.inspection.plate import Plate
from voidwave.inspection.plate.calibration import Calibration, read_calibration
from voidwave.inspection.plate.indications import Indication, is_at, sorted_out
from voidwave.inspection.plate.reading import CELLS_PER_WAVELENGTH
from voidwave.inspection.plate.record import SIZE_COLUMNS, Record
from voidwave.inspection.plate.sizer import Sizer, hiding_lamination
from voidwave.job import Job
from voidwave.scan.regions import Mask
from voidwave.sizing.shapes import Lamination
from voidwave.store.atomic import write_json, write_table
from voidwave.store.hdf5 import FORMAT_VERSION
from voidwave.store.inversion import read_inversion
from voidwave.store.results import MeasuredCoupling, MeasuredWall
from voidwave.store.specimen import read_domain


def run(job: Job) -> None:
    settings, paths, calibration = job.settings, job.paths, read_calibration(job.paths["capture"])
    capture, unit = calibration.capture, calibration.capture.wavelength
    voids, spacing, is_older = list[Row](), unit / CELLS_PER_WAVELENGTH["scalar"], False
    if "inversion" in paths:
        voids, spacing, is_older = _pictured(job)
    spots = calibration.spots()
    found, missed = sorted_out(spots, voids, capture)
    if is_older:  # that release listed the picture's voids, and its list stays
        found = [Indication(_spot_of(void, spots, calibration), [void]) for void in voids]
    elif capture.sounding.seen == "lamination":
        hiding = hiding_lamination(calibration, settings)
        found = [hiding, *(each for each in found if not hiding.covers(each, capture))]
    sizer = Sizer(calibration, settings, keeps_all=is_older)
    found = sizer.sized(found) if settings.sizing.wanted else found
    numbers = {each: number for number, each in enumerate(found, start=1)}
    others = (void for void in voids if not any(each.shows(void, unit) for each in found))
    record = Record(
        format_version=FORMAT_VERSION,
        indications=[each.row(capture, spacing) | {"id": n} for each, n in numbers.items()],
        unconfirmed=[
            void | {"id": n, "evidence": round(_spot_of(void, [], calibration).evidence, 1)}
            for n, void in enumerate(others, start=len(found) + 1)
        ],
        unsupported=[
            n
            for each, n in numbers.items()
            if "inversion" in paths and not (each.pictured or each.shape)
        ],
        laminations=sum(isinstance(each.shape, Lamination) for each in found),
        spots=[_stored(each.spot) for each in found] + list(map(_stored, missed)),
        missed_spots=list(map(_stored, missed)),
        wall=_wall(calibration),
        coupling=_coupling(capture),
        doubts=list(calibration.doubts),
        searched=((capture.dead_zone, calibration.deepest), capture.sides),
        wavelength=unit,
        dead_elements=(calibration.dead + 1).tolist(),
        fits={str(numbers[each]): fit for each, fit in sizer.curves.items() if each in numbers},
        shear=sizer.notes,
    )
    rows = [{"id": n} | each.sizes for each, n in numbers.items() if settings.sizing.wanted]
    write_table(paths["sizes"], SIZE_COLUMNS, rows)
    write_json(paths["fits"], record.stored())


def _pictured(job: Job) -> tuple[list[Row], float, bool]:
    """Return the inversion's voids, its cells' edge, and whether an older release made it."""
    with (
        read_domain(job.paths["domain"]) as domain,
        read_inversion(job.paths["inversion"]) as (raw, history),
    ):
        frame, facts = domain.frame, history.facts
        inside = Mask(frame.grid.shape, domain.inside.__getitem__)
        picture = Cleaned(raw, inside, job.settings.evaluation.threshold, facts.fewest_cells).voids
        voids = Plate().indications(picture, frame, facts).rows
    return voids, frame.grid.spacing, bool(facts.older_rule)


def _coupling(capture: Capture) -> MeasuredCoupling | None:
    if not (own := capture.coupling):
        return None
    return MeasuredCoupling(
        speed=own.speed,
        height_mm=round(1e3 * own.height, 3),
        angle_deg=round(math.degrees(own.angle), 2),
        wave="shear" if capture.is_shear else "pressure",
    )


def _spot_of(void: Row, spots: list[Spot], calibration: Calibration) -> Spot:
    top = complex(void["x_mm"], void["z_min_mm"]) / 1e3
    near = [spot for spot in spots if is_at(spot, void, calibration.capture.wavelength / 3)]
    return near[0] if near else spot_at(calibration.flaws, top, void["size_x_mm"] / 1e3)


def _stored(spot: Spot) -> dict[str, float]:
    return {"x_mm": 1e3 * spot.place.real, "z_mm": 1e3 * spot.place.imag, "level": spot.level}


def _wall(calibration: Calibration) -> MeasuredWall:
    wall, is_seen = calibration.capture.wall, calibration.capture.sounding.seen == "wall"
    return MeasuredWall(
        depth_mm=round(1e3 * wall.depth, 3) if is_seen else None,
        slope_deg=round(math.degrees(wall.slope), 2) if is_seen else None,
        lost_mm=np.round(1e3 * np.array(calibration.lost), 2).tolist(),
    )
