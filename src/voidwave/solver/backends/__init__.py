"""The places where a sweep can run."""

import logging
from collections.abc import Callable

from voidwave.solver.backends.base import Backend, BackendUnavailableError
from voidwave.solver.backends.cuda import CudaBackend, gpu_is_there

log = logging.getLogger(__name__)

NAMES = ("auto", "cpu", "cuda", "numpy")


def open_backend(
    name: str, threads: int | None = None, choose: Callable[[list[str]], int] | None = None
) -> Backend:
    """Return the named backend, or raise BackendUnavailableError. `choose` picks a GPU."""
    if name not in NAMES:
        raise ValueError(f"backend must be one of {', '.join(NAMES)}, not {name!r}")
    if name == "numpy":
        from voidwave.solver.backends.reference import NumpyBackend

        return NumpyBackend()
    if name != "cpu":
        try:
            return CudaBackend(choose)
        except BackendUnavailableError as error:
            if name == "cuda":
                raise
            level = logging.WARNING if gpu_is_there() else logging.DEBUG
            log.log(level, "backend auto takes the cpu, since %s", error)
    from voidwave.solver.backends.cpu import CpuBackend

    return CpuBackend(threads)
