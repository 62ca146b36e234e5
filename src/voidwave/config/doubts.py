"""Settings that are allowed, and yet are hardly what was meant."""

import logging
import typing
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from pydantic import BaseModel

from voidwave.config.model import OF_DEFAULT_RECIPE, OF_RECIPES, Settings, leaves
from voidwave.config.units import EXAMPLES, parse_number

log = logging.getLogger(__name__)

USUAL = {"m": (0, 1.5), "s": (0, 0.05), "Hz": (5e3, 1e12), "m/s": (100, 1e5), "kg/m^3": (50, 1e5)}
"""What a bare number may be in SI units, without a word."""
SMALL_LENGTHS, LARGEST_SMALL = (
    (
        "voxel_size",
        "spacing",
        "pitch",
        "width",
        "error",
        "diameter",
        "flaw",
        "wall",
        "layout.size",
        "step",
    ),
    0.05,
)
SHARES = ("noise", "gains")
NOT_OF_WAVES = ("design", "studies", "cluster", "inversion")


def warn_of_bare_numbers(document: dict[str, Any]) -> None:
    """A bare number is in SI units, and the trade counts in mm, MHz and mm/us."""
    for key in SHARES:
        section = document.get("measurements")
        with suppress(ValueError):
            if isinstance(section, dict) and (share := parse_number(str(section.get(key)))) > 1:
                log.warning(
                    "measurements.%s is %g, which is %g%%. For %g%%, write the sign.",
                    key,
                    share,
                    100 * share,
                    share,
                )
    if (longest := str(leaves(document).get("cluster.longest"))).isdigit():
        log.warning(
            "cluster.longest is %s with no unit, which is read as seconds, though Slurm would mean "
            "minutes. Write %s s or %s min.",
            *[longest] * 3,
        )
    given = {key: value for key, value in document.items() if key not in NOT_OF_WAVES}
    told = set()
    for key, unit, number in _bare(Settings, given, ""):
        low, high = USUAL.get(unit, (0, float("inf")))
        if unit == "m" and (
            key.endswith(("sources.size", "sensors.size")) or key.endswith(SMALL_LENGTHS)
        ):
            high = LARGEST_SMALL
        if number and not low <= abs(number) <= high and key not in told:
            told.add(key)
            log.warning(
                "%s is %g with no unit, which is read as %g %s. Write its unit: it is %s.",
                *(key, number, number, unit, EXAMPLES[unit]),
            )


def _bare(kind: Any, value: Any, key: str, unit: str = "") -> Iterator[tuple[str, str, float]]:
    """Yield the key, the unit and the value of each quantity that is given without its unit."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            # One length may stand for all three of a voxel's.
            own = value.get(name) if isinstance(value, dict) else value if name == "x" else None
            if own is not None:
                inner = f"{key}.{name}".lstrip(".") if isinstance(value, dict) else key
                yield from _bare(field.rebuild_annotation(), own, inner)
    elif parts := typing.get_args(kind):
        keywords = (getattr(getattr(each, "func", None), "keywords", {}) for each in parts)
        unit = next((each["unit"] for each in keywords if "unit" in each), unit)
        for each in (
            value if isinstance(value, list) and typing.get_origin(kind) is tuple else [value]
        ):
            for part in parts:
                yield from _bare(part, each, key, unit)
    elif kind is float and unit and isinstance(value, int | float | str):
        with suppress(ValueError):
            yield key, unit, parse_number(str(value))


def warn_of_no_effect(variants: Sequence[Settings]) -> None:
    """Name the settings that none of a run's variants reads."""
    for key, reason in _unread(variants[0]).items():
        if all(key in _unread(each) for each in variants):
            log.warning("%s has no effect, since %s. Remove it.", key, reason)


def used(settings: Settings) -> dict[str, Any]:
    """Return by dotted key the settings that bear on a run's result, less those that are off."""
    groups, scan = ("acquisition.sources", "acquisition.sensors"), settings.scan
    places = [f"{group}.{name}" for group in groups for name in ("faces", "grid", "span")]
    idle = [
        *_reasons(settings),
        *["inversion.checkpoint_every", "solver.halos", "report"],
        *["scan"] * (not settings.scanned),
        *["scan.voids", "scan.pieces", "scan.openings"] * (not scan.path),
        *["flaws.random"] * (not settings.flaws.random.count),
        *["flaws.specimen"] * (not settings.flaws.specimens),
        *["substructures", "material.density"] * settings.recorded,
        *["inversion.grid_correction"] * settings.plate,
        *["grid", "solver", "physics", "evaluation", "inversion.iterations", "acquisition.cycles"]
        * (not settings.has_picture),
        *places * settings.chooses_seats,
        *["measurements.seed"] * (not (settings.measurements.noise or settings.measurements.gains)),
        *[f"inversion.{name}" for name in OF_DEFAULT_RECIPE]
        * (settings.inversion.recipe != "default"),
        *["solver.ranks", "solver.split"] * (settings.solver.ranks == 1),
    ]
    values, usual = (leaves(each.model_dump(mode="json")) for each in (settings, Settings()))
    return {
        key: value
        for key, value in values.items()
        if (value or (value is not None and value != usual.get(key)))
        and not any(f"{key}.".startswith(f"{section}.") for section in idle)
    }


def _reasons(settings: Settings) -> dict[str, str]:
    """Return the keys and sections that this run does not read, and why."""
    reasons = {}
    groups = ("acquisition.sources", "acquisition.sensors")
    if settings.recorded:
        simulated = (
            "refinement",
            "noise",
            "seed",
            "wave_speed",
            "shear_speed",
            "quality",
            "gains",
            "pulse",
            "drift",
        )
        keys = [f"measurements.{name}" for name in simulated] + ["evaluation.truth"]
        # Whether a table is used depends on the file, so its reader says that.
        unread = ("faces", "grid", "span", *["size"] * (not settings.acquisition.has_table))
        keys += [f"{group}.{name}" for group in groups for name in unread]
        reasons = dict.fromkeys(keys, "it is for simulated signals, and these are recorded")
    else:
        reasons["measurements.array"] = "it describes a recording, and these signals are simulated"
        if not settings.measurements.baseline:
            reasons["measurements.drift"] = "there is no measurements.baseline to drift from"
        for group in (
            group for group in groups if settings.by_key((f"{group}.path",))[f"{group}.path"]
        ):
            reasons |= {
                f"{group}.{name}": f"{group}.path gives the positions"
                for name in ("faces", "grid", "span")
            }
    if settings.measurements.baseline:
        reasons["inversion.fit"] = "with a baseline all four are fitted, to allow for drift"
        reasons["inversion.grid_correction"] = "the baseline takes the correction's place"
    if settings.inversion.method and settings.has_picture:
        keys = [f"inversion.{name}" for name in OF_RECIPES]
        reasons |= dict.fromkeys(keys, "inversion.method takes the recipe's place")
    if not settings.plate:
        reasons |= (
            {"measurements.array.surface_speed": "it is for a plate"} if settings.recorded else {}
        )
    else:
        reasons["layout.flaw"] = "a plate has no map of coverage"
    if not (settings.elastic or settings.plate):
        reasons["material.shear_speed"] = "physics is scalar"
    return reasons


def _unread(settings: Settings) -> dict[str, str]:
    """Return those of them that the config sets."""
    reasons = _reasons(settings)
    usual, own = (each.by_key(tuple(reasons)) for each in (Settings(), settings))
    changed = [key for key in own if own[key] != usual.get(key)]
    return {
        key: reason
        for section, reason in reasons.items()
        for key in changed
        if f"{key}.".startswith(f"{section}.")
    }
