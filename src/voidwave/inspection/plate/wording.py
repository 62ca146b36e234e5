"""A row of sizes.csv in words."""

from collections.abc import Mapping
from typing import Any


def size_in_words(row: Mapping[str, Any]) -> str:
    if not row.get("shape"):
        return f"not sized, since {row['not_sized']}"
    height, width, low, high = (
        float(row[f"{name}_mm"]) for name in ("height", "width", "height_low", "height_high")
    )
    allowed = f"the echoes allow {rounded_range(low, high)} mm"
    if row["shape"] == "hole":
        return f"a hole {height:.1f} mm across ({allowed})"
    tilt = round(float(row["tilt_deg"]))
    lean = f"tilted by {tilt}°" if abs(tilt) > 2 else "upright"
    return f"a notch {height:.1f} mm high ({allowed}), {width:.1f} mm wide and {lean}"


def rounded_range(low: float, high: float) -> str:
    """Rounding only ever widens it."""
    return f"{low * 10 // 1 / 10:.1f} to {-(-high * 10 // 1) / 10:.1f}"
