"""The plan of phases, and the signals that each phase is given."""

from dataclasses import replace

import numpy as np
import pytest
from waves import STEEL, plane, relative

import voidwave as vw
from voidwave.inspection.inverting import outset_of
from voidwave.inversion.levels import narrowed
from voidwave.inversion.plan import Outset, Phase, planned
from voidwave.inversion.recipes import PAPER, PLATE, SCALAR
from voidwave.store.measurements import Measurements
from voidwave.traces.spectrum import Spectrum

CYLINDER = np.array([97.3e-3, 50e-3, 50e-3])


def outset(frequency, spacing, size=CYLINDER, cycles=2, duration=64.8e-6, sensors=2178, **more):
    dt = 0.54 * spacing / 6000
    wavelet = vw.sine_burst(frequency, cycles, dt, round(duration / dt))
    grid = vw.Grid(tuple(np.rint(size / spacing).astype(int).tolist()), spacing)
    spectrum = Spectrum.of_pulse(wavelet, dt)
    return Outset(grid, 6000, frequency, dt, len(wavelet), 4, sensors, spectrum, **more)


def outline(phases):
    return [(each.coarser, each.free, bool(each.cutoff)) for each in phases]


def test_the_papers_cylinder_climbs_by_octaves_and_ends_on_the_users_grid():
    whole = outset(2e6, 0.2e-3)
    phases = planned(SCALAR, whole, 40)
    assert outline(phases) == [
        (4, "all", True),
        *[(2, "voids", True), (2, "seeds", True), (1, "voids", False), (1, "seeds", False)],
    ]
    assert phases[0].steps == whole.steps
    assert all(2 * 97.3e-3 / 6000 < each.steps * whole.dt < 40e-6 for each in phases[1:])
    assert [each.correction for each in phases] == [1, 1, 1, 1.5, 1.5]
    assert outline(planned(SCALAR, whole, 40, porous=True)) == [(1, "all", False)]


def test_twelve_sensors_on_a_large_part_start_from_seeds_and_end_with_them():
    few = outset(1e6, 0.4e-3, sensors=12)
    assert outline(planned(SCALAR, few, 40)) == [(1, "peaks", False)]
    porous = planned(SCALAR, few, 40, porous=True)
    assert outline(porous) == [(1, "all", False), (1, "peaks", False)]
    assert sum(each.work + each.sows for each in porous) <= 40


@pytest.mark.parametrize(
    ("recipe", "start"),
    [
        (PAPER, outset(2e6, 0.1e-3)),
        (PLATE, outset(2e6, 0.1e-3)),
        (replace(SCALAR, correction=False), outset(1e6, 0.4e-3)),
        (SCALAR, outset(5e5, 0.8e-3, CYLINDER / 2)),
        (SCALAR, outset(1e6, 0.4e-3, cycles=30)),
        (SCALAR, outset(1e6, 0.4e-3, ranks=200)),
        (SCALAR, outset(2.5e5, 1.6e-3, CYLINDER / 2, sensors=12)),
    ],
    ids=[
        "paper",
        "plate",
        "uncorrected",
        "a small part",
        "a narrow band",
        "a plane for each rank",
        "twelve sensors on a small part",
    ],
)
def test_where_no_coarser_grid_serves_one_phase_has_the_whole_record(recipe, start):
    (phase,) = planned(recipe, start, 40)
    assert (phase.coarser, phase.cutoff, phase.steps, phase.work) == (1, None, start.steps, 40)


@pytest.mark.parametrize("budget", [1, 2, 7, 8, 40, 400])
@pytest.mark.parametrize("sources", [1, 4, 64])
def test_a_plan_stays_within_its_budget(budget, sources):
    phases = planned(SCALAR, replace(outset(2e6, 0.1e-3), sources=sources), budget)
    assert sum((each.work + (each.free == "seeds")) / each.coarser**4 for each in phases) <= budget
    assert phases[-1].coarser == 1
    assert all(each.work * sources == pytest.approx(round(each.work * sources)) for each in phases)


@pytest.mark.parametrize(("noise", "lowest"), [(1e-4, 4), (0.1, 2), (3, 1)])
def test_a_run_starts_in_the_lowest_band_that_stands_clear_of_the_noise(noise, lowest):
    start, rng = outset(2e6, 0.2e-3), np.random.default_rng(0)
    pulse = vw.sine_burst(2e6, 2, start.dt, start.steps)
    traces = np.array([[np.roll(pulse, late) for late in rng.integers(200, 2000, 40)]])
    traces += noise * 5 * traces.std() * rng.normal(size=traces.shape)
    survey = vw.Survey(np.zeros((1, 3)), np.zeros((40, 3)), pulse, start.dt)
    data = Measurements(survey, traces, np.ones((1, 40), bool), calibrated=False)
    assert planned(SCALAR, outset_of(start.grid, STEEL, data), 40)[0].coarser == lowest


def test_a_low_band_of_the_traces_is_what_that_band_of_the_pulse_gives():
    problem, data = plane()
    gamma = np.random.default_rng(3).uniform(0.3, 1, problem.shape)

    def simulated(survey):
        return vw.Solver(problem.grid, survey, STEEL, precision="double").simulate(gamma)

    low = narrowed(replace(data, traces=simulated(data.survey)), Phase(1, 3e5, 140, "all", 1))
    assert relative(low.traces, simulated(low.survey)) < 1e-9
    assert relative(low.traces, simulated(data.survey)[..., :140]) > 0.3


def test_a_clipped_sample_spoils_nothing_that_a_low_band_still_uses():
    _, data = plane()
    masked = np.broadcast_to(np.arange(160) == 20, data.traces.shape)
    low = narrowed(replace(data, traces=1.0 * masked, masked=masked), Phase(1, 7e5, 160, "all", 1))
    assert np.abs(low.traces[~low.masked]).max() < 0.03 * np.abs(low.traces).max()
    assert not low.masked[..., :20].any()
    assert not low.masked[..., 100:].any()


def test_a_coarser_grid_does_not_fold_noise_into_the_band():
    _, data = plane()
    steps = np.arange(160)
    slow, fast = np.sin(0.2 * steps), np.sin(2.9 * steps)
    data = replace(data, traces=(slow + fast)[None, None])
    coarse = narrowed(data, Phase(2, None, 160, "all", 1))
    np.testing.assert_allclose(coarse.traces[0, 0, 10:-10], slow[::2][10:-10], atol=1e-3)
