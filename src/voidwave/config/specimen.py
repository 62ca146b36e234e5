"""The settings of the scan, and of the specimen's outer shape."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from voidwave.config.fields import (
    Count,
    FilePath,
    Length,
    Number,
    Place,
    Section,
    Seed,
    Whole,
    Word,
    rising,
)
from voidwave.config.signals import Faces

Range = tuple[Annotated[Whole, Field(ge=0)], Count]


class Lengths(Section):
    x: Length
    y: Length
    z: Length

    @property
    def zyx(self) -> tuple[float, float, float]:
        return self.z, self.y, self.x


def _cubic(value: Any) -> Any:
    if isinstance(value, list):
        raise ValueError("a list does not say which axis is which. Write {x: ..., y: ..., z: ...}.")
    return value if isinstance(value, dict | Lengths) else dict.fromkeys("xyz", value)


def _one_of(unit: Any) -> Any:
    return f"1 {unit}" if isinstance(unit, str) and not unit.strip()[:1].isdigit() else unit


class Counts(Section):
    x: Count
    y: Count
    z: Count


class Crop(Section):
    x: Range | None = None
    y: Range | None = None
    z: Range | None = None


class Raw(Section):
    shape: Counts
    """Voxels along each axis, as `{x: , y: , z: }`; x runs fastest in the file."""
    dtype: Annotated[
        Literal["uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"], Word
    ]
    """The type of a voxel."""
    byte_order: Annotated[Literal["little", "big"], Word] = "little"
    """Of the values in the file."""
    offset: Annotated[Whole, Field(ge=0)] = 0
    """Bytes of header to skip."""


class Synthetic(Section):
    kind: Annotated[Literal["irregular", "ellipsoids", "large", "crack", "none"], Word]
    """The voids of a generated cylinder, 50 mm wide and 97.3 mm high, used in place of a scan."""
    seed: Seed = 0
    """Chooses the voids' places and sizes."""
    voxels: Annotated[Whole, Field(ge=16, le=2000)] = 128
    """Across the diameter."""


class Scan(Section):
    path: FilePath | None = None
    """A CT scan, as a file or a folder of slices; or a model as STL, OBJ, PLY or STEP."""
    unit: Annotated[Length, BeforeValidator(_one_of)] | None = None
    """Of a mesh's numbers, such as `mm` or `inch`. Required for STL, OBJ and PLY, which state
    none."""
    synthetic: Synthetic | None = None
    pattern: FilePath | None = None
    """Picks the slices in a folder that holds several series, such as `"*_rec*.bmp"`; or a
    DICOM series, by its description or UID."""
    dataset: FilePath | None = None
    """Picks the volume in an HDF5, MATLAB or NPZ file that holds several."""
    raw: Raw | None = None
    voxel_size: Annotated[Lengths, BeforeValidator(_cubic)] | None = None
    """One length, or `{x: , y: , z: }`. Default: from the file or the scanner's sidecar; for a
    mesh, fine enough for the run's finest grid."""
    crop: Crop = Crop()
    """Voxels to keep, as `{x: [first, past the last], y: , z: }`, counted from 0."""
    axis: Annotated[Literal["x", "y", "z"], Word] = "z"
    """The scan's axis along which the specimen stands; its top is at the high end."""
    smooth: Annotated[Number, Field(ge=0, le=10)] | None = None
    """Gaussian sigma in voxels, applied before the threshold. Default: `auto`, which is 0 unless
    noise would pass for pores; with a threshold of your own, 0."""
    threshold: Number | None = None
    """The grey value between void and solid. Default: `auto`."""
    voids: Annotated[Literal["dark", "bright"], Word] = "dark"
    """How voids look in the scan."""
    pieces: Annotated[Literal["all", "largest"], Word] = "all"
    """Which separate bodies are the part. `all` leaves out those under 2% of the largest."""
    openings: Annotated[Literal["auto", "outside"], Word] = "auto"
    """With `auto`, a small gap that the scan's edge or a narrow mouth opens is still a void. With
    `outside`, all that is open is outer shape."""

    @field_validator("threshold", "voxel_size", "smooth", mode="before")
    @classmethod
    def _auto(cls, value: Any) -> Any:
        return None if isinstance(value, str) and value.strip().lower() == "auto" else value


class Common(Section):
    spacing: Length | None = None
    """Caps and the marker are sized in cells of this edge. Default: `grid.spacing`; in a sweep,
    the largest."""
    faces: Faces | None = None
    """Faces to cap with solid beside those with transducers. Default: in a sweep, all that have
    transducers in any variant."""


class Specimen(Section):
    shape: Annotated[Literal["scan", "cylinder", "box", "plate"], Word] = "scan"
    """The outline found in the scan, the largest cylinder in the scan, the whole scan, or the 2D
    section under a linear array."""
    thickness: Length | None = None
    """Of a plate. The wall's echo measures it in any case, and the report names any difference. If
    it is given, a lamination under the whole array cannot pass for the wall."""
    sides: Annotated[tuple[Place, Place], AfterValidator(rising)] | None = None
    """The x of a plate's two edges, if they are near enough to echo. Default: too far for that."""
    size: Annotated[Lengths, BeforeValidator(_cubic)] | None = None
    """`{x: , y: , z: }` of a box or cylinder, for recorded signals with no scan."""
    central_void: Annotated[Whole, Field(ge=0, le=10_000)] = 0
    """The edge, in cells, of a marker cube added at the centre of each substructure."""
    common: Common = Common()
