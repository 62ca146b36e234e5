"""What was fitted beside the voids: in a table, and as a picture of the pulse and the gains."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullLocator, ScalarFormatter

from voidwave.config.units import show
from voidwave.evaluate.trust import what_is_left
from voidwave.report.figure import BLUE, GREY, RED, panels
from voidwave.report.outcome import Outcome

WEAK = 0.25
"""Of the typical gain. A transducer below it is named."""


def fit_facts(outcome: Outcome) -> dict[str, str]:
    metrics, curves = outcome.metrics, outcome.history.curves
    if "fit" not in metrics:
        return {}
    fit, fitted = metrics["fit"], metrics["fitted"]
    (low, high), (start, end) = fit["band"], fit["gate"]
    facts = {
        "Trust": f"{metrics['trust']}: {what_is_left(metrics)}",
        "Compared": f"{show(low, 'Hz')} to {show(high, 'Hz')}, from {start * 1e6:.3g} µs to "
        f"{end * 1e6:.3g} µs",
    }
    if "wave_speed" in fitted:
        facts["Fitted speed"] = f"{fitted['wave_speed']:.0f} m/s"
    if "shear_speed" in fitted:
        facts["Fitted shear speed"] = f"{fitted['shear_speed']:.0f} m/s"
    if "quality" in fitted:
        facts["Fitted loss"] = f"Q = {fitted['quality']:.3g}" if fitted["quality"] else "none"
    if "delay" in fitted:
        facts["Fitted pulse"] = f"peaks {fitted['delay'] * 1e6:+.2f} µs after the nominal one"
    for kind in ("source", "sensor"):
        if (gains := curves.get(f"{kind}_gains")) is not None:
            odd = {"dead or loose": np.abs(gains) < WEAK, "reversed": gains <= -WEAK}
            named = [f"{what}: {_numbers(which)}" for what, which in odd.items() if which.any()]
            spread = f"{np.abs(gains).min():.2f} to {np.abs(gains).max():.2f} of the typical one"
            facts[f"Gains of the {kind}s"] = "; ".join([spread, *named])
    return facts


def _numbers(which: np.ndarray) -> str:
    numbers = np.flatnonzero(which) + 1
    return "number " + ", ".join(map(str, numbers[:20])) + " and more" * (len(numbers) > 20)


def instrument_figure(outcome: Outcome) -> Figure:
    curves = outcome.history.curves
    groups = _by_face(outcome) if "sensor_gains" in curves else []
    count = len(groups) + ("pulse" in curves)
    figure, axes = panels(1, count, (min(11, 5.5 * count), 3.5))
    if "pulse" in curves:
        times, nominal, fitted = curves["pulse"]
        axes[0, 0].plot(times * 1e6, nominal, color=GREY, linestyle="--", label="nominal")
        axes[0, 0].plot(times * 1e6, fitted, color=BLUE, label="fitted")
        axes[0, 0].set(
            xlabel="time (µs)", ylabel="pulse / its peak", title="the pulse, in the band"
        )
        axes[0, 0].legend(loc="upper right")
    for axis, group in zip(axes[0, count - len(groups) :], groups, strict=True):
        draw = _gain_map if outcome.frame.grid.ndim == 3 else _gain_curve
        dots = draw(axis, outcome, *group)
    if groups and dots:
        bar = figure.colorbar(
            dots, ax=axes[0, -1], label="gain (stars: sources; ×: weak)", extend="both"
        )
        bar.ax.yaxis.set(
            major_locator=FixedLocator([0.25, 0.5, 1, 2, 4]), minor_locator=NullLocator()
        )
        bar.ax.yaxis.set_major_formatter(ScalarFormatter())
    return figure


def _by_face(outcome: Outcome) -> list[tuple[int, int]]:
    """Return the axis to look along, and each half of the specimen on it that has transducers."""
    positions = np.vstack([outcome.survey.sources, outcome.survey.sensors])
    shares = positions / outcome.frame.grid.extent
    if positions.shape[1] == 2:
        return [(0, 0)]
    normal = int(np.abs(shares - 0.5).mean(axis=0).argmax())
    return [(normal, int(half)) for half in np.unique(shares[:, normal] > 0.5)]


def _gain_curve(axis: Any, outcome: Outcome, *_: int) -> None:
    for kind, marker, colour in (("sensor", "o", BLUE), ("source", "x", RED)):
        places = outcome.in_mm(getattr(outcome.survey, f"{kind}s"))[:, 1]
        gains = outcome.history.curves[f"{kind}_gains"]
        axis.plot(places, gains, marker, color=colour, markersize=4, label=f"as a {kind}")
    axis.axhline(0, color=GREY, linewidth=0.6)
    axis.set(xlabel="x (mm)", ylabel="gain", title="the elements' gains")
    axis.legend(loc="lower left")


def _gain_map(axis: Any, outcome: Outcome, normal: int, half: int) -> Any:
    up, right = (other for other in range(3) if other != normal)
    colours = {
        "cmap": "PuOr_r",
        "norm": LogNorm(WEAK, 1 / WEAK),
        "edgecolors": "#444444",
        "linewidths": 0.4,
    }
    for kind, marker, size in (("sensor", "o", 45.0), ("source", "*", 260.0)):
        positions = getattr(outcome.survey, f"{kind}s")
        own = (positions[:, normal] > outcome.frame.grid.extent[normal] / 2) == half
        gains, places = (
            np.abs(outcome.history.curves[f"{kind}_gains"][own]),
            outcome.in_mm(positions[own]),
        )
        size *= min(1.0, (200 / max(1, own.sum())) ** 0.8)
        dots = axis.scatter(
            *places[:, [right, up]].T, size, np.maximum(gains, 1e-3), marker=marker, **colours
        )
        axis.scatter(*places[gains < WEAK][:, [right, up]].T, 70, RED, marker="x")
    side = f"{'high' if half else 'low'} {outcome.frame.axes[normal]}"
    axis.set(xlabel=outcome.label(right), ylabel=outcome.label(up), title=f"gains at {side}")
    return dots
