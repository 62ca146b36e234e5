"""What a stage's function is given."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from voidwave.config.model import Settings

if TYPE_CHECKING:
    from voidwave.machine.workers import Workers


@dataclass(frozen=True)
class Job:
    settings: Settings
    """Only those that the stage declares; reading another raises."""
    provenance: dict[str, Any]
    """Those of them that affect the result, by dotted key. They are kept in the files."""
    files: dict[str, list[Path]]
    """By role. A stage that gathers substructures or variants has several in a role."""
    part: str = ""
    """The substructure, the design's goal, or the study."""
    hardware: "Workers | None" = None

    @property
    def paths(self) -> dict[str, Path]:
        """The file in each role that has one."""
        return {role: paths[0] for role, paths in self.files.items() if paths}

    @property
    def workers(self) -> "Workers":
        assert self.hardware, "only a stage that solves has workers"
        return self.hardware
