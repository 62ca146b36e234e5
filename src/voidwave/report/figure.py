"""The look of every figure, and saving one for the page and for papers."""

import base64
import io
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from voidwave.machine.forks import side_by_side
from voidwave.store.atomic import replacing

PALE = "#B5B5B5"
"""Of unconfirmed voids."""
# Okabe and Ito's colours, which survive colour blindness; each pair also differs in lightness.
BLUE, ORANGE, GREEN, RED, SKY, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#777777",
)
SERIES = (BLUE, ORANGE, GREEN, RED, SKY, "#CC79A7", "#000000")
MARKERS = "os^Dv<>"
DASHES = ("-", "--", "-.", ":")

matplotlib.rcdefaults()  # a personal style may ask for LaTeX, or for white on black
matplotlib.rcParams.update(
    {
        "font.size": 10,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titley": 1.0,  # or each title's place is searched for in every drawing
        "legend.frameon": False,
        "pdf.fonttype": 42,
    }
)


def line_style(index: int) -> dict[str, Any]:
    return {"color": SERIES[index % len(SERIES)], "linestyle": DASHES[index % len(DASHES)]}


def panels(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, np.ndarray]:
    """Return a figure of `size` inches, and its axes as a 2D array."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


@dataclass(frozen=True)
class Picture:
    """A figure as the page embeds it."""

    source: str
    caption: str
    width: int

    @classmethod
    def from_file(cls, path: Path, caption: str) -> "Picture":
        with Image.open(path) as image:
            width, data = image.width, path.read_bytes()
            if image.format == "PNG":  # a quarter of the size, and as sharp on a screen
                image.convert("RGB").save(buffer := io.BytesIO(), "WEBP", quality=88, method=2)
                data = buffer.getvalue()
            kind = "gif" if image.format == "GIF" else "webp"
        source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
        return cls(source, caption, round(width * 0.75))


def save(figure: Figure, *paths: Path) -> None:
    # Laid out once, and without the extra drawing that savefig would do for it each time.
    if layout := figure.get_layout_engine():
        layout.execute(figure)
    figure.set_layout_engine(None)
    for path in paths:
        for axis in figure.axes if path.suffix == ".pdf" else ():
            for image in axis.images:  # a PDF holds each image as it is, at its full resolution
                image.set_interpolation("none")
        with replacing(path) as temporary:
            if path.suffix == ".pdf":
                figure.savefig(temporary, dpi=300)
            else:  # packed lightly, which is quicker
                figure.savefig(temporary, dpi=150, pil_kwargs={"compress_level": 3})


def published(figure: Figure, folder: Path, name: str, caption: str) -> Picture:
    """Write a PNG and a PDF."""
    save(figure, folder / f"{name}.png", folder / f"{name}.pdf")
    return Picture.from_file(folder / f"{name}.png", caption)


Drawing = tuple[Callable[[], Figure], str]
"""What makes a figure, and its caption."""


def all_published(drawings: dict[str, Drawing], folder: Path) -> dict[str, Picture]:
    """Draw figures by name, side by side on this job's cores: that is most of a small run."""

    def draw(name: str) -> Picture:
        make, caption = drawings[name]
        return published(make(), folder, name, caption)

    cores = min(4, int(os.environ.get("OMP_NUM_THREADS", "1").partition(",")[0]))
    return dict(zip(drawings, side_by_side(draw, list(drawings), cores), strict=True))
