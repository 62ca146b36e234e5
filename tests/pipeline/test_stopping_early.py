"""The default recipe spends no work that buys nothing."""

import json
from pathlib import Path

import numpy as np
from runs import STAGES, invert_directly, tiny_run

from voidwave.inversion.descent import Descent
from voidwave.inversion.recipes import SCALAR
from voidwave.signals import simulate

METRICS = Path("results/tiny/1-1/metrics.json")


def test_a_fit_that_levels_off_ends_early_and_a_larger_budget_builds_on_it(here, monkeypatch):
    settings = tiny_run({"inversion.iterations": 100}, STAGES)
    metrics = json.loads(METRICS.read_text())
    assert metrics["work"] < 70
    assert metrics["dice"] > 0.7

    larger, updates, evaluate = (
        settings.changed({"inversion.iterations": 130}),
        [],
        Descent.evaluate,
    )
    monkeypatch.setattr(
        Descent, "evaluate", lambda own, at: updates.append(at.updates) or evaluate(own, at)
    )
    carried_on = invert_directly(larger, resume=True)
    assert updates[0] >= SCALAR.finding.schedule.patience - 1
    np.testing.assert_array_equal(carried_on, invert_directly(larger))


def test_the_time_left_allows_for_the_waves_small_box_at_first(here, monkeypatch):
    shares, progress = [], simulate._progress
    monkeypatch.setattr(
        simulate, "_progress", lambda at, own: shares.append(own) or progress(at, own)
    )
    tiny_run()
    steps = np.concatenate(shares)
    assert steps[-1] == 1
    assert (np.diff(steps) > 0).all()
    assert steps[9] < 0.5 * 10 / len(steps)
