"""A 3D view as a panel of a figure: its rendered image or a plain drawing, and axes in mm."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.ticker import MaxNLocator

from voidwave.report.figure import GREY
from voidwave.report.views import TOWARD, Mesh, View, projected

INK = "#444444"


@dataclass(frozen=True)
class Panel:
    view: View
    box: np.ndarray
    """``(axis, 2)``: the part's range along each axis."""
    names: str
    """Of the axes."""
    image: np.ndarray | None = None

    def draw(self, axis: Any, title: str = "") -> None:
        view = self.view
        if self.image is None:
            _draw_plainly(axis, view)
        else:
            axis.imshow(self.image, extent=view.window.ravel(), interpolation_stage="rgba")
        if view.voids and not any(len(faces) for _, faces in view.voids.values()):
            axis.text(*projected(self.box.mean(axis=1)), "no voids", ha="center", color=GREY)
        # Three edges of the box that are never hidden: the left one, and two along the bottom.
        for along, corner, outward in ((0, (0, 0, 0), 2), (1, (0, 0, 1), 2), (2, (0, 0, 0), 1)):
            self._ruler(axis, along, corner, outward)
        spare = np.ptp(view.window, axis=1).max() * np.array([[-0.15, 0.06], [-0.1, 0]])
        (left, right), (bottom, top) = view.window + spare
        axis.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", title=title)
        axis.set_axis_off()

    def _ruler(self, axis: Any, along: int, corner: tuple[int, ...], outward: int) -> None:
        low, high = self.box[along]
        size = np.ptp(self.view.window, axis=1).max()
        start = self.box[range(3), corner]

        def at(values: Any) -> np.ndarray:
            return projected(start + np.outer(np.subtract(values, low), np.eye(3)[along]))

        way = projected(np.eye(3)[outward] * (2 * corner[outward] - 1)) if along else [-1.0, 0.0]
        way = np.divide(way, np.linalg.norm(way))
        length = np.linalg.norm(np.diff(at([low, high]), axis=0))
        ticks = _ticks(low, high, size)
        if along == 2:  # at either end, a label would run into one of the next axis
            ticks = ticks[(ticks > low + 0.03 * size) & (ticks < high - 0.05 * size)]
        line = {"color": INK, "linewidth": 0.6, "clip_on": False}
        axis.plot(*at([low, high]).T, **line)
        text = {"fontsize": 7.5, "color": INK, "va": "center", "textcoords": "offset points"}
        for tick, place in zip(ticks, at(ticks), strict=True):
            axis.plot(*np.transpose([place, place + 0.012 * size * way]), **line)
            side = "center" if along == 2 else "left" if along else "right"
            offset = way * (9 if along == 2 else 4.5)
            axis.annotate(f"{tick + 0:g}", place, offset, ha=side, **text)
        slope = np.diff(at([low, high]), axis=0)[0]
        turn = np.degrees(np.arctan2(slope[1], slope[0]))
        offset = np.array([slope[1], -slope[0]]) / length * (20 if along else -23)
        name, middle = f"{self.names[along]} (mm)", at([(low + high) / 2])[0]
        axis.annotate(name, middle, offset, ha="center", rotation=turn, **text)


def _ticks(low: float, high: float, size: float) -> np.ndarray:
    """Return ticks as far apart on every axis and panel, or closer where only one would fit."""
    for count in (6, 12, 24, 48):
        step = np.diff(MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(0, size))[0]
        ticks = step * np.arange(np.ceil(low / step - 1e-6), high / step + 1e-6)
        if len(ticks) > 1:
            return ticks[:: 1 if step > 0.045 * size else len(ticks)]
    return np.array([float(f"{high:.3g}")])


def _draw_plainly(axis: Any, view: View) -> None:
    """Paint the triangles from the back to the front."""
    shaded = [_shaded(mesh, colour) for colour, mesh in view.voids.items()]
    glass, colours, _ = _shaded(view.outline, "#e4e8ec")
    flat: dict[str, Any] = {"linewidths": 0, "antialiased": False, "rasterized": True}
    axis.add_collection(PolyCollection(list(glass), facecolors=0.55 + 0.42 * colours, **flat))
    if shaded:
        triangles, colours, depths = map(np.concatenate, zip(*shaded, strict=True))
        order = depths.argsort()
        axis.add_collection(
            PolyCollection(list(triangles[order]), facecolors=colours[order], **flat)
        )
    for dots in view.dots:
        area = (400 * dots.radius / np.ptp(view.window, axis=1).max()) ** 2
        axis.scatter(*projected(dots.points).T, area, dots.colour, linewidths=0)


def _shaded(mesh: Mesh, colour: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the triangles that face the viewer, far ones first, with colours and depths."""
    corners = mesh[0][mesh[1]]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    # The normals point outwards if the volume that they enclose comes out positive.
    normals *= np.sign((normals * corners[:, 0]).sum())
    depths, facing = corners.mean(axis=1) @ TOWARD, np.flatnonzero(normals @ TOWARD > 0)
    kept = facing[depths[facing].argsort()]
    light = np.abs(normals[kept] @ [0.72, -0.65, 0.25]) / np.linalg.norm(normals[kept], axis=1)
    colours = np.clip(np.outer(0.45 + 0.6 * light, to_rgb(colour)), 0, 1)
    return projected(corners[kept]), colours, depths[kept]
