"""The part of a scan that a config selects, and which way up it stands."""

from dataclasses import dataclass

import numpy as np

from voidwave.config.specimen import Scan
from voidwave.errors import InputError
from voidwave.scan.volume import Volume

# Cyclic, so that the specimen is turned and never mirrored.
AXES = {"z": "zyx", "y": "yxz", "x": "xzy"}


@dataclass(frozen=True)
class View:
    """A crop of a volume, in the file's own axis order."""

    volume: Volume
    box: tuple[slice, ...]
    axes: str

    @classmethod
    def of(cls, volume: Volume, scan: Scan) -> "View":
        box = []
        for name, count in zip("zyx", volume.shape, strict=True):
            first, stop = getattr(scan.crop, name) or (0, count)
            if stop > count or stop - first < 2:
                raise InputError(
                    f"scan.crop.{name} is [{first}, {stop}], and the scan has {count} voxels along "
                    f"{name}. Give a rising range within [0, {count}]."
                )
            box.append(slice(first, stop))
        return cls(volume, tuple(box), AXES[scan.axis])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.stop - span.start for span in self.box)

    @property
    def order(self) -> list[int]:
        """The transposition that makes the specimen stand along the first axis."""
        return ["zyx".index(name) for name in self.axes]

    def read(self, start: int, stop: int) -> np.ndarray:
        z, y, x = self.box
        return self.volume.read(z.start + start, z.start + stop)[:, y, x]
