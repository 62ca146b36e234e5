"""Drawing the section under an array, and the total focusing method's picture of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from voidwave.inspection.plate.tfm import Focusing
from voidwave.report.figure import BLUE, GREY, panels

DECIBELS = 30


@dataclass(frozen=True)
class Section:
    """Lengths are in millimetres."""

    focusing: Focusing

    @property
    def searched(self) -> np.ndarray:
        """The range of depths, and that of x."""
        return self.focusing.searched * 1e3

    @property
    def thickness(self) -> float:
        return 1e3 * self.focusing.frame.grid.extent[0]

    @property
    def inches(self) -> float:
        """The height of a figure whose panels are 5.5 inches wide."""
        return float(4.3 * np.clip(self.thickness / np.ptp(self.searched[1]), 0.4, 1.4) + 1)

    def draw_tfm(self, axis: Any) -> None:
        shown = draw_levels(axis, *self.focusing.overview(), DECIBELS)
        axis.figure.colorbar(shown, ax=axis, label="dB", shrink=0.7)
        self.draw_frame(axis, "total focusing method")

    def draw_frame(self, axis: Any, title: str) -> None:
        ((top, bottom), (left, right)), thickness = self.searched, self.thickness
        for start, end, name in ((0, top, "dead zone"), (bottom, thickness, "")):
            hatch: dict[str, Any] = {"fill": False, "hatch": "//", "edgecolor": GREY, "lw": 0}
            axis.add_patch(Rectangle((left, start), right - left, end - start, **hatch))
            box = {"facecolor": "white", "edgecolor": "none", "pad": 2}
            axis.text(
                (left + right) / 2, (start + end) / 2, name, ha="center", va="center", bbox=box
            )
        elements = (self.focusing.data.survey.sensors[:, 1] + self.focusing.frame.origin[1]) * 1e3
        axis.plot(elements, 0 * elements, "s", color=BLUE, markersize=3, clip_on=False)
        axis.set(xlim=(left, right), ylim=(1.04 * thickness, 0), xlabel="x (mm)")
        axis.set_title(title, pad=8)


def draw_levels(axis: Any, z: np.ndarray, x: np.ndarray, levels: np.ndarray, span: float) -> Any:
    half = (z[1] - z[0]) / 2
    extent = 1e3 * np.array([x[0] - half, x[-1] + half, z[-1] + half, z[0] - half])
    return axis.imshow(levels, "viridis", extent=extent, vmin=-span, vmax=0)


def tfm_figure(section: Section) -> Figure:
    figure, axes = panels(1, 1, (6.2, section.inches))
    section.draw_tfm(axes[0, 0])
    axes[0, 0].set_ylabel("depth (mm)")
    return figure
