"""The size stage: the best notch or hole for each of a plate's strongest indications."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from voidwave.config.model import Settings
from voidwave.findings import unheard
from voidwave.inspection.plate.pairs import capture_of
from voidwave.inspection.plate.tfm import Focusing
from voidwave.inspection.plate.wording import size_in_words
from voidwave.job import Job
from voidwave.machine.hardware import job_threads
from voidwave.signals.readers import read_recording
from voidwave.sizing.probe import BEFORE, Capture, probe_of, shear_speed_in
from voidwave.sizing.search import TALLEST, Shear, Sizing, sized
from voidwave.sizing.shapes import Shape
from voidwave.store.atomic import read_table, write_json, write_table
from voidwave.store.hdf5 import FORMAT_VERSION
from voidwave.store.measurements import read_measurements
from voidwave.store.results import read_metrics
from voidwave.store.specimen import read_domain

log = logging.getLogger(__name__)

COLUMNS = ("id", "shape", "x_mm", "top_mm", "height_mm", "width_mm", "tilt_deg")
COLUMNS += ("height_low_mm", "height_high_mm", "not_sized")  # type: ignore[assignment]
COLUMNS += ("tfm_width_mm", "tfm_height_mm", "tfm_tip_mm")  # type: ignore[assignment]
MOST_SIZED = 5
USUAL_SHEAR = (0.49, 0.515, 0.545)
"""Of the pressure speed: in aluminium and copper, in titanium, and in steel."""
SHEAR_SPREAD = 0.015
WITHIN = 0.5
"""In wavelengths: an indication so near a fitted shape is one of that flaw's echoes."""
SHEAR_PROBE = 0.7
"""Of the wave speed. No solid has a surface wave so fast, unless that wave is a shear wave."""


def run(job: Job) -> None:
    settings, paths = job.settings, job.paths
    metrics, voids = read_metrics(paths["metrics"]), read_table(paths["voids"])
    with read_domain(paths["domain"]) as domain:
        focusing = Focusing(read_measurements(paths["measurements"]), domain.frame, metrics)
    places = {row["id"]: complex(float(row["x_mm"]), float(row["z_min_mm"])) / 1e3 for row in voids}
    strengths = {name: focusing.strength_at(place) for name, place in places.items()}
    names = sorted(places, key=lambda name: -strengths[name]) if settings.sizing.wanted else []
    reach = TALLEST * metrics.wavelength
    rows = {
        name: {"id": name} | focusing.sizes_at(places[name], reach) for name in names[:MOST_SIZED]
    }
    record: dict[str, Any] = {"format_version": FORMAT_VERSION, "indications": voids, "fits": {}}
    record |= {"tried": list(rows), "shear": []}
    if rows:
        with unheard():  # `measure` has said all that there is to say of the file
            capture = capture_of(read_recording(settings.measurements), settings)
        hindrance = _hindrance(capture, settings)
        if capture and not hindrance:
            record |= _size_all(capture, settings, places, rows)
        else:
            log.info("nothing is sized, since %s", hindrance)
            rows = {name: row | {"not_sized": hindrance} for name, row in rows.items()}
    if names[MOST_SIZED:]:
        log.warning("only the %d strongest of %d indications are sized.", MOST_SIZED, len(names))
    for name in names[MOST_SIZED:]:
        rows[name] = {"id": name, "not_sized": f"it is not among the {MOST_SIZED} strongest"}
    write_table(paths["sizes"], COLUMNS, [rows[name] for name in places if name in rows])
    write_json(paths["fits"], record)


def _hindrance(capture: Capture | None, settings: Settings) -> str:
    """Return why nothing in this capture can be sized."""
    if (
        settings.measurements.array.surface_speed or 0
    ) > SHEAR_PROBE * settings.material.wave_speed:
        return "the probe sends shear waves, and sizing needs pressure waves"
    if capture is None:
        return "the wall's echo is too faint or too uneven to give the probe's pulse"
    if (capture.quiet_from > capture.wall - BEFORE / capture.frequency).all():
        return "the plate is so thin that the wall's echo is lost among the surface waves"
    return "" if len(capture.x) >= 4 else "the array has fewer than 4 elements"


def _size_all(
    capture: Capture, settings: Settings, places: dict[str, complex], rows: dict[str, Any]
) -> dict[str, Any]:
    """Fill in the rows, and return what the report shows beside them."""
    shear, source = _shear(capture, settings)
    log.info("%s", source)
    probe, fits = probe_of(capture, shear.middle), {}
    shapes, wavelength = dict[str, Shape](), capture.speed / capture.frequency
    with ThreadPoolExecutor(job_threads()) as pool:
        for name, row in rows.items():
            gaps = {
                other: shape.distance(np.array(places[name])) for other, shape in shapes.items()
            }
            if near := [other for other, gap in gaps.items() if gap < WITHIN * wavelength]:
                row["not_sized"] = f"it is a part of indication {near[0]}"
                continue
            mapped = partial(_mapped, pool, f"indication {name}")
            found = sized(capture, probe, places[name], shear, settings.sizing.wanted, mapped)
            row |= _lengths(found)
            fits[name] = _curves(found)
            if found.best and not found.doubt:
                shapes[name] = found.best.guess.shape
            log.info("indication %s: %s", name, size_in_words(row))
    return {"shear": [source], "fits": fits}


def _shear(capture: Capture, settings: Settings) -> tuple[Shear, str]:
    """Return the shear speeds to try, and a sentence on where they come from."""
    if given := settings.material.shear_speed:
        return Shear((given,), 0.0), f"The shear speed is the config's, {given:.0f} m/s."
    if found := shear_speed_in(capture):
        told = f"The shear speed was found from the capture's surface wave: {found:.0f} m/s."
        return Shear((found,), SHEAR_SPREAD), told
    speeds = tuple(share * capture.speed for share in USUAL_SHEAR)
    return Shear(speeds, SHEAR_SPREAD), (
        f"The shear speed is assumed to be that of a usual metal, about {speeds[0]:.0f} to "
        f"{speeds[-1]:.0f} m/s, since the capture shows no clear surface wave. With "
        "material.shear_speed, sizing is surer and three times as fast."
    )


def _mapped(
    pool: Executor, label: str, function: Callable[[Any], Any], items: Sequence[Any]
) -> Iterator[Any]:
    shown = time.monotonic()
    for done, result in enumerate(pool.map(function, items), start=1):
        if time.monotonic() > shown + 5:
            shown = time.monotonic()
            log.info("%s: %d of %d tried", label, done, len(items))
        yield result


def _lengths(found: Sizing) -> dict[str, Any]:
    if found.doubt or not found.best:
        return {"not_sized": found.doubt}
    shape, (low, high) = found.best.guess.shape, found.allowed
    lengths = {"x": shape.top.real, "top": shape.top.imag, "height": shape.height}
    lengths |= {"width": shape.width, "height_low": low, "height_high": high}
    row = {f"{name}_mm": round(1e3 * float(value), 3) for name, value in lengths.items()}
    return {"shape": shape.name, "tilt_deg": round(math.degrees(shape.tilt), 1), **row}


def _curves(found: Sizing) -> dict[str, Any]:
    """Return what the report draws. Misfits are shares of the weighted echoes' energy."""
    fitter, focus = found.fitter, found.fitter.focus
    if not (found.best and found.top_only):
        return {}
    scale = np.divide(1, focus.weights, out=np.zeros_like(focus.weights), where=focus.usable)
    waves = {"measured": fitter.data * scale, "fitted": (fitter.data - found.best.residual) * scale}
    peak = abs(waves["measured"]).max()
    return {
        "shear_speed": found.best.guess.shear_speed,
        "best": [found.best.height * 1e3, found.best.cost / fitter.energy],
        "top_only": found.top_only.cost / fitter.energy,
        "misfits": {
            name: np.round([(1e3 * f.height, f.cost / fitter.energy) for f in fits], 4).T.tolist()
            for name, fits in found.scans.items()
        },
        "times": focus.times.tolist(),
        "carrier": float(focus.tones.omega.mean()),
        "groups": (1e3 * (focus.top - focus.paths).real[focus.ends.T]).round(2).tolist(),
        "usable": focus.usable.astype(int).tolist(),
        **{name: np.round([w.real, w.imag] / peak, 5).tolist() for name, w in waves.items()},
    }
