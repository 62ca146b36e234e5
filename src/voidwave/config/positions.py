"""Transducer positions from a CSV table with the columns x, y and z."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from voidwave.config.text import read_text
from voidwave.config.totals import is_labelled_total, without_unlabelled_total
from voidwave.config.units import parse_number, parse_quantity, unit_factor
from voidwave.errors import InputError

MOST_BYTES = 8 * 1024 * 1024
_HEADING = re.compile(r"#?\s*([xyz])(?:[\s_/-]*(?:in\s+)?[\[(]?\s*([^\s\])]+)\s*[\])]?)?", re.I)


@dataclass(frozen=True)
class Table:
    positions: np.ndarray
    """``(count, 3)`` in metres, in the order (z, y, x)."""
    size: float | None = None
    """Of each one's face, if the table is a run's `transducers.csv`."""


def read_transducers(path: Path, kind: str) -> Table:
    """Return those of a `kind`: every row, unless the table numbers its sources and its sensors.

    The unit may be in the heading, as in ``x_mm`` or ``x [mm]``, or in a row under it; without
    one, values are in metres unless they carry their own. Rows of totals are left out.
    """
    text = read_text(path, MOST_BYTES)
    try:
        delimiter, names, columns, rows = _table(path, text)
    except csv.Error as error:
        raise InputError(f"{path}: is not a CSV table ({error}). Save it as one.") from None
    columns, rows = _with_units(path, columns, rows)
    rows = [(line, row) for line, row in rows if not is_labelled_total(path, line, row)]
    cells = [row[at] for _, row in rows for at, _ in columns if at < len(row)]
    # A table uses one decimal mark throughout, so one unambiguous number settles it.
    comma = any(re.search(r"(\b0|\d{4}),\d|,(\d\d?|\d{4,})\b", cell) for cell in cells)
    decimal = "," if comma or (delimiter == ";" and "." not in "".join(cells)) else None
    positions = [
        [_length(path, line, row, at, factor or 1.0, decimal) for at, factor in columns]
        for line, row in rows
    ]
    if not positions:
        raise InputError(f"{path}: has no positions under its heading. Add a row for each.")
    if {"as_source", "as_sensor"} <= set(names):
        return _numbered(path, kind, names, rows, np.array(positions), decimal)
    taken = [at for at, _ in columns]
    labels = [(line, [c for at, c in enumerate(row) if at not in taken]) for line, row in rows]
    return Table(without_unlabelled_total(path, np.array(positions), labels))


Rows = list[tuple[int, list[str]]]
Columns = list[tuple[int, float | None]]
"""For z, y and x, the place in a row and the unit in metres, if one is given."""


def _numbered(
    path: Path, kind: str, names: list[str], rows: Rows, positions: np.ndarray, decimal: str | None
) -> Table:
    """Return the rows that have a number as this `kind`, in the order of those."""
    found: dict[float, int] = {}
    units = (_unit(name[5:] or "m") if name.split("_")[0] == "size" else None for name in names)
    sizes, sized = set(), [(at, unit) for at, unit in enumerate(units) if unit]
    for index, (line, row) in enumerate(rows):
        cells = dict(zip(names, row, strict=False))
        if not (cells.get("as_source") or cells.get("as_sensor")):
            raise InputError(
                f"{path}, line {line}: has no number in as_source or as_sensor. Give it one, or "
                "remove the row."
            )
        if not cells.get(f"as_{kind}"):
            continue
        number = _length(path, line, row, names.index(f"as_{kind}"), 1, decimal)
        if found.setdefault(number, index) != index:
            raise InputError(f"{path}, line {line}: {kind} {number:g} is there twice. Keep one.")
        given = (_length(path, line, row, at, by, decimal) for at, by in sized if any(row[at:][:1]))
        sizes.add(next(given, 0))
    if not found:
        raise InputError(f"{path}: has no {kind}. Number them in the column as_{kind}.")
    if len(sizes) > 1 or min(sizes) < 0:
        raise InputError(f"{path}: its {kind}s need one size_mm, above 0. Give each the same.")
    return Table(positions[[found[number] for number in sorted(found)]], sizes.pop() or None)


def _table(path: Path, text: str) -> tuple[str, list[str], Columns, Rows]:
    for delimiter in ",;\t| ":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        rows = [(line, row) for line, row in rows if any(row) and not row[0].startswith("```")]
        for index, (line, heading) in enumerate(rows[:20]):
            if columns := _columns(path, line, heading):
                body = [(n, r) for n, r in rows[index + 1 :] if r != heading]
                body = [
                    (n, r)
                    for n, r in body
                    if not _is_comment(r) or (n == line + 1 and _is_commented_units(r, columns))
                ]
                for number, row in body:
                    if any(row[len(heading) :]):
                        raise InputError(
                            f"{path}, line {number}: has more values than the heading has names. "
                            "With decimal commas, separate the columns by semicolons."
                        )
                names = ["_".join(re.findall(r"[^\W_]+", name.lower())) for name in heading]
                return delimiter, names, columns, body
    raise InputError(
        f"{path}: has no heading with the columns x, y and z. Start it with a line such as "
        "x_mm,y_mm,z_mm."
    )


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's #DIV/0! is not one, and neither is a row labelled #3."""
    return row[0] == "#" or row[0].startswith("# ") or (row[0][:1] == "#" and not any(row[1:]))


def _is_commented_units(row: list[str], columns: Columns) -> bool:
    return all(at < len(row) and _unit(row[at]) for at, _ in columns)


def _unit(cell: str) -> float | None:
    return unit_factor(re.sub(r"^in\s+", "", cell.strip("#[]()/ ")), "m")


def _columns(path: Path, line: int, heading: list[str]) -> Columns:
    found: dict[str, Columns] = {"z": [], "y": [], "x": []}
    for at, name in enumerate(heading):
        match = _HEADING.fullmatch(name)
        factor = unit_factor(match[2], "m") if match and match[2] else None
        if match and (factor or not match[2]):
            found[match[1].lower()].append((at, factor))
    if not all(found.values()):
        return []
    for axis, columns in found.items():
        if len(columns) > 1:
            raise InputError(f"{path}, line {line}: has two columns for {axis}. Keep one.")
    return [columns[0] for columns in found.values()]


def _with_units(path: Path, columns: Columns, rows: Rows) -> tuple[Columns, Rows]:
    """Take the units from the row under the heading, if that is what it holds."""
    if not rows:
        return columns, rows
    line, row = rows[0]
    cells = [row[at] if at < len(row) else "" for at, _ in columns]
    factors = [_unit(cell) for cell in cells]
    if not any(factors) or any(re.search(r"\d", cell) for cell in cells):
        return columns, rows
    merged: Columns = []
    for (at, own), cell, factor in zip(columns, cells, factors, strict=True):
        place = f"{path}, line {line}, column {at + 1}"
        if not factor and (cell or not own):
            raise InputError(f"{place}: {cell!r} is no unit of length. Give one, such as mm.")
        if own and factor and not np.isclose(own, factor, atol=0):
            raise InputError(f"{place}: {cell} is not the unit in the heading. Keep one of them.")
        merged.append((at, factor or own))
    return merged, [(number, other) for number, other in rows if other != row]


def _length(
    path: Path, line: int, row: list[str], at: int, factor: float, decimal: str | None
) -> float:
    cell = row[at] if at < len(row) else ""
    try:
        if cell[-1:].isalpha():
            return parse_quantity(cell, "m")
        if decimal == "," and re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", cell):
            raise ValueError(
                f"{cell} may mean {cell.replace('.', '')} or {cell.replace('.', ',')} in a table "
                "with decimal commas. Write one of these."
            )
        return parse_number(cell, decimal) * factor
    except ValueError as error:
        problem = str(error) if cell else "is empty. Give x, y and z in every row."
        raise InputError(f"{path}, line {line}, column {at + 1}: {problem}") from None
