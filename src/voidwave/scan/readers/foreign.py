"""Formats that are not read, so that the message can name them and say how to convert them."""

from pathlib import Path

from voidwave.errors import InputError

_TIFF = "and save it as a TIFF stack"
_FIJI = f"Open it in Fiji {_TIFF}."
_BIO_FORMATS = f"Open it in Fiji with Bio-Formats {_TIFF}."
_SLICER = "Open it in 3D Slicer and save it as NRRD."
_UNPACK = "Unpack it, and set scan.path to the scan inside."

# Endings, first bytes, name, and what to do.
_FORMATS: tuple[tuple[str, tuple[bytes, ...], str, str], ...] = (
    (
        ".txm",
        (),
        "a Zeiss TXM volume",
        "Export it as TIFF slices with Zeiss's XMController or Dragonfly.",
    ),
    (
        ".txrm .xrm",
        (),
        "a Zeiss TXRM or XRM file of projections",
        "Reconstruct it, and export the volume as TIFF slices.",
    ),
    (
        ".isq .aim .rsq .gobj",
        (b"CTDATA-HEADER", b"AIMDATA"),
        "a Scanco ISQ or AIM file",
        "Export it as DICOM or TIFF with Scanco's software, or as NRRD with ITK's IOScanco.",
    ),
    (
        ".vgl .vgarchive",
        (),
        "a VGStudio project",
        "Name the .vgi or .vol that it refers to, or export the volume from VGStudio as TIFF.",
    ),
    (
        ".am .amiramesh .hx",
        (b"# AmiraMesh", b"# Avizo"),
        "an Amira or Avizo file",
        f"Open it in Amira, Avizo or Fiji {_TIFF}.",
    ),
    (
        ".rek",
        (),
        "a Fraunhofer REK volume",
        "Export it as a TIFF stack, or give its shape, dtype and offset under scan.raw.",
    ),
    (".mrc .mrcs .rec .map .ccp4", (), "an MRC volume", _BIO_FORMATS),
    (
        ".zarr .n5",
        (),
        "a Zarr or N5 store",
        "Load it in Python or Fiji, and save it as TIFF or HDF5.",
    ),
    (
        ".jpg .jpeg .jp2 .j2k",
        (b"\xff\xd8\xff",),
        "a JPEG image",
        "Export the slices as TIFF or PNG, from the original scan if you can: JPEG's losses "
        "add and hide small voids.",
    ),
    (".czi .lif .nd2 .dm3 .dm4 .oib", (), "a microscope's own format", _BIO_FORMATS),
    (".vtk .vti .gipl .mgz .mgh .mnc", (b"# vtk",), "a VTK, GIPL, MGH or MINC volume", _SLICER),
    (".orsobject .orssession", (), "a Dragonfly file", f"Open it in Dragonfly {_TIFF}."),
    (".gif .avi .mp4 .pgm .webp", (), "a film or picture", _FIJI),
    (
        ".3mf .iges .igs .sldprt .x_t .x_b .catpart .ipt .prt .f3d .fcstd .off .glb",
        (),
        "a CAD model",
        "Export it as STEP or STL.",
    ),
    (".zip", (b"PK\3\4",), "a zip archive", _UNPACK),
    (
        ".tar .tgz .gz .bz2 .xz .7z .rar .zst",
        (b"\x1f\x8b\x08", b"7z\xbc", b"Rar!"),
        "an archive",
        _UNPACK,
    ),
    (
        ".pca .pcr .xtekct",
        (),
        "a scanner's file of settings",
        "Set scan.path to the volume or the folder of slices beside it.",
    ),
    (
        "",
        (b"version https://git-lfs",),
        "a Git LFS pointer",
        "Fetch the scan itself with `git lfs pull`.",
    ),
)
_STORE_MARKS = (".zarray", ".zgroup", "zarr.json")


def is_store(folder: Path) -> bool:
    return folder.suffix.lower() in (".zarr", ".n5") or any(
        (folder / mark).exists() for mark in _STORE_MARKS
    )


def refusal(path: Path, head: bytes = b"") -> InputError | None:
    """Return the error for a file or folder in a known format that is not read."""
    # OpenVMS, which Scanco's scanners run, adds a version to each name.
    ending = ".zarr" if path.is_dir() and is_store(path) else path.suffix.lower().partition(";")[0]
    found = [each for each in _FORMATS if ending in each[0].split()]
    found += [each for each in _FORMATS if head.startswith(each[1])]
    if not found:
        return None
    _, _, name, advice = found[0]
    return InputError(f"{path}: is {name}, a format that is not read. {advice}")
