"""The wall, the speed and the delay, from traces that rays have made."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from voidwave.echoes.capture import rung_down
from voidwave.echoes.pairs import Pairs
from voidwave.echoes.paths import Paths, Wall
from voidwave.echoes.sounding import sounded

SPEED, FREQUENCY, DELAY = 5900.0, 5e6, 0.55e-6


def pairs_of(echoes, elements=16, end=16e-6, pitch=0.6e-3):
    """`echoes` gives the times and the sizes of each pair's, from the x of its two elements."""
    x, times = (np.arange(elements) - (elements - 1) / 2) * pitch, np.arange(0, end, 2e-8)
    ends = np.array(np.triu_indices(elements))
    traces = np.random.default_rng(0).normal(0, 0.005, (ends.shape[1], len(times)))
    for due, size in echoes(*x[ends]):
        since = (times - due[:, None] - DELAY) * FREQUENCY
        traces += np.c_[size + 0 * due] * np.exp(-((since / 0.8) ** 2)) * np.sin(2 * np.pi * since)
    return Pairs(x, ends, traces.astype("f4"), traces > 9, times, 0.0, FREQUENCY)


def plate(depth, degrees=0.0, bounces=(1, 2)):
    def echoes(a, b):
        angle = np.radians(degrees)
        apex = -depth / np.tan(angle) if degrees else 0  # where the wall would meet the surface
        for count in bounces:
            way = abs((a - apex) * np.exp(2j * count * angle) - (b - apex))
            yield (way if degrees else np.hypot(2 * count * depth, a - b)) / SPEED, count**-0.5

    return echoes


def sound(pairs, speed=SPEED, thickness=None, may_correct=True):
    return sounded(pairs, speed, thickness, 0.46 * speed, may_correct=may_correct)


@given(st.floats(-0.2, 0.2), st.floats(-9e-3, 9e-3), st.floats(-9e-3, 9e-3))
def test_the_way_by_the_wall_is_the_shortest_that_touches_it(slope, sender, receiver):
    wall = Wall(0.02, slope, 3e-3)
    paths = Paths(np.array([sender, receiver]), 1.0, wall)
    least = optimize.minimize_scalar(lambda x: paths.times(x + 1j * wall.depth_at(x)).sum()).fun
    assert paths.by_wall(np.array([[0, 1], [1, 0]])) == pytest.approx([least] * 2, rel=1e-7)


@settings(max_examples=15)
@given(st.floats(12e-3, 20e-3), st.integers(-8, 8), st.sampled_from([None, 0.95, 1.05, 1.2]))
def test_two_echoes_give_the_wall_whatever_thickness_is_stated(depth, degrees, error):
    found = sound(pairs_of(plate(depth, degrees)), thickness=error and error * depth)
    assert (found.speed, found.kept, found.seen) == (SPEED, ("speed",), "wall")
    assert found.wall.depth == pytest.approx(depth, abs=3e-5)
    assert np.degrees(found.wall.slope) == pytest.approx(degrees, abs=0.1)
    assert found.delay == pytest.approx(DELAY, abs=2e-8)


@pytest.mark.parametrize(
    ("speed", "thickness", "elements", "kept", "found"),
    [
        (5900, 15, 48, ("speed", "thickness"), (5900, 15)),
        (5900, 16, 48, ("speed",), (5900, 15)),
        (6300, 15, 48, ("thickness",), (5900, 15)),
        (6300, 17, 48, (), (5900, 15)),
        (6300, None, 48, (), (5900, 15)),
        (6100, 15, 8, ("speed",), (6100, 15.5)),  # so short an array cannot measure the speed
    ],
)
def test_a_stated_speed_stands_unless_the_echoes_measure_another(
    speed, thickness, elements, kept, found
):
    own = sound(pairs_of(plate(15e-3), elements), speed, thickness and thickness / 1e3)
    assert own.kept == kept
    assert (own.speed, 1e3 * own.wall.depth) == pytest.approx(found, rel=0.004)


def test_a_speed_that_is_not_to_be_fitted_stands_in_any_case():
    assert sound(pairs_of(plate(15e-3), 48), 6300, 15e-3, may_correct=False).speed == 6300


def test_one_echo_alone_keeps_a_thickness_that_a_long_delay_explains():
    pairs = pairs_of(plate(15e-3, bounces=[1]))
    found = sound(replace(pairs, times=pairs.times + 0.5e-6), thickness=15e-3)
    assert (found.clock, found.kept) == ("usual", ("speed", "thickness"))
    assert found.delay == pytest.approx(DELAY + 0.5e-6, abs=2e-8)
    assert sound(pairs, thickness=17e-3).kept == ("speed",)


def test_a_direct_wave_gives_the_delay_of_a_single_echo():
    def echoes(a, b):
        return [*plate(21e-3, bounces=[1])(a, b), (abs(a - b) / SPEED, 2)]

    found = sound(pairs_of(echoes, 24, 10e-6))
    assert (found.clock, found.wall.depth) == ("surface wave", pytest.approx(21e-3, abs=3e-5))


@pytest.mark.parametrize("thickness", [None, 20e-3])
def test_the_wall_is_found_behind_a_stronger_face_that_covers_most_of_it(thickness):
    def echoes(a, b):
        covered = (a + b) / 2 > -2e-3
        return [
            *((due, size * covered) for due, size in plate(12e-3, bounces=(1, 2, 3))(a, b)),
            *((due, 0.7 * size * ~covered) for due, size in plate(20e-3)(a, b)),
        ]

    found = sound(pairs_of(echoes, 24), thickness=thickness)
    assert (found.seen, found.wall.depth) == ("wall", pytest.approx(20e-3, abs=5e-5))


def test_a_wall_that_only_the_arrays_ends_see_is_not_taken_for_an_echo_of_echoes():
    def echoes(a, b):
        covered = abs(a + b) / 2 < 4.5e-3
        return [
            *((due, size * (0.15 + covered)) for due, size in plate(11e-3, -1)(a, b)),
            *((due, 0.7 * ~covered) for due, _ in plate(23.5e-3, 2, [1])(a, b)),
            (abs(a - b) / SPEED, 2),
        ]

    found = sound(pairs_of(echoes, 24, 10e-6))
    assert (found.speed, found.wall.depth) == (SPEED, pytest.approx(23.5e-3, abs=1e-4))
    assert np.degrees(found.wall.slope) == pytest.approx(2, abs=0.2)


def test_dead_elements_do_not_make_a_later_echo_pass_for_the_wall():
    pairs = pairs_of(lambda a, b: [*plate(15e-3)(a, b), (np.hypot(44e-3, a - b) / SPEED, 0.3)])
    dead = np.isin(pairs.ends, [4, 9]).any(axis=0)
    traces = np.where(dead[:, None], pairs_of(lambda a, b: []).traces, pairs.traces)
    assert sound(replace(pairs, traces=traces)).wall.depth == pytest.approx(15e-3, abs=3e-5)


def test_a_face_far_above_the_stated_wall_is_a_lamination_and_noise_is_nothing():
    pairs = pairs_of(plate(10e-3, bounces=(1, 2, 3, 4)))
    assert (sound(pairs, thickness=20e-3).seen, sound(pairs).seen) == ("lamination", "wall")
    for elements in range(4, 30):
        assert sound(pairs_of(lambda a, b: [], elements)) is None


def test_a_pair_is_muted_for_as_long_as_pairs_so_far_apart_ring():
    pairs = pairs_of(plate(30e-3, bounces=[1]), pitch=1e-3)
    rings = pairs.times < np.where(pairs.offsets < 2.5e-3, 3.4e-6, 1.5e-6)[:, None]
    pairs = replace(pairs, traces=pairs.traces + rings * np.sin(2 * np.pi * 5e6 * pairs.times))
    ends = rung_down(pairs, 0.06 / SPEED, 1e-6 + pairs.offsets / 3000)
    assert ends[[0, 2, 3, 15]] * 1e6 == pytest.approx([3.5, 3.5, 2, 6], abs=0.1)
