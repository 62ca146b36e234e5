"""A grey volume in a file, read a few planes at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from voidwave.errors import InputError

MOST_PER_AXIS = 20_000
MOST_PER_PLANE = 8192**2
MOST_UNPACKED_BYTES = 8 * 10**9
"""For formats that can only be read whole."""

UNIT_SPACING = "It gives a spacing of 1 and no unit, as programs do that know none."

Reader = Callable[[int, int], np.ndarray]
Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Volume:
    path: Path
    shape: tuple[int, ...]
    """(z, y, x)"""
    dtype: np.dtype
    reader: Reader
    voxel_size: Triple | None = None
    hint: str = ""
    """What the file says about its voxels, where that is not enough."""
    whole: bool = False
    """Whether reading any plane brings all into memory."""
    unit_assumed: bool = False
    """Whether the file names no unit, so that `voxel_size` takes its numbers for millimetres."""
    source: str = "the file's header"
    """Where `voxel_size` is written."""
    white_is_zero: bool = False
    """Whether viewers show low values bright."""
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)
    """Its corner, in the frame in which the user gives positions."""
    triangles: int = 0
    """Of the mesh that it is drawn from."""

    def __post_init__(self) -> None:
        shape = " x ".join(map(str, self.shape))
        if len(self.shape) != 3 or min(self.shape) < 2:
            raise InputError(
                f"{self.path}: holds an image of {shape} values, not a volume. Name a 3D stack, "
                "or the folder that holds all the slices."
            )
        if max(self.shape) > MOST_PER_AXIS or self.shape[1] * self.shape[2] > MOST_PER_PLANE:
            raise InputError(
                f"{self.path}: claims {shape} voxels; the limits are {MOST_PER_AXIS} along an axis "
                "and 8192 x 8192 in a slice. Check the header, or bin the scan."
            )
        if self.dtype.kind not in "buif":
            raise InputError(f"{self.path}: holds {self.dtype} values. Save it as grey values.")
        if self.whole and self.bytes > MOST_UNPACKED_BYTES:
            raise InputError(
                f"{self.path}: claims {shape} voxels in a form that can only be read whole, and "
                "the limit for that is 8 GB. Save it uncompressed, or as TIFF."
            )

    @property
    def meshed(self) -> bool:
        """Whether it is drawn from a mesh, and so is exact and has air all round."""
        return self.triangles > 0

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return planes `start` to `stop`, in native byte order."""
        with parsing(self.path):
            planes = self.reader(start, stop).reshape(stop - start, *self.shape[1:])
        return planes.astype(planes.dtype.newbyteorder("="), copy=False)


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into one message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error).strip().rpartition("\n")[2]
        raise damaged(path, cause[:160] or type(error).__name__) from None


def damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path}: cannot be read ({cause.rstrip('.')}). It may be cut short or damaged: copy or "
        "export it again."
    )


def contiguous(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> Reader:
    """Return a reader for planes that lie one after another from `offset` on."""
    plane = math.prod(shape[1:])
    needed, size = offset + shape[0] * plane * dtype.itemsize, path.stat().st_size
    if size < needed:
        raise damaged(path, f"it has {size} bytes, and its header calls for {needed}")

    def read(start: int, stop: int) -> np.ndarray:
        at = offset + start * plane * dtype.itemsize
        return np.fromfile(path, dtype, (stop - start) * plane, offset=at)

    return read


def loaded_once(load: Callable[[], np.ndarray]) -> Reader:
    whole = cache(load)
    return lambda start, stop: whole()[start:stop]


def squeezed(shape: Sequence[int]) -> tuple[int, ...]:
    """Drop the axes for one channel or one time that some programs add."""
    return tuple(shape) if len(shape) <= 3 else tuple(count for count in shape if count != 1)


def grey(path: Path, samples: np.ndarray) -> np.ndarray:
    """Return the grey value of pixels whose last axis is RGB or grey, and perhaps alpha."""
    if samples.shape[-1] > 2 and (samples[..., 1:3] != samples[..., :1]).any():
        raise InputError(f"{path}: is in colour. Export the scan as grey values.")
    return samples[..., 0]


def plausible(sizes: Sequence[float | None]) -> Triple | None:
    """Return (z, y, x) sizes if all three are there and are lengths."""
    z, y, x = (size if size and 0 < size < math.inf else 0.0 for size in sizes)
    return (float(z), float(y), float(x)) if z and y and x else None
