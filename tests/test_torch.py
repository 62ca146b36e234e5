"""`voidwave.torch`, with the real PyTorch."""

import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from waves import ALUMINIUM, DT, STEEL, block_with_void, random_problem, relative

import voidwave as vw

torch = pytest.importorskip("torch")

from voidwave.torch import simulate  # noqa: E402

both_equations = pytest.mark.parametrize("material", [STEEL, ALUMINIUM], ids=["scalar", "elastic"])


@both_equations
@pytest.mark.parametrize("shape", [(6, 5), (3, 4, 3)])
def test_gradcheck(material, shape):
    grid, survey, gamma, _ = random_problem(shape, steps=24, sensors=4)
    solver = vw.Solver(grid, survey, material, "cpu", "double", threads=1)
    gamma = torch.tensor(gamma, requires_grad=True)
    assert simulate(solver, gamma).abs().max() > 0.3  # or any gradient would pass
    assert torch.autograd.gradcheck(lambda own: simulate(solver, own), gamma)


@both_equations
def test_ten_times_the_steps_take_no_more_memory_beyond_the_traces(material):
    grid, survey, gamma, _ = random_problem((40, 40, 40), sensors=3)
    peaks, saved = [], []
    for steps in (50, 500):
        longer = replace(survey, wavelet=vw.sine_burst(4e5, 2, DT, steps))
        solver, own = vw.Solver(grid, longer, material, "cpu"), torch.tensor(gamma).float()
        tracemalloc.start()
        with torch.autograd.graph.saved_tensors_hooks(lambda t: saved.append(t) or t, lambda t: t):
            simulate(solver, own.requires_grad_()).sum().backward()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert [each.shape for each in saved] == [grid.shape] * 2
    assert peaks[0] > 16 * gamma.size
    assert peaks[1] - peaks[0] < 4 * gamma.size  # less than one more field


def test_lbfgs_finds_a_void_with_its_defaults():
    grid, survey, truth = block_with_void((30, 32))
    solver = vw.Solver(grid, survey, STEEL)
    observed = torch.from_numpy(solver.simulate(truth) / solver.unit)
    assert relative(simulate(solver, torch.tensor(truth)).numpy(), observed.numpy()) < 1e-6
    gamma = torch.ones(grid.shape, requires_grad=True)
    optimiser, costs = torch.optim.LBFGS([gamma], line_search_fn="strong_wolfe"), []

    def cost():
        optimiser.zero_grad()
        value = torch.nn.functional.mse_loss(simulate(solver, gamma.clamp(0.01, 2)), observed)
        value.backward()
        costs.append(value.item())
        return value

    for _ in range(2):
        optimiser.step(cost)
    assert min(costs) < 0.02 * costs[0]
    assert truth.flat[gamma.argmin()] < 0.5


def test_any_float_tensor_serves_and_nothing_else():
    grid, survey, gamma, _ = random_problem((9, 8))
    solver = vw.Solver(grid, survey, STEEL)
    expected = solver.adjoint(gamma, np.ones((2, 7, 90))) / solver.unit
    for kind, error in ((torch.float64, 1e-4), (torch.float32, 1e-4), (torch.bfloat16, 0.1)):
        turned = torch.tensor(gamma.T.copy(), dtype=kind, requires_grad=True)
        traces = simulate(solver, turned.T)
        traces.sum().backward()
        assert traces.dtype == kind
        assert relative(turned.grad.T.double().numpy(), expected) < error
    with pytest.raises(TypeError, match="tensor of floats, not ndarray"):
        simulate(solver, gamma)
    with pytest.raises(ValueError, match="gamma must lie between"):
        simulate(solver, torch.zeros(grid.shape))


def test_the_package_imports_it_only_when_asked_and_names_the_extra():
    code = """
import sys, voidwave as vw
[getattr(vw, name) for name in vw.__all__]
assert "torch" not in sys.modules
sys.modules["torch"] = None
import voidwave.torch
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "Install voidwave's [torch] extra" in result.stderr.splitlines()[-1]
