"""The solver as a differentiable function of PyTorch. It needs the [torch] extra."""

from typing import Any

from voidwave.solver.arrays import Array
from voidwave.solver.solver import Solver

try:
    import torch
except ModuleNotFoundError as error:
    if error.name != "torch":
        raise
    raise ModuleNotFoundError(
        "voidwave.torch needs PyTorch. Install voidwave's [torch] extra, as in "
        "pip install '.[torch]'.",
        name="torch",
    ) from None

__all__ = ["simulate"]


def simulate(solver: Solver, gamma: torch.Tensor, method: str = "exact") -> torch.Tensor:
    """Return ``solver.simulate(gamma) / solver.unit``, which can be differentiated once.

    The traces are of order 1, as an optimiser's defaults expect. Divide traces in SI units by
    `Solver.unit` to compare them. Only `gamma` is kept for the backward pass, which is
    `Solver.adjoint`: its memory does not grow with the steps.

    Parameters
    ----------
    solver
        With the cuda backend, tensors on its GPU are shared by DLPack, and not copied.
    gamma
        A float tensor of the grid's shape, within the material's range: keep it from 1e-5 to 1,
        as a sigmoid or ``clamp`` does. The traces have its type and its device.
    method
        As for `Solver.adjoint`.
    """
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be a voidwave.Solver, not {type(solver).__name__}")
    if not (isinstance(gamma, torch.Tensor) and gamma.is_floating_point()):
        kind = gamma.dtype if isinstance(gamma, torch.Tensor) else type(gamma).__name__
        raise TypeError(f"gamma must be a tensor of floats, not {kind}")
    return _Simulate.apply(gamma, solver, method)


class _Simulate(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, gamma: torch.Tensor, solver: Solver, method: str) -> Any:
        context.save_for_backward(gamma)
        context.solver, context.method, unit = solver, method, solver.unit
        traces = solver.simulate(_shared(gamma, solver))
        traces /= unit
        return torch.from_dlpack(traces).to(gamma)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, cotangent: torch.Tensor) -> Any:
        (gamma,), solver = context.saved_tensors, context.solver
        # Divided first, since single precision may not hold the product with SI units.
        scaled = _shared(cotangent, solver) / solver.unit
        gradient = solver.adjoint(_shared(gamma, solver), scaled, context.method)
        return torch.from_dlpack(gradient).to(gamma), None, None


def _shared(tensor: torch.Tensor, solver: Solver) -> Array:
    """Return an array on the tensor's own memory, if that is where the solver works."""
    tensor = tensor.detach()
    if tensor.element_size() < 4:  # neither NumPy nor CuPy has all the half precisions
        tensor = tensor.float()
    if not (tensor.is_cuda and solver.backend == "cuda"):
        return tensor.numpy(force=True)
    import cupy

    if tensor.get_device() != (own := cupy.cuda.runtime.getDevice()):
        raise ValueError(
            f"the tensor is on cuda:{tensor.get_device()}, and the solver works on cuda:{own}. "
            "Move it there."
        )
    return cupy.from_dlpack(tensor)
