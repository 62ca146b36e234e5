"""The drawing for the workshop: each side that has transducers, as seen from outside."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage

from voidwave.layout.skin import footprints
from voidwave.report.figure import BLUE, GREEN, RED
from voidwave.scan.surface import FACES
from voidwave.store.layout import Probes
from voidwave.store.specimen import FULL_CELL, Frame, read_domain

CAPTION = (
    "Each side as seen from outside, with the transducers' faces to scale. Darker grey lies "
    "deeper. Places are on the surface, in the part's own frame, and transducers.csv lists them."
)
MOST_CELLS = 30_000_000
MOST_LISTED, MOST_NUMBERED = 64, 40
"""The probes whose coordinates the drawing holds; and on one side, those whose numbers have
room."""
KINDS = {
    (True, True): ("sends and listens", GREEN),
    (True, False): ("sends", RED),
    (False, True): ("listens", BLUE),
}


def drawing_of(probes: Probes, domain: Path) -> Figure:
    frame, share = _outline(domain)
    # One that lies within the part is shown from above.
    faces = np.array([face.replace("inside", "top") for face in probes.faces])
    sides = [face for face in FACES if face in faces]
    columns = min(len(sides), 2)
    rows, lengths = math.ceil(len(sides) / columns), np.array(frame.grid.extent)
    tallest = [
        max(lengths[int(FACES[face][0] == 0)] for face in sides[columns * row :][:columns])
        for row in range(rows)
    ]
    widest = max(lengths[2 - (FACES[face][0] == 2)] for face in sides)
    heights = [float(np.clip(4.6 * each / widest, 1.2, 4.6)) + 0.8 for each in tallest]
    listed = len(faces) <= MOST_LISTED
    under = 0.17 * math.ceil(len(faces) / 2) + 0.45 if listed else 0.05
    figure = Figure(figsize=(11, sum(heights) + under + 0.3), layout="constrained")
    grid = figure.add_gridspec(rows + 1, columns, height_ratios=[*heights, under])
    for index, face in enumerate(sides):
        axis = figure.add_subplot(grid[index // columns, index % columns])
        _side(axis, face, frame, share)
        _probes(axis, face, probes, np.flatnonzero(faces == face))
    if listed:
        _list(figure.add_subplot(grid[-1, :]), probes)
    used = {(bool(sends), bool(listens)) for sends, listens in probes.roles}
    keys = [
        Patch(color=colour, label=label) for kind, (label, colour) in KINDS.items() if kind in used
    ]
    figure.legend(handles=keys, loc="outside upper right", ncols=3)
    return figure


def _outline(path: Path) -> tuple[Frame, np.ndarray]:
    with read_domain(path) as domain:
        frame, finer = domain.frame, domain.finer
        if finer and math.prod(finer.grid.shape) <= MOST_CELLS:
            return Frame(finer.grid, frame.origin, frame.axes), finer.share[...]
        return frame, domain.share[...]


def _side(axis: Any, face: str, frame: Frame, share: np.ndarray) -> None:
    normal, end = FACES[face]
    up, right = (other for other in range(3) if other != normal)
    lines = np.moveaxis(share, normal, 0)[:: -1 if end else 1]
    is_solid = lines >= FULL_CELL / 2
    seen, depth = np.asarray(is_solid.any(axis=0)), is_solid.argmax(axis=0)
    grey = np.where(seen, 0.92 - 0.3 * depth / len(lines), 1)
    low = 1e3 * np.array(frame.origin)
    ends = np.column_stack([low, low + 1e3 * np.array(frame.grid.extent)])
    axis.imshow(grey, "gray", extent=(*ends[right], *ends[up]), origin="lower", vmin=0, vmax=1)
    edges = ends[[right, up], 0] + 1e3 * frame.grid.spacing * _edges(seen, depth)
    axis.add_collection(LineCollection(list(edges), colors="0.25", linewidths=0.6), autolim=False)
    margin = 0.04 * np.ptp(ends, axis=1).max() * np.array([-1, 1])
    axis.set(xlim=ends[right] + margin, ylim=ends[up] + margin)
    names = [frame.axes[each] for each in (right, up, normal)]
    if ("".join(names) in "xyzxy") != bool(end):  # or the view would be a mirror image
        axis.invert_xaxis()
    title = f"{face}, seen from {'high' if end else 'low'} {names[2]}"
    axis.set(xlabel=f"{names[0]} (mm)", ylabel=f"{names[1]} (mm)", title=title)


def _edges(seen: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Return the ends of the cells' sides along the silhouette and at steps, as (right, up)."""
    seen, depth, sides = np.pad(seen, 1), np.pad(depth, 1), []
    for axis in (0, 1):
        rims = np.diff(seen, axis=axis)
        jumps = np.where(rims, depth.max(), np.abs(np.diff(depth, axis=axis)))
        # On a steep slope, the jumps beside one are as large as it is.
        is_step = jumps > 2.5 + 3 * ndimage.minimum_filter1d(jumps, 3, axis)
        along = np.eye(2)[1 - axis]
        ends = np.argwhere(rims | is_step)
        sides.append(np.stack([ends - along, ends], axis=1))
    return np.concatenate(sides)[..., ::-1]


def _probes(axis: Any, face: str, probes: Probes, own: np.ndarray) -> None:
    plane = [other for other in (2, 1, 0) if other != FACES[face][0]]
    places, sizes = 1e3 * probes.places[own], 1e3 * probes.sizes[own]
    colours = np.array(
        [KINDS[bool(sends), bool(listens)][1] for sends, listens in probes.roles[own]]
    )
    has_face = (sizes > 0) & probes.normals[own].any(axis=1)
    squares = footprints(0 * places[has_face], probes.normals[own][has_face], 1, 2)[:, [0, 1, 3, 2]]
    corners = places[has_face, None] + sizes[has_face, None, None] * squares
    look = {"edgecolors": colours[has_face], "facecolors": colours[has_face], "alpha": 0.45}
    axis.add_collection(PolyCollection(list(corners[..., plane]), **look), autolim=False)
    is_crowded = len(own) > MOST_NUMBERED
    axis.scatter(*places[:, plane].T, 8 if is_crowded else 30, colours, marker="+", linewidths=0.9)
    numbered = np.ones(len(own), bool)
    if is_crowded:  # the first and the last of each row of a grid, and the sources
        turns = np.abs(np.diff(places, 2, axis=0)).max(axis=1) > np.ptp(places, axis=0).max() / 4
        numbered = np.r_[True, turns, True] | (probes.roles[own, 0] > 0)
    for index in np.flatnonzero(numbered)[:: 1 + numbered.sum() // (3 * MOST_NUMBERED)]:
        place = places[index, plane] + (0, sizes[index] / 2)
        text: dict[str, Any] = {"fontsize": 6} if is_crowded else {"fontweight": "bold"}
        axis.annotate(
            own[index] + 1,
            place,
            (0, 3),
            textcoords="offset points",
            ha="center",
            in_layout=False,
            **text,
        )


def _list(axis: Any, probes: Probes) -> None:
    places = 1e3 * probes.places[:, [probes.axes.index(name) for name in "xyz"]]
    digits = max(1, 3 - math.floor(math.log10(np.ptp(places, axis=0).max() or 1)))
    heading = (
        f"{'no.':>3}" + "".join(f"{f'{name} (mm)':>10}" for name in "xyz") + "  side    size (mm)"
    )
    lines = [
        f"{number:>3}"
        + "".join(f"{round(value, digits) + 0:10.{digits}f}" for value in place)
        + f"  {face:<8}{f'{1e3 * size:.3g}' if size else 'point':>9}"
        for number, (place, face, size) in enumerate(
            zip(places, probes.faces, probes.sizes, strict=True), 1
        )
    ]
    half = math.ceil(len(lines) / 2)
    for left, own in ((0.02, lines[:half]), (0.54, lines[half:])):
        text = "\n".join([heading, *own] if own else [])
        axis.text(left, 1, text, family="monospace", fontsize=9, va="top", in_layout=False)
    axis.set_axis_off()
