"""Figures of the survey, the fit and the detection rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from voidwave.config.units import rounded_up
from voidwave.evaluate.detection import Detection
from voidwave.report.figure import BLUE, GREY, MARKERS, ORANGE, RED, line_style, panels
from voidwave.report.outcome import Outcome
from voidwave.traces.conditioning import resampled


def convergence_figure(outcomes: Sequence[Outcome]) -> Figure:
    figure, axes = panels(1, 1, (6.5, 3.6))
    for index, outcome in enumerate(outcomes):
        history = outcome.history
        before = np.r_[0, history.work[:-1]]
        misfit, marker = np.maximum(history.misfit, 1e-16), "o" if len(before) < 4 else ""
        axes[0, 0].semilogy(before, misfit, label=outcome.part, marker=marker, **line_style(index))
    axes[0, 0].set(xlabel="work (gradients over all sources)", ylabel="misfit / signal energy")
    figure.legend(loc="outside right upper", title="part", ncols=1 + len(outcomes) // 13)
    return figure


def traces_figure(outcome: Outcome) -> Figure:
    survey, curves = outcome.survey, outcome.history.curves
    measured, fitted = outcome.measured, outcome.history.fitted
    times = np.arange(survey.steps) * survey.dt
    if "band_measured" in curves:  # as they were compared
        sparse, measured, fitted = (curves[f"band_{n}"] for n in ("times", "measured", "fitted"))
        times = times[times < sparse[-1] + sparse[1]]
        measured, fitted = (
            resampled(each, sparse[1], times, survey.dt) for each in (measured, fitted)
        )
    distances = np.linalg.norm(survey.sensors - survey.sources[0], axis=1)
    heard = np.flatnonzero(measured.any(axis=1))
    heard = heard[np.argsort(distances[heard])] if len(heard) else np.zeros(1, int)
    chosen = heard[np.unique(np.linspace(0.1 * (len(heard) - 1), len(heard) - 1, 3).astype(int))]
    figure, axes = panels(len(chosen), 1, (9, 1.5 * len(chosen) + 1), sharex=True)
    peak = np.abs(measured[chosen]).max() or 1
    for axis, sensor in zip(axes.flat, chosen, strict=True):
        axis.plot(times * 1e6, measured[sensor] / peak, ORANGE, linewidth=2.4, label="measured")
        axis.plot(times * 1e6, fitted[sensor] / peak, "k", linewidth=0.9, label="fitted")
        title = f"sensor {sensor + 1}, {distances[sensor] * 1e3:.3g} mm from source 1"
        axis.set_title(title, loc="left")
    axes[-1, 0].set_xlabel("time (µs)")
    figure.supylabel("signal / largest peak", fontsize=10)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def draw_detection(axis: Any, detection: Detection) -> None:
    """Draw hits and misses against the diameter, and the curve with its bound if there is one."""
    for hit, colour, label in ((True, BLUE, "found"), (False, RED, "missed")):
        own = np.unique(detection.diameters[detection.hits == hit])
        axis.plot(own, np.full(len(own), 100 * hit), "|", color=colour, markersize=9, label=label)
    low, high = detection.diameters.min() / 1.2, detection.diameters.max() * 1.2
    if not detection.obstacle:
        sizes = np.geomspace(1.2 * low, high / 1.2, 50)
        axis.plot(sizes, 100 * detection.probability(sizes), "k", label="fitted curve")
        bounds = [100 * detection.lower_bound(size) for size in sizes]
        axis.plot(sizes, bounds, "k--", linewidth=1, label="95% lower bound")
        for size, name, side in zip(detection.a90[1:], ("a90", "a90/95"), (-1, 1), strict=True):
            if size:
                axis.plot([size, size], [0, 90], color=GREY, linewidth=0.8)
                place = {"textcoords": "offset points", "ha": "left" if side > 0 else "right"}
                shown = rounded_up(size) if side > 0 else size
                axis.annotate(f"{name}\n{shown:.2g} mm", (size, 10), (4 * side, 0), **place)
    elif detection.has_one_size:
        share, size = 100 * detection.hits.mean(), detection.diameters.mean()
        bars = np.c_[abs(100 * np.array(detection.share_bounds) - share)]
        axis.errorbar(size, share, bars, fmt="ko", capsize=4, label="share found, with 95% bounds")
    axis.axhline(90, color=GREY, linewidth=0.6)
    axis.set(xlabel="void diameter (mm)", ylabel="probability of detection (%)", ylim=(-5, 105))
    diameter_axis(axis, low, high)


def diameter_axis(axis: Any, low: float, high: float) -> None:
    axis.set(xscale="log", xlim=(low, high))
    steps = (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 4, 5, 6, 8)
    axis.xaxis.set(major_locator=LogLocator(subs=steps), minor_locator=NullLocator())
    axis.xaxis.set_major_formatter("{x:g}")


def probability_figure(detection: Detection) -> Figure:
    figure, axes = panels(1, 1, (8.5, 3.3))
    draw_detection(axes[0, 0], detection)
    figure.legend(loc="outside right upper")
    return figure


def detection_figure(outcomes: Sequence[Outcome]) -> Figure:
    figure, axes = panels(1, 2, (10, 3.6), sharey=True)
    labels = {"size": "void diameter (mm)", "depth": "depth below the top face (mm)"}
    for axis, (kind, label) in zip(axes.flat, labels.items(), strict=True):
        for index, outcome in enumerate(outcomes):
            classes = getattr(outcome.metrics, f"detection_by_{kind}")
            middles = [
                min((c["from_mm"] + c["to_mm"]) / 2, 2 * c["from_mm"] or np.inf) for c in classes
            ]
            style = {
                "marker": MARKERS[index % len(MARKERS)],
                "fillstyle": "none",
                **line_style(index),
            }
            axis.plot(middles, [100 * c["rate"] for c in classes], label=outcome.part, **style)
        axis.axhline(90, color=GREY, linewidth=0.6)
        axis.set(xlabel=label, ylim=(-4, 104), xlim=(0, None))
    axes[0, 0].set_ylabel("true voids found (%)")
    handles = axes[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside right upper", title="part", ncols=1 + len(outcomes) // 13)
    return figure
