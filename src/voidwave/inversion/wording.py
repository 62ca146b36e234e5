"""A phase in words: for the log, `voidwave plan` and the report."""

from voidwave.config.units import show

DOES = {
    "all": "finding voids",
    "voids": "refining them",
    "seeds": "seeding new ones",
    "peaks": "finding voids by seeds",
    "none": "assessing the picture",
}


def in_words(free: str, spacing: float, cutoff: float | None, duration: float) -> str:
    band = f"up to {show(cutoff, 'Hz')}" if cutoff else "in the whole band"
    return f"{DOES[free]} on cells of {show(spacing, 'm')}, {band}, over {show(duration, 's')}"
