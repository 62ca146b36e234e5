"""The rows that a spreadsheet adds under a table of positions: totals, means and the like."""

import logging
import re
from pathlib import Path

import numpy as np

log = logging.getLogger(__name__)

_TOTAL = (
    "(?:grand |sub-?|column )?(?:total(?:s|e|es|en)?|totaal|totaux|totalt|sums?|summen?|summa|somme"
    "|somma|suma|soma|som|gesamt(?:summe|ergebnis)?|insgesamt|zwischensumme|ergebnis|razem|celkem"
    "|mean|average|avg|mittelwert|durchschnitt|moyenne|media|média|promedio|gemiddelde"
    "|std|stdev|stddev|std\\.? dev|standard deviation|count|anzahl"
    "|итого|всего|сумма|среднее|合計|合计|总计|平均|σ|∑|ø)"
)
# "Total (mm)" and "Sum of all" are totals; "Sum 2" and "Summit" may be names.
_LABEL = re.compile(rf"{_TOTAL}(?:\s*[.:=].*|\s*\(.*\)|(?:\s+[^\W\d]+)+:?)?", re.I)
_ROUNDING = 2e-3


def is_labelled_total(path: Path, line: int, row: list[str]) -> bool:
    """Return whether the row's first word calls it a total, and warn if so."""
    label = next((cell for cell in row if re.search(r"[^\W\d_eE]|∑", cell)), "")
    # Further to the right, "average coupling" would be a remark.
    leads = label == next(filter(None, row))
    if not (_LABEL.fullmatch(label) if leads else re.fullmatch(f"{_TOTAL}:?", label, re.I)):
        return False
    log.warning(
        "%s, line %d: left out the row %r, as a total and no transducer. If it is one, rename it.",
        *(path, line, label),
    )
    return True


def without_unlabelled_total(
    path: Path, positions: np.ndarray, labels: list[tuple[int, list[str]]]
) -> np.ndarray:
    """Drop last rows that are a statistic of the others, and show it by their label or place.

    `labels` holds each row's line and its other cells. The numbers alone prove little: the last
    corner of a square is the sum of the other three, and its centre is their mean.
    """
    count = len(positions)
    while count > 2 and _is_set_apart(labels[count - 1][1], labels[0][1]):
        count -= 1
    if len({bool(cells and cells[0]) for _, cells in labels[:count]}) > 1:
        count = len(positions)  # a column of remarks, not of names
    kept, body = list(range(count)), positions[:count]
    for index in range(count, len(positions)):
        if statistic := _statistic(positions[index], body):
            _warn(path, labels[index][0], statistic)
        else:
            kept.append(index)
    if len(kept) < len(positions) or len(positions) < 3:
        return positions[kept]
    last, rest, line = positions[-1], positions[:-1], labels[-1][0]
    among_them = ((rest.min(axis=0) <= last) & (last <= rest.max(axis=0))).all()
    if among_them or _statistic(last, rest) != "total":
        return positions
    from scipy.spatial import KDTree

    tree = KDTree(rest)
    if tree.query(last)[0] > 1.5 * tree.query(rest, 2)[0][:, 1].max():
        _warn(path, line, "total")
        return rest
    log.warning(
        "%s, line %d: equals the sum of the rows above, and is taken as a transducer. If it is a "
        "total, remove it.",
        *(path, line),
    )
    return positions


def _is_set_apart(cells: list[str], first: list[str]) -> bool:
    """Whether a row lacks the name that the first row has, or is named like a statistic."""
    name = next(iter(cells), "")
    is_statistic = re.fullmatch(r"(?i)(min|max)(imum)?[.:]?|median:?", name)
    return bool(is_statistic or (first and first[0] and not name))


def _statistic(row: np.ndarray, others: np.ndarray) -> str | None:
    statistics = {
        "total": others.sum(axis=0),
        "mean": others.mean(axis=0),
        "median": np.median(others, axis=0),
        "minimum": others.min(axis=0),
        "maximum": others.max(axis=0),
    }
    tolerance = _ROUNDING * np.abs(row).max()
    return next(
        (name for name, each in statistics.items() if abs(row - each).max() <= tolerance), None
    )


def _warn(path: Path, line: int, statistic: str) -> None:
    log.warning(
        "%s, line %d: left out the row, which is the %s of those above. If it is a transducer, "
        "move it to the top.",
        *(path, line, statistic),
    )
