"""Drawing the section under an array, and the total focusing method's picture of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from voidwave.inspection.base import Facts
from voidwave.inspection.plate.tfm import total_focusing
from voidwave.report.figure import BLUE, GREY, panels
from voidwave.store.measurements import Measurements
from voidwave.store.specimen import Frame

DECIBELS = 30


@dataclass(frozen=True)
class Section:
    """Lengths are in millimetres."""

    frame: Frame
    facts: Facts
    data: Measurements

    @property
    def searched(self) -> np.ndarray:
        """The range of depths, and that of x."""
        return np.asarray(np.add(self.facts["searched"], np.c_[list(self.frame.origin)]) * 1e3)

    @property
    def thickness(self) -> float:
        return 1e3 * self.frame.grid.extent[0]

    @property
    def inches(self) -> float:
        """The height of a figure whose panels are 5.5 inches wide."""
        return float(4.3 * np.clip(self.thickness / np.ptp(self.searched[1]), 0.4, 1.4) + 1)

    def draw_tfm(self, axis: Any, pulse_peak: float) -> None:
        (top, bottom), (left, right) = self.searched
        origin, pixel = self.frame.origin, self.facts["wavelength"] * 1e3 / 6
        z, x = np.arange(0, 1.04 * self.thickness, pixel), np.arange(left, right, pixel)
        places = (z / 1e3 - origin[0], x / 1e3 - origin[1])
        image = total_focusing(self.data, self.facts["wave_speed"], pulse_peak, *places)
        # The wall is far brighter than any flaw, so the scale follows what was searched.
        brightest = image[(z > top) & (z < bottom - 6 * pixel)].max(initial=0)
        levels = 20 * np.log10(np.maximum(image / (max(brightest, 0.03 * image.max()) or 1), 1e-6))
        extent = (x[0] - pixel / 2, x[-1] + pixel / 2, z[-1] + pixel / 2, -pixel / 2)
        shown = axis.imshow(levels, "viridis", extent=extent, vmin=-DECIBELS, vmax=0)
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
        elements = (self.data.survey.sensors[:, 1] + self.frame.origin[1]) * 1e3
        axis.plot(elements, 0 * elements, "s", color=BLUE, markersize=3, clip_on=False)
        axis.set(xlim=(left, right), ylim=(1.04 * thickness, 0), xlabel="x (mm)")
        axis.set_title(title, pad=8)


def tfm_figure(section: Section, pulse_peak: float) -> Figure:
    figure, axes = panels(1, 1, (6.2, section.inches))
    section.draw_tfm(axes[0, 0], pulse_peak)
    axes[0, 0].set_ylabel("depth (mm)")
    return figure
