"""The places where a sweep can run."""

from voidwave.solver.backends.base import Backend

NAMES = ("auto", "cpu", "numpy")


def open_backend(name: str, threads: int | None = None) -> Backend:
    """Return the named backend, or raise BackendUnavailableError."""
    if name not in NAMES:
        raise ValueError(f"backend must be one of {', '.join(NAMES)}, not {name!r}")
    if name == "numpy":
        from voidwave.solver.backends.reference import NumpyBackend

        return NumpyBackend()
    from voidwave.solver.backends.cpu import CpuBackend

    return CpuBackend(threads)
