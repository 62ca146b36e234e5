"""Where each file of a run lies."""

from dataclasses import dataclass, field
from pathlib import Path

_MADE_BY = {
    "domain.h5": "voxelize",
    "truth.h5": "voxelize",
    "shots": "shots",
    "measurements.h5": "measure",
    "inversion.h5": "invert",
    "checkpoints": "invert",
}


def folder_name(part: str) -> str:
    return part.replace("/", "-")


@dataclass(frozen=True)
class Folders:
    """The files of one run, or of one variant in a sweep.

    A variant uses another's files for the stages that they have in common: `homes` gives the
    subfolder for each stage.
    """

    name: str
    homes: dict[str, str] = field(default_factory=dict)

    @property
    def root(self) -> Path:
        return Path("results", self.name)

    @property
    def scan(self) -> Path:
        return self.root / "scan.h5"

    @property
    def segmentation(self) -> Path:
        return self.root / "segmentation.png"

    def home(self, stage: str) -> Path:
        return self.root / self.homes.get(stage, "")

    def file(self, part: str, name: str) -> Path:
        return self.home(_MADE_BY.get(name, "evaluate")) / folder_name(part) / name
