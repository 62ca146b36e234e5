"""Every step against its transpose, and every recipe's misfit against finite differences."""

import inspect
from dataclasses import replace

import numpy as np
import pytest
from waves import ALUMINIUM, STEEL, plane

from voidwave.config.model import Inversion, Solver
from voidwave.inversion import recipes
from voidwave.inversion.descent import Descent
from voidwave.inversion.levels import Level
from voidwave.inversion.plan import Phase
from voidwave.machine.workers import Workers
from voidwave.optimize.loop import Progress
from voidwave.traces import steps
from voidwave.traces.instrument import Dispersion, Instrument
from voidwave.traces.sampling import InBand, Sample
from voidwave.traces.steps import Situation

MISSING = {"recorded": ~np.eye(3, 6, dtype=bool)}
MASKED = {"masked": np.random.default_rng(0).random((3, 6, 160)) < 0.01}
GATED = {"gate": (2e-6, 9e-6)}
STEPS = [steps.Record(), steps.Gate(), steps.Balance(1.5, 2), steps.Whiten(3, 0.015)]
STEPS += [steps.Blur(0.17)]


def situation(sampling, **changes):
    problem, data = plane(**changes)
    observed, rng = steps.Steps(sampling, ()).observed(problem, data), np.random.default_rng(2)
    taps = rng.normal(size=len(observed.axis.model.band.lags) if observed.axis.model else 1)
    instrument = Instrument(np.array([1.02, 0.03]), taps, rng.normal(size=3), rng.normal(size=6))
    return Situation(observed, np.array([1.0, 0, -0.5]), instrument, early=0.7)


def assert_transposes(linear, samples):
    rng = np.random.default_rng(0)
    traces = rng.normal(size=(samples, 6))
    image = linear.applied(traces)
    other = rng.normal(size=image.shape)
    assert np.abs(image).max() > 0
    assert np.vdot(image, other) == pytest.approx(np.vdot(traces, linear.transposed(other)), 1e-11)


def test_no_step_is_left_out_here():
    defined = {kind for _, kind in inspect.getmembers(steps) if hasattr(kind, "linear")}
    assert defined - {steps.Step} == set(map(type, STEPS))


@pytest.mark.parametrize("step", STEPS, ids=repr)
def test_each_step_has_its_transpose(step):
    at = situation(InBand(Dispersion()), **MISSING, **MASKED, **GATED)
    samples = 160 if isinstance(step, steps.Record) else len(at.observed.axis.times)
    assert_transposes(step.linear(at), samples)


@pytest.mark.parametrize("sampling", [InBand(), Sample(), Sample(5)], ids=repr)
def test_each_sampling_has_its_transpose(sampling):
    at = situation(sampling)
    assert_transposes(at.observed.axis.of_measured, 160)
    assert_transposes(steps.Record().linear(at), 160)


def chosen(material=STEEL, own=None, data=(), periods=5, free="all", **settings):
    problem, data = plane(material, **dict(data))
    default = own or recipes.BY_PHYSICS[problem.equation.name]
    recipe = recipes.recipe_for(Inversion(batch=2, **settings), default, 3, periods)
    if not data.calibrated:
        recipe = replace(recipe, steps=replace(recipe.steps, amplitude="best"))
    return recipe, Phase(1, None, 160, free, 40), problem, data


CASES = {
    "plain": lambda: chosen(fit=[]),
    "plain, with pairs missing": lambda: chosen(fit=[], data=MISSING),
    "plain, in a band": lambda: chosen(fit=[], data={"band": (2e5, 8e5)}),
    "very long": lambda: chosen(periods=2000),
    "speed": lambda: chosen(fit=["speed"], data=GATED),
    "loss": lambda: chosen(fit=["loss"]),
    "pulse": lambda: chosen(fit=["pulse"], data=MASKED),
    "gains": lambda: chosen(fit=["gains"], data=MISSING),
    "all four": chosen,
    "refinement": lambda: chosen(fit=[], free="voids"),
    "elastic": lambda: chosen(ALUMINIUM, fit=[]),
    "elastic, fitted": lambda: chosen(ALUMINIUM),
    "plate": lambda: chosen(own=recipes.PLATE, data=MISSING | MASKED),
    "paper": lambda: chosen(recipe="paper", data=GATED | MASKED),
    "paper, in any unit": lambda: chosen(recipe="paper-cleaned", data={"calibrated": False}),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("spent", [0, 12], ids=["blurred", "sharp"])
def test_each_recipes_gradient_agrees_with_finite_differences(name, spent):
    recipe, phase, problem, data = CASES[name]()
    shape, rng = problem.shape, np.random.default_rng(1)
    workers = Workers(Solver(gradient="exact"), problem.backend)
    outline, free = np.full(shape, 240, np.uint8), np.ones(shape, bool)
    level = Level(phase, problem, data, workers, outline, free)
    descent, solid = Descent(recipe, level), rng.uniform(0.5, 0.9, shape)
    progress = Progress({"solid": solid}, work=[spent])
    descent.settle(progress)
    if progress.small:
        progress.small["medium"] = np.array([1.02, 0.03])
    numbers = range(3 * spent, 3 * spent + 2)
    instrument, shots = descent.instrument(progress), descent.misfits(progress, numbers)

    def cost(step):
        """The one that is minimised, from each source's own traces."""
        gamma = level.gamma(Progress({"solid": solid + step}))
        traces = level.simulated(gamma, float(instrument.pressure))
        mixed = ((np.tensordot(s * instrument.source_gains, traces, 1), own) for s, own in shots)
        return sum(misfit().of(shot).cost for shot, misfit in mixed)

    gradient = descent.gradient(progress, numbers).gradient / solid.size
    gradient *= descent.energy_of([strengths for strengths, _ in shots])
    step = 1e-5 * rng.normal(size=shape)
    expected = (cost(step) - cost(-step)) / 2
    assert expected != 0
    assert np.vdot(gradient, step) == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "left_out",
    [{"gate": (4e-6, 9e-6)}, {"masked": np.tile(abs(np.arange(160) - 93) > 36, (3, 6, 1))}],
    ids=["gate", "clipped"],
)
def test_the_gate_hides_what_lies_outside_it_and_nothing_else(left_out):
    problem, data = plane(**left_out)
    traces, costs = data.traces[0].T / problem.field_unit, []
    observed = recipes.PAPER.steps.observed(problem, data)
    at = Situation(observed, np.eye(3)[0], Instrument.ideal(3, 6))
    misfit = recipes.PAPER.steps.misfit(at, steps.chain((), at), problem.field_unit)
    for step in (57, 58, 128, 129):
        costs.append(misfit.of(traces + (np.arange(160) == step)[:, None]).cost)
    assert [cost > 1e-12 * max(costs) for cost in costs] == [False, True, True, False]


def test_noisy_signals_are_whitened_less():
    data = plane()[1]
    noise = data.traces.std() * np.random.default_rng(0).normal(size=data.traces.shape)

    def largest_gain(level):
        at = situation(InBand(), traces=data.traces + level * noise)
        ringing = np.zeros_like(at.instrument.taps)
        ringing[0:20:5] = 1
        at = replace(at, instrument=replace(at.instrument, taps=ringing))
        return np.linalg.norm(steps.Whiten(3, 0.015).linear(at).values, 2)

    assert 2 < largest_gain(0.005) <= 3
    assert largest_gain(0.5) <= 1
