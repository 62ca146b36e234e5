"""The table that ends a run."""

import json
from collections.abc import Iterable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from voidwave.config.sweep import SPECIMEN
from voidwave.config.units import formatted, rounded_up
from voidwave.inspection import inspection_for
from voidwave.layout.wording import expected, how_many
from voidwave.pipeline.case import Case
from voidwave.store.atomic import read_table
from voidwave.store.layout import Coverage, Layout

MOST_LISTED = 20
_SHOWN = {
    "substructure": ("part", ""),
    "trust": ("trust", ""),
    "dice": ("Dice", ".2f"),
    "true_voids": ("true voids", ".0f"),
    "found": ("found", ".0f"),
    "merged": ("merged", ".0f"),
    "false_alarms": ("false alarms", ".0f"),
    "a90_95_mm": ("a90/95 (mm)", "bound"),
}
_UNSCORED = {
    "substructure": ("part", ""),
    "trust": ("trust", ""),
    "unexplained": ("unexplained", ".1%"),
}
_OF_SCAN = {"x_mm": "x (mm)", "z_min_mm": "depth of its top (mm)", "y_min_mm": "from y (mm)"}
_OF_SCAN |= {"length_mm": "length (mm)", "height_mm": "height (mm)"}
_COUNTS = {"voids": ("voids found", ".0f"), "porosity": ("porosity", ".2%")}


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(highlight=False)
    console.width = console.width if console.is_terminal else 160
    console.print(table)


def show_scores(root: Path, cases: Sequence[Case], *, is_scan: bool = False) -> None:
    inspection = inspection_for(cases[0].settings)
    listed = inspection.lists_indications
    rows = read_table(root / "summary.csv")
    if is_scan:
        _show_scan(root, rows)
        return
    columns = {
        key: (key.rpartition(".")[2], "") for key in rows[0] if "." in key or key == "physics"
    }
    columns |= _SHOWN if rows[0]["dice"] else _UNSCORED | ({} if listed else _COUNTS)
    for row in (row for row in rows if row.get("trust") in ("doubtful", "poor")):
        print(
            f"The fit of {row['substructure']} is {row['trust']}; the report has the likely causes."
        )
        row.update({} if row["dice"] else dict.fromkeys(_COUNTS, ""))
    cells = (
        [
            formatted(row[key], form) if form and row.get(key) else row.get(key) or "-"
            for key, (_, form) in columns.items()
        ]
        for row in rows
    )
    show_table([heading for heading, _ in columns.values()], cells)
    _show_coverage(cases)
    if SPECIMEN in rows[0]:
        _show_campaign(json.loads((root / "campaign.json").read_text()))
    for case in cases if listed else ():
        paths = {
            role: case.path(role, case.settings.parts[-1]) for role in ("voids", "sizes", "fits")
        }
        _show_indications(
            case.variant.values if case.variant else {}, inspection.listed(paths), paths["voids"]
        )


def _show_scan(root: Path, frames: list[dict[str, str]]) -> None:
    doubted = sum(row["trust"] != "good" for row in frames)
    print(f"{len(frames)} frames{f', of which {doubted} are doubtful or poor' * bool(doubted)}.")
    rows = [
        {
            "flaw": row["id"],
            **{
                heading: f"{float(row[key]):.1f}" if row[key] else "-"
                for key, heading in _OF_SCAN.items()
            },
            "shape": row["shape"] or "not sized",
        }
        for row in read_table(root / "voids.csv")
    ]
    _show_indications({}, rows, root / "voids.csv")


def show_layouts(cases: Sequence[Case]) -> None:
    for sheet, case in {case.path("sheet"): case for case in cases}.items():
        part = max(case.settings.parts, key=Fraction)
        layout = Layout.model_validate_json(case.path("layout", part).read_bytes())
        coverage = Coverage.model_validate_json(case.path("coverage", part).read_bytes())
        print(expected(coverage))
        if told := how_many(layout, coverage):
            print(told)
        print(f"Table: {case.path('transducers', part)}\nSheet: {sheet}")


def _show_coverage(cases: Sequence[Case]) -> None:
    """Of the tallest substructure, where all variants share it."""
    paths = {case.path("coverage", max(case.settings.parts, key=Fraction)) for case in cases}
    if len(paths) == 1 and (path := paths.pop()).exists():
        print(expected(Coverage.model_validate_json(path.read_bytes())))


def _show_campaign(campaign: dict[str, Any]) -> None:
    for each in campaign.get("variants", [campaign]):
        bound = each["a90_95_mm"]
        size = f"a90/95 is {rounded_up(bound):g} mm" if bound else "no a90/95"
        print(
            f"{each.get('variant', 'In all')}: found {each['found']} of {each['true_voids']}, with "
            f"{each['false_alarms']} false alarm(s); {size}."
        )


def _show_indications(varied: dict[str, str], rows: list[dict[str, str]], path: Path) -> None:
    for key, value in varied.items():
        print(f"With {key} {value}:")
    if not rows:
        print("No indications.")
        return
    show_table(list(rows[0]), (list(row.values()) for row in rows[:MOST_LISTED]))
    if len(rows) > MOST_LISTED:
        print(f"These are the strongest of {len(rows)}. {path} has all.")
