"""The picture as it forms: a film for the report, and a still of a run that goes on.

They are drawn without Matplotlib, which would take an inversion's job a second to import.
"""

import math
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from voidwave.inversion.film import reduction_of
from voidwave.store.atomic import replacing
from voidwave.store.inversion import Film
from voidwave.store.specimen import Frame

WIDTH, HEIGHT, GAP, LINE = 900, 420, 16, 24
"""In pixels: the most that the views take together, the space around them, and a line of text."""
SOLID, EMPTY = np.array([226, 230, 235]), np.array([0, 45, 95])
SHADES = 31
"""From solid to void. They follow white in the palette, and also smooth the text."""
FRAME_MS, LAST_MS = 200, 2000


def write_film(path: Path, film: Film, frame: Frame) -> None:
    """The last frame also comes first, since that is the one that a printed page shows."""
    last, darkest = int(film.updates[-1]), _darkest(film.frames[-1], frame)
    stills = [
        _still(each, frame, darkest, f"update {update} of {last}")
        for update, each in zip(film.updates.tolist(), film.frames, strict=True)
    ]
    durations = [LAST_MS] + [FRAME_MS] * (len(stills) - 1)
    with replacing(path) as temporary:
        stills[-1].save(
            temporary, "GIF", save_all=True, append_images=stills[:-1], duration=durations, loop=0
        )


def write_still(path: Path, views: np.ndarray, frame: Frame, title: str) -> None:
    with replacing(path) as temporary:
        _still(views, frame, _darkest(views, frame), title).save(temporary, "PNG")


def _darkest(views: np.ndarray, frame: Frame) -> float:
    """A few cells of void are dark at the least, so that a sound part's haze stays pale."""
    return 1.0 if frame.grid.ndim == 2 else max(3.0, 0.8 * float(np.nanmax(views)))


def _still(views: np.ndarray, frame: Frame, darkest: float, title: str) -> Image.Image:
    grid, axes, font = frame.grid, frame.axes, ImageFont.load_default(14)
    rows = math.ceil(grid.shape[0] / reduction_of(grid))
    panels = [(0, views[:rows]), (1, views[rows:])][: grid.ndim - 1]
    zoom = min(WIDTH / len(panels) / views.shape[1], HEIGHT / max(len(each) for _, each in panels))
    width, heights = round(zoom * views.shape[1]), [round(zoom * len(each)) for _, each in panels]
    column = max(width, 330) + GAP
    image = Image.new("L", (GAP + column * len(panels), 2 * LINE + max(heights) + GAP))
    draw = ImageDraw.Draw(image)
    draw.text((GAP, 4), title, SHADES, font)
    for (up, view), height in zip(panels, heights, strict=True):
        is_depth = axes == "zx"  # a plate's z points down
        dark = np.clip(view[:: 1 if is_depth else -1].astype(np.float32) / darkest, 0, 1)
        panel = Image.fromarray(np.nan_to_num(1 + dark * (SHADES - 1)).round().astype(np.uint8))
        panel = panel.resize((max(1, width), max(1, height)), Image.Resampling.NEAREST)
        image.paste(panel, (GAP + up * column, 2 * LINE))
        across, along = (f"{1e3 * grid.extent[axis]:.3g} mm" for axis in (-1, up))
        label = f"{axes[-1]} across ({across}), {axes[up]} {'down' if is_depth else 'up'} ({along})"
        draw.text((GAP + up * column, LINE + 2), label, SHADES, font)
    shades = np.linspace(SOLID, EMPTY, SHADES).round().astype(int).ravel().tolist()
    image.putpalette([255, 255, 255, *shades])
    return image
