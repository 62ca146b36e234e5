"""A volume's figures in 3D: the voids within the translucent part, and its blind zones."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from voidwave.report.coverage import coverage_panel
from voidwave.report.figure import BLUE, ORANGE, PALE, panels
from voidwave.report.outcome import Outcome
from voidwave.report.panel import Panel
from voidwave.report.planned import Planned
from voidwave.report.rendering import rendering
from voidwave.report.views import Mesh, View, window_around
from voidwave.report.volume.verdicts import meshes_by_verdict

MODELS = {"inversion": BLUE, "truth": ORANGE}
VERDICTS = {"found": "#3D9BD9", "missed": ORANGE, "false alarms": "#1A1A1A", "unconfirmed": PALE}
"""They differ in lightness too, so they hold for colour-blind readers and in grey."""


class Figures(ExitStack):
    """Renders all views at once, with one camera and one scale. It is for a `with` block."""

    def __init__(
        self,
        outcomes: Sequence[Outcome],
        main: Outcome,
        paths: dict[str, Path],
        planned: Planned | None,
    ) -> None:
        super().__init__()
        boxes = np.array([outcome.box for outcome in outcomes])
        whole = np.column_stack([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)])
        self._main, self._window = main, window_around(whole, 0.02)

        def panel(outcome: Outcome, voids: dict[str, Mesh]) -> Panel:
            view = View(outcome.outline, voids, self._window)
            return Panel(view, outcome.box, outcome.frame.axes)

        self._panels = {
            f"{name} {outcome.part}": panel(
                outcome, {MODELS[name]: model.mesh, PALE: model.unconfirmed}
            )
            for outcome in outcomes
            for name, model in outcome.models.items()
        }
        if planned:
            self._panels["coverage"] = coverage_panel(planned, main.outline)
        if main.true:
            meshes = meshes_by_verdict(main, paths)
            self._panels["verdicts"] = panel(main, {VERDICTS[k]: v for k, v in meshes.items()})
        views = [each.view for each in self._panels.values()]
        self._rendering = self.enter_context(rendering(views))

    @property
    def are_rendered(self) -> bool:
        return self._rendering.images is not None

    def panel(self, name: str) -> Panel:
        """This waits for the renderer."""
        images = dict(zip(self._panels, self._rendering.images or (), strict=False))
        return replace(self._panels[name], image=images.get(name))

    def _figure(self, rows: int, columns: int, inches: float) -> tuple[Figure, np.ndarray]:
        """Each panel's longer side is so many `inches`."""
        sizes = np.ptp(self._window, axis=1)
        width, height = inches * (sizes / sizes.max() + (0.21, 0.1)) / 1.21
        figure, axes = panels(rows, columns, (columns * width + 0.2, rows * (height + 0.35)))
        figure.set_layout_engine("constrained", h_pad=0.12)  # or the top titles touch the edge
        return figure, axes

    def voids(self, outcomes: Sequence[Outcome]) -> Figure:
        """One substructure has its models side by side."""
        names = [[f"{name} {each.part}" for name in each.models] for each in outcomes]
        grid = np.array(names) if len(outcomes) == 1 else np.transpose(names)
        figure, axes = self._figure(len(grid), grid.shape[1], min(4.6, 11.4 / grid.shape[1]))
        for axis, name in zip(axes.flat, grid.flat, strict=True):
            self.panel(name).draw(axis, name)
        return figure

    def verdicts(self) -> Figure:
        figure, axes = self._figure(1, 1, 5.4)
        figure.set_figheight(figure.get_figheight() + 0.2)
        figure.set_figwidth(max(5.4, figure.get_figwidth()))
        self.panel("verdicts").draw(axes[0, 0])
        counts = {name: getattr(self._main.metrics, name.replace(" ", "_")) for name in VERDICTS}
        keys = [
            Patch(color=VERDICTS[name], label=f"{count} {name}")
            for name, count in counts.items()
            if count or name != "unconfirmed"
        ]
        columns = 3 if len(keys) == 3 else 2
        figure.legend(handles=keys, loc="outside lower center", ncols=columns, columnspacing=1)
        return figure
