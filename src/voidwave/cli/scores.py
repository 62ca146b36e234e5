"""The table that ends a run."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from voidwave.inspection import inspection_for
from voidwave.pipeline.case import Case
from voidwave.store.atomic import read_table

MOST_LISTED = 20
_SHOWN = {
    "substructure": ("part", ""),
    "trust": ("trust", ""),
    "dice": ("Dice", ".2f"),
    "true_voids": ("true voids", ".0f"),
    "found": ("found", ".0f"),
    "merged": ("merged", ".0f"),
    "false_alarms": ("false alarms", ".0f"),
    "a90_95_mm": ("a90/95 (mm)", ".2g"),
}
_UNSCORED = {
    "substructure": ("part", ""),
    "trust": ("trust", ""),
    "unexplained": ("unexplained", ".1%"),
}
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


def show_scores(root: Path, cases: Sequence[Case]) -> None:
    listed = inspection_for(cases[0].settings).listed
    rows = read_table(root / "summary.csv")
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
            format(float(row[key]), form) if form and row.get(key) else row.get(key) or "-"
            for key, (_, form) in columns.items()
        ]
        for row in rows
    )
    show_table([heading for heading, _ in columns.values()], cells)
    for case in cases if listed else ():
        _show_indications(case, listed)


def _show_indications(case: Case, columns: dict[str, str]) -> None:
    path = case.path("voids", case.settings.parts[-1])
    rows, variant = read_table(path), case.variant.values if case.variant else {}
    for key, value in variant.items():
        print(f"With {key} {value}:")
    if not rows:
        print("No indications.")
        return
    cells = (
        [row[key] if key == "id" else f"{float(row[key]):.1f}" for key in columns]
        for row in rows[:MOST_LISTED]
    )
    show_table(list(columns.values()), cells)
    if len(rows) > MOST_LISTED:
        print(f"These are the largest of {len(rows)}. {path} has all.")
