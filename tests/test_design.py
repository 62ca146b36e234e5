import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import pyvista as pv
from runs import voidwave
from waves import relative

import voidwave as vw
from voidwave.config.design import Design, check_design
from voidwave.errors import InputError
from voidwave.paper.design.filtering import DensityFilter, projected, projection_slope
from voidwave.paper.studies.figures import curve
from voidwave.paper.studies.page import decades_below
from voidwave.store.atomic import read_table


def small_design(steps=260, shape=(30, 36), **options):
    target, region = np.zeros((2, *shape), bool)
    target[..., 12:18, 30:] = region[..., :12, 12:] = region[..., 18:, 12:] = True
    wavelet, grid = vw.sine_burst(400, 2, 1.1e-4, steps), vw.Grid(shape, 0.1)
    source = (*[0.1] * (len(shape) - 2), 1.5, 0)
    return vw.Design(
        grid, source=source, wavelet=wavelet, dt=1.1e-4, target=target, region=region, **options
    )


@pytest.mark.parametrize("method", ["superposition", "exact", "stored"])
@pytest.mark.parametrize(("goal", "radius"), [("suppress", 1.5), ("amplify", 5)])
def test_the_whole_gradient_matches_finite_differences(method, goal, radius):
    design = small_design(goal=goal, filter_radius=radius, precision="double")
    rng, sign = np.random.default_rng(0), 1 if goal == "suppress" else -1
    variables = rng.uniform(0.2, 0.8, (30, 36))
    cost, gradient = design.gradient(variables, 4, method)
    assert cost == pytest.approx(sign * design.energy(design.gamma(variables, 4)), rel=1e-9, abs=0)
    for direction in rng.normal(size=(3, 30, 36)):
        more, less = (
            design.energy(design.gamma(variables + h * direction, 4)) for h in (1e-5, -1e-5)
        )
        assert (gradient * direction).sum() == pytest.approx(
            sign * (more - less) / 2e-5, rel=1e-5, abs=0
        )


@pytest.mark.parametrize("shape", [(30, 36), (3, 30, 36)])
@pytest.mark.parametrize("precision", ["single", "double"])
def test_the_acoustic_model_on_cpu_equals_numpy(shape, precision):
    variables = np.random.default_rng(0).random(shape)
    results = [
        small_design(200, shape, backend=name, precision=precision).gradient(variables, 30)
        for name in ("cpu", "numpy")
    ]
    assert results[0][0] == pytest.approx(results[1][0], rel=1e-3, abs=0)
    assert relative(results[0][1], results[1][1]) < {"single": 2e-2, "double": 1e-5}[precision]


def test_sound_is_reflected_by_the_solid_as_the_impedances_say():
    material, dt = vw.Acoustic(solid_density=4.816, solid_modulus=3e5), 2e-5
    survey = vw.Survey([0.0], [5.0], vw.sine_burst(300, 2, dt, 2700), dt)
    gamma = np.r_[np.zeros(1000), np.ones(1000)]
    trace = vw.Solver(vw.Grid((2000,), 0.01), survey, material).simulate(gamma)[0, 0]
    air, solid = np.sqrt(1.204 * 1.419e5), np.sqrt(4.816 * 3e5)
    assert trace[1800:].max() / trace[:1800].max() == pytest.approx(
        (solid - air) / (solid + air), rel=0.01
    )


@pytest.mark.parametrize("radius", [1, 1.5, 12])
def test_the_filter_is_the_papers_weighted_mean(radius):
    rng = np.random.default_rng(0)
    region, values = rng.random((20, 25)) < 0.8, rng.random((20, 25))
    cells = np.argwhere(region)
    weights = np.maximum(radius - np.linalg.norm(cells[:, None] - cells, axis=2), 0)
    weights /= weights.sum(axis=1, keepdims=True)
    ours = DensityFilter(region, radius, np.dtype(float))
    np.testing.assert_allclose(ours(values)[region], weights @ values[region], atol=1e-12)
    np.testing.assert_allclose(
        ours.transposed(values)[region], weights.T @ values[region], atol=1e-12
    )
    assert not ours(values)[~region].any()


def test_the_projection_keeps_its_ends_and_never_overflows():
    np.testing.assert_allclose(projected(np.array([0, 0.5, 1]), 3), [0, 0.5, 1], atol=1e-15)
    assert projection_slope(np.array([0, 0.5], "f4"), 1000).tolist() == [0, 500]


def test_memory_does_not_grow_with_the_steps():
    peaks = []
    for steps in (200, 2000):
        design = small_design(steps, (30, 600), backend="cpu")
        tracemalloc.start()
        design.gradient(np.zeros((30, 600)), 1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.02 * 1800 * 6 * 570 * 4  # of the target's history


@pytest.mark.parametrize(("goal", "sign"), [("suppress", -1), ("amplify", 1)])
def test_optimising_moves_the_energy_the_right_way(goal, sign):
    design = small_design(goal=goal)
    solid = design.optimise(60, beta_growth=1.5)
    assert sign * 10 * np.log10(design.energy(solid) / design.energy(0 * solid)) > 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain": {"time_step": "34 ms"}}, "unstable. Use 34.5 us or less"),
        ({"domain": {"cells": 50}}, "Use 103 or more"),
        ({"domain": {"duration": "5 ms"}}, "before the burst has reached"),
        ({"target": {"x": ["5/6", "1/2"], "y": [0, 1]}}, "holds no cell"),
    ],
)
def test_a_design_that_cannot_work_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        check_design(Design.model_validate(changes))


@pytest.mark.slow
def test_both_targets_through_the_command(here):
    Path("my.yaml").write_text(
        "design: {domain: {cells: 110}, iterations: 30, beta_growth: 2}\nsolver: {backend: cpu}\n"
        "studies: {coarsening: 3, iterations: 5, largest: 3000}\n"
    )
    voidwave("run", "my.yaml", "--cores", 1)
    gains = [float(row["gain_db"]) for row in read_table(here / "results/design/summary.csv")]
    assert gains[0] < -1 < 1 < gains[1]
    with h5py.File("results/design/amplify/design.h5") as file:
        y, x = (np.argwhere(file["solid"][...]).T + 0.5) * 9 / 110
    bounds = pv.read("results/design/amplify/outline.vtp").bounds
    assert bounds[:4] == pytest.approx([x.min(), x.max(), y.min(), y.max()], abs=0.05)

    errors, memory = (
        read_table(here / f"results/studies/{name}.csv") for name in ("error", "memory")
    )
    for case in ("fwi", "tato"):
        k, error = curve(
            errors, "k", "relative_mse", case=case, precision="single", method="superposition"
        )
        assert 1e-6 < k[np.nanargmin(error)] < 0.1
        assert 3 < decades_below(k, error) < 10
    peaks = {
        method: curve(memory, "steps", "peak_bytes", method=method)[1]
        for method in ("exact", "stored")
    }
    assert np.ptp(peaks["exact"]) < 0.03 * np.ptp(peaks["stored"])
    assert peaks["stored"][-1] / peaks["stored"][-2] == pytest.approx(2, rel=0.05)
    assert all(
        "The paper states" in Path(f"results/{name}/report.html").read_text()
        for name in ("design", "studies")
    )
