"""The kinds of value that settings take."""

import math
import operator
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from voidwave.config.units import parse_quantity


class UndeclaredSettingError(RuntimeError):
    """A stage read a setting that its row in pipeline/stages.py does not name."""


class Section(BaseModel):
    """A group of settings. A key left empty takes its default."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    def only(self, keys: Iterable[str]) -> Self:
        """Return a copy in which reading any setting but these dotted `keys` raises."""
        below = defaultdict(list)
        for key in keys:
            name, _, rest = key.partition(".")
            below[name].append(rest)
        copy = self.model_copy()
        for name, value in self:
            if name not in below:
                del copy.__dict__[name]
                copy.__pydantic_fields_set__.discard(name)
            elif isinstance(value, Section) and all(below[name]):
                copy.__dict__[name] = value.only(below[name])
        return copy

    if not TYPE_CHECKING:  # or any name would pass as an attribute

        def __getattr__(self, name: str) -> Any:
            if name in type(self).model_fields:
                raise UndeclaredSettingError(
                    f"{type(self).__name__.lower()}.{name} is not among this stage's settings"
                )
            return super().__getattr__(name)

    @model_validator(mode="before")
    @classmethod
    def _drop_empty(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        known = cls.model_fields
        return {key: v for key, v in given.items() if v is not None or key not in known}


def _in(unit: str) -> BeforeValidator:
    return BeforeValidator(partial(parse_quantity, unit=unit))


def _text(value: Any) -> str:
    if isinstance(value, dict | list):
        raise ValueError("it must be plain text. Put quotes around it.")
    return str(value)


def _whole(value: Any) -> int:
    number = parse_quantity(value, "")
    if number != int(number):
        raise ValueError(f"{value} is not a whole number.")
    return int(number)


def _fraction(value: Any) -> str:
    text = str(value).strip()
    ratio = re.fullmatch(r"(\d{1,4}) ?[/-] ?([1-9]\d{0,3})", text)
    try:
        share = (
            Fraction(int(ratio[1]), int(ratio[2])) if ratio else Fraction(parse_quantity(text, ""))
        )
    except ValueError:
        share = Fraction(0)
    share = share.limit_denominator(1000)
    if not 0 < share <= 1:
        raise ValueError(f"{text[:40]!r} is not a share of the height, such as 1/8 or 1/1.")
    return f"{share.numerator}/{share.denominator}"


def _name(value: Any) -> str:
    name = unicodedata.normalize("NFC", str(value))
    if isinstance(value, dict | list) or not re.fullmatch(r"\w([\w .,+-]{0,78}\w)?", name):
        raise ValueError(
            f"{name[:90]!r} cannot name a folder. Use up to 80 letters, digits, spaces and _ - . + "
            "and start and end with a letter or digit."
        )
    if name.lower() in ("design", "studies"):
        raise ValueError(
            f"results/{name} belongs to the `{name.lower()}` target. Choose another name."
        )
    return name


def _portion(value: Any) -> float:
    above, slash, below = str(value).partition("/")
    if not slash:
        return parse_quantity(value, "")
    return parse_quantity(above, "") / (parse_quantity(below, "") or float("nan"))


def _angle(value: Any) -> float:
    """Unlike any other quantity, an angle is kept in the unit that everyone writes it in."""
    try:
        return parse_quantity(value, "")
    except ValueError:
        return round(math.degrees(parse_quantity(value, "rad")), 9)


def _path(path: str) -> str:
    if not path.strip() or len(path) > 1000 or re.search(r"[\x00-\x1f]", path):
        raise ValueError(f"{path[:60]!r} is not a path. Put backslashes in single quotes.")
    return path


def rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("needs the lower value first.")
    return pair


def listed(value: Any) -> Any:
    """Let one value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _commas(value: Any) -> Any:
    return re.sub(r"\s*,\s*", ",", ",".join(map(str, listed(value))).strip())


def _time_limit(value: Any) -> float:
    """Slurm writes minutes:seconds, hours:minutes:seconds, or days-hours and perhaps more."""
    found = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(value).strip())
    if not found or found[0].isdigit():
        return parse_quantity(value, "s")
    numbers = [int(each) for each in found[2].split(":")]
    units = (60, 1) if len(numbers) == 2 and not found[1] else (3600, 60, 1)
    return 86400.0 * int(found[1] or 0) + sum(map(operator.mul, numbers, units))


def _memory(value: Any) -> float:
    """Slurm writes 64G for 64 GiB."""
    text = re.sub(
        r"(?i)(?<=[\d ])[KMGT]$", lambda found: f"{found[0].upper()}iB", str(value).strip()
    )
    if (count := parse_quantity(text, "byte")) < 1e8:
        raise ValueError(f"{text[:40]} is under 100 MB. Give its unit, as in 64 GB.")
    return count


Commas = BeforeValidator(_commas)
TimeLimit = Annotated[float, BeforeValidator(_time_limit), Field(gt=0, le=1e8)]
Memory = Annotated[float, BeforeValidator(_memory), Field(le=1e15)]
Word = BeforeValidator(_lower)
Text = Annotated[str, BeforeValidator(_text), Field(max_length=300)]
Number = Annotated[float, _in("")]
Whole = Annotated[int, BeforeValidator(_whole)]
Length = Annotated[float, _in("m"), Field(ge=1e-10, le=1e5)]
Time = Annotated[float, _in("s"), Field(ge=1e-15, le=1e6)]
Instant = Annotated[float, _in("s"), Field(ge=0, le=1e6)]
Place = Annotated[float, _in("m"), Field(ge=-1e5, le=1e5)]
Offset = Annotated[float, _in("s"), Field(ge=-1e6, le=1e6)]
Frequency = Annotated[float, _in("Hz"), Field(ge=1e-2, le=1e12)]
Speed = Annotated[float, _in("m/s"), Field(ge=1, le=1e6)]
Density = Annotated[float, _in("kg/m^3"), Field(ge=1e-3, le=1e6)]
Modulus = Annotated[float, _in("Pa"), Field(ge=1, le=1e15)]
Angle = Annotated[float, BeforeValidator(_angle), Field(gt=-90, lt=90)]
Portion = Annotated[float, BeforeValidator(_portion), Field(ge=0, le=1)]
Share = Annotated[str, BeforeValidator(_fraction)]
Name = Annotated[str, BeforeValidator(_name)]
FilePath = Annotated[str, AfterValidator(_path)]
Count = Annotated[Whole, Field(ge=1, le=100_000)]
Seed = Annotated[Whole, Field(ge=0, le=2**32)]
