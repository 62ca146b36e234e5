"""Transducer positions from a CSV table with the columns x, y and z."""

import csv
import io
import re
from pathlib import Path

import numpy as np

from voidwave.config.text import read_text
from voidwave.config.units import parse_number, parse_quantity, unit_factor
from voidwave.errors import InputError

MOST_BYTES = 8 * 1024 * 1024
_HEADING = re.compile(r"#?\s*([xyz])(?:[\s_/-]*(?:in\s+)?[\[(]?\s*([^\s\])]+)\s*[\])]?)?", re.I)


def read_positions(path: Path) -> np.ndarray:
    """Return ``(count, 3)`` positions in metres, in the order (z, y, x).

    A heading may carry the unit, as in ``x_mm`` or ``x [mm]``; without one, values are in metres
    unless they carry their own.
    """
    text = read_text(path, MOST_BYTES)
    try:
        delimiter, columns, rows = _table(path, text)
    except csv.Error as error:
        raise InputError(f"{path}: is not a CSV table ({error}). Save it as one.") from None
    cells = [row[at] for _, row in rows for at, _ in columns if at < len(row)]
    # A table uses one decimal mark throughout, so one unambiguous number settles it.
    comma = any(re.search(r"(\b0|\d{4}),\d|,(\d\d?|\d{4,})\b", cell) for cell in cells)
    decimal = "," if comma or (delimiter == ";" and "." not in "".join(cells)) else None
    positions = [
        [_length(path, line, row, at, factor, decimal) for at, factor in columns]
        for line, row in rows
    ]
    if not positions:
        raise InputError(f"{path}: has no positions under its heading. Add a row for each.")
    return np.array(positions)


Rows = list[tuple[int, list[str]]]


def _table(path: Path, text: str) -> tuple[str, list[tuple[int, float]], Rows]:
    for delimiter in ",;\t| ":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        rows = [(line, row) for line, row in rows if any(row)]
        for index, (line, heading) in enumerate(rows[:20]):
            if columns := _columns(path, line, heading):
                body = [(n, r) for n, r in rows[index + 1 :] if r != heading and not _is_comment(r)]
                for number, row in body:
                    if any(row[len(heading) :]):
                        raise InputError(
                            f"{path}, line {number}: has more values than the heading has names. "
                            "With decimal commas, separate the columns by semicolons."
                        )
                return delimiter, columns, body
    raise InputError(
        f"{path}: has no heading with the columns x, y and z. Start it with a line such as "
        "x_mm,y_mm,z_mm."
    )


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's #DIV/0! is not one, and neither is a row labelled #3."""
    return row[0] == "#" or row[0].startswith("# ") or (row[0][:1] == "#" and not any(row[1:]))


def _columns(path: Path, line: int, heading: list[str]) -> list[tuple[int, float]]:
    found: dict[str, list[tuple[int, float]]] = {"z": [], "y": [], "x": []}
    for at, name in enumerate(heading):
        match = _HEADING.fullmatch(name)
        factor = match and (unit_factor(match[2], "m") if match[2] else 1.0)
        if match and factor:
            found[match[1].lower()].append((at, factor))
    if not all(found.values()):
        return []
    for axis, columns in found.items():
        if len(columns) > 1:
            raise InputError(f"{path}, line {line}: has two columns for {axis}. Keep one.")
    return [columns[0] for columns in found.values()]


def _length(
    path: Path, line: int, row: list[str], at: int, factor: float, decimal: str | None
) -> float:
    cell = row[at] if at < len(row) else ""
    try:
        if cell[-1:].isalpha():
            return parse_quantity(cell, "m")
        return parse_number(cell, decimal) * factor
    except ValueError as error:
        problem = str(error) if cell else "is empty. Give x, y and z in every row."
        raise InputError(f"{path}, line {line}, column {at + 1}: {problem}") from None
