"""Numbers and physical quantities as people type them."""

import math
import re
import unicodedata
from functools import cache
from typing import Any

_QUANTITY = re.compile(r"([-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(.*)")
_UNIT = re.compile(r"[A-Za-zÅ]{1,16}(\^-?\d)?(\s?[/* ]\s?[A-Za-z]{1,16}(\^-?\d)?){0,2}")
# Thousands, where their mark cannot be the decimal one: 1,250.5, 1.250,5 or 1 250.
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?:([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+"
    r"|([ '’\u00a0\u202f\u2009])\d{3}(?:\2\d{3})*(?:[.,]\d+)?)"
)
_SPELLINGS = {"khz": "kHz", "mhz": "MHz", "hz": "Hz", "microns": "um", "usec": "us"}

EXAMPLES = {
    "m": "a length, such as 0.1 mm",
    "s": "a time, such as 33 us",
    "Hz": "a frequency, such as 2 MHz",
    "m/s": "a speed, such as 6000 m/s",
    "kg/m^3": "a density, such as 2700 kg/m^3",
    "rad": "an angle, such as 36 deg",
    "Pa": "a modulus, such as 142 kPa",
    "byte": "an amount of memory, such as 2 GB",
    "": "a number",
}


def parse_number(text: str, decimal: str | None = None) -> float:
    """Read a number with a decimal point or comma; `decimal` says which, if that is known."""
    text = unicodedata.normalize("NFKC", text) if re.search("[\uff0b-\uff19]", text) else text
    text = text.strip().replace("\u2212", "-")
    if grouped := _GROUPED.fullmatch(text):
        text, decimal = text.replace(grouped[1] or grouped[2], "").replace(",", "."), "."
    if decimal is None and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(
            f"{text} may mean {text.replace(',', '')} or {text.replace(',', '.')}. "
            "Write one of these."
        )
    try:
        number = float(text if decimal == "." else text.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{text[:40]!r} is not a number.")
    return number


def parse_quantity(value: Any, unit: str) -> float:
    """Return `value` in `unit`. A bare number is taken to be in that unit already."""
    expected = f"{str(value)[:40]!r} is not {EXAMPLES[unit]}."
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(expected)
    text = unicodedata.normalize("NFKC", str(value)).strip().replace("\u2212", "-")
    match = _QUANTITY.fullmatch(text) if len(text) < 100 else None
    if not match:
        raise ValueError(expected)
    number, given = parse_number(match[1]), match[2]
    if not given:
        return number
    if given == "%" and not unit:
        return number / 100
    factor = unit_factor(given, unit) if unit else None
    if factor is None:
        raise ValueError(expected)
    return float(f"{number * factor:.14g}")


def unit_factor(given: str, unit: str) -> float | None:
    """Return how many of `unit` one of `given` is, or None if it is no such unit."""
    given = unicodedata.normalize("NFKC", given).strip().replace("**", "^")
    given = re.sub(r"\u03bc|\\u00[bB]5|\u039c", "u", given)
    given = re.sub(r"(?<=[a-zA-Z])(-?\d)", r"^\1", given)
    if unit == "rad" and given.lower() in ("°", "o", "deg", "degree", "degrees"):
        return math.pi / 180
    if given != "mHz":
        given = _SPELLINGS.get(given.lower(), given)
    if unit in ("m", "s", "m/s", "kg/m^3"):  # nobody measures a specimen in megametres
        given = given.lower() if given != "Å" else "angstrom"
    if not _UNIT.fullmatch(given):
        return None
    if given == unit or (given[1:] == unit and given[0] in _SIZES and unit in ("m", "s", "Hz")):
        return 1.0 if given == unit else _SIZES[given[0]]  # loading pint takes half a second
    import pint

    try:
        return float(_registry().Quantity(1.0, given).to(unit).magnitude)
    except (pint.PintError, ValueError, TypeError, AssertionError, ArithmeticError):
        return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


_PREFIXES = {
    "m": ((1.0, "m"), (1e-4, "mm"), (0.0, "um")),
    "s": ((1.0, "s"), (1e-3, "ms"), (1e-6, "us"), (0.0, "ns")),
    "Hz": ((1e6, "MHz"), (1e3, "kHz"), (0.0, "Hz")),
    "byte": ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (0.0, "kB")),
}
_SIZES = {"T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9}


def show(value: float, unit: str, rounding: str = "nearest") -> str:
    """Write an SI value with three digits. Advice rounds "down" or "up", so that it holds."""
    name = next(name for least, name in _PREFIXES[unit] if abs(value) >= least * (1 - 1e-9))
    number = value / (1 if name == unit else _SIZES[name[0]])
    if number and rounding != "nearest":
        step = 10.0 ** (math.floor(math.log10(abs(number))) - 2)
        steps = number / step
        number = step * (
            math.floor(steps + 1e-9) if rounding == "down" else math.ceil(steps - 1e-9)
        )
    return f"{float(f'{number:.3g}'):g} {name}"


def rounded_up(value: float) -> float:
    """To two digits. A size that is promised must hold."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{step * math.ceil(value / step - 1e-6):.2g}")


def formatted(value: Any, form: str) -> str:
    """Like `format`, with one more form: `bound`, for an upper one."""
    return f"{rounded_up(float(value)):g}" if form == "bound" else format(float(value), form)
