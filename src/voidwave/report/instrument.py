"""What was fitted beside the voids: in a table, and as a picture of the pulse and the gains."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from voidwave.config.units import show
from voidwave.inversion.wording import in_words
from voidwave.report.figure import BLUE, GREY, panels
from voidwave.report.outcome import Outcome
from voidwave.report.summary import counted
from voidwave.store.results import Correction, Metrics, PhaseRun

WEAK = 0.25
"""Of the typical gain. A transducer below it is named."""

GainPanels = Callable[[Outcome], list[Callable[[Any], None]]]
"""Gives what draws each panel of the transducers' gains."""


def fit_facts(outcome: Outcome, what_is_left: Callable[[Metrics], str]) -> dict[str, str]:
    metrics, fit, curves = outcome.metrics, outcome.metrics.fit, outcome.history.curves
    if not fit:
        return {}
    (low, high), (start, end), fitted = fit.band, fit.gate, metrics.fitted
    left = what_is_left(metrics)
    facts = {
        "Trust": f"{metrics.trust}: {left[:1].lower()}{left[1:]}",
        "Compared": f"{show(low, 'Hz')} to {show(high, 'Hz')}, from {start * 1e6:.3g} µs to "
        f"{end * 1e6:.3g} µs",
    }
    if metrics.confirmable_mm:
        facts["What the signals can tell"] = (
            f"{metrics.independent_samples} independent samples, where about "
            f"{metrics.samples_needed} are needed. In 99% of the part, they would bear out a void "
            f"of {metrics.confirmable_mm:.2g} mm."
        )
    grids, phases = metrics.corrections, metrics.phases
    if len(phases) > 1:
        facts |= {f"Phase {n + 1}": _phase(each, grids[n]) for n, each in enumerate(phases)}
    elif grids:
        facts["The grid's error"] = "; then ".join(map(_correction, grids))
    if shift := metrics.surface_shift:
        facts["Fitted surface"] = (
            f"{abs(shift.mean) * 1e3:.2g} mm {'outside' if shift.mean > 0 else 'inside'} the "
            f"outline on average; its root mean square shift is {shift.rms * 1e3:.2g} mm"
        )
    if fitted and not fit.of:
        facts["Speed, loss, pulse and gains"] = "as stated, since fitting them explains no more"
        fitted = {}
    if "wave_speed" in fitted:
        facts["Fitted speed"] = f"{fitted['wave_speed']:.0f} m/s"
    if "shear_speed" in fitted:
        facts["Fitted shear speed"] = f"{fitted['shear_speed']:.0f} m/s"
    if "quality" in fitted:
        quality = float(f"{fitted['quality'] or 0:.3g}")
        facts["Fitted loss"] = f"Q = {quality:g}" if quality else "none"
    if (delay := fitted.get("delay")) is not None:
        facts["Fitted pulse"] = f"peaks {delay * 1e6:+.2f} µs after the nominal one"
    for kind in ("source", "sensor"):
        if (gains := curves.get(f"{kind}_gains")) is not None:
            odd = {"dead or loose": np.abs(gains) < WEAK, "reversed": gains <= -WEAK}
            named = [
                f"{what}: {_numbers((np.flatnonzero(which) + 1).tolist())}"
                for what, which in odd.items()
                if which.any()
            ]
            spread = f"{np.abs(gains).min():.2f} to {np.abs(gains).max():.2f} of the typical one"
            facts[f"Gains of the {kind}s"] = "; ".join([spread, *named])
    if fit.odd_sensors:
        facts["Sensors that do not fit"] = (
            f"{_numbers(fit.odd_sensors)}: swapped, misplaced or loose?"
        )
    return facts


def _phase(phase: PhaseRun, grid: Correction) -> str:
    what = in_words(phase.free, phase.spacing, phase.cutoff, phase.duration)
    done = counted(phase.updates, "update") if phase.updates else "no update was needed"
    seeds = f"{counted(phase.seeds, 'seed')}, " * (phase.free in ("seeds", "peaks"))
    return f"{what}: {seeds}{done}. The grid's error is {_correction(grid)}."


def _correction(grid: Correction) -> str:
    if grid.finer:
        return f"corrected, from a grid {grid.finer:.2g} times finer"
    return f"not corrected, since {grid.why_not}"


def _numbers(numbers: Sequence[int]) -> str:
    return "number " + ", ".join(map(str, numbers[:20])) + " and more" * (len(numbers) > 20)


def instrument_figure(outcome: Outcome, gains: GainPanels) -> Figure:
    curves = outcome.history.curves
    drawings = gains(outcome) if "sensor_gains" in curves else []
    count = len(drawings) + ("pulse" in curves)
    figure, axes = panels(1, count, (min(11, 5.5 * count), 3.5))
    if "pulse" in curves:
        times, nominal, fitted = curves["pulse"]
        axes[0, 0].plot(times * 1e6, nominal, color=GREY, linestyle="--", label="nominal")
        axes[0, 0].plot(times * 1e6, fitted, color=BLUE, label="fitted")
        axes[0, 0].set(
            xlabel="time (µs)", ylabel="pulse / its peak", title="the pulse, in the band"
        )
        axes[0, 0].legend(loc="upper right")
    for axis, draw in zip(axes[0, count - len(drawings) :], drawings, strict=True):
        draw(axis)
    return figure
