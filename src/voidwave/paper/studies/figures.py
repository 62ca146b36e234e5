"""The figures of the studies."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from voidwave.report.figure import (
    BLUE,
    DASHES,
    GREEN,
    GREY,
    MARKERS,
    RED,
    SERIES,
    line_style,
    panels,
)
from voidwave.report.slices import GAMMA

Rows = list[dict[str, str]]
Fields = dict[str, np.ndarray]

CASES = {"fwi": ("FWI", 20, "mm"), "tato": ("TATO", 9, "m")}
K_LABEL = "k, as a share of ‖source‖ / ‖adjoint source‖"
A100 = {
    2: [(63_001, 1.8e-4), (131_769, 2.0e-4), (14_604_309, 1.5e-3)],
    3: [(31_373_116, 1.5e-2), (62_240_214, 3.3e-2), (123_974_410, 6.6e-2), (246_936_784, 1.6e-1)],
}
"""The paper's seconds for a gradient's time step and source, by cells."""


def curve(rows: Rows, x: str, y: str, **matching: Any) -> tuple[np.ndarray, np.ndarray]:
    kept = [row for row in rows if all(row[key] == str(value) for key, value in matching.items())]
    across, up = (np.array([float(row[key] or "nan") for row in kept]) for key in (x, y))
    return across, up


def _field(axis: Any, values: np.ndarray, case: str, limit: float, title: str) -> Any:
    _, side, unit = CASES[case]
    axis.set(title=title, xlabel=f"x ({unit})")
    axis.set_ylabel(f"y ({unit})" if axis.get_subplotspec().is_first_col() else "")
    shown = np.nan_to_num(values.astype(float) / limit)
    return axis.imshow(shown, "RdBu_r", vmin=-1, vmax=1, extent=(0, side, 0, side), origin="lower")


def _limit(reference: np.ndarray) -> float:
    return float(np.percentile(np.abs(reference), 99))


def references_figure(fields: Fields) -> Figure:
    figure, axes = panels(1, 2, (9, 4))
    for axis, (case, (title, _, unit)) in zip(axes.flat, CASES.items(), strict=True):
        image = _field(axis, fields[case], case, _limit(fields[case]), title)
        axis.set_ylabel(f"y ({unit})")
    figure.colorbar(image, ax=axes, label="gradient / its 99th percentile", shrink=0.8)
    return figure


def five_figure(fields: Fields) -> Figure:
    figure, axes = panels(2, 5, (11, 5))
    for row, (case, (title, _, _)) in zip(axes, CASES.items(), strict=True):
        powers = sorted(int(name.split()[1]) for name in fields if name.startswith(f"{case} "))
        for axis, power in zip(row, powers, strict=True):
            _field(
                axis,
                fields[f"{case} {power}"],
                case,
                _limit(fields[case]),
                f"{title}, k = 1e{power}",
            )
    return figure


def _error_axis(axis: Any) -> None:
    axis.axhline(0.05, color=GREY, linestyle=":", label="5%")
    axis.set(xscale="log", yscale="log", xlabel=K_LABEL)


def error_figure(rows: Rows) -> Figure:
    figure, axes = panels(1, 2, (10.5, 4.4), sharey=True)
    for axis, (case, (title, _, _)) in zip(axes.flat, CASES.items(), strict=True):
        for precision, colour, dashes in (("single", "black", "-"), ("double", BLUE, "--")):
            own = {"case": case, "precision": precision}
            points = curve(rows, "k", "relative_mse", method="superposition", **own)
            axis.plot(
                *points, color=colour, linestyle=dashes, marker=".", label=f"{precision} precision"
            )
            for method, marker, face, label in (
                ("automatic", "o", RED, "our k"),
                ("exact", "D", GREEN, "exact method"),
            ):
                k, error = curve(rows, "k", "relative_mse", method=method, **own)
                if error.all():  # in double precision the exact method is the reference itself
                    axis.plot(
                        k, error, marker, color=face, label=label if precision == "single" else None
                    )
        _error_axis(axis)
        axis.set(title=title, ylim=(1e-17, 1e12))
    axes[0, 0].set_ylabel("relative mean squared error")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def effects_figure(rows: Rows, solid: np.ndarray) -> Figure:
    figure, axes = panels(1, 2, (10.5, 4.4), width_ratios=[1.5, 1])
    errors, picture = axes.flat
    for index, case in enumerate(dict.fromkeys(row["case"] for row in rows)):
        points = curve(rows, "k", "relative_mse", case=case)
        errors.plot(*points, marker=MARKERS[index], ms=4, label=case, **line_style(index))
    _error_axis(errors)
    errors.set(ylabel="relative mean squared error", ylim=(1e-9, 1e6))
    picture.imshow(solid, "Greys", extent=(0, 9, 0, 9), origin="lower", vmin=0, vmax=1)
    picture.set(title="the optimised design", xlabel="x (m)", ylabel="y (m)")
    figure.legend(loc="outside lower center", ncols=6)
    return figure


def scaling_figure(rows: Rows) -> Figure:
    figure, axes = panels(2, 3, (10.5, 7), sharex="col", sharey="row")
    backends, methods = (
        list(dict.fromkeys(row[key] for row in rows)) for key in ("backend", "method")
    )
    for dimensions, column in enumerate(axes.T, 1):
        for axis, measure in zip(column, ("seconds_per_step", "peak_bytes"), strict=True):
            for b, backend in enumerate(backends):
                for m, method in enumerate(methods):
                    own = {"backend": backend, "method": method, "dimensions": dimensions}
                    style = {
                        "color": SERIES[m],
                        "marker": MARKERS[m],
                        "linestyle": DASHES[(b + 3) % 4],
                    }
                    axis.loglog(*curve(rows, "cells", measure, **own), ms=4, **style)
        column[0].plot(*np.reshape(A100.get(dimensions, []), (-1, 2)).T, "k*", ms=9)
        column[0].set_title(f"{dimensions}D")
        column[1].set_xlabel("cells")
    axes[0, 0].set_ylabel("seconds for each time step")
    axes[1, 0].set_ylabel("peak memory (bytes)")
    handles = [
        Line2D([], [], color=SERIES[m], marker=MARKERS[m], ls="") for m in range(len(methods))
    ]
    handles += [Line2D([], [], color=GREY, ls=DASHES[(b + 3) % 4]) for b in range(len(backends))]
    handles += [Line2D([], [], color="k", marker="*", ls="", ms=9)]
    labels = [*methods, *backends, "the paper's gradient on an A100 (quoted)"]
    figure.legend(handles, labels, loc="outside lower center", ncols=4)
    return figure


def memory_figure(rows: Rows) -> Figure:
    figure, axes = panels(1, 1, (6.5, 3.8))
    for index, method in enumerate(dict.fromkeys(row["method"] for row in rows)):
        steps, peak = curve(rows, "steps", "peak_bytes", method=method)
        style = {"marker": MARKERS[index], "fillstyle": "none", **line_style(index)}
        axes[0, 0].plot(steps, peak / 1e6, label=method, **style)
    axes[0, 0].set(xlabel="time steps", ylabel="peak memory (MB)")
    axes[0, 0].legend()
    return figure


def inversion_figure(
    rows: Rows, fields: Fields, sources: np.ndarray, sensors: np.ndarray
) -> Figure:
    figure, axes = panels(1, 4, (12, 3.3))
    for index, name in enumerate(("truth", "paper", "default")):
        axis = axes[0, index]
        image = axis.imshow(
            fields[name], GAMMA, extent=(0, 20, 0, 20), origin="lower", vmin=0, vmax=1
        )
        axis.set(
            title=f"{name} recipe" if index else name,
            xlabel="x (mm)",
            ylabel="" if index else "y (mm)",
        )
        if index:
            points = curve(rows, "work", "misfit", recipe=name)
            axes[0, 3].semilogy(*points, label=name, **line_style(index - 1))
    axes[0, 0].plot(*(20 * sensors.T[::-1]), ".", color=BLUE, ms=4, clip_on=False)
    axes[0, 0].plot(*(20 * sources.T[::-1]), "*", color=RED, ms=9, clip_on=False)
    figure.colorbar(image, ax=axes[0, 2], label="γ", shrink=0.8)
    axes[0, 3].set(xlabel="work (gradients)", ylabel="misfit / signal energy")
    axes[0, 3].legend()
    return figure
