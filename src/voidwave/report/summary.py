"""A substructure's results in one row, and in one sentence."""

from typing import Any

SUMMARY_COLUMNS = (
    "substructure",
    "dice",
    "precision",
    "recall",
    "dice_paper_threshold",
    "true_voids",
    "found",
    "missed",
    "false_alarms",
    "smallest_reliable_mm",
    "true_porosity",
    "porosity",
    "voids",
    "misfit",
    "work",
    "seconds",
    "trust",
    "unexplained",
)
STAND_IN = "The specimen is a generated stand-in, not a real scan."


def summary_row(metrics: dict[str, Any]) -> dict[str, Any]:
    strict = metrics.get("paper_threshold", {}).get("dice")
    return {**metrics, "substructure": metrics["part"], "dice_paper_threshold": strict}


def answer(metrics: dict[str, Any]) -> str:
    """Say what an inspector wants to know first."""
    if "dice" not in metrics:
        if not metrics["voids"]:
            return "No voids were found" + " in the zone searched" * ("searched" in metrics) + "."
        if "searched" in metrics:
            return f"Found {_count(metrics['voids'], 'indication')}."
        return f"Found {_count(metrics['voids'], 'void')}, {metrics['porosity']:.2%} of the volume."
    alarms = _count(metrics["false_alarms"], "false alarm")
    if not metrics["true_voids"]:
        return f"The specimen has no voids, and the inversion raised {alarms}."
    smallest = metrics["smallest_reliable_mm"]
    size = "No size of void is found reliably."
    if smallest is not None:
        size = f"Voids of {smallest:.2g} mm and more are found reliably."
    return (
        f"Found {metrics['found']} of {_count(metrics['true_voids'], 'void')}, missed "
        f"{metrics['missed'] or 'none'}, and raised {alarms}. {size}"
    )


def _count(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"
