"""The cuda backend against the cpu's: on the host's emulation, and with `-m gpu` on a device."""

from dataclasses import replace

import numpy as np
import pytest
from runs import dataset, invert_directly, released, tiny_run
from test_design import small_design
from waves import (
    ALUMINIUM,
    ODD_SHAPES,
    STEEL,
    assert_sparse_equals_whole,
    block_with_void,
    random_problem,
    relative,
)

import voidwave as vw
from voidwave.cli.trial import inverts
from voidwave.solver.backends import BackendUnavailableError, open_backend
from voidwave.solver.problem import Problem
from voidwave.solver.shots import record
from voidwave.solver.wave import Wave


def assert_equals_cpu(shape, precision="single", method="exact", material=STEEL, reference="cpu"):
    grid, survey, gamma, _ = random_problem(shape, steps=61)
    cpu, cuda = (vw.Solver(grid, survey, material, name, precision) for name in (reference, "cuda"))
    rounding = {"single": 1e-4, "double": 1e-11}[precision]
    traces = cpu.simulate(gamma)
    assert relative(cuda.simulate(gamma), traces) < rounding
    # Superposition magnifies rounding by 1/k.
    allowed = {"single": 5e-3, "double": 1e-6}[precision] if method == "superposition" else rounding
    gradients = [solver.gradient(gamma, traces / 2, method)[1] for solver in (cuda, cpu)]
    assert relative(*gradients) < allowed


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("shape", ODD_SHAPES)
def test_equals_cpu_on_odd_shapes(cupy, shape, precision):
    assert_equals_cpu(shape, precision)


@pytest.mark.parametrize("method", ["superposition", "stored"])
@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("shape", [(37,), (23, 16), (5, 9, 34)])
def test_equals_cpu_with_each_method(cupy, shape, precision, method):
    assert_equals_cpu(shape, precision, method)


@pytest.mark.parametrize("method", ["superposition", "exact", "stored"])
@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("shape", [(23, 16), (5, 4, 18)])
def test_the_elastic_kernels_equal_the_reference(cupy, shape, precision, method):
    assert_equals_cpu(shape, precision, method, ALUMINIUM, reference="numpy")


@pytest.mark.parametrize("shape", [(70, 9), (41, 9, 5)])
def test_long_columns_and_more_tiles_than_blocks(cupy, shape, monkeypatch):
    monkeypatch.setattr("voidwave.solver.backends.cuda.ENOUGH_BLOCKS", 1)
    monkeypatch.setattr("voidwave.solver.backends.cuda.MOST_BLOCKS", 2)
    assert_equals_cpu(shape)
    assert_equals_cpu(shape, material=ALUMINIUM, reference="numpy")


@pytest.mark.parametrize("material", [STEEL, ALUMINIUM])
def test_a_gradient_at_some_cells_of_long_columns(cupy, material, monkeypatch):
    monkeypatch.setattr("voidwave.solver.backends.cuda.ENOUGH_BLOCKS", 1)
    assert_sparse_equals_whole((12, 7, 30), material, open_backend("cuda"))


def test_device_arrays_go_in_and_come_out(cupy):
    grid, survey, truth = block_with_void((12, 14, 16), steps=80)
    inside = np.ones(grid.shape, bool)
    inside[4:8, :, :3] = False
    gamma, truth = np.where(inside, 1, 1e-5), np.where(inside, truth, 1e-5)
    cpu = vw.Solver(grid, survey, STEEL, "cpu", inside=inside)
    cuda = vw.Solver(grid, survey, STEEL, "auto", inside=cupy.asarray(inside))
    assert cuda.backend == "cuda"
    observed = cuda.simulate(cupy.asarray(truth))
    _, gradient = cuda.gradient(cupy.asarray(gamma), observed, "exact")
    assert isinstance(observed, cupy.ndarray)
    assert isinstance(gradient, cupy.ndarray)
    assert isinstance(cuda.simulate(truth), np.ndarray)
    assert relative(gradient, cpu.gradient(gamma, observed, "exact")[1]) < 1e-4


def test_a_medium_in_two_bytes(cupy):
    grid, survey, gamma, _ = random_problem((9, 10, 35))
    traces = [
        record(
            Wave(Problem(grid, survey, STEEL, open_backend(name)), gamma, compact=True), np.ones(2)
        )
        for name in ("cuda", "cpu")
    ]
    assert relative(*traces) < 1e-4


def test_transducers_in_one_cell_give_the_same_bits_in_any_order(cupy):
    grid, survey, gamma, _ = random_problem((6, 7, 8), sensors=300)
    survey = replace(survey, sensors=3e-3 + survey.sensors / 20)
    solver, results = vw.Solver(grid, survey, STEEL, "cuda"), []
    for backwards in (False, True):
        if hasattr(cupy, "device"):
            cupy.device.backwards = backwards
        results.append(solver.gradient(gamma, np.ones((2, 300, 90)) * 1e-9)[1])
    np.testing.assert_array_equal(*results)


ELASTIC = {"physics": "elastic", "material.shear_speed": 3100, "acquisition.frequency": "350 kHz"}
SMALL_INVERSIONS = {
    "default": {},
    "paper": {"inversion.recipe": "paper"},
    "fitted": {"measurements.gains": 0.2, "measurements.quality": 40, "inversion.iterations": 5},
    "elastic": ELASTIC
    | {
        "acquisition.duration": "9 us",
        "inversion.fit": ["speed", "gains"],
        "inversion.iterations": 4,
    },
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n == "elastic")) for n in SMALL_INVERSIONS]
)
def test_a_small_inversion_equals_the_cpus(cupy, here, name):
    settings = tiny_run(SMALL_INVERSIONS[name] | {"solver.precision": "double"})
    on_cpu = invert_directly(settings)
    on_gpu = invert_directly(settings.changed({"solver.backend": "cuda"}))
    assert on_cpu[on_cpu > 1e-4].min() < 0.9
    assert np.abs(on_gpu - on_cpu).max() < 1e-3


@pytest.mark.parametrize("fit", [(), ("speed", "gains")])
def test_refining_only_at_the_voids_equals_the_cpus_with_whole_gradients(cupy, fit, monkeypatch):
    grid, survey, truth = block_with_void((24, 40), steps=200)
    observed, start = vw.Solver(grid, survey, STEEL, "cpu").simulate(truth), np.maximum(truth, 0.3)
    start[9, 18:22] = 0.4

    def refined(backend):
        options = {"backend": backend, "precision": "double", "grid_correction": False}
        return vw.invert(grid, survey, STEEL, observed, None, 2, fit, start=start, **options).gamma

    on_gpu = refined("cuda")
    monkeypatch.setattr("voidwave.inversion.descent.Descent._wanted", lambda *_: None)
    assert np.abs(on_gpu - start).max() > 0.1
    assert np.abs(on_gpu - refined("cpu")).max() < 1e-4
    assert (on_gpu[:, :14] == 1).all()


@pytest.mark.slow
def test_a_plates_inversion_equals_the_cpus(cupy, here):
    """Its 28 updates reach the second calibration."""
    changes = {"solver.precision": "double", "inversion.iterations": 5}
    settings = released("plate").changed(changes)
    on_cpu = invert_directly(settings)
    on_gpu = invert_directly(settings.changed({"solver.backend": "cuda"}))
    assert len(dataset("inversion.h5", "misfit", run="plate")) > 25
    assert on_cpu.min() < 0.9
    assert np.abs(on_gpu - on_cpu).max() < 1e-3


@pytest.mark.slow
def test_the_doctors_inversion_finds_its_void(cupy):
    assert inverts("cuda")[0]


def test_a_script_inverts_device_arrays(cupy):
    grid, survey, truth = block_with_void((12, 14, 16), steps=110)
    observed, outline = vw.Solver(grid, survey, STEEL, "cpu").simulate(truth), np.ones(grid.shape)
    given = {"iterations": 3, "precision": "double"}
    on_cpu = vw.invert(grid, survey, STEEL, observed, outline, backend="cpu", **given)
    on_gpu = vw.invert(grid, survey, STEEL, *map(cupy.asarray, (observed, outline)), **given)
    assert isinstance(on_gpu.gamma, cupy.ndarray)
    assert on_cpu.gamma.min() < 0.9
    assert np.abs(on_gpu.gamma.get() - on_cpu.gamma).max() < 1e-3


@pytest.mark.parametrize("method", ["superposition", "exact"])
def test_the_acoustic_design_equals_the_cpus(cupy, method):
    variables = np.random.default_rng(0).random((30, 36))
    gradients = [
        small_design(150, backend=name, precision="double").gradient(variables, 3, method)[1]
        for name in ("cuda", "cpu")
    ]
    assert relative(*gradients) < 1e-5


@pytest.mark.parametrize("material", [STEEL, ALUMINIUM])
def test_snapshots_equal_the_cpus(cupy, material):
    grid, survey, gamma, _ = random_problem((9, 14), steps=41)
    cpu, cuda = (vw.Solver(grid, survey, material, name) for name in ("cpu", "cuda"))
    frames = cuda.snapshots(cupy.asarray(gamma), 1, 10)
    assert isinstance(frames, cupy.ndarray)
    assert relative(frames, cpu.snapshots(gamma, 1, 10)) < 1e-4


def test_pytorch_shares_its_tensors_with_the_device(cupy, monkeypatch):
    torch = pytest.importorskip("torch")
    from voidwave.torch import simulate

    grid, survey, gamma, _ = random_problem((9, 14), steps=41)
    cpu, cuda = (vw.Solver(grid, survey, STEEL, name, "double") for name in ("cpu", "cuda"))
    expected = cpu.adjoint(gamma, 2 * cpu.simulate(gamma)) / cpu.unit**2
    if is_emulated := cupy.__version__ == "stand-in":  # its device's memory is the host's
        monkeypatch.setattr(torch.Tensor, "is_cuda", True, raising=False)
        monkeypatch.setattr(torch.Tensor, "get_device", lambda _: 0, raising=False)
        monkeypatch.setattr(torch.Tensor, "__dlpack__", lambda t, **o: t.numpy().__dlpack__(**o))
    elif not torch.cuda.is_available():
        pytest.skip("this build of PyTorch has no CUDA")
    own = torch.tensor(gamma, device="cpu" if is_emulated else "cuda", requires_grad=True)
    given, adjoint = [], cuda.adjoint
    monkeypatch.setattr(cuda, "adjoint", lambda *arrays: given.extend(arrays) or adjoint(*arrays))
    simulate(cuda, own).square().sum().backward()
    assert relative(own.grad.cpu().numpy(), expected) < 1e-9
    assert all(isinstance(each, cupy.ndarray) for each in given[:2])
    assert torch.from_dlpack(given[0]).data_ptr() == own.data_ptr()


def test_a_driver_that_is_too_old_is_told_of_the_other_extra(emulated, monkeypatch):
    def refuse():
        raise RuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient")

    monkeypatch.setattr(emulated.cuda.runtime, "getDeviceCount", refuse)
    with pytest.raises(BackendUnavailableError, match=r"driver 580.*\[cuda12\]"):
        open_backend("cuda")
