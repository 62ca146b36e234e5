"""The paper's figures: central slices and voids in 3D, the inversion beside the truth.

Matplotlib draws the 3D views, so they need no OpenGL.
"""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from voidwave.report.figure import BLUE, GREY, ORANGE, panels
from voidwave.report.outcome import Model, Outcome

GAMMA = matplotlib.colormaps["cividis"].with_extremes(bad="white")
ELEVATION, AZIMUTH = 22, -58


def _models(outcome: Outcome) -> list[tuple[str, Model, str]]:
    models = [("inversion", outcome.found, BLUE), ("truth", outcome.true, ORANGE)]
    return [(f"{name} {outcome.part}", model, colour) for name, model, colour in models if model]


def _grid_of(outcomes: Sequence[Outcome], each: tuple[float, float], **options: Any) -> Any:
    """Return axes by model and substructure; one substructure has its models side by side."""
    counts = (len(_models(outcomes[0])), len(outcomes))
    rows, columns = counts if len(outcomes) > 1 else counts[::-1]
    scale = 1.0 if columns > 2 else 1.35
    size = (each[0] * columns * scale + 0.8, each[1] * rows * scale)
    figure, axes = panels(rows, columns, size, **options)
    return figure, axes if len(outcomes) > 1 else axes.T


def slices_figure(outcomes: Sequence[Outcome], *, vertical: bool) -> Figure:
    up = 0 if vertical else 1
    ranges = np.array([outcome.box for outcome in outcomes])
    low, high = ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)
    aspect = np.clip((high - low)[up] / (high - low)[2], 0.5, 2)
    figure, axes = _grid_of(outcomes, (2.5, 2.0 * aspect + 0.65))
    for column, outcome in enumerate(outcomes):
        for axis, (title, model, _) in zip(axes[:, column], _models(outcome), strict=True):
            values = model.vertical if vertical else model.horizontal
            extent = (*outcome.box[2], *outcome.box[up])
            image = axis.imshow(values, GAMMA, extent=extent, origin="lower", vmin=0, vmax=1)
            axis.set(title=title, ylim=(low[up], high[up]))
            axis.set_xlabel(outcome.label(2) if axis.get_subplotspec().is_last_row() else "")
            axis.set_ylabel(outcome.label(up) if column == 0 else "")
    figure.colorbar(image, ax=axes, label="γ (0 void, 1 solid)", shrink=0.7)
    return figure


def voids_figure(outcomes: Sequence[Outcome]) -> Figure:
    figure, axes = _grid_of(
        outcomes, (2.7, 2.9), subplot_kw={"projection": "3d", "proj_type": "ortho"}
    )
    figure.set_layout_engine("none")  # which would draw every triangle once more
    for axis in axes.flat:
        cell, (rows, columns) = axis.get_subplotspec(), axis.get_gridspec().get_geometry()
        left, top = cell.colspan.start / columns, 1 - cell.rowspan.start / rows
        axis.patch.set_visible(False)  # or it hides its neighbour's labels
        axis.set_position((left, top - 0.98 / rows, 0.94 / columns, 0.92 / rows))
    for column, outcome in enumerate(outcomes):
        for axis, (title, model, colour) in zip(axes[:, column], _models(outcome), strict=True):
            _draw_voids(axis, outcome, model, colour)
            axis.set_title(title, y=0.97)
    return figure


def _draw_voids(axis: Any, outcome: Outcome, model: Model, colour: str) -> None:
    points, faces = model.mesh
    triangles = points[:, ::-1][faces]
    if len(triangles):
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        # Matplotlib is slow with triangles, so those that face away are left out. The normals
        # point outwards if the volume that they enclose comes out positive.
        normals *= np.sign((normals * (triangles[:, 0] - points.mean(axis=0)[::-1])).sum())
        up, around = np.radians([ELEVATION, AZIMUTH])
        facing = (
            normals @ [np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)] > 0
        )
        triangles, normals = triangles[facing], normals[facing]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        light = np.abs(normals @ np.array([0.25, -0.65, 0.72]))[:, None]
        colours = np.clip(np.array(to_rgb(colour)) * (0.45 + 0.6 * light) + 0.25 * light**8, 0, 1)
        surface = Poly3DCollection(triangles, facecolors=colours, linewidths=0, antialiased=False)
        surface.set_rasterized(True)
        axis.add_collection3d(surface)
    else:
        axis.text2D(0.5, 0.5, "no voids", transform=axis.transAxes, ha="center", color=GREY)
    _frame_box(axis, outcome)


def _height(sizes: np.ndarray) -> float:
    """Return how tall a box looks, as a share of its diagonal, by which Matplotlib scales it."""
    up, around = np.radians([ELEVATION, AZIMUTH])
    upwards = [np.sin(up) * np.cos(around), np.sin(up) * np.sin(around), np.cos(up)]
    return float(sizes @ np.abs(upwards) / np.linalg.norm(sizes))


def _frame_box(axis: Any, outcome: Outcome) -> None:
    z, y, x = outcome.box
    sizes = np.diff(outcome.box[::-1]).ravel()
    axis.set(xlim=x, ylim=y, zlim=z)
    axis.set_box_aspect(sizes, zoom=0.88 * min(1, _height(np.ones(3)) / _height(sizes)))
    axis.view_init(ELEVATION, AZIMUTH)
    z_pad = 0 if sizes[2] > 1.3 * sizes[:2].max() else -3
    for index, own in enumerate((axis.xaxis, axis.yaxis, axis.zaxis)):
        low, high = outcome.box[2 - index]
        locator = MaxNLocator(max(1, round(3 * sizes[index] / sizes.max())), min_n_ticks=1)
        # A label at the far end of x or y would run into the next axis's first.
        end = high if index == 2 else high - 0.1 * sizes[index]
        own.set_ticks([tick for tick in locator.tick_values(low, high) if low <= tick <= end])
        own.set_label_text(outcome.label(2 - index), fontsize=8)
        own.labelpad = z_pad if index == 2 else 3 - 7 * min(1, sizes[2] / sizes.max())
        own.set_tick_params(labelsize=8, pad=z_pad if index == 2 else -3)
