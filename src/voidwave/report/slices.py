"""Central slices: the inversion beside the truth."""

from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from voidwave.report.figure import panels
from voidwave.report.outcome import Outcome

GAMMA = matplotlib.colormaps["cividis"].with_extremes(bad="white")


def slices_figure(outcomes: Sequence[Outcome], *, vertical: bool) -> Figure:
    """All have one scale. Vertical ones differ in height, so each substructure gets a row."""
    up, models = 0 if vertical else 1, len(outcomes[0].models)
    sizes = np.array([np.ptp(outcome.box, axis=1) for outcome in outcomes])
    stacked = vertical or len(outcomes) == 1
    rows, columns = (len(outcomes), models) if stacked else (models, len(outcomes))
    heights = sizes[:, up] if stacked else [sizes[:, up].max()] * rows
    scale = min(min(3.6, 8.8 / columns) / sizes[:, 2].max(), 7 / sum(heights))
    size = (max(1.4, scale * sizes[:, 2].max()) * columns + 1.8, scale * sum(heights) + 0.4 * rows)
    figure, axes = panels(
        rows, columns, (size[0], size[1] + 0.5), height_ratios=heights, sharex=True
    )
    for own, outcome in zip(axes if stacked else axes.T, outcomes, strict=True):
        for axis, (name, model) in zip(own, outcome.models.items(), strict=True):
            values = model.vertical if vertical else model.horizontal
            extent = (*outcome.box[2], *outcome.box[up])
            image = axis.imshow(values, GAMMA, extent=extent, origin="lower", vmin=0, vmax=1)
            cell = axis.get_subplotspec()
            axis.set_title(f"{name} {outcome.part}")
            axis.set_xlabel(outcome.label(2) if cell.is_last_row() else "")
            axis.set_ylabel(outcome.label(up) if cell.is_first_col() else "")
    tall = figure.get_figheight()
    label = "γ (0 void, 1 solid)"
    figure.colorbar(
        image, ax=axes, label=label, shrink=min(1, 2.6 / tall), aspect=min(20, 8 * tall)
    )
    return figure
