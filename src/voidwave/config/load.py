"""From a config file to settings that agree with each other, or one clear message."""

import difflib
import math
import typing
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from voidwave.config.document import read_document
from voidwave.config.doubts import warn_of_bare_numbers
from voidwave.config.method import Method
from voidwave.config.model import Settings
from voidwave.config.signals import SIMULATED
from voidwave.config.units import show
from voidwave.errors import InputError

FEWEST_CELLS_PER_WAVELENGTH = 8


def usual_config() -> Path | None:
    return next(filter(Path.exists, (Path("config.yaml"), Path("config/config.yaml"))), None)


def chosen_config(given: Path | None) -> Path:
    if found := given or usual_config():
        return found
    raise InputError(
        "there is no config.yaml here. Name a config, or make one with `voidwave init`."
    )


def load_settings(paths: Sequence[Path], overrides: dict[str, Any] | None = None) -> Settings:
    """Read configs, each overriding the one before key by key."""
    document: dict[str, Any] = {}
    for layer in (*(read_document(path) for path in paths), overrides or {}):
        document = _merged(document, layer)
    warn_of_bare_numbers(document)
    with blamed_on(paths):
        return Settings.model_validate(document)


@contextmanager
def blamed_on(paths: Sequence[Path]) -> Iterator[None]:
    """Put the config's name before any complaint about the settings."""
    source = ", ".join(map(str, paths)) or "the config"
    try:
        yield
    except ValidationError as error:
        raise InputError(f"{source}: {_explain(error)}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def check_inputs(settings: Settings) -> None:
    """Refuse settings that do not say what to invert."""
    scan, specimen = settings.scan, settings.specimen
    if scan.path and scan.synthetic:
        raise InputError("scan.path and scan.synthetic are both given. Keep one.")
    if settings.plate and (settings.scanned or specimen.size or not settings.recorded):
        raise InputError(
            "specimen.shape: plate goes with an array's signals in measurements.path, and with no "
            "scan or specimen.size. `voidwave capture` writes simulated signals to try it on."
        )
    for key in (
        key for key in ("thickness", "sides") if getattr(specimen, key) and not settings.plate
    ):
        raise InputError(
            f"specimen.{key} and specimen.shape: plate go together. Give the shape, or remove it."
        )
    _check_array(settings)
    if not settings.scanned and not settings.recorded:
        raise InputError("scan.path is missing. Name a CT scan or a CAD model.")
    if settings.scanned and specimen.size:
        raise InputError("specimen.size is given, but the scan sets the size. Remove one of them.")
    if not (settings.scanned or settings.plate) and (specimen.shape == "scan" or not specimen.size):
        raise InputError(
            "recorded signals need the specimen's outer shape. Give scan.path, or specimen.shape "
            "(cylinder or box) and specimen.size; or for an array, plate."
        )
    if specimen.size and specimen.shape == "cylinder" and specimen.size.x != specimen.size.y:
        raise InputError("specimen.size: a cylinder's x and y are its diameter. Make them equal.")
    if settings.recorded and settings.parts != ("1/1",):
        raise InputError("substructures: recorded signals belong to the whole specimen. Remove it.")
    if settings.recorded and specimen.central_void:
        raise InputError("specimen.central_void cannot be added to recorded signals. Remove it.")
    if settings.recorded and settings.flaws.given:
        raise InputError("flaws cannot be added to recorded signals. Remove them.")
    if settings.recorded and settings.measurements.outline_error:
        raise InputError("measurements.outline_error is for simulated signals only. Remove it.")
    _check_layout(settings)
    if not (settings.recorded or settings.chooses_seats or settings.acquisition.frequency):
        raise InputError("acquisition.frequency is missing. Give the burst's, such as 500 kHz.")
    if len(set(settings.parts)) < len(settings.parts):
        raise InputError("substructures names a part twice. Keep one.")
    _check_physics(settings)
    _check_baseline(settings)
    _check_method(settings)
    for key, values in settings.by_part.items():
        if len(values) not in (0, 1, len(settings.parts)):
            raise InputError(
                f"{key} has {len(values)} values for {len(settings.parts)} substructures. "
                "Give one value, or one for each."
            )


def _check_array(settings: Settings) -> None:
    array = settings.measurements.array
    of_plates = {
        "inversion.recipe: none": not settings.has_picture,
        "measurements.array.coupling": settings.recorded and array.coupling.model_fields_set,
    }
    for key in (key for key, given in of_plates.items() if given and not settings.plate):
        raise InputError(f"{key} goes with specimen.shape: plate. Give that, or remove it.")
    if array.plane_waves and array.pulse_echo:
        raise InputError(
            "measurements.array.plane_waves and pulse_echo are both given. Keep the one that "
            "describes the traces."
        )


def _check_layout(settings: Settings) -> None:
    layout, acquisition = settings.layout, settings.acquisition
    if not settings.chooses_seats:
        for key in (key for key in ("size", "faces", "avoid") if getattr(layout, key)):
            raise InputError(f"layout.{key} needs layout.transducers. Say how many to place.")
        return
    if settings.recorded:
        raise InputError(
            "layout.transducers chooses places, and recorded signals have theirs. Remove `layout` "
            "but for its `flaw`, and name the table that the transducers were placed by in "
            "acquisition.sources.path."
        )
    if not (layout.flaw or acquisition.frequency):
        raise InputError("layout.flaw is missing. Give the diameter to be found, such as 3 mm.")
    if len(settings.parts) > 1:
        raise InputError("layout.transducers places them on one substructure. Name only one.")
    for name in ("sources", "sensors"):
        for key in sorted(getattr(acquisition, name).model_fields_set - {"direction"}):
            raise InputError(
                f"acquisition.{name}.{key} and layout.transducers both place the transducers. "
                "Remove one of them."
            )


def _check_physics(settings: Settings) -> None:
    if settings.elastic and not settings.material.shear_speed:
        raise InputError(
            "physics: elastic needs material.shear_speed. Usual values are 3230 m/s for steel "
            "(wave_speed 5900), 3130 for aluminium (6320), and 2400 for concrete (4000)."
        )
    if settings.sizing.shapes and not settings.plate:
        raise InputError(
            "sizing.shapes is for an array's capture of a plate. Remove it: voids.csv has the "
            "sizes of the voids in a volume."
        )
    acquisition = settings.acquisition
    only_elastic = {
        "measurements.shear_speed": settings.measurements.shear_speed,
        "acquisition.sources.direction": acquisition.sources.direction,
        "acquisition.sensors.direction": acquisition.sensors.direction,
    }
    for key in (key for key, value in only_elastic.items() if value and not settings.elastic):
        raise InputError(
            f"{key} has no meaning for a scalar wave. Set physics: elastic, or remove it."
        )


def _check_baseline(settings: Settings) -> None:
    baseline = settings.measurements.baseline
    if baseline and settings.plate:
        raise InputError("measurements.baseline is for a 3D part, and not for a plate. Remove it.")
    if baseline == SIMULATED and settings.recorded:
        raise InputError(
            "measurements.baseline: simulated goes with simulated signals, and these are recorded. "
            "Name the file of the sound part's recording."
        )
    if baseline not in (None, SIMULATED) and not settings.recorded:
        raise InputError(
            "measurements.baseline names a file, but the signals are simulated. Write baseline: "
            "simulated, or name the later recording in measurements.path."
        )
    if baseline and settings.inversion.recipe != "default" and not settings.inversion.method:
        raise InputError(
            f"inversion.recipe: {settings.inversion.recipe} cannot use measurements.baseline. "
            "Remove one of them."
        )


def _check_method(settings: Settings) -> None:
    own = settings.inversion
    for key in (key for key in ("method", "start") if getattr(own, key) and own.recipe == "none"):
        raise InputError(f"inversion.recipe: none cannot use inversion.{key}. Remove one of them.")
    if own.method:
        Method.named(own.method).check()


def _check_speeds(settings: Settings) -> None:
    stated, true = settings.material, settings.measurements
    for section, own in (("material", stated), ("measurements", true)):
        pressure, shear = (
            own.wave_speed or stated.wave_speed,
            own.shear_speed or settings.slowest_speed,
        )
        used = settings.elastic or (settings.plate and own.shear_speed)
        if used and not 0.05 * pressure <= shear <= pressure / math.sqrt(2):
            raise InputError(
                f"{section}.shear_speed is {shear:g} m/s beside a wave_speed of {pressure:g} m/s, "
                "and must be 0.05 to 0.707 of it. In most solids it is 0.5 to 0.6. Check both, and "
                "their units."
            )


def check_resolution(settings: Settings) -> None:
    """Refuse a grid that is too coarse for the wave, or a time step that is unstable on it."""
    _check_speeds(settings)
    speed, spacing, least = settings.slowest_speed, settings.spacing, FEWEST_CELLS_PER_WAVELENGTH
    cells = settings.wavelength / spacing
    if cells < least * (1 - 1e-9):
        raise InputError(
            f"grid.spacing {show(spacing, 'm')} gives "
            f"{math.floor(cells * 100) / 100:.3g} cells per "
            f"{'shear ' * settings.elastic}wavelength at {show(settings.frequency, 'Hz')}, and at "
            f"least {least} are needed. Use a "
            f"spacing of {show(settings.wavelength / least, 'm', 'down')} or less, or a frequency "
            f"of {show(speed / spacing / least, 'Hz', 'down')} or less."
        )
    fastest = max(settings.material.wave_speed, settings.measurements.wave_speed or 0)
    limit = spacing / fastest / math.sqrt(3 - settings.plate)
    if settings.time_step > limit:
        raise InputError(
            f"grid.time_step {show(settings.time_step, 's')} is unstable at a spacing of "
            f"{show(spacing, 'm')}. Use {show(limit, 's', 'down')} or less."
        )
    if abs(error := settings.measurements.outline_error) > spacing:
        raise InputError(
            f"measurements.outline_error is {show(error, 'm')}, and may be at most a cell, "
            f"{show(spacing, 'm', 'down')}, either way. Give its unit, as in -0.15 mm."
        )
    band, frequency = settings.measurements.band, settings.frequency
    if band and (band[0] > 2 * frequency or band[1] < 0.3 * frequency):
        raise InputError(
            f"measurements.band misses the signals, which are around {show(frequency, 'Hz')}. "
            "Check its units, and acquisition.frequency."
        )
    if band and band[1] > speed / spacing / 3:
        raise InputError(
            f"measurements.band reaches {show(band[1], 'Hz')}, and cells of {show(spacing, 'm')} "
            f"carry {show(speed / spacing / 3, 'Hz', 'down')} at most. Lower it, or grid.spacing."
        )
    burst = settings.acquisition.cycles / settings.frequency
    if min(settings.acquisition.duration or [burst]) < burst:
        raise InputError(
            "acquisition.duration ends before the burst does. Use "
            f"{show(burst, 's', 'up')} or more."
        )


def _merged(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both else value
    return merged


def section_of(annotation: Any) -> type[BaseModel] | None:
    """Return the group of settings that a field holds, if it holds one."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_of, typing.get_args(annotation))), None)


def dotted_keys(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        if section := section_of(field.annotation):
            yield from dotted_keys(section, f"{prefix}{name}.")


def _explain(error: ValidationError) -> str:
    # A misspelt key also makes the right one missing: name the cause.
    first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    kind, given = first["type"], first["input"]
    key = ".".join(str(step) for step in first["loc"] if isinstance(step, str))
    if kind == "extra_forbidden":
        return f"{key[:80]} is not a setting. {_suggestion(key)}"
    key = key.removesuffix(".x") if len({e["msg"] for e in error.errors()[:3]}) == 1 else key
    if first["loc"][:2] == ("flaws", "placed") and len(first["loc"]) > 2:
        key = f"flaw {int(first['loc'][2]) + 1} of flaws.placed{key[12:].replace('.', ': ', 1)}"
    if kind == "value_error":
        return f"{key}: {first['ctx']['error']}"
    if kind == "missing":
        too_few = isinstance(first["loc"][-1], int)
        return f"{key} needs two values, as in [2, 2]." if too_few else f"{key} is missing. Add it."
    if kind == "model_type":
        keys = [k.rsplit(".")[-1] for k in dotted_keys() if k.rpartition(".")[0] == key]
        return f"{key} is a section, not a value. Put keys under it: {', '.join(keys)}."
    rule = first["msg"].replace("Input should", "it must").replace("a valid tuple", "a list")
    rule = rule.replace("Tuple should", "it must").split(" after validation")[0]
    return f"{key} is {str(given)[:40]!r}, but {rule}."


def _suggestion(key: str) -> str:
    section, _, word = key.rpartition(".")
    if word[:1].isdigit():
        return "Inside { } or [ ] a comma separates values: write decimals with a point there."
    known = list(dotted_keys())
    if key in known:
        return "Write each part of it on a line of its own, indented under the one before."
    beside = [k.rpartition(".")[2] for k in known if k.rpartition(".")[0] == section]
    elsewhere = [k for k in known if k.rpartition(".")[2] == word.lower()]
    close = difflib.get_close_matches(word.lower(), beside, n=1, cutoff=0.75 if elsewhere else 0.55)
    if close:
        return f"Did you mean {f'{section}.{close[0]}'.lstrip('.')}?"
    if elsewhere:
        return f"Did you mean {' or '.join(elsewhere)}?"
    return f"The keys here are {', '.join(beside)}."
