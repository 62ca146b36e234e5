"""The look of every figure, and saving one for the page and for papers."""

import base64
import io
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from voidwave.store.atomic import replacing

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

matplotlib.rcParams.update(
    {
        "font.size": 10,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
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


def wrapped_panels(count: int, most: int, each: tuple[float, float]) -> tuple[Figure, list[Any]]:
    """Return `count` axes of `each` inches, at most `most` in a row."""
    columns = min(count, most)
    rows = math.ceil(count / columns)
    figure, axes = panels(rows, columns, (each[0] * columns, each[1] * rows))
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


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
                image.convert("RGB").save(buffer := io.BytesIO(), "WEBP", quality=88)
                data = buffer.getvalue()
            kind = "gif" if image.format == "GIF" else "webp"
        source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
        return cls(source, caption, round(width * 0.75))


def save(figure: Figure, path: Path) -> None:
    """Write `path`, a PNG, and a PDF beside it."""
    for target in (path, path.with_suffix(".pdf")):
        with replacing(target) as temporary:
            figure.savefig(temporary, dpi=150)
        figure.set_layout_engine("none")  # laid out once is enough


def published(figure: Figure, folder: Path, name: str, caption: str) -> Picture:
    save(figure, folder / f"{name}.png")
    return Picture.from_file(folder / f"{name}.png", caption)
