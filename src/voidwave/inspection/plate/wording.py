"""A plate's lengths in words."""

from collections.abc import Mapping, Sequence
from typing import Any

TOO_WIDE = "it is wider than the array sees"


def size_in_words(row: Mapping[str, Any]) -> str:
    """`row` is a line of sizes.csv."""
    shape = row.get("shape")
    if not shape:
        return f"not sized, since {row['not_sized']}"
    mm = {
        key.removesuffix("_mm"): float(v)
        for key, v in row.items()
        if key.endswith("_mm") and v not in ("", None)
    }
    if row.get("not_sized"):
        return f"a lamination wider than the array sees (over {mm['width_low'] // 0.1 / 10:.1f} mm)"
    ranged = "width" if shape == "lamination" else "height"
    allowed = f"the echoes allow {rounded_range(mm[f'{ranged}_low'], mm[f'{ranged}_high'])} mm"
    if shape in ("hole", "lamination"):
        return (
            f"a {shape} {mm['width']:.1f} mm {'across' if shape == 'hole' else 'wide'} ({allowed})"
        )
    told, tilt = f"a {shape} {mm['height']:.1f} mm high ({allowed})", round(float(row["tilt_deg"]))
    if shape == "wall notch":
        return f"{told} and {mm['width']:.1f} mm wide"
    lean = f"tilted by {tilt}°" if abs(tilt) > 2 else "upright"
    return f"{told}, {mm['width']:.1f} mm wide and {lean}"


def rounded_range(low: float, high: float) -> str:
    """Rounding only ever widens it."""
    return f"{low * 10 // 1 / 10:.1f} to {-(-high * 10 // 1) / 10:.1f}"


def spans_in_words(spans: Sequence[tuple[float, float]]) -> str:
    return " and ".join(f"from x = {a * 1e3:.1f} to {b * 1e3:.1f} mm" for a, b in spans)


def each_of(numbers: Sequence[int]) -> str:
    """Return the subject of a sentence, in the singular."""
    *others, last = map(str, numbers)
    if not others:
        return f"Indication {last}"
    return f"Each of indications {', '.join(others)} and {last}"
