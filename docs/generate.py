"""Write config/README.md from the settings model: `make docs`."""

import ast
import inspect
import typing
from itertools import pairwise
from pathlib import Path

from pydantic import BaseModel
from pydantic_core import PydanticUndefined

from voidwave.config.design import Rectangle
from voidwave.config.flaws import Point
from voidwave.config.load import section_of
from voidwave.config.model import Settings
from voidwave.config.signals import Direction
from voidwave.config.specimen import Counts, Crop, Lengths

ROOT = Path(__file__).resolve().parents[1]
AS_VALUES = (Point, Counts, Crop, Direction, Lengths, Rectangle)

PREAMBLE = """\
# Every config key

<!-- Written by `make docs` from src/voidwave/config; edit the model, not this file. -->

A config is a YAML file that overrides these defaults key by key. Keys with dots are nested:
`scan.path` is `path` under `scan:`. [config.yaml](config.yaml) is the example, and
[paper/](paper) holds the paper's set-ups. With several configs, later ones override earlier ones.

- Quantities take SI numbers or units: `0.1 mm`, `25 µm`, `2MHz`, `33 us`, `2.7 g/cm3`, `1%`. A
  decimal comma works outside `{ }` and `[ ]`, unless it is ambiguous, as in `1,500`.
- Relative paths start at the folder that the command runs in.
- A key left empty takes its default. An unknown or repeated key is an error.
- UTF-8 and UTF-16 are read, with any line ends; anything else is read as Windows-1252, with a
  warning. Plain `snakemake --configfile` parses the file itself first, and needs UTF-8.
- A config may have up to 256 kB, 20,000 values and 10 levels.
"""


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return next(filter(None, map(choices, typing.get_args(annotation))), [])


def shown(value):
    if isinstance(value, BaseModel):
        given = {key: item for key, item in value if item is not None}
        return (
            given and "{" + ", ".join(f"{key}: {shown(item)}" for key, item in given.items()) + "}"
        )
    if isinstance(value, tuple):
        return shown(value[0]) if len(value) == 1 else f"[{', '.join(map(shown, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else str(value).lower()


def meanings(model):
    """Return the text under each field. Pydantic could, but would slow every start by it."""
    found = {}
    for base in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        body = ast.parse(inspect.getsource(base)).body[0].body
        for field, text in pairwise(body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[field.target.id] = text.value.value
    return found


def rows(model, prefix=""):
    for name, field in model.model_fields.items():
        section = section_of(field.annotation)
        if section and section not in AS_VALUES:
            yield from rows(section, f"{prefix}{name}.")
            continue
        default = field.default not in (None, PydanticUndefined) and shown(field.default)
        meaning = " ".join(meanings(model)[name].split())
        options = [f"`{option}`" for option in choices(field.annotation)]
        if not all(option in meaning for option in options) and name != "faces":
            meaning += f" One of {', '.join(options)}."
        yield (
            prefix + name,
            f"`{default}`" if default else "required" * field.is_required(),
            meaning,
        )


def reference():
    groups = {}
    for key, default, meaning in rows(Settings):
        title = key.split(".")[0] if "." in key else "Top level"
        groups.setdefault(title, []).append(f"| `{key}` | {default} | {meaning} |\n")
    heading = "| key | default | meaning |\n|---|---|---|\n"
    return PREAMBLE + "".join(
        f"\n## {title}\n\n{heading}{''.join(body)}" for title, body in groups.items()
    )


GENERATED = {"config/README.md": reference}

if __name__ == "__main__":
    for name, make in GENERATED.items():
        (ROOT / name).write_text(make(), encoding="utf-8")
